"""The text of a solution's IONEX and Bias-SINEX files, with the descriptions in their headers.

No clock enters: the files are dated at the end of their day, so a solution always gives the same bytes.
"""

from datetime import UTC, datetime, time, timedelta
from math import isqrt

from ionocore.constants import BASE_RADIUS_KM
from ionocore.errors import NoMapError
from ionocore.extent import Region
from ionocore.formats.bias_writers import format_bias_sinex
from ionocore.formats.ionex import DATA_END, ISSUED
from ionocore.formats.ionex_writer import format_ionex
from ionocore.products import Producer, Refinement, Solution, Update

_USE_OF_BIASES = (
    "A bias is that of OBS1 minus that of OBS2, between its start and end in GPS time. The bias in an "
    "observation is the receiver's row plus the satellite's row for the same two signals. Where a satellite "
    "has no such row, chain its other rows, as in C1C-C2W = (C1W-C2W) - (C1W-C1C)."
)
_USE_OF_LINKS = (
    "A row that names both a station and a satellite is the receiver's whole bias for that satellite. "
    "Use it instead of the station's own row."
)


def ionex_text(
    solution: Solution, producer: Producer | None = None, *, fine: bool = False, update: Update | None = None
) -> bytes:
    """The IONEX file of the degree-15 map, or with ``fine`` that of the fine map, not yet compressed.

    Raises ``NoMapError`` if the fine map is asked of a solution that has none. A regional solution always
    gives the region's map. A day of a live ``update`` says so, and is dated by the update's time of issue.
    """
    estimate = _estimate(solution, fine)
    geometry = solution.geometry
    maps = solution.regional or (estimate.fine if isinstance(estimate, Refinement) else estimate.maps)
    mapping = (
        "Slant TEC is vertical TEC times the modified single-layer mapping function",
        "F = 1 / sqrt(1 - (R / (R + H) * sin(0.9782 * z))^2),",
        f"with R = {BASE_RADIUS_KM:g} km, H = {geometry.mapping_height_km:g} km, and z the zenith angle from "
        "the ellipsoid's normal at the receiver. IONEX has no keyword for it, hence NONE below.",
        f"Pierce points lie on a sphere of radius {BASE_RADIUS_KM + maps.height_km:g} km, and their "
        "latitudes are geocentric. Epochs are in GPS time.",
    )
    return format_ionex(
        maps,
        (*estimate.biases, *estimate.further_biases),
        description=[*_origin(solution, update), _model(solution, estimate), *mapping],
        cutoff_deg=geometry.cutoff_deg,
        stations=len(solution.stations),
        created=update.issued if update else _created(solution),
        producer=producer,
    )


def bias_sinex_text(solution: Solution, producer: Producer | None = None, *, fine: bool = False) -> bytes:
    """The Bias-SINEX file with every bias that the solve used, not yet compressed.

    With ``fine`` it holds the biases that were refitted against the layers, and raises ``NoMapError`` if
    the solution has none. A regional solution gives those whenever it has them.
    """
    estimate = _estimate(solution, fine)
    biases = (*estimate.biases, *estimate.further_biases)
    model = "Biases refitted against the layers" if estimate is not solution else _model(solution, estimate)
    links = [_USE_OF_LINKS] if any(bias.prn and bias.station for bias in biases) else []
    return format_bias_sinex(
        solution.day,
        biases,
        description=[*_origin(solution), model, _USE_OF_BIASES, *links],
        created=_created(solution),
        producer=producer,
    )


def _estimate(solution: Solution, fine: bool) -> Solution | Refinement:
    if solution.region:
        return solution.refinement or solution
    if not fine:
        return solution
    if solution.refinement is None:
        raise NoMapError(f"the solution of {solution.day} has no layers, and so no fine map")
    return solution.refinement


def _created(solution: Solution) -> datetime:
    return datetime.combine(solution.day + timedelta(days=1), time(), UTC)


def _origin(solution: Solution, update: Update | None = None) -> list[str]:
    provenance = solution.provenance
    return [
        *(_live(solution, update) if update else []),
        *(["SIMULATED: made from synthetic observations"] if provenance.simulated else []),
        *([_regional(solution.region)] if solution.region else []),
        f"ionogim {provenance.software_version}, preset {provenance.settings['preset']}",
        *([] if update else [f"{provenance.product_class.capitalize()} solution {provenance.solution_id}"]),
    ]


def _live(solution: Solution, update: Update) -> list[str]:
    """Readers look for the word PREDICTED in the first line, where CODE has it."""
    if solution.window.end <= update.data_end:
        title = "LIVE ionosphere maps, until the day itself is solved"
    elif solution.window.start < update.data_end:
        title = "LIVE maps, and PREDICTED ones (a FORECAST) after the data"
    else:
        title = "PREDICTED ionosphere maps: a FORECAST, not a measurement"
    return [
        title,
        f"{ISSUED}{update.issued:%Y-%m-%dT%H:%M:%SZ}",
        f"{DATA_END}{update.data_end:%Y-%m-%dT%H:%M:%SZ}",
    ]


def _regional(region: Region) -> str:
    return (
        f"REGIONAL: made from stations in and around latitudes {region.south_deg:g} to {region.north_deg:g} "
        f"and longitudes {region.west_deg:g} to {region.east_deg:g}, and valid only there"
    )


def _model(solution: Solution, estimate: Solution | Refinement) -> str:
    harmonics = solution.harmonics
    degree = isqrt(harmonics.coefficients_tecu.shape[1]) - 1
    model = f"Spherical harmonics to degree {degree}, solar-{harmonics.frame} frame"
    name = "the region's map" if solution.region else "the fine map"
    return model if estimate is solution else f"{model}, plus one shell of local detail ({name})"
