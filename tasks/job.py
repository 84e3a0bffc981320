"""The job: the one value that tells every step where to read and write, and by which method to solve."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Literal, cast

from ionocore.json_types import SolveSettings
from ionocore.products import Producer
from ionocore.solve.method import PRESETS, Method
from ionocore.storage import Folder
from ionocore.validate.metrics import Threshold
from ionogim.tasks.alert.alerts import Alerts
from ionogim.tasks.download.inputs import Inputs, Needs
from ionogim.tasks.runtime.settings import Exclusion, Settings, is_satellite
from ionogim.tasks.runtime.tables import AlertSettings
from ionogim.tasks.state.cache import Cache

# The cache is cut between days, to this share of its limit; the rest is room for the days in work.
_CACHE_KEPT = 0.8


class Job:
    """It is small, and can be pickled for Dask's workers.

    A job holds secrets, namely the logins of sources and the addresses of alert recipients. Prefect records
    the attributes of a flow's parameters. It cannot list those of a class with slots, and records "<Job>".
    """

    __slots__ = (
        "__weakref__", "alerts", "dask_scheduler", "days_in_flight", "exclusions", "inputs", "layers",
        "method", "out", "producer", "reader", "stack", "store", "threshold",
    )  # fmt: skip

    def __init__(
        self,
        inputs: Inputs,
        method: Method,
        *,
        store: str,
        out: str,
        exclusions: Sequence[Exclusion] = (),
        stack: bool = False,
        layers: bool = False,
        producer: Producer | None = None,
        reader: Literal["native", "georinex"] = "native",
        threshold: Threshold | None = None,
        alerts: Alerts | None = None,
        dask_scheduler: str | None = None,
        days_in_flight: int = 1,
    ) -> None:
        self.inputs = inputs
        self.method = method
        self.store = store
        self.out = out
        self.exclusions = tuple(exclusions)
        self.stack = stack
        self.layers = layers
        self.producer = producer or Producer()
        self.reader = reader
        self.threshold = threshold or Threshold()
        self.alerts = alerts or Alerts((), store, AlertSettings.model_validate({}))
        self.dask_scheduler = dask_scheduler
        self.days_in_flight = days_in_flight

    @property
    def cache(self) -> Cache:
        return self.inputs.cache

    def needs(self, day: date) -> Needs:
        return Needs(day, self.method, tuple(self.excluded_stations(day)), self.reader)

    def day_folder(self, day: date) -> Folder:
        return Folder(self.out) / str(day)

    def report_url(self, day: date) -> str:
        return self.day_folder(day).url_of("report.html")

    def excluded(self, day: date) -> list[str]:
        """The stations and satellites that are left out on that day."""
        return sorted({one.subject for one in self.exclusions if one.first <= day <= one.last})

    def excluded_stations(self, day: date) -> list[str]:
        return [name for name in self.excluded(day) if not is_satellite(name)]

    def excluded_satellites(self, day: date) -> list[str]:
        return [name for name in self.excluded(day) if is_satellite(name)]

    def settings(self, day: date) -> SolveSettings:
        """All that shapes the day's degree-15 map besides its input files."""
        return cast(SolveSettings, {**vars(self.method), "exclude": self.excluded(day), "stack": self.stack})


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
