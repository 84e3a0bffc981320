"""A copy of a day's files, opened so that faults can be put into it.

It reads sound RINEX 3 files, simulated or real, and shares no code with the reader that the faults will test.
"""

import re
import shutil
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from pathlib import Path

import hatanaka
import numpy as np
from numpy.typing import NDArray

from ionocore.arrays import Bools, Bytes, Floats
from ionocore.errors import FormatError
from ionocore.formats.rinex_writer import FIELD_WIDTH, format_fields, header_time

_TYPES = "SYS / # / OBS TYPES"
_VALUE_WIDTH = 14


@dataclass
class Recording:
    """One station's observations, with a row for each satellite and epoch, and how they will be written."""

    midnight: datetime
    header: list[tuple[str, str]]  # content and label, without the observation types and the last line
    codes: dict[str, list[str]]  # by system
    time_s: Floats  # since midnight
    rows: Bytes  # the records' characters, padded with blanks
    files: dict[str, tuple[float, float]]  # each file's name, and the seconds at which it starts and ends
    events: dict[float, str] = field(default_factory=dict)  # header lines to announce at these seconds
    before_flag: str = "  "
    last_line_end: bytes = b"\n"
    bundle: str = ""  # the name of a tar or zip file to put the files in

    @property
    def satellites(self) -> NDArray[np.str_]:
        return np.ascontiguousarray(self.rows[:, :3]).view("S3").ravel().astype(str)

    def keep(self, chosen: Bools) -> None:
        self.time_s, self.rows = self.time_s[chosen], self.rows[chosen]

    def set_header(self, label: str, content: str) -> None:
        self.header = [(content if known == label else old, known) for old, known in self.header]

    def matching(self, pattern: str) -> list[tuple[str, str]]:
        """The systems and codes that the pattern matches, written together as in ``GC1W``."""
        return [(s, code) for s, codes in self.codes.items() for code in codes if re.match(pattern, s + code)]

    def read(self, system: str, code: str) -> Floats:
        """A value for each row: NaN for a blank, a zero or another system."""
        text = np.ascontiguousarray(self.rows[:, self._columns(system, code)])
        present = (self.rows[:, 0] == ord(system)) & (text != ord(" ")).any(axis=1)
        values = np.full(len(text), np.nan)
        values[present] = text[present].view(f"S{_VALUE_WIDTH}").ravel().astype(float)
        return np.where(values == 0, np.nan, values)

    def write(self, system: str, code: str, values: Floats) -> None:
        """Replace the system's values of a code. A code that is new to the file is added to it."""
        if code not in self.codes[system]:
            self.codes[system].append(code)
            self.rows = np.pad(self.rows, ((0, 0), (0, FIELD_WIDTH)), constant_values=ord(" "))
        own = self.rows[:, 0] == ord(system)
        self.rows[own, self._columns(system, code)] = format_fields(values[own])[:, :_VALUE_WIDTH]

    def add(self, pattern: str, amounts: Floats) -> None:
        for system, code in self.matching(pattern):
            self.write(system, code, self.read(system, code) + amounts)

    def _columns(self, system: str, code: str) -> slice:
        first = 3 + FIELD_WIDTH * self.codes[system].index(code)
        return slice(first, first + _VALUE_WIDTH)

    def text(self, start_s: float, end_s: float) -> bytes:
        """The file for that span, or nothing if no epoch lies in it."""
        rows = np.flatnonzero((self.time_s >= start_s) & (self.time_s < end_s))
        if not len(rows):
            return b""
        seconds, firsts = np.unique(self.time_s[rows], return_index=True)
        records = self.rows[rows].view(f"S{self.rows.shape[1]}").ravel().tolist()
        lines = [line.encode("latin-1") for line in self._header_lines(seconds[0], seconds[-1])]
        waiting = sorted(second for second in self.events if second >= start_s)
        for second, first, last in zip(seconds.tolist(), firsts, [*firsts[1:], len(rows)], strict=True):
            while waiting and waiting[0] <= second:
                lines += [self._epoch_line(second, 4, 1), self.events[waiting.pop(0)].encode("latin-1")]
            lines += [self._epoch_line(second, 0, last - first), *map(bytes.rstrip, records[first:last])]
        return b"\n".join(lines) + self.last_line_end

    def _header_lines(self, first_s: float, last_s: float) -> list[str]:
        for label, second in (("TIME OF FIRST OBS", first_s), ("TIME OF LAST OBS", last_s)):
            self.set_header(label, header_time(self.midnight + timedelta(seconds=second)))
        types = [
            (f"{'' if at else f'{system}{len(codes):5d}':6} {' '.join(codes[at : at + 13])}", _TYPES)
            for system, codes in self.codes.items()
            for at in range(0, len(codes), 13)
        ]
        return [f"{content:60.60}{label}" for content, label in (*self.header, *types, ("", "END OF HEADER"))]

    def _epoch_line(self, second: float, flag: int, count: int) -> bytes:
        moment = self.midnight + timedelta(seconds=second)
        seconds = moment.second + moment.microsecond / 1e6
        return f"> {moment:%Y %m %d %H %M}{seconds:11.7f}{self.before_flag}{flag}{count:3d}".encode()


