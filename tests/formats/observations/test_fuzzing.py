"""Seeded mutations give a result or a FormatError, and the kernels never index outside an array.

LONG_CHECKS=1 runs fifty times as many. Run as a module, this file fuzzes the observation readers once.
"""

import contextlib
import io
import lzma
import os
import random
import subprocess
import sys
from datetime import date
from pathlib import Path

import pytest

from ionocore import FormatError
from ionocore.errors import StationError
from ionocore.extent import Window
from ionocore.formats.bundles import is_bundle, members
from ionocore.formats.compression import unpack, unpack_head
from ionocore.formats.identify import identify, with_true_days
from ionocore.formats.observations.dataset import _dataset
from ionocore.formats.observations.joining import read_window
from tests.flows.support import long_check
from tests.formats import test_bundles, test_compression
from tests.formats.mutations import mutated
from tests.formats.observations import test_damage
from tests.formats.observations.files import DIALECTS, random_file

COUNT = 10_000 if os.environ.get("LONG_CHECKS") else 200


def fuzz_observations():
    """Returns how many inputs were read, to show that the damage does not all end at the header."""
    read = 0
    for version, compact in DIALECTS:
        data, rng = random_file(version, compact, reinit_every_nth=4)[0], random.Random(version)
        twin = random_file(5 - version, False)[0]
        for gentle in mutated(data, version + 10 * compact, COUNT):
            for damaged in (gentle, test_damage.mutated(data, rng)):
                test_damage.assert_survives(damaged, keep=lambda _, code: code[0] == "L")
                with contextlib.suppress(FormatError):
                    with_true_days(identify(damaged, "a"), damaged, "a")
                with contextlib.suppress(FormatError, StationError):
                    files = [("a", damaged), ("b", twin)][: rng.randint(1, 2)]
                    day = read_window(
                        files,
                        rng.choice([None, Window.of_day(date(2020, 3, 1))]),
                        step_s=rng.choice([None, 60]),
                    )
                    read += 1
                    if read % 10 == 0:
                        _dataset(day, "a")
    return read


@long_check
def test_observations_with_every_index_checked(tmp_path):
    """In a process of its own, so that the checked kernels never enter the cache of the fast ones."""
    variables = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0", "NUMBA_CACHE_DIR": str(tmp_path)}
    root = Path(__file__).parents[3]
    done = subprocess.run([sys.executable, "-m", __name__], cwd=root, env=variables, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert int(done.stdout) > 4 * COUNT


@pytest.mark.parametrize("wrap", [*test_compression.WRAPPERS, lambda data: lzma.compress(data, preset=0)])
def test_wrappers(wrap):
    content, outcomes = test_compression.CONTENT[:2000], set()
    for damaged in mutated(wrap(content), 0, COUNT):
        with contextlib.suppress(FormatError):
            assert len(unpack_head(damaged, "a", 1024)) <= 1024
        try:
            outcomes.add(type(unpack(damaged, "a")))
        except FormatError as error:
            outcomes.add(str(error)[:3])
    assert outcomes == {bytes, "a: "}


@test_bundles.packers
def test_tar_and_zip(pack):
    opened = 0
    for damaged in mutated(pack(test_bundles.FILES), 0, COUNT):
        is_bundle(io.BytesIO(damaged))
        with contextlib.suppress(FormatError):
            opened += bool(list(members(io.BytesIO(damaged), "a")))
    assert opened


if __name__ == "__main__":
    print(fuzz_observations())
