"""Updates of a small simulated network, whose truth is known."""

import gzip
from dataclasses import astuple, replace
from datetime import date, datetime, timedelta
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.days import PROVENANCE, arcs_of, files_in, rms
from ionocore import pipeline
from ionocore.archive.live import latest_update, publish_update
from ionocore.errors import DayError
from ionocore.extent import Region, Regional, Window
from ionocore.live import update as live
from ionocore.model.harmonics import on_grid
from ionocore.model.uncertainty import on_nodes
from ionocore.simulate.files import simulate_day
from ionocore.simulate.ionosphere import hourly_maps
from ionocore.simulate.scenario import Scenario
from ionocore.solve.method import OPERATIONAL

pytestmark = pytest.mark.slow

YESTERDAY, TODAY, TOMORROW = DAYS = [date(2021, 3, number) for number in (1, 2, 3)]
AT = datetime(2021, 3, 2, 6, 40)
HOUR = timedelta(hours=1)
SCENARIO = Scenario(stations=24, systems="G", interval_s=300, fault_scale=0.0, with_reference=False)
METHOD = replace(OPERATIONAL, systems="G")
EFFORT = 0.2
LEADS = slice(3, 7), slice(7, 12), slice(12, None)  # hours from the start of today
MODELS = "harmonic", "fine", "layered"


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """The files of yesterday and today, and yesterday's solution."""
    folder = tmp_path_factory.mktemp("network")
    for day in YESTERDAY, TODAY:
        simulate_day(folder, day, SCENARIO)
    quick = replace(METHOD, node_step_s=7200)
    reduction = arcs_of(folder, YESTERDAY, quick).reduced(quick)
    solution = replace(pipeline.stack(reduction, [], quick, PROVENANCE), held_out=None)
    with files_in(folder, [YESTERDAY, TODAY], "G") as (files, _, _):
        yield SimpleNamespace(
            files=files, archived=pipeline.refine(solution, reduction.network, effort=EFFORT)
        )


def made(at, files, history, method=METHOD, **options):
    return live.from_files(at, files, history, method, PROVENANCE, effort=EFFORT, **options)


@pytest.fixture(scope="module")
def update(network):
    return made(AT, network.files, [network.archived])


def between(files, start, end):
    """The same files, with only the epochs from ``start`` until ``end``."""

    def cut(file):
        head, *epochs = gzip.decompress(file.read()).split(b"\n>")
        kept = [text for text in epochs if start <= datetime(*map(int, text.split()[:5])) < end]
        data = b"\n>".join([head, *kept]).rstrip(b"\n") + b"\n"
        return pipeline.File(file.name.removesuffix(".gz"), lambda: data)

    return replace(files, observations={name: [*map(cut, own)] for name, own in files.observations.items()})


def hourly(day, model):
    """A model's vertical TEC at each full hour, with its RMS."""
    if model == "harmonic":
        return day.maps
    layers = day.refinement
    if model == "fine":
        return replace(day.maps, vtec_tecu=layers.fine.vtec_tecu[::4], rms_tecu=layers.fine.rms_tecu[::4])
    return replace(on_nodes(day.maps, layers.shells, day.maps), rms_tecu=layers.rms_tecu[::4])


def over_hours(days, model):
    """The error and the stated RMS, with each midnight once."""
    maps = [hourly(day, model) for day in days]
    truth_tecu = np.concatenate([hourly_maps(SCENARIO, day.day).vtec_tecu[:-1] for day in days])
    error_tecu = np.concatenate([each.vtec_tecu[:-1] for each in maps]) - truth_tecu
    return error_tecu, np.concatenate([each.rms_tecu[:-1] for each in maps])


def redated(solution, day):
    shift = np.timedelta64(day - solution.day)
    harmonics, maps = (
        replace(each, epochs=each.epochs + shift) for each in (solution.harmonics, solution.maps)
    )
    return replace(solution, day=day, harmonics=harmonics, maps=maps, refinement=None)


def stacked_with(solution, day):
    return replace(solution, provenance=replace(solution.provenance, stacked_days=(str(day),)))


