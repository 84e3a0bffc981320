"""One station's files to the arcs that the solver takes: a sample every five minutes."""

from collections.abc import Iterable

import numpy as np

from ionocore.arrays import Floats, Ints, kernel
from ionocore.constants import SHELL_HEIGHT_KM, SPEED_OF_LIGHT_M_S
from ionocore.errors import StationError
from ionocore.findings import first_few
from ionocore.formats.observations.joining import read_window
from ionocore.formats.observations.types import Observations
from ionocore.model.geometry import pierce_direction
from ionocore.preprocess.arcs import SAMPLE_S, StationArcs, SystemArcs
from ionocore.preprocess.checked import CheckedStation, LevelledPair, check_station
from ionocore.preprocess.columns import PRN_LIMIT
from ionocore.preprocess.place import is_on_earth
from ionocore.preprocess.roti import link_roti
from ionocore.preprocess.signals import MAIN_SHARE, REFERENCE_SIGNALS, is_wanted, preference
from ionocore.preprocess.sky import DayContext

_FEWEST_SAMPLES = 36  # half an hour of six satellites
_WIDEST_DIFFERENCE_NS = 20.0  # between two codes on one band, about the receiver's median
_NS_PER_M = 1e9 / SPEED_OF_LIGHT_M_S


def preprocess_files(station: str, files: Iterable[tuple[bytes, str]], context: DayContext) -> StationArcs:
    """Read and level what a station's files hold of the orbits' window. Each file is given as content and name.

    Raises FormatError or StationError with the reason why the station cannot be used.
    """
    names: list[str] = []

    def named(data: bytes, name: str) -> tuple[str, bytes]:
        names.append(name)
        return name, data

    observations = read_window(
        (named(*file) for file in files),
        context.orbits.window,
        keep=lambda system, code: system in context.systems and is_wanted(system, code),
        step_s=context.orbits.step_s,
        reader=context.reader,
    )
    try:
        return level_station(station, observations, context)
    except StationError as error:
        raise StationError(f"{first_few(names, 1)}: {error}") from None


def level_station(station: str, observations: Observations, context: DayContext) -> StationArcs:
    position_m = observations.header.position_m
    if position_m is None or not is_on_earth(position_m):
        position_m = context.listed_positions_m.get(station)
    if position_m is None:
        raise StationError("no usable position in the header, and none in a station list")
    checked = check_station(observations, position_m, context)
    systems = [arcs for pair in checked.pairs if (arcs := system_arcs(checked, pair))]
    if sum(len(arcs.arc) for arcs in systems) < _FEWEST_SAMPLES:
        raise StationError("too few unbroken arcs above the cutoff")
    return StationArcs(
        name=station,
        position_m=checked.place.position_m,
        systems=_main_pairs_first(systems, context.systems),
        glonass_channels=checked.own_channels,
        without_channel=checked.without_channel,
        warnings=tuple(note.about(station) for note in checked.warnings),
        simulated=observations.header.simulated,
        receiver_changes_s=checked.changes_s,
        unused_systems=checked.unused_systems,
        marker=observations.header.marker,
        roti=link_roti(checked.sky, checked.pairs),
    )


def _main_pairs_first(systems: list[SystemArcs], order: str) -> tuple[SystemArcs, ...]:
    def rank(arcs: SystemArcs) -> tuple[int, bool, tuple[int, int]]:
        samples = sum(len(other.arc) for other in systems if other.system == arcs.system)
        is_minor = len(arcs.arc) < MAIN_SHARE * samples
        return order.index(arcs.system), is_minor, preference(arcs.system, arcs.pair)

    return tuple(sorted(systems, key=rank))


