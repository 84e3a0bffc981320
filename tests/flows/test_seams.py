"""A midnight whose seam cannot be fitted."""

from datetime import date
from functools import partial

import pytest
from numpy.linalg import LinAlgError

from ionocore import pipeline
from ionocore.archive.group import load_solution
from tests.flows.support import DAYS, metrics_of, places


@pytest.mark.slow
def test_a_seam_that_fails_costs_the_day_only_a_warning_that_names_the_neighbour(
    by_default, simulated, reduced_cache, tmp_path, monkeypatch
):
    def failing(*_, **__):
        raise LinAlgError("no seam today")

    monkeypatch.setattr(pipeline, "seam", failing)
    monkeypatch.setattr(pipeline, "refine", partial(pipeline.refine, effort=0.05))
    day, neighbour = DAYS[:2]

    assert by_default("run", day, *places(tmp_path, simulated, reduced_cache)).status == 0

    (warning,) = (found for found in metrics_of(tmp_path, day)["warnings"] if "midnight" in found["cause"])
    assert (warning["subject"], warning["kind"], warning["severity"]) == (neighbour, "neighbour", "notice")
    assert "no seam today" in warning["cause"]
    solution = load_solution(tmp_path / "gim.zarr", date.fromisoformat(day))
    assert solution.refinement.shells
    assert solution.provenance.stacked_days == (neighbour,)
