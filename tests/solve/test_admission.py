"""Copies of a station, and simulated stations among real ones, are left out by name."""

from dataclasses import replace

import numpy as np
import pytest

from ionocore.solve.admission import admitted
from tests.solve.support import QUICK, changed, without


def kinds(stations):
    return {name: note.kind for name, note in admitted(stations)[1].items()}


@pytest.mark.parametrize("name", ["AAAA", "ZZZZ"])
@pytest.mark.parametrize("hours", [24, 5])
def test_a_copy_is_left_out_and_the_original_stays(sparse_arcs, name, hours):
    copy = replace(without(sparse_arcs, start_h=hours).stations[3], name=name)
    assert kinds([copy, *sparse_arcs.stations]) == {name: "duplicate"}


def test_a_second_receiver_on_the_same_antenna_is_no_copy(sparse_arcs):
    """Its phases differ by 0.3 mm, or 0.003 TECU, which is about the least that real receivers reach."""
    random = np.random.default_rng(0)

    def noisy(arcs):
        return replace(arcs, slant_tecu=arcs.slant_tecu + random.normal(0, 0.003, len(arcs.arc)))

    twin = replace(changed(sparse_arcs, noisy).stations[3], name="TWIN")
    assert not kinds([twin, *sparse_arcs.stations])


def test_a_real_station_among_simulated_ones_is_left_out(sparse_arcs):
    first, *others = sparse_arcs.stations
    assert kinds([replace(first, simulated=False), *others]) == {first.name: "station_left_out"}


def test_a_simulated_station_and_a_copy_are_named_and_change_nothing(simulated_arcs, sparse_arcs, clean):
    real = [replace(station, simulated=False) for station in sparse_arcs.stations]
    stations = [*real, simulated_arcs.stations[1], replace(real[0], name="COPY")]
    reduction = replace(sparse_arcs, stations=stations).reduced(QUICK)
    assert not reduction.simulated
    told = {(f.subject, f.kind, f.severity) for f in set(reduction.warnings) - set(clean.warnings)}
    assert told == {("S002", "station_left_out", "notice"), ("COPY", "duplicate", "notice")}
    assert "simulated" in reduction.rejected["S002"]
    assert "S001" in reduction.rejected["COPY"]
    assert [b.value_ns for b in reduction.biases] == pytest.approx(
        [b.value_ns for b in clean.biases], abs=1e-3
    )
