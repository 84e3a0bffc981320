"""Where to look first when our map differs from CODE's.

These are rules of thumb over ``metrics.json``. They word the report and the alert, and never set a status.
"""

from dataclasses import asdict, dataclass
from statistics import median
from typing import Any

from ionocore.constants import SYSTEM_NAMES
from ionocore.findings import Finding, gravest_first, notable

ACTIVE_MEAN_TECU = 20.0  # twice the level of solar minimum
USUAL_RELATIVE_RMS = 0.2
FAR_OVER_NEAR = 1.3
RESIDUAL_OVER_MEDIAN = 3.0
RECEIVER_BIAS_NS = 3.0
SATELLITE_BIAS_NS = 0.5
DSTEC_RATIO = 1.5  # of one map's dSTEC to the other's, from which the worse map stands out

_QUOTED_WARNINGS = 3
_QUOTED_CHARACTERS = 300


@dataclass(frozen=True)
class Clue:
    topic: str
    suspect: bool
    text: str
    quotes: bool = False  # whether the text only repeats some of the day's warnings

    @property
    def plain_topic(self) -> str:
        """The heading for a clue that is not marked, which must not read like a finding."""
        return {"A missing region": "Coverage", "A bad station": "Stations"}.get(self.topic, self.topic)


def clues(metrics: dict[str, Any]) -> list[Clue]:
    """What speaks for each possible cause, in the order in which to look.

    A grave gap in coverage comes first, as missing data mislead every other figure. Then come the warnings
    that are grave or that the figures point to, and then the figures. Other notices count only when nothing
    else stands out. Routine findings explain nothing, since every day has them.
    """
    warnings, implicated = notable(findings_of(metrics)), _implicated_subjects(metrics)
    gaps = [item for item in warnings if (item.kind, item.severity) == ("coverage", "grave")]
    others = [item for item in warnings if item not in gaps]
    sun = _sun(metrics)
    regions = [] if gaps else [_coverage(metrics)]
    found = [sun, *_reference(metrics), *regions, _stations(metrics), _solution(metrics, sun.suspect)]
    if others and (others[0].severity == "grave" or others[0].subject in implicated):
        found.insert(0, Clue("The warnings", True, _quoted(others), quotes=True))
    if gaps:
        found.insert(0, Clue("The coverage", True, _quoted(gaps), quotes=True))
    if others and not any(clue.suspect for clue in found):
        found.append(Clue("The warnings", True, _quoted(others), quotes=True))
    return found


def suspects(metrics: dict[str, Any]) -> list[Clue]:
    """The clues that stand out on a day that alerts. Any other day has nothing to explain."""
    return [clue for clue in clues(metrics) if clue.suspect and metrics["status"] == "alert"]


def findings_of(metrics: dict[str, Any]) -> list[Finding]:
    """The day's findings, gravest first. Metrics of release 1.0.0 have none.

    Within one severity, those that are most likely to have moved the map lead: the subjects that the figures
    point to, then satellites and files, which touch every station, then the rejected stations, and then the
    others from the worst fit to the best.
    """
    implicated, rejected = _implicated_subjects(metrics), dig(metrics, "stations.rejected") or {}
    residuals_tecu = _residuals_tecu(metrics)

    def rank(finding: Finding) -> tuple[int, float]:
        name = finding.subject
        group = 0 if name in implicated else 2 if name in rejected else 3 if name in residuals_tecu else 1
        return group, -residuals_tecu.get(name, float("inf"))

    return gravest_first(sorted(map(Finding.from_json, metrics.get("warnings") or ()), key=rank))


def ranked_warnings(metrics: dict[str, Any]) -> list[dict[str, str]]:
    """``findings_of`` as JSON. Each entry has a kind and a severity, whichever release stored it."""
    return [asdict(finding) for finding in findings_of(metrics)]


def dig(metrics: dict[str, Any], path: str) -> Any:
    """The value at a dotted path, or None where any part of it is missing."""
    value: Any = metrics
    for key in path.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _residuals_tecu(metrics: dict[str, Any]) -> dict[str, float]:
    residuals = dig(metrics, "stations.residual_rms_tecu") or {}
    return {station: value for station, value in residuals.items() if value is not None}


def _implicated_subjects(metrics: dict[str, Any]) -> set[str]:
    """Whole systems, CODE's map, and any station or satellite whose bias stepped or that fits badly."""
    residuals_tecu = _residuals_tecu(metrics)
    usual_tecu = median(residuals_tecu.values()) if residuals_tecu else 0.0
    subjects = {*SYSTEM_NAMES.values(), dig(metrics, "vtec.code.reference")}
    subjects |= {name for name, value in residuals_tecu.items() if value > RESIDUAL_OVER_MEDIAN * usual_tecu}
    subjects |= {part["station"] or part["prn"] for part in dig(metrics, "biases.parts_of_day") or ()}
    for kind, limit_ns in (("receivers", RECEIVER_BIAS_NS), ("satellites", SATELLITE_BIAS_NS)):
        differences_ns = dig(metrics, f"biases.code.G.{kind}.differences_ns") or {}
        subjects |= {name for name, value in differences_ns.items() if abs(value) > limit_ns}
    return subjects