def read_recording(path: Path, day: date) -> Recording:
    """A sound RINEX 3 file, plain or compressed. Its event records are left out."""
    head, _, body = hatanaka.decompress(path.read_bytes()).partition(b"END OF HEADER")
    lines = [(line[:60], line[60:].strip()) for line in head.decode("latin-1").splitlines()[:-1]]
    codes: dict[str, list[str]] = {}
    for content in (content for content, label in lines if label == _TYPES):
        codes.setdefault(content[0].strip() or list(codes)[-1], []).extend(content[6:].split())
    if not codes:
        raise FormatError(f"{path.name}: faults can only be put into RINEX 3 files")
    midnight, time_s, records = datetime.combine(day, time()), [], []
    for epoch_line, *found in (block.splitlines() for block in body.split(b"\n>")[1:]):
        if epoch_line[30:31] in (b"0", b"1"):
            *calendar, second = epoch_line[:28].split()
            year, month, day_of_month, hour, minute = map(int, calendar)
            since_s = (datetime(year, month, day_of_month, hour, minute) - midnight).total_seconds()
            time_s += [since_s + float(second)] * len(found)
            records += found
    width = 3 + FIELD_WIDTH * max(map(len, codes.values()))
    rows = np.array(records, f"S{width}").view(np.uint8).reshape(-1, width)
    rows[rows == 0] = ord(" ")
    files = {path.name.partition(".")[0] + ".rnx": (-np.inf, np.inf)}
    header = [line for line in lines if line[1] != _TYPES]
    return Recording(midnight, header, codes, np.array(time_s), rows, files)


def station_files(folder: Path) -> dict[str, Path]:
    """The observation files that have IGS long names, by station."""
    return {path.name[:4]: path for path in sorted(folder.glob("*_?O.[cr][rn]x*"))}


class DayCopy:
    """The files of one day. Stations are read when first asked for; the others stay as they are."""

    def __init__(self, folder: Path, day: date) -> None:
        self.folder, self.day = folder, day
        self.stations = station_files(folder)
        self.recordings: dict[str, Recording] = {}

    def __getitem__(self, station: str) -> Recording:
        if station not in self.recordings:
            self.recordings[station] = read_recording(self.stations[station], self.day)
        return self.recordings[station]

    def save(self) -> None:
        for station, recording in self.recordings.items():
            self.stations[station].unlink()
            for name, span_s in recording.files.items():
                if text := recording.text(*span_s):
                    (self.folder / name).write_bytes(text)
                    if recording.bundle:
                        _move_into(self.folder / recording.bundle, self.folder / name)


def _move_into(bundle: Path, path: Path) -> None:
    if bundle.suffix == ".zip":
        with zipfile.ZipFile(bundle, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
            zipped.write(path, path.name)
    else:
        with tarfile.open(bundle, "a") as tar:
            tar.add(path, path.name)
    path.unlink()


@contextmanager
def day_copy(clean: Path, new: Path, day: date) -> Iterator[DayCopy]:
    """Copy a folder with one day's files, and on leaving write what was changed in the copy."""
    new.mkdir(parents=True)
    for path in clean.iterdir():
        shutil.copyfile(path, new / path.name)
    copy = DayCopy(new, day)
    yield copy
    copy.save()
