"""What the flows store has the declared types, key for key."""

import json

import pytest

from ionocore.archive import records
from ionocore.json_types import Diagnostics, Metrics, SolveSettings
from tests.flows.support import DAYS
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


@pytest.mark.slow
def test_stacked_days_with_layers(default_run):
    check_run(default_run)
