"""A station's phases as levelled arcs, at the files' own rate and across midnight.

The checks of the station's place and of its GLONASS channels are the network's, on an epoch every 30 s. One
system is then levelled at a time, so that a day at 1 s needs little memory.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import SPEED_OF_LIGHT_M_S, TEC_SYSTEM_NAMES
from ionocore.findings import Note, Severity
from ionocore.formats.observations.selection import on_grid, selected
from ionocore.formats.observations.types import Observations
from ionocore.orbits.positions import STEP_S
from ionocore.preprocess.carriers import Carriers, check_carriers
from ionocore.preprocess.checked import LOWEST_SINE, jumps_note, require_horizon, turned_note
from ionocore.preprocess.columns import read_columns
from ionocore.preprocess.roti import possible_slips, roti_tecu_min
from ionocore.preprocess.signals import Pair, any_pairs
from ionocore.preprocess.tracks import Tracks, cut_tracks, level_arcs
from ionocore.tec.view import View

_LARGE_SHARE = 0.05  # of a satellite's records


@dataclass(frozen=True)
class Arcs:
    """Rows are sorted by arc and then by time, and the arcs of a signal pair by satellite."""

    # Per arc.
    system: NDArray[np.str_]
    pair: NDArray[np.str_]
    prn: Ints
    channel: Ints  # the GLONASS frequency channel; zero for other systems
    tecu_per_ns: Floats
    level_sigma_tecu: Floats
    length: Ints  # in rows
    # Per row.
    epoch: Ints  # index into the view's times
    levelled_tecu: Floats  # with both code biases still in it
    roti_tecu_min: Floats  # empty unless it was asked for

    @cached_property
    def sv(self) -> NDArray[np.str_]:
        return np.char.add(self.system, np.char.zfill(self.prn.astype("U2"), 2))

    @cached_property
    def first(self) -> Ints:
        """Each arc's first row."""
        return np.cumsum(self.length) - self.length

    def rows(self, arcs: Ints) -> tuple[Ints, Ints]:
        """The rows of some arcs, and the arc of each row."""
        length = self.length[arcs]
        shift = np.repeat(self.first[arcs] - (np.cumsum(length) - length), length)
        return shift + np.arange(len(shift)), np.repeat(arcs, length)


def thinned(observations: Observations) -> Observations:
    """At most one epoch in 30 s."""
    return selected(observations, on_grid(observations.epochs, STEP_S, drifting=True), carry=False)


def signals_of(observations: Observations, system: str, notes: list[Note]) -> list[Carriers]:
    prn = observations.systems[system].prn
    pairs = any_pairs(system, read_columns(observations, system, notes), prn)
    return [check_carriers(pair, prn) for pair in pairs]


def changes_s(observations: Observations, view: View) -> Floats:
    """When the files announce another receiver or antenna."""
    later = [observations.epochs >= change.time for change in observations.changes if change.what != "dcbs"]
    return np.unique([view.time_s[after].min() for after in later if after.any() and not after.all()])


