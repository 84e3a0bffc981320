"""Where to look first when our map differs from CODE's.

These are rules of thumb over ``metrics.json``. They word the report and the alert, and never set a status.
"""

from dataclasses import dataclass
from statistics import median

from ionocore.constants import SYSTEM_NAMES
from ionocore.findings import Finding, gravest_first, notable
from ionocore.json_types import BiasDifferences, BiasesAgainst, MapAgainst, Metrics, Owners

ACTIVE_MEAN_TECU = 20.0  # twice the level of solar minimum
USUAL_RELATIVE_RMS = 0.2
FAR_OVER_NEAR = 1.3
RESIDUAL_OVER_MEDIAN = 3.0
BIAS_NS: dict[Owners, float] = {"receivers": 3.0, "satellites": 0.5}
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


def clues(metrics: Metrics) -> list[Clue]:
    """What speaks for each possible cause, in the order in which to look.

    A grave gap in coverage comes first, as missing data mislead every other figure. Then come the warnings
    that are grave or that the figures point to, and then the figures. Other notices count only when nothing
    else stands out. Routine findings explain nothing, since every day has them.
    """
    warnings, implicated = notable(findings_of(metrics)), _implicated_subjects(metrics)
    gaps = [item for item in warnings if (item.kind, item.severity) == ("coverage", "grave")]
    others = [item for item in warnings if item not in gaps]
    sun = _sun(metrics)
    regions = [] if gaps else [_coverage(metrics["vtec"]["code"])]
    found = [sun, *_reference(metrics), *regions, _stations(metrics), _solution(metrics, sun.suspect)]
    if others and (others[0].severity == "grave" or others[0].subject in implicated):
        found.insert(0, Clue("The warnings", True, _quoted(others), quotes=True))
    if gaps:
        found.insert(0, Clue("The coverage", True, _quoted(gaps), quotes=True))
    if others and not any(clue.suspect for clue in found):
        found.append(Clue("The warnings", True, _quoted(others), quotes=True))
    return found


def suspects(metrics: Metrics) -> list[Clue]:
    """The clues that stand out on a day that alerts. Any other day has nothing to explain."""
    return [clue for clue in clues(metrics) if clue.suspect and metrics["status"] == "alert"]


def findings_of(metrics: Metrics) -> list[Finding]:
    """The day's findings, gravest first.

    Within one severity, those that are most likely to have moved the map lead: the subjects that the figures
    point to, then satellites and files, which touch every station, then the rejected stations, and then the
    others from the worst fit to the best.
    """
    implicated, rejected = _implicated_subjects(metrics), metrics["stations"]["rejected"]
    residuals_tecu = _residuals_tecu(metrics)

    def rank(finding: Finding) -> tuple[int, float]:
        name = finding.subject
        group = 0 if name in implicated else 2 if name in rejected else 3 if name in residuals_tecu else 1
        return group, -residuals_tecu.get(name, float("inf"))

    return gravest_first(sorted(map(Finding.from_json, metrics["warnings"]), key=rank))


def grave_findings(metrics: Metrics) -> list[Finding]:
    return [finding for finding in findings_of(metrics) if finding.severity == "grave"]


def bias_differences(
    systems: dict[str, BiasesAgainst | None] | None, system: str, owners: Owners
) -> BiasDifferences | None:
    """One system's part of a comparison with a reference, if there is such a part."""
    comparison = systems.get(system) if systems else None
    return comparison[owners] if comparison else None


def _residuals_tecu(metrics: Metrics) -> dict[str, float]:
    residuals = metrics["stations"]["residual_rms_tecu"]
    return {station: value for station, value in residuals.items() if value is not None}


def _implicated_subjects(metrics: Metrics) -> set[str]:
    """Whole systems, CODE's map, and any station or satellite whose bias stepped or that fits badly."""
    residuals_tecu = _residuals_tecu(metrics)
    usual_tecu = median(residuals_tecu.values()) if residuals_tecu else 0.0
    code, biases = metrics["vtec"]["code"], metrics["biases"]
    subjects = {*SYSTEM_NAMES.values(), *([code["reference"]] if code else [])}
    subjects |= {name for name, value in residuals_tecu.items() if value > RESIDUAL_OVER_MEDIAN * usual_tecu}
    subjects |= {part["station"] or part["prn"] for part in biases["parts_of_day"]}
    for owners, limit_ns in BIAS_NS.items():
        if found := bias_differences(biases["code"], "G", owners):
            subjects |= {name for name, value in found["differences_ns"].items() if abs(value) > limit_ns}
    return subjects


def _quoted(warnings: list[Finding]) -> str:
    quoted = warnings[:_QUOTED_WARNINGS]
    sentences = [f"{item.subject}: {item.cause}"[:_QUOTED_CHARACTERS].rstrip(".") for item in quoted]
    if len(warnings) > len(quoted):
        sentences.append(f"The report lists {len(warnings) - len(quoted)} more")
    return ". ".join(sentences) + "."


