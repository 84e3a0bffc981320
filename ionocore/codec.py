"""Dataclasses of arrays to bytes and back, for the cache. Unlike a pickle, loading runs no code."""

import json
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from datetime import date, datetime
from functools import cache
from typing import Any

import numpy as np

_LENGTH_BYTES = 8
_SCALARS = {str, int, float, bool, type(None)}


def dumps(value: Any) -> bytes:
    """A JSON tree, preceded by its length and followed by the arrays' bytes."""
    buffers: list[bytes] = []

    def plain(item: Any) -> Any:
        if type(item) in _SCALARS:
            return item
        if isinstance(item, np.ndarray):
            buffers.append(item.tobytes())
            return {"array": [item.dtype.str, item.shape]}
        if is_dataclass(item):
            kind: type = type(item)
            return {kind.__name__: {name: plain(getattr(item, name)) for name in _field_names(kind)}}
        if isinstance(item, dict):
            return {"dict": {key: plain(entry) for key, entry in item.items()}}
        if isinstance(item, tuple | list):
            return {type(item).__name__: [plain(entry) for entry in item]}
        if isinstance(item, date):
            return {"datetime" if isinstance(item, datetime) else "date": item.isoformat()}
        return item.item() if isinstance(item, np.generic) else item

    tree = json.dumps(plain(value)).encode()
    return b"".join([len(tree).to_bytes(_LENGTH_BYTES), tree, *buffers])


def loads(data: bytes, classes: Iterable[type]) -> Any:
    """The inverse of ``dumps``; only the given classes can be built."""
    known = {kind.__name__: kind for kind in classes}
    offset = _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES])

    def rebuilt(item: Any) -> Any:
        nonlocal offset
        if not isinstance(item, dict):
            return item
        ((kind, content),) = item.items()
        if kind == "array":
            array = np.frombuffer(data, content[0], int(np.prod(content[1])), offset)
            offset += array.nbytes
            return array.reshape(content[1]).copy()
        if kind in ("date", "datetime"):
            return (date if kind == "date" else datetime).fromisoformat(content)
        if kind in ("tuple", "list"):
            return (tuple if kind == "tuple" else list)(map(rebuilt, content))
        entries = {key: rebuilt(entry) if type(entry) is dict else entry for key, entry in content.items()}
        return entries if kind == "dict" else known[kind](**entries)

    return rebuilt(json.loads(data[_LENGTH_BYTES:offset]))


@cache
def _field_names(kind: type) -> list[str]:
    return [field.name for field in fields(kind)]
