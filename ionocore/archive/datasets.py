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
from ionocore.archive.models import Model, map_epochs, map_grid, read_maps, require_model
from ionocore.archive.origins import Origin, notice_of
from ionocore.archive.records import DayRecord, group_metadata
from ionocore.arrays import Times
from ionocore.constants import DAY_S
from ionocore.errors import NoMapError
from ionocore.findings import Finding, Severity
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG, Maps, Roti
from ionocore.storage import Folder
from ionocore.times import day_spans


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
    nodes = map_grid(days[0])
    grids = {name: np.full((starts[-1], nodes.rows, nodes.columns), np.nan) for name in ("vtec", "vtec_rms")}

    def read(index: int) -> None:
        day, rows = read_maps(days[index], model), slice(starts[index], starts[index + 1])
        for name, grid in (("vtec", day.vtec_tecu), ("vtec_rms", day.rms_tecu)):
            if grid is not None:
                grids[name][rows] = grid[: len(epochs[index])]

    store.each(read, range(len(days)))
    return _dataset(grids | {"time": np.concatenate(epochs), "lat": nodes.lat_deg, "lon": nodes.lon_deg})


def of_maps(maps: Maps) -> xr.Dataset:
    rms_tecu = maps.vtec_tecu * np.nan if maps.rms_tecu is None else maps.rms_tecu
    axes = {"time": maps.epochs, "lat": maps.lat_deg, "lon": maps.lon_deg}
    return _dataset({"vtec": maps.vtec_tecu, "vtec_rms": rms_tecu} | axes)


def roti(store: Folder, days: Sequence[DayRecord]) -> xr.Dataset:
    from ionocore.preprocess.roti import CELL_LAT_DEG, CELL_LON_DEG, CELL_S

    def read(record: DayRecord) -> Roti | None:
        held = group_metadata(record.store, record.day, record.group)["attributes"].get("parts", ())
        return parts.read_roti(record.store, record.folder) if "roti" in held else None

    found = {record.day: cells for record, cells in zip(days, store.each(read, days), strict=True) if cells}
    if not found:
        raise NoMapError(f"{store.url} has no ROTI for {day_spans([record.day for record in days])}")
    lat_deg, lon_deg, starts_s = GRID_LAT_DEG, GRID_LON_DEG[:-1], np.arange(0, DAY_S, CELL_S)
    shape = (len(found) * starts_s.size, lat_deg.size, lon_deg.size)
    roti_tecu_min, count = np.full(shape, np.nan, np.float32), np.zeros(shape, np.int32)
    for number, cells in enumerate(found.values()):
        epoch = number * starts_s.size + (cells.time_s // CELL_S).astype(int)
        place = np.searchsorted(-lat_deg, -cells.lat_deg), np.searchsorted(lon_deg, cells.lon_deg)
        roti_tecu_min[epoch, *place], count[epoch, *place] = cells.roti_tecu_min, cells.count
    epochs = np.concatenate([np.datetime64(day, "s") + starts_s for day in found])
    if region := days[0].region:  # the cells that reach into it
        rows = np.abs(lat_deg - np.clip(lat_deg, region.south_deg, region.north_deg)) <= CELL_LAT_DEG / 2
        west_deg = region.west_deg - CELL_LON_DEG / 2
        lon_deg = west_deg + (lon_deg - west_deg) % 360
        columns = np.argsort(lon_deg)[: np.sum(lon_deg <= region.east_deg + CELL_LON_DEG / 2)]
        lat_deg, lon_deg = lat_deg[rows], lon_deg[columns]
        roti_tecu_min, count = roti_tecu_min[:, rows][..., columns], count[:, rows][..., columns]
    return _dataset({"time": epochs, "lat": lat_deg, "lon": lon_deg}).assign(
        {
            name: (("time", "lat", "lon"), values, chunks.PART_ARRAYS[stored]["attributes"])
            for name, stored, values in (
                ("roti_tecu_min", "roti_tecu_min", roti_tecu_min),
                ("count", "roti_count", count),
            )
        }
    )


def with_days_origins(dataset: xr.Dataset, origins: dict[date, Origin]) -> xr.Dataset:
    """``with_origins``, from each day's origin. The 24:00 map that closes a run of days is its last day's."""
    days = dataset["time" if "time" in dataset.dims else "day"].to_numpy().astype("datetime64[D]").tolist()
    return with_origins(dataset, [origins.get(day) or origins[day - timedelta(days=1)] for day in days])


def with_origins(dataset: xr.Dataset, origins: Sequence[Origin]) -> xr.Dataset:
    """Say what each time or day is, and when it was issued. ``origins`` has an entry for each."""
    along = "time" if "time" in dataset.dims else "day"
    times = dataset[along]
    if "hour" in dataset.dims:
        times = times + (3600 * dataset["hour"]).astype("timedelta64[s]")
    classes = [origin.classes(np.asarray(row)) for origin, row in zip(origins, times.to_numpy(), strict=True)]
    issued = np.array([origin.issued for origin in origins], "datetime64[ns]")
    labelled = dataset.assign_coords(product_class=(times.dims, np.array(classes)), issued=(along, issued))
    return labelled.assign_attrs(notice=notice_of(origins))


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
        attributes, arrays = read_arrays(record.store, record.day, record.group, ("node", "coefficients"))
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
