import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from benchmarks.solutions import make_solution
from ionocore.findings import Finding
from ionocore.json_types import read_metrics
from ionocore.products import HeldOut
from ionocore.validate.clues import clues, findings_of, suspects
from ionocore.validate.compare import rms
from ionocore.validate.dstec import dstec_errors_tecu
from ionocore.validate.metrics import References, Threshold, day_metrics
from ionocore.validate.summary import summary_markdown, warnings_verdict
from tests.validate.days import GAP, NOTICE, ROUTINE, metrics_of, reference, with_scored_layers

DAY = date(2020, 1, 1)


@pytest.fixture(scope="module")
def solution():
    return make_solution(degree=2)


def slant_factor(elevation_deg, height_km):
    return (1 - (6371 / (6371 + height_km) * np.sin(0.9782 * np.radians(90 - elevation_deg))) ** 2) ** -0.5


def passes(harmonics, vtec_tecu, height_km):
    """Two arcs through a uniform layer, each with its own ambiguity."""
    elevation_deg = np.array([10.0, 20, 60, 40, 30, 50, 16])
    arc = np.array([0, 0, 0, 0, 1, 1, 1])
    slant_tecu = vtec_tecu * slant_factor(elevation_deg, height_km) + 1000 * arc - 70
    time_s, zeros = 3600 + 300.0 * np.arange(7), np.zeros(7)
    return HeldOut(
        ("AAAA", "BBBB"), harmonics, arc, arc, time_s, np.radians(elevation_deg), zeros, zeros, slant_tecu
    )


def uniform(solution, vtec_tecu):
    coefficients = np.zeros_like(solution.harmonics.coefficients_tecu)
    coefficients[:, 0] = vtec_tecu
    return replace(solution.harmonics, coefficients_tecu=coefficients)


@pytest.mark.parametrize(
    ("rms_tecu", "status"), [(2.999, "ok"), (3.0, "ok"), (3.001, "alert"), (None, "unvalidated")]
)
def test_the_status_follows_the_plain_rms(rms_tecu, status):
    metrics = metrics_of(rms_tecu)
    assert metrics["status"] == status
    assert json.loads(json.dumps(metrics, allow_nan=False)) == metrics
    assert summary_markdown(metrics).startswith(f"# 2020-01-01: {status} (simulated data)")


def test_a_relative_threshold_only_raises_the_limit(solution):
    def status(rms_tecu, relative):
        references = References(reference(solution, rms_tecu))
        return day_metrics(solution, references, Threshold(3.0, relative))["status"]

    assert [status(4.0, 0.2), status(4.0, 0.6), status(2.0, 0.01)] == ["alert", "ok", "ok"]


def test_neither_igs_nor_a_neighbouring_day_validates(solution):
    next_day = reference(make_solution(date(2020, 1, 2), degree=2))
    metrics = day_metrics(solution, References(next_day, reference(solution, name="igs")), Threshold())
    assert metrics["status"] == "unvalidated"
    assert metrics["vtec"]["code"] is metrics["vtec"]["code_minus_igs"] is metrics["biases"]["code"] is None
    assert metrics["vtec"]["igs"]["rms_tecu"] == 1
    assert [warning["subject"] for warning in metrics["warnings"]] == [next_day.name]


def test_each_figure_names_its_reference(solution):
    references = References(
        reference(solution, 1.0, "daily", "rapid", systems="G"),
        reference(solution, 2.5, "igs", systems="G"),
        replace(reference(solution, name="P1P2", product_class="monthly"), maps=None),
    )
    metrics = day_metrics(replace(solution, gps_only=solution.harmonics), references, Threshold())
    named = {s: (part["reference"], part["product_class"]) for s, part in metrics["biases"]["code"].items()}
    assert named == {"G": ("daily", "rapid"), "R": ("P1P2", "monthly")}
    assert metrics["biases"]["igs"]["R"] is None
    assert metrics["vtec"]["code_minus_igs"]["mean_tecu"] == 1.5
    assert metrics["vtec"]["gps_only"]["all_systems"]["rms_tecu"] == 0
    assert metrics["vtec"]["gps_only"]["code"]["rms_tecu"] == 1
    assert "P1P2 (monthly)" in summary_markdown(metrics)


def test_dstec_is_the_error_in_the_change_from_each_arcs_top(solution):
    held_out = passes(solution.harmonics, 20.0, 450.0)
    changes = slant_factor(np.array([20, 40, 30, 16]), 450) - slant_factor(np.array([60, 60, 50, 50]), 450)

    def dstec_rms(vtec_tecu):
        return rms(dstec_errors_tecu(held_out, DAY, lambda *_: vtec_tecu, 450.0))

    assert dstec_rms(20.0) == pytest.approx(0, abs=1e-9)
    assert dstec_rms(23.0) == pytest.approx(3 * np.sqrt(np.mean(changes**2)))


