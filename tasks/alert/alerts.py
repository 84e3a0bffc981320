"""Decides which recipient gets which message, and when.

A cause is a reason to alert about a day: it failed, it exceeded the threshold, it has a grave warning, or it
stayed unvalidated. Each recipient is told once when a cause arises, and once when it clears. No method here
raises an error, so that a fault in alerting never fails a day.

The live updates have causes of their own. An episode of disturbance is told of once, and ends in silence.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time
from typing import TYPE_CHECKING, TypedDict, Unpack

from ionocore.errors import IonogimError
from ionocore.json_types import Metrics, Status
from ionocore.validate.clues import grave_findings
from ionogim.tasks.alert import messages
from ionogim.tasks.alert.delivery import deliver, emit, recipient_key, recipient_label
from ionogim.tasks.alert.ledger import Cause, DayState, Ledger, LiveState
from ionogim.tasks.alert.messages import CLEARED, EXCEEDED, FAILED, GRAVE, UNVALIDATED, Message
from ionogim.tasks.runtime.logs import log
from ionogim.tasks.runtime.tables import AlertSettings

if TYPE_CHECKING:
    from ionocore.weather.conditions import Conditions

_PREFECT = "prefect"  # the ledger treats Prefect's event stream as one more recipient
_LIVE = "ionogim.live"  # the resource of the live updates' events


class _Details(TypedDict, total=False):
    """What the payload of a day's event holds besides its title, its body and the day."""

    status: Status  # of a published day
    backfill: bool  # whether a backfill published it
    cause: str  # the event that this one raises or clears


@dataclass
class Deliveries:
    """One entry for each message: the label of its recipient, which holds no secret."""

    sent: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)


