"""The aims of docs/live-method.md, on the replays of ``make accuracy``."""

import pytest

from benchmarks import live
from benchmarks.days import rms
from benchmarks.scoring import MODELS
from tests.flows.support import long_check
from tests.shells.test_accuracy import days, missed  # noqa: F401

pytestmark = [long_check, pytest.mark.slow, pytest.mark.timeout(3600)]
_UNFORESEEN = ("3 to 6 h", "6 to 12 h", "12 to 24 h")


@pytest.fixture(scope="module")
def real(days):  # noqa: F811
    return live.real_replay(days)


@pytest.fixture(scope="module")
def storm(days):  # noqa: F811
    pytest.importorskip("PyIRI")
    return live.storm_replay(days)


@pytest.mark.parametrize(
    ("lead", "share_of_codes"),
    [("The last hour", 0.8), ("The first hour after", 0.9), ("The forecast at midnight", 1.05)],
)
def test_the_layers_of_an_update_against_the_final_map_of_code(real, lead, share_of_codes):
    dstec_tecu, _ = real
    assert rms(dstec_tecu["layered", lead]) <= share_of_codes * rms(dstec_tecu["yardstick"])


def test_the_rms_holds_at_each_lead_on_a_real_day(real):
    shares = {
        (model, lead): live.share_within(real[1], model, lead) for model in MODELS for lead in live.LEADS
    }
    assert {case: share for case, share in shares.items() if not 0.6 <= share <= 0.85} == {}


@pytest.mark.parametrize(
    ("model", "lead"),
    [
        missed(model, lead, reason="too small: a storm is not foreseen")
        if model != "layered" and lead in _UNFORESEEN
        else (model, lead)
        for model in MODELS
        for lead in live.LEADS
    ],
)
def test_the_rms_holds_at_each_lead_in_a_simulated_storm(storm, model, lead):
    assert 0.6 <= live.share_within(storm[1], model, lead) <= 0.85
