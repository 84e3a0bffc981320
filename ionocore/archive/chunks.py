"""The archive's arrays: what the schema says of them, how TEC is packed, and how a chunk is read.

Chunks are decoded here and not by zarr. zarr takes several times as long, and it answers for a lost chunk with
fill values, where we must report damage. docs/archive.md has the figures.
"""

from collections.abc import Sequence
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, VLenUTF8  # type: ignore[import-untyped]
from numpy.typing import NDArray

from ionocore.archive.layout import SCHEMA, damaged
from ionocore.arrays import Floats, Ints
from ionocore.products import Maps
from ionocore.storage import Folder

# What the schema says of each array, by name: in the cube and a solution, and in a solution's parts.
Table = dict[str, Any]
ARRAYS: Table = SCHEMA["cube_arrays"] | SCHEMA["further_solution_arrays"]
PART_ARRAYS: Table = ARRAYS | SCHEMA["part_arrays"]
STEP_TECU: float = ARRAYS["vtec"]["attributes"]["scale_factor"]
MISSING: int = ARRAYS["vtec"]["attributes"]["_FillValue"]
_LARGEST_STEPS = 9998  # IONEX writes 9999 for a missing value


def to_steps(tecu: Floats) -> Ints:
    """Whole steps of 0.1 TECU, within what IONEX can hold."""
    steps = np.clip(np.rint(tecu * round(1 / STEP_TECU)), 0, _LARGEST_STEPS)
    return np.asarray(np.where(np.isnan(tecu), MISSING, steps), np.int16)


def to_tecu(steps: Ints) -> Floats:
    return np.where(steps == MISSING, np.nan, steps * STEP_TECU)


def to_rms_tecu(steps: Ints) -> Floats | None:
    """The RMS in TECU, or None for maps that were stored without one."""
    return None if (steps == MISSING).all() else to_tecu(steps)


def map_arrays(maps: Maps) -> dict[str, NDArray[Any]]:
    rms_tecu = np.full_like(maps.vtec_tecu, np.nan) if maps.rms_tecu is None else maps.rms_tecu
    return {"vtec": to_steps(maps.vtec_tecu), "vtec_rms": to_steps(rms_tecu)}


def chunk_key(name: str, index: int = 0) -> str:
    """The key of an array's chunk. Arrays are split along their first dimension alone."""
    return f"{name}/c.{index}" + ".0" * (len(PART_ARRAYS[name]["dimensions"]) - 1)


def read_chunk(store: Folder, group: str, name: str, index: int = 0, table: Table = ARRAYS) -> NDArray[Any]:
    """A chunk's values as a flat array, once its checksum has been verified."""
    key = f"{group}/{chunk_key(name, index)}".lstrip("/")
    data = store.read(key)
    if data is None:
        raise damaged(store, key, "is missing")
    if len(data) <= 4 or data[-4:] != google_crc32c.value(data[:-4]).to_bytes(4, "little"):
        raise damaged(store, key, "fails its checksum")
    raw = Blosc().decode(data[:-4])
    data_type = table[name]["data_type"]
    if data_type == "string":
        return np.asarray(VLenUTF8().decode(raw))
    return np.frombuffer(raw, np.dtype(data_type).newbyteorder("<")).copy()


def read_whole(
    store: Folder, group: str, metadata: dict[str, Any], names: Sequence[str], table: Table = ARRAYS
) -> dict[str, NDArray[Any]]:
    """Arrays that consist of one chunk, in the shapes that their group's metadata give."""

    def read(name: str) -> NDArray[Any]:
        shape = metadata["consolidated_metadata"]["metadata"][name]["shape"]
        if all(shape):
            return read_chunk(store, group, name, table=table).reshape(shape)
        return np.empty(shape, table[name]["data_type"].replace("string", "O"))

    return dict(zip(names, store.each(read, names), strict=True))
