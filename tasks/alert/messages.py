"""What the alerts say."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from ionocore.validate.clues import suspects
from ionocore.validate.summary import one_line, reference_names, verdict, worst

PUBLISHED = "ionogim.day.published"
EXCEEDED = "ionogim.rms.exceeded"
FAILED = "ionogim.day.failed"
UNVALIDATED = "ionogim.day.unvalidated"
CLEARED = "ionogim.alert.cleared"
DIGEST = "ionogim.backfill.digest"

_COUNTED_AS = {
    FAILED: "failed",
    EXCEEDED: "above the threshold",
    UNVALIDATED: "unvalidated",
    CLEARED: "cleared",
}
_CLEARED_AS = {
    EXCEEDED: "the RMS is within the threshold",
    FAILED: "the day has a map",
    UNVALIDATED: "the map is validated",
}
_DIGEST_LINES = 40
_REASON_CHARACTERS = 1000


@dataclass(frozen=True)
class Message:
    event: str
    title: str
    body: str
    line: str = ""  # how it appears in a digest


TEST = Message("", "ionogim: test alert", "This is a test. Alerts from ionogim reach this receiver.")


def published(metrics: dict[str, Any], report: str) -> Message:
    return _about_map(PUBLISHED, f"published, {metrics['status']}", metrics, report)


def exceeded(metrics: dict[str, Any], report: str) -> Message:
    rms_tecu, limit_tecu = metrics["vtec"]["code"]["rms_tecu"], metrics["threshold"]["limit_tecu"]
    headline = f"RMS against CODE is {rms_tecu:.2f} TECU, above {limit_tecu:g}"
    advice = [
        f"{'Also look' if place else 'Look first'} at {clue.topic[0].lower()}{clue.topic[1:]}: {clue.text}"
        for place, clue in enumerate(suspects(metrics))
    ]
    return _about_map(EXCEEDED, headline, metrics, report, "The map is archived and flagged.", *advice)


def unvalidated(metrics: dict[str, Any], report: str, hours: float) -> Message:
    headline = f"still unvalidated more than {hours:g} h after its end"
    advice = f"'ionogim sources {metrics['day']}' shows which archives answer."
    return _about_map(UNVALIDATED, headline, metrics, report, advice)


def cleared(cause: str, metrics: dict[str, Any], report: str) -> Message:
    return _about_map(CLEARED, f"cleared, {_CLEARED_AS[cause]}", metrics, report)


def failed(day: date, reason: str) -> Message:
    reason = one_line(reason)[:_REASON_CHARACTERS]
    body = f"The run for {day} made no map.\nReason: {reason}"
    return Message(FAILED, f"ionogim {day}: failed", body, f"{day}: failed: {reason[:200]}")


def digest(first: date, last: date, messages: Sequence[Message], index: str) -> Message:
    """The gravest causes come first, since a long list is cut short."""
    ordered = sorted(messages, key=lambda message: (list(_COUNTED_AS).index(message.event), message.line))
    counts = ", ".join(f"{n} {_COUNTED_AS[event]}" for event, n in Counter(m.event for m in ordered).items())
    lines = [message.line for message in ordered[:_DIGEST_LINES]]
    if len(ordered) > len(lines):
        lines.append(f"and {len(ordered) - len(lines)} more; see 'ionogim status {first} {last}'")
    if index:
        lines.append(f"Reports: {index}")
    return Message(DIGEST, f"ionogim backfill {first} to {last}: {counts}", "\n".join(lines))


def lost_digest(first: date, last: date) -> Message:
    body = "The backfill has ended, but the store's record of its alerts cannot be used. See the run's log."
    return Message(DIGEST, f"ionogim backfill {first} to {last}: outcome unknown", body)


def _about_map(event: str, headline: str, metrics: dict[str, Any], report: str, *more: str) -> Message:
    day = metrics["day"] + (" (simulated)" if metrics["simulated"] else "")
    lines = [f"{day}: {verdict(metrics)}"]
    if metrics["vtec"]["code"]:
        epoch, region = worst(metrics)
        lines += [f"Reference: {reference_names(metrics)['CODE map']}"]
        lines += [f"Worst epoch: {epoch}", f"Worst region: {region}"]
    lines += [
        f"Stations: {len(metrics['stations']['used'])} used, {len(metrics['stations']['rejected'])} rejected",
        f"Mean VTEC: {metrics['vtec']['mean_tecu']:.1f} TECU",
        f"Warnings: {len(metrics.get('warnings') or ())}",
        *more,
        f"Report: {report}",
    ]
    body = "\n".join(map(one_line, lines))
    return Message(event, f"ionogim {day}: {headline}", body, f"{day}: {headline}")
