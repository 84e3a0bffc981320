"""A station's calibrated TEC as a dataset, and as a CSV or NetCDF file."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from numpy.typing import NDArray

from ionocore.arrays import Bools, Floats, Ints
from ionocore.model.geometry import geocentric_deg, mapping, pierce_direction
from ionocore.storage import whole_file
from ionocore.tec.arcs import Arcs
from ionocore.tec.calibration import Calibration, Day
from ionocore.tec.detrending import detrended
from ionocore.tec.view import direction_deg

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
    "roti_tecu_min": ("rate-of-TEC index over five minutes", "1e16 m-2 min-1", "%.4f"),
    "detrended_tecu": ("vertical total electron content without its periods of over an hour", _TECU, "%.4f"),
    "pair": ("the two code signals", None, None),
    "satellite_bias_ns": ("the satellite's differential code bias that was removed", "ns", None),
    "receiver_bias_ns": ("the receiver's differential code bias that was removed", "ns", None),
}
_INDICES = ("roti_tecu_min", "detrended_tecu")
_ROWS_AT_ONCE = 50_000


def as_dataset(
    days: Sequence[tuple[Day, Calibration | None]], kept: Bools, attributes: Mapping[str, object]
) -> xarray.Dataset:
    """The sound arcs' rows at the ``kept`` epochs, in order of time. A day without a calibration has only ROTI.

    The table is filled a few arcs at a time, as a day at 1 s has millions of rows.
    """
    arcs, view = days[0][0].arcs, days[0][0].view
    is_given = np.zeros(len(arcs.length), np.bool_)
    for day, calibration in days:
        is_given[day.chosen] = calibration.is_sound if calibration else True
    place = _places(np.repeat(is_given, arcs.length) & kept[arcs.epoch], view.time_s[arcs.epoch])
    number = np.cumsum(is_given, dtype=np.int32) - 1
    kinds = {"time": "M8[ns]", "sv": "U3", "arc": "i4", "pair": "U7"}
    names = [name for name in _COLUMNS if len(arcs.roti_tecu_min) or name not in _INDICES]
    columns = {name: np.empty(place.max() + 1, kinds.get(name, "f8")) for name in names}
    for day, calibration in days:
        for some in _batches(arcs, day.chosen[is_given[day.chosen]]):
            rows, arc = arcs.rows(some)
            values = _columns(day, calibration, rows, arc) | {"arc": number[arc]}
            shown = np.flatnonzero(place[rows] >= 0)
            where = place[rows[shown]]
            for name, column in columns.items():
                column[where] = values[name][shown] if name in values else np.nan
    variables = {}
    for name, column in columns.items():
        meaning, unit, _ = _COLUMNS[name]
        about = {"long_name": meaning} | ({"units": unit} if unit else {})
        encoding = {"dtype": "S1"} if column.dtype.kind == "U" else {}
        variables[name] = xarray.Variable("row", column, about, encoding, fastpath=True)
    return xarray.Dataset(variables, attrs=attributes)


def _places(is_shown: Bools, time_s: Floats) -> Ints:
    """Each row's place in the table, or -1."""
    order = np.argsort(time_s, kind="stable")
    order = order[is_shown[order]]
    place = np.full(len(time_s), -1, np.int32)
    place[order] = np.arange(len(order), dtype=np.int32)
    return place


def _batches(arcs: Arcs, chosen: Ints) -> Iterator[Ints]:
    for system in np.unique(arcs.system[chosen]):
        own = chosen[arcs.system[chosen] == system]
        yield from np.split(own, np.flatnonzero(np.diff(np.cumsum(arcs.length[own]) // _ROWS_AT_ONCE)) + 1)


def _columns(day: Day, calibration: Calibration | None, rows: Ints, arc: Ints) -> Columns:
    """For the rows of some whole arcs of one system."""
    arcs, view, geometry = day.arcs, day.view, day.supplies.geometry
    epoch = arcs.epoch[rows]
    time_s = view.time_s[epoch]
    columns: Columns = {"time": view.times(epoch), "sv": arcs.sv[arc], "pair": arcs.pair[arc]}
    if len(arcs.roti_tecu_min):
        columns["roti_tecu_min"] = arcs.roti_tecu_min[rows]
    if not calibration:
        return columns
    own = np.searchsorted(day.chosen, arc)
    satellite_ns, receiver_ns = calibration.satellite_ns[own], calibration.receiver_ns[own]
    slant_tecu = arcs.levelled_tecu[rows] - arcs.tecu_per_ns[arc] * (satellite_ns + receiver_ns)
    position_m = np.array(view.sites[day.index].place.position_m)
    sight = view.sights(arcs.system[arc[0]], arcs.prn[arc], epoch)
    azimuth_deg, elevation_deg = direction_deg(position_m, sight)
    lat_deg, lon_deg = geocentric_deg(pierce_direction(position_m, sight, geometry.shell_height_km))
    vertical_tecu = slant_tecu / mapping(np.radians(elevation_deg), geometry.mapping_height_km)
    if len(arcs.roti_tecu_min):
        columns["detrended_tecu"] = detrended(arc, time_s, vertical_tecu)
    return columns | {
        "stec_tecu": slant_tecu,
        "vtec_tecu": vertical_tecu,
        "elevation_deg": elevation_deg,
        "azimuth_deg": azimuth_deg,
        "pierce_lat": lat_deg,
        "pierce_lon": lon_deg,
        "satellite_bias_ns": satellite_ns,
        "receiver_bias_ns": receiver_ns,
    }


def write_table(table: xarray.Dataset, path: Path) -> None:
    """Write NetCDF if the name ends in .nc, and otherwise CSV. The file appears whole or not at all."""
    with whole_file(path) as partial:
        if path.suffix.lower() == ".nc":
            # xarray would make a Python object of every cell of text.
            texts = {name: column for name, column in table.items() if column.dtype.kind == "U"}
            encoded = {name: text.astype("S").assign_attrs(_Encoding="utf-8") for name, text in texts.items()}
            table.assign(encoded).to_netcdf(partial, engine="netcdf4")
        else:
            with partial.open("wb") as file:
                file.writelines(_csv(table))


def _csv(table: xarray.Dataset) -> Iterator[bytes]:
    """It holds only numbers, times and satellite names of our own making, so no cell can be a formula."""
    formats = {name: form for name, (_, _, form) in _COLUMNS.items() if form and name in table}
    columns = {name: table[name].to_numpy() for name in formats}
    unit = "us" if (columns["time"].view(np.int64) % 10**9).any() else "s"
    line = ",".join(formats.values()) + "\n"
    yield ",".join(formats).encode() + b"\n"
    for first in range(0, table.sizes["row"], _ROWS_AT_ONCE):
        some = {name: values[first : first + _ROWS_AT_ONCE] for name, values in columns.items()}
        times, index = np.unique(some["time"], return_inverse=True)
        some["time"] = np.datetime_as_string(times.astype(f"M8[{unit}]")).astype(object)[index]
        rows = zip(*(values.tolist() for values in some.values()), strict=True)
        yield "".join([line % row for row in rows]).replace("nan", "").encode()
