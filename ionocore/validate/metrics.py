"""A day's ``metrics.json``: how its solution compares with the analysis centres' products."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from ionocore import json_types
from ionocore.constants import DAY_S
from ionocore.errors import NoMapError
from ionocore.extent import Region
from ionocore.findings import Finding, gravest_first
from ionocore.json_types import BiasesAgainst, BiasPart, Dstec, MapAgainst, Metrics, Score
from ionocore.model.geometry import geocentric_deg
from ionocore.model.harmonics import on_grid
from ionocore.model.interpolation import interpolate
from ionocore.products import Bias, Harmonics, Maps, Solution
from ionocore.validate.compare import compare_biases, compare_maps, figure, overlap, rounded
from ionocore.validate.dstec import compare_dstec, dstec_errors_tecu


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
    warnings: tuple[Finding, ...] = ()  # about these files, and about any that could not be read


def usable(references: References, ours: Maps) -> References:
    """The references without any map that cannot vouch for our day; a warning names each such file."""
    maps = (references.code, references.igs)
    code, igs = (reference if reference and _covers(reference.maps, ours) else None for reference in maps)
    cause = "it has no value inside this day on our grid, so it is not used"
    dropped = (reference for reference, kept in zip(maps, (code, igs), strict=True) if reference and not kept)
    unused = (Finding(reference.name, cause, "reference", "notice") for reference in dropped)
    return replace(references, code=code, igs=igs, warnings=(*references.warnings, *unused))


def _covers(theirs: Maps | None, ours: Maps) -> bool:
    """A neighbouring day's file shares a midnight with ours, and that is not enough."""
    if theirs is None:
        return False
    try:
        both = overlap(ours, theirs)
    except NoMapError:
        return False
    epochs = both.epochs[np.isfinite(both.first_tecu).any(axis=(1, 2))]
    return bool(((epochs > ours.epochs[0]) & (epochs < ours.epochs[-1])).any())


CODE_MAPPING_HEIGHT_KM = 506.7  # of the mapping function that CODE describes in its IONEX headers
_REFINED_KEYS: tuple[Score, ...] = ("fine_rms_tecu", "layered_rms_tecu")
_TESTED_ON = "GPS arcs of stations that none of our models here was fitted to; CODE may have used them"


@dataclass(frozen=True)
class Threshold:
    """A day alerts when its plain RMS against CODE exceeds ``rms_tecu``.

    With ``relative``, it must also exceed that share of CODE's mean VTEC, so that the limit rises with
    solar activity.
    """

    rms_tecu: float = 3.0
    relative: float | None = None


def day_metrics(solution: Solution, references: References, threshold: Threshold) -> Metrics:
    """The content of ``metrics.json``. It is strict JSON, and the same for the same arguments.

    Of a regional solution, the region's map is compared, and with the references at its own nodes.
    """
    maps, region, whole_code = solution.regional or solution.maps, solution.region, references.code
    if region:
        references = replace(
            references, code=_on_grid(references.code, maps), igs=_on_grid(references.igs, maps)
        )
        if refined := solution.refinement:  # a region publishes only its best biases
            solution = replace(solution, biases=refined.biases, further_biases=refined.further_biases)
    references = usable(references, maps)
    code, igs = references.code, references.igs
    stations_deg = station_coordinates_deg(solution)
    against_code = _against(maps, code, stations_deg, region)
    level_tecu = against_code["reference_mean_tecu"] if against_code else 0.0
    limit_tecu = rounded(max(threshold.rms_tecu, (threshold.relative or 0.0) * level_tecu))
    is_above = against_code and against_code["rms_tecu"] > limit_tecu
    provenance = solution.provenance
    metrics: Metrics = {
        "day": solution.day.isoformat(),
        "status": "unvalidated" if not against_code else "alert" if is_above else "ok",
        "preset": provenance.settings["preset"],
        "systems": "".join(dict.fromkeys(bias.system for bias in solution.biases)),
        "product_class": provenance.product_class,
        "simulated": provenance.simulated,
        "solution_id": provenance.solution_id,
        "software_version": provenance.software_version,
        "warnings": json_types.stored_findings(gravest_first(solution.warnings + references.warnings)),
        "orbits": _orbits(solution),
        "threshold": {
            "rms_tecu": threshold.rms_tecu,
            "relative": threshold.relative,
            "limit_tecu": limit_tecu,
        },
        "vtec": {
            **_level(maps),
            "code": against_code,
            "igs": _against(maps, igs, stations_deg, region),
            "code_minus_igs": _against(code.maps, igs, region=region) if code and code.maps else None,
            "gps_only": None if region else _gps_only(solution, code, igs),
            "fine": None if region else _fine(solution),
        },
        "biases": {
            "code": _biases_against(solution.biases, code, references.code_monthly),
            "igs": _biases_against(solution.biases, igs),
            "code_minus_igs": _biases_against(code.biases, igs) if code else None,
            "satellites_ns": {b.prn: figure(b.value_ns) for b in solution.biases if b.prn and not b.station},
            "parts_of_day": _parts_of_day(solution),
        },
        "dstec": _dstec(solution, whole_code if code else None),
        "stations": {
            "used": sorted(station.name for station in solution.stations),
            "rejected": dict(sorted(solution.rejected.items())),
            "residual_rms_tecu": {s.name: figure(s.residual_rms_tecu) for s in solution.stations},
        },
        "diagnostics": _plain(solution.diagnostics),
        "layers": _layers(solution),
    }
    if extent := solution.extent:
        metrics["region"] = cast(json_types.StoredRegion, extent.as_json())
    return metrics


