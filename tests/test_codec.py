from dataclasses import dataclass
from datetime import date

import numpy as np
import pytest

from ionocore import codec


@dataclass
class Sample:
    arrays: tuple
    notes: dict


def test_everything_comes_back_with_its_type():
    arrays = (
        np.arange(6, dtype="f4").reshape(2, 3).T,
        np.empty((0, 3)),
        np.array(["2020-01-01"], "datetime64[s]"),
    )
    notes = {"day": date(2020, 1, 1), "array": [1, None, "x"], "pair": (1.5, True), "dict": {}}
    back = codec.loads(codec.dumps(Sample(arrays, notes)), [Sample])
    assert back.notes == notes
    for found, expected in zip(back.arrays, arrays, strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)


def test_only_the_named_classes_are_built():
    with pytest.raises(KeyError):
        codec.loads(codec.dumps(Sample((), {})), [])
