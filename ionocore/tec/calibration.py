"""One station's day of levelled phases, freed of the code biases."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionocore.arrays import Floats
from ionocore.constants import SPEED_OF_LIGHT_M_S, SYSTEM_NAMES
from ionocore.errors import StationError
from ionocore.formats.observations.joining import SAME_PLACE_M
from ionocore.model.geometry import geocentric_deg, mapping, pierce_direction
from ionocore.model.interpolation import interpolate
from ionocore.preprocess.checked import CheckedStation, LevelledPair
from ionocore.preprocess.columns import PRN_LIMIT
from ionocore.products import Bias, Solution
from ionocore.shells.rays import along
from ionocore.tec.archived import receiver_biases_ns, satellite_biases_ns
from ionocore.tec.receiver import Estimate, Samples, estimate_biases

Rows = dict[str, NDArray[Any]]  # columns of equal length

_SAMPLE_S = 600  # for the estimate; a model's errors change more slowly than this
_LEAST_MODEL_SIGMA_TECU = 0.5
_FEWEST_ARCS = 4  # on each side of a step
_LEAST_STEP_NS, _STEP_SIGMAS = 4.0, 5.0
_MOST_BREAKS = 6


@dataclass(frozen=True)
class Calibrated:
    rows: Rows  # sorted by signal pair, satellite and time
    receiver_biases: tuple[Bias, ...]  # with a source where they were taken from the archive
    warnings: tuple[str, ...]


def calibrate(name: str, station: CheckedStation, solution: Solution) -> Calibrated:
    """Use the biases of the day's best model. The receiver's are estimated where the day has none."""
    best = solution.refinement or solution
    in_network = any(
        fit.name == name and math.dist(fit.position_m, station.place.position_m) < SAME_PLACE_M
        for fit in solution.stations
    )
    biases = [
        b for b in (*best.biases, *best.further_biases) if not b.station or (in_network and b.station == name)
    ]
    warnings: list[str] = []
    parts = [_rows(name, station, levelled, biases, warnings) for levelled in station.pairs]
    rows = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    if not len(rows["arc"]):
        raise StationError(f"the archive has no bias of any of its satellites on {solution.day}")
    rows["source"] = np.repeat(np.arange(len(parts)), [len(part["arc"]) for part in parts])
    rows["arc"] = (
        np.cumsum((np.diff(rows["arc"], prepend=-1) != 0) | (np.diff(rows["source"], prepend=-1) != 0)) - 1
    )
    rows["pierce"] = pierce_direction(
        station.sky.position_m, rows["sight"], solution.geometry.shell_height_km
    )
    rows["mapping"] = mapping(rows["elevation_rad"], solution.geometry.mapping_height_km)

    pairs = {(levelled.pair.system, levelled.pair.name) for levelled in station.pairs}
    receiver = [
        replace(b, source="archive")
        for b in biases
        if b.station and not b.prn and (b.system, b.pair) in pairs
    ]
    if np.isnan(rows["receiver_ns"]).any():
        receiver += _estimate_missing(name, rows, station, solution, warnings)
    rows["stec_tecu"] = rows["slant_tecu"] - rows["tecu_per_ns"] * (
        rows["satellite_ns"] + rows["receiver_ns"]
    )
    return Calibrated(rows, tuple(receiver), tuple(warnings))


def _rows(
    name: str, station: CheckedStation, levelled: LevelledPair, biases: list[Bias], warnings: list[str]
) -> Rows:
    """One pair's usable observations of the satellites that have a bias."""
    system, pair, tracks = levelled.pair.system, levelled.pair.name, levelled.tracks
    rows = np.flatnonzero(levelled.usable)
    satellite_ns, is_exact = satellite_biases_ns(biases, system, pair, tracks.prn[rows], tracks.time_s[rows])
    known = np.isfinite(satellite_ns)
    if not known.all():
        which = ", ".join(f"{system}{number:02d}" for number in np.unique(tracks.prn[rows[~known]]))
        warnings.append(f"the archive has no {pair} bias of {which}, so these are left out")
    if not is_exact:
        warnings.append(
            f"for {SYSTEM_NAMES[system]} {pair} the archive has only the satellite biases of other signals on "
            "the same bands; the differences are estimated with the receiver's bias"
        )
    rows, satellite_ns = rows[known], satellite_ns[known]
    prn, time_s, arc = tracks.prn[rows], tracks.time_s[rows], levelled.levels.arc[rows]
    channel = np.zeros(PRN_LIMIT, np.int64)
    for satellite, number in station.channels.items() if system == "R" else ():
        channel[int(satellite[1:])] = number
    return {
        "prn": prn,
        "time_s": time_s,
        "arc": arc,
        "channel": channel[prn],
        "has_link": np.full(len(rows), system == "R" or not is_exact),
        "sight": station.sky.sights(system, levelled.epoch[rows], prn),
        "elevation_rad": np.arcsin(np.minimum(levelled.sine[rows], 1)),
        "slant_tecu": levelled.slant_tecu(rows),
        "level_sigma_tecu": levelled.levels.sigma_tecu[arc],
        "tecu_per_ns": -tracks.tecu_per_m[prn] * SPEED_OF_LIGHT_M_S / 1e9,
        "satellite_ns": satellite_ns,
        "receiver_ns": receiver_biases_ns(biases, name, system, pair, prn, time_s),
    }


