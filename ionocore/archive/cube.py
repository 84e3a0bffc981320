"""The time cube at the root, a copy of the current solutions for readers that know only Zarr.

Its axis is fixed and a chunk is one day, 00:00 to 23:00. So its metadata never change, and writers of
different days share no file, whatever the order in which days arrive. A regional store's cube holds the
region's map, on its grid and with its step in time.
"""

from contextlib import suppress
from datetime import date

import numpy as np

from ionocore.archive import chunks, encoding, layout, records
from ionocore.arrays import Ints, Times
from ionocore.constants import DAY_S
from ionocore.extent import IGS_GRID, Regional
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG
from ionocore.storage import Folder

GRID_SHAPE = (GRID_LAT_DEG.size, GRID_LON_DEG.size)
ORIGIN = np.datetime64(layout.FIRST_DAY, "s")
HOUR = np.timedelta64(3600, "s")
_DAYS = (layout.LAST_DAY - layout.FIRST_DAY).days + 1
_MAPS = ("vtec", "vtec_rms")
_REGIONAL_AXES = {
    name: chunks.ARRAYS[name] | {"attributes": chunks.ARRAYS[name]["attributes"] | changes}
    for name, changes in layout.SCHEMA["regional_cube"]["axis_attributes"].items()
}


def day_epochs(day: date) -> Times:
    """The 25 full hours of a day, from 00:00 to 24:00."""
    return np.datetime64(day, "s") + np.arange(25) * HOUR


def create(store: Folder, simulated: bool, extent: Regional | None = None) -> None:
    """Write the empty cube unless it is there and sound. Writers that do so at once write the same bytes."""
    folders = ("", "solutions/", *(f"{name}/" for name in layout.SCHEMA["cube_arrays"]))
    if all(layout.is_readable(store, f"{folder}zarr.json") for folder in folders):
        return
    grid, per_day = (extent.grid, DAY_S // extent.step_s) if extent else (IGS_GRID, 24)
    axes = {"time": np.arange(_DAYS * per_day), "lat": grid.lat_deg, "lon": grid.lon_deg}
    if extent:
        arrays = encoding.array_files(axes | {"time": axes["time"] * (extent.step_s // 60)}, _REGIONAL_AXES)
    else:
        arrays = encoding.array_files(axes)
    for name in _MAPS:
        arrays |= encoding.empty_array_files(name, (_DAYS * per_day, grid.rows, grid.columns), per_day)
    encoding.write_files(store, arrays | {"solutions/zarr.json": encoding.group_metadata({})})
    attributes = layout.SCHEMA["cube_attributes"] | {
        "format_version": layout.FORMAT_VERSION,
        "data": "simulated" if simulated else "observed",
    }
    if extent:
        attributes |= layout.SCHEMA["regional_cube"]["attributes"]
        attributes |= {f"region_{name}": value for name, value in extent.as_json().items()}
    encoding.write_files(store, {"zarr.json": encoding.group_metadata(attributes, arrays)})


def fill(store: Folder, day: date) -> bool:
    """Make a day's chunks those of its current solution; say whether anything had to be written.

    Another writer may replace the day meanwhile, so the record is read again after writing, until it no longer
    changes. Whoever writes a chunk last has then copied the solution that ends up current.
    """
    written, filled = False, None
    while (record := records.read_current(store, day)) and record != filled:
        for name in _MAPS:
            written |= _copy(store, record, name)
        filled = record
    return written


def _copy(store: Folder, record: records.DayRecord, name: str) -> bool:
    index = (record.day - layout.FIRST_DAY).days
    if record.extent:
        grid, stored = record.extent.grid, chunks.read_chunk(store, f"{record.folder}/region", name)
        steps = stored.reshape(-1, grid.rows, grid.columns)[:-1]
    else:
        steps = read_steps(store, record.day, record.group, name)[:-1]
    with suppress(layout.DamagedError):
        if np.array_equal(chunks.read_chunk(store, "", name, index), steps.ravel()):
            return False
    store.write(chunks.chunk_key(name, index), encoding.chunk(name, steps), durable=True)
    return True


def read_steps(store: Folder, day: date, group: str, name: str) -> Ints:
    """A solution's 25 maps of ``vtec`` or ``vtec_rms``, as stored."""
    return chunks.read_chunk(store, layout.key("group", day=day, group=group), name).reshape(25, *GRID_SHAPE)
