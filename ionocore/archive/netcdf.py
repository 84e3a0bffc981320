"""A range of days' maps as one NetCDF file that follows the CF conventions."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import netCDF4
import numpy as np

from ionocore.archive import chunks, cube, layout, records
from ionocore.archive.arguments import require_choice
from ionocore.archive.datasets import kept_epochs
from ionocore.archive.models import MODELS, Model, cut, read_maps, require_model
from ionocore.arrays import Times
from ionocore.extent import Region
from ionocore.products import Maps, Producer
from ionocore.storage import Folder, Url, whole_file
from ionocore.version import __version__

_TITLES = {
    "harmonic": "Global ionosphere maps from spherical harmonics",
    "fine": "Global ionosphere maps with local detail",
    "layered": "Vertical total electron content of the layers",
}


def write_netcdf(
    url: Url,
    path: Url,
    first: date,
    last: date,
    *,
    model: Model = "harmonic",
    producer: Producer | None = None,
    region: Region | None = None,
) -> list[date]:
    """Write the maps of ``Archive.maps`` to a file on disk or on S3, and return the days that it holds.

    Days that are not stored are left out. One day is in memory at a time, so the range may be years long.
    The file takes its name only when it is whole. ``region`` keeps only the nodes around it.
    """
    require_choice("model", model, MODELS)
    store = Folder(url)
    layout.require_archive(store)
    days = records.require_range(store, first, last)
    for record in days:
        require_model(record, model)
    with whole_file(path) as partial, netCDF4.Dataset(partial, "w") as file:
        file.setncatts(_attributes(days, model, producer or Producer()))
        _write_days(file, days)
        _write_maps(file, days, model, region)
    return [record.day for record in days]


def _attributes(days: Sequence[records.DayRecord], model: Model, producer: Producer) -> dict[str, Any]:
    cube_attributes = layout.SCHEMA["cube_attributes"]
    attributes = {
        name: cube_attributes[name] for name in ("Conventions", "shell_height_km", "base_radius_km")
    }
    simulated, title = days[0].simulated, _TITLES[model]
    if days[0].region and model != "layered":
        title = "Regional ionosphere maps"
    return (
        attributes
        | {
            "title": title + (" (SIMULATED)" if simulated else ""),
            "institution": producer.name or producer.agency,
            "source": f"ionogim, from {'simulated' if simulated else 'ground-based'} GNSS observations",
            "history": f"Exported by ionogim {__version__}",
            "comment": "The map at midnight is that of the day that begins, where that day is in the file.",
            "model": model,
            "time_system": "GPS",
        }
        | ({"contact": producer.contact} if producer.contact else {})
    )


def _write_days(file: netCDF4.Dataset, days: Sequence[records.DayRecord]) -> None:
    """Say which solution each day's maps come from."""
    _write_times(file, "day", np.array([record.day for record in days], "datetime64[s]"), "start of the day")
    for name, meaning in (("solution_id", "id of the day's solution"), ("product_class", "final or rapid")):
        variable = file.createVariable(name, str, ("day",))
        variable.long_name = meaning
        variable[:] = np.array([getattr(record, name) for record in days], object)


def _write_maps(
    file: netCDF4.Dataset, days: Sequence[records.DayRecord], model: Model, region: Region | None
) -> None:
    def read(record: records.DayRecord) -> Maps:
        maps = read_maps(record, model)
        return cut(maps, region) if region else maps

    first = read(days[0])
    epochs = kept_epochs(days, model)
    _write_times(file, "time", np.concatenate(epochs), "epoch of the map")
    file["time"].axis = "T"
    for name, values in (("lat", first.lat_deg), ("lon", first.lon_deg)):
        file.createDimension(name, values.size)
        file.createVariable(name, "f8", (name,)).setncatts(chunks.ARRAYS[name]["attributes"])
        file[name][:] = values
    # The layers are computed, not stored in steps of 0.1 TECU, and those of release 1.1.0 have no RMS.
    packed = model != "layered"
    for name in ("vtec", "vtec_rms") if packed else ("vtec",):
        attributes = dict(chunks.ARRAYS[name]["attributes"])
        fill_value = attributes.pop("_FillValue")
        variable = file.createVariable(
            name,
            "i2" if packed else "f4",
            ("time", "lat", "lon"),
            compression="zlib",
            chunksizes=(24, *first.vtec_tecu.shape[1:]),
            fill_value=fill_value,
        )
        variable.setncatts(attributes if packed else {key: attributes[key] for key in ("long_name", "units")})
        variable.set_auto_maskandscale(False)
    start = 0
    for record, kept in zip(days, epochs, strict=True):
        maps = read(record) if start else first
        for name, grid in (chunks.map_arrays(maps) if packed else {"vtec": maps.vtec_tecu}).items():
            file[name][start : start + kept.size] = grid[: kept.size]
        start += kept.size


def _write_times(file: netCDF4.Dataset, name: str, times: Times, meaning: str) -> None:
    file.createDimension(name, times.size)
    variable = file.createVariable(name, "i4", (name,))
    variable.setncatts(
        {
            "standard_name": "time",
            "long_name": f"{meaning}, in GPS time",
            "comment": "GPS time has no leap seconds. It has been 18 s ahead of UTC since 2017.",
            "units": f"minutes since {layout.FIRST_DAY} 00:00:00",
            "calendar": "proleptic_gregorian",
        }
    )
    variable[:] = (times - cube.ORIGIN) // np.timedelta64(1, "m")
