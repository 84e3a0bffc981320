"""Dictionaries that a dataset can carry into a NetCDF file, where they become JSON text.

NetCDF has no nested values. Release 1.0.0 gave a solution's attributes and a day's metrics as dictionaries,
and programs index them, so they cannot simply be turned into text beforehand.
"""

import json
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray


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