def _reference(metrics: Metrics) -> list[Clue]:
    """CODE's file can be wrong too. It gets a clue only when the IGS's map or the day's own arcs say so."""
    sentences = []
    igs, centres = metrics["vtec"]["igs"], metrics["vtec"]["code_minus_igs"]
    if igs and centres and igs["rms_tecu"] <= metrics["threshold"]["limit_tecu"] < centres["rms_tecu"]:
        apart = f"{centres['rms_tecu']:.2f} TECU from the IGS's"
        sentences.append(f"CODE's map is {apart}, and ours only {igs['rms_tecu']:.2f}.")
    ours, theirs = _dstec_tecu(metrics)
    if ours is not None and theirs is not None and theirs > DSTEC_RATIO * ours:
        sentences.append(f"CODE's map leaves {theirs:.2f} TECU of dSTEC, and ours only {ours:.2f}.")
    return [Clue("The reference", True, " ".join(sentences))] if sentences else []


def _dstec_tecu(metrics: Metrics) -> tuple[float | None, float | None]:
    """That of the degree-15 map, and CODE's."""
    dstec = metrics["dstec"]
    return (dstec.get("ours_rms_tecu"), dstec.get("code_rms_tecu")) if dstec else (None, None)


def _sun(metrics: Metrics) -> Clue:
    code, centres = metrics["vtec"]["code"], metrics["vtec"]["code_minus_igs"]
    text, active = f"Mean VTEC is {metrics['vtec']['mean_tecu']:.1f} TECU", False
    if code and (relative := code["relative_rms"]) is not None:
        text += f", CODE's {code['reference_mean_tecu']:.1f}; the RMS is {relative:.0%} of that"
        # CODE's mean VTEC decides, so that a fault that raises our map cannot pass for an active Sun.
        active = code["reference_mean_tecu"] > ACTIVE_MEAN_TECU and relative <= USUAL_RELATIVE_RMS
    beside = f" CODE and IGS differ by {centres['rms_tecu']:.2f} TECU." if centres else ""
    return Clue("The Sun", active, f"{text}.{beside}")


def _near_tecu(code: MapAgainst | None) -> float | None:
    return code["near_stations"]["rms_tecu"] if code and "near_stations" in code else None


def _coverage(code: MapAgainst | None) -> Clue:
    near, rest = _near_tecu(code), code.get("far_from_stations") if code else None
    if near is None or rest is None or (far := rest["rms_tecu"]) is None:
        return Clue("A missing region", False, "There is no comparison near stations and far from them.")
    text = f"The RMS is {near:.2f} TECU near stations and {far:.2f} on the other {rest['share']:.0%} of the grid."
    return Clue("A missing region", far > FAR_OVER_NEAR * near, text)


def _stations(metrics: Metrics) -> Clue:
    residuals = _residuals_tecu(metrics)
    if not residuals:
        return Clue("A bad station", False, "There are no residuals.")
    worst, usual = max(residuals, key=residuals.__getitem__), median(residuals.values())
    suspect = residuals[worst] > RESIDUAL_OVER_MEDIAN * usual
    text = f"{worst} fits worst, at {residuals[worst]:.2f} TECU; the median is {usual:.2f}."
    if receivers := bias_differences(metrics["biases"]["code"], "G", "receivers"):
        difference_ns = receivers["differences_ns"][receivers["worst"]]
        suspect |= abs(difference_ns) > BIAS_NS["receivers"]
        text += f" The GPS bias of {receivers['worst']} is furthest from CODE's, by {difference_ns:+.1f} ns."
    return Clue("A bad station", suspect, text)


def _solution(metrics: Metrics, active_sun: bool) -> Clue:
    suspect, sentences = False, []
    ours, theirs = _dstec_tecu(metrics)
    if ours is not None:
        beside = "" if theirs is None else f", and CODE's {theirs:.2f}"
        sentences.append(f"The degree-15 map's dSTEC at stations left out is {ours:.2f} TECU{beside}.")
        suspect |= theirs is not None and ours > DSTEC_RATIO * theirs
    if satellites := bias_differences(metrics["biases"]["code"], "G", "satellites"):
        sentences.append(f"GPS satellite biases are {satellites['rms_ns']:.2f} ns from CODE's.")
        suspect |= satellites["rms_ns"] > BIAS_NS["satellites"]
    near = _near_tecu(metrics["vtec"]["code"])
    if near is not None and near > metrics["threshold"]["limit_tecu"] and not active_sun:
        sentences.append("The threshold is exceeded even near stations.")
        suspect = True
    return Clue("Our solution", suspect, " ".join(sentences) or "There is nothing to check it against.")
