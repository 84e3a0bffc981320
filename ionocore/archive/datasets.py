"""Stored solutions as xarray datasets, with attributes that a NetCDF file can hold.

NetCDF has no nested values. Release 1.0.0 gave a solution's attributes and a day's metrics as dictionaries,
and programs index them, so they cannot simply be turned into text beforehand.
"""

import json
import numbers
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import date, timedelta
from typing import Any, get_args

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionocore.archive import chunks, cube, parts
from ionocore.archive.group import BIAS_ARRAYS, locate, read_arrays
from ionocore.archive.models import Model, map_epochs, read_maps, require_model
from ionocore.archive.records import DayRecord
from ionocore.arrays import Times
from ionocore.findings import Finding, Severity
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG
from ionocore.storage import Folder


class Nested(dict[str, Any]):
    """An ordinary dictionary whose text, and whose form as an array, is its JSON. It equals that text."""

    def __str__(self) -> str:
        return json.dumps(self)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(str(self), dtype)

    def __eq__(self, other: object) -> bool:
        return other == str(self) if isinstance(other, str) else super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other


# xarray hands an attribute to the NetCDF library only if it is text, a number or a sequence.
numbers.Number.register(Nested)


def storable(value: Any) -> Any:
    """A JSON value as an attribute: a dictionary becomes ``Nested``, in a list too."""
    if isinstance(value, list):
        return [storable(item) for item in value]
    return Nested(value) if isinstance(value, dict) else value


_ENCODING = ("scale_factor", "_FillValue", "calendar")
_STATION_OR_SATELLITE = re.compile(r"[A-Z0-9_]{3,4}")
_NETCDF_NAME = re.compile(r"\w[^/\x00-\x1f\x7f]{0,99}(?<! )")


def maps(store: Folder, days: Sequence[DayRecord], model: Model) -> xr.Dataset:
    epochs = kept_epochs(days, model)
    starts = np.cumsum([0, *map(len, epochs)])
    grids = {name: np.full((starts[-1], *cube.GRID_SHAPE), np.nan) for name in ("vtec", "vtec_rms")}

    def read(index: int) -> None:
        day, rows = read_maps(days[index], model), slice(starts[index], starts[index + 1])
        for name, grid in (("vtec", day.vtec_tecu), ("vtec_rms", day.rms_tecu)):
            if grid is not None:
                grids[name][rows] = grid[: len(epochs[index])]

    store.each(read, range(len(days)))
    return _dataset(grids | {"time": np.concatenate(epochs), "lat": GRID_LAT_DEG, "lon": GRID_LON_DEG})


def covering(maps: xr.Dataset, since: np.datetime64 | None, until: np.datetime64 | None) -> xr.Dataset:
    """The maps from the last one at or before ``since`` to the first one at or after ``until``."""
    epochs = maps["time"].to_numpy()
    first = 0 if since is None else max(int(np.searchsorted(epochs, since, "right")) - 1, 0)
    stop = None if until is None else int(np.searchsorted(epochs, until)) + 1
    return maps.isel(time=slice(first, stop))


def kept_epochs(days: Sequence[DayRecord], model: Model) -> list[Times]:
    """Each day's epochs in a series of maps. A day's 24:00 map gives way to the next day's 00:00 map."""
    stored = {record.day for record in days}
    return [
        map_epochs(record, model)[: -1 if record.day + timedelta(days=1) in stored else None]
        for record in days
    ]


def solution(store: Folder, day: date, solution_id: str | None) -> xr.Dataset:
    names = [name for name in chunks.ARRAYS if name != "time"]
    attributes, arrays = read_arrays(store, day, locate(store, day, solution_id), names)
    attributes.pop("parts", None)  # these name groups that the dataset does not hold
    if "warnings" in attributes:
        findings = [Finding.from_json(stored) for stored in attributes["warnings"]]
        attributes["warnings"] = "\n".join(f"{each.subject}: {each.cause}" for each in findings)
        attributes["findings"] = {  # not a list, since NetCDF gives a list of one back as that item
            severity: [asdict(each) for each in findings if each.severity == severity]
            for severity in get_args(Severity)
        }
    dataset = _dataset(arrays | {"time": cube.day_epochs(day)})
    return dataset.assign_attrs({name: storable(value) for name, value in attributes.items()})


