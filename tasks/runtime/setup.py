"""From settings to the objects that a run works with."""

from dataclasses import replace
from importlib.util import find_spec
from typing import Any

from prefect.runtime import deployment
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from ionocore.parallel import CORES
from ionocore.solve.method import PRESETS
from ionocore.storage import Folder
from ionocore.validate.metrics import Threshold
from ionogim.tasks.alert import Alerts
from ionogim.tasks.alert.receivers import deployed_receivers
from ionogim.tasks.download.inputs import Inputs
from ionogim.tasks.runtime.errors import UsageError
from ionogim.tasks.runtime.job import Job
from ionogim.tasks.runtime.settings import Settings

_WAITING_THREADS = 14  # for downloads, besides one per core
# The cache is cut between days, to this share of its limit; the rest is room for the days in work.
_CACHE_KEPT = 0.8


def make_job(settings: Settings) -> Job:
    preset = PRESETS[settings.preset]
    method = replace(
        preset,
        systems="".join(settings.systems) or preset.systems,
        frame=settings.frame,
        min_stations=settings.min_stations,
    )
    kept = {"cache_limit_gb": _CACHE_KEPT * settings.download.cache_limit_gb}
    return Job(
        Inputs(settings.download.model_copy(update=kept), Folder(settings.cache).url, settings.source),
        method,
        store=Folder(settings.store).url,
        out=Folder(settings.out).url,
        exclude=settings.exclude,
        stack=settings.stack and method.estimated_prior,
        reader=settings.reader,
        threshold=Threshold(settings.alerts.threshold_tecu, settings.alerts.relative_threshold),
    )


def make_alerts(settings: Settings, *, for_digest: bool = False) -> Alerts:
    """A deployment's run also alerts the receivers that were deployed with it."""
    deployed = deployed_receivers()
    urls = [*settings.alert_urls, *(deployed.urls if deployment.id else ())]
    store = Folder(settings.store).url
    return Alerts(urls, store, settings.alerts, delegated=deployed.automated, for_digest=for_digest)


def check_dask(address: str) -> None:
    if not find_spec("prefect_dask"):
        raise UsageError("a Dask scheduler needs the extra: pip install 'ionogim[dask]'")
    from ionogim.tasks.runtime.cluster import check_cluster

    check_cluster(address)


def make_task_runner(settings: Settings) -> TaskRunner[Any]:
    """Threads, as the kernels release the GIL; or Dask's workers."""
    if settings.dask_scheduler:
        from ionogim.tasks.runtime.cluster import cluster_runner

        return cluster_runner(settings.dask_scheduler)
    return ThreadPoolTaskRunner(max_workers=CORES + _WAITING_THREADS)
