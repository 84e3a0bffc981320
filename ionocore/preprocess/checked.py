"""A station's observations, checked against themselves and the orbits, and levelled at every epoch."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import SYSTEM_NAMES, TEC_SYSTEM_NAMES
from ionocore.errors import StationError
from ionocore.findings import Note
from ionocore.formats.observations.types import Observations, SystemRecords
from ionocore.preprocess.carriers import Carriers, check_carriers, station_channels
from ionocore.preprocess.columns import WORTH_ADDING, Columns, read_columns
from ionocore.preprocess.place import Place, Position, check_place
from ionocore.preprocess.signals import Pair, choose_pairs
from ionocore.preprocess.sky import DayContext, Sky
from ionocore.preprocess.tracks import Levels, Tracks, cut_tracks, level_arcs

LOWEST_SINE = np.sin(np.radians(5.0))  # below it slips are many and the arcs gain nothing
_BELOW_HORIZON_SINE = np.sin(np.radians(-5.0))
_NOTABLE_DRIFT_S = 0.5
_NOTABLE_SHARE = 0.05  # many sound receivers lack their usual signal for a few passes


@dataclass(frozen=True)
class LevelledPair:
    """The arrays have a row for each row of the tracks."""

    pair: Pair
    columns: Columns
    tracks: Tracks
    levels: Levels
    epoch: Ints  # index into the observations' epochs
    sine: Floats  # of the elevation
    above: Bools  # the cutoff

    @property
    def usable(self) -> Bools:
        return self.above & self.levels.usable.take(self.levels.arc)

    def slant_tecu(self, rows: Ints) -> Floats:
        """The levelled phase, in which the satellite's and the receiver's code biases remain."""
        return self.tracks.phase_tecu[rows] + self.levels.offset_tecu[self.levels.arc[rows]]


@dataclass(frozen=True)
class CheckedStation:
    place: Place
    sky: Sky
    pairs: tuple[LevelledPair, ...]  # those with a usable arc
    channels: dict[str, int]  # those that were used
    own_channels: dict[str, int]  # by the station's data, or else by its header
    without_channel: tuple[str, ...]
    changes_s: tuple[float, ...]  # when the files announce another receiver or antenna
    unused_systems: dict[str, str]  # with the cause
    warnings: tuple[Note, ...]


def check_station(
    observations: Observations, claimed_m: Position | None, context: DayContext
) -> CheckedStation:
    """Raises StationError, with the cause, if the station cannot be used."""
    warnings = [Note(cause, "file") for cause in observations.warnings]
    warnings += [
        Note(f"{name}: is not needed, as other files hold every epoch of the day", "file", "routine")
        for name in observations.spare_files
    ]
    tags_s = _window_seconds(observations, context, warnings)
    columns = {
        s: read_columns(observations, s, warnings) for s in context.systems if s in observations.systems
    }
    carriers = [
        check_carriers(pair, observations.systems[system].prn)
        for system in columns
        for pair in choose_pairs(system, columns[system])
    ]
    if not carriers:
        names = ", ".join(SYSTEM_NAMES[system] for system in context.systems)
        raise StationError(f"no code and phase on two frequencies for any of {names}")
    warnings += turned_note(carriers)
    known, spare = (
        {**context.network_glonass_channels, **context.glonass_channels},
        context.spare_glonass_channels,
    )
    channels, own_channels, lacking = station_channels(observations, carriers, known, spare, warnings)
    place = check_place(observations, [c.pair for c in carriers], context.orbits, claimed_m, warnings)
    sky = Sky(context.orbits, place.position_m, tags_s + place.delay_s)

    later = [observations.epochs >= change.time for change in observations.changes if change.what != "dcbs"]
    changes_s = np.unique([sky.time_s[after].min() for after in later if after.any() and not after.all()])
    breaks_s = np.union1d(changes_s, sky.time_s[observations.power_failure])
    pairs: list[LevelledPair] = []
    for system, own_columns in columns.items():
        records = observations.systems[system]
        sine = sky.sines(system, records.epoch, records.prn, place.misfits + lacking)
        for start_s, end_s in place.elsewhere_s:
            sine[((tags_s > start_s) & (tags_s < end_s))[records.epoch]] = np.nan
        if system == carriers[0].pair.system and not place.confirmed:
            require_horizon(sine)
        offered = [c.pair for c in carriers if c.pair.system == system]
        used = list(
            _levelled(offered, own_columns, records, sky, sine, breaks_s, channels, context.cutoff_deg)
        )
        pairs += used
        sizes = [np.count_nonzero(levelled.above) for levelled in used]
        if sum(sizes[1:]) > _NOTABLE_SHARE * sum(sizes):
            names = " and ".join(levelled.pair.name for levelled in used)
            cause = f"its {SYSTEM_NAMES[system]} signals are a mixture of {names}; each has its own bias"
            warnings.append(Note(cause, "signal_bias"))
    warnings += jumps_note(max((len(pair.tracks.clock_jumps_s) for pair in pairs), default=0))

    unused = {
        system: _why_unused(system, carriers, context, lacking)
        for system in columns
        if all(levelled.pair.system != system for levelled in pairs)
    }
    if not pairs:
        raise StationError("; ".join(f"{SYSTEM_NAMES[system]}: {cause}" for system, cause in unused.items()))
    changes = tuple(changes_s.tolist())
    return CheckedStation(
        place, sky, tuple(pairs), channels, own_channels, lacking, changes, unused, tuple(warnings)
    )


def _levelled(
    pairs: Sequence[Pair],
    columns: Columns,
    records: SystemRecords,
    sky: Sky,
    sine: Floats,
    breaks_s: Floats,
    channels: Mapping[str, int],
    cutoff_deg: float,
) -> Iterator[LevelledPair]:
    """Those of one system's pairs that give a usable arc."""
    time_s, above = sky.time_s.take(records.epoch), sine >= np.sin(np.radians(cutoff_deg))
    for pair in pairs:
        # A further pair often holds only the ends of passes, where the weaker signal has faded.
        if np.count_nonzero(pair.serves & above) > WORTH_ADDING * np.count_nonzero(above):
            tracks = cut_tracks(pair, records.prn, time_s, sine > LOWEST_SINE, breaks_s, channels)
            epoch = records.epoch[tracks.record]
            own_sine, own_above = sine[tracks.record], above[tracks.record]
            levels = level_arcs(tracks, own_sine, own_above)
            if levels.usable.any():
                yield LevelledPair(pair, columns, tracks, levels, epoch, own_sine, own_above)