def coefficients(store: Folder, days: Sequence[DayRecord]) -> xr.Dataset:
    """Days whose nodes are farther apart than the others' have NaN at the hours between."""

    def read(record: DayRecord) -> xr.Dataset:
        attributes, arrays = read_arrays(store, record.day, record.group, ("node", "coefficients"))
        hours = (arrays["node"] - np.datetime64(record.day)) / cube.HOUR
        values = arrays["coefficients"]
        return xr.Dataset(
            {"coefficients": (("hour", "coefficient"), values, _attributes("coefficients"))}
            | {name: attributes[name] for name in ("frame", "pole_lat_deg", "pole_lon_deg")},
            {"hour": hours, "coefficient": np.arange(values.shape[1])},
        )

    joined = xr.concat(store.each(read, days), "day", data_vars="all", join="outer")
    column = joined["coefficient"].to_numpy()
    degree = np.sqrt(column).astype(int)
    place = column - degree**2
    terms = {
        "degree": degree,
        "order": (place + 1) // 2,
        "term": np.where((place > 0) & (place % 2 == 0), "b", "a"),
    }
    return joined.assign_coords(
        _day_coordinates(days) | {name: ("coefficient", values) for name, values in terms.items()}
    )


def biases(store: Folder, days: Sequence[DayRecord], model: Model) -> xr.Dataset:
    """Labels are such as ``G01 C1W-C2W``, ``ALGO G C1W-C2W`` and ``ALGO R01 C1P-C2P``."""
    tables = store.each(lambda record: _main_biases(record, model), days)
    fields = ("station", "system", "prn", "pair")
    keys = [list(zip(*(table[f"bias_{part}"] for part in fields), strict=True)) for table in tables]
    columns = {key: column for column, key in enumerate(sorted({key for day in keys for key in day}))}
    variables = {}
    for name, absent, kind in (("value_ns", np.nan, float), ("sigma_ns", np.nan, float), ("svn", "", object)):
        values = np.full((len(days), len(columns)), absent, kind)
        for row, table in enumerate(tables):
            values[row, [columns[key] for key in keys[row]]] = table[f"bias_{name}"]
        variables[name] = (("day", "bias"), values, _attributes(f"bias_{name}"))
    labels = [f"{station} {prn or system} {pair}".strip() for station, system, prn, pair in columns]
    named = {part: ("bias", [key[place] for key in columns]) for place, part in enumerate(fields)}
    return xr.Dataset(variables, _day_coordinates(days) | named | {"bias": labels})


def _main_biases(record: DayRecord, model: Model) -> parts.Arrays:
    if model == "harmonic":
        return read_arrays(record.store, record.day, record.group, BIAS_ARRAYS)[1]
    require_model(record, model)
    _, arrays = parts.read_part(record.store, f"{record.folder}/layered")
    return {name: arrays[name][arrays["bias_main"] == 1] for name in BIAS_ARRAYS}


def metrics(store: Folder, days: Sequence[DayRecord]) -> xr.Dataset:
    """Lists and entries for single stations or satellites are only in ``metrics``, each day's whole."""
    whole = store.each(lambda record: record.metrics, days)
    rows = [dict(_scalars(day)) for day in whole]
    nested = np.fromiter(map(Nested, whole), object)
    variables: dict[str, Any] = {
        "metrics": xr.Variable("day", nested, encoding={"dtype": "U"})
    }  # saved as text
    for name in dict.fromkeys(name for row in rows for name in row):
        absent = "" if any(isinstance(row.get(name), str) for row in rows) else np.nan
        variables[name] = ("day", np.array([row.get(name, absent) for row in rows]))
    coordinates = _day_coordinates(days)
    return xr.Dataset({name: variables[name] for name in variables if name not in coordinates}, coordinates)


def _scalars(nested: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, float | str]]:
    for name, value in nested.items():
        if _STATION_OR_SATELLITE.fullmatch(name) or not _NETCDF_NAME.fullmatch(name):
            continue
        if isinstance(value, dict):
            yield from _scalars(value, f"{prefix}{name}.")
        elif isinstance(value, int | float | str):
            yield prefix + name, value


def _day_coordinates(days: Sequence[DayRecord]) -> dict[str, Any]:
    return {
        "day": np.array([record.day for record in days], "datetime64[ns]"),
        "solution_id": ("day", [record.solution_id for record in days]),
        "product_class": ("day", [record.product_class for record in days]),
    }


def _dataset(arrays: dict[str, Any]) -> xr.Dataset:
    decoded = {
        name: values.astype("datetime64[ns]") if values.dtype.kind == "M" else values
        for name, values in arrays.items()
    }
    return xr.Dataset(
        {
            name: (chunks.ARRAYS[name]["dimensions"], values, _attributes(name))
            for name, values in decoded.items()
        }
    )


def _attributes(name: str) -> dict[str, Any]:
    """The schema's attributes, less those that tell how the values are stored."""
    attributes = chunks.ARRAYS[name]["attributes"]
    dropped = (*_ENCODING, "units") if "calendar" in attributes else _ENCODING
    return {key: value for key, value in attributes.items() if key not in dropped}
