"""A regional store answers on its own extent, and a global map can be cut to any."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from benchmarks.solutions import make_solution
from ionocore import NoMapError, open_archive
from ionocore.archive.live import publish_update
from ionocore.archive.models import MODELS, cut
from ionocore.archive.writer import publish
from ionocore.extent import Region
from ionocore.model.interpolation import interpolate
from ionocore.products import Update
from tests.archive.checks import assert_rounded
from tests.archive.regions import PACIFIC, make_regional
from tests.archive.updates import ROTI

DAY = make_regional(PACIFIC, layers=True)
NOON = "2020-01-01T12"
GLOBAL = make_solution(stations=2, degree=3).maps


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    url = tmp_path_factory.mktemp("regional")
    publish(url, DAY, {})
    return url


@pytest.mark.parametrize("model", MODELS)
def test_maps_and_points_agree_on_the_regions_grid(url, model):
    archive = open_archive(url)
    maps = archive.maps(model=model)
    assert maps.lon.values[[0, -1]].tolist() == [164, 186] and maps.sizes["time"] == 49
    assert archive.vtec(-40, -178, NOON, model=model) == pytest.approx(
        maps.vtec.sel(time=NOON, lat=-40, lon=182)[0].item()
    )
    if model != "layered":
        assert_rounded(maps.vtec.values, DAY.regional.vtec_tecu)


@pytest.mark.parametrize("model", MODELS)
def test_outside_the_region_a_query_says_so_and_a_low_ray_from_inside_is_answered(url, model):
    archive, low = open_archive(url), {"azimuth_deg": 0, "elevation_deg": 5}
    asks = (
        (archive.vtec, {}),
        (archive.vtec_rms, {}),
        (archive.slant_tec, low),
        (archive.slant_tec_rms, low),
    )
    for ask, ray in asks:
        values = ask([-30, -29.9, -40], [185, 170, 0], NOON, **ray, model=model, missing="nan")
        assert np.isnan(values).tolist() == [False, True, True]
        with pytest.raises(
            NoMapError, match="at -40, 0, which lies outside its region: latitudes -50 to -30"
        ):
            ask(-40, [170, 0], NOON, **ray, model=model)


@pytest.mark.filterwarnings("ignore:.*stale")
def test_a_regional_update_keeps_its_extent(tmp_path):
    issued, roti = (
        datetime(2020, 1, 1, 6),
        replace(ROTI, lat_deg=np.array([-40.0, 0]), lon_deg=np.array([-175.0, 0])),
    )
    publish_update(tmp_path, Update(issued, issued, (replace(make_regional(PACIFIC), roti=roti),)))
    archive = open_archive(tmp_path, live=True)
    assert np.isnan(archive.vtec([-40, 0], 170, NOON, missing="nan")).tolist() == [False, True]
    cells = archive.roti()["count"]
    assert cells.lon.values.tolist() == [165, 170, 175, 180, 185]
    assert cells.sum() == cells.sel(lat=-40, lon=185).sum() == 3


@pytest.mark.parametrize(
    ("region", "edges"),
    [
        ("35,55,-5,30", [55, 35, -5, 30]),
        ("-49,-31,166,-176", [-30, -50, 165, 185]),
        ("80,90,170,100", [87.5, 80, -190, 100]),
        ("-90,90,2,362", [87.5, -87.5, 0, 360]),
    ],
)
def test_a_cut_holds_its_region_and_changes_no_value(region, edges):
    part = cut(GLOBAL, Region.parse(region))
    assert [*part.lat_deg[[0, -1]], *part.lon_deg[[0, -1]]] == edges
    assert set(np.diff(part.lon_deg)) == {5}
    expected = interpolate(GLOBAL, GLOBAL.epochs[3], part.lat_deg[:, None], part.lon_deg)
    np.testing.assert_allclose(part.vtec_tecu[3], expected, atol=1e-9)


def test_a_cut_of_a_regional_map_keeps_what_the_two_share():
    assert cut(DAY.regional, Region.parse("-40,0,-180,0")).lon_deg.tolist() == [-180, -178, -176, -174]
    with pytest.raises(NoMapError, match="lies outside the maps"):
        cut(DAY.regional, Region.parse("35,55,-5,30"))
