"""Nothing is overruled or dropped without a warning."""

from dataclasses import replace

import numpy as np
import pytest

from ionocore.preprocess.arcs import without_satellites
from ionocore.solve.adjustment import reduce_window
from ionocore.solve.findings import (
    lost_stations_findings,
    lost_system_findings,
    screening_findings,
    unknown_bias_findings,
)
from ionocore.solve.first_pass import FirstPass
from ionocore.solve.signal_biases import P1_C1, complete
from tests.solve.support import QUICK, causes, changed


def test_sound_published_values_are_kept(sparse_arcs):
    assert complete(sparse_arcs.published, sparse_arcs.stations)[P1_C1] == sparse_arcs.published[P1_C1]


def test_a_stale_value_a_wild_arc_and_a_wild_satellite_are_named(sparse_arcs, clean):
    def wild_arc(arcs):
        longest = (arcs.arc == np.bincount(arcs.arc).argmax()) & (arcs.system == "G")
        return replace(arcs, slant_tecu=arcs.slant_tecu + np.float32(60) * longest)

    def wild_satellite(arcs):
        hit = (arcs.prn[arcs.arc] == 9) & (arcs.system == "R")
        return replace(
            arcs, slant_tecu=arcs.slant_tecu + np.float32(900) * hit * np.float32(-1) ** arcs.epoch
        )

    true_ns = sparse_arcs.published[P1_C1]
    published = sparse_arcs.published | {P1_C1: true_ns | {"G22": true_ns["G22"] + 1.0}}
    day = changed(changed(sparse_arcs, wild_arc, {"S011"}), wild_satellite)
    sources = {P1_C1: dict.fromkeys(true_ns, "P1C1.DCB")}
    reduction = reduce_window(day.products.window, day.stations, published, QUICK, sources=sources)

    assert "in P1C1.DCB, but the day's receivers measure" in causes(reduction, "G22")
    rows = {b.prn: b for b in reduction.further_biases if b.pair == "C1W-C1C"}
    assert rows["G22"].value_ns == pytest.approx(true_ns["G22"], abs=0.15)
    assert (rows["G21"].source, rows["G22"].source) == ("P1C1.DCB", "estimated from the day's receivers")
    now, before = (next(b.value_ns for b in one.biases if b.prn == "G22") for one in (reduction, clean))
    assert now == pytest.approx(before, abs=0.08)
    assert "screening left out" in causes(reduction, "S011")
    assert "none of its arcs fits" in causes(reduction, "R09")


def test_arcs_whose_signal_has_no_bias_are_named(sparse_arcs):
    known = complete(sparse_arcs.published, sparse_arcs.stations)
    del known[P1_C1]["G05"]
    (finding,) = unknown_bias_findings(sparse_arcs.stations, known)
    assert finding.subject == "G05"
    assert "C1C-C2W are left out" in finding.cause


@pytest.mark.parametrize(
    ("observed", "unused", "orbits", "cause"),
    [
        (True, {}, [], "none of its arcs passed the screening"),
        (False, {"R": "there is no orbit"}, [], "at 30 of 30 stations, there is no orbit"),
        (False, {}, ["R01"], "no station has usable observations of it"),
        (False, {}, [], None),
    ],
)
def test_a_lost_system_is_named_with_its_cause(
    sparse_arcs, sparse_reduction, observed, unused, orbits, cause
):
    lost = [] if observed else [f"R{number:02d}" for number in range(1, 33)]
    stations = [replace(without_satellites(s, lost), unused_systems=unused) for s in sparse_arcs.stations]
    network = sparse_reduction.network
    gps = network.of_samples((network.system == "G")[network.arc])
    found = [(f.subject, f.cause.split(": ")[1]) for f in lost_system_findings("GRE", stations, gps, orbits)]
    assert found == ([("GLONASS", cause)] if cause else [])


@pytest.mark.parametrize(("lost", "severity"), [("G", "grave"), ("R", "notice")])
def test_only_the_loss_of_gps_is_grave(sparse_arcs, sparse_reduction, lost, severity):
    network = sparse_reduction.network
    rest = network.of_samples((network.system != lost)[network.arc])
    (finding,) = lost_system_findings("GR", sparse_arcs.stations, rest, [])
    assert (finding.kind, finding.severity) == ("missing_system", severity)


@pytest.mark.parametrize(("every", "expected"), [(3, ["grave"]), (10, [])])
def test_losing_a_large_share_of_stations_or_arcs_is_grave(sparse_reduction, every, expected):
    assert [f.severity for f in lost_stations_findings(30 - 30 // every, 30 // every)] == expected
    whole = sparse_reduction.network
    first = FirstPass(whole, whole.of_samples(whole.arc % every > 0), None, None, {})
    assert [f.severity for f in screening_findings(first) if f.subject == "network"] == expected
