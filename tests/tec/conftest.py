"""A simulated day whose archive was solved without three of its stations."""

from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import pytest

from benchmarks.days import arcs_of
from ionocore.archive.writer import publish
from ionocore.products import Provenance
from ionocore.simulate.files import simulate_day
from ionocore.simulate.recording import station_files
from ionocore.simulate.scenario import Scenario
from ionocore.solve.method import OPERATIONAL

DAY = date(2020, 1, 1)
SCENARIO = Scenario(stations=27, interval_s=120)


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    """``store`` has the day's orbits, and ``old_store`` lacks them, as release 1.0.0 left a day."""
    root = tmp_path_factory.mktemp("tec")
    truth = simulate_day(root / "day", DAY, SCENARIO)
    files = station_files(root / "day")
    left_out = sorted(files)[4::9]
    solution = replace(
        arcs_of(root / "day", DAY, OPERATIONAL).solved(OPERATIONAL, left_out),
        provenance=Provenance(
            "0123456789abcdef", "final", (), {"preset": "operational", "systems": "GR"}, ""
        ),
    )
    publish(root / "gim.zarr", solution, {})
    publish(root / "old.zarr", replace(solution, orbits=None), {})
    return SimpleNamespace(
        folder=root / "day",
        files=files,
        left_out=left_out,
        truth=truth,
        solution=solution,
        store=root / "gim.zarr",
        old_store=root / "old.zarr",
    )
