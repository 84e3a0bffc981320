"""The catalogue with the user's changes applied, and the URLs that it gives for a day."""

import tomllib
from calendar import monthrange
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import Any, Literal

from ionogim.tasks.download.transport.addresses import Server, child_url, folder_url
from ionogim.tasks.runtime.errors import UsageError
from ionogim.tasks.runtime.tables import DownloadSettings, Listing, SourceSettings, Table, Template, Templates


class Product(Table):
    name: str
    kind: str
    group: str = ""
    product_class: str = ""
    systems: str = ""
    earliest_days: int = 0
    due_days: int = 0
    span: Literal["day", "month", "all", "sliding"] = "day"
    names: Templates = ()
    every_h: int = 0  # of a product for live updates: how often a new file comes
    delay_h: int = 0  # and how long after the hour in its name, at the least

    def first_possible(self, day: date) -> date:
        """The date before which the day's file cannot exist."""
        if self.span == "month":
            day = day.replace(day=monthrange(day.year, day.month)[1])
        return day + timedelta(days=self.earliest_days) if self.earliest_days else date.min


@dataclass(frozen=True)
class Source(Server):
    """A data centre."""

    name: str
    enabled: bool
    first: bool
    listing: Listing
    paths: dict[str, tuple[Template, ...]]

    def urls(self, product: Product, day: date, hour: int = 0) -> list[str]:
        """The product's candidates here, best first; the folders, for a product without names."""
        found = []
        paths = _filled(self.paths.get(product.name, self.paths.get(product.group, ())), day, hour)
        for name in _filled(product.names, day, hour) if product.names else [""]:
            found += [path + name for path in paths if path.endswith("/")]
        found += [path for path in paths if not path.endswith("/")]
        relative = (path.removeprefix("./").lstrip("/") for path in found)
        return list(dict.fromkeys(child_url(self.base_url, path) for path in relative))


def _filled(templates: tuple[Template, ...], day: date, hour: int) -> list[str]:
    return [template.filled(day, hour) for template in templates if template.since <= day <= template.until]


@cache
def _packaged() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


@cache
def products() -> dict[str, Product]:
    return {name: Product(name=name, **table) for name, table in _packaged()["products"].items()}


def sources(settings: DownloadSettings) -> list[Source]:
    """Every source, switched on or not, in the order of preference. Raises UsageError for a wrong one."""
    packaged = {name: SourceSettings(**table) for name, table in _packaged()["sources"].items()}
    known = {*products(), *(product.group for product in products().values() if product.group)}
    for name, source in settings.sources.items():
        if unknown := sorted(source.paths.keys() - known):
            choices = ", ".join(sorted(known))
            raise UsageError(
                f"download.sources.{name}.paths: {unknown[0]!r} is no product; choose from {choices}"
            )
        if name not in packaged and not (source.base_url and source.paths):
            names_known = ", ".join(packaged)
            raise UsageError(
                f"download: source {name!r} is not one of {names_known}, so it needs base_url and paths"
            )
    blank = SourceSettings()
    names = sorted({**packaged, **settings.sources}, key=lambda n: not settings.sources.get(n, blank).first)
    return [_merged(name, packaged.get(name, blank), settings.sources.get(name, blank)) for name in names]


def _merged(name: str, default: SourceSettings, user: SourceSettings) -> Source:
    paths = default.paths | user.paths
    for listed in ("observations", "hourly_observations"):
        paths[listed] = tuple(
            template.model_copy(update={"path": f"{template.path.rstrip('/')}/"})
            for template in paths.get(listed, ())
        )
    return Source(
        name=name,
        base_url=folder_url(user.base_url or default.base_url or ""),
        enabled=user.enabled,
        first=user.first,
        listing=user.listing or default.listing or "index",
        login_url=default.login_url if user.login_url is None else user.login_url,
        token_variable=user.token_variable or default.token_variable,
        paths=paths,
    )
