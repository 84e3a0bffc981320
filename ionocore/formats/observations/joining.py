"""A station's observations, joined from whichever files hold its epochs."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np

from ionocore.arrays import Ints
from ionocore.errors import FormatError, StationError
from ionocore.extent import Window
from ionocore.formats.compression import unpack_head
from ionocore.formats.observations import selection
from ionocore.formats.observations.header import HEAD_BYTES, parse_header
from ionocore.formats.observations.reader import Keep, abridged, parse_observations
from ionocore.formats.observations.types import (
    SAME_PLACE_M,
    Change,
    ObservationHeader,
    Observations,
    SystemRecords,
)
from ionocore.formats.text import normalised

Part = tuple[str, Observations]  # a file's name, and what it holds

_SAME_EPOCH_S = 0.01  # two copies of an epoch may differ by the receiver's clock error
# The tracking modes that a code of RINEX 2 can stand for, most likely first, by system and code.
_MODES = {
    "G": {"C1": "C", "P1": "WPY", "P2": "WPYD", "C2": "CLXS", "L2": "WPYDLXSC"},
    "R": {"C1": "C", "P1": "P", "P2": "P", "C2": "C", "L2": "PC"},
}
_ANY_MODE = {"C": "IXQ"}


def read_window(
    files: Iterable[tuple[str, bytes]],
    window: Window | None,
    *,
    keep: Keep | None = None,
    step_s: float | None = None,
    reader: Literal["native", "georinex"] = "native",
) -> Observations:
    """The observations of one station within a window, or all of them where ``window`` is None.

    ``files`` are names and contents, best first: hourly pieces, copies under other names, files of
    several days, or any mixture. ``keep`` selects columns. ``step_s`` keeps the epoch nearest to each of
    its multiples, with its true time tag.

    A file that cannot be read costs only its own epochs, and gives a warning. Raises ``FormatError`` if
    no file can be read, and ``StationError`` if none holds any of the window.
    """
    parts: list[Part] = []
    unreadable: list[str] = []
    other_days: list[str] = []
    spare: list[str] = []
    for name, data in files:
        try:
            if parts and window and step_s and _adds_nothing(data, name, parts, keep, window, step_s):
                spare.append(name)
                continue
            whole = parse_observations(data, name, keep=keep, step_s=step_s, reader=reader, drifting=True)
        except FormatError as error:
            unreadable.append(str(error))
            continue
        part = _within(whole, window, step_s) if window else whole
        if len(part.epochs):
            parts.append((name, part))
        else:
            held = whole.epochs[0].astype("M8[D]") if len(whole.epochs) else "no usable epoch"
            other_days.append(f"{name}: holds {held}" + f", not {window}" * bool(window))
    if not parts:
        causes = "; ".join(abridged(other_days + unreadable)) or "there is no file to read"
        raise StationError(causes) if other_days else FormatError(causes)
    joined = join_observations(parts, step_s)
    notes = [f"{cause}; the file is left out" for cause in unreadable + other_days]
    return replace(joined, warnings=abridged([*joined.warnings, *notes]), spare_files=tuple(spare))


def _within(observations: Observations, window: Window, step_s: float | None) -> Observations:
    """An epoch counts for the window in which its nearest multiple of the step lies."""
    time_s = window.time_s(observations.epochs) + (step_s or 0) / 2
    inside = selection.selected(observations, (time_s >= 0) & (time_s < window.length_s), carry=False)
    times = inside.epochs
    changes = [c for c in inside.changes if len(times) and times.min() < c.time <= times.max()]
    return replace(inside, changes=tuple(changes))


def _adds_nothing(
    data: bytes, name: str, parts: list[Part], keep: Keep | None, window: Window, step_s: float
) -> bool:
    """Whether the files read so far hold the whole window of every system that this one's header lists."""
    slots = window.length_s / step_s
    if sum(len(part.epochs) for _, part in parts) < slots:
        return False
    header = parse_header(normalised(unpack_head(data, name, HEAD_BYTES), name), name)[0]
    for system, codes in header.codes.items():
        if keep is None or any(keep(system, code) for code in codes):
            held = [
                selection.nodes(part.epochs, step_s)[np.flatnonzero(np.bincount(part.systems[system].epoch))]
                for _, part in parts
                if system in part.systems
            ]
            if not held or len(np.unique(np.concatenate(held))) < slots:
                return False
    return True


