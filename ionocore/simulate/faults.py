"""The faults that real networks have, to put into a copy of a simulated or a real day.

Each function takes the copy, a station or a satellite, and the fault's size and time. Faults can be mixed::

    with day_copy(clean_folder, new_folder, day) as copy:
        receiver_swap(copy, "ALIC", step_ns=10, at_h=7.5, announced=False)
        pieces(copy, "ALIC", minutes=15)
"""

import re
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path

import ncompress
import numpy as np

from ionocore.constants import DAY_S, SPEED_OF_LIGHT_M_S
from ionocore.formats.compression import unpack
from ionocore.simulate.recording import DayCopy, read_recording, station_files

_M_PER_NS = 1e-9 * SPEED_OF_LIGHT_M_S
_SECOND_BAND_CODES = "[GR]C2|EC5|CC[67]"
_P1_C1_COLUMNS = slice(26, 35)  # of a satellite's value in CODE's monthly file


def pieces(copy: DayCopy, station: str, *, minutes: int = 60, overlap_s: float = 0) -> None:
    """The day comes as short files, each of which may run into the next."""
    recording, span = copy[station], f"{minutes:02d}M" if minutes < 60 else f"{minutes // 60:02d}H"
    name = copy.stations[station].name.partition(".")[0] + ".rnx"
    starts_s = range(0, DAY_S, 60 * minutes)
    recording.files = {
        name.replace("0000_01D", f"{s // 3600:02d}{s // 60 % 60:02d}_{span}"): (
            s,
            s + 60 * minutes + overlap_s,
        )
        for s in starts_s
    }


def partial_twin(copy: DayCopy, station: str, *, start_h: float = 0, end_h: float = 2) -> None:
    """The file with the long name holds a few hours, and one with a short name holds the whole day."""
    recording = copy[station]
    recording.files = dict.fromkeys(recording.files, (3600 * start_h, 3600 * end_h))
    recording.files[f"{station.lower()}{copy.day:%j}0.{copy.day:%y}o"] = (-np.inf, np.inf)


def bundle(copy: DayCopy, station: str, *, name: str = "network.tar") -> None:
    """The station's files lie in a tar or zip file, which other stations may share."""
    copy[station].bundle = name


def two_days(copy: DayCopy, station: str, *, hours: float = 24) -> None:
    """The file starts that many hours before the day, is named for the day before, and does not say when it ends."""
    recording = copy[station]
    early = recording.time_s >= DAY_S - 3600 * hours
    recording.rows = np.vstack([recording.rows[early], recording.rows])
    recording.time_s = np.r_[recording.time_s[early] - DAY_S, recording.time_s]
    recording.header = [line for line in recording.header if line[1] != "TIME OF LAST OBS"]
    old, new = f"{copy.day:%Y%j}0000_01D", f"{copy.day - timedelta(days=1):%Y%j}0000_02D"
    recording.files = {name.replace(old, new): span_s for name, span_s in recording.files.items()}


def same_letters(copy: DayCopy, station: str, *, letters: str = "BASE") -> None:
    """The station is renamed BASE01, the next one BASE02, and so on."""
    taken = [name for other in copy.recordings.values() for name in other.files]
    marker = f"{letters}{1 + sum(name.startswith(letters.lower()) for name in taken):02d}"
    copy[station].set_header("MARKER NAME", marker)
    copy[station].files = {f"{marker.lower()}_{copy.day}.obs": (-np.inf, np.inf)}


def short_epoch_line(copy: DayCopy, station: str) -> None:
    """The epoch flag stands one column early."""
    copy[station].before_flag = " "


def drifting_tags(copy: DayCopy, station: str, *, first_s: float = 0.495, gain_s: float = 0.06) -> None:
    """The time tags start late by ``first_s``, and gain ``gain_s`` more over the day in steps of 1 ms."""
    recording = copy[station]
    recording.time_s = recording.time_s + first_s + np.round(gain_s * recording.time_s / DAY_S, 3)


def open_end(copy: DayCopy, station: str) -> None:
    """The last record has no line end."""
    copy[station].last_line_end = b""


def receiver_swap(
    copy: DayCopy,
    station: str,
    *,
    step_ns: float = 20,
    at_h: float = 12,
    gap_s: float = 600,
    announced: bool = True,
) -> None:
    """After a gap the receiver's bias is another. An event record may name the new receiver."""
    recording, at_s = copy[station], 3600 * at_h
    recording.keep((recording.time_s < at_s - gap_s) | (recording.time_s >= at_s))
    recording.add(_SECOND_BAND_CODES, -step_ns * _M_PER_NS * (recording.time_s >= at_s))
    if announced:
        recording.events[at_s] = f"{'2':20}{'SPARE RECEIVER':20}{'1.0':20}REC # / TYPE / VERS"


def clock_jumps(copy: DayCopy, station: str, *, every_s: float = 720, jump_ms: float = 1) -> None:
    """The receiver's clock jumps, which shows in the codes and not in the phases."""
    recording = copy[station]
    jumps = (recording.time_s - recording.time_s[0]) // every_s
    recording.add(".C", 1e6 * jump_ms * _M_PER_NS * jumps)


