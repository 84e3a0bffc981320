"""Writes IONEX 1.0 (Schaer, Gurtner and Feltens 1998), with RMS maps and the block of code biases.

IONEX has room for one value for each satellite, and one for each station and system. A reader adds a
station's value to a satellite's, so only rows that can be added are written. The rest is in Bias-SINEX.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import BASE_RADIUS_KM, SYSTEM_NAMES
from ionocore.extent import Window
from ionocore.formats.fields import wrapped
from ionocore.formats.ionex import MISSING, VALUES_PER_LINE
from ionocore.formats.names import agency_code, credits_of
from ionocore.products import Bias, Maps, Producer
from ionocore.version import __version__

_TITLE = "DIFFERENTIAL CODE BIASES"
_EXPONENT = -1
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def format_ionex(
    maps: Maps,
    biases: Iterable[Bias],
    *,
    description: Sequence[str],
    cutoff_deg: float,
    stations: int,
    agency: str = "IGM",
    created: datetime,
    producer: Producer | None = None,
    observables: str = "Carrier phase levelled to code",
) -> bytes:
    """The file's text, in ASCII. A ``producer`` overrules ``agency``, and is named in the description.

    IONEX holds one bias for each satellite, and one for each station and system: see ``rows_for_ionex``.
    """
    agency, maps = agency_code(producer, agency), _away_from_zero(maps)
    chosen = rows_for_ionex(biases)
    satellites = [bias for bias in chosen if bias.prn]
    system = {"G": "GPS", "R": "GLO"}.get("".join({bias.system for bias in chosen}), "GNS")
    epochs: list[datetime] = maps.epochs.astype("datetime64[s]").tolist()
    steps_s = set(np.diff(maps.epochs) / np.timedelta64(1, "s"))
    stamp = f"{created:%d}-{_MONTHS[created.month - 1]}-{created:%y %H:%M}"
    bias_block = _bias_block(Window.spanning(maps.epochs), chosen) if chosen else ()
    header = [
        _record(f"{1.0:8.1f}{'':12}{'IONOSPHERE MAPS':20}{system}", "IONEX VERSION / TYPE"),
        _record(f"{'ionogim ' + __version__:20.19}{agency:20.19}{stamp}", "PGM / RUN BY / DATE"),
        *(_record(line, "DESCRIPTION") for line in wrapped([*description, *credits_of(producer)], 60)),
        _record(_epoch(epochs[0]), "EPOCH OF FIRST MAP"),
        _record(_epoch(epochs[-1]), "EPOCH OF LAST MAP"),
        _record(f"{steps_s.pop() if len(steps_s) == 1 else 0:6.0f}", "INTERVAL"),
        _record(f"{len(epochs):6d}", "# OF MAPS IN FILE"),
        _record("  NONE", "MAPPING FUNCTION"),
        _record(f"{cutoff_deg:8.1f}", "ELEVATION CUTOFF"),
        _record(observables, "OBSERVABLES USED"),
        _record(f"{stations:6d}", "# OF STATIONS"),
        _record(f"{len(satellites):6d}", "# OF SATELLITES"),
        _record(f"{BASE_RADIUS_KM:8.1f}", "BASE RADIUS"),
        _record(f"{2:6d}", "MAP DIMENSION"),
        _record(_grid(maps.height_km, maps.height_km, 0), "HGT1 / HGT2 / DHGT"),
        _record(_grid(*_axis(maps.lat_deg)), "LAT1 / LAT2 / DLAT"),
        _record(_grid(*_axis(maps.lon_deg)), "LON1 / LON2 / DLON"),
        _record(f"{_EXPONENT:6d}", "EXPONENT"),
        _record(f"Maps are in 0.1 TECU; {MISSING} marks a missing value", "COMMENT"),
        *(_record(content, label) for content, label in bias_block),
        _record("", "END OF HEADER"),
    ]
    body = list(_maps("TEC", maps, epochs, maps.vtec_tecu))
    if maps.rms_tecu is not None:
        body += _maps("RMS", maps, epochs, maps.rms_tecu)
    return "".join([*header, *body, _record("", "END OF FILE")]).encode("ascii", "replace")


def _away_from_zero(maps: Maps) -> Maps:
    """Reverse an axis that runs towards zero without reaching it, as from 55 N to 35 N.

    IONEX allows both directions. RTKLIB takes an axis to run the way that the sign of its last value points,
    and silently finds no value in any other map.
    """
    rows, columns = (
        slice(None, None, -1 if axis[-1] * (axis[-1] - axis[0]) < 0 else 1)
        for axis in (maps.lat_deg, maps.lon_deg)
    )
    return replace(
        maps,
        lat_deg=maps.lat_deg[rows],
        lon_deg=maps.lon_deg[columns],
        vtec_tecu=maps.vtec_tecu[:, rows, columns],
        rms_tecu=None if maps.rms_tecu is None else maps.rms_tecu[:, rows, columns],
    )


def _record(content: str, label: str) -> str:
    return f"{content:60.60}{label:20}\n"


def _epoch(epoch: datetime) -> str:
    return "".join(f"{part:6d}" for part in epoch.timetuple()[:6])


def _grid(*numbers: float) -> str:
    """With the one decimal that IONEX prescribes, unless a grid such as one of quarter degrees needs more."""
    return "  " + "".join(f"{x:6.1f}" if abs(x - round(x, 1)) < 1e-6 else f"{x:6.5g}"[:6] for x in numbers)


def _axis(nodes_deg: Floats) -> tuple[float, float, float]:
    return nodes_deg[0], nodes_deg[-1], (nodes_deg[-1] - nodes_deg[0]) / max(len(nodes_deg) - 1, 1)


def _maps(kind: str, maps: Maps, epochs: Sequence[datetime], values_tecu: Floats) -> Iterator[str]:
    count = len(maps.lon_deg)
    row = "".join("%5d" * min(VALUES_PER_LINE, count - at) + "\n" for at in range(0, count, VALUES_PER_LINE))
    template = "".join(
        _record(_grid(lat, *_axis(maps.lon_deg), maps.height_km), "LAT/LON1/LON2/DLON/H") + row
        for lat in maps.lat_deg
    )
    counts = np.clip(np.rint(values_tecu * 10.0**-_EXPONENT), -9999, 99_999)  # what five columns hold
    counts[counts == MISSING] = MISSING - 1
    grids = np.where(np.isfinite(values_tecu), counts, MISSING).astype(int)
    for number, (epoch, grid) in enumerate(zip(epochs, grids, strict=True), 1):
        yield _record(f"{number:6d}", f"START OF {kind} MAP")
        yield _record(_epoch(epoch), "EPOCH OF CURRENT MAP")
        yield template % tuple(grid.ravel().tolist())
        yield _record(f"{number:6d}", f"END OF {kind} MAP")


def rows_for_ionex(biases: Iterable[Bias]) -> list[Bias]:
    """One row for each satellite, then one for each station and system: the first of each that fits.

    A system's pair is that of its first satellite row, which the solver makes the most used pair. A station's
    row fits if it is for that pair, or, as in CODE's files, for other signals on the same two frequencies.
    It does not fit if the satellites have rows of their own for its pair, since those have another datum.
    """
    usable = [bias for bias in biases if not (bias.prn and bias.station) and len(set(_bands(bias.pair))) == 2]
    pairs = {bias.system: bias.pair for bias in reversed(usable) if bias.prn}
    of_satellites = {(bias.system, bias.pair) for bias in usable if bias.prn}
    chosen: dict[tuple[str, int, str], Bias] = {}
    systems = "".join(SYSTEM_NAMES)
    for bias in usable:
        pair = pairs.setdefault(bias.system, bias.pair)
        own_datum = (bias.system, bias.pair) in of_satellites
        if bias.pair == pair or (_bands(bias.pair) == _bands(pair) and not own_datum):
            chosen.setdefault((bias.station, systems.index(bias.system), bias.prn), bias)
    return [chosen[key] for key in sorted(chosen)]


def _bias_block(window: Window, rows: Sequence[Bias]) -> Iterator[tuple[str, str]]:
    """The content and the label of each record. Comments name the signals, in the form of CODE's files."""
    yield _TITLE, "START OF AUX DATA"
    previous = ""
    for bias in rows:
        owner = f"{SYSTEM_NAMES[bias.system].upper():7}" if bias.prn else f"{bias.station:14} ({bias.system})"
        comment = f"Reference observables for {owner}: {bias.pair}"
        if comment != previous:
            yield comment, "COMMENT"
        previous = comment
        if bias.start_s > 0 or bias.end_s < window.length_s:
            span = f"{_clock(window.offset_s + bias.start_s)} to {_clock(window.offset_s + bias.end_s)}"
            yield f"Valid for {bias.prn or bias.station} ({bias.system}) from {span} only", "COMMENT"
        values = f"{bias.value_ns:10.3f}{min(bias.sigma_ns, 99_999):10.3f}"
        if bias.prn:
            yield f"   {bias.prn}{values}", "PRN / BIAS / RMS"
        else:
            yield f"   {bias.system}  {bias.station:20}{values}", "STATION / BIAS / RMS"
    notes = (
        "Biases and their RMS errors are in nanoseconds",
        "The Bias-SINEX file has the other signals and other parts of the day. Where a station's signals "
        "differ from the satellites', take the satellites' biases for those signals from there. It also has "
        "each GLONASS receiver's bias for each satellite, where that was estimated.",
    )
    yield from ((line, "COMMENT") for line in wrapped(notes, 60))
    yield _TITLE, "END OF AUX DATA"


def _bands(pair: str) -> str:
    """``12`` for C1W-C2W."""
    return pair[1] + pair[5]


def _clock(time_s: int) -> str:
    """Since the midnight before the first map, so the hours may run on beyond 24."""
    return f"{time_s // 3600:02d}:{time_s // 60 % 60:02d}:{time_s % 60:02d}"
