"""What preprocessing hands to the solver: a station's levelled arcs."""

from dataclasses import dataclass

from ionocore.arrays import Floats, Ints

SAMPLE_S = 300


@dataclass(frozen=True)
class SystemArcs:
    """One constellation at one station. Samples are sorted by arc, then by time."""

    system: str
    pair: str  # the signals whose biases ``slant_tecu`` still holds
    # Per arc.
    prn: Ints
    channel: Ints  # GLONASS only, otherwise zero
    tecu_per_ns: Floats  # what a code bias adds to the slant TEC; negative
    level_sigma_tecu: Floats  # from the code's scatter about the phase
    # Per sample.
    arc: Ints
    epoch: Ints  # in steps of SAMPLE_S from midnight
    elevation_rad: Floats
    pierce: Floats  # Earth-fixed unit vectors, (n, 3)
    slant_tecu: Floats  # phase levelled to code
    # Satellite plus receiver bias between two signals of a band, such as C1W-C1C, by PRN.
    signal_differences_ns: dict[str, dict[str, float]]


@dataclass(frozen=True)
class StationArcs:
    name: str
    position_m: tuple[float, float, float]
    systems: tuple[SystemArcs, ...]
    glonass_channels: dict[str, int]  # as its header gives them
    without_channel: tuple[str, ...]  # GLONASS satellites left out for want of one
    warnings: tuple[str, ...]
    simulated: bool