def join_observations(parts: Sequence[Part], step_s: float | None = None) -> Observations:
    """One series in order of time, with each satellite once at each epoch and the codes of all the parts.

    Where parts overlap the earlier in the list wins, unless it is less than half as long as the longest.
    Epochs are the same if they are nearest to the same multiple of ``step_s``. The header is that of the
    winning part, with what the others add to it.
    """
    if len(parts) == 1:
        return parts[0][1]
    warnings = [f"{name}: {warning}" for name, part in parts for warning in part.warnings]
    longest = max(len(part.epochs) for _, part in parts)
    ranked = sorted(_at_one_place(parts, warnings), key=lambda part: 2 * len(part.epochs) < longest)
    ranked = _without_opening_slips(ranked, warnings)
    is_old = [part.header.version < 3 for part in ranked]
    if len({part.header.version for part in ranked}) > 1 and not all(is_old):
        ranked = [_as_rinex3(part, ranked) for part in ranked]
    times = np.concatenate([part.epochs for part in ranked])
    _, first, epoch = np.unique(
        selection.nodes(times, step_s or _SAME_EPOCH_S), return_index=True, return_inverse=True
    )
    failures = np.bincount(epoch, np.concatenate([part.power_failure for part in ranked])) > 0
    epochs = np.split(epoch, np.cumsum([len(part.epochs) for part in ranked]))
    systems = {
        system: _joined_records(
            [
                (part.systems[system], epochs[index], is_old[index])
                for index, part in enumerate(ranked)
                if system in part.systems
            ]
        )
        for system in dict.fromkeys(system for part in ranked for system in part.systems)
    }
    return Observations(_header(ranked), times[first], failures, systems, tuple(warnings), _changes(ranked))


def _at_one_place(parts: Sequence[Part], warnings: list[str]) -> list[Observations]:
    """The parts, less any whose header puts the station far from where it is for most of the epochs."""
    placed = [(part.header.position_m, len(part.epochs)) for _, part in parts if part.header.position_m]
    centre_m = max(
        (position_m for position_m, _ in placed),
        key=lambda here: sum(count for there, count in placed if math.dist(here, there) <= SAME_PLACE_M),
        default=None,
    )
    kept = []
    for name, part in parts:
        own_m = part.header.position_m
        if centre_m and own_m and (off_m := math.dist(own_m, centre_m)) > SAME_PLACE_M:
            warnings.append(
                f"{name}: is left out, as its header is {off_m / 1e3:.0f} km from the other files'"
            )
        else:
            kept.append(part)
    return kept


def _without_opening_slips(parts: list[Observations], warnings: list[str]) -> list[Observations]:
    """Some converters flag every phase at a file's first epoch. The flags would end all arcs at each join.

    A true slip there is still found in the data, as is any other that the receiver did not flag.
    """
    start, result = min(part.epochs[0] for part in parts), []
    for part in parts:
        opening = {
            system: np.outer(records.epoch == 0, [code[0] == "L" for code in records.codes])
            & (np.nan_to_num(records.values) != 0)
            for system, records in part.systems.items()
            if part.epochs[0] > start
        }
        flags = [part.systems[system].lli[cells] & 1 for system, cells in opening.items()]
        if any(map(len, flags)) and np.concatenate(flags).all():
            cleared = {s: replace(r, lli=r.lli - opening[s]) for s, r in part.systems.items()}
            result.append(replace(part, systems=cleared))
        else:
            result.append(part)
    if count := sum(new is not old for new, old in zip(result, parts, strict=True)):
        warnings.append(f"{count} files open with a slip flag on every phase; these flags are ignored")
    return result


