"""Which two signals of a system a station contributes, judged by what its file really holds."""

from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Bools, Floats
from ionocore.formats.observations.types import ObservationHeader, SystemRecords

# Code signals for the first and the second frequency, best first, by their RINEX 3.04 names.
_PREFERRED = {
    "G": (("C1W", "C1C"), ("C2W", "C2C", "C2L", "C2X", "C2S")),
    "R": (("C1P", "C1C"), ("C2P", "C2C")),
    "E": (("C1C", "C1X", "C1B"), ("C5Q", "C5X", "C5I", "C7Q", "C7X", "C7I")),
    "C": (("C2I", "C2X", "C2Q"), ("C6I", "C6X", "C6Q", "C7I", "C7X", "C7Q")),
}
# The pair that satellite biases are given for.
REFERENCE_SIGNALS = {system: (first[0], second[0]) for system, (first, second) in _PREFERRED.items()}

_OTHER_NAMES = {
    "G": {"P1": "C1W", "C1P": "C1W", "C1Y": "C1W", "C1": "C1C", "P2": "C2W", "C2P": "C2W", "C2Y": "C2W",
          "C2D": "C2W", "C2": "C2C"},
    "R": {"P1": "C1P", "C1": "C1C", "P2": "C2P", "C2": "C2C"},
    "E": {"C1": "C1X", "C5": "C5X", "C7": "C7X"},
    "C": {"C2": "C2I", "C6": "C6I", "C7": "C7I"},
}  # fmt: skip
_BANDS_READ = {"G": "12", "R": "12", "E": "157", "C": "1267"}

# These receivers form P2 as C1 + (P2 - P1), so their C1 - P2 already carries the satellite's P1-P2 bias.
_CROSS_CORRELATING = ("AOA ICS-4000Z", "ROGUE SNR", "SPP GEOTRACER100", "TOPCON GP-DX1", "TOPCON TT4000",
                      "TRIMBLE 4000")  # fmt: skip

_NEARLY_AS_FULL = 0.85  # a preferred signal wins when it has this share of the fullest one's records


@dataclass(frozen=True)
class Signal:
    """One frequency's code and phase, NaN where missing."""

    name: str
    code_m: Floats
    phase_cycles: Floats
    lost_lock: Bools

    @property
    def band(self) -> str:
        return self.name[1]


def is_wanted(system: str, code: str) -> bool:
    """Whether the reader has to decode an observable at all."""
    return code[0] in "CPL" and code[1] in _BANDS_READ.get(system, "")


def code_columns(header: ObservationHeader, system: str, records: SystemRecords) -> dict[str, Floats]:
    """The code observations by RINEX 3.04 name."""
    columns: dict[str, Floats] = {}
    for column, code in enumerate(records.codes):
        if code[0] in "CP":
            name = code[0] + header.band(system, code) + code[2:]
            name = _OTHER_NAMES[system].get(name, name)
            values = _filled(records, column)
            if name not in columns or _count(values) > _count(columns[name]):
                columns[name] = values
    return columns


def choose_signals(
    header: ObservationHeader, system: str, records: SystemRecords, codes: dict[str, Floats]
) -> tuple[Signal, Signal] | None:
    """The two signals to use, or None where the file lacks code and phase on two frequencies."""
    chosen = []
    for names in _PREFERRED[system]:
        phases = {band: _phase(header, system, records, band) for band in {name[1] for name in names}}
        signals = [
            Signal(name, codes[name], *phase)
            for name in names
            if name in codes and (phase := phases[name[1]])
        ]
        counts = [_count(signal.code_m + signal.phase_cycles) for signal in signals]
        if not any(counts):
            return None
        chosen.append(
            next(s for s, n in zip(signals, counts, strict=True) if n >= _NEARLY_AS_FULL * max(counts))
        )
    return chosen[0], chosen[1]


def pair_name(header: ObservationHeader, system: str, first: Signal, second: Signal) -> str:
    """The pair whose satellite bias the code difference carries."""
    receiver = header.receiver.upper()
    derived = receiver.startswith(_CROSS_CORRELATING) and not receiver.endswith("ACT")
    if system == "G" and ((derived and second.name == "C2W") or _only_c2d(header)):
        return "C1W-C2W"
    return f"{first.name}-{second.name}"


def _only_c2d(header: ObservationHeader) -> bool:
    return [code for code in header.codes.get("G", ()) if code.startswith("C2")] == ["C2D"]


def _phase(
    header: ObservationHeader, system: str, records: SystemRecords, band: str
) -> tuple[Floats, Bools] | None:
    """The fullest phase of a band; any tracking mode will do, as its bias is lost in the ambiguity."""
    columns = [
        i for i, code in enumerate(records.codes) if code[0] == "L" and header.band(system, code) == band
    ]
    if not columns:
        return None
    values = {column: _filled(records, column) for column in columns}
    best = max(columns, key=lambda column: _count(values[column]))
    return values[best], records.lli[:, best] & 1 == 1


def _filled(records: SystemRecords, column: int) -> Floats:
    values = records.values[:, column].copy()
    values[values == 0] = np.nan  # many receivers write zero for "not observed"
    return values


def _count(values: Floats) -> int:
    return len(values) - int(np.count_nonzero(np.isnan(values)))
