"""What preprocessing hands to the solver: a station's levelled arcs.

An arc is a stretch of one satellite's observations in which the carrier phase was tracked without a break.
Levelling adds one constant to the arc's phase so that its mean is that of the code.
"""

from dataclasses import dataclass, field

from ionocore.arrays import Floats, Ints

SAMPLE_S = 300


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
    epoch: Ints  # in steps of SAMPLE_S from midnight
    elevation_rad: Floats
    pierce: Floats  # Earth-fixed unit vectors, (n, 3)
    slant_tecu: Floats  # the phase, levelled to the code
    # The satellite's plus the receiver's bias between two signals of one band: by pair (C1W-C1C), then PRN.
    signal_differences_ns: dict[str, dict[str, float]]
    # Per sample: the mean of the code minus the levelled phase from this sample until the next; NaN if there
    # is none. A bias that changes within an arc shows as a step in it.
    code_excess_tecu: Floats | None = None


@dataclass(frozen=True)
class StationArcs:
    """A station's day. A system may have several signal pairs, and then its fullest pair comes first."""

    name: str
    position_m: tuple[float, float, float]
    systems: tuple[SystemArcs, ...]
    glonass_channels: dict[str, int]  # the header's, corrected and completed by the station's own data
    without_channel: tuple[str, ...]  # GLONASS satellites that were left out because no channel is known
    warnings: tuple[str, ...]  # all that was dropped or mended
    simulated: bool
    receiver_changes_s: tuple[float, ...] = ()  # when the files announce another receiver or antenna
    unused_systems: dict[str, str] = field(default_factory=dict)  # why a system in the files gave no arcs
