"""What the flows store has the declared types, key for key."""

import json
import shutil

import pytest

from ionocore.archive import damage, records
from ionocore.json_types import Diagnostics, Metrics, SolveSettings
from tests.flows.support import DAYS, places
from tests.validate.test_json_types import check


def check_run(folder):
    stored = records.history(folder / "gim.zarr")
    assert stored
    for record in stored:
        written = json.loads((folder / f"out/{record.day}/metrics.json").read_text())
        check(Metrics, written)
        check(Diagnostics, written["diagnostics"])
        check(SolveSettings, record.settings)
        assert record.checked_metrics == written


def test_a_classic_day(plain_run, simulated):
    check_run(plain_run(simulated, DAYS[1]))


def test_a_rerun_mends_a_value_of_the_wrong_type(ionogim, plain_run, simulated, shared_cache, tmp_path):
    folder = shutil.copytree(plain_run(simulated, DAYS[1]), tmp_path / "run")
    [file] = folder.glob("gim.zarr/validation/*/*.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | {"stations": {"used": 5}}))
    assert f"{file} is damaged at stations.used" in ionogim("status", "--store", folder / "gim.zarr").out
    assert ionogim("run", DAYS[1], *places(folder, simulated, shared_cache)).status == 0
    assert damage.listing(folder / "gim.zarr").damaged == {}
    check_run(folder)


@pytest.mark.slow
def test_stacked_days_with_layers(default_run):
    check_run(default_run)
