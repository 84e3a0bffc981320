"""Ionosphere maps: IONEX 1.0 and 1.1 with a single layer, as one file or as several joined end to end."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from itertools import islice, pairwise

import numpy as np

from ionocore.arrays import Floats
from ionocore.formats import fields, text
from ionocore.formats.ionex_header import IonexHeader, exponent, grid_numbers, ionex_header
from ionocore.formats.ionex_shell import IonexShell, ionex_shell
from ionocore.products import Bias, Maps
from ionocore.times import parse_time

# Each of these starts a line of the description, and a time follows it.
ISSUED = "Forecast issued "
DATA_END = "Observations end "  # only in the files of a live update
MISSING = 9999
VALUES_PER_LINE = 16
_WIDTH = 5


@dataclass(frozen=True)
class Ionex:
    maps: Maps  # north to south and west to east, whatever the file's order
    biases: tuple[Bias, ...]  # of the first part, if there are several
    agency: str
    product_class: str
    first_day: date
    last_day: date
    comments: tuple[str, ...]
    warnings: tuple[str, ...]
    shell: IonexShell
    parts: tuple["Ionex", ...] = ()  # the files that this one was joined from, in its order

    @property
    def issued(self) -> datetime | None:
        """When a forecast or a live update of ours was issued."""
        return self._stated_time(ISSUED)

    @property
    def data_end(self) -> datetime | None:
        """The time after which a live update of ours is a forecast."""
        return self._stated_time(DATA_END)

    def _stated_time(self, lead: str) -> datetime | None:
        for line in self.comments:
            if line.startswith(lead):
                with suppress(ValueError):  # another producer's sentence that begins alike
                    return parse_time(line.removeprefix(lead))
        return None

    @property
    def forecast_notice(self) -> str:
        """What to tell whoever reads a prediction, with the time of issue where one of ours states it."""
        parts = self.parts or (self,)
        predicted = [part for part in parts if part.product_class == "predicted" or part.data_end]
        if not predicted:
            return ""
        issued = [line.removeprefix(ISSUED) for line in predicted[-1].comments if line.startswith(ISSUED)]
        if data_end := predicted[-1].data_end:
            return f"a live update, and a forecast after {data_end.isoformat()}Z" + "".join(
                f", issued {time}" for time in issued[:1]
            )
        partly = "in part " if len(predicted) < len(self.parts) else ""
        return f"{partly}a forecast, not a measurement" + (f", issued {issued[0]}" if issued else "")

    def biases_of(self, day: date) -> tuple[Bias, ...]:
        """The biases of the first part that is for the day; none if no part is."""
        parts = self.parts or (self,)
        return next((part.biases for part in parts if part.first_day <= day <= part.last_day), ())


def parse_ionex(data: bytes, name: str) -> Ionex:
    """Read the TEC maps, the RMS maps and the biases. The epochs are those of the maps themselves.

    Each part of a joined file is read by its own header. Raises ``FormatError`` if any part is damaged, or
    if the parts' grids differ.
    """
    lines = fields.from_first_text(text.lines(data, name))
    with fields.refusing(name):
        starts = [index for index, line in enumerate(lines) if "IONEX VERSION" in line[58:]]
        parts = fields.read_parts(lines, starts, lambda part: _part(part, name))
        return _joined(parts) if len(parts) > 1 else parts[0]


def _part(lines: Sequence[str], name: str) -> Ionex:
    header = ionex_header(lines, name)
    maps, warnings = _read_maps(header, lines)
    days = fields.days_covered(maps.epochs[0].item(), maps.epochs[-1].item())
    notes = (*header.warnings, *warnings)
    shell = ionex_shell(lines[: header.line_count], header.comments, header.height_km)
    return Ionex(
        maps, header.biases, header.agency, header.product_class, *days, header.comments, notes, shell
    )


def _read_maps(header: IonexHeader, lines: Sequence[str]) -> tuple[Maps, list[str]]:
    """The maps in the ``lines`` of a whole file, and warnings about them."""
    rest = islice(lines, header.line_count, None)
    body = _Body(header, rest)
    body.read()
    warnings = []
    if len(body.tec) != header.map_count:
        warnings.append(f"the header promises {header.map_count} maps and the file holds {len(body.tec)}")
    if any("START OF TEC MAP" in line for line in rest):
        warnings.append("the maps after END OF FILE have no header of their own, and were left out")
    return _maps(header, body), warnings


class _Body:
    """Walks through the maps. An exponent holds until the next one, inside a map or between two."""

    def __init__(self, header: IonexHeader, lines: Iterator[str]) -> None:
        self.tec: list[tuple[datetime, Floats]] = []
        self.rms: list[tuple[datetime, Floats]] = []
        self.closed = False
        self._header = header
        self._lines = lines
        self._exponent = header.exponent
        self._lat_of_record: dict[str, float] = {}

    def read(self) -> None:
        for line in self._lines:
            label = fields.label(line)
            if label == "EXPONENT":
                self._exponent = exponent(line)
            elif label in ("START OF TEC MAP", "START OF RMS MAP"):
                kind = label[9:12]
                found = self.tec if kind == "TEC" else self.rms
                try:
                    found.append(self._map())
                except ValueError as error:
                    raise ValueError(f"{kind} map {len(found) + 1}: {error}") from None
            elif label in ("END OF TEC MAP", "END OF RMS MAP"):
                raise ValueError(f"{label} comes without its start")
            elif label == "END OF FILE":
                self.closed = True
                return

    def _map(self) -> tuple[datetime, Floats]:
        epoch = None
        rows: list[str] = []
        exponents = []
        for line in self._lines:
            label = fields.label(line)
            if label.startswith("LAT/LON1"):
                self._check_position(line, len(rows))
                rows.append(self._row())
                exponents.append(self._exponent)
            elif label == "EPOCH OF CURRENT MAP":
                epoch = fields.epoch(line[:60])
            elif label == "EXPONENT":
                self._exponent = exponent(line)
            elif label.startswith("END OF"):
                if epoch is None or len(rows) != len(self._header.lat_deg):
                    raise ValueError("its epoch or some of its latitudes are missing")
                return epoch, _values(rows, exponents)
            elif line.strip() and label != "COMMENT":
                raise ValueError(f"the line {line.strip()[:40]!r} is damaged or cut off")
        raise ValueError("the file is cut off")

    def _check_position(self, line: str, row: int) -> None:
        lat_deg, lon_deg = self._header.lat_deg, self._header.lon_deg
        if line not in self._lat_of_record:
            lat, first_lon, last_lon = grid_numbers(line, 3)
            if (first_lon, last_lon) != (lon_deg[0], lon_deg[-1]):
                raise ValueError("its longitudes are not those of the header")
            self._lat_of_record[line] = lat
        if row >= len(lat_deg) or abs(self._lat_of_record[line] - lat_deg[row]) > 0.051:
            raise ValueError("its latitudes are not those of the header")

    def _row(self) -> str:
        count = len(self._header.lon_deg)
        row = "".join([line.rstrip() for line in islice(self._lines, -(-count // VALUES_PER_LINE))])
        if len(row) != count * _WIDTH:
            raise ValueError(f"a latitude lacks its {count} values: the file is damaged or cut off")
        return row


def _values(rows: list[str], exponents: list[int]) -> Floats:
    """Fields of five columns, which may touch. Fortran fills one that overflows with stars."""
    packed = np.frombuffer("".join(rows).encode("ascii", "replace"), f"S{_WIDTH}")
    try:
        counts = np.where(packed == b"*****", b"%d" % MISSING, packed).astype(np.int32).reshape(len(rows), -1)
    except ValueError:
        raise ValueError("a value is not a whole number") from None
    powers = np.array(exponents)[:, None]
    # Negative exponents divide, since 3 / 10 is exactly the number 0.3 and 3 * 0.1 is not.
    scaled = counts * 10.0 ** np.maximum(powers, 0) / 10.0 ** np.maximum(-powers, 0)
    return np.where(counts == MISSING, np.nan, scaled)


def _maps(header: IonexHeader, body: _Body) -> Maps:
    if not body.tec:
        raise ValueError("the file has an IONEX header but no maps")
    epochs = [epoch for epoch, _ in body.tec]
    if not body.closed and (len(epochs) < header.map_count or 0 < len(body.rms) < len(epochs)):
        raise ValueError(f"the file is cut off after {len(epochs)} TEC and {len(body.rms)} RMS maps")
    if any(later <= earlier for earlier, later in pairwise(epochs)):
        raise ValueError("the maps' epochs do not ascend")
    lat, lon = np.argsort(-header.lat_deg), np.argsort(header.lon_deg)

    def cube(grids: list[Floats]) -> Floats:
        return np.stack(grids).take(lat, axis=1).take(lon, axis=2)

    rms = dict(body.rms)
    absent = np.full_like(body.tec[0][1], np.nan)
    return Maps(
        epochs=np.array(epochs, "datetime64[s]"),
        lat_deg=header.lat_deg[lat],
        lon_deg=header.lon_deg[lon],
        vtec_tecu=cube([grid for _, grid in body.tec]),
        rms_tecu=cube([rms.get(epoch, absent) for epoch in epochs]) if rms else None,
        height_km=header.height_km,
    )


def _joined(parts: Sequence[Ionex]) -> Ionex:
    maps, warnings = _joined_maps([part.maps for part in parts])
    if len({(part.agency, part.product_class) for part in parts}) > 1:
        warnings.append("its parts are not all of the same centre and class")
    return replace(
        parts[0],
        maps=maps,
        first_day=min(part.first_day for part in parts),
        last_day=max(part.last_day for part in parts),
        comments=tuple(comment for part in parts for comment in part.comments),
        warnings=(*(warning for part in parts for warning in part.warnings), *warnings),
        parts=tuple(parts),
    )


def _joined_maps(parts: Sequence[Maps]) -> tuple[Maps, list[str]]:
    """One map for each epoch. The map that closes a day gives way to the one that opens the next."""
    for number, part in enumerate(parts, 1):
        if not same_grid(part, parts[0]):
            raise ValueError(f"part {number} has another grid or height than part 1; split the file")
    epochs = np.concatenate([part.epochs for part in parts])
    closing = np.concatenate([part.epochs == part.epochs[-1] for part in parts])
    order = np.lexsort((closing, epochs))
    kept_epochs, first = np.unique(epochs[order], return_index=True)
    kept = order[first]

    vtec_tecu = np.concatenate([part.vtec_tecu for part in parts])
    rms_tecu = None
    if any(part.rms_tecu is not None for part in parts):
        grids = [part.vtec_tecu * np.nan if part.rms_tecu is None else part.rms_tecu for part in parts]
        rms_tecu = np.concatenate(grids)[kept]

    standing_tecu = vtec_tecu[kept[np.searchsorted(kept_epochs, epochs)]]
    overruled = ~closing & ~np.isclose(vtec_tecu, standing_tecu, equal_nan=True).all(axis=(1, 2))
    warnings = []
    if overruled.any():
        warnings.append(f"its parts disagree on {overruled.sum()} maps; the earlier part's were kept")
    return replace(parts[0], epochs=kept_epochs, vtec_tecu=vtec_tecu[kept], rms_tecu=rms_tecu), warnings


def same_grid(one: Maps, other: Maps) -> bool:
    return _grid(one) == _grid(other)


def _grid(maps: Maps) -> tuple[list[float], list[float], float]:
    return maps.lat_deg.round(3).tolist(), maps.lon_deg.round(3).tolist(), maps.height_km