def wrong_channels(copy: DayCopy, station: str, *, channel: int = -7) -> None:
    """The header gives every GLONASS satellite the same frequency channel."""
    copy[station].header = [
        (re.sub(r"(?<=R\d\d )..", f"{channel:2d}", text) if label == "GLONASS SLOT / FRQ #" else text, label)
        for text, label in copy[station].header
    ]


def mixed_l2(copy: DayCopy, station: str, *, offset_ns: float = 3) -> None:
    """GPS satellites that send the civil signal L2C have only that on the second band; the others have L2W.

    A file without L2C gets it for two satellites in three. Its bias differs from L2W's by ``offset_ns`` in the
    receiver, and by some tenths of a nanosecond in each satellite.
    """
    recording = copy[station]
    if not recording.matching("GC2[LSX]"):
        number = np.char.lstrip(recording.satellites, "GRECJSI").astype(int)
        delay_ns = offset_ns + np.random.default_rng(0).normal(0, 0.3, 100)[number]
        modern = np.where(number % 3, 0, np.nan)
        recording.write("G", "C2L", recording.read("G", "C2W") + modern + delay_ns * _M_PER_NS)
        recording.write("G", "L2L", recording.read("G", "L2W") + modern + 0.25)
    civil = np.isfinite([recording.read(*signal) for signal in recording.matching("GC2[LSX]")]).any(axis=0)
    recording.add("G[CL]2W", np.where(civil, np.nan, 0))


def placeholder(copy: DayCopy, station: str, *, code: str = "C1W", value: float = -9999) -> None:
    """A GPS code that the receiver does not track is written as one impossible number."""
    copy[station].write("G", code, np.full(len(copy[station].time_s), float(value)))


def dcbs_applied(copy: DayCopy, station: str) -> None:
    """At a station without C1W, the monthly P1-C1 biases were added to C1C already, and the header says so."""
    recording = copy[station]
    if "C1W" not in recording.codes["G"]:
        rows = (line for line in _p1_c1_file(copy)[1] if re.match(r"G\d\d ", line))
        biases_ns = {line[:3]: float(line[_P1_C1_COLUMNS]) for line in rows}
        recording.add("GC1C", _M_PER_NS * np.array([biases_ns.get(prn, 0) for prn in recording.satellites]))
        recording.header.append((f"G {'CC2NONCC':18}P1C1.DCB", "SYS / DCBS APPLIED"))


def stale_p1c1(copy: DayCopy, satellite: str, *, error_ns: float = 2.5) -> None:
    """The monthly file's P1-C1 bias of one satellite is out of date."""
    path, lines = _p1_c1_file(copy)
    row = [line[:3] for line in lines].index(satellite)
    line, columns = lines[row], _P1_C1_COLUMNS
    lines[row] = f"{line[: columns.start]}{float(line[columns]) + error_ns:9.3f}{line[columns.stop :]}"
    path.write_bytes(ncompress.compress("\n".join([*lines, ""]).encode("latin-1")))


def _p1_c1_file(copy: DayCopy) -> tuple[Path, list[str]]:
    path = copy.folder / f"P1C1{copy.day:%y%m}.DCB.Z"
    return path, unpack(path.read_bytes(), path.name).decode("latin-1").splitlines()


def satellite_step(copy: DayCopy, satellite: str, *, step_ns: float = -8, at_h: float = 14) -> None:
    """Another vehicle takes over the satellite's number, so its bias steps at every station."""
    for recording in (copy[station] for station in copy.stations):
        after = (recording.satellites == satellite) & (recording.time_s >= 3600 * at_h)
        recording.add(f"(?={satellite[0]})({_SECOND_BAND_CODES})", -step_ns * _M_PER_NS * after)


def wrong_position(copy: DayCopy, station: str, *, distance_km: float = 1500) -> None:
    """The header's position lies on the Earth, but that far to the east along its parallel."""
    recording, label = copy[station], "APPROX POSITION XYZ"
    x, y, z = map(float, next(text for text, known in recording.header if known == label).split())
    axis_m = np.hypot(x, y)
    lon_rad = np.arctan2(y, x) + 1e3 * distance_km / axis_m
    recording.set_header(label, f"{axis_m * np.cos(lon_rad):14.4f}{axis_m * np.sin(lon_rad):14.4f}{z:14.4f}")


def wrong_date(copy: DayCopy, station: str, *, other_folder: Path) -> None:
    """The file holds the observations of the day in ``other_folder``, under this day's dates."""
    recording, other = copy[station], read_recording(station_files(other_folder)[station], copy.day)
    recording.codes, recording.rows, recording.time_s = other.codes, other.rows, other.time_s % DAY_S


def phase_sign(copy: DayCopy, station: str) -> None:
    """The phases have the opposite sign."""
    recording = copy[station]
    for signal in recording.matching(".L"):
        recording.write(*signal, -recording.read(*signal))


# Each fault by its name, such as receiver-swap.
FAULTS: dict[str, Callable[..., None]] = {
    fault.__name__.replace("_", "-"): fault
    for fault in (
        *(pieces, partial_twin, bundle, two_days, same_letters, short_epoch_line, drifting_tags, open_end),
        *(receiver_swap, clock_jumps, wrong_channels, mixed_l2, placeholder, dcbs_applied),
        *(stale_p1c1, satellite_step, wrong_position, wrong_date, phase_sign),
    )
}
