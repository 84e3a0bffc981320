from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from ionocore.archive import live, writer
from ionocore.formats.published import ionex_text
from ionocore.products import Producer
from ionocore.validate.metrics import Reference, References
from ionocore.weather.scores import day_scores, extract, keep_scores, kept_scores
from ionogim.tasks.job import Job
from ionogim.tasks.runtime.settings import Settings
from ionogim.tasks.scores import live_scores
from tests.weather.updates import DAY, FIJI, NOON, TODAY, maps_of, solution_of, update_of

MIDNIGHT = datetime(2020, 1, 10)
# The pattern's RMS at the scored nodes, so that a map 10 % off has a tenth of it as its error.
SIZE_TECU = np.sqrt(np.mean(maps_of(TODAY).vtec_tecu[:24, ::2, :-1:2] ** 2))


def off_by(share):
    return pytest.approx(share * SIZE_TECU, abs=0.03)


@pytest.fixture(scope="module")
def extracts():
    """Two forecasts from before the day, and two updates within it."""
    ends = {MIDNIGHT - timedelta(hours=6): 1.4, MIDNIGHT: 1.2, NOON: 1.1, NOON + timedelta(hours=1): 1.1}
    return [extract(update_of(end, 1.05, forecast)) for end, forecast in ends.items()]


def test_each_lead_and_each_rival_gets_its_known_error(extracts):
    code, prediction = (Reference(name, "", maps_of(TODAY, f)) for name, f in (("codg", 0.9), ("c2pg", 0.75)))
    scores = day_scores(
        solution_of(TODAY), [b"damaged", *extracts], maps_of(TODAY - DAY, 1.3), code, prediction
    )
    assert (scores["updates"], scores["forecast_issued"]) == (4, "2020-01-10 00:20")
    leads = scores["by_lead_h"]
    assert {lead: score["hours"] for lead, score in leads.items()} == {
        "0": 3,
        "1": 3,
        "3": 3,
        "6": 4,
        "12": 2,
        "24": 1,
    }
    assert leads["0"] == {
        "hours": 3,
        "rms_tecu": off_by(0.05),
        "code_rms_tecu": off_by(0.15),
        "repeated_rms_tecu": off_by(0.3),
    }
    assert leads["1"]["rms_tecu"] == off_by(np.sqrt((0.2**2 + 2 * 0.1**2) / 3))
    assert leads["24"]["rms_tecu"] == off_by(0.4)
    assert scores["forecast"]["rms_tecu"] == off_by(np.sqrt((0.05**2 + 23 * 0.2**2) / 24))
    assert scores["repeated"]["rms_tecu"] == off_by(0.3)
    assert (scores["prediction"]["rms_tecu"], scores["prediction"]["code_rms_tecu"]) == (
        off_by(0.25),
        off_by(0.15),
    )


def test_an_update_that_has_seen_a_part_of_the_day_is_no_forecast_of_it(extracts):
    scores = day_scores(solution_of(TODAY), extracts[2:])
    assert scores["forecast"] is scores["repeated"] is scores["prediction"] is None
    assert day_scores(solution_of(TODAY - DAY), extracts[2:]) is None


def test_a_region_is_scored_on_its_own_map():
    said = extract(update_of(MIDNIGHT, 1.1, region=FIJI))
    size_tecu = np.sqrt(np.mean(maps_of(TODAY, region=FIJI).vtec_tecu[:24] ** 2))
    scores = day_scores(solution_of(TODAY, region=FIJI), [said])
    assert scores["forecast"]["rms_tecu"] == pytest.approx(0.1 * size_tecu, abs=0.01)


def test_an_extract_of_noisy_maps_is_small():
    update, random = update_of(MIDNIGHT), np.random.default_rng(0)
    noisy = (replace(day.maps, vtec_tecu=random.normal(day.maps.vtec_tecu, 1.0)) for day in update.days)
    days = tuple(replace(day, maps=maps) for day, maps in zip(update.days, noisy, strict=True))
    assert len(extract(replace(update, days=days))) < 100e3


def test_scores_outlast_the_pruning_of_their_extracts(tmp_path, extracts):
    whole, fewer = (day_scores(solution_of(TODAY), some) for some in (extracts, extracts[2:]))
    assert [keep_scores(tmp_path, TODAY, scores) for scores in (whole, fewer, None)] == [whole] * 3
    (tmp_path / f"operations/scores/{TODAY + DAY}.json").write_text('{"updates": "damaged"}')
    assert kept_scores(tmp_path, [TODAY - DAY, TODAY, TODAY + DAY]) == {TODAY: whole}


def test_the_step_finds_the_day_before_and_codes_prediction_but_only_after_updates(tmp_path, extracts):
    source, store = tmp_path / "source", tmp_path / "gim.zarr"
    source.mkdir()
    name = "COD0OPSP1D_20200100000_01D_01H_GIM.INX"
    (source / name).write_bytes(ionex_text(solution_of(TODAY, 0.75), Producer("COD")))
    writer.publish(store, solution_of(TODAY - DAY, 1.3), {})
    job = Job(
        Settings(
            store=str(store), out=str(tmp_path / "out"), cache=str(tmp_path / "cache"), source=[str(source)]
        )
    )
    assert live_scores(job, solution_of(TODAY), References()) is None
    assert not (tmp_path / "cache").exists() and not (store / "operations").exists()

    live.keep_extract(store, MIDNIGHT, extracts[1])
    scores = live_scores(job, solution_of(TODAY), References())
    assert (scores["repeated"]["rms_tecu"], scores["prediction"]["rms_tecu"]) == (off_by(0.3), off_by(0.25))
    assert scores["prediction_file"] == name
    assert kept_scores(store, [TODAY]) == {TODAY: scores}
