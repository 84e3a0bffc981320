"""A day's ``metrics.json``: its solution held against the references that exist."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ionocore.errors import NoMapError
from ionocore.model.geometry import geocentric_deg
from ionocore.model.harmonics import on_grid
from ionocore.model.interpolation import interpolate
from ionocore.products import Bias, Harmonics, Maps, Solution
from ionocore.validate.compare import compare_biases, compare_maps, figure, overlap
from ionocore.validate.dstec import compare_dstec, dstec_errors_tecu

CODE_MAPPING_HEIGHT_KM = 506.7  # of CODE's modified single-layer function, though its header says NONE


@dataclass(frozen=True)
class Reference:
    name: str  # of the file
    product_class: str  # final, rapid or monthly
    maps: Maps | None
    biases: tuple[Bias, ...] = ()


@dataclass(frozen=True)
class References:
    code: Reference | None = None
    igs: Reference | None = None
    code_monthly: Reference | None = None  # biases only


@dataclass(frozen=True)
class Threshold:
    """A day alerts when its plain RMS against CODE exceeds ``rms_tecu``.

    With ``relative``, it must also exceed that share of CODE's mean VTEC: the limit rises with the Sun.
    """

    rms_tecu: float = 3.0
    relative: float | None = None

    def limit_tecu(self, mean_vtec_tecu: float) -> float:
        return max(self.rms_tecu, (self.relative or 0.0) * mean_vtec_tecu)


def day_metrics(solution: Solution, references: References, threshold: Threshold) -> dict[str, Any]:
    """Strict JSON, and the same for the same arguments. What cannot be compared is None."""
    code, igs = (_of_this_day(solution, reference) for reference in (references.code, references.igs))
    stations_deg = station_coordinates_deg(solution)
    against_code = _against(solution.maps, code, stations_deg)
    limit_tecu = figure(threshold.limit_tecu(against_code["reference_mean_tecu"] if against_code else 0.0))
    status = "unvalidated" if not against_code else "alert" if against_code["rms_tecu"] > limit_tecu else "ok"
    provenance = solution.provenance
    return {
        "day": solution.day.isoformat(),
        "status": status,
        "preset": provenance.settings.get("preset"),
        "systems": "".join(dict.fromkeys(bias.system for bias in solution.biases)),
        "product_class": provenance.product_class,
        "simulated": provenance.simulated,
        "solution_id": provenance.solution_id,
        "software_version": provenance.software_version,
        "warnings": [asdict(finding) for finding in dict.fromkeys(solution.warnings)],
        "orbits": _orbits(solution),
        "threshold": _plain(
            {"rms_tecu": threshold.rms_tecu, "relative": threshold.relative, "limit_tecu": limit_tecu}
        ),
        "vtec": {
            **_level(solution.maps),
            "code": against_code,
            "igs": _against(solution.maps, igs, stations_deg),
            "code_minus_igs": _against(code.maps, igs) if code and code.maps else None,
            "gps_only": _gps_only(solution, code, igs),
        },
        "biases": {
            "code": _biases_against(solution.biases, code, references.code_monthly),
            "igs": _biases_against(solution.biases, igs),
            "code_minus_igs": _biases_against(code.biases, igs) if code else None,
            "satellites_ns": {b.prn: figure(b.value_ns) for b in solution.biases if b.prn and not b.station},
        },
        "dstec": _dstec(solution, code),
        "stations": {
            "used": sorted(station.name for station in solution.stations),
            "rejected": dict(sorted(solution.rejected.items())),
            "residual_rms_tecu": {s.name: figure(s.residual_rms_tecu) for s in solution.stations},
        },
        "diagnostics": _plain(solution.diagnostics),
    }


def station_coordinates_deg(solution: Solution) -> list[tuple[float, float]]:
    positions = (geocentric_deg(np.array(station.position_m)) for station in solution.stations)
    return [(float(lat_deg), float(lon_deg)) for lat_deg, lon_deg in positions]


def _orbits(solution: Solution) -> dict[str, Any]:
    """The files that gave positions, and the satellites that had only a broadcast orbit.

    A solution of release 1.0.0 does not say which files served, so all that were fetched are named.
    """
    broadcast = list(solution.diagnostics.get("broadcast_orbits", ()))
    served = solution.diagnostics.get("orbit_files")
    kinds = ("orbit", "navigation") if broadcast else ("orbit",)
    return {
        "files": [
            {"name": file.name, "kind": file.kind, "product_class": file.product_class}
            for file in solution.provenance.inputs
            if file.kind in kinds and (served is None or file.name in served)
        ],
        "broadcast_satellites": broadcast,
    }


def _of_this_day(solution: Solution, reference: Reference | None) -> Reference | None:
    """A neighbouring day's file shares a midnight with ours, but cannot vouch for the day."""
    if reference is None or reference.maps is None:
        return None
    try:
        both = overlap(solution.maps, reference.maps)
    except NoMapError:
        return None
    epochs = both.epochs[np.isfinite(both.first_tecu).any(axis=(1, 2))]
    inside = (epochs > solution.maps.epochs[0]) & (epochs < solution.maps.epochs[-1])
    return reference if inside.any() else None


