"""The three real days with the default settings, and those figures of docs/method.md that they give."""

from datetime import date
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.days import difference_tecu, rms
from ionocore.archive.group import load_solution
from ionocore.formats.ionex import parse_ionex
from ionocore.model.harmonics import on_grid
from ionocore.solve.method import OPERATIONAL
from ionocore.solve.stack import stack_days
from ionocore.validate.compare import compare_biases
from ionogim.tasks.state.cache import Cache
from ionogim.tasks.state.results import Cached
from tests.flows.support import actions, grave_warnings, metrics_of, places
from tests.solve.support import graves

pytestmark = pytest.mark.timeout(900)
DAYS = [date(2020, 1, number) for number in (1, 2, 3)]


@pytest.fixture
def backfilled(by_default, real_days, made_once):
    def fill(folder):
        result = by_default("backfill", DAYS[0], DAYS[2], *places(folder, real_days))
        assert (result.status, actions(result)) == (0, [["make", "ok"]] * 3)

    return made_once("real-days", fill)


def test_they_are_sound_and_have_no_grave_warning(backfilled):
    assert {day: grave_warnings(backfilled, day) for day in DAYS} == {day: [] for day in DAYS}
    assert max(metrics_of(backfilled, day)["vtec"]["code"]["rms_tecu"] for day in DAYS) <= 2.4
    middle = load_solution(backfilled / "gim.zarr", DAYS[1])
    assert middle.provenance.stacked_days == ("2020-01-01", "2020-01-03")
    assert middle.refinement.shells


def reduction_in(cache, day):
    [path] = cache.glob(f"*/{day}/normals-*")
    return Cached(day, path.stem).load(Cache(str(cache), 10**10))


def code_of(real_days, day):
    path = next((real_days / f"{day:%Y-%j}").glob("codg*"))
    return parse_ionex(path.read_bytes(), path.name)


def test_they_agree_with_code_as_the_manual_says(backfilled, real_days):
    first, second, third = (reduction_in(backfilled / "cache", day) for day in DAYS)
    stacks = [(first, [second]), (second, [first, third]), (third, [second])]
    solutions = [stack_days(own, others, OPERATIONAL, None) for own, others in stacks]
    codes = [code_of(real_days, day) for day in DAYS]
    gaps = [difference_tecu(solution, code.maps) for solution, code in zip(solutions, codes, strict=True)]

    assert np.mean([rms(gap) for gap in gaps]) <= 2.2
    assert max(rms(gap) for gap in gaps) <= 2.4
    assert rms(difference_tecu(stack_days(first, [], OPERATIONAL, None), codes[0].maps)) <= 2.3
    rapid = stack_days(third, [first, second], OPERATIONAL, None)
    assert 0.01 < rms(difference_tecu(rapid, solutions[2].maps)) < 0.5
    satellites = [
        compare_biases(s.biases, c.biases)["G"]["satellites"] for s, c in zip(solutions, codes, strict=True)
    ]
    assert np.mean([entry["rms_ns"] for entry in satellites]) <= 0.09
    assert {bias.system for bias in solutions[0].biases} == set("GREC")
    for solution, gap in zip(solutions, gaps, strict=True):
        assert not graves(solution)
        sigma, covered = solution.maps.rms_tecu[..., :-1], solution.pierce_points[:, :-1] > 20
        assert 0.85 <= np.mean(np.abs(gap) <= 2 * sigma) <= 0.99
        assert sigma[:, covered].mean() < 0.8 * sigma[:, ~covered].mean()
        assert on_grid(solution.harmonics, solution.maps.epochs).min() > -1e-4
    for earlier, later in pairwise(solutions):
        assert rms(earlier.maps.vtec_tecu[-1] - later.maps.vtec_tecu[0]) <= 0.01