class Leveller:
    """Says of every satellite that gives no arc why it does not."""

    def __init__(self, view: View, channels: Mapping[str, int], cutoff_deg: float, with_roti: bool) -> None:
        self._view, self._channels, self._with_roti = view, channels, with_roti
        self._cutoff_sine = np.sin(np.radians(cutoff_deg))
        self._lost: dict[tuple[str, Severity], list[str]] = defaultdict(list)

    def arcs(self, observations: Observations, notes: list[Note]) -> Arcs | None:
        """Each system is taken out of ``observations`` once it is levelled, which frees its memory."""
        view = self._view
        blind_edges_s = view.time_s[1:][np.diff(view.is_blind)]
        breaks_s = np.unique(
            [*changes_s(observations, view), *view.time_s[observations.power_failure], *blind_edges_s]
        )
        parts = []
        for system in [system for system in TEC_SYSTEM_NAMES if system in observations.systems]:
            carriers = signals_of(observations, system, notes)
            records = observations.systems.pop(system)
            prn, epoch = records.prn, records.epoch
            del records
            parts += self._of_system(system, carriers, prn, epoch, breaks_s, notes)
            del carriers
        for system, records in observations.systems.items():
            self._lose(system, records.prn, "only GPS, GLONASS, Galileo, BeiDou and QZSS are used", "routine")
        notes += [
            Note(f"{', '.join(names)}: {cause}", "satellite_left_out", severity)
            for (cause, severity), names in self._lost.items()
        ]
        if not parts:
            return None
        return Arcs(
            *(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Arcs))
        )

    def _of_system(
        self,
        system: str,
        carriers: Sequence[Carriers],
        prn: Ints,
        epoch: Ints,
        breaks_s: Floats,
        notes: list[Note],
    ) -> list[Arcs]:
        view = self._view
        sine, wanted = view.sines(system, prn, epoch), view.site[epoch] >= 0
        if system == "G" and not all(site.place.confirmed for site in view.sites):
            require_horizon(sine)
        has_channel = np.isin(prn, [int(name[1:]) for name in self._channels]) | (system != "R")
        sine[~has_channel] = np.nan
        served = np.logical_or.reduce([np.zeros(len(prn), np.bool_), *(c.pair.serves for c in carriers)])
        notes += turned_note(carriers)
        parts = [part for c in carriers for part in self._of_pair(c.pair, prn, epoch, sine, breaks_s, notes)]
        given = np.concatenate([np.empty(0, int), *(part.prn for part in parts)])
        count = np.bincount(prn[wanted], minlength=prn.max() + 1)
        unseen = np.bincount(prn[wanted & np.isnan(sine)], minlength=len(count)) > _LARGE_SHARE * count
        self._lose(system, given[unseen[given]], "left out for the hours that have no orbit", "notice")

        left = wanted & ~np.isin(prn, given)
        unrelated = [band for c in carriers for band in c.unrelated]
        stages: list[tuple[Bools, str, Severity]] = [
            (served, "the files lack code and phase on two frequencies", "notice"),
            (has_channel, "no frequency channel is known", "notice"),
            (np.isfinite(sine), "there is no usable orbit", "notice"),
            (sine >= self._cutoff_sine, "never above the cutoff with two frequencies", "routine"),
        ]
        for passes, cause, severity in stages:
            self._lose(system, np.setdiff1d(prn[left], prn[left & passes]), f"left out: {cause}", severity)
            left &= passes
        cause = f"the phase on band {unrelated[0]} does not follow the code" if unrelated else ""
        cause = cause or "no unbroken arc of 10 minutes above the cutoff could be levelled"
        self._lose(system, prn[left], f"left out: {cause}", "routine" if parts else "notice")
        return parts

    def _of_pair(
        self, pair: Pair, prn: Ints, epoch: Ints, sine: Floats, breaks_s: Floats, notes: list[Note]
    ) -> Iterator[Arcs]:
        if not (pair.serves & (sine >= self._cutoff_sine)).any():
            return
        time_s = self._view.time_s[epoch]
        tracks = cut_tracks(pair, prn, time_s, sine >= LOWEST_SINE, breaks_s, self._channels)
        notes += jumps_note(len(tracks.clock_jumps_s))
        epoch, sine = epoch[tracks.record], sine[tracks.record]
        levels = level_arcs(tracks, sine, sine >= self._cutoff_sine)
        roti = _roti(tracks) if self._with_roti else np.empty(0)
        kept = levels.usable[levels.arc] & (sine >= self._cutoff_sine)
        if self._with_roti:
            kept |= self._view.is_blind[epoch] & np.isfinite(roti)
        if kept.any():
            used = np.flatnonzero(length := np.bincount(levels.arc[kept]))
            numbers = tracks.prn[tracks.starts][used]
            yield Arcs(
                system=np.full(len(used), pair.system),
                pair=np.full(len(used), pair.name),
                prn=numbers,
                channel=np.array([self._channels.get(f"{pair.system}{n:02d}", 0) for n in numbers]),
                tecu_per_ns=-tracks.tecu_per_m[numbers] * SPEED_OF_LIGHT_M_S / 1e9,
                level_sigma_tecu=levels.sigma_tecu[used],
                length=length[used],
                epoch=epoch[kept],
                levelled_tecu=(tracks.phase_tecu + levels.offset_tecu[levels.arc])[kept],
                roti_tecu_min=roti[kept].astype(np.float32) if self._with_roti else roti,
            )

    def _lose(self, system: str, prn: Ints, cause: str, severity: Severity) -> None:
        if len(prn):
            self._lost[cause, severity] += [f"{system}{number:02d}" for number in np.unique(prn)]


def _roti(tracks: Tracks) -> Floats:
    """Jumps of the wide lane are looked for every 30 s, as quick data have too many that are only noise."""
    rows = np.flatnonzero(tracks.starts | (np.diff((tracks.time_s + 0.5) // STEP_S, prepend=0) != 0))
    slips = tracks.starts.copy()
    slips[rows] = possible_slips(
        replace(tracks, starts=tracks.starts[rows], wide_lane_cycles=tracks.wide_lane_cycles[rows])
    )
    return roti_tecu_min(tracks.prn, tracks.time_s, tracks.phase_tecu, slips)