def _named(reference: Reference) -> dict[str, str]:
    return {"reference": reference.name, "product_class": reference.product_class}


def _against(
    maps: Maps, reference: Reference | None, stations_deg: Iterable[tuple[float, float]] = ()
) -> dict[str, Any] | None:
    if reference is None or reference.maps is None:
        return None
    try:
        return {**_named(reference), **compare_maps(maps, reference.maps, list(stations_deg))}
    except NoMapError:
        return None


def _level(maps: Maps) -> dict[str, Any]:
    vtec_tecu = maps.vtec_tecu[..., :-1]
    return {
        "mean_tecu": figure(np.nanmean(vtec_tecu, dtype=float)),
        "max_tecu": figure(np.nanmax(vtec_tecu)),
    }


def as_published(solution: Solution, harmonics: Harmonics) -> Maps:
    """Another fit of the same day as its IONEX file would hold it: on the grid, and never negative."""
    vtec_tecu = np.maximum(on_grid(harmonics, solution.maps.epochs), 0.0)
    return replace(solution.maps, vtec_tecu=vtec_tecu, rms_tecu=None)


def _gps_only(solution: Solution, code: Reference | None, igs: Reference | None) -> dict[str, Any] | None:
    if solution.gps_only is None:
        return None
    maps = as_published(solution, solution.gps_only)
    return {
        "all_systems": compare_maps(maps, solution.maps),
        "code": _against(maps, code),
        "igs": _against(maps, igs),
    }


def _biases_against(biases: tuple[Bias, ...], *references: Reference | None) -> dict[str, Any] | None:
    """Each system against the first reference that has it. GPS and GLONASS always have a key."""
    present = [reference for reference in references if reference is not None]
    if not present:
        return None
    result: dict[str, Any] = dict.fromkeys("GR")
    for reference in present:
        for system, comparison in compare_biases(biases, reference.biases).items():
            result[system] = result.get(system) or {**_named(reference), **comparison}
    return result


def _dstec(solution: Solution, code: Reference | None) -> dict[str, Any] | None:
    held_out = solution.held_out
    if held_out is None:
        return None
    ours = partial(interpolate, as_published(solution, held_out.harmonics))
    errors = {"ours": dstec_errors_tecu(held_out, solution.day, ours, solution.geometry.mapping_height_km)}
    if code and code.maps:
        theirs = dstec_errors_tecu(
            held_out, solution.day, partial(interpolate, code.maps), CODE_MAPPING_HEIGHT_KM
        )
        if np.isfinite(theirs).any():
            errors["code"] = theirs
    result = compare_dstec(held_out, errors)
    return result and {"ours_rms_tecu": None, "code_rms_tecu": None, **result}


def _plain(value: Any) -> Any:
    """The value with NumPy's scalars as Python's, and None for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    return None if isinstance(value, float) and not math.isfinite(value) else value
