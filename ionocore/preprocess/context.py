"""What the preprocessing of all stations shares on one day."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from ionocore.orbits.table import Orbits


@dataclass(frozen=True)
class DayContext:
    """A GLONASS channel comes from the first of these that has it: the station's own data,
    ``glonass_channels``, ``network_glonass_channels``, the station's header, ``spare_glonass_channels``."""

    orbits: Orbits
    cutoff_deg: float
    systems: str
    glonass_channels: Mapping[str, int] = field(default_factory=dict)  # as broadcast
    spare_glonass_channels: Mapping[str, int] = field(default_factory=dict)  # from the satellite metadata
    listed_positions_m: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    reader: Literal["native", "georinex"] = "native"
    network_glonass_channels: Mapping[str, int] = field(default_factory=dict)  # by the stations' majority
