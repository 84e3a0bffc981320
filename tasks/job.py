"""The job: the one value that tells every step where to read and write, and by which method to solve."""

import hashlib
import json
import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any, Literal, cast

from ionocore.json_types import SolveSettings
from ionocore.products import Producer
from ionocore.solve.method import PRESETS, Method
from ionocore.storage import Folder
from ionocore.validate.metrics import Threshold
from ionocore.version import __version__
from ionogim.tasks.alert import Alerts, AlertSettings
from ionogim.tasks.download.inputs import Inputs
from ionogim.tasks.runtime.exclusions import Exclusion, excluded_on, is_satellite
from ionogim.tasks.runtime.settings import Settings

log = logging.getLogger("ionogim")


class Job:
    """It is small, and can be pickled for Dask's workers.

    A job holds secrets, namely the logins of sources and the addresses of alert receivers. Prefect records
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

    def excluded(self, day: date) -> list[str]:
        """The stations and satellites that are left out on that day."""
        return excluded_on(day, self.exclusions)

    def excluded_stations(self, day: date) -> list[str]:
        return [name for name in self.excluded(day) if not is_satellite(name)]

    def excluded_satellites(self, day: date) -> list[str]:
        return [name for name in self.excluded(day) if is_satellite(name)]

    def settings(self, day: date) -> SolveSettings:
        """All that shapes the day's degree-15 map besides its input files."""
        return cast(SolveSettings, {**vars(self.method), "exclude": self.excluded(day), "stack": self.stack})


def digest(*parts: Any) -> str:
    """Name a result by what it is made from, this version of the software included."""
    return hashlib.sha256(
        json.dumps([__version__, *parts], sort_keys=True, default=str).encode()
    ).hexdigest()[:20]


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
