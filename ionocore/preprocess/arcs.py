"""What preprocessing hands to the solver: a station's levelled arcs.

An arc is a stretch of one satellite's observations in which the carrier phase was tracked without a break.
Levelling adds one constant to the arc's phase so that its mean is that of the code.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.findings import Finding

SAMPLE_S = 300

_PER_ARC = ("prn", "channel", "tecu_per_ns", "level_sigma_tecu", "wide_lane_cycles")
_PER_SAMPLE = ("epoch", "elevation_rad", "pierce", "slant_tecu", "code_excess_tecu")


@dataclass(frozen=True)
class SystemArcs:
    """One signal pair of one constellation at one station. Samples are sorted by arc, then by time."""

    system: str
    pair: str  # the two code signals whose biases are still in ``slant_tecu``
    # Per arc.
    prn: Ints
    channel: Ints  # the GLONASS frequency channel; zero for other systems
    tecu_per_ns: Floats  # what a code bias of 1 ns adds to the slant TEC; negative
    level_sigma_tecu: Floats  # the uncertainty of the level, from the code's scatter about the phase
    # Per sample.
    arc: Ints
    epoch: Ints  # in steps of SAMPLE_S from the window's start
    elevation_rad: Floats
    pierce: Floats  # Earth-fixed unit vectors, (n, 3)
    slant_tecu: Floats  # the phase, levelled to the code
    # The satellite's plus the receiver's bias between two signals of one band: by pair (C1W-C1C), then PRN.
    signal_differences_ns: dict[str, dict[str, float]]
    # Per sample: the mean of the code minus the levelled phase from this sample until the next; NaN if there
    # is none. A bias that changes within an arc shows as a step in it.
    code_excess_tecu: Floats | None = None
    # Per arc: the mean Melbourne-Wubbena combination, less its whole cycles.
    wide_lane_cycles: Floats | None = None

    def of_arcs(self, chosen: Bools) -> "SystemArcs":
        """Only the chosen arcs, numbered anew."""
        samples = chosen[self.arc]
        fields = {
            name: values[rows]
            for names, rows in ((_PER_ARC, chosen), (_PER_SAMPLE, samples))
            for name in names
            if (values := getattr(self, name)) is not None
        }
        return replace(self, arc=(np.cumsum(chosen, dtype=np.int32) - 1)[self.arc[samples]], **fields)


@dataclass(frozen=True)
class LinkRoti:
    """One signal pair's rate-of-TEC index, with a row for each satellite and each five minutes."""

    system: str
    prn: Ints
    time_s: Floats  # the start of the five minutes, in seconds since the window's start
    lat_deg: Floats  # of the pierce point
    lon_deg: Floats
    roti_tecu_min: Floats

    def of_rows(self, chosen: Bools) -> "LinkRoti":
        columns = (self.time_s, self.lat_deg, self.lon_deg, self.roti_tecu_min)
        return LinkRoti(self.system, self.prn[chosen], *(values[chosen] for values in columns))


@dataclass(frozen=True)
class StationArcs:
    """A station's day. A system may have several signal pairs, and then its main pair comes first."""

    name: str
    position_m: tuple[float, float, float]
    systems: tuple[SystemArcs, ...]
    glonass_channels: dict[str, int]  # the header's, corrected and completed by the station's own data
    without_channel: tuple[str, ...]  # GLONASS satellites that were left out because no channel is known
    warnings: tuple[Finding, ...]  # all that was dropped or mended
    simulated: bool
    receiver_changes_s: tuple[float, ...] = ()  # when the files announce another receiver or antenna
    unused_systems: dict[str, str] = field(default_factory=dict)  # why a system in the files gave no arcs
    marker: str = ""  # the name in the header, which a renamed file keeps
    roti: tuple[LinkRoti, ...] = ()  # also from the arcs that were too short to be levelled

    @property
    def observed_systems(self) -> frozenset[str]:
        """Those in the station's files, whether they could be used or not."""
        return frozenset([*(arcs.system for arcs in self.systems), *self.unused_systems])


def without_satellites(station: StationArcs, prns: Collection[str]) -> StationArcs:
    """The station's day without the arcs of satellites named like G20. It may be left with no system."""

    def wanted(rows: SystemArcs | LinkRoti) -> Bools:
        return ~np.isin(rows.prn, [int(prn[1:]) for prn in prns if prn[0] == rows.system])

    systems = []
    for arcs in station.systems:
        kept = wanted(arcs)
        differences_ns = {
            pair: {prn: value for prn, value in values.items() if prn not in prns}
            for pair, values in arcs.signal_differences_ns.items()
        }
        if kept.any():
            systems.append(replace(arcs.of_arcs(kept), signal_differences_ns=differences_ns))
    roti = tuple(links.of_rows(wanted(links)) for links in station.roti)
    return replace(station, systems=tuple(systems), roti=roti)
