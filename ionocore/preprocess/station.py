"""One station's file to its levelled arcs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import DAY_S, SHELL_HEIGHT_KM, SPEED_OF_LIGHT_M_S, SYSTEM_NAMES
from ionocore.errors import StationError
from ionocore.formats.observations.reader import parse_observations
from ionocore.formats.observations.types import Observations
from ionocore.model.geometry import geodetic, pierce_direction, zenith
from ionocore.orbits.table import Orbits
from ionocore.preprocess.arcs import SAMPLE_S, StationArcs, SystemArcs
from ionocore.preprocess.levelling import level_arcs
from ionocore.preprocess.signals import REFERENCE_SIGNALS, choose_signals, code_columns, is_wanted, pair_name
from ionocore.preprocess.tracks import PRN_LIMIT, Tracks, cut_tracks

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
    channels = {**context.spare_glonass_channels, **header.glonass_channels, **context.glonass_channels}
    systems = [system for system in context.systems if system in observations.systems]
    sky = _Sky(observations, position_m, context, channels)
    levelled = tuple(arcs for system in systems if (arcs := sky.level(system)) is not None)
    if sum(len(arcs.arc) for arcs in levelled) < _FEWEST_SAMPLES:
        raise StationError(sky.why_empty())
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


class _Sky:
    """A station's view of the day's satellites."""

    def __init__(
        self,
        observations: Observations,
        position_m: Position,
        context: DayContext,
        channels: Mapping[str, int],
    ) -> None:
        self.observations, self.context = observations, context
        self.position_m = np.array(position_m)
        self.channels = {int(prn[1:]): channel for prn, channel in channels.items()}
        step_s = context.orbits.step_s
        since_s = (observations.epochs - np.datetime64(context.orbits.day)) / np.timedelta64(1, "s")
        self.slot = np.floor(since_s / step_s + 0.5).astype(np.int64)
        self.time_s = since_s
        newest = np.maximum.accumulate(np.where(since_s < DAY_S, self.slot, -1))
        self.in_day = (self.slot * step_s < DAY_S) & (self.slot > np.append(-1, newest[:-1]))
        self.dual_frequency = False

    def why_empty(self) -> str:
        epochs = self.observations.epochs
        if not len(epochs):
            return "no observations"
        if not self.in_day.any():
            return f"holds {epochs[0].astype('datetime64[D]')}, not {self.context.orbits.day}"
        if not self.dual_frequency:
            names = ", ".join(SYSTEM_NAMES[system] for system in self.context.systems)
            return f"no code and phase on two frequencies for any of {names}"
        return "too few unbroken arcs above the cutoff"

    def level(self, system: str) -> SystemArcs | None:
        header, records = self.observations.header, self.observations.systems[system]
        codes = code_columns(header, system, records)
        signals = choose_signals(header, system, records, codes)
        if signals is None:
            return None
        self.dual_frequency = True
        sight = self._sight(system, records.prn, records.epoch)
        sine = np.einsum("ij,j->i", sight, zenith(self.position_m))  # BLAS would start threads of its own
        if system == "G" and np.count_nonzero(sine < _BELOW_HORIZON_SINE) > 0.05 * np.count_nonzero(
            sine > -2
        ):
            raise StationError("it tracks satellites below its horizon, so its position or its date is wrong")
        failures_s = np.sort(self.time_s[self.observations.power_failure])
        tracks = cut_tracks(
            system,
            signals,
            records.prn,
            self.time_s[records.epoch],
            sine > _LOWEST_SINE,
            failures_s,
            self.channels,
        )
        if not len(tracks.record):
            return None
        above = sine[tracks.record] >= np.sin(np.radians(self.context.cutoff_deg))
        levels = level_arcs(tracks, sine[tracks.record], above)
        slot_s = self.slot[records.epoch[tracks.record]] * self.context.orbits.step_s
        rows = np.flatnonzero(above & levels.usable[levels.arc] & (slot_s % SAMPLE_S == 0))
        if not len(rows):
            return None
        arcs, first, arc = np.unique(levels.arc[rows], return_index=True, return_inverse=True)
        prn, sampled = tracks.prn[rows[first]], tracks.record[rows]
        return SystemArcs(
            system=system,
            pair=pair_name(header, system, *signals),
            prn=prn,
            channel=np.array([self.channels[number] if system == "R" else 0 for number in prn], np.int8),
            tecu_per_ns=-tracks.tecu_per_m[rows[first]] / _NS_PER_M,
            level_sigma_tecu=levels.sigma_tecu[arcs],
            arc=arc.astype(np.int32),
            epoch=(slot_s[rows] // SAMPLE_S).astype(np.int16),
            elevation_rad=np.arcsin(np.minimum(sine[sampled], 1)).astype(np.float32),
            pierce=pierce_direction(self.position_m, sight[sampled], SHELL_HEIGHT_KM).astype(np.float32),
            slant_tecu=(tracks.phase_tecu[rows] + levels.offset_tecu[levels.arc[rows]]).astype(np.float32),
            signal_differences_ns=_signal_differences(system, codes, tracks, above),
        )

    def _sight(self, system: str, prn: Ints, epoch: Ints) -> Floats:
        """Unit vectors to the satellites; NaN outside the day and for a satellite without orbit or channel."""
        orbits = self.context.orbits
        column = np.full(max(PRN_LIMIT, int(prn.max(initial=0)) + 1), -1)
        for index, name in enumerate(orbits.prns):
            if name[0] == system and (system != "R" or int(name[1:]) in self.channels):
                column[int(name[1:])] = index
        known = self.in_day[epoch] & (column[prn] >= 0)
        flat = np.where(known, self.slot[epoch] * len(orbits.prns) + column[prn], 0)
        sight: Floats = orbits.position_m.reshape(-1, 3).take(flat, axis=0) - self.position_m
        sight /= np.where(known, np.sqrt(np.einsum("ij,ij->i", sight, sight)), np.nan)[:, None]
        return sight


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
            difference_ns = (codes[reference] - codes[other])[rows] * _NS_PER_M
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
