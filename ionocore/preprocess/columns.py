"""One system's codes and phases under standard names, without the values that cannot be measurements."""

from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Bools, Floats, Ints, kernel
from ionocore.constants import TEC_SYSTEM_NAMES
from ionocore.findings import Note
from ionocore.formats.observations.types import Observations

PRN_LIMIT = 100
NEARLY_AS_FULL = 0.85  # a preferred signal is used when it has this share of the fullest one's records
WORTH_ADDING = 0.01  # a further signal is used when it adds this share of the records

_OTHER_NAMES = {
    "G": {"P1": "C1W", "C1P": "C1W", "C1Y": "C1W", "C1": "C1C", "P2": "C2W", "C2P": "C2W", "C2Y": "C2W",
          "C2D": "C2W", "C2": "C2C"},
    "R": {"P1": "C1P", "C1": "C1C", "P2": "C2P", "C2": "C2C"},
    "E": {"C1": "C1X", "C5": "C5X", "C7": "C7X"},
    "C": {"C2": "C2I", "C6": "C6I", "C7": "C7I"},
    "J": {"C1": "C1C"},
}  # fmt: skip
_P1 = {"G": "C1W", "R": "C1P"}

# These receivers form P2 as C1 + (P2 - P1), so their C1 - P2 already carries the satellite's P1-P2 bias.
_CROSS_CORRELATING = ("AOA ICS-4000Z", "ROGUE SNR", "SPP GEOTRACER100", "TOPCON GP-DX1", "TOPCON TT4000",
                      "TRIMBLE 4000")  # fmt: skip

_PLACEHOLDER_REPEATS = 4  # a range changes by kilometres between epochs, so a true value never does this


@dataclass(frozen=True)
class Phase:
    cycles: Floats
    lost_lock: Bools


@dataclass(frozen=True)
class Columns:
    """Each array has a row for each of the system's records, and NaN where there is no value."""

    codes_m: dict[str, Floats]  # by RINEX 3.04 name
    phases: dict[str, Phase]  # by band


def read_columns(observations: Observations, system: str, warnings: list[Note]) -> Columns:
    """The columns of one system. What had to be mended is added to ``warnings``."""
    records, header = observations.systems[system], observations.header
    table, repeated = _transposed(records.values, records.prn)
    codes_m: dict[str, Floats] = {}
    phases: dict[str, list[Phase]] = {}
    for column, code in enumerate(records.codes):
        values, band = table[column], header.band(system, code)
        if placeholders := _blank_placeholders(values, repeated[column]):
            cause = f"its {TEC_SYSTEM_NAMES[system]} {code} {placeholders}; these are taken as blanks"
            warnings.append(Note(cause, "observations"))
        if code[0] == "L":
            phases.setdefault(band, []).append(Phase(values, records.lli[:, column] & 1 == 1))
        elif code[0] in "CP":
            name = code[0] + band + code[2:]
            name = _OTHER_NAMES[system].get(name, name.ljust(3, "X"))
            codes_m[name] = max(codes_m[name], values, key=_count) if name in codes_m else values

    if system in _P1 and "C1C" in codes_m:
        applied = _p1_c1_applied(observations, system)
        if system == "G" and _cross_correlates(observations):
            _take_c1_as_p1(codes_m, "C1W", np.ones(len(records.prn), np.bool_))
        elif applied.any() and _take_c1_as_p1(codes_m, _P1[system], applied[records.epoch]):
            cause = (
                f"its header says that code biases were applied to {TEC_SYSTEM_NAMES[system]}, "
                f"so its C1C is taken as {_P1[system]}"
            )
            warnings.append(Note(cause, "signal_bias"))
    return Columns(codes_m, {band: _joined(some) for band, some in phases.items()})


@kernel
def _transposed(values: Floats, prn: Ints) -> tuple[Floats, Bools]:
    """The columns as rows, with NaN for zero, which many receivers write for "not observed".

    Also marks each value that equals the one in the record before, or the satellite's own previous one.
    """
    rows, columns = values.shape
    table, repeated = np.empty((columns, rows)), np.zeros((columns, rows), np.bool_)
    last_row = np.full(PRN_LIMIT, -1)
    for row in range(rows):
        own = last_row[prn[row]]
        last_row[prn[row]] = row
        for column in range(columns):
            value = values[row, column]
            table[column, row] = value if value != 0 else np.nan
            if own >= 0 and value != 0 and (value == values[own, column] or value == values[row - 1, column]):
                repeated[column, row] = True
    return table, repeated


def _blank_placeholders(values: Floats, repeated: Bools) -> str:
    """Blank the values that keep repeating, such as -9999. Returns words for them, empty if there are none."""
    if np.count_nonzero(repeated) < _PLACEHOLDER_REPEATS:
        return ""
    candidates, counts = np.unique(values[repeated], return_counts=True)
    wrong = np.isin(values, candidates[counts >= _PLACEHOLDER_REPEATS])
    if not wrong.any():
        return ""
    values[wrong] = np.nan
    return f"has {wrong.sum()} values that never change, such as {candidates[counts.argmax()]:.3f}"


def _joined(phases: list[Phase]) -> Phase:
    """The fullest phase of a band, with its larger gaps filled from the others.

    Any tracking mode will do, as its bias is lost in the ambiguity. A change of mode is found as a slip.
    """
    phase, *others = sorted(phases, key=lambda phase: -_count(phase.cycles))
    for other in others:
        fill = np.isnan(phase.cycles) & ~np.isnan(other.cycles)
        if np.count_nonzero(fill) > WORTH_ADDING * len(fill):
            phase = Phase(
                np.where(fill, other.cycles, phase.cycles), np.where(fill, other.lost_lock, phase.lost_lock)
            )
    return phase


def _p1_c1_applied(observations: Observations, system: str) -> Bools:
    """Per epoch, whether the files say that the satellites' P1-C1 biases were added to C1 already."""
    header = observations.header
    in_comment = system == "G" and any("CC2NONCC" in comment.upper() for comment in header.comments)
    applied = np.full(len(observations.epochs), system in header.dcbs_applied or in_comment)
    for change in observations.changes:
        if change.what == "dcbs":
            applied[observations.epochs >= change.time] = system in change.value.split()[:-1]
    return applied


def _cross_correlates(observations: Observations) -> bool:
    receiver = observations.header.receiver.upper()
    second_codes = [code for code in observations.header.codes.get("G", ()) if code.startswith("C2")]
    is_listed = receiver.startswith(_CROSS_CORRELATING) and not receiver.endswith("ACT")
    return is_listed or second_codes == ["C2D"]


def _take_c1_as_p1(codes_m: dict[str, Floats], p1: str, rows: Bools) -> bool:
    """In these rows C1C has the satellite bias of P1, so it stands in for a missing P1. Returns if it does."""
    c1_m = codes_m["C1C"]
    p1_m = codes_m.get(p1, np.full(len(rows), np.nan))
    needed = _count(p1_m[rows]) < NEARLY_AS_FULL * _count(c1_m[rows])
    codes_m["C1C"] = np.where(rows, np.nan, c1_m)
    if needed:
        codes_m[p1] = np.where(rows, c1_m, p1_m)
    return needed


def _count(values: Floats) -> int:
    return len(values) - int(np.count_nonzero(np.isnan(values)))