@pytest.mark.parametrize(("height_km", "exact", "other"), [(450.0, "ours", "code"), (506.7, "code", "ours")])
def test_each_map_is_read_with_its_own_mapping_height(solution, height_km, exact, other):
    held_out = passes(uniform(solution, 20.0), 20.0, height_km)
    ours = replace(solution, held_out=held_out, geometry=replace(solution.geometry, mapping_height_km=450.0))
    code = replace(reference(solution), maps=replace(solution.maps, vtec_tecu=np.full((25, 71, 73), 20.0)))
    dstec = day_metrics(ours, References(code), Threshold())["dstec"]
    assert dstec[f"{exact}_rms_tecu"] == 0
    assert dstec[f"{other}_rms_tecu"] > 0.5
    assert (dstec["arcs"], dstec["observations"], list(dstec["stations"])) == (2, 4, ["AAAA", "BBBB"])


def test_arcs_that_one_map_lacks_count_for_neither(solution):
    held_out = passes(uniform(solution, 25.0), 20.0, 506.7)
    held_out.lat_deg[4:] = 50.0
    code = reference(solution)
    code.maps.vtec_tecu[:, :20] = np.nan
    dstec = day_metrics(replace(solution, held_out=held_out), References(code), Threshold())["dstec"]
    assert list(dstec["stations"]) == ["AAAA"]
    assert dstec["ours_rms_tecu"] == dstec["stations"]["AAAA"]["ours_rms_tecu"]


def test_diagnostics_become_strict_json(solution):
    odd = replace(solution, diagnostics={"a": [np.float32(2), float("nan")], "b": np.int64(3)})
    assert day_metrics(odd, References(), Threshold())["diagnostics"] == {"a": [2.0, None], "b": 3}


def test_the_clues_tell_the_causes_apart(solution):
    solution = replace(solution, held_out=None, gps_only=None)

    def topics(ours, difference_tecu):
        metrics = day_metrics(ours, References(reference(ours, difference_tecu)), Threshold())
        return [clue.topic for clue in clues(metrics) if clue.suspect]

    active = replace(solution, maps=replace(solution.maps, vtec_tecu=solution.maps.vtec_tecu + 30))
    noisy = replace(solution.stations[0], residual_rms_tecu=9.0)
    at_the_pole = 20.0 * (solution.maps.lat_deg[:, None] < -82)
    assert topics(solution, 1.0) == []
    assert topics(active, 4.0) == ["The Sun"]
    assert topics(solution, at_the_pole) == ["A missing region"]
    assert topics(replace(solution, stations=(noisy, *solution.stations[1:])), 1.0) == ["A bad station"]
    assert topics(solution, 4.0) == topics(active, 25.0) == ["Our solution"]


def test_text_from_files_stays_text_in_the_summary(solution):
    rejected = {"<script>": "a | b\n# [link](x) <img>"}
    text = summary_markdown(day_metrics(replace(solution, rejected=rejected), References(), Threshold()))
    assert not set("<>[]") & set(text)
    assert text.splitlines()[-1].count("|") == 3


def test_the_layers_dstec_stands_beside_codes_only_for_the_same_rays():
    solution = with_scored_layers()
    code = reference(solution)
    metrics = day_metrics(solution, References(code), Threshold())
    for figures in (metrics["dstec"], *metrics["dstec"]["stations"].values()):
        assert (figures["fine_rms_tecu"], figures["layered_rms_tecu"]) == (0.5, 0.25)
    assert "| Layers | 0.25 |" in summary_markdown(metrics)
    detail_tecu = (solution.refinement.fine.vtec_tecu[::4] - solution.maps.vtec_tecu)[..., :-1]
    assert metrics["vtec"]["fine"]["detail_rms_tecu"] == pytest.approx(rms(detail_tecu), abs=1e-4)
    json.dumps(metrics, allow_nan=False)

    code.maps.vtec_tecu[:, :35] = np.nan
    dstec = day_metrics(solution, References(code), Threshold())["dstec"]
    assert dstec["observations"] < metrics["dstec"]["observations"]
    assert dstec["layered_rms_tecu"] is dstec["fine_rms_tecu"] is None


def test_layers_change_neither_the_status_nor_the_maps_figures():
    solution = with_scored_layers()
    references = References(reference(solution, 3.5))
    layered, plain = (
        day_metrics(s, references, Threshold()) for s in (solution, replace(solution, refinement=None))
    )
    assert layered["status"] == plain["status"] == "alert"
    assert layered["vtec"] | {"fine": None} == plain["vtec"]


