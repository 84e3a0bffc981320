"""From the settings to the job. This imports no Prefect, so commands can check a job before they start one."""

from dataclasses import replace

from ionocore.solve.method import PRESETS
from ionocore.storage import Folder
from ionocore.validate.metrics import Threshold
from ionogim.tasks.alert import Alerts
from ionogim.tasks.download.inputs import Inputs
from ionogim.tasks.runtime.exclusions import Exclusion
from ionogim.tasks.runtime.job import Job
from ionogim.tasks.runtime.settings import Settings

# The cache is cut between days, to this share of its limit; the rest is room for the days in work.
_CACHE_KEPT = 0.8


def make_job(settings: Settings, alerts: Alerts | None = None) -> Job:
    """Return the job that the settings describe. Nothing is contacted or written."""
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
        exclusions=[Exclusion.parse(item) for item in settings.exclude],
        stack=settings.stack and method.estimated_prior,
        layers=settings.layers and method.estimated_prior,
        producer=settings.producer.as_producer(),
        reader=settings.reader,
        threshold=Threshold(settings.alerts.threshold_tecu, settings.alerts.relative_threshold),
        alerts=alerts,
        dask_scheduler=settings.dask_scheduler,
        days_in_flight=settings.days_in_flight,
    )