class Alerts:
    """The alerts of one archive.

    ``delegated`` holds the keys of the recipients that a Prefect automation already tells of an exceeded
    threshold; they get no second message from here.
    With ``for_digest``, days only record their causes, and :meth:`digest` tells of them all at once.
    With ``gathered`` they do the same, and :meth:`tell_gathered` sends one message for each cause.
    """

    def __init__(
        self,
        urls: Sequence[str],
        store_url: str,
        settings: AlertSettings,
        *,
        delegated: frozenset[str] = frozenset(),
        for_digest: bool = False,
        gathered: bool = False,
    ) -> None:
        self._urls = {recipient_key(url): url for url in urls}
        self._store_url = store_url
        self._settings = settings
        self._delegated = delegated
        self._for_digest = for_digest
        self._holds_back = for_digest or gathered
        self._unrecorded: dict[str, dict[date, Message]] = {}  # by cause, what the ledger could not take

    def day_done(self, metrics: Metrics, report_location: str) -> Deliveries:
        """Send the alerts and clearing notices of a day that has a map. Calling it again repeats none."""
        with _logged("The day's alerts could not be worded"):
            day = date.fromisoformat(metrics["day"])
            news = self._news(day, metrics, report_location)
            published = messages.published(metrics, report_location)

            def announce(state: DayState) -> None:
                if state.solution_id != metrics["solution_id"]:
                    _emit_for_day(day, published, status=metrics["status"], backfill=self._for_digest)
                    state.solution_id = metrics["solution_id"]

            return self._tell(day, news, announce)
        return Deliveries()

    def day_failed(self, day: date, reason: str) -> Deliveries:
        return self._tell(day, {FAILED: messages.failed(day, reason)})

    def live_news(self, news: dict[str, Message]) -> Deliveries:
        """Send the live flow's alerts and clearing notices, by cause. A cause that is not named stays as it is."""
        return self._tell_live(news, lambda state: state.note(news))

    def kept_in(self, url: str) -> "Alerts":
        """The same alerts with their ledger in another folder, for when the archive cannot be written."""
        other = copy(self)
        other._store_url = url
        return other

    def update_done(self, conditions: "Conditions", page_location: str) -> Deliveries:
        """Tell of each episode of disturbance that begins with this update, or rises to a higher ICAO level."""
        with _logged("The update's alerts could not be worded"):
            # Here, so that the commands that only tell of days start without it.
            from ionogim.tasks.alert.disturbances import EPISODE_GAP, disturbances

            news = disturbances(conditions, self._settings, page_location)
            now = conditions.update.data_end

            def note(state: LiveState) -> None:
                for name, seen in list(state.last_seen.items()):
                    if abs(now - seen) > EPISODE_GAP:
                        del state.last_seen[name]
                        state.causes.pop(name, None)
                for name, message in news.items():
                    earlier = state.causes[name].message.kinds if name in state.causes else ()
                    state.note({name: replace(message, kinds=max(earlier, message.kinds, key=len))})
                    state.last_seen[name] = now

            if news:
                return self._tell_live(news, note)
        return Deliveries()

    def retry_pending(self) -> Deliveries:
        """Send the undelivered messages. If a recipient refuses one, all its others wait for the next run."""
        deliveries = Deliveries()
        for recipient, url in self._urls.items():
            with _logged("The alerts' outbox could not be emptied"):
                ledger = Ledger(self._store_url)
                if not ledger.topics(recipient):
                    continue
                with ledger.emptying():
                    for topic in ledger.topics(recipient):
                        message = ledger.waiting(topic, recipient)
                        if message and not _send(url, message, deliveries):
                            break
                        ledger.remove(topic, recipient)
        return deliveries

    def send_test(self) -> Deliveries:
        return self._send_unrecorded([messages.TEST])

    def digest(self, first: date, last: date, index_location: str = "") -> Deliveries:
        """Send each recipient one message with all its news of these days, if there is any."""
        with _logged("The backfill's digest could not be made"):
            ledger = Ledger(self._store_url)
            states = {day: ledger.day(day) for day in ledger.held(first, last)}
            news: dict[str, list[Message]] = defaultdict(list)
            for state in states.values():
                for cause in state.causes.values():
                    for recipient in self._take_due(cause):
                        news[recipient].append(cause.message)
            for recipient, items in news.items():
                message = messages.digest(first, last, items, index_location)
                if recipient == _PREFECT:
                    emit(message, f"ionogim.backfill.{first}.{last}", first=str(first), last=str(last))
                else:
                    content = hashlib.sha256(repr(items).encode()).hexdigest()[:8]
                    ledger.post(f"{first}.digest-{content}", recipient, message)
            for day, state in states.items():
                ledger.save(day, state)
                ledger.release(day)
            return self.retry_pending()
        return self._send_unrecorded([messages.lost_digest(first, last)])

    def tell_gathered(self, first: date, last: date, index_location: str = "") -> Deliveries:
        """Send each recipient one message for each cause, however many of these days it has struck."""
        deliveries = self._tell_unrecorded(index_location)
        with _logged("The catch-up's alerts could not be sent"):
            ledger = Ledger(self._store_url)
            states = {day: ledger.day(day) for day in ledger.held(first, last)}
            self._post(ledger, states, index_location)
            for day in states:
                ledger.release(day)
            posted = self.retry_pending()
            return Deliveries(deliveries.sent + posted.sent, deliveries.failed + posted.failed)
        return deliveries

    def _news(self, day: date, metrics: Metrics, report: str) -> dict[str, Message]:
        """For each cause, its alert or its clearing notice. Without CODE's map, an RMS alert stays as it is."""
        news = {FAILED: messages.cleared(FAILED, metrics, report)}
        hours = self._settings.unvalidated_after_hours
        if code := metrics["vtec"]["code"]:
            news[UNVALIDATED] = messages.cleared(UNVALIDATED, metrics, report)
            if metrics["status"] == "alert":
                news[EXCEEDED] = messages.exceeded(metrics, code, report)
            else:
                news[EXCEEDED] = messages.cleared(EXCEEDED, metrics, report)
        elif (datetime.now(UTC) - datetime.combine(day, time(), UTC)).total_seconds() / 3600 - 24 >= hours:
            news[UNVALIDATED] = messages.unvalidated(metrics, report, hours)
        if not grave_findings(metrics):
            news[GRAVE] = messages.cleared(GRAVE, metrics, report)
        elif metrics["status"] != "alert":  # the RMS alert leads with the grave warnings, so one message does
            news[GRAVE] = messages.grave(metrics, report)
        return news

    def _tell(
        self, day: date, news: dict[str, Message], announce: Callable[[DayState], None] = lambda _: None
    ) -> Deliveries:
        with _logged("The alerts' ledger cannot be kept, so alerts may repeat"):
            ledger = Ledger(self._store_url)
            state = ledger.day(day)
            before = state.model_copy(deep=True)
            announce(state)
            state.note(news)
            if self._holds_back and state.causes:
                ledger.hold(day)
            if state != before:
                ledger.save(day, state)  # also proves the ledger writable before anyone is told
            if self._holds_back:
                return Deliveries()
            self._post(ledger, {day: state})
            return self.retry_pending()
        for name, message in news.items():
            if message.event != CLEARED and not self._for_digest:
                self._unrecorded.setdefault(name, {})[day] = message
        return Deliveries() if self._holds_back else self._tell_unrecorded()

    def _tell_live(self, news: dict[str, Message], note: Callable[[LiveState], None]) -> Deliveries:
        with _logged("The alerts' ledger cannot be kept, so alerts may repeat"):
            ledger = Ledger(self._store_url)
            state = ledger.live()
            before = state.model_copy(deep=True)
            note(state)
            if state != before:
                ledger.save_live(state)  # also proves the ledger writable before anyone is told
            due = {name: self._take_due(state.causes[name]) for name in news if name in state.causes}
            for name, recipients in due.items():
                if _PREFECT in recipients:
                    emit(news[name], _LIVE, cause=name)
                for recipient in recipients - {_PREFECT}:
                    ledger.post(f"live.{name}", recipient, news[name])
            if any(due.values()):
                ledger.save_live(state)
            return self.retry_pending()
        return self._send_unrecorded([message for message in news.values() if message.event != CLEARED])

    def _tell_unrecorded(self, index: str = "") -> Deliveries:
        """The ledger lies in the archive. If that cannot be written, the alerts are sent without a record."""
        unrecorded, self._unrecorded = self._unrecorded, {}
        for name, news in unrecorded.items():
            if name != EXCEEDED or not self._delegated:
                for day, message in news.items():
                    _emit_for_day(day, message)
        return self._send_unrecorded(
            [messages.together(name, news, index) for name, news in unrecorded.items()]
        )

    def _post(self, ledger: Ledger, states: dict[date, DayState], index: str = "") -> None:
        """Emit what is due, and put it into the outbox."""
        due: dict[tuple[str, str], dict[str, dict[date, Message]]] = defaultdict(lambda: defaultdict(dict))
        changed = set()
        for day, state in states.items():
            for name, cause in state.causes.items():
                for recipient in self._take_due(cause):
                    changed.add(day)
                    due[name, cause.message.event][recipient][day] = cause.message
        for (name, event), by_recipient in due.items():
            emitted = self._emit(name, event, by_recipient.pop(_PREFECT, {}), index)
            automated = self._delegated if emitted and event == EXCEEDED else frozenset()
            for recipient, news in by_recipient.items():
                if recipient not in automated:
                    # In the outbox, a clearing notice must sort after the alert that it clears.
                    several = f"_{event == CLEARED:d}_{max(news)}" if len(news) > 1 else ""
                    topic = f"{min(news)}.{name}{several}"
                    ledger.post(topic, recipient, messages.together(name, news, index))
        for day in changed:
            ledger.save(day, states[day])

    def _emit(self, name: str, event: str, news: dict[date, Message], index: str) -> bool:
        """Each day has an event of its own, except where an automation would turn each into a message."""
        if news and event == EXCEEDED and self._delegated:
            news = {max(news): messages.together(name, news, index)}
        emitted = [_emit_for_day(day, message, cause=name) for day, message in news.items()]
        return all(emitted)

    def _take_due(self, cause: Cause) -> set[str]:
        """The recipients that still lack a cause's current message. The cause then counts them as served."""
        due = cause.due({_PREFECT, *self._urls})
        cause.told ^= due
        return due

    def _send_unrecorded(self, items: Sequence[Message]) -> Deliveries:
        deliveries = Deliveries()
        for message in items:
            for url in self._urls.values():
                _send(url, message, deliveries)
        return deliveries


def _emit_for_day(day: date, message: Message, **details: Unpack[_Details]) -> bool:
    return emit(message, f"ionogim.day.{day}", day=str(day), **details)


def _send(url: str, message: Message, deliveries: Deliveries) -> bool:
    taken = deliver(url, message)
    (deliveries.sent if taken else deliveries.failed).append(recipient_label(url))
    if not taken:
        log.warning("The alert recipient %s did not take '%s'", recipient_label(url), message.title)
    return taken


@contextmanager
def _logged(what: str) -> Iterator[None]:
    """Log any error in place of raising it. Only our own errors' texts are known to hold no secret."""
    try:
        yield
    except Exception as error:
        log.warning("%s: %s", what, error if isinstance(error, IonogimError) else type(error).__name__)
