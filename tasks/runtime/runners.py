"""Where a day's tasks run: on threads of this process, or on the workers of a Dask cluster."""

from importlib.util import find_spec
from typing import Any

from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from ionocore.parallel import CORES
from ionogim.tasks.job import Job
from ionogim.tasks.runtime.errors import UsageError

_DOWNLOAD_THREADS = 14  # they mostly wait for servers, so they come on top of one thread for each core


def check_runner(job: Job) -> None:
    """Refuse a Dask cluster that cannot be used, before any day is started."""
    if not job.dask_scheduler:
        return
    if not find_spec("prefect_dask"):
        raise UsageError("a Dask scheduler needs the extra: pip install 'ionogim[dask]'")
    from ionogim.tasks.runtime.cluster import check_cluster

    check_cluster(job.dask_scheduler)


def task_runner(job: Job) -> TaskRunner[Any]:
    """Threads use all the cores, because the compiled kernels release Python's global lock."""
    if job.dask_scheduler:
        from ionogim.tasks.runtime.cluster import cluster_runner

        return cluster_runner(job.dask_scheduler)
    return ThreadPoolTaskRunner(max_workers=CORES + _DOWNLOAD_THREADS)