def _quoted(warnings: list[Finding]) -> str:
    quoted = warnings[:_QUOTED_WARNINGS]
    sentences = [f"{item.subject}: {item.cause}"[:_QUOTED_CHARACTERS].rstrip(".") for item in quoted]
    if len(warnings) > len(quoted):
        sentences.append(f"The report lists {len(warnings) - len(quoted)} more")
    return ". ".join(sentences) + "."


def _reference(metrics: dict[str, Any]) -> list[Clue]:
    """CODE's file can be wrong too. It gets a clue only when the IGS's map or the day's own arcs say so."""
    sentences = []
    ours, theirs = (dig(metrics, f"vtec.{key}.rms_tecu") for key in ("igs", "code_minus_igs"))
    if ours is not None and theirs is not None and ours <= metrics["threshold"]["limit_tecu"] < theirs:
        sentences.append(f"CODE's map is {theirs:.2f} TECU from the IGS's, and ours only {ours:.2f}.")
    ours, theirs = (dig(metrics, f"dstec.{name}_rms_tecu") for name in ("ours", "code"))
    if ours is not None and theirs is not None and theirs > DSTEC_RATIO * ours:
        sentences.append(f"CODE's map leaves {theirs:.2f} TECU of dSTEC, and ours only {ours:.2f}.")
    return [Clue("The reference", True, " ".join(sentences))] if sentences else []


def _sun(metrics: dict[str, Any]) -> Clue:
    # CODE's mean VTEC decides, so that a fault that raises our map cannot pass for an active Sun.
    theirs = dig(metrics, "vtec.code.reference_mean_tecu")
    ours = metrics["vtec"]["mean_tecu"]
    relative = dig(metrics, "vtec.code.relative_rms")
    text = f"Mean VTEC is {ours:.1f} TECU"
    if relative is not None:
        text += f", CODE's {theirs:.1f}; the RMS is {relative:.0%} of that"
    text += "."
    if (centres := dig(metrics, "vtec.code_minus_igs.rms_tecu")) is not None:
        text += f" CODE and IGS differ by {centres:.2f} TECU."
    active = relative is not None and theirs > ACTIVE_MEAN_TECU and relative <= USUAL_RELATIVE_RMS
    return Clue("The Sun", active, text)


def _coverage(metrics: dict[str, Any]) -> Clue:
    near, far = (dig(metrics, f"vtec.code.{key}.rms_tecu") for key in ("near_stations", "far_from_stations"))
    if near is None or far is None:
        return Clue("A missing region", False, "There is no comparison near stations and far from them.")
    share = dig(metrics, "vtec.code.far_from_stations.share")
    text = f"The RMS is {near:.2f} TECU near stations and {far:.2f} on the other {share:.0%} of the grid."
    return Clue("A missing region", far > FAR_OVER_NEAR * near, text)


def _stations(metrics: dict[str, Any]) -> Clue:
    residuals = _residuals_tecu(metrics)
    if not residuals:
        return Clue("A bad station", False, "There are no residuals.")
    worst, usual = max(residuals, key=residuals.__getitem__), median(residuals.values())
    suspect = residuals[worst] > RESIDUAL_OVER_MEDIAN * usual
    text = f"{worst} fits worst, at {residuals[worst]:.2f} TECU; the median is {usual:.2f}."
    if receivers := dig(metrics, "biases.code.G.receivers"):
        difference_ns = receivers["differences_ns"][receivers["worst"]]
        suspect |= abs(difference_ns) > RECEIVER_BIAS_NS
        text += f" The GPS bias of {receivers['worst']} is furthest from CODE's, by {difference_ns:+.1f} ns."
    return Clue("A bad station", suspect, text)


def _solution(metrics: dict[str, Any], active_sun: bool) -> Clue:
    suspect, sentences = False, []
    ours, theirs = (dig(metrics, f"dstec.{name}_rms_tecu") for name in ("ours", "code"))
    if ours is not None:
        beside = "" if theirs is None else f", and CODE's {theirs:.2f}"
        sentences.append(f"The degree-15 map's dSTEC at stations left out is {ours:.2f} TECU{beside}.")
        suspect |= theirs is not None and ours > DSTEC_RATIO * theirs
    if (satellites_ns := dig(metrics, "biases.code.G.satellites.rms_ns")) is not None:
        sentences.append(f"GPS satellite biases are {satellites_ns:.2f} ns from CODE's.")
        suspect |= satellites_ns > SATELLITE_BIAS_NS
    near = dig(metrics, "vtec.code.near_stations.rms_tecu")
    if near is not None and near > metrics["threshold"]["limit_tecu"] and not active_sun:
        sentences.append("The threshold is exceeded even near stations.")
        suspect = True
    return Clue("Our solution", suspect, " ".join(sentences) or "There is nothing to check it against.")
