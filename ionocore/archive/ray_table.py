"""A user's table of rays: its rows as numbers, their slant TEC, and why any row has none."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import erfa
import numpy as np

from ionocore.archive.arguments import FIRST_TIME, LAST_TIME, RANGES
from ionocore.archive.models import Model
from ionocore.archive.queries import Queries
from ionocore.arrays import Bools, Floats, Times
from ionocore.errors import FormatError, NoMapError
from ionocore.formats import cells
from ionocore.formats.spreadsheet import Row, Sheet

# What each column may be called, once its name is in small letters with underscores. The first name counts first.
_NAMES = {
    "time": ("time", "time_utc", "utc", "datetime", "date_time", "timestamp", "epoch"),
    "date": ("date",),
    "lat": ("lat", "lat_deg", "latitude", "latitude_deg"),
    "lon": ("lon", "lon_deg", "longitude", "longitude_deg", "long"),
    "azimuth_deg": ("azimuth_deg", "azimuth", "az_deg", "az"),
    "elevation_deg": ("elevation_deg", "elevation", "el_deg", "el"),
    "ra_deg": ("ra_deg",),  # without its unit, a right ascension may be in hours
    "dec_deg": ("dec_deg",),
    "height_m": ("height_m",),
}
_LOCAL, _CELESTIAL = ("azimuth_deg", "elevation_deg"), ("ra_deg", "dec_deg")
_RANGES = RANGES | {"ra_deg": (-360, 360), "dec_deg": (-90, 90)}
_NEEDED = "time, lat, lon, and either azimuth_deg and elevation_deg or ra_deg and dec_deg"
_CLOCK_ALONE = re.compile(r"\s*\d\d?:")
_UNIX_JULIAN_DAY = 2440587.5
_RAYS_AT_ONCE = 50_000


class RayTable:
    """Raises ``FormatError`` for a table that cannot be read at all. A bad row only gets a reason."""

    def __init__(self, data: bytes, name: str, day_first: bool | None = None) -> None:
        self.sheet = Sheet(data, name, lambda header: len(_places(header)) > 2, f"It needs {_NEEDED}")
        places = _required_places(self.sheet.header, name)
        time_cells, values = self._read(places)
        try:
            self.times = cells.times(time_cells, day_first)
        except ValueError as error:
            raise FormatError(f"{name}: {error}; give --dates day-first or --dates month-first") from None
        self._reasons: list[str] = []
        self._is_good = np.ones(len(time_cells), bool)
        self._lines = values["line"]
        self._reject(
            np.isin(np.arange(len(time_cells)), list(self.sheet.surplus)), "have more cells than the header"
        )
        is_time = (self.times >= FIRST_TIME) & (self.times < LAST_TIME)
        self._reject(~is_time, "have no time that can be read", lambda row: repr(time_cells[row][:40]))
        self._ray = self._rays(values)
        self._reject(self._ray["elevation_deg"] < 0, "are below the horizon")
        self.times[~self._is_good] = np.datetime64("NaT", "us")

    @property
    def count_with_value(self) -> int:
        return int(self._is_good.sum())

    def report(self) -> Iterator[str]:
        yield from self.sheet.notes
        yield from self._reasons

    def evaluate(self, queries: Queries, model: Model) -> dict[str, Floats]:
        """The new columns. Rows that the maps cannot answer get their reasons."""
        ray: dict[str, Any] = {
            name: np.where(self._is_good, each, np.nan) for name, each in self._ray.items()
        }

        def why(ask: Callable[..., Floats], row: int) -> str:
            try:
                ask(time=self.times[row], model=model, **{name: each[row] for name, each in ray.items()})
            except NoMapError as error:
                return str(error)
            return ""

        stec_tecu = queries.slant_tec(time=self.times, model=model, missing="nan", **ray)
        rms_tecu = queries.slant_tec_rms(time=self.times, model=model, missing="nan", **ray)
        is_lost = np.isnan(stec_tecu)
        is_uncovered = is_lost.copy()
        is_uncovered[is_lost] = queries.product_class(self.times[is_lost], missing="nan") == ""
        self._reject(is_uncovered, "have no map for their time", lambda row: why(queries.slant_tec, row))
        self._reject(is_lost, "have no value in the map", lambda row: why(queries.slant_tec, row))
        if (rows := np.flatnonzero(np.isnan(rms_tecu) & ~is_lost)).size:
            self._reasons.append(
                f"{rows.size} of its values have no RMS: {why(queries.slant_tec_rms, rows[0])}"
            )
        return {"stec_tecu": stec_tecu, "stec_rms_tecu": np.where(is_lost, np.nan, rms_tecu)}

    def _read(self, places: dict[str, int]) -> tuple[list[str], dict[str, Floats]]:
        """The times as text, and each column's numbers. A cell that is filled but is no number gives infinity."""
        sheet = self.sheet
        angles = [name for name in places if name in _RANGES and name != "height_m"]
        time_cells: list[str] = []
        pieces: dict[str, list[Any]] = {name: [[]] for name in (*_RANGES, "line")}
        for piece in sheet.read():
            texts = {name: piece.column(place) for name, place in places.items()}
            sheet.decimal_mark = sheet.decimal_mark or _decimal_mark([texts[name] for name in angles])
            time_cells += _time_cells(texts)
            for name in _RANGES:
                mark = (sheet.decimal_mark or sheet.usual_decimal_mark) if name == "height_m" else ""
                pieces[name].append(
                    _numbers(texts[name], mark) if name in texts else np.full(len(piece.lines), np.nan)
                )
            pieces["line"].append(np.array(piece.lines))
        return time_cells, {name: np.concatenate(each) for name, each in pieces.items()}

    def _rays(self, values: dict[str, Floats]) -> dict[str, Floats]:
        """The arguments of ``slant_tec``. A row without azimuth and elevation takes them from the sky."""
        values["height_m"][np.isnan(values["height_m"])] = 0.0
        is_blank = {name: np.isnan(each) for name, each in values.items()}
        is_celestial = is_blank["azimuth_deg"] & is_blank["elevation_deg"]
        self._reject(is_celestial & is_blank["ra_deg"] & is_blank["dec_deg"], "have no direction")
        for name, (low, high) in _RANGES.items():
            is_needed = ~is_celestial if name in _LOCAL else is_celestial if name in _CELESTIAL else True
            self._reject(is_needed & ~np.isfinite(values[name]), f"have no number for {name}")
            is_beyond = (values[name] < low) | (values[name] > high)
            self._reject(is_needed & is_beyond, f"have {name} outside {low:g} to {high:g}")
        rows = np.flatnonzero(is_celestial & self._is_good)
        for some in np.split(rows, range(_RAYS_AT_ONCE, rows.size, _RAYS_AT_ONCE)):
            sky = (values[name][some] for name in ("lat", "lon", *_CELESTIAL))
            values["azimuth_deg"][some], values["elevation_deg"][some] = horizontal_deg(
                self.times[some], *sky
            )
        return {name: values[name] for name in RANGES}

    def _reject(self, is_bad: Bools, reason: str, detail: Callable[[int], str] | None = None) -> None:
        """Each row is counted under its first reason."""
        if (rows := np.flatnonzero(is_bad & self._is_good)).size:
            self._is_good[rows] = False
            first = f"the first is in line {self._lines[rows[0]]:.0f}" + (
                f": {detail(rows[0])}" if detail else ""
            )
            self._reasons.append(f"{rows.size} of {is_bad.size} rows {reason}; {first}")


