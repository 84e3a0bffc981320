"""Where to look first when a map differs from CODE's: the Sun, a missing region, a station, or the solution.

These are rules of thumb over ``metrics.json``. They word the report and the alert, and never set a status.
"""

from dataclasses import dataclass
from statistics import median
from typing import Any

ACTIVE_MEAN_TECU = 20.0  # twice the level of solar minimum
USUAL_RELATIVE_RMS = 0.2
FAR_OVER_NEAR = 1.3
RESIDUAL_OVER_MEDIAN = 3.0
RECEIVER_BIAS_NS = 3.0
SATELLITE_BIAS_NS = 0.5
DSTEC_OVER_CODE = 1.5


@dataclass(frozen=True)
class Clue:
    topic: str
    suspect: bool
    text: str


def clues(metrics: dict[str, Any]) -> list[Clue]:
    sun = _sun(metrics)
    return [sun, _coverage(metrics), _stations(metrics), _solution(metrics, sun.suspect)]


def dig(metrics: dict[str, Any], path: str) -> Any:
    """The value at a dotted path, or None where any part of it is missing."""
    value: Any = metrics
    for key in path.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _sun(metrics: dict[str, Any]) -> Clue:
    # CODE's level, where there is one: a fault of ours must not pass for an active Sun.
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
    residuals = {k: v for k, v in metrics["stations"]["residual_rms_tecu"].items() if v is not None}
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
        beside = "" if theirs is None else f", CODE's {theirs:.2f}"
        sentences.append(f"dSTEC at stations left out is {ours:.2f} TECU{beside}.")
        suspect |= theirs is not None and ours > DSTEC_OVER_CODE * theirs
    if (satellites_ns := dig(metrics, "biases.code.G.satellites.rms_ns")) is not None:
        sentences.append(f"GPS satellite biases are {satellites_ns:.2f} ns from CODE's.")
        suspect |= satellites_ns > SATELLITE_BIAS_NS
    near = dig(metrics, "vtec.code.near_stations.rms_tecu")
    if near is not None and near > metrics["threshold"]["limit_tecu"] and not active_sun:
        sentences.append("The threshold is exceeded even near stations.")
        suspect = True
    return Clue("Our solution", suspect, " ".join(sentences) or "There is nothing to check it against.")
