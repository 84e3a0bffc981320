"""The published rows hold all that the solve used, and can be fitted again."""

from dataclasses import replace

import numpy as np
import pytest

from ionocore.solve.fit import map_tecu
from ionocore.solve.refit import refit_biases
from tests.solve.support import QUICK


def test_the_rows_give_back_the_solvers_residuals(sparse_reduction, clean):
    network = sparse_reduction.network
    rows = {
        (b.system, b.prn, b.station): b.value_ns
        for b in (*clean.biases, *clean.further_biases)
        if not b.source
    }

    def bias_ns(station, satellite):
        prn, name = network.satellites[satellite].prn, network.stations[station]
        return rows[prn[0], prn, ""] + rows[prn[0], prn if prn[0] == "R" else "", name]

    arcs_ns = np.array(list(map(bias_ns, network.station, network.satellite)))
    left_tecu = (
        network.slant_tecu
        - network.mapping * map_tecu(network, clean.harmonics.coefficients_tecu)
        - (network.tecu_per_ns * arcs_ns)[network.arc]
    )
    assert np.sqrt(np.mean(left_tecu**2)) == pytest.approx(clean.diagnostics["residual_rms_tecu"], rel=0.01)


def test_the_biases_within_a_band_are_published_with_their_source(sparse_arcs, clean):
    rows = {b.prn: b for b in clean.further_biases if b.pair == "C1W-C1C"}
    assert {prn: row.value_ns for prn, row in rows.items()} == sparse_arcs.published["G", "C1W-C1C"]
    assert {row.source for row in rows.values()} == {"P1C12001.DCB.Z"}


def test_a_refit_recovers_the_biases_that_the_model_leaves(sparse_reduction, clean):
    network, random = sparse_reduction.network, np.random.default_rng(0)
    satellites_ns = {satellite.prn: random.normal(0, 4) for satellite in network.satellites}
    stations_ns = dict(zip(network.stations, random.normal(0, 8, len(network.stations)), strict=True))
    arcs_ns = np.array([satellites_ns[network.satellites[number].prn] for number in network.satellite])
    arcs_ns += np.array(list(stations_ns.values()))[network.station]
    arcs_ns[::97] += 5  # wild arcs
    model_tecu = network.slant_tecu - (network.tecu_per_ns * arcs_ns)[network.arc]

    biases, further = refit_biases(clean, network, model_tecu)
    datum_ns = {s: np.mean([ns for prn, ns in satellites_ns.items() if prn[0] == s]) for s in "GR"}
    for new, old in zip((*biases, *further), (*clean.biases, *clean.further_biases), strict=True):
        assert replace(new, value_ns=old.value_ns, sigma_ns=old.sigma_ns) == old
        if new.source:
            assert new == old
        elif new.station:
            assert new.value_ns == pytest.approx(stations_ns[new.station] + datum_ns[new.system], abs=0.15)
        else:
            assert new.value_ns == pytest.approx(satellites_ns[new.prn] - datum_ns[new.system], abs=0.1)


@pytest.mark.slow
def test_a_receiver_has_a_bias_for_each_generation_of_beidou(sparse_arcs):
    """GLONASS plays BeiDou, and the receivers' biases for numbers up to 18 are 3 ns higher or lower in turn."""

    def as_beidou(arcs, apart_ns):
        shift_tecu = (apart_ns * arcs.tecu_per_ns * (arcs.prn <= 18))[arcs.arc]
        names = {"system": "C", "pair": "C2I-C6I", "signal_differences_ns": {}}
        return replace(arcs, slant_tecu=arcs.slant_tecu + shift_tecu, **names)

    true_ns = {station.name: 3.0 * (-1) ** index for index, station in enumerate(sparse_arcs.stations)}
    stations = [
        replace(s, systems=(s.systems[0], as_beidou(s.systems[-1], true_ns[s.name])))
        for s in sparse_arcs.stations
    ]
    rows = replace(sparse_arcs, stations=stations).reduced(QUICK).further_biases
    for name, apart_ns in true_ns.items():
        links = [row for row in rows if row.station == name and row.prn]
        (older,), (newer,) = ({b.value_ns for b in links if (b.prn <= "C18") == old} for old in (True, False))
        assert older - newer == pytest.approx(apart_ns, abs=1.2)