def causes(update):
    return "\n".join(f"{finding.subject}: {finding.cause}" for finding in update.warnings)


def test_three_whole_days_meet_at_their_midnights_and_begin_with_the_archived_one(network, update):
    assert (update.issued, update.data_end) == (AT, AT)
    assert [day.window for day in update.days] == [*map(Window.of_day, DAYS)]
    for model in MODELS:
        days = [hourly(day, model) for day in update.days]
        np.testing.assert_allclose(days[0].vtec_tecu, hourly(network.archived, model).vtec_tecu, atol=1e-3)
        for before, after in pairwise(days):
            np.testing.assert_allclose(before.vtec_tecu[-1], after.vtec_tecu[0], atol=0.01)
            np.testing.assert_allclose(before.rms_tecu[-1], after.rms_tecu[0], atol=0.01)
    for day in update.days:
        np.testing.assert_allclose(
            on_grid(day.harmonics, day.maps.epochs).clip(0), day.maps.vtec_tecu, atol=1e-6
        )
    assert min(layered.vtec_tecu.min() for layered in days[1:]) > 0


def test_the_model_passes_into_the_forecast_without_a_jolt(update):
    fine_tecu = np.concatenate([day.refinement.fine.vtec_tecu[:-1] for day in update.days])
    jolts_tecu = np.sqrt(np.mean(np.diff(fine_tecu, 2, axis=0) ** 2, axis=(1, 2)))
    assert jolts_tecu[90:].max() < 1.5 * jolts_tecu[:90].max()


@pytest.mark.parametrize("model", MODELS)
def test_the_stated_error_grows_with_the_lead(update, model):
    error_tecu, rms_tecu = over_hours(update.days[1:], model)
    assert np.all(np.diff([rms(rms_tecu[hour]) for hour in (5, 9, 18, 42)]) > 0)
    assert max(rms(error_tecu[hours]) for hours in LEADS) < 0.2 * SCENARIO.level_tecu


@pytest.mark.parametrize("model", MODELS)
def test_the_stated_error_is_not_too_small(update, model):
    error_tecu, rms_tecu = over_hours(update.days[1:], model)
    assert min(np.mean(np.abs(error_tecu[hours]) <= rms_tecu[hours]) for hours in LEADS) > 0.6


def test_nothing_from_after_its_time_enters(network, update):
    today = redated(network.archived, TODAY)
    later = replace(update, issued=AT + HOUR)
    cut = made(AT, between(network.files, datetime.min, AT), [today, network.archived], previous=later)
    for one, other in zip(update.days, cut.days, strict=True):
        assert one.biases == other.biases
        for part in "harmonics", "maps", "refinement":
            np.testing.assert_equal(astuple(getattr(one, part)), astuple(getattr(other, part)))


def test_a_day_that_was_stacked_with_today_is_passed_over(network):
    older = redated(network.archived, YESTERDAY - timedelta(days=1))
    clean = live.update(AT, [], [older], METHOD, PROVENANCE)
    both = live.update(AT, [], [older, stacked_with(network.archived, TODAY)], METHOD, PROVENANCE)
    np.testing.assert_array_equal(both.days[1].maps.vtec_tecu, clean.days[1].maps.vtec_tecu)
    assert "2021-03-01: is not used, as it was solved together with observations that are later" in causes(
        both
    )


def test_the_next_update_keeps_the_earlier_hours_of_the_stored_one(network, update, tmp_path):
    publish_update(str(tmp_path), update)
    at, previous = datetime(2021, 3, 2, 14), latest_update(str(tmp_path))
    assert live.windows(at, [network.archived], previous) == [Window(at - 10 * HOUR, 10 * 3600)]
    today = made(at, network.files, [network.archived], previous=previous, layers=False).days[1]
    np.testing.assert_allclose(today.maps.vtec_tecu[:5], update.days[1].maps.vtec_tecu[:5], atol=0.01)
    assert np.flatnonzero(today.diagnostics["coverage"]["stations"]).tolist() == [*range(14)]
    errors_tecu = [rms(over_hours([day], "harmonic")[0][11:15]) for day in (today, update.days[1])]
    assert errors_tecu[0] < errors_tecu[1]