def _window_seconds(observations: Observations, context: DayContext, warnings: list[Note]) -> Floats:
    window, step_s = context.orbits.window, context.orbits.step_s
    if not len(observations.epochs):
        raise StationError("no observations")
    time_s = window.time_s(observations.epochs)
    slot = np.floor(time_s / step_s + 0.5)
    if not ((slot >= 0) & (slot < len(context.orbits.position_m))).any():
        raise StationError(f"holds {observations.epochs[0].astype('datetime64[D]')}, not {window}")
    off_s = np.abs(time_s - slot * step_s)
    is_thinned = len(np.unique(slot)) > 0.99 * len(slot)
    if is_thinned and np.mean(off_s > _NOTABLE_DRIFT_S) > 0.01:
        cause = (
            f"its time tags lie up to {off_s.max():.1f} s from the multiples of {step_s} s; "
            "each epoch is used with the geometry of its own time"
        )
        warnings.append(Note(cause, "observations"))
    return time_s


def turned_note(carriers: Sequence[Carriers]) -> list[Note]:
    turned = dict.fromkeys(TEC_SYSTEM_NAMES[c.pair.system] for c in carriers if c.turned)
    cause = f"its phases of {', '.join(turned)} run against the codes, so their sign is changed"
    return [Note(cause, "observations")] if turned else []


def jumps_note(jumps: int) -> list[Note]:
    cause = f"its codes jump against its phases {jumps} times, as its clock does; no arc ends there"
    return [Note(cause, "observations")] if jumps else []


def require_horizon(sine: Floats) -> None:
    if np.count_nonzero(sine < _BELOW_HORIZON_SINE) > 0.05 * np.count_nonzero(np.isfinite(sine)):
        raise StationError(
            "it tracks satellites below its horizon, and its codes give no other position, "
            "so its date or time is probably wrong"
        )


def _why_unused(
    system: str, carriers: Sequence[Carriers], context: DayContext, lacking: Sequence[str]
) -> str:
    own = [c for c in carriers if c.pair.system == system]
    if not own:
        return "the files lack code and phase on two frequencies"
    if all(prn[0] != system for prn in context.orbits.prns):
        return "the orbit files have none of its satellites"
    if own[0].unrelated:
        return f"the phase on band {own[0].unrelated[0]} does not follow the code"
    if system == "R" and lacking:
        return "the satellites' frequency channels are unknown"
    return "there are too few unbroken arcs above the cutoff"