def horizontal_deg(
    times: Times, lat_deg: Floats, lon_deg: Floats, ra_deg: Floats, dec_deg: Floats
) -> tuple[Floats, Floats]:
    """The azimuth and the elevation of ICRS (J2000) directions from geodetic places, without refraction.

    Precession, nutation and aberration are those of each day's noon, which is right within half an arcsecond.
    UTC stands for UT1, so that no table is needed. That turns the sky by at most 0.004 degrees.
    """
    since_days = (times - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    days, index = np.unique(np.floor(since_days), return_inverse=True)
    parameters, _ = erfa.apci13(_UNIX_JULIAN_DAY, days + 0.5)
    ra_rad, dec_rad = erfa.atciqz(np.radians(ra_deg), np.radians(dec_deg), parameters[index])
    hour_angle_rad = erfa.era00(_UNIX_JULIAN_DAY, since_days) + np.radians(lon_deg) - ra_rad
    azimuth_rad, elevation_rad = erfa.hd2ae(hour_angle_rad, dec_rad, np.radians(lat_deg))
    return np.degrees(azimuth_rad), np.degrees(elevation_rad)


def _plain_names(header: Row) -> list[str]:
    return ["_".join(re.findall(r"[^\W_]+", name.lower())) for name in header]


def _places(header: Row) -> dict[str, int]:
    names = _plain_names(header)
    held = {column: [name for name in known if name in names] for column, known in _NAMES.items()}
    return {column: names.index(found[0]) for column, found in held.items() if found}


def _required_places(header: Row, name: str) -> dict[str, int]:
    places, names = _places(header), _plain_names(header)
    direction = min(_LOCAL, _CELESTIAL, key=lambda pair: sum(column not in places for column in pair))
    needed = ("date" if "date" in places else "time", "lat", "lon", *direction)
    if lacking := [column for column in needed if column not in places]:
        raise FormatError(f"{name}: has no column {' or '.join(lacking)}. It needs {_NEEDED}")
    if twice := [names[place] for place in places.values() if names.count(names[place]) > 1]:
        raise FormatError(f"{name}: has two columns called {twice[0]}")
    return places


def _time_cells(texts: dict[str, list[str]]) -> list[str]:
    """A column of dates completes times of day that stand alone."""
    if "time" not in texts or "date" not in texts:
        return texts.get("time") or texts["date"]
    pairs = zip(texts["date"], texts["time"], strict=True)
    return [f"{day} {time}" if _CLOCK_ALONE.match(time) else time for day, time in pairs]


def _decimal_mark(columns: Sequence[Sequence[str]]) -> str:
    """Angles have no thousands, so they show it. It is empty while all are whole numbers."""
    text = "".join(map("".join, columns))
    return max(".,", key=text.count) if "." in text or "," in text else ""


def _numbers(texts: Sequence[str], decimal_mark: str) -> Floats:
    values = cells.numbers(texts, decimal_mark)
    for row in np.flatnonzero(np.isnan(values)).tolist():
        if texts[row].strip():
            values[row] = np.inf
    return values
