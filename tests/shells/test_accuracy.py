"""The aims of docs/layers.md, on the days of ``make accuracy``, whose folder of solved days these tests share."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from benchmarks import layers_maximum, layers_real, layers_simulated
from benchmarks.days import rms
from benchmarks.scoring import MODELS, blamed, by_class, is_calibrated, pooled, shares_within
from benchmarks.simulated import FAMILY
from benchmarks.solved import REGIONAL_DAY, Days
from ionocore import pipeline
from ionocore.shells.sights import network_sights
from tests.flows.support import long_check

pytestmark = [long_check, pytest.mark.slow, pytest.mark.timeout(3600)]


def missed(*values, reason):
    return pytest.param(*values, marks=pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason))


@pytest.fixture(scope="module")
def days(real_days):
    return Days(real_days.parent, Path(__file__).parents[2] / "build/accuracy")


@pytest.fixture(scope="module")
def real(days):
    return layers_real.left_out_rays(days)


@pytest.fixture(scope="module")
def europe(days):
    if not days.folder(REGIONAL_DAY).is_dir():
        pytest.skip(f"{days.folder(REGIONAL_DAY)} is absent")
    return layers_maximum.left_out_rays(days)


def of_class(rays, label):
    return dict(by_class(rays["distance_km"]))[label]


def test_over_all_stations_the_layers_beat_the_map_of_code(real):
    assert rms(real["layered"]) <= 0.95 * rms(real["code"])


@pytest.mark.parametrize(
    ("model", "label", "release_110_tecu"),
    [
        missed(
            "layered",
            "Same site",
            0.45,
            reason="0.52, much of it from two hours in which the fitted receiver is silent",
        ),
        ("layered", "Up to 500 km", 0.28),
        ("layered", "500 to 1000 km", 0.55),
        ("layered", "Farther", 2.44),
        missed("fine", "Same site", 1.15, reason="1.23"),
        ("fine", "Up to 500 km", 0.68),
        ("fine", "500 to 1000 km", 1.38),
        ("fine", "Farther", 3.16),
    ],
)
def test_no_class_of_distance_is_5_per_cent_worse_than_in_release_110(real, model, label, release_110_tecu):
    assert rms(real[model][of_class(real, label)]) <= 1.05 * release_110_tecu


@pytest.mark.parametrize("model", MODELS)
def test_the_rms_holds_at_every_distance_at_solar_minimum(real, model):
    for label, rows in by_class(real["distance_km"]):
        assert is_calibrated(*shares_within(real, model, rows)), label


def test_the_layers_stay_under_097_tecu_in_europe_at_solar_maximum(europe):
    inside = pooled([rays for name, rays in europe.items() if name != layers_maximum.OUTSIDE_EUROPE])
    assert rms(inside["layered"]) <= 0.97


@pytest.mark.parametrize(
    "label",
    [
        missed("Same site", reason="too large: the observed TEC shares the layers' error of level"),
        missed("Up to 500 km", reason="too large: the observed TEC shares the layers' error of level"),
        "500 to 1000 km",
        missed("Farther", reason="too small: no European station sees the equatorial anomaly"),
    ],
)
def test_the_rms_of_the_layers_holds_at_solar_maximum(europe, label):
    rays = pooled(list(europe.values()))
    assert is_calibrated(*shares_within(rays, "layered", of_class(rays, label)))


@pytest.fixture(scope="module")
def unstarred(days):
    """The left-out rays of the simulated days on which no setting was chosen."""
    pytest.importorskip("PyIRI")
    names = [name for name, member in FAMILY.items() if not member.for_choosing]
    return pooled([layers_simulated.scored(days, name)["rays"] for name in names])


@pytest.mark.parametrize(
    "label",
    [
        "Up to 500 km",
        "500 to 1000 km",
        missed(
            "Farther", reason="too large: the simulated truth is nearer to the background than a real one"
        ),
    ],
)
def test_the_rms_of_the_layers_holds_on_simulated_days(unstarred, label):
    assert is_calibrated(*shares_within(unstarred, "layered", of_class(unstarred, label)))


@cache
def swinging(days, station):
    """The stations that are blamed if this one's bias swings by 3 ns in a day, and how far its rays move in TECU.

    The day is a simulated one at solar maximum, and the swing is put in after the degree-15 solve.
    """
    pytest.importorskip("PyIRI")
    case = days.simulated("maximum")
    sound, network = days.refined(case), case.reduction.network
    rays = network_sights(sound, network)
    is_sick = rays.station == network.stations.index(station)
    swing_tecu = is_sick * 8.5 * np.sin(2 * np.pi * rays.time_s / 86400)
    sick = pipeline.refine(case.solution, replace(network, slant_tecu=network.slant_tecu + swing_tecu))
    before, after = (
        rays.take(is_sick).modelled_tecu(s.maps, s.geometry, s.refinement.shells) for s in (sound, sick)
    )
    return blamed(sick), rms(after - before)


@pytest.mark.parametrize("station", ["KERG", "ISPA", "KOKV"])
def test_a_swing_at_a_lone_station_is_named(days, station):
    assert swinging(days, station)[0] == [station]


@pytest.mark.parametrize(
    "station", ["KERG", "ISPA", missed("KOKV", reason="2.7: a strong ionosphere takes up part of the swing")]
)
def test_a_swing_at_a_lone_station_hardly_moves_its_rays(days, station):
    assert swinging(days, station)[1] <= 2.5
