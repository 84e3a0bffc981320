"""Arrays and groups as Zarr files, by their keys.

zarr writes them into memory, and the callers store them. So the order of writes, on which a safe publish rests,
stays in our hands. Every option is spelt out, so that the format does not move with zarr's defaults.
"""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionocore.archive.chunks import ARRAYS, Table, chunk_key
from ionocore.archive.layout import SCHEMA, to_json
from ionocore.storage import Folder

Files = dict[str, bytes]


def array_files(arrays: dict[str, NDArray[Any]], table: Table = ARRAYS) -> Files:
    """The metadata and the single chunk of each array."""
    return {
        key: data
        for name, values in arrays.items()
        for key, data in _encode(name, table[name], values.shape, max(len(values), 1), values).items()
    }


def empty_array_files(name: str, shape: tuple[int, ...], chunk_length: int) -> Files:
    """The metadata of an array whose chunks are written later."""
    return _encode(name, ARRAYS[name], shape, chunk_length, None)


def chunk(name: str, values: NDArray[Any]) -> bytes:
    return array_files({name: values})[chunk_key(name)]


def group_metadata(attributes: dict[str, Any], arrays: Files | None = None) -> bytes:
    """A group's ``zarr.json``. It repeats the metadata of its arrays, so that the group opens in one request.

    ``zarr.consolidate_metadata`` would do the same, but it warns on every call that Zarr 3 may change this form.
    """
    group: dict[str, Any] = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    if arrays:
        described = {
            key.removesuffix("/zarr.json"): json.loads(data)
            for key, data in arrays.items()
            if key.endswith("/zarr.json")
        }
        group["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": described}
    return to_json(group)


def write_files(store: Folder, files: Files) -> None:
    """Store files in no particular order. All are safely stored on return."""
    store.each(lambda key: store.write(key, files[key], durable=True), files)


def _encode(
    name: str, schema: dict[str, Any], shape: tuple[int, ...], chunk_length: int, values: NDArray[Any] | None
) -> Files:
    import zarr  # here, so that queries start without it
    from zarr.codecs import BytesCodec, VLenUTF8Codec
    from zarr.storage import MemoryStore

    is_text = schema["data_type"] == "string"
    blosc, checksum = SCHEMA["codecs"]
    item_size = {"typesize": 1 if is_text else np.dtype(schema["data_type"]).itemsize}
    written: dict[str, Any] = {}
    array = zarr.create_array(
        MemoryStore(written),
        zarr_format=3,
        shape=shape,
        chunks=(chunk_length, *(max(size, 1) for size in shape[1:])),
        dtype=str if is_text else schema["data_type"],
        fill_value="" if is_text else schema["attributes"].get("_FillValue", 0),
        filters=None,
        serializer=VLenUTF8Codec() if is_text else BytesCodec(endian="little"),
        compressors=[blosc | {"configuration": blosc["configuration"] | item_size}, checksum],
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=schema["dimensions"],
        attributes=schema["attributes"],
        config={"write_empty_chunks": True, "order": "C"},  # so that a missing chunk always means damage
    )
    if values is not None and values.size:
        array[...] = values
    return {f"{name}/{key}": buffer.to_bytes() for key, buffer in sorted(written.items())}
