"""One station's file to its levelled arcs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import SHELL_HEIGHT_KM, SPEED_OF_LIGHT_M_S, SYSTEM_NAMES
from ionocore.errors import StationError
from ionocore.formats.observations.reader import parse_observations
from ionocore.formats.observations.types import Observations
from ionocore.model.geometry import geodetic, pierce_direction
from ionocore.orbits.table import Orbits
from ionocore.preprocess.arcs import SAMPLE_S, StationArcs, SystemArcs
from ionocore.preprocess.levelling import Levels, level_arcs
from ionocore.preprocess.signals import (
    REFERENCE_SIGNALS,
    Signal,
    choose_signals,
    code_columns,
    is_wanted,
    pair_name,
)
from ionocore.preprocess.sky import Sky
from ionocore.preprocess.tracks import Tracks, cut_tracks

Position = tuple[float, float, float]

_FEWEST_SAMPLES = 36  # half an hour of six satellites
_LOWEST_SINE = np.sin(np.radians(5.0))  # below it slips are many and the arcs gain nothing
_BELOW_HORIZON_SINE = np.sin(np.radians(-5.0))
_NS_PER_M = 1e9 / SPEED_OF_LIGHT_M_S


@dataclass(frozen=True)
class DayContext:
    """What every station of a day shares."""

    orbits: Orbits
    cutoff_deg: float
    systems: str
    glonass_channels: Mapping[str, int] = field(default_factory=dict)  # as broadcast; these overrule a header
    spare_glonass_channels: Mapping[str, int] = field(default_factory=dict)  # these fill a header's gaps
    listed_positions_m: Mapping[str, Position] = field(default_factory=dict)
    reader: Literal["native", "georinex"] = "native"
    network_glonass_channels: Mapping[str, int] = field(default_factory=dict)  # these overrule a header too


def preprocess_files(station: str, files: Iterable[tuple[bytes, str]], context: DayContext) -> StationArcs:
    """Read and level a station's day from the first of its files, given as content and name."""
    return preprocess_station(station, *next(iter(files)), context)


def preprocess_station(station: str, data: bytes, file_name: str, context: DayContext) -> StationArcs:
    """Read and level a station's day. Raises FormatError or StationError with the reason it cannot be used."""

    def keep(system: str, code: str) -> bool:
        return system in context.systems and is_wanted(system, code)

    observations = parse_observations(
        data, file_name, keep=keep, step_s=context.orbits.step_s, reader=context.reader
    )
    if not len(observations.epochs):  # tagged off the usual grid, and so thinned to nothing
        observations = parse_observations(data, file_name, keep=keep, reader=context.reader)
    try:
        return level_station(station, observations, context)
    except StationError as error:
        raise StationError(f"{file_name}: {error}") from None


def level_station(station: str, observations: Observations, context: DayContext) -> StationArcs:
    header = observations.header
    position_m = _position(station, observations, context)
    channels = {
        **context.spare_glonass_channels,
        **header.glonass_channels,
        **context.network_glonass_channels,
        **context.glonass_channels,
    }
    systems = [system for system in context.systems if system in observations.systems]
    sky = Sky(observations, position_m, context.orbits, channels)
    if not len(observations.epochs):
        raise StationError("no observations")
    if (sky.slot < 0).all():
        raise StationError(
            f"holds {observations.epochs[0].astype('datetime64[D]')}, not {context.orbits.day}"
        )
    codes = {system: code_columns(header, system, observations.systems[system]) for system in systems}
    chosen = {
        s: pair for s in systems if (pair := choose_signals(header, s, observations.systems[s], codes[s]))
    }
    if not chosen:
        names = ", ".join(SYSTEM_NAMES[system] for system in context.systems)
        raise StationError(f"no code and phase on two frequencies for any of {names}")
    attempts = (_level_system(observations, s, chosen[s], codes[s], sky, context) for s in chosen)
    levelled = tuple(arcs for arcs in attempts if arcs)
    if sum(len(arcs.arc) for arcs in levelled) < _FEWEST_SAMPLES:
        raise StationError("too few unbroken arcs above the cutoff")
    tracked = np.unique(observations.systems["R"].prn) if "R" in systems else ()
    return StationArcs(
        name=station,
        position_m=position_m,
        systems=levelled,
        glonass_channels=dict(header.glonass_channels),
        without_channel=tuple(prn for number in tracked if (prn := f"R{number:02d}") not in channels),
        warnings=observations.warnings,
        simulated=any("SIMULATED" in comment for comment in header.comments),
    )


