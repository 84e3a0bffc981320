"""ROTI, the rate-of-TEC index, which shows where the ionosphere is irregular.

ROT is the change of a link's slant TEC over 30 s, in TECU per minute. ROTI is its standard deviation over five
minutes (Pi and others 1997). Only changes of the phase enter, so an arc that is too short to be levelled counts too.
"""

from collections.abc import Iterable, Iterator
from dataclasses import astuple
from typing import TYPE_CHECKING

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import SHELL_HEIGHT_KM
from ionocore.extent import Window
from ionocore.model.geometry import geocentric_deg, pierce_direction
from ionocore.preprocess.arcs import LinkRoti, StationArcs
from ionocore.products import Roti

if TYPE_CHECKING:  # these load numba, and the pages and alerts need only the cells
    from ionocore.preprocess.checked import LevelledPair
    from ionocore.preprocess.sky import Sky
    from ionocore.preprocess.tracks import Tracks

SPAN_S = 300
_STEP_S = 30
_EARLY_S = 0.5  # a time tag may come so much before its round time
_LONGEST_STEP_S = 65.0  # slower sampling smooths the irregularities away
_FEWEST_RATES = 5
_SLIP_CYCLES = 2.0  # of the wide lane, from one epoch to the next
_LOWEST_SINE = np.sin(np.radians(20.0))  # below it, the phase's noise and multipath pass for irregularities

# A map's cells are centred on the nodes of the IGS grid.
CELL_S, CELL_LAT_DEG, CELL_LON_DEG = 900, 2.5, 5.0
_ROWS, _COLUMNS = 71, 72
_STEP_TECU_MIN = 1 / 1024  # values in such steps compress well


def roti_tecu_min(link: Ints, time_s: Floats, phase_tecu: Floats, starts: Bools) -> Floats:
    """For each row, its link's ROTI in the five minutes of the clock in which it lies; NaN with under five rates.

    The rows are sorted by link, then by time. ``starts`` marks those that follow a slip or a gap, and no rate is
    taken across one. Quicker data are thinned to 30 s, as the index depends on the sampling.
    """
    if not len(link):
        return np.empty(0)
    slot = (time_s + _EARLY_S) // _STEP_S
    span = np.cumsum(_changes(link) | _changes(slot * _STEP_S // SPAN_S)) - 1
    rows = np.flatnonzero(_changes(link) | _changes(slot))
    step_s = np.diff(time_s[rows])
    arc = np.cumsum(starts | _changes(link))[rows]
    unbroken = (arc[1:] == arc[:-1]) & (step_s > _STEP_S / 2) & (step_s < _LONGEST_STEP_S)
    rate = np.diff(phase_tecu[rows])[unbroken] * 60 / step_s[unbroken]
    own, spans = span[rows[1:][unbroken]], span[-1] + 1
    count = np.bincount(own, minlength=spans)
    divisor = np.where(count >= _FEWEST_RATES, count, np.nan)
    mean = np.bincount(own, rate, spans) / divisor
    index: Floats = np.sqrt(np.bincount(own, (rate - mean[own]) ** 2, spans) / divisor)[span]
    return index


def possible_slips(tracks: "Tracks") -> Bools:
    """The starts of the arcs, and every jump of the wide lane, which the ionosphere does not move.

    Among irregularities slips come so thick that the arcs' own test misses some. A false find costs only one rate.
    """
    marks: Bools = tracks.starts | (np.abs(np.diff(tracks.wide_lane_cycles, prepend=0.0)) > _SLIP_CYCLES)
    return marks


def link_roti(sky: "Sky", pairs: Iterable["LevelledPair"]) -> tuple[LinkRoti, ...]:
    """A station's values above 20 degrees of elevation, each at its link's pierce point in the middle of the span."""

    def each() -> Iterator[LinkRoti]:
        for levelled in pairs:
            tracks, system = levelled.tracks, levelled.pair.system
            high = np.flatnonzero(levelled.sine >= _LOWEST_SINE)
            prn, time_s = tracks.prn[high], tracks.time_s[high]
            arc = np.cumsum(possible_slips(tracks).astype(int))[high]
            index = roti_tecu_min(prn, time_s, tracks.phase_tecu[high], _changes(arc))
            span = (time_s + _EARLY_S) // SPAN_S
            first = np.flatnonzero(_changes(prn) | _changes(span))
            middle = (first + np.append(first[1:], len(high))) // 2
            middle = middle[np.isfinite(index[middle])]
            if len(middle):
                sight = sky.sights(system, levelled.epoch[high[middle]], prn[middle])
                place = geocentric_deg(pierce_direction(sky.position_m, sight, SHELL_HEIGHT_KM))
                values = (span[middle] * SPAN_S, *place, index[middle])
                yield LinkRoti(system, prn[middle], *(np.asarray(value, np.float32) for value in values))

    return tuple(each())


def roti_map(stations: Iterable[StationArcs]) -> Roti | None:
    """The means of the stations' values in each cell, sorted by time, then from the north-west. None without any."""
    links = [link for station in stations for link in station.roti]
    if not any(len(link.prn) for link in links):
        return None
    time_s, lat_deg, lon_deg, index = (
        np.concatenate([getattr(link, name) for link in links])
        for name in ("time_s", "lat_deg", "lon_deg", "roti_tecu_min")
    )
    row = np.clip(_ROWS // 2 - np.rint(lat_deg / CELL_LAT_DEG), 0, _ROWS - 1).astype(int)
    column = (np.rint(lon_deg / CELL_LON_DEG).astype(int) + _COLUMNS // 2) % _COLUMNS
    cell = ((time_s // CELL_S).astype(int) * _ROWS + row) * _COLUMNS + column
    count = np.bincount(cell)
    filled = np.flatnonzero(count)
    mean = np.bincount(cell, index)[filled] / count[filled]
    epoch, row, column = np.unravel_index(filled, (filled[-1] // (_ROWS * _COLUMNS) + 1, _ROWS, _COLUMNS))
    return Roti(
        time_s=(epoch * CELL_S).astype(np.float32),
        lat_deg=((_ROWS // 2 - row) * CELL_LAT_DEG).astype(np.float32),
        lon_deg=((column - _COLUMNS // 2) * CELL_LON_DEG).astype(np.float32),
        roti_tecu_min=(np.rint(mean / _STEP_TECU_MIN) * _STEP_TECU_MIN).astype(np.float32),
        count=count[filled].astype(np.int32),
    )


def joined_roti(window: Window, parts: Iterable[tuple[Window, Roti | None]]) -> Roti | None:
    """The cells of other windows' maps that lie in this one. Where two parts overlap, the later one counts."""
    table = np.empty((5, 0))
    for part, roti in parts:
        if roti is not None:
            start_s = (part.start - window.start).total_seconds()
            added = np.array(astuple(roti), float)
            added[0] += start_s
            table = np.hstack([table[:, ~np.isin(table[0], added[0])], added])
    table = table[:, (table[0] >= 0) & (table[0] < window.length_s)]
    if not table.size:
        return None
    time_s, lat_deg, lon_deg, index, count = table[:, np.argsort(table[0], kind="stable")].astype(np.float32)
    return Roti(time_s, lat_deg, lon_deg, index, count.astype(np.int32))


def _changes(values: Floats | Ints) -> Bools:
    """Marks the first row, and each that differs from the one before."""
    marks = np.ones(len(values), np.bool_)
    marks[1:] = values[1:] != values[:-1]
    return marks
