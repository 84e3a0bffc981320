"""What the archive's tests ask again and again."""

from dataclasses import asdict
from datetime import date

import numpy as np
import xarray as xr

from ionocore.archive.load import load_solution

DAY = date(2020, 1, 1)
ROUNDING_TECU = 0.05 + 1e-9


def assert_rounded(stored, given):
    assert stored.shape == given.shape
    assert np.abs(stored - given).max() <= ROUNDING_TECU


def assert_holds(url, solution, solution_id=None):
    """Every field is as it was published, the maps to their rounding."""
    stored, given = asdict(load_solution(url, solution.day, solution_id)), asdict(solution)
    for name in ("vtec_tecu", "rms_tecu"):
        assert_rounded(stored["maps"].pop(name), given["maps"].pop(name))
        if solution.refinement:
            assert_rounded(*(each["refinement"]["fine"].pop(name) for each in (stored, given)))
    np.testing.assert_equal(stored, given)


def assert_cube_holds(url, *solutions):
    cube = xr.open_zarr(url, chunks=None)
    for solution in solutions:
        day = cube.sel(time=solution.day.isoformat())
        assert_rounded(day.vtec.values, solution.maps.vtec_tecu[:24])
        assert_rounded(day.vtec_rms.values, solution.maps.rms_tecu[:24])


def snapshot(folder):
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.rglob("*")}
