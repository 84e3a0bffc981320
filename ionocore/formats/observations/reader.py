"""From the bytes of an observation file to its records."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from ionocore.arrays import Bytes, Floats, Ints, Times
from ionocore.errors import FormatError
from ionocore.formats.observations import decoding, selection
from ionocore.formats.observations.epochs import CONTINUED, EPOCH, FLAG, LINE, SATELLITE, TIME_NS
from ionocore.formats.observations.header import Layout, behind_gps_s
from ionocore.formats.observations.structure import Structure
from ionocore.formats.observations.types import Change, ObservationHeader, Observations, SystemRecords
from ionocore.formats.text import normalised

MAX_VALUES = 400_000_000  # records times selected codes; every system at 1 s has about 130 million
MAX_WARNINGS = 20

Keep = Callable[[str, str], bool]
# Fills values and flags; returns unreadable fields, the line of the first, and records with surplus fields.
Decoder = Callable[[Structure, Layout, Ints, Ints, Floats, Bytes], tuple[int, int, int]]


def parse_observations(
    data: bytes,
    name: str,
    *,
    keep: Keep | None = None,
    step_s: float | None = None,
    reader: Literal["native", "georinex"] = "native",
    drifting: bool = False,
) -> Observations:
    """Read a file as it is on disk.

    ``keep(system, code)`` selects columns. ``step_s`` thins the epochs, and ``drifting`` lets those that
    are kept lie more than half a second off its multiples (see ``selection.on_grid``).
    """
    if reader not in ("native", "georinex"):
        raise ValueError(f"reader must be 'native' or 'georinex', not {reader!r}")
    if step_s is not None and not 1e-3 <= step_s <= 86400:
        raise ValueError(f"step_s must lie between 0.001 and 86400, not {step_s!r}")
    structure = Structure(normalised(data, name), name)
    header, warnings = _final_header(structure), structure.warnings
    if structure.miscounted:
        warnings.insert(0, _checked_miscount(structure))
    if not len(structure.epochs):
        raise FormatError(
            f"{name}: holds no whole epoch of observations" + "".join(f": {w}" for w in warnings[:1])
        )
    decode: Decoder = _decode
    if reader == "georinex":
        from ionocore.formats.observations import second_reader

        structure, decode = second_reader.as_plain(structure), second_reader.decode
    systems = _systems(structure, keep, decode, warnings)
    epochs = _gps_times(structure)
    warnings += _time_warnings(epochs, header)
    changes = tuple(Change(epochs[at], *said) for at, *said in structure.changes if at < len(epochs))
    result = Observations(header, epochs, structure.epochs[:, FLAG] == 1, systems, changes=changes)
    result = selection.selected(result, selection.first_of_each(epochs), carry=False)
    if step_s is not None:
        result = _thinned(result, step_s, drifting, warnings)
    return replace(result, warnings=abridged(warnings))


def epoch_times(data: bytes, name: str) -> Times:
    """Every whole epoch in GPS time, found without decoding any value."""
    return _gps_times(Structure(normalised(data, name), name))


def abridged(warnings: list[str]) -> tuple[str, ...]:
    """The first warnings and the last one, with a count of those between."""
    if len(warnings) <= MAX_WARNINGS:
        return tuple(warnings)
    hidden = f"{len(warnings) - MAX_WARNINGS} more warnings are not shown"
    return (*warnings[: MAX_WARNINGS - 1], hidden, warnings[-1])


def _thinned(observations: Observations, step_s: float, drifting: bool, warnings: list[str]) -> Observations:
    kept = selection.on_grid(observations.epochs, step_s, drifting=drifting)
    if not kept.any():
        warnings.append(f"no epoch lies within 0.5 s of a multiple of {step_s:g} s of GPS time")
    elif not drifting and (
        lost := np.count_nonzero(selection.on_grid(observations.epochs, step_s, drifting=True) & ~kept)
    ):
        warnings.append(
            f"{lost} multiples of {step_s:g} s are left out, as their time tags are over 0.5 s off"
        )
    return selection.selected(observations, kept, carry=True)


def _decode(
    structure: Structure, layout: Layout, records: Ints, columns: Ints, values: Floats, lli: Bytes
) -> tuple[int, int, int]:
    text, starts, old = structure.characters, structure.starts, structure.header.version < 3
    if not structure.header.compact:
        return decoding.decode_plain(text, starts, records[LINE], columns, old, values, lli)
    prns, continued = records[SATELLITE] % 100, records[CONTINUED] > 0
    return decoding.decode_compact(
        text, structure.words, starts, records[LINE], prns, continued, columns, old, values, lli
    )


def _letters(records: Ints) -> list[str]:
    return [chr(ord("A") + index) for index in np.flatnonzero(np.bincount(records[SATELLITE] // 100))]


def _final_header(structure: Structure) -> ObservationHeader:
    """The header, with the types that events added and, for RINEX 2, the systems that the records show."""
    codes = dict(structure.header.codes) if structure.header.version >= 3 else {}
    for run in structure.runs:
        for system in _letters(run.records):
            if listed := run.layout.codes(system):
                codes[system] = tuple(dict.fromkeys(codes.get(system, ()) + listed))
    return replace(structure.header, codes=codes)


def _checked_miscount(structure: Structure) -> str:
    """A warning for a header that lists more or fewer types than it declares. Every record must fit the list."""
    miscount = next(run.layout.miscount for run in structure.runs if run.layout.miscount)
    flaws: list[str] = []
    _systems(structure, None, _decode, flaws)
    if flaws or structure.damaged_places:
        raise FormatError(f"{structure.name}: {miscount}, and the records do not fit the list")
    return f"{miscount}; the records fit the list, which is used"


def _systems(
    structure: Structure, keep: Keep | None, decode: Decoder, warnings: list[str]
) -> dict[str, SystemRecords]:
    chosen = {
        system: tuple(code for code in codes if keep is None or keep(system, code))
        for system, codes in _final_header(structure).codes.items()
    }
    parts, budget = defaultdict(list), MAX_VALUES
    for run in structure.runs:
        letters = run.records[SATELLITE] // 100
        for system in _letters(run.records):
            if not run.layout.codes(system):
                warnings.append(f"records of system {system}, for which no types are listed, are left out")
            elif any(code in chosen[system] for code in run.layout.codes(system)):
                rows = np.flatnonzero(letters == ord(system) - ord("A"))
                budget -= len(rows) * len(chosen[system])
                if budget < 0:
                    raise FormatError(f"{structure.name}: holds more than the limit of {MAX_VALUES} values")
                records = np.stack([row[rows] for row in run.records])
                parts[system].append(
                    _part(structure, run.layout, system, records, chosen[system], decode, warnings)
                )
    return {system: _joined(parts[system], chosen[system]) for system in chosen if system in parts}


def _part(
    structure: Structure,
    layout: Layout,
    system: str,
    records: Ints,
    chosen: tuple[str, ...],
    decode: Decoder,
    warnings: list[str],
) -> SystemRecords:
    listed = layout.codes(system)
    codes = tuple(code for code in dict.fromkeys(listed) if code in chosen)
    columns = np.full(len(listed), -1, np.int64)
    columns[[listed.index(code) for code in codes]] = range(len(codes))
    values = np.empty((records.shape[1], len(codes)))
    lli = np.empty(values.shape, np.uint8)
    unreadable, line, overlong = decode(structure, layout, records, columns, values, lli)
    if unreadable:
        warnings.append(
            f"{unreadable} unreadable values of system {system} are left blank, from line {line + 1}"
        )
    if overlong:
        warnings.append(f"{overlong} records of system {system} have more fields than there are types")
    for column, code in enumerate(codes):
        if (factor := layout.factor(system, code)) != 1:
            values[:, column] /= factor
    return SystemRecords(
        codes, records[EPOCH].copy(), (records[SATELLITE] % 100).astype(np.int16), values, lli
    )


def _joined(parts: list[SystemRecords], codes: tuple[str, ...]) -> SystemRecords:
    if len(parts) == 1 and parts[0].codes == codes:
        return parts[0]
    epoch, prn = np.concatenate([p.epoch for p in parts]), np.concatenate([p.prn for p in parts])
    values, lli = np.full((len(prn), len(codes)), np.nan), np.zeros((len(prn), len(codes)), np.uint8)
    row = 0
    for part in parts:
        place = slice(row, row + len(part.prn)), [codes.index(code) for code in part.codes]
        values[place], lli[place] = part.values, part.lli
        row += len(part.prn)
    return SystemRecords(codes, epoch, prn, values, lli)


def _gps_times(structure: Structure) -> Times:
    tags = structure.epochs[:, TIME_NS].astype("M8[ns]")
    days, index = np.unique(tags.astype("M8[D]"), return_inverse=True)
    behind = np.array([behind_gps_s(structure.header.time_system, day) for day in days.tolist()], "m8[s]")
    times: Times = tags + behind[index]
    return times


def _time_warnings(epochs: Times, header: ObservationHeader) -> list[str]:
    warnings = []
    if repeats := len(epochs) - len(np.unique(epochs)):
        warnings.append(f"{repeats} epochs repeat an earlier time; the first is kept")
    elif (epochs[1:] < epochs[:-1]).any():
        warnings.append("the epochs are not in order of time")
    last = epochs.max().astype("M8[s]")
    if (
        header.last_epoch
        and (header.last_epoch - last.item()).total_seconds() > (header.interval_s or 30) + 60
    ):
        warnings.append(f"the data stop at {last}, but the header announces {header.last_epoch:%Y-%m-%dT%X}")
    return warnings
