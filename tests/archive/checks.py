"""What the archive's tests ask again and again."""

from contextlib import contextmanager
from dataclasses import asdict
from datetime import date

import numpy as np
import s3fs
import xarray as xr
from zarr.core.sync import sync
from zarr.storage import FsspecStore

from ionocore.archive.group import load_solution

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


@contextmanager
def zarr_store(url, **options):
    """A store as zarr takes it. On S3 it has a client of its own, closed at the end; zarr never closes one."""
    if not str(url).startswith("s3://"):
        yield url
        return
    filesystem = s3fs.S3FileSystem(asynchronous=True, skip_instance_cache=True, **options)
    client = sync(filesystem.set_session())
    try:
        yield FsspecStore(filesystem, read_only=True, path=url.removeprefix("s3://"))
    finally:
        sync(client.close())


def assert_cube_holds(url, *solutions, **options):
    with zarr_store(url, **options) as store:
        cube = xr.open_zarr(store, chunks=None, zarr_format=3)
        for solution in solutions:
            day = cube.sel(time=solution.day.isoformat())
            assert_rounded(day.vtec.values, solution.maps.vtec_tecu[:24])
            assert_rounded(day.vtec_rms.values, solution.maps.rms_tecu[:24])


def snapshot(folder):
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.rglob("*")}