def _estimate_missing(
    name: str, rows: Rows, station: CheckedStation, solution: Solution, warnings: list[str]
) -> list[Bias]:
    """Fill in ``receiver_ns`` with a bias for each pair and each part of the day between changes."""
    missing = np.isnan(rows["receiver_ns"])
    is_first = np.diff(rows["arc"] * 1000 + rows["time_s"] // _SAMPLE_S, prepend=-2) != 0
    some = {key: values[missing & is_first] for key, values in rows.items()}
    samples, model_sigma_tecu = _samples(some, station, solution)

    def fitted(changes_s: list[float]) -> tuple[Floats, Estimate]:
        part = np.searchsorted(changes_s, samples.time_s, side="right")
        owners, bias = np.unique(np.column_stack([some["source"], part]), axis=0, return_inverse=True)
        link = np.where(some["has_link"], bias * PRN_LIMIT + some["prn"], -1)
        return owners, estimate_biases(replace(samples, bias=bias, link=link), model_sigma_tecu)

    changes_s = list(station.changes_s)
    for break_s in _breaks_s(rows, changes_s):
        tried_s = sorted([*changes_s, break_s])
        if step_ns := _step_ns(*fitted(tried_s), tried_s.index(break_s)):
            changes_s = tried_s
            warnings.append(
                f"its bias steps by {step_ns:.1f} ns at {break_s // 3600:02.0f}:{break_s % 3600 // 60:02.0f}"
            )
    owners, estimate = fitted(changes_s)
    rows["receiver_ns"][missing] = estimate.of_samples_ns[np.cumsum(is_first[missing]) - 1]
    bounds_s = [0, *map(round, changes_s), 86400]
    return [
        Bias(
            pair.system,
            pair.name,
            float(value),
            math.sqrt(variance),
            "",
            name,
            "",
            *bounds_s[part : part + 2],
        )
        for (source, part), value, variance in zip(
            owners, estimate.value_ns, estimate.covariance_ns2.diagonal(), strict=True
        )
        if (pair := station.pairs[source].pair)
    ]


def _samples(rows: Rows, station: CheckedStation, solution: Solution) -> tuple[Samples, float]:
    """The samples, all with one bias, and the typical uncertainty of the model's vertical TEC among them."""
    times = np.datetime64(solution.day, "s") + np.clip(rows["time_s"], 0, 86400).astype("m8[s]")
    start_m, up = np.broadcast_to(station.sky.position_m, rows["sight"].shape), station.sky.up
    shells = solution.refinement.shells if solution.refinement else ()
    model_tecu = along(
        solution.maps, solution.geometry, shells, times, start_m, rows["sight"], rows["elevation_rad"]
    )
    rms = replace(solution.maps, vtec_tecu=solution.maps.rms_tecu)
    sigma_tecu = np.nanmean(interpolate(rms, times, *geocentric_deg(rows["pierce"])))
    none = np.zeros(len(times), np.int64)
    samples = Samples(
        arc=np.unique(rows["arc"], return_inverse=True)[1],
        bias=none,
        link=none - 1,
        channel=rows["channel"],
        time_s=rows["time_s"],
        offset_rad=rows["pierce"] @ north_and_east(up).T,
        mapping=rows["mapping"],
        tecu_per_ns=rows["tecu_per_ns"],
        level_sigma_tecu=rows["level_sigma_tecu"],
        left_tecu=rows["slant_tecu"] - rows["tecu_per_ns"] * rows["satellite_ns"] - model_tecu,
    )
    return samples, float(np.fmax(sigma_tecu, _LEAST_MODEL_SIGMA_TECU))


def north_and_east(up: Floats) -> Floats:
    """The two level unit vectors at a place, as rows."""
    lon_rad = math.atan2(up[1], up[0])
    east = np.array([-math.sin(lon_rad), math.cos(lon_rad), 0.0])
    return np.array([np.cross(up, east), east])


def _breaks_s(rows: Rows, known_s: list[float]) -> list[float]:
    """The times, other than the known ones, at which most arcs start anew, as they do when a bias steps."""
    first = np.flatnonzero(np.diff(rows["arc"], prepend=-1))
    start_s, end_s = rows["time_s"][first], rows["time_s"][np.append(first[1:], len(rows["arc"])) - 1]
    when_s = np.unique(start_s)[:, None]
    starting = ((start_s >= when_s) & (start_s <= when_s + 120)).sum(axis=1)
    crossing = ((start_s < when_s) & (end_s >= when_s)).sum(axis=1)
    inside = (end_s < when_s).sum(axis=1) >= _FEWEST_ARCS
    found_s: list[float] = []
    for index in np.argsort(crossing - starting, kind="stable"):
        is_break = inside[index] and starting[index] >= max(_FEWEST_ARCS, crossing[index])
        if is_break and all(abs(when_s[index, 0] - other_s) > _SAMPLE_S for other_s in (*known_s, *found_s)):
            found_s.append(float(when_s[index, 0]))
    return found_s[:_MOST_BREAKS]


def _step_ns(owners: Floats, estimate: Estimate, part: int) -> float:
    """The first clear step of a pair's bias between this part of the day and the next; zero if there is none."""
    for source in np.unique(owners[:, 0]):
        sides = (owners[:, 0] == source) * ((owners[:, 1] == part + 1).astype(int) - (owners[:, 1] == part))
        step_ns, sigma_ns = sides @ estimate.value_ns, math.sqrt(sides @ estimate.covariance_ns2 @ sides)
        if np.count_nonzero(sides) == 2 and abs(step_ns) > max(_LEAST_STEP_NS, _STEP_SIGMAS * sigma_ns):
            return float(step_ns)
    return 0.0
