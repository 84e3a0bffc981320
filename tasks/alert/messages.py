"""What the alerts say."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from ionocore.findings import notable, routine_line
from ionocore.json_types import MapAgainst, Metrics
from ionocore.times import day_spans
from ionocore.validate.clues import findings_of, grave_findings, suspects
from ionocore.validate.summary import one_line, place, reference_names, verdict, worst

PUBLISHED = "ionogim.day.published"
EXCEEDED = "ionogim.rms.exceeded"
FAILED = "ionogim.day.failed"
GRAVE = "ionogim.day.doubtful"
UNVALIDATED = "ionogim.day.unvalidated"
CLEARED = "ionogim.alert.cleared"
DIGEST = "ionogim.backfill.digest"

_COUNTED_AS = {
    FAILED: "failed",
    GRAVE: "with a grave warning",
    EXCEEDED: "above the threshold",
    UNVALIDATED: "unvalidated",
    CLEARED: "cleared",
}
_CLEARED_AS = {
    EXCEEDED: "the RMS is within the threshold",
    FAILED: "the day has a map",
    GRAVE: "no warning is grave",
    UNVALIDATED: "the map is validated",
}
_DIGEST_LINES = 40
_GRAVE_LINES = 5
_REASON_CHARACTERS = 1000


@dataclass(frozen=True)
class Message:
    event: str
    title: str
    body: str
    line: str = ""  # how it appears in a digest
    kinds: tuple[str, ...] = ()  # of the grave findings that it tells of


TEST = Message("", "ionogim: test alert", "This is a test. Alerts from ionogim reach this recipient.")


def grave_kinds(metrics: Metrics) -> tuple[str, ...]:
    """In words, such as "coverage" or "bias drift"."""
    return tuple(dict.fromkeys(finding.kind.replace("_", " ") for finding in grave_findings(metrics)))


def published(metrics: Metrics, report: str) -> Message:
    return _about_map(PUBLISHED, f"published, {metrics['status']}", metrics, report)


def exceeded(metrics: Metrics, code: MapAgainst, report: str) -> Message:
    rms_tecu, limit_tecu = code["rms_tecu"], metrics["threshold"]["limit_tecu"]
    headline = f"RMS against CODE is {rms_tecu:.2f} TECU, above {limit_tecu:g}"
    if kinds := grave_kinds(metrics):
        headline += f", with a grave warning on {' and '.join(kinds)}"
    advice = [
        f"{'Also look' if place else 'Look first'} at {clue.topic[0].lower()}{clue.topic[1:]}: {clue.text}"
        for place, clue in enumerate(suspects(metrics))
    ]
    message = _about_map(EXCEEDED, headline, metrics, report, "The map is archived and flagged.", *advice)
    return replace(message, kinds=kinds)


def grave(metrics: Metrics, report: str) -> Message:
    kinds = grave_kinds(metrics)
    headline = f"grave warning on {' and '.join(kinds)}"
    return replace(_about_map(GRAVE, headline, metrics, report, "The map is archived."), kinds=kinds)


def unvalidated(metrics: Metrics, report: str, hours: float) -> Message:
    headline = f"still unvalidated more than {hours:g} h after its end"
    advice = f"'ionogim sources {metrics['day']}' shows which data centres answer."
    return _about_map(UNVALIDATED, headline, metrics, report, advice)


def cleared(cause: str, metrics: Metrics, report: str) -> Message:
    return _about_map(CLEARED, f"cleared, {_CLEARED_AS[cause]}", metrics, report)


def failed(day: date, reason: str) -> Message:
    reason = one_line(reason)[:_REASON_CHARACTERS]
    body = f"The run for {day} made no map.\nReason: {reason}"
    return Message(FAILED, f"ionogim {day}: failed", body, f"{day}: failed: {reason[:200]}")


def together(cause: str, news: dict[date, Message], index: str) -> Message:
    """One message for all the days that a cause has struck, or has left. Days with the same words share a line."""
    first, last = min(news), max(news)
    if first == last:
        return news[first]
    event = news[first].event
    alike: dict[str, list[date]] = defaultdict(list)
    for day, message in sorted(news.items()):
        alike[message.line.removeprefix(f"{day}: ").replace(str(day), "the day")].append(day)
    lines = [f"{day_spans(days)}: {words}" for words, days in alike.items()]
    if len(lines) > _DIGEST_LINES:
        lines[_DIGEST_LINES:] = ["and more"]
    if event == FAILED:
        lines += ["", news[last].body, ""]
    lines += [f"'ionogim status {first} {last}' has the details.", *[f"Reports: {index}"] * bool(index)]
    what = f"cleared, {_CLEARED_AS[cause]}" if event == CLEARED else _COUNTED_AS[event]
    return Message(event, f"ionogim {first} to {last}: {len(news)} days {what}", "\n".join(lines))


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
    body = "The backfill has ended, but the archive's record of alerts cannot be used. See the run's log."
    return Message(DIGEST, f"ionogim backfill {first} to {last}: outcome unknown", body)


def _about_map(event: str, headline: str, metrics: Metrics, report: str, *more: str) -> Message:
    day = metrics["day"] + (" (simulated)" if metrics["simulated"] else "")
    findings = findings_of(metrics)
    lines = [f"Grave: {item.subject}: {item.cause}"[:_REASON_CHARACTERS] for item in grave_findings(metrics)]
    if len(lines) > _GRAVE_LINES:
        lines[_GRAVE_LINES:] = [f"and {len(lines) - _GRAVE_LINES} more grave warnings"]
    lines.append(f"{day}: {verdict(metrics)}")
    if code := metrics["vtec"]["code"]:
        epoch, region = worst(code, metrics["day"])
        lines += [f"Reference: {reference_names(metrics)['CODE map']}"]
        lines += [f"Worst epoch: {epoch}", f"Worst region: {region}"]
    lines += [
        f"Stations: {len(metrics['stations']['used'])} used, {len(metrics['stations']['rejected'])} rejected",
        f"Mean VTEC: {metrics['vtec']['mean_tecu']:.1f} TECU",
        f"Warnings: {len(notable(findings))}. {routine_line(findings)}",
        *more,
        f"Report: {report}",
    ]
    body = "\n".join(map(one_line, lines))
    where = f" ({place(metrics)})" if place(metrics) else ""
    return Message(event, f"ionogim {day}{where}: {headline}", body, f"{day}: {headline}")
