"""The 19 faults on a simulated day. Faults at different stations share a solve, to keep the tests short."""

import numpy as np
import pytest

from ionocore.simulate.faults import FAULTS
from tests.faults.network import (
    METHOD,
    UNMOVED_NS,
    UNMOVED_TECU,
    Fault,
    findings,
    moved_tecu,
    satellites_moved_ns,
    told_of,
)

OF_FILES = [
    Fault("pieces", "S001", {"minutes": 30, "overlap_s": 240}),
    Fault("partial-twin", "S002", {"start_h": 5, "end_h": 9}),
    Fault("bundle", "S003", {"name": "some.tar"}),
    Fault("bundle", "S004", {"name": "others.zip"}),
    Fault("pieces", "S004", {"minutes": 360}),
    Fault("two-days", "S005", {"hours": 7}),
    Fault("same-letters", "S006", {"letters": "ROOF"}),
    Fault("same-letters", "S007", {"letters": "ROOF"}),
    Fault("short-epoch-line", "S008"),
    Fault("drifting-tags", "S009", {"first_s": 0.45, "gain_s": 0.3}),
    Fault("open-end", "S010"),
]
# S001 gives C1W, and S005 does not.
OF_BIASES = [
    Fault("placeholder", "S001", {"value": 9999999.999}),
    Fault("dcbs-applied", "S005"),
    Fault("receiver-swap", "S008", {"step_ns": -10, "at_h": 7.3, "gap_s": 0, "announced": False}),
    Fault("receiver-swap", "S011", {"step_ns": 25, "at_h": 19}),
    Fault("clock-jumps", "S014", {"every_s": 1000, "jump_ms": -1}),
    Fault("wrong-channels", "S017", {"channel": 0}),
    Fault("mixed-l2", "S020", {"offset_ns": 5}),
    Fault("stale-p1c1", "G09", {"error_ns": -2}),
    Fault("satellite-step", "G14", {"step_ns": 6, "at_h": 9}),
]
# With a word that the cause must hold.
OF_STATIONS = [
    (Fault("wrong-position", "S010", {"distance_km": -700}), "position"),
    (Fault("wrong-date", "S013", {"days": -1}), "date"),
    (Fault("phase-sign", "S016"), "sign"),
]


def test_every_fault_is_tried():
    assert {fault.name for fault in OF_FILES + OF_BIASES + [f for f, _ in OF_STATIONS]} == set(FAULTS)


def test_nothing_is_found_on_the_clean_day(network):
    assert not findings(network.solution) and not network.solution.rejected


@pytest.fixture(scope="module")
def from_odd_files(network):
    return network.arcs_with(OF_FILES)


@pytest.mark.parametrize("fault", OF_FILES, ids=lambda fault: f"{fault.name} at {fault.subject}")
def test_how_the_files_are_kept_changes_no_observation(network, from_odd_files, fault):
    (clean,) = (station for station in network.arcs.stations if station.name == fault.subject)
    (found,) = (s for s in from_odd_files.stations if np.allclose(s.position_m, clean.position_m, atol=1))
    assert [station.name for station in from_odd_files.stations].count(found.name) == 1
    for before, after in zip(clean.systems, found.systems, strict=True):
        np.testing.assert_array_equal(after.epoch, before.epoch)
        np.testing.assert_allclose(after.slant_tecu, before.slant_tecu, atol=0.02)
        np.testing.assert_allclose(after.pierce, before.pierce, atol=2e-4)


@pytest.fixture(scope="module")
def with_odd_biases(network):
    return network.solved_with(OF_BIASES)


def test_faults_of_receivers_and_biases_move_neither_the_map_nor_the_satellites(network, with_odd_biases):
    clean = network.solution
    assert moved_tecu(with_odd_biases, clean) < UNMOVED_TECU
    moved_ns = satellites_moved_ns(with_odd_biases, clean)
    assert not {prn: ns for prn, ns in moved_ns.items() if ns > UNMOVED_NS and prn != "G14"}
    assert not with_odd_biases.rejected
    assert with_odd_biases.diagnostics["observations"] > 0.99 * clean.diagnostics["observations"]


def test_the_warnings_name_the_faulty_and_no_others(with_odd_biases):
    named = {warning.subject for warning in findings(with_odd_biases)}
    assert {"S001", "S008", "S011", "S017", "G09", "G14"} <= named <= {fault.subject for fault in OF_BIASES}


@pytest.mark.parametrize("fault", [fault for fault in OF_BIASES if "step_ns" in fault.sizes], ids=str)
def test_a_step_gives_one_bias_for_each_part_of_the_day(network, with_odd_biases, fault):
    def own(biases):
        found = (b for b in biases if b.system == "G" and b.prn + b.station == fault.subject)
        return sorted((bias for bias in found if bias.pair.endswith("C2W")), key=lambda bias: bias.start_s)

    (clean,) = own(network.solution.biases)
    parts = own(with_odd_biases.biases + with_odd_biases.further_biases)
    before, after = (bias for bias in parts if bias.pair == clean.pair)
    assert before.value_ns == pytest.approx(clean.value_ns, abs=0.7)
    assert after.value_ns - before.value_ns == pytest.approx(fault.sizes["step_ns"], abs=0.7)
    assert after.start_s == pytest.approx(3600 * fault.sizes["at_h"], abs=1800)


def test_a_wrong_station_is_named_with_its_cause_and_does_not_move_the_map(network):
    solution = network.solved_with([fault for fault, _ in OF_STATIONS])
    for fault, word in OF_STATIONS:
        assert word in told_of(solution, fault.subject)
    assert set(solution.rejected) <= {fault.subject for fault, _ in OF_STATIONS}
    sound = network.arcs.solved(METHOD, without=solution.rejected) if solution.rejected else network.solution
    assert moved_tecu(solution, sound) < 0.1
