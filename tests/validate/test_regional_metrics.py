"""The metrics of a regional day are about its region."""

from dataclasses import replace

import numpy as np
import pytest

from ionocore.extent import Region, Regional
from ionocore.json_types import read_metrics
from ionocore.validate import summary
from ionocore.validate.metrics import Reference, References, Threshold, day_metrics
from tests.archive.regions import EUROPE, PACIFIC, make_regional


def against(solution, vtec_tecu):
    code = Reference("code", "final", replace(solution.maps, vtec_tecu=vtec_tecu))
    return day_metrics(solution, References(code), Threshold())


@pytest.mark.parametrize(
    ("extent", "words"),
    [
        (EUROPE, "35 N to 55 N, 5 W to 30 E"),
        (PACIFIC, "50 S to 30 S, 165 E to 175 W"),
        (
            Regional(Region.parse("45.5,46.5,6,7"), 0.5),
            "45.5 N to 46.5 N, 6 E to 7 E",
        ),  # between CODE's nodes
    ],
)
def test_only_the_region_decides_the_status(extent, words):
    solution = make_regional(extent)
    wrong_in_antarctica = solution.maps.vtec_tecu + 50 * (solution.maps.lat_deg < -60)[:, None]
    metrics = against(solution, wrong_in_antarctica)
    code = metrics["vtec"]["code"]
    assert (metrics["status"], code["rms_tecu"], code["mean_tecu"], code["epochs"]) == ("ok", 2, 2, 25)
    assert metrics["vtec"]["mean_tecu"] == pytest.approx(solution.regional.vtec_tecu.mean(), abs=1e-4)
    assert Regional.from_json(read_metrics(metrics)["region"]) == extent
    assert summary.verdict(metrics).startswith(f"The map of the region {words} differs from CODE's")
    assert not any(row.published for row in summary.headline_rows(metrics))


def test_the_worst_quarter_is_named_across_the_date_line():
    solution = make_regional(PACIFIC)
    maps = solution.maps
    south_east = (maps.lat_deg < -41)[:, None] & ((maps.lon_deg == 180) | (maps.lon_deg < 0))
    metrics = against(solution, maps.vtec_tecu + 20 * south_east)
    assert metrics["status"] == "alert"
    assert metrics["vtec"]["code"]["worst_region"]["name"] == "its south-eastern quarter"


def test_a_reference_that_misses_the_region_validates_nothing():
    solution = make_regional()
    metrics = against(
        solution, np.where((solution.maps.lat_deg > 0)[:, None], np.nan, solution.maps.vtec_tecu)
    )
    assert metrics["status"] == "unvalidated"
    assert "reference" in {warning["kind"] for warning in metrics["warnings"]}
