"""Three days as the schedule makes them, with no setting changed: each morning's run, and then a catch-up."""

from datetime import UTC, date, datetime

import numpy as np
import pytest
import time_machine

from ionocore.archive.group import load_solution
from ionocore.model.rays import vertical_tec
from tests.flows.support import DAYS, actions, assert_same_layered_days, metrics_of, places


@pytest.mark.timeout(900)
def test_daily_runs_and_a_catch_up_give_each_day_its_neighbours_and_layers(
    by_default, simulated, shared_cache, default_run, tmp_path
):
    def at(day, hour, *command):
        with time_machine.travel(datetime(2020, 1, day, hour, tzinfo=UTC)):
            result = by_default(*command, *places(tmp_path, simulated, shared_cache))
        assert "Traceback" not in result.err
        return result

    def neighbours():
        solutions = [load_solution(tmp_path / "gim.zarr", date.fromisoformat(day)) for day in DAYS]
        assert all(solution.refinement.shells for solution in solutions)
        return [solution.provenance.stacked_days for solution in solutions]

    for morning in (2, 3, 4):
        assert at(morning, 7, "run", "yesterday").status == 0
    assert neighbours() == [(), (DAYS[0],), (DAYS[1],)]

    # The window is 45 days, and the source has nothing for the first 42.
    rows = actions(at(4, 13, "catch-up"))
    assert len(rows) == 45
    assert [action for action, _ in rows[-3:]] == ["replace", "replace", "skip"]
    assert neighbours() == [(DAYS[1],), (DAYS[0], DAYS[2]), (DAYS[1],)]
    assert_same_layered_days(tmp_path / "gim.zarr", default_run / "gim.zarr", DAYS)
    assert {(metrics_of(tmp_path, day)["preset"], metrics_of(tmp_path, day)["status"]) for day in DAYS} == {
        ("operational", "ok")
    }
    assert actions(at(4, 19, "catch-up"))[-3:] == [["skip", "ok"]] * 3


@pytest.mark.timeout(900)
def test_the_layers_and_the_fine_maps_of_final_days_meet_at_midnight(default_run):
    before, after = (load_solution(default_run / "gim.zarr", date.fromisoformat(day)) for day in DAYS[:2])
    nodes = after.maps.epochs[0], after.maps.lat_deg[:, None], after.maps.lon_deg
    ending, starting = (vertical_tec(day.maps, day.refinement.shells, *nodes) for day in (before, after))
    np.testing.assert_allclose(ending, starting, atol=0.2)  # each shell is rounded, and so is the map
    np.testing.assert_array_equal(before.refinement.fine.vtec_tecu[-1], after.refinement.fine.vtec_tecu[0])
