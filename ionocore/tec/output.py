"""A station's calibrated TEC as a dataset, and as a CSV or NetCDF file."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from numpy.typing import NDArray

from ionocore.model.geometry import geocentric_deg
from ionocore.preprocess.checked import CheckedStation
from ionocore.preprocess.columns import PRN_LIMIT
from ionocore.storage import whole_file
from ionocore.tec.observed import Rays, north_and_east

Columns = dict[str, NDArray[Any]]

_TECU = "1e16 m-2"
# The meaning and the unit of each column. A CSV file has those with a format.
_COLUMNS = {
    "time": ("GPS time", None, "%s"),
    "sv": ("satellite", None, "%s"),
    "arc": ("number of the unbroken stretch of phase", None, "%d"),
    "stec_tecu": ("slant total electron content", _TECU, "%.3f"),
    "vtec_tecu": ("vertical total electron content at the pierce point", _TECU, "%.3f"),
    "elevation_deg": ("elevation of the satellite", "degree", "%.3f"),
    "azimuth_deg": ("azimuth of the satellite, from north to east", "degree", "%.3f"),
    "pierce_lat": ("geocentric latitude of the pierce point", "degrees_north", "%.4f"),
    "pierce_lon": ("longitude of the pierce point", "degrees_east", "%.4f"),
    "pair": ("the two code signals", None, None),
    "satellite_bias_ns": ("the satellite's differential code bias that was removed", "ns", None),
    "receiver_bias_ns": ("the receiver's differential code bias that was removed", "ns", None),
}
_ROWS_AT_ONCE = 100_000


def day_columns(day: date, station: CheckedStation, rays: Rays) -> Columns:
    """The table's columns for one day, in order of time."""
    order = np.argsort(rays.time_s, kind="stable")
    north, east = north_and_east(station.sky.up) @ rays.sight.T
    lat_deg, lon_deg = geocentric_deg(rays.pierce)
    pairs = [levelled.pair for levelled in station.pairs]
    satellites = np.array([[f"{pair.system}{number:02d}" for number in range(PRN_LIMIT)] for pair in pairs])
    columns = {
        "time": np.datetime64(day, "ns") + np.round(rays.time_s * 1e9).astype("m8[ns]"),
        "sv": satellites[rays.pair, rays.prn],
        "arc": np.cumsum(rays.starts, dtype=np.int32) - 1,
        "stec_tecu": rays.slant_tecu,
        "vtec_tecu": rays.slant_tecu / rays.mapping,
        "elevation_deg": np.degrees(rays.elevation_rad),
        "azimuth_deg": np.degrees(np.arctan2(east, north)) % 360,
        "pierce_lat": lat_deg,
        "pierce_lon": lon_deg,
        "pair": np.array([pair.name for pair in pairs])[rays.pair],
        "satellite_bias_ns": rays.satellite_ns,
        "receiver_bias_ns": rays.receiver_ns,
    }
    return {name: values.take(order) for name, values in columns.items()}


def as_dataset(days: Sequence[Columns], attributes: Mapping[str, object]) -> xarray.Dataset:
    """The days one after another, with their arcs numbered through."""
    columns = {name: np.concatenate([day[name] for day in days]) for name in _COLUMNS}
    first_arcs = np.cumsum([0, *(day["arc"].max() + 1 for day in days[:-1])], dtype=np.int32)
    columns["arc"] += np.repeat(first_arcs, [len(day["arc"]) for day in days])
    variables = {}
    for name, (meaning, unit, _) in _COLUMNS.items():
        about = {"long_name": meaning} | ({"units": unit} if unit else {})
        encoding = {"dtype": "S1"} if columns[name].dtype.kind == "U" else {}
        variables[name] = xarray.Variable("row", columns[name], about, encoding)
    return xarray.Dataset(variables, attrs=attributes)


def write_table(table: xarray.Dataset, path: Path) -> None:
    """Write NetCDF if the name ends in .nc, and otherwise CSV. The file appears whole or not at all."""
    with whole_file(path) as partial:
        if path.suffix.lower() == ".nc":
            table.to_netcdf(partial, engine="netcdf4")
        else:
            partial.write_bytes(_csv(table))


def _csv(table: xarray.Dataset) -> bytes:
    """It holds only numbers, times and satellite names of our own making, so no cell can be a formula."""
    formats = {name: form for name, (_, _, form) in _COLUMNS.items() if form}
    columns = {name: table[name].to_numpy() for name in formats}
    times, index = np.unique(columns["time"], return_inverse=True)
    unit = "s" if (times == times.astype("M8[s]")).all() else "us"
    columns["time"] = np.datetime_as_string(times.astype(f"M8[{unit}]")).astype(object)[index]
    line, parts = ",".join(formats.values()) + "\n", [",".join(formats).encode() + b"\n"]
    for first in range(0, len(index), _ROWS_AT_ONCE):
        rows = zip(
            *(values[first : first + _ROWS_AT_ONCE].tolist() for values in columns.values()), strict=True
        )
        parts.append("".join([line % row for row in rows]).encode())
    return b"".join(parts)
