"""What one orbit file gives for a day."""

from dataclasses import dataclass, field

from ionocore.arrays import Floats
from ionocore.findings import Finding


@dataclass(frozen=True)
class Tracks:
    position_m: dict[str, Floats] = field(default_factory=dict)  # by satellite: (time, 3), NaN where unknown
    warnings: tuple[Finding, ...] = ()  # about records that were found wrong
    unhealthy: frozenset[str] = frozenset()  # satellites that are flagged so for some of the day