def system_arcs(station: CheckedStation, levelled: LevelledPair) -> SystemArcs | None:
    """One pair's samples, or None if no usable arc has any."""
    system, tracks, levels, sky = levelled.pair.system, levelled.tracks, levelled.levels, station.sky
    sample, rest_s = np.divmod(sky.slot * sky.orbits.step_s, SAMPLE_S)
    rows = np.flatnonzero(levelled.usable & (rest_s == 0).take(levelled.epoch))
    if not len(rows):
        return None
    arcs, first, arc = np.unique(levels.arc[rows], return_index=True, return_inverse=True)
    prn = tracks.prn[rows[first]]
    sight = sky.sights(system, levelled.epoch[rows], tracks.prn[rows])
    return SystemArcs(
        system=system,
        pair=levelled.pair.name,
        prn=prn,
        channel=np.array([station.channels[f"R{n:02d}"] if system == "R" else 0 for n in prn], np.int8),
        tecu_per_ns=-tracks.tecu_per_m[prn] / _NS_PER_M,
        level_sigma_tecu=levels.sigma_tecu[arcs],
        arc=arc.astype(np.int32),
        epoch=sample[levelled.epoch[rows]].astype(np.int16),
        elevation_rad=np.arcsin(np.minimum(levelled.sine[rows], 1)).astype(np.float32),
        pierce=pierce_direction(sky.position_m, sight, SHELL_HEIGHT_KM).astype(np.float32),
        slant_tecu=levelled.slant_tecu(rows).astype(np.float32),
        signal_differences_ns=_signal_differences(levelled),
        code_excess_tecu=_code_excess_tecu(levelled, sample.take(levelled.epoch), rows),
        wide_lane_cycles=levels.wide_lane_cycles[arcs] % 1,
    )


def _code_excess_tecu(levelled: LevelledPair, sample: Ints, rows: Ints) -> Floats:
    """For each of the rows, the mean of code minus levelled phase until the next sample or arc."""
    tracks, levels = levelled.tracks, levelled.levels
    starts = tracks.starts.copy()
    starts[1:] |= sample[1:] != sample[:-1]
    first = np.flatnonzero(starts)
    good = (levelled.above & ~tracks.code_outlier).astype(float)
    own = np.searchsorted(first, rows)
    total_tecu = np.add.reduceat((tracks.code_tecu - tracks.phase_tecu) * good, first)[own]
    count = np.add.reduceat(good, first)[own]
    mean_tecu = total_tecu / np.where(count > 0, count, np.nan)
    return np.asarray(mean_tecu - levels.offset_tecu[levels.arc[rows]], np.float32)


def _signal_differences(levelled: LevelledPair) -> dict[str, dict[str, float]]:
    """Per satellite, the mean of each band's reference code minus every other code on that band."""
    system, codes_m, tracks = levelled.pair.system, levelled.columns.codes_m, levelled.tracks
    rows, prn = tracks.record[levelled.above], tracks.prn[levelled.above]
    differences = {}
    for reference in (name for name in REFERENCE_SIGNALS[system] if name in codes_m):
        for other in (name for name in codes_m if name != reference and name[1] == reference[1]):
            difference_m = codes_m[reference] - codes_m[other]
            some_m = difference_m[rows[::10]]
            some_m = some_m[np.abs(some_m) > 0]  # some converters copy one code to the other
            if len(some_m) >= 10:
                total_m, count = _sums_near(difference_m, float(np.median(some_m)), rows, prn)
                differences[f"{reference}-{other}"] = {
                    f"{system}{number:02d}": float(total_m[number] / count[number] * _NS_PER_M)
                    for number in np.flatnonzero(count >= 20)
                }
    return differences


@kernel
def _sums_near(values_m: Floats, centre_m: float, rows: Ints, prn: Ints) -> tuple[Floats, Floats]:
    total_m, count = np.zeros(PRN_LIMIT), np.zeros(PRN_LIMIT)
    for index, row in enumerate(rows):
        if values_m[row] != 0 and abs(values_m[row] - centre_m) * _NS_PER_M < _WIDEST_DIFFERENCE_NS:
            total_m[prn[index]] += values_m[row]
            count[prn[index]] += 1
    return total_m, count
