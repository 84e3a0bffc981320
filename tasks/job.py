"""The job: the one value that tells every step where to read and write, and by which method to solve."""

from dataclasses import replace
from datetime import date
from typing import cast

from ionocore.archive import layout, writer
from ionocore.json_types import SolveSettings
from ionocore.solve.method import PRESETS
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

    def __init__(self, settings: Settings, alerts: Alerts | None = None) -> None:
        """Nothing is contacted or written. Without ``alerts``, the job has no recipients."""
        preset = PRESETS[settings.preset]
        systems = "".join(settings.systems) or preset.systems
        if regional := settings.regional:
            preset = preset.for_region(regional)
        fewest = settings.min_stations or preset.min_stations
        self.method = replace(preset, systems=systems, frame=settings.frame, min_stations=fewest)
        kept = {"cache_limit_gb": _CACHE_KEPT * settings.download.cache_limit_gb}
        download = settings.download.model_copy(update=kept)
        self.inputs = Inputs(
            download, Folder(settings.cache).url, settings.source, regional.region if regional else None
        )
        self.store, self.out = Folder(settings.store).url, Folder(settings.out).url
        self.exclusions = tuple(map(Exclusion.parse, settings.exclude))
        self.stack = settings.stack and preset.estimated_prior
        self.layers = settings.layers and preset.estimated_prior
        self.producer = settings.producer.as_producer()
        self.reader = settings.reader
        self.threshold = Threshold(settings.alerts.threshold_tecu, settings.alerts.relative_threshold)
        self.alerts = alerts or Alerts((), self.store, AlertSettings())
        self.dask_scheduler = settings.dask_scheduler
        self.days_in_flight = settings.days_in_flight

    @property
    def cache(self) -> Cache:
        return self.inputs.cache

    @property
    def switches(self) -> dict[str, object]:
        """The method as JSON, for cache keys and records. Only a regional one has the key ``region``.

        ``holes`` is left out, as it is for live updates and never set for a day.
        """
        plain = {name: value for name, value in vars(self.method).items() if name not in ("region", "holes")}
        return plain | layout.region_field(self.method.region)

    def check_store(self, day: date | None = None) -> None:
        """Refuse, before any work and without writing, a store that could not take this job's days."""
        writer.check_store(self.store, day)
        writer.check_extent(self.store, self.method.region)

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
        return cast(SolveSettings, self.switches | {"exclude": self.excluded(day), "stack": self.stack})