def _position(station: str, observations: Observations, context: DayContext) -> Position:
    """The header's, or the station list's where that is missing or off the Earth."""
    listed_m = context.listed_positions_m.get(station)
    own_m = observations.header.position_m
    if own_m is not None and abs(geodetic(own_m)[2]) < 10e3:
        return own_m
    if listed_m is None:
        raise StationError("no usable position in the header, and none in a station list")
    return listed_m


def _level_system(
    observations: Observations,
    system: str,
    signals: tuple[Signal, Signal],
    codes: Mapping[str, Floats],
    sky: Sky,
    context: DayContext,
) -> SystemArcs | None:
    records = observations.systems[system]
    sight, sine = sky.view(system)
    if system == "G" and np.count_nonzero(sine < _BELOW_HORIZON_SINE) > 0.05 * np.count_nonzero(
        np.isfinite(sine)
    ):
        raise StationError("it tracks satellites below its horizon, so its position or its date is wrong")
    failures_s = np.sort(sky.time_s[observations.power_failure])
    tracks = cut_tracks(
        system, signals, records.prn, sky.time_s[records.epoch], sine > _LOWEST_SINE, failures_s, sky.channels
    )
    if not len(tracks.record):
        return None
    sine = sine[tracks.record]
    above = sine >= np.sin(np.radians(context.cutoff_deg))
    levels = level_arcs(tracks, sine, above)
    epoch, rest_s = np.divmod(sky.slot * context.orbits.step_s, SAMPLE_S)
    file_epoch = records.epoch[tracks.record]
    rows = np.flatnonzero(above & levels.usable[levels.arc] & (rest_s == 0)[file_epoch])
    if not len(rows):
        return None
    arcs, first, arc = np.unique(levels.arc[rows], return_index=True, return_inverse=True)
    prn = tracks.prn[rows[first]]
    return SystemArcs(
        system=system,
        pair=pair_name(observations.header, system, *signals),
        prn=prn,
        channel=np.array([sky.channels[number] if system == "R" else 0 for number in prn], np.int8),
        tecu_per_ns=-tracks.tecu_per_m[prn] / _NS_PER_M,
        level_sigma_tecu=levels.sigma_tecu[arcs],
        arc=arc.astype(np.int32),
        epoch=epoch[file_epoch[rows]].astype(np.int16),
        elevation_rad=np.arcsin(np.minimum(sine[rows], 1)).astype(np.float32),
        pierce=pierce_direction(sky.position_m, sight[tracks.record[rows]], SHELL_HEIGHT_KM).astype(
            np.float32
        ),
        slant_tecu=(tracks.phase_tecu[rows] + levels.offset_tecu[levels.arc[rows]]).astype(np.float32),
        signal_differences_ns=_signal_differences(system, codes, tracks, above),
        code_excess_tecu=_code_excess_tecu(tracks, levels, above, rows),
    )


def _code_excess_tecu(tracks: Tracks, levels: Levels, above: Bools, rows: Ints) -> Floats:
    window = np.floor((tracks.time_s + 15) / SAMPLE_S)
    group = np.cumsum(tracks.starts | (np.diff(window, prepend=0) != 0))
    good = above & ~tracks.code_outlier
    excess_tecu = tracks.code_tecu - tracks.phase_tecu - levels.offset_tecu[levels.arc]
    total, count = (np.bincount(group, values)[group[rows]] for values in (excess_tecu * good, good))
    return (total / np.where(count > 0, count, np.nan)).astype(np.float32)


def _signal_differences(
    system: str, codes: Mapping[str, Floats], tracks: Tracks, above: Bools
) -> dict[str, dict[str, float]]:
    """Per satellite, the mean of each band's reference code minus every other code on that band."""
    rows, prn = tracks.record[above], tracks.prn[above]
    differences = {}
    for reference in REFERENCE_SIGNALS[system]:
        for other in (
            name for name in codes if reference in codes and name != reference and name[1] == reference[1]
        ):
            difference_ns = (codes[reference][rows] - codes[other][rows]) * _NS_PER_M
            good = np.isfinite(difference_ns) & (
                difference_ns != 0
            )  # some converters copy one code to the other
            if np.count_nonzero(good) < 100:
                continue
            good &= np.abs(difference_ns - np.median(difference_ns[good][::10])) < 20.0
            count, total = np.bincount(prn[good]), np.bincount(prn[good], difference_ns[good])
            differences[f"{reference}-{other}"] = {
                f"{system}{number:02d}": float(total[number] / count[number])
                for number in np.flatnonzero(count >= 20)
            }
    return differences
