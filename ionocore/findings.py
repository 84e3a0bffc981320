"""Findings: what a step dropped, mended or doubted. They become the ``warnings`` of ``metrics.json``.

Code decides by a finding's kind and severity, and never by its words. docs/faults.md explains each kind.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

# Grave: the day's results may be wrong or incomplete, and somebody should look.
# Notice: a real fault that was dealt with, so that the results stand.
# Routine: what every sound day has, such as a few screened arcs.
Severity = Literal["grave", "notice", "routine"]
Kind = Literal[
    "bias_drift",
    "bias_step",
    "coverage",
    "displaced",
    "duplicate",
    "excluded",
    "file",
    "forecast",
    "layers",
    "missing_system",
    "neighbour",
    "observations",
    "orbit",
    "position",
    "reference",
    "satellite_left_out",
    "screening",
    "signal_bias",
    "station_left_out",
    "unclassified",  # stored by a release before 1.2, whose findings have no kind
]


@dataclass(frozen=True)
class Finding:
    subject: str  # a station, a satellite, a system or a file: ALIC, G20, GLONASS, brdc0010.20n.gz
    cause: str  # a whole sentence that reads well after the subject and a colon
    kind: Kind
    severity: Severity

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Finding":
        kind, severity = stored.get("kind", "unclassified"), stored.get("severity", "notice")
        return cls(stored["subject"], stored["cause"], kind, severity)


@dataclass(frozen=True)
class Note:
    """A finding from code that does not know the name of its subject."""

    cause: str
    kind: Kind
    severity: Severity = "notice"

    def about(self, subject: str) -> Finding:
        return Finding(subject, self.cause, self.kind, self.severity)


def gravest_first(findings: Iterable[Finding]) -> list[Finding]:
    """Each finding once. Those of one severity keep their order."""
    return sorted(dict.fromkeys(findings), key=lambda finding: get_args(Severity).index(finding.severity))


def notable(findings: Iterable[Finding]) -> list[Finding]:
    """The findings that deserve a line each, the grave ones first."""
    return [finding for finding in gravest_first(findings) if finding.severity != "routine"]


def routine_line(findings: Iterable[Finding]) -> str:
    """All routine findings as one sentence, which is empty if there are none."""
    kinds = Counter(finding.kind for finding in dict.fromkeys(findings) if finding.severity == "routine")
    if not kinds:
        return ""
    counts = ", ".join(f"{count} on {kind.replace('_', ' ')}" for kind, count in kinds.most_common())
    return f"Routine notes, as every day has them: {counts}."


def first_few(names: Sequence[str], most: int = 5) -> str:
    """Such as "ALGO, ALIC and 3 more"."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def clock(time_s: float) -> str:
    """Seconds since midnight as hours and minutes, such as 14:05."""
    return f"{time_s // 3600:02.0f}:{time_s % 3600 // 60:02.0f}"
