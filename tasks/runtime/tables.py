"""The tables of the configuration: ``[download]``, ``[schedule]``, ``[producer]`` and ``[alerts]``."""

import re
from datetime import date
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from ionocore.formats.names import agency_code
from ionocore.products import Producer
from ionocore.times import gps_week

OFF = "off"

Listing = Literal["index", "s3", "cddis"]


class Table(BaseModel):
    # A refused URL may hold a password, so errors never quote their input.
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)


class Template(Table):
    """A path with date placeholders, and the days (both included) for which it holds."""

    path: str
    since: date = date.min
    until: date = date.max

    @field_validator("path")
    @classmethod
    def _only_known_placeholders(cls, path: str) -> str:
        if re.search(r"[{}]", re.sub(r"\{(Y|yy|mm|D|W|d|T|HH|I)\}", "", path)):
            raise ValueError("the placeholders are {Y}, {yy}, {mm}, {D}, {W}, {d}, {T}, {HH} and {I}")
        return path

    def filled(self, day: date, hour: int = 0) -> str:
        week, weekday = gps_week(day)
        year, number = f"{day.year}", f"{day:%j}"
        of_day = {"Y": year, "yy": year[2:], "mm": f"{day:%m}", "D": number, "W": f"{week:04d}", "d": weekday}
        stamps = {"T": f"{year}{number}0000", "HH": f"{hour:02d}", "I": f"{year}{number}{hour:02d}00"}
        return self.path.format(**of_day, **stamps)


def _as_templates(value: Any) -> Any:
    entries = value if isinstance(value, list | tuple) else [value]
    return [{"path": entry} if isinstance(entry, str) else entry for entry in entries]


Templates = Annotated[tuple[Template, ...], BeforeValidator(_as_templates)]


class SourceSettings(Table):
    """A new data centre, or changes to one of the catalogue's: what is left out stays as it is there."""

    enabled: bool = True
    base_url: str | None = None
    first: bool = False
    listing: Listing | None = None
    login_url: str | None = None
    token_variable: str | None = None
    paths: dict[str, Templates] = {}

    @field_validator("base_url", "login_url")
    @classmethod
    def _plain_url(cls, url: str | None) -> str | None:
        if url is not None and "://" in url:
            parts = urlsplit(url)
            if parts.scheme not in ("http", "https", "ftp", "s3", "file"):
                raise ValueError("use a folder, or a URL with https://, http://, ftp:// or s3://")
            if "@" in parts.netloc or parts.query:
                raise ValueError("a URL here holds no login or query; put the password in .netrc")
        return url


class DownloadSettings(Table):
    stations: int | None = Field(default=None, ge=1)  # None: 250 of the data centres', all of a --source
    pin: tuple[str, ...] = ()
    cache_limit_gb: float = Field(default=20.0, ge=0, allow_inf_nan=False)
    connections_per_host: int = Field(default=4, ge=1)
    timeout_s: float = Field(default=15.0, gt=0, le=3600)
    retries: int = Field(default=3, ge=0, le=10)
    backoff_s: float = Field(default=0.5, ge=0, le=600)
    recheck_s: float = Field(default=900.0, ge=0, allow_inf_nan=False)
    settled_days: int = Field(default=45, ge=0)
    sources: dict[str, SourceSettings] = {}

    @property
    def target(self) -> int:
        """How many stations to take from the public data centres."""
        return self.stations or 250

    @field_validator("pin", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        return value.replace(",", " ").split() if isinstance(value, str) else value


class ScheduleSettings(Table):
    """Cron expressions, in UTC, or "off"."""

    daily: str = "0 7 * * *"
    catch_up: str = "0 13,19 * * *"
    live: str = OFF

    @field_validator("daily", "catch_up", "live")
    @classmethod
    def _cron_or_off(cls, cron: str) -> str:
        from prefect.client.schemas.schedules import CronSchedule

        try:
            return cron if cron == OFF else CronSchedule(cron=cron).cron
        except ValueError:
            raise ValueError(f'write a cron expression such as "0 7 * * *", or "{OFF}"') from None


class ProducerSettings(Table):
    """Who publishes the files."""

    agency: str = Producer.agency
    name: str = ""
    contact: str = ""

    @field_validator("agency")
    @classmethod
    def _fit_for_a_file_name(cls, agency: str) -> str:
        return agency_code(Producer(agency.strip().upper()))

    def as_producer(self) -> Producer:
        return Producer(self.agency, self.name, self.contact)


class AlertSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    threshold_tecu: float = Field(default=3.0, ge=0)
    relative_threshold: float | None = Field(default=None, gt=0, le=1)
    unvalidated_after_hours: float = Field(default=72.0, ge=0)
    # On a disturbed ionosphere in a live update. Each is off unless it is set.
    w_index: int | None = Field(default=None, ge=2, le=4)
    deviation_percent: float | None = Field(default=None, gt=0)
    content_percent: float | None = Field(default=None, gt=0)
    roti_tecu_min: float | None = Field(default=None, gt=0)
    icao: Literal["moderate", "severe"] | None = None