def test_a_bias_that_stepped_is_listed_by_parts_and_not_compared():
    solution = with_scored_layers()
    biases = day_metrics(solution, References(reference(solution)), Threshold())["biases"]
    spans = [(part["station"], part["start_s"], part["end_s"]) for part in biases["parts_of_day"]]
    assert spans == [("S007", 0, 64800), ("S007", 64800, 86400)]
    assert "S007" not in biases["code"]["G"]["receivers"]["differences_ns"]


def test_the_orbit_that_served_is_named(solution):
    spare = replace(solution.provenance.inputs[0], name="spare.sp3")
    provenance = replace(solution.provenance, inputs=(spare, *solution.provenance.inputs))
    ours = replace(solution, provenance=provenance, diagnostics={"orbit_files": ["orbit.sp3"]})
    files = day_metrics(ours, References(), Threshold())["orbits"]["files"]
    assert files == [{"name": "orbit.sp3", "kind": "orbit", "product_class": "final"}]


def test_a_notice_that_the_figures_point_to_is_the_first_suspect(solution):
    def metrics_with(subjects, level_tecu=0.0, difference_tecu=4.0):
        maps = replace(solution.maps, vtec_tecu=solution.maps.vtec_tecu + level_tecu)
        warnings = tuple(Finding(subject, "It is odd.", "observations", "notice") for subject in subjects)
        ours = replace(solution, maps=maps, warnings=warnings, held_out=None, gps_only=None)
        return day_metrics(ours, References(reference(ours, difference_tecu)), Threshold())

    metrics = metrics_with(["S001", "BAD1", "G20", "GLONASS"])
    assert [item.subject for item in findings_of(metrics)] == ["GLONASS", "G20", "BAD1", "S001"]
    assert suspects(metrics)[0].text.startswith("GLONASS: It is odd. G20:")
    assert suspects(metrics_with(["S001"], level_tecu=30))[0].topic == "The Sun"
    assert suspects(metrics_with(["GLONASS"], level_tecu=30))[0].topic == "The warnings"
    assert suspects(metrics_with(["GLONASS"], difference_tecu=1.0)) == []


def with_warnings(solution, rms_tecu, *warnings):
    ours = replace(solution, warnings=warnings, held_out=None, gps_only=None)
    return day_metrics(ours, References(reference(ours, rms_tecu)), Threshold())


def test_what_is_grave_leads_even_when_the_status_is_ok(solution):
    metrics = with_warnings(solution, 1.0, *ROUTINE, NOTICE, GAP)
    assert metrics["status"] == "ok"
    for listed in (metrics["warnings"], map(vars, findings_of(metrics))):
        assert [item["severity"] for item in listed] == ["grave", "notice", *["routine"] * len(ROUTINE)]
    text = summary_markdown(metrics)
    assert (
        text.index("1 grave warning") < text.index(GAP.cause) < text.index("RMS") < text.index(NOTICE.cause)
    )


def test_a_sound_day_reads_as_sound(solution):
    text = summary_markdown(with_warnings(solution, 1.0, *ROUTINE))
    assert "No warning is grave." in text
    assert f"{len(ROUTINE)} on screening" in text
    assert ROUTINE[0].cause not in text


def test_an_alert_points_to_a_gap_first_and_never_to_routine(solution):
    def topics(*warnings):
        return [clue.topic for clue in suspects(with_warnings(solution, 4.0, *warnings))]

    system = Finding("GLONASS", "It has no orbit.", "missing_system", "grave")
    assert topics(*ROUTINE, system, GAP) == ["The coverage", "The warnings", "Our solution"]
    assert topics(*ROUTINE) == ["Our solution"]
    assert topics(NOTICE) == topics(replace(GAP, severity="notice")) == ["Our solution"]
    unexplained = {**with_warnings(solution, 1.0, *ROUTINE, NOTICE), "status": "alert"}
    assert [clue.text for clue in suspects(unexplained)] == [f"S002: {NOTICE.cause}"]
    assert topics(replace(GAP, cause="Other words."))[0] == "The coverage"
    assert topics(replace(GAP, kind="file"))[0] == "The warnings"


def test_the_warnings_of_earlier_releases_are_not_called_sound():
    stored = read_metrics({**metrics_of(1.0), "warnings": [{"subject": "S001", "cause": "It is odd."}]})
    assert findings_of(stored)[0].kind == "unclassified"
    assert "It is odd." in summary_markdown(stored)
    assert "earlier release" in warnings_verdict(stored)


def test_a_reference_that_the_other_centre_contradicts_is_suspected(solution):
    references = References(reference(solution, 6.0), reference(solution, 0.5, "igs"))
    assert suspects(day_metrics(solution, references, Threshold()))[0].topic == "The reference"