def _on_grid(reference: Reference | None, ours: Maps) -> Reference | None:
    """The reference at our nodes and at the epochs that both have. A small region may hold none of its nodes."""
    if reference is None or reference.maps is None:
        return reference
    epochs = np.intersect1d(ours.epochs, reference.maps.epochs)
    vtec_tecu = interpolate(reference.maps, epochs[:, None, None], ours.lat_deg[:, None], ours.lon_deg)
    return replace(reference, maps=replace(ours, epochs=epochs, vtec_tecu=vtec_tecu, rms_tecu=None))


def station_coordinates_deg(solution: Solution) -> list[tuple[float, float]]:
    positions = (geocentric_deg(np.array(station.position_m)) for station in solution.stations)
    return [(float(lat_deg), float(lon_deg)) for lat_deg, lon_deg in positions]


def _orbits(solution: Solution) -> json_types.Orbits:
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


def _named(reference: Reference) -> json_types.Named:
    return {"reference": reference.name, "product_class": reference.product_class}


def _against(
    maps: Maps,
    reference: Reference | None,
    stations_deg: Sequence[tuple[float, float]] = (),
    region: Region | None = None,
) -> MapAgainst | None:
    if reference is None or reference.maps is None:
        return None
    try:
        return {**_named(reference), **compare_maps(maps, reference.maps, stations_deg, region)}
    except NoMapError:
        return None


def _level(maps: Maps) -> json_types.Level:
    vtec_tecu = maps.vtec_tecu[..., : -1 if np.ptp(maps.lon_deg) == 360 else None]
    return {
        "mean_tecu": rounded(np.nanmean(vtec_tecu, dtype=float)),
        "max_tecu": rounded(np.nanmax(vtec_tecu)),
    }


def as_published(solution: Solution, harmonics: Harmonics) -> Maps:
    """Another fit of the same day as its IONEX file would hold it: on the grid, and never negative."""
    vtec_tecu = np.maximum(on_grid(harmonics, solution.maps.epochs), 0.0)
    return replace(solution.maps, vtec_tecu=vtec_tecu, rms_tecu=None)


def _gps_only(solution: Solution, code: Reference | None, igs: Reference | None) -> json_types.GpsOnly | None:
    if solution.gps_only is None:
        return None
    maps = as_published(solution, solution.gps_only)
    against_ours = compare_maps(maps, solution.maps)
    return {"all_systems": against_ours, "code": _against(maps, code), "igs": _against(maps, igs)}


def _fine(solution: Solution) -> json_types.FineMap | None:
    """The fine map is not compared with CODE's: detail takes a map away from one that has none."""
    if solution.refinement is None:
        return None
    fine = solution.refinement.fine
    detail_tecu = compare_maps(fine, solution.maps)["rms_tecu"]
    return {**_level(fine), "epochs": len(fine.epochs), "detail_rms_tecu": detail_tecu}


def _layers(solution: Solution) -> json_types.Layers | None:
    if solution.refinement is None:
        return None
    heights_km = [float(shell.height_km) for shell in solution.refinement.shells]
    return {"heights_km": heights_km, "diagnostics": _plain(solution.refinement.diagnostics)}


def _biases_against(
    biases: tuple[Bias, ...], *references: Reference | None
) -> dict[str, BiasesAgainst | None] | None:
    """Compare each system with the first reference that has it. GPS and GLONASS always have a key."""
    present = [reference for reference in references if reference is not None]
    if not present:
        return None
    result: dict[str, BiasesAgainst | None] = dict.fromkeys("GR")
    for reference in present:
        for system, comparison in compare_biases(biases, reference.biases).items():
            result[system] = result.get(system) or {**_named(reference), **comparison}
    return result


def _parts_of_day(solution: Solution) -> list[BiasPart]:
    return [
        {
            "system": bias.system,
            "pair": bias.pair,
            "prn": bias.prn,
            "station": bias.station,
            "start_s": int(bias.start_s),
            "end_s": int(bias.end_s),
            "value_ns": figure(bias.value_ns),
        }
        for bias in solution.biases + solution.further_biases
        if (bias.start_s, bias.end_s) != (0, DAY_S) and not (bias.prn and bias.station)
    ]


def _dstec(solution: Solution, code: Reference | None) -> Dstec | None:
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
    result = cast(Dstec | None, compare_dstec(held_out, errors))
    if result is None:
        return None
    # The refinement scores its own second fit. That stands beside the others only if the rays are the same.
    refined: Dstec | None = solution.refinement.diagnostics.get("held_out") if solution.refinement else None
    if refined and refined["observations"] == result["observations"]:
        for key in _REFINED_KEYS:
            result[key] = refined[key]
            for name, scores in result["stations"].items():
                scores[key] = refined["stations"][name][key]
    absent = cast(json_types.Scores, dict.fromkeys(("ours_rms_tecu", "code_rms_tecu", *_REFINED_KEYS)))
    return {**absent, **result, "tested_on": _TESTED_ON}


def _plain(diagnostics: Mapping[str, object]) -> dict[str, object]:
    """With NumPy's scalars as Python's, and None for NaN and infinity, which JSON lacks."""
    text = json.dumps(diagnostics, default=lambda value: value.item())
    return dict(json.loads(text, parse_constant=lambda _: None))
