"""Production goes on after a worker is stopped or killed in the middle of a run with the default settings."""

import signal
import sys
import time
from contextlib import ExitStack, contextmanager
from datetime import date

import psutil
import pytest

from benchmarks.s3 import free_port
from ionocore.archive.group import load_solution
from ionogim.tasks.state.leases import day_lock
from tests.deployments.support import BRISK, QUIET, Api, serving
from tests.flows.support import (
    IONOGIM,
    assert_stops_cleanly,
    descendants,
    environment,
    long_check,
    metrics_of,
    places,
    running,
    simulate,
    wait_for,
)

pytestmark = pytest.mark.timeout(900)
FIRST, SECOND = date(2020, 1, 1), date(2020, 1, 2)


@pytest.fixture
def variables(tmp_path):
    for day in (FIRST, SECOND):
        simulate(tmp_path / "source", day)
    return environment(PREFECT_HOME=tmp_path / "prefect", **QUIET)


@contextmanager
def run_in_progress(api, folder):
    """A run of the first day that cannot end, because the test holds that day's lock."""
    with day_lock(str(folder / "gim.zarr"), FIRST):
        run_id = api.start("daily", day=str(FIRST))
        api.until(
            lambda: api.run(run_id)["state_name"] == "Running"
        )  # so the earlier runs are out of the way
        api.until(lambda: f"make {FIRST}" in api.unfinished() and len(api.unfinished()) > 2)
        yield run_id


def still_alive(processes, after_s):
    left = psutil.wait_procs(processes, timeout=after_s)[1]
    return [process.cmdline() for process in left if process.status() != psutil.STATUS_ZOMBIE]


def assert_production_resumes(api, folder, interrupted):
    assert api.ending(api.start("daily", day=str(SECOND)))["state_name"] == "Completed"
    assert [api.run(run_id)["state_name"] for run_id in interrupted] == ["Crashed"] * len(interrupted)
    api.until(lambda: not api.unfinished(), 60)
    assert not (folder / "out" / str(FIRST) / "metrics.json").exists()


@pytest.mark.parametrize(
    ("number", "status"),
    [
        pytest.param(signal.SIGKILL, -signal.SIGKILL, id="killed"),
        pytest.param(signal.SIGTERM, 0, id="stopped", marks=long_check),
    ],
)
def test_serve_goes_on_after_a_restart(number, status, variables, tmp_path):
    port, log = free_port(), tmp_path / "serve.log"
    command = [*IONOGIM, "serve", "--port", port, *places(tmp_path, tmp_path / "source")]
    variables |= BRISK

    with serving(command, log, port, env=variables) as api, run_in_progress(api, tmp_path) as run_id:
        children = descendants(api.process)
        api.process.send_signal(number)
        assert api.process.wait(15) == status
        assert still_alive(children, after_s=15) == []

    with serving(command, log, port, env=variables) as api:
        assert_production_resumes(api, tmp_path, [run_id])
        assert api.ending(api.start("catch-up", days=2, end=str(SECOND)))["state_name"] == "Completed"
        assert_stops_cleanly(api.process)
    for day, neighbour in ((FIRST, SECOND), (SECOND, FIRST)):
        solution = load_solution(tmp_path / "gim.zarr", day)
        assert solution.provenance.stacked_days == (str(neighbour),)
        assert solution.refinement.shells
        assert metrics_of(tmp_path, day)["preset"] == "operational"
        assert metrics_of(tmp_path, day)["simulated"]


@long_check
@pytest.mark.parametrize("cue", ["a worker starts", "the run falls silent"])
def test_a_plain_worker_of_a_separate_server_is_killed(cue, variables, tmp_path):
    """With Prefect's own commands and default intervals. The machine dies, so the run dies with its worker."""
    port, prefect = free_port(), [sys.executable, "-m", "prefect"]
    variables |= {"PREFECT_API_URL": f"http://127.0.0.1:{port}/api", "IONOGIM_SOURCE": "source"}
    server = [*prefect, "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui"]

    def worker(name):
        command = [*prefect, "worker", "start", "--pool", "ionogim", "--name", name]
        return running(command, tmp_path / f"{name}.log", env=variables)

    def deploy():
        with running([*IONOGIM, "deploy"], tmp_path / "deploy.log", env=variables) as process:
            return process.wait() == 0

    with running(server, tmp_path / "server.log", env=variables) as process, ExitStack() as later:
        api = Api(variables["PREFECT_API_URL"], process)
        wait_for(deploy, process=process)
        with ExitStack() as held, worker("doomed"):
            run_id = held.enter_context(run_in_progress(api, tmp_path))
            if cue == "the run falls silent":
                later.enter_context(worker("other"))
                api.until(
                    lambda: len(api.named("flow_runs", "upkeep")) == 2 and "upkeep" not in api.unfinished()
                )
                time.sleep(100)
                assert api.run(run_id)["state_name"] == "Running"
                assert len(api.named("flow_runs", "upkeep")) == 2
        if cue == "a worker starts":
            later.enter_context(worker("doomed"))
        assert_production_resumes(api, tmp_path, [run_id])
