"""A real Dask scheduler and two worker processes that share only an S3 server."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from benchmarks.s3 import free_port
from tests.flows.support import (
    DAYS,
    assert_same_layered_days,
    environment,
    long_check,
    places,
    running,
    wait_for,
)

distributed = pytest.importorskip("distributed")
pytest.importorskip("prefect_dask")


def start_worker(address, scratch):
    scratch.mkdir()
    command = [
        sys.executable,
        "-m",
        "distributed.cli.dask_worker",
        address,
        "--host=127.0.0.1",
        "--name",
        scratch.name,
    ]
    command += ["--nthreads=2", "--no-nanny", "--no-dashboard", "--local-directory", scratch]
    return running(command, scratch / "log", env=environment(TMPDIR=scratch, XDG_CACHE_HOME=scratch))


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "days", [pytest.param(DAYS[2:], id="one day"), pytest.param(DAYS, id="three days", marks=long_check)]
)
def test_the_same_maps_though_a_worker_is_killed(days, by_default, simulated, default_run, bucket, tmp_path):
    cluster = distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address=None
    )
    with cluster, ExitStack() as stack, ThreadPoolExecutor(1) as pool:
        address = cluster.scheduler_address
        doomed, _ = (
            stack.enter_context(start_worker(address, tmp_path / name)) for name in ("doomed", "other")
        )
        wait_for(lambda: len(cluster.scheduler.workers) == 2, process=doomed)
        [state] = (worker for worker in cluster.scheduler.workers.values() if worker.name == "doomed")

        def kill_when_busy():
            wait_for(lambda: over.is_set() or (state.has_what and state.processing))
            doomed.kill()
            return not over.is_set()

        over = threading.Event()
        killing = pool.submit(kill_when_busy)
        flags = [f"--{name}={bucket}/{name}" for name in ("store", "out", "cache")]
        result = by_default(
            "backfill", days[0], days[-1], "--source", simulated, *flags, "--dask-scheduler", address
        )
        over.set()
    assert result.status == 0, result.err
    assert killing.result()
    assert_same_layered_days(f"{bucket}/store", default_run / "gim.zarr", days)


def test_a_scheduler_that_does_not_answer(ionogim, simulated, tmp_path):
    import dask

    with dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        address = f"tcp://127.0.0.1:{free_port()}"
        result = ionogim("run", DAYS[0], *places(tmp_path, simulated), "--dask-scheduler", address)
    assert result.status == 1
    assert "does not answer" in result.message
