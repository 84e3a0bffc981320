"""Writes IONEX 1.0 (Schaer, Gurtner and Feltens 1998), with RMS maps and the block of code biases."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import BASE_RADIUS_KM
from ionocore.formats.ionex_biases import bias_block, rows_for_ionex
from ionocore.formats.ionex_body import MISSING, VALUES_PER_LINE
from ionocore.formats.producer import agency_code, credits_of
from ionocore.formats.prose import wrapped
from ionocore.products import Bias, Maps, Producer
from ionocore.version import __version__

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
) -> bytes:
    """The file's text, in ASCII. A ``producer`` overrules ``agency``, and is named in the description.

    IONEX holds one bias for each satellite, and one for each station and system: see ``rows_for_ionex``.
    """
    agency = agency_code(producer, agency)
    chosen = rows_for_ionex(biases)
    satellites = [bias for bias in chosen if bias.prn]
    system = {"G": "GPS", "R": "GLO"}.get("".join({bias.system for bias in chosen}), "GNS")
    epochs: list[datetime] = maps.epochs.astype("datetime64[s]").tolist()
    steps_s = set(np.diff(maps.epochs) / np.timedelta64(1, "s"))
    stamp = f"{created:%d}-{_MONTHS[created.month - 1]}-{created:%y %H:%M}"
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
        _record("Carrier phase levelled to code", "OBSERVABLES USED"),
        _record(f"{stations:6d}", "# OF STATIONS"),
        _record(f"{len(satellites):6d}", "# OF SATELLITES"),
        _record(f"{BASE_RADIUS_KM:8.1f}", "BASE RADIUS"),
        _record(f"{2:6d}", "MAP DIMENSION"),
        _record(_grid(maps.height_km, maps.height_km, 0), "HGT1 / HGT2 / DHGT"),
        _record(_grid(*_axis(maps.lat_deg)), "LAT1 / LAT2 / DLAT"),
        _record(_grid(*_axis(maps.lon_deg)), "LON1 / LON2 / DLON"),
        _record(f"{_EXPONENT:6d}", "EXPONENT"),
        _record(f"Maps are in 0.1 TECU; {MISSING} marks a missing value", "COMMENT"),
        *(_record(content, label) for content, label in (bias_block(chosen) if chosen else ())),
        _record("", "END OF HEADER"),
    ]
    body = list(_maps("TEC", maps, epochs, maps.vtec_tecu))
    if maps.rms_tecu is not None:
        body += _maps("RMS", maps, epochs, maps.rms_tecu)
    return "".join([*header, *body, _record("", "END OF FILE")]).encode("ascii", "replace")


def _record(content: str, label: str) -> str:
    return f"{content:60.60}{label:20}\n"


def _epoch(epoch: datetime) -> str:
    return "".join(f"{part:6d}" for part in epoch.timetuple()[:6])


def _grid(*numbers: float) -> str:
    return "  " + "".join(f"{number:6.1f}" for number in numbers)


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
