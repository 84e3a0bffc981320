"""The types against what is really written, and the reading of old and damaged metrics.

The files in released/ are what releases 1.0.0 and 1.1.0 computed for a synthetic day. Never make them again.
"""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from pydantic import ConfigDict, TypeAdapter, ValidationError

from benchmarks.solutions import make_solution
from ionocore.archive import damage
from ionocore.archive.writer import publish
from ionocore.findings import Finding
from ionocore.json_types import Metrics, read_metrics
from ionocore.validate.index import render_index
from ionocore.validate.metrics import References, Threshold, day_metrics
from ionocore.validate.summary import summary_markdown
from tests.validate.days import GAP, metrics_of, reference, with_scored_layers

HERE = Path(__file__).parent


def check(kind, value):
    """No key is lacking or unknown at any depth, and no value has to be converted."""
    TypeAdapter(list[kind], config=ConfigDict(extra="forbid", strict=True)).validate_python([value])


def test_the_check_finds_an_unknown_key_at_any_depth():
    metrics = json.loads(json.dumps(metrics_of(1.0)))
    metrics["vtec"]["code"]["worst_epoch"]["colour"] = "red"
    with pytest.raises(ValidationError, match="colour"):
        check(Metrics, metrics)


def test_metrics_with_every_part_and_with_none_have_their_type():
    solution = with_scored_layers()
    stepped = replace(solution.biases[0], start_s=3600)
    solution = replace(solution, warnings=(GAP,), further_biases=(stepped,), gps_only=solution.harmonics)
    references = References(reference(solution), reference(solution, 2.0, "igs", systems="G"))
    whole = day_metrics(solution, references, Threshold(3.0, 0.2))
    assert all([*whole["vtec"].values(), *whole["biases"].values(), whole["dstec"], whole["layers"]])
    for metrics in (whole, metrics_of(None)):
        check(Metrics, metrics)
        assert json.dumps(read_metrics(metrics)) == json.dumps(metrics)


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])
def test_the_metrics_of_a_release_are_completed(release):
    metrics = read_metrics(json.loads((HERE / f"released/{release}.json").read_text()))
    check(Metrics, metrics)
    for text in (summary_markdown(metrics), render_index([metrics])):
        assert "4.00 TECU RMS" in text
        assert "An earlier release made this day" in text


@pytest.mark.parametrize(("name", "status"), [("format1", "ok"), ("release110", "unvalidated")])
def test_the_frozen_stores_have_the_types(tmp_path, name, status):
    shutil.unpack_archive(HERE.parent / f"archive/{name}.zip", tmp_path)
    [record] = damage.listing(tmp_path / "gim.zarr" if name == "release110" else tmp_path).sound
    check(Metrics, record.checked_metrics)
    assert record.metrics == {"status": status}
    assert record.checked_metrics["status"] == status
    assert str(record.day) in render_index([record.checked_metrics])


def test_what_a_later_release_adds_and_an_odd_file_name_are_no_damage():
    warning = vars(Finding("\udcff.rnx", "It is odd.", "a later kind", "notice"))
    stored = metrics_of(1.0) | {"warnings": [warning], "later": 1}
    assert read_metrics(stored) == stored


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"status": ["ok"]}, "status"),
        ({"vtec": 3}, "vtec"),
        ({"vtec": {"mean_tecu": "9.5"}}, "vtec.mean_tecu"),
        ({"vtec": {"code": {"mean_tecu": 1.0}}}, "vtec.code."),
        ({"warnings": 3}, "warnings"),
        ({"warnings": [{"subject": "S001"}]}, "warnings.0.cause"),
        ({"warnings": [vars(GAP) | {"severity": "dire"}]}, "warnings.0.severity"),
        ({"stations": {"used": 5}}, "stations.used"),
        ({"biases": {"satellites_ns": [1.0]}}, "biases.satellites_ns"),
    ],
)
def test_an_unusable_value_is_named(change, key):
    with pytest.raises(ValueError, match=f"^{re.escape(key)}"):
        read_metrics(metrics_of(1.0) | change)


def test_unusable_metrics_cost_only_their_own_day(tmp_path):
    sound = make_solution(degree=2)
    odd = make_solution(sound.day.replace(day=2), degree=2)
    publish(tmp_path, sound, {"vtec": None, "warnings": None, "day": "soon"})
    publish(tmp_path, odd, {"stations": {"used": 5}})
    listing = damage.listing(tmp_path)
    assert [record.checked_metrics["day"] for record in listing.sound] == ["2020-01-01"]
    assert re.search(r"validation/2020-01-02/.*json is damaged at stations.used", listing.damaged[odd.day])
