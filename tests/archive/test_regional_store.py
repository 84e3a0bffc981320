"""A store of regional days, and the files that such a day gives."""

import gzip
import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import xarray

from benchmarks.solutions import make_solution
from ionocore.archive import damage, layout, records, writer
from ionocore.archive.files import product_files
from ionocore.archive.group import load_solution
from ionocore.errors import ArchiveError
from ionocore.extent import Region, Regional
from ionocore.formats.biases import parse_biases
from ionocore.formats.ionex import parse_ionex
from ionocore.model.interpolation import interpolate
from ionocore.storage import Folder
from tests.archive.regions import EUROPE, PACIFIC, make_regional
from tests.flows.support import fingerprint

DAY = date(2020, 1, 1)


def solution_of(extent):
    return make_regional(extent) if extent else make_solution(stations=2, degree=2)


@pytest.mark.parametrize("extent", [EUROPE, PACIFIC])
def test_plain_xarray_sees_the_regions_map_and_the_day_comes_back_whole(store, extent):
    solution = make_regional(extent, layers=True)
    writer.publish(store, solution, {})
    maps, cube = solution.regional, xarray.open_zarr(store, chunks=None)
    day = cube.sel(time="2020-01-01")
    for ours, theirs in (maps.epochs[:-1], day.time), (maps.lat_deg, day.lat), (maps.lon_deg, day.lon):
        np.testing.assert_array_equal(theirs, ours)
    np.testing.assert_allclose(day.vtec, maps.vtec_tecu[:-1], atol=0.051)
    np.testing.assert_allclose(day.vtec_rms, maps.rms_tecu[:-1], atol=0.051)
    assert cube.vtec.sel(time="2020-01-02").isnull().all()
    assert (cube.title, cube.format_version) == ("Regional ionosphere maps", 1)
    assert cube.region_east_deg == extent.region.east_deg

    stored = load_solution(store, DAY)
    assert stored.extent == records.current(store, DAY).extent == extent
    assert layout.region_of(Folder(store)) == extent.region
    assert product_files(stored) == product_files(solution)
    assert not damage.listing(store).damaged


@pytest.mark.parametrize(
    ("held", "offered", "advice"),
    [
        (None, EUROPE, "holds global maps, and cannot take maps of the region 35,55,-5,30 .* of its own"),
        (PACIFIC, None, "cannot take global maps; run with --region -50,-30,165,185,"),
        (PACIFIC, EUROPE, "run with --region -50,-30,165,185,"),
        (PACIFIC, Regional(PACIFIC.region), "set region_step_deg = 2 and region_step_minutes = 30"),
    ],
)
def test_a_store_takes_no_day_of_another_extent(store, held, offered, advice):
    writer.publish(store, solution_of(held), {})
    before = fingerprint(store)
    with pytest.raises(ArchiveError, match=advice):
        writer.check_extent(store, offered)
    with pytest.raises(ArchiveError, match=advice):
        writer.publish(store, solution_of(offered), {})
    assert fingerprint(store) == before


def test_a_regional_store_keeps_its_region_through_damage(store):
    writer.publish(store, make_regional(PACIFIC), {})
    whole = fingerprint(store)
    for name in (layout.MARKER, "zarr.json"):
        (store / name).write_bytes(b"{")
        with pytest.raises(ArchiveError, match="cannot take global maps"):
            writer.check_extent(store, None)
        writer.repair(store, DAY)
        assert fingerprint(store) == whole
    next(store.glob("solutions/*/*/region/vtec/c.*")).unlink()
    assert "region/vtec" in damage.listing(store).damaged[DAY]


def test_a_global_store_says_nothing_of_regions(store):
    writer.publish(store, solution_of(None), {})
    assert json.loads((store / layout.MARKER).read_text()) == {"format_version": 1, "simulated": True}
    assert layout.region_of(Folder(store)) is None


def test_a_map_that_is_not_on_its_regions_grid_is_refused(store):
    with pytest.raises(ArchiveError, match="every node of the region's grid"):
        writer.publish(store, replace(make_regional(), region=Region.parse("36,56,-5,30")), {})


@pytest.mark.parametrize(
    ("extent", "layers", "step"),
    [(EUROPE, True, "15M"), (PACIFIC, False, "30M"), (replace(EUROPE, step_s=3600), False, "01H")],
)
def test_no_file_of_a_regional_day_passes_for_a_global_one(extent, layers, step):
    solution = make_regional(extent, layers=layers)
    files = product_files(solution)
    assert list(files) == [
        f"region/IGM0REGFIN_20200010000_01D_{step}_GIM.INX.gz",
        "region/IGM0REGFIN_20200010000_01D_01D_DCB.BIA.gz",
    ]
    ionex, biases = files.values()
    assert all(b"REGIONAL" in gzip.decompress(data)[:2000] for data in (ionex, biases))
    maps, ours = parse_ionex(ionex, "map.gz").maps, solution.regional
    nodes = ours.epochs[:, None, None], ours.lat_deg[:, None], (ours.lon_deg + 180) % 360 - 180
    np.testing.assert_allclose(interpolate(maps, *nodes), ours.vtec_tecu, atol=0.051)
    assert np.isnan(interpolate(maps, ours.epochs[0], 0.0, 90.0))
    best = (solution.refinement or solution).biases[0]
    written = parse_biases(biases, "biases.gz", day=DAY).satellites(best.system, best.pair)
    assert written[best.prn] == pytest.approx(best.value_ns, abs=1e-3)
