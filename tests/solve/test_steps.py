"""A bias that steps is found, each part gets its own value, and the map does not move."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.days import difference_tecu, rms
from ionocore import codec
from ionocore.extent import Window
from ionocore.solve.fit import Residuals
from ionocore.solve.reduction import CLASSES
from ionocore.solve.stack import stack_days
from ionocore.solve.steps import find_jumps, outages, satellite_shifts
from tests.solve.conftest import DAY
from tests.solve.support import QUICK, causes, changed, parts, step

WINDOW = Window.of_day(DAY)
FIVE = {"S005", "S017", "S029", "S041", "S053"}


def stepped(solution):
    return {finding.subject for finding in solution.warnings if finding.kind == "bias_step"}


def assert_unmoved(solution, clean, but=""):
    assert rms(difference_tecu(solution, clean.maps)) < 0.1
    before = {bias.prn: bias.value_ns for bias in clean.biases}
    assert max(abs(b.value_ns - before[b.prn]) for b in solution.biases if b.prn not in ("", but)) < 0.05
    assert solution.diagnostics["observations"] >= 0.99 * clean.diagnostics["observations"]


def announced(day, name, *times_s):
    stations = [replace(s, receiver_changes_s=times_s) if s.name == name else s for s in day.stations]
    return replace(day, stations=stations)


def test_a_clean_day_has_no_steps(simulated_arcs, clean):
    assert find_jumps(WINDOW, simulated_arcs.stations) == {}
    assert not stepped(clean)


@pytest.mark.parametrize("seed", range(8))
def test_a_receivers_step_is_timed_and_measured(sparse_arcs, seed):
    random = np.random.default_rng(seed)
    size_ns, at_s = random.choice([-1, 1]) * random.uniform(4, 40), 300 * int(random.integers(6, 282))
    gap_s = int(random.choice([0, 600]))
    steps = find_jumps(WINDOW, changed(sparse_arcs, step(size_ns, at_s, gap_s), FIVE).stations)
    assert {owner[:2] for owner in steps} == {(name, system) for name in FIVE for system in "GR"}
    for (found,) in steps.values():
        assert at_s - gap_s - 150 <= found.time_s <= at_s + 150
        assert found.size_ns is None or found.size_ns == pytest.approx(size_ns, abs=4 * found.sigma_ns)


def test_the_ionosphere_cannot_make_a_step(sparse_arcs):
    def flare(arcs):
        return replace(arcs, slant_tecu=arcs.slant_tecu + np.float32(30) * np.clip(arcs.epoch - 140, 0, 2))

    assert find_jumps(WINDOW, changed(sparse_arcs, flare).stations) == {}


def test_an_announcement_gives_the_time_but_the_data_decide(sparse_arcs):
    day = changed(sparse_arcs, step(6, 42_600, 600, only="G"), {"S005"})
    ((owner, (found,)),) = find_jumps(WINDOW, announced(day, "S005", 20_000.0, 42_590.0).stations).items()
    assert (owner[:2], found.time_s) == (("S005", "G"), 42_590)


def test_receivers_and_a_satellite_step_on_one_day(sparse_arcs, clean):
    day = changed(changed(sparse_arcs, step(10, 30_100), FIVE), step(-8, 21_000, only="G20"))
    day = changed(day, step(-10, 70_000), {"S005"})
    reduction = codec.loads(codec.dumps(day.reduced(QUICK)), CLASSES)
    solution = stack_days(reduction, [], QUICK, None)
    assert stepped(solution) == FIVE | {"G20"}
    assert "steps at 08:21 by +" in causes(solution, "S017")
    assert_unmoved(solution, clean, but="G20")

    for system, owner, sizes_ns in (
        ("G", {"prn": "G20"}, [0, -8]),
        ("G", {"station": "S017"}, [0, 10]),
        ("R", {"station": "S005"}, [0, 10, 0]),
        ("R", {"station": "S017", "prn": "R03"}, [0, 10]),
    ):
        rows, (whole,) = parts(solution, system, **owner), parts(clean, system, **owner)
        assert [row.value_ns - whole.value_ns for row in rows] == pytest.approx(sizes_ns, abs=0.7)
        assert [0, *(row.end_s for row in rows)] == [*(row.start_s for row in rows), 86_400]
    assert parts(solution, "G", prn="G20")[1] in solution.biases  # the longer part
    assert len(solution.biases) == len(clean.biases)


def test_steps_that_nobody_saw_are_found_by_the_solution(sparse_arcs, clean):
    day = changed(sparse_arcs, step(10, 51_000, gap_s=7200), {"S005", "S017"})
    day = changed(day, step(0, 51_000, gap_s=7200), {"S029"})
    solution = changed(day, step(4, 36_000, gap_s=3600, only="G07")).solved(QUICK)
    assert stepped(solution) == {"S005", "S017", "G07"}
    assert_unmoved(solution, clean, but="G07")
    for owner, size_ns, at_s in ({"station": "S005"}, 10, 51_000), ({"prn": "G07"}, 4, 36_000):
        earlier, later = parts(solution, "G", **owner)
        assert later.value_ns - earlier.value_ns == pytest.approx(size_ns, abs=0.5)
        assert later.start_s == at_s


def test_a_short_break_is_tried_as_a_step_if_no_satellite_is_seen_on_both_sides(sparse_arcs):
    def without_arcs_across_noon(arcs):
        return arcs.of_arcs(~np.isin(np.arange(len(arcs.prn)), arcs.arc[arcs.epoch == 144]))

    assert not outages(changed(sparse_arcs, step(0, 43_200, gap_s=600), {"S005"}).stations[2:3], {})
    trials = outages(changed(sparse_arcs, without_arcs_across_noon, {"S005"}).stations[2:3], {})
    assert {owner[1] for owner in trials} == {"G", "R"}


@pytest.mark.parametrize(("sigma_tecu", "expected"), [(0.3, {("G07",)}), (2.0, set())])
def test_three_arcs_make_a_step_only_if_their_codes_are_good(sigma_tecu, expected):
    """Twenty arcs of one satellite follow each other, and the first three lie 2 ns too high."""
    count, samples, tecu_per_ns = 20, 10, 2.85
    network = SimpleNamespace(
        epoch=np.arange(count * samples),
        bounds=samples * np.arange(count + 1),
        satellite=np.zeros(count, int),
        satellites=[SimpleNamespace(prn="G07")],
        tecu_per_ns=np.full(count, tecu_per_ns),
        level_sigma_tecu=sigma_tecu + 1e-3 * np.arange(count),
        per_arc=lambda values: values.reshape(count, samples).sum(axis=1),
    )
    level_tecu = 2.0 * tecu_per_ns * (np.arange(count) < 3)
    left = Residuals(level_tecu, np.zeros(count * samples), np.full(count * samples, 10.0))
    assert satellite_shifts(network, left).keys() == expected
