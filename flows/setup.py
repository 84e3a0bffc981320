"""From settings to the objects that a run works with."""

from dataclasses import replace
from typing import Any

from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from flows.commands import UsageError
from flows.settings import Settings
from ionocore.solve.method import PRESETS
from ionocore.storage import Folder
from ionocore.validate.metrics import Threshold
from tasks.alert import Alerts
from tasks.download.inputs import Inputs
from tasks.job import Job
from tasks.preprocess import CORES

_WAITING_THREADS = 14  # for downloads, besides one per core


def make_job(settings: Settings) -> Job:
    preset = PRESETS[settings.preset]
    method = replace(
        preset,
        systems="".join(settings.systems) or preset.systems,
        frame=settings.frame,
        min_stations=settings.min_stations,
    )
    return Job(
        Inputs(settings.download, Folder(settings.cache).url, settings.source),
        method,
        store=Folder(settings.store).url,
        out=Folder(settings.out).url,
        exclude=settings.exclude,
        stack=settings.stack and method.estimated_prior,
        reader=settings.reader,
        threshold=Threshold(settings.alerts.threshold_tecu, settings.alerts.relative_threshold),
    )


def make_alerts(settings: Settings, *, for_digest: bool = False) -> Alerts:
    urls = [url.get_secret_value() for url in settings.alert]
    return Alerts(urls, Folder(settings.store).url, settings.alerts, for_digest=for_digest)


def make_task_runner(settings: Settings) -> TaskRunner[Any]:
    """Threads, as the kernels release the GIL; or Dask's workers."""
    if not settings.dask_scheduler:
        return ThreadPoolTaskRunner(max_workers=CORES + _WAITING_THREADS)
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise UsageError("a Dask scheduler needs the extra: pip install 'ionogim[dask]'") from None
    return DaskTaskRunner(address=settings.dask_scheduler)
