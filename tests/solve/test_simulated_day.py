"""Known truth in, the same truth out; and the mistakes that this is meant to catch."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.days import arcs_of, difference_tecu, rms
from ionocore.errors import DayError
from ionocore.model.harmonics import on_grid
from ionocore.solve.method import CLASSIC, OPERATIONAL
from ionocore.validate.compare import compare_biases
from tests.flows.support import long_check
from tests.solve.conftest import DAY
from tests.solve.support import QUICK, changed


def errors(solution, truth):
    biases = compare_biases(solution.biases, truth.biases)
    where_data = solution.pierce_points[:, :-1] > 0
    return {
        "map": rms(difference_tecu(solution, truth.maps)[:, where_data]),
        **{system: biases[system]["satellites"]["rms_ns"] for system in biases},
    }


def recovered(solution, truth):
    found = errors(solution, truth)
    return found["map"] <= 1.0 and found.get("G", np.inf) <= 0.1 and found.get("R", np.inf) <= 0.1


@pytest.mark.parametrize(
    "method",
    [
        pytest.param(CLASSIC, marks=long_check),
        OPERATIONAL,
        pytest.param(replace(CLASSIC, frame="geographic"), marks=long_check),
    ],
    ids=lambda m: m.preset + m.frame,
)
def test_map_and_biases_come_back(simulated, method):
    folder, truth = simulated
    solution = arcs_of(folder, DAY, method).solved(method)
    assert recovered(solution, truth), errors(solution, truth)
    assert not solution.rejected
    assert compare_biases(solution.biases, truth.biases)["G"]["receivers"]["rms_ns"] < 0.3
    for system in "GR":
        assert abs(sum(b.value_ns for b in solution.biases if b.prn and b.system == system)) < 1e-3
    np.testing.assert_allclose(
        on_grid(solution.harmonics, solution.maps.epochs).clip(0), solution.maps.vtec_tecu, atol=1e-9
    )


def test_a_flipped_sign_is_caught(simulated, sparse_arcs, clean):
    assert recovered(clean, simulated[1])
    flipped = changed(sparse_arcs, lambda arcs: replace(arcs, tecu_per_ns=-arcs.tecu_per_ns))
    assert not recovered(flipped.solved(QUICK), simulated[1])


def test_p1_c1_biases_are_estimated_where_no_file_has_them(simulated, simulated_arcs):
    solution = replace(simulated_arcs, products=replace(simulated_arcs.products, bias_files={})).solved(
        CLASSIC
    )
    assert recovered(solution, simulated[1])
    assert solution.diagnostics["signal_biases"]["G C1W-C1C"] == "estimated from the day's receivers"


@long_check
def test_without_any_p1_the_biases_are_named_for_c1(simulated_arcs):
    stations = [station for station in simulated_arcs.stations if station.systems[0].pair == "C1C-C2W"]
    solution = replace(
        simulated_arcs, stations=stations, products=replace(simulated_arcs.products, bias_files={})
    ).solved(CLASSIC)
    assert {bias.pair for bias in solution.biases if bias.system == "G"} == {"C1C-C2W"}


@pytest.mark.parametrize("method", [pytest.param(CLASSIC, marks=long_check), QUICK], ids=lambda m: m.preset)
def test_a_broken_station_and_wild_arcs_are_screened_out(simulated, simulated_arcs, method):
    random = np.random.default_rng(0)

    def scrambled(arcs):
        return replace(
            arcs, slant_tecu=arcs.slant_tecu + random.normal(0, 300, len(arcs.prn)).astype("f4")[arcs.arc]
        )

    def one_wild_arc(arcs):
        return replace(
            arcs, slant_tecu=arcs.slant_tecu + np.float32(5000) * (arcs.arc == np.bincount(arcs.arc).argmax())
        )

    solution = changed(changed(simulated_arcs, scrambled, {"S007"}), one_wild_arc, {"S020", "S033"}).solved(
        method
    )
    assert list(solution.rejected) == ["S007"]
    assert "miss the map" in solution.rejected["S007"]
    assert recovered(solution, simulated[1]), errors(solution, simulated[1])


def test_half_a_day_of_data_gives_no_map(simulated_arcs):
    early = changed(simulated_arcs, lambda arcs: replace(arcs, epoch=arcs.epoch // 2))
    with pytest.raises(DayError, match=r"from 11\.9 h to 24\.0 h"):
        early.reduced(CLASSIC)
