import numpy as np
import pytest

from ionocore.extent import Grid, Region


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("35,55,-5,30", (35, 55, -5, 30)),
        (" -50.5, -30, 165, -175", (-50.5, -30, 165, 185)),
        ("20,50,235,295", (20, 50, -125, -65)),
        ("35,55,355,30", (35, 55, -5, 30)),
        ("60,90,-180,180", (60, 90, -180, 180)),
    ],
)
def test_a_region_is_read_and_written(text, edges):
    region = Region.parse(text)
    assert region == Region(*edges) == Region.parse(str(region))


@pytest.mark.parametrize(
    "text", ["", "35,55,-5", "55,35,-5,30", "35,95,0,1", "35,55,5,5", "nan,55,0,1", "35,55,0,inf", "a,b,c,d"]
)
def test_what_is_no_region_is_refused(text):
    with pytest.raises(ValueError, match=r"SOUTH|WEST"):
        Region.parse(text)


def test_a_region_holds_its_edges_and_reaches_across_the_date_line():
    region = Region.parse("-50,-30,165,-175")
    inside = region.contains([-50, -40, -40, -40, -40, -29, np.nan], [165, 180, -175, -174, 164, 170, 170])
    assert inside.tolist() == [True, True, True, False, False, False, False]


def test_a_regions_grid_holds_it():
    assert Region(35.2, 55, -5, 29.1).grid(1.0) == Grid(55, 35, -5, 30, 21, 36)
    assert Region(0.3, 0.7, 0.1, 0.3).grid(0.1) == Grid(0.7, 0.3, 0.1, 0.3, 5, 3)
    assert Region(60, 90, -179.5, 180.5).grid(1.0).wraps
