"""Decides which receiver gets which message, and when.

A cause is a reason to alert about a day: it failed, it exceeded the threshold, or it stayed unvalidated. Each
receiver is told once when a cause arises, and once when it clears. No method here raises an error, so that a
fault in alerting never fails a day.
"""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time
from typing import Any

from ionocore.errors import IonogimError
from ionogim.tasks.alert import messages
from ionogim.tasks.alert.delivery import deliver, emit, receiver_key, receiver_label
from ionogim.tasks.alert.ledger import Cause, DayState, Ledger
from ionogim.tasks.alert.messages import CLEARED, EXCEEDED, FAILED, UNVALIDATED, Message
from ionogim.tasks.alert.settings import AlertSettings

log = logging.getLogger(__name__)

_PREFECT = "prefect"  # the ledger treats Prefect's event stream as one more receiver


@dataclass
class Deliveries:
    """One entry for each message: the label of its receiver, which holds no secret."""

    sent: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)


class Alerts:
    """The alerts of one archive.

    ``delegated`` holds the keys of the receivers that a Prefect automation already tells of an exceeded
    threshold; they get no second message from here.
    With ``for_digest``, days only record their causes, and :meth:`digest` tells of them all at once.
    """

    def __init__(
        self,
        urls: Sequence[str],
        store_url: str,
        settings: AlertSettings,
        *,
        delegated: frozenset[str] = frozenset(),
        for_digest: bool = False,
    ) -> None:
        self._urls = {receiver_key(url): url for url in urls}
        self._store_url = store_url
        self._settings = settings
        self._delegated = delegated
        self._for_digest = for_digest

    def day_done(self, metrics: dict[str, Any], report_location: str) -> Deliveries:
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

    def retry_pending(self) -> Deliveries:
        """Send the undelivered messages. If a receiver refuses one, all its others wait for the next run."""
        deliveries = Deliveries()
        for receiver, url in self._urls.items():
            with _logged("The alerts' outbox could not be emptied"):
                ledger = Ledger(self._store_url)
                if not ledger.topics(receiver):
                    continue
                with ledger.emptying():
                    for topic in ledger.topics(receiver):
                        message = ledger.waiting(topic, receiver)
                        if message and not _send(url, message, deliveries):
                            break
                        ledger.remove(topic, receiver)
        return deliveries

    def send_test(self) -> Deliveries:
        return self._send_unrecorded([messages.TEST])

    def digest(self, first: date, last: date, index_location: str = "") -> Deliveries:
        """Send each receiver one message with all its news of these days, if there is any."""
        with _logged("The backfill's digest could not be made"):
            ledger = Ledger(self._store_url)
            states = {day: ledger.day(day) for day in ledger.held(first, last)}
            news: dict[str, list[Message]] = defaultdict(list)
            for state in states.values():
                for cause in state.causes.values():
                    for receiver in self._take_due(cause):
                        news[receiver].append(cause.message)
            for receiver, items in news.items():
                message = messages.digest(first, last, items, index_location)
                if receiver == _PREFECT:
                    emit(message, f"ionogim.backfill.{first}.{last}", first=str(first), last=str(last))
                else:
                    content = hashlib.sha256(repr(items).encode()).hexdigest()[:8]
                    ledger.post(f"{first}.digest-{content}", receiver, message)
            for day, state in states.items():
                ledger.save(day, state)
                ledger.release(day)
            return self.retry_pending()
        return self._send_unrecorded([messages.lost_digest(first, last)])

    def _news(self, day: date, metrics: dict[str, Any], report: str) -> dict[str, Message]:
        """For each cause, its alert or its clearing notice. Without CODE's map, an RMS alert stays as it is."""
        news = {FAILED: messages.cleared(FAILED, metrics, report)}
        hours = self._settings.unvalidated_after_hours
        if metrics["status"] != "unvalidated":
            news[UNVALIDATED] = messages.cleared(UNVALIDATED, metrics, report)
            above = metrics["status"] == "alert"
            news[EXCEEDED] = (
                messages.exceeded(metrics, report) if above else messages.cleared(EXCEEDED, metrics, report)
            )
        elif (datetime.now(UTC) - datetime.combine(day, time(), UTC)).total_seconds() / 3600 - 24 >= hours:
            news[UNVALIDATED] = messages.unvalidated(metrics, report, hours)
        return news

    def _tell(
        self, day: date, news: dict[str, Message], announce: Callable[[DayState], None] = lambda _: None
    ) -> Deliveries:
        with _logged("The alerts' ledger cannot be kept, so alerts may repeat"):
            ledger = Ledger(self._store_url)
            state = ledger.day(day)
            before = state.model_copy(deep=True)
            announce(state)
            for name, message in news.items():
                told = state.causes.pop(name).told if name in state.causes else set()
                if told or message.event != CLEARED:
                    state.causes[name] = Cause(message=message, told=told)
            if self._for_digest and state.causes:
                ledger.hold(day)
            if state != before:
                ledger.save(day, state)  # also proves the ledger writable before anyone is told
            if self._for_digest:
                return Deliveries()
            self._post(ledger, day, state)
            return self.retry_pending()
        # The ledger lies in the archive. If that cannot be written, the alerts are sent without a record.
        alerts = [] if self._for_digest else [m for m in news.values() if m.event != CLEARED]
        for message in alerts:
            if message.event != EXCEEDED or not self._delegated:
                _emit_for_day(day, message)
        return self._send_unrecorded(alerts)

    def _post(self, ledger: Ledger, day: date, state: DayState) -> None:
        for name, cause in state.causes.items():
            if not (due := self._take_due(cause)):
                continue
            emitted = _PREFECT not in due or _emit_for_day(day, cause.message, cause=name)
            automated = self._delegated if emitted and cause.message.event == EXCEEDED else frozenset()
            for receiver in due - automated - {_PREFECT}:
                ledger.post(f"{day}.{name}", receiver, cause.message)
            ledger.save(day, state)

    def _take_due(self, cause: Cause) -> set[str]:
        """The receivers that still lack a cause's current message. The cause then counts them as served."""
        due = cause.due({_PREFECT, *self._urls})
        cause.told ^= due
        return due

    def _send_unrecorded(self, items: Sequence[Message]) -> Deliveries:
        deliveries = Deliveries()
        for message in items:
            for url in self._urls.values():
                _send(url, message, deliveries)
        return deliveries


def _emit_for_day(day: date, message: Message, **details: Any) -> bool:
    return emit(message, f"ionogim.day.{day}", day=str(day), **details)


def _send(url: str, message: Message, deliveries: Deliveries) -> bool:
    taken = deliver(url, message)
    (deliveries.sent if taken else deliveries.failed).append(receiver_label(url))
    if not taken:
        log.warning("The alert receiver %s did not take '%s'", receiver_label(url), message.title)
    return taken


@contextmanager
def _logged(what: str) -> Iterator[None]:
    """Log any error in place of raising it. Only our own errors' texts are known to hold no secret."""
    try:
        yield
    except Exception as error:
        log.warning("%s: %s", what, error if isinstance(error, IonogimError) else type(error).__name__)