def _as_rinex3(part: Observations, parts: Sequence[Observations]) -> Observations:
    """The part under the codes of RINEX 3.04. A RINEX 2 code takes the likeliest one that another part uses."""

    def renamed(system: str, code: str) -> str:
        stem = code[0].replace("P", "C") + part.header.band(system, code)
        if len(code) == 3:
            return stem + code[2]
        modes = _MODES.get(system, {}).get(code) or _ANY_MODE.get(system, "CXQIWPB")
        used = {
            known
            for other in parts
            if system in other.systems
            for known, values in zip(other.systems[system].codes, other.systems[system].values.T, strict=True)
            if known.startswith(stem) and not np.isnan(values).all()
        }
        return next((stem + mode for mode in modes if stem + mode in used), stem + modes[0])

    codes = {s: tuple(renamed(s, code) for code in listed) for s, listed in part.header.codes.items()}
    return replace(
        part,
        header=replace(part.header, version=max(part.header.version, 3.04), codes=codes),
        systems={s: replace(r, codes=tuple(renamed(s, c) for c in r.codes)) for s, r in part.systems.items()},
    )


def _joined_records(parts: Sequence[tuple[SystemRecords, Ints, bool]]) -> SystemRecords:
    """Each part comes with the joint index of each of its epochs, and whether it was RINEX 2."""
    codes = tuple(dict.fromkeys(code for records, *_ in parts for code in records.codes))
    keys = np.concatenate([epochs[records.epoch] * 100 + records.prn for records, epochs, _ in parts])
    keys, source = np.unique(keys, return_index=True)
    values, lli = np.full((len(keys), len(codes)), np.nan), np.zeros((len(keys), len(codes)), np.uint8)
    was_old, start = np.zeros(len(keys), bool), 0
    for records, _, is_old in parts:
        rows = np.flatnonzero((source >= start) & (source < start + len(records.prn)))
        cells = np.ix_(rows, np.array([codes.index(code) for code in records.codes], np.intp))
        values[cells], lli[cells] = records.values[source[rows] - start], records.lli[source[rows] - start]
        was_old[rows] = is_old
        start += len(records.prn)
    epoch, prn = np.divmod(keys, 100)
    # RINEX 3 shifts some phases by a quarter cycle and RINEX 2 does not, so no arc may run through both.
    order = np.argsort(prn, kind="stable")
    switches = order[1:][(np.diff(prn[order]) == 0) & np.diff(was_old[order])]
    lli[switches] |= np.array([code[0] == "L" for code in codes], np.uint8)
    return SystemRecords(codes, epoch.astype(np.int32), prn.astype(np.int16), values, lli)


def _header(parts: Sequence[Observations]) -> ObservationHeader:
    headers = [part.header for part in parts]
    codes: dict[str, tuple[str, ...]] = {}
    for header in headers:
        for system, listed in header.codes.items():
            codes[system] = tuple(dict.fromkeys(codes.get(system, ()) + listed))
    votes = Counter(pair for header in headers for pair in header.glonass_channels.items())
    return replace(
        headers[0],
        position_m=next((header.position_m for header in headers if header.position_m), None),
        codes=codes,
        glonass_channels=dict(pair for pair, _ in reversed(votes.most_common())),
        first_epoch=min((header.first_epoch for header in headers if header.first_epoch), default=None),
        last_epoch=max((header.last_epoch for header in headers if header.last_epoch), default=None),
        comments=tuple(dict.fromkeys(comment for header in headers for comment in header.comments)),
    )


def _changes(parts: Sequence[Observations]) -> tuple[Change, ...]:
    """Changes of equipment within the parts, and between the headers of parts that follow one another."""
    changes = {(change.time, change.what): change for part in reversed(parts) for change in part.changes}
    for before, after in pairwise(sorted(parts, key=lambda part: (part.epochs[0], part.epochs[-1]))):
        said = before.header.equipment | {change.what: change.value for change in before.changes}
        for what, value in after.header.equipment.items():
            if value != said.get(what) and after.epochs[0] >= before.epochs[-1]:
                changes[after.epochs[0], what] = Change(after.epochs[0], what, value)
    return tuple(changes[key] for key in sorted(changes))
