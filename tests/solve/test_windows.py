"""Windows that are not calendar days, and grids that are not the globe, on simulated files of two days."""

from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pytest

from benchmarks.days import PROVENANCE, files_in, rms
from ionocore import codec, pipeline
from ionocore.errors import DayError
from ionocore.extent import Grid, Window
from ionocore.formats.ionex import parse_ionex
from ionocore.formats.ionex_writer import format_ionex
from ionocore.simulate.files import simulate_day
from ionocore.simulate.scenario import Scenario
from ionocore.solve.method import CLASSIC, OPERATIONAL
from ionocore.solve.statistics import pierce_directions, pierce_points
from tests.flows.support import long_check

DAYS = date(2020, 1, 1), date(2020, 1, 2)


def hours_from(hour, hours):
    return Window(datetime(2020, 1, 1, hour), 3600 * hours)


EVENING, NIGHT = hours_from(15, 6), hours_from(21, 6)


@pytest.fixture(scope="module")
def two_days(tmp_path_factory):
    """The files, and a function that gives a solution's errors: of the map in TECU, of GPS's biases in ns."""
    folder = tmp_path_factory.mktemp("two-days")
    first, second = (simulate_day(folder, day, Scenario(stations=36)) for day in DAYS)
    true_tecu = np.concatenate([first.maps.vtec_tecu[:-1], second.maps.vtec_tecu])
    true_ns = {b.prn: b.value_ns for b in first.biases if b.prn and not b.station and b.pair == "C1W-C2W"}

    def errors(solution):
        hours = (solution.maps.epochs - first.maps.epochs[0]) // np.timedelta64(1, "h")
        misses_tecu = (solution.maps.vtec_tecu - true_tecu[hours])[:, solution.pierce_points > 0]
        misses_ns = [bias.value_ns - true_ns[bias.prn] for bias in solution.biases if bias.prn in true_ns]
        found = rms(misses_tecu), np.std(misses_ns)
        print(f"{solution.window}: map {found[0]:.3f} TECU, satellites {found[1]:.3f} ns")
        return found

    with files_in(folder, DAYS, OPERATIONAL.systems) as (files, _, _):
        yield files, errors


def reduced(window, files):
    products = pipeline.read_products(window, files, OPERATIONAL)
    stations = pipeline.preprocess_stations(products, files.observations).stations
    return pipeline.reduce(products, stations, OPERATIONAL)


@pytest.fixture(scope="module")
def night(two_days):
    return reduced(NIGHT, two_days[0])


@pytest.mark.slow
@long_check
@pytest.mark.parametrize(("method", "hours"), [(OPERATIONAL, 24), (CLASSIC, 24), (OPERATIONAL, 33)])
def test_a_window_from_nine_is_as_good_as_a_calendar_day(two_days, method, hours):
    files, errors = two_days
    day, other = (
        pipeline.solve(window, files, method, PROVENANCE, layers=False)
        for window in (Window.of_day(DAYS[0]), hours_from(9, hours))
    )
    assert other.window == hours_from(9, hours)
    assert not other.rejected
    assert not [finding for finding in other.warnings if finding.severity == "grave"]
    assert max(bias.end_s for bias in (*other.biases, *other.further_biases)) == 3600 * hours
    np.testing.assert_array_less(errors(other), np.multiply(errors(day), (1.1, 1.25)))


def test_six_hours_across_midnight(two_days, night):
    solution = pipeline.stack(night, [], OPERATIONAL, PROVENANCE)
    np.testing.assert_array_less(two_days[1](solution), (1.0, 0.2))
    assert codec.loads(codec.dumps(NIGHT), [Window]) == NIGHT
    text = format_ionex(
        solution.maps, solution.biases, description=[], cutoff_deg=10, stations=1, created=NIGHT.end
    )
    assert b"Valid for" not in text
    np.testing.assert_array_equal(parse_ionex(text, "night").maps.epochs, NIGHT.epochs(3600))


def test_stacked_windows_meet(two_days, night):
    evening = reduced(EVENING, two_days[0])
    before = pipeline.stack(evening, [night], OPERATIONAL, PROVENANCE)
    after = pipeline.stack(night, [evening], OPERATIONAL, PROVENANCE)
    assert after.provenance.stacked_days == ("2020-01-01 15:00 to 2020-01-01 21:00",)
    np.testing.assert_allclose(before.maps.vtec_tecu[-1], after.maps.vtec_tecu[0], atol=0.02)


def test_a_regional_grid_equals_the_global_one_at_common_nodes(night):
    europe = Grid(70.0, 35.0, -10.0, 40.0, rows=29, columns=21)
    whole = pipeline.stack(night, [], OPERATIONAL, PROVENANCE)
    part = pipeline.stack(night, [], OPERATIONAL, PROVENANCE, europe).maps
    np.testing.assert_allclose(part.vtec_tecu[:, ::2, ::2], whole.maps.vtec_tecu[:, 7:22, 34:45], atol=1e-9)
    np.testing.assert_allclose(part.rms_tecu[:, ::2, ::2], whole.maps.rms_tecu[:, 7:22, 34:45], atol=1e-3)
    pierce = pierce_directions(night.network, (night.harmonics.pole_lat_deg, night.harmonics.pole_lon_deg))
    counts = pierce_points(pierce, replace(europe, rows=15, columns=11))
    assert counts.any()
    np.testing.assert_array_equal(counts, whole.pierce_points[7:22, 34:45])


@pytest.mark.parametrize("window", [hours_from(9, 33), Window(datetime(2020, 1, 1, 9, 30)), hours_from(9, 0)])
def test_a_window_that_the_nodes_cannot_tile_is_refused(window):
    with pytest.raises(DayError, match="cannot be solved with nodes every 2 h"):
        pipeline.solve(window, pipeline.Files(), CLASSIC, PROVENANCE)


def test_only_windows_that_join_up_are_neighbours():
    overlapping, apart = hours_from(14, 4), hours_from(1, 2)
    others = [NIGHT, overlapping, apart, hours_from(5, 4), EVENING]
    assert hours_from(9, 6).places(others) == {hours_from(5, 4): -1, EVENING: 1, NIGHT: 2}