def test_some_hours_and_an_empty_store_give_whole_days_with_warnings(network):
    files = between(network.files, datetime(2021, 3, 2, 3), datetime(2021, 3, 2, 6))
    update = made(AT, files, [], layers=False)
    assert update.data_end == datetime(2021, 3, 2, 6)
    assert "forecast: it rests on only 3 hours of observations" in causes(update)
    assert "2021-03-01 00:00 to 2021-03-02 03:00: has no observations" in causes(update)
    error_tecu, rms_tecu = over_hours(update.days, "harmonic")
    assert np.mean(np.abs(error_tecu) <= rms_tecu) > 0.6
    assert rms(error_tecu) < 0.4 * SCENARIO.level_tecu


def test_without_observations_a_history_with_gaps_and_without_layers_gives_the_forecast(network):
    history = [redated(network.archived, date(2021, 2, 26)), network.archived]
    update = made(AT, replace(network.files, observations={}), history)
    assert update.data_end == datetime(2021, 3, 2)
    assert [finding.kind for finding in update.warnings if finding.severity == "grave"] == ["forecast"]
    assert "forecast: its history lacks 2021-02-27 to 2021-02-28" in causes(update)
    assert rms(over_hours(update.days[1:], "layered")[0]) < 0.25 * SCENARIO.level_tecu
    with pytest.raises(DayError, match=r"nothing is known at 2021-03-02 06:40.*too few stations"):
        made(AT, replace(network.files, observations={}), [])


def test_an_archived_bias_that_has_since_changed_does_not_bend_the_map(network, update):
    station = next(bias.station for bias in network.archived.biases if bias.station)
    biases = [replace(b, value_ns=b.value_ns + 20 * (b.station == station)) for b in network.archived.biases]
    today = made(AT, network.files, [replace(network.archived, biases=tuple(biases))], layers=False).days[1]
    assert today.refinement is None
    assert rms(today.maps.vtec_tecu[3:7] - update.days[1].maps.vtec_tecu[3:7]) < 0.1


def test_a_region_gets_its_own_map_of_each_day(network):
    asked = Regional(Region(40.0, 55.0, 0.0, 20.0), 2.5)
    files = between(network.files, datetime(2021, 3, 2), AT)
    update = made(datetime(2021, 3, 2, 4), files, [], METHOD.for_region(asked))
    for day in update.days:
        assert day.regional.vtec_tecu.shape == (97, asked.grid.rows, asked.grid.columns)
        assert Window.spanning(day.regional.epochs) == day.window
        assert day.regional.vtec_tecu.min() > 0
    assert update.days[1].regional.rms_tecu[8].mean() < update.days[2].regional.rms_tecu[8].mean()


@pytest.mark.parametrize("hours", [0, 0.5, 7, 11.25, 23.99])
def test_the_windows_of_a_first_update_cover_yesterday_and_today(hours):
    at = datetime(2021, 3, 2) + hours * HOUR
    windows = live.windows(at, [])
    assert (windows[0].start, windows[-1].end) == (datetime(2021, 3, 1), at.replace(second=0))
    assert all(before.end >= after.start + 2 * HOUR for before, after in pairwise(windows))
    assert all(window.offset_s % 3600 == 0 and 8 <= window.hours <= 21 for window in windows)


def test_an_update_outlives_its_layers(network, monkeypatch):
    monkeypatch.setattr(pipeline, "refine", lambda *_, **__: 1 / 0)
    update = made(AT, network.files, [network.archived])
    [grave] = (finding for finding in update.warnings if finding.severity == "grave")
    assert (grave.kind, "ZeroDivisionError" in grave.cause, update.data_end) == ("layers", True, AT)
    for model in MODELS:
        assert rms(over_hours(update.days[1:2], model)[0][:7]) < 0.3 * SCENARIO.level_tecu
