"""Zarr 3 metadata and chunks for the schema's arrays, as bytes.

The bytes are made here, not by zarr, so that the order of writes is ours, the format does not move with
a library's defaults, and a query needs one request and no import of zarr.
"""

from collections.abc import Sequence
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, VLenUTF8  # type: ignore[import-untyped]
from numpy.typing import NDArray

from ionocore.archive.layout import SCHEMA, damaged, to_json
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

_BLOSC, _CHECKSUM = SCHEMA["codecs"]
_COMPRESSOR = Blosc(_BLOSC["configuration"]["cname"], _BLOSC["configuration"]["clevel"], Blosc.SHUFFLE)


def to_steps(tecu: Floats) -> Ints:
    """Whole steps of 0.1 TECU, within what IONEX can hold."""
    steps = np.clip(np.rint(tecu * round(1 / STEP_TECU)), 0, _LARGEST_STEPS)
    return np.asarray(np.where(np.isnan(tecu), MISSING, steps), np.int16)


def to_tecu(steps: Ints) -> Floats:
    return np.where(steps == MISSING, np.nan, steps * STEP_TECU)


def to_rms_tecu(steps: Ints) -> Floats | None:
    """None for maps that came without an RMS."""
    return None if (steps == MISSING).all() else to_tecu(steps)


def map_arrays(maps: Maps) -> dict[str, NDArray[Any]]:
    rms_tecu = np.full_like(maps.vtec_tecu, np.nan) if maps.rms_tecu is None else maps.rms_tecu
    return {"vtec": to_steps(maps.vtec_tecu), "vtec_rms": to_steps(rms_tecu)}


def chunk_key(name: str, index: int = 0) -> str:
    """Arrays are split along their first dimension alone."""
    return f"{name}/c.{index}" + ".0" * (len(PART_ARRAYS[name]["dimensions"]) - 1)


def encode(name: str, values: NDArray[Any], table: Table = ARRAYS) -> bytes:
    data_type = table[name]["data_type"]
    if data_type == "string":
        raw = np.frombuffer(VLenUTF8().encode(values.astype(object)), np.uint8)
    else:
        raw = np.ascontiguousarray(values, np.dtype(data_type).newbyteorder("<"))
    packed = bytes(_COMPRESSOR.encode(raw))
    return packed + _checksum(packed)


def read_chunk(store: Folder, group: str, name: str, index: int = 0, table: Table = ARRAYS) -> NDArray[Any]:
    """A chunk's values in one dimension."""
    key = f"{group}/{chunk_key(name, index)}".lstrip("/")
    data = store.read(key)
    if data is None:
        raise damaged(store, key, "is missing")
    if len(data) <= 4 or data[-4:] != _checksum(data[:-4]):
        raise damaged(store, key, "fails its checksum")
    raw = _COMPRESSOR.decode(data[:-4])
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
        return read_chunk(store, group, name, table=table).reshape(shape) if shape[0] else np.empty(shape)

    return dict(zip(names, store.each(read, names), strict=True))


def _checksum(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(4, "little")


def array_metadata(
    name: str, shape: tuple[int, ...], chunk_length: int | None = None, table: Table = ARRAYS
) -> dict[str, Any]:
    array = table[name]
    is_text = array["data_type"] == "string"
    serializer = {"name": "bytes", "configuration": {"endian": "little"}}
    item_size = 1 if is_text else np.dtype(array["data_type"]).itemsize
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": array["data_type"],
        "dimension_names": array["dimensions"],
        "chunk_grid": {
            "name": "regular",
            "configuration": {"chunk_shape": (chunk_length or max(shape[0], 1), *shape[1:])},
        },
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": "" if is_text else array["attributes"].get("_FillValue", 0),
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if is_text else serializer,
            _BLOSC | {"configuration": _BLOSC["configuration"] | {"typesize": item_size}},
            _CHECKSUM,
        ],
        "attributes": array["attributes"],
    }


def group_metadata(attributes: dict[str, Any], arrays: dict[str, Any] | None = None) -> bytes:
    """With its arrays' metadata repeated inside, a group opens in one request."""
    group: dict[str, Any] = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    if arrays:
        group["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": arrays}
    return to_json(group)


def array_files(
    metadata: dict[str, Any], values: dict[str, NDArray[Any]], table: Table = ARRAYS
) -> dict[str, bytes]:
    """Each array's metadata, and the single chunk of those whose values are given."""
    files = {f"{name}/zarr.json": to_json(array) for name, array in metadata.items()}
    return files | {
        chunk_key(name): encode(name, array, table) for name, array in values.items() if array.size
    }


def write_files(store: Folder, files: dict[str, bytes]) -> None:
    """In no particular order; all are safely stored on return."""
    store.each(lambda key: store.write(key, files[key], durable=True), files)
