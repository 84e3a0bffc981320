"""What an observation file holds."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from ionocore.arrays import Bools, Bytes, Floats, Ints, Times

SAME_PLACE_M = 1000.0  # headers of one station differ by the error of a position found from the codes
SIMULATED_COMMENT = "SIMULATED observations: no receiver measured them"  # every release's simulator writes it


@dataclass(frozen=True)
class ObservationHeader:
    version: float
    marker: str = ""
    marker_number: str = ""
    receiver: str = ""
    position_m: tuple[float, float, float] | None = None  # None where absent or zero
    codes: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by system letter
    glonass_channels: dict[str, int] = field(default_factory=dict)
    first_epoch: datetime | None = None  # GPS time, as is last_epoch
    comments: tuple[str, ...] = ()
    last_epoch: datetime | None = None
    antenna: str = ""
    interval_s: float | None = None
    time_system: str = "GPS"  # of the file's own time tags
    compact: bool = False  # Hatanaka-compressed
    dcbs_applied: dict[str, str] = field(default_factory=dict)  # by system: the program and its source
    equipment: dict[str, str] = field(default_factory=dict)  # whole records, by the ``what`` of a Change

    @property
    def simulated(self) -> bool:
        """Whether ionogim's simulator wrote the file. A real file may use the word in a comment of its own."""
        return SIMULATED_COMMENT in self.comments

    def band(self, system: str, code: str) -> str:
        """The band digit as RINEX 3.04 counts: up to 3.02, BeiDou's B1 may be written 1 instead of 2."""
        band = code[1:2]
        if system == "C" and band == "1" and (self.version < 3.025 or code[2:] in ("I", "Q")):
            return "2"
        return {"A": "1", "B": "1", "C": "2", "D": "2"}.get(band, band)  # the letters of RINEX 2.12


@dataclass(frozen=True)
class SystemRecords:
    """One row per satellite and epoch, in the file's order; one column per code."""

    codes: tuple[str, ...]
    epoch: Ints  # index into Observations.epochs
    prn: Ints
    values: Floats  # NaN where blank
    lli: Bytes  # the loss-of-lock digit, 0 where blank; only bit 0 means a slip


@dataclass(frozen=True)
class Change:
    """An event record, or the header of a later file, announces something other than before."""

    time: np.datetime64  # the first epoch after the change, in GPS time
    what: str  # "receiver", "antenna" or "dcbs" (the code biases that were applied to the file)
    value: str  # the new record, such as a receiver's number, type and firmware


@dataclass(frozen=True)
class Observations:
    header: ObservationHeader
    epochs: Times  # GPS time, none twice
    power_failure: Bools  # between the epoch before and this one
    systems: dict[str, SystemRecords]  # those with a record and a selected code
    warnings: tuple[str, ...] = ()
    changes: tuple[Change, ...] = ()
    spare_files: tuple[str, ...] = ()  # not read, as the others hold the whole day
