"""The configuration. Flags beat ``IONOGIM_*`` variables, which beat the file."""

import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, NoDecode, SettingsConfigDict, SettingsError

from ionocore.constants import DAY_S, SYSTEM_NAMES
from ionocore.errors import FormatError
from ionocore.extent import Region, Regional
from ionocore.formats import text
from ionocore.storage import writable_folder
from ionocore.times import parse_day
from ionogim.tasks.runtime.errors import UsageError
from ionogim.tasks.runtime.logs import log
from ionogim.tasks.runtime.tables import AlertSettings, DownloadSettings, ProducerSettings, ScheduleSettings

PREFIX = "IONOGIM_"

_SATELLITE = re.compile(r"[GREC]\d\d")
_STATION_LENGTHS = (4, 9)
_MOST_MAP_VALUES = 10_000_000
_DATE = r"(\d{4}-[\d-]+)"
_DAYS = re.compile(rf"{_DATE}|{_DATE}?\.\.{_DATE}?")


@dataclass(frozen=True, order=True)
class Exclusion:
    """A station or a satellite that the operator leaves out, for good or for some days."""

    subject: str  # a station's four characters, such as ALIC, or a satellite, such as G20
    first: date = date.min
    last: date = date.max  # included

    @classmethod
    def parse(cls, text: str) -> "Exclusion":
        """Read ``ALIC``, ``ALIC:2020-01-05`` or ``G20:2020-01-01..2020-01-31``. Either end may be left open."""
        name, dated, days = text.upper().partition(":")
        if len(name) not in _STATION_LENGTHS and not is_satellite(name):
            raise ValueError("stations have four or nine characters, and satellites are written like G20")
        if not dated:
            return cls(name[:4])
        match = _DAYS.fullmatch(days)
        if not match:
            raise ValueError("write the days as in ALIC:2020-01-05 or ALIC:2020-01-01..2020-01-31")
        first, last = match[1] or match[2], match[1] or match[3]
        exclusion = cls(
            name[:4], parse_day(first) if first else date.min, parse_day(last) if last else date.max
        )
        if exclusion.last < exclusion.first:
            raise ValueError(f"the days of {exclusion.subject} end before they start")
        return exclusion

    def __str__(self) -> str:
        first, last = (str(end) if date.min < end < date.max else "" for end in (self.first, self.last))
        return f"{self.subject}:{first}..{last}" if first or last else self.subject


def is_satellite(subject: str) -> bool:
    return bool(_SATELLITE.fullmatch(subject))


def _split_by(separator: str) -> BeforeValidator:
    """A list may come as one string: JSON, or items with that separator."""

    def split(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if value.lstrip().startswith("["):
            return json.loads(value)
        return [item.strip() for item in re.split(separator, value) if item.strip()]

    return BeforeValidator(split)


def _default_cache() -> str:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ionogim"
    return str(writable_folder(usual, "cache"))


class Settings(BaseSettings):
    """Every key is explained in deployments/ionogim.example.toml."""

    model_config = SettingsConfigDict(
        env_prefix=PREFIX,
        env_nested_delimiter="__",
        env_ignore_empty=True,
        extra="forbid",
        frozen=True,
        hide_input_in_errors=True,
    )

    source: Annotated[tuple[str, ...], NoDecode, _split_by(r"\n"), Field(repr=False)] = ()
    store: str = Field("gim.zarr", min_length=1)
    out: str = Field("out", min_length=1)
    cache: str = Field(default_factory=_default_cache, min_length=1)
    preset: Literal["operational", "classic"] = "operational"
    systems: Annotated[tuple[str, ...], NoDecode, _split_by(r"[,\s]")] = ()  # none: the preset's
    exclude: Annotated[tuple[str, ...], NoDecode, _split_by(r"[,\s]")] = ()
    alert: Annotated[tuple[SecretStr, ...], NoDecode, _split_by(r"\s")] = ()
    frame: Literal["geomagnetic", "geographic"] = "geomagnetic"
    region: str | None = None  # as ``Region`` writes it
    region_step_deg: float = Field(1.0, ge=0.1, le=10)
    region_step_minutes: int = 15
    min_stations: int | None = Field(None, ge=1)  # none: the method's
    stack: bool = True
    layers: bool = True
    reader: Literal["native", "georinex"] = "native"
    dask_scheduler: str | None = None
    days_in_flight: int = Field(3, ge=1)
    catch_up_days: int = Field(45, ge=1)
    download: DownloadSettings = DownloadSettings()
    alerts: AlertSettings = AlertSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    producer: ProducerSettings = ProducerSettings()

    @property
    def alert_urls(self) -> list[str]:
        return [url.get_secret_value() for url in self.alert]

    @property
    def regional(self) -> Regional | None:
        if self.region is None:
            return None
        return Regional(Region.parse(self.region), self.region_step_deg, 60 * self.region_step_minutes)

    @field_validator("systems")
    @classmethod
    def _known_systems(cls, systems: tuple[str, ...]) -> tuple[str, ...]:
        letters = set("".join(systems).upper()) - {",", " "}
        if not letters <= SYSTEM_NAMES.keys():
            raise ValueError(
                f"choose from {', '.join(f'{key} ({name})' for key, name in SYSTEM_NAMES.items())}"
            )
        return tuple(system for system in SYSTEM_NAMES if system in letters)

    @field_validator("region", mode="before")
    @classmethod
    def _region(cls, edges: Any) -> str | None:
        written = ",".join(map(str, edges)) if isinstance(edges, list | tuple) else edges
        return None if written is None else str(Region.parse(str(written)))

    @field_validator("region_step_deg")
    @classmethod
    def _in_tenths(cls, step_deg: float) -> float:
        if round(step_deg, 1) != step_deg:
            raise ValueError("IONEX writes a grid in tenths of a degree, so take a multiple of 0.1")
        return step_deg

    @field_validator("region_step_minutes")
    @classmethod
    def _fits_the_hour(cls, minutes: int) -> int:
        if minutes not in (5, 10, 15, 20, 30, 60):
            raise ValueError("choose from 5, 10, 15, 20, 30 and 60")
        return minutes

    @model_validator(mode="after")
    def _map_fits_in_memory(self) -> "Settings":
        if regional := self.regional:
            values = regional.grid.rows * regional.grid.columns * (DAY_S // regional.step_s + 1)
            if values > _MOST_MAP_VALUES:
                raise UsageError(
                    f"a day's map of the region {self.region} would have {values:,} values, and "
                    f"{_MOST_MAP_VALUES:,} are the most; raise region_step_deg or region_step_minutes"
                )
        return self

    @field_validator("exclude")
    @classmethod
    def _exclusions(cls, items: tuple[str, ...]) -> tuple[str, ...]:
        words = " ".join(items).replace(",", " ").split()
        return tuple(sorted({str(Exclusion.parse(word)) for word in words}))


def load_settings(config: str | Path | None = None, **flags: Any) -> Settings:
    """A flag that is None was not given. Raises UsageError, whose message quotes no secret."""
    warn_of_misspelt_variables()
    config = config or os.environ.get(f"{PREFIX}CONFIG")
    in_file = _read(Path(config).expanduser()) if config else {}
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**_overlay(in_file, EnvSettingsSource(Settings)()) | given)
    except ValidationError as error:
        own = in_file.keys() - given.keys()
        raise UsageError("; ".join(_explain(problem, config, own) for problem in error.errors())) from None
    except SettingsError as error:
        raise UsageError(str(error)) from None


@contextmanager
def flags_in_environment(**flags: Any) -> Iterator[None]:
    """Hand the command line's flags to flows, here or in child processes, as variables.

    They cannot go as parameters: Prefect stores those, and ``--alert`` and ``--source`` may hold secrets.
    """
    before = dict(os.environ)
    for name, value in flags.items():
        if value is not None:
            is_list = isinstance(value, list | tuple)
            os.environ[_variable_of(name)] = json.dumps(value) if is_list else str(value)
    try:
        yield
    finally:
        for name in map(_variable_of, flags):
            if name in before:
                os.environ[name] = before[name]
            else:
                os.environ.pop(name, None)


def _overlay(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    """Tables are merged key by key; any other value is replaced."""
    both = (
        key for key, value in above.items() if isinstance(value, dict) and isinstance(below.get(key), dict)
    )
    return below | above | {key: _overlay(below[key], above[key]) for key in both}


def warn_of_misspelt_variables() -> None:
    """Warn of each variable that has our prefix and sets nothing. No value is quoted."""
    known = [_variable_of(key).removeprefix(PREFIX) for key in ("config", *_keys())]
    given = (name.upper().removeprefix(PREFIX) for name in os.environ if name.upper().startswith(PREFIX))
    for name in sorted(given):
        if name.partition("__")[0] not in known:  # within a table, an unknown key is an error
            _warn_once(f"{PREFIX}{name} is no setting, and is ignored{_nearest(name, known, PREFIX)}")


@cache
def _warn_once(warning: str) -> None:
    log.warning("%s", warning)


def _keys() -> Iterator[str]:
    for name, field in Settings.model_fields.items():
        yield name
        yield from (f"{name}.{key}" for key in getattr(field.annotation, "model_fields", ()))


def _read(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        is_blank = not data.strip(b"\xef\xbb\xbf \t\r\n")
        table = {} if is_blank else tomllib.loads(text.normalised(data, path.name).decode(errors="replace"))
    except OSError as error:
        raise UsageError(f"{path}: cannot be read ({error.strerror})") from None
    except FormatError as error:
        raise UsageError(str(error)) from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: not valid TOML: {error}") from None
    if garbled := [key for key, value in table.items() if "\N{REPLACEMENT CHARACTER}" in str(value)]:
        raise UsageError(f"{path}: {garbled[0]} is in an unknown encoding; save the file as UTF-8")
    if unknown := sorted(table.keys() - Settings.model_fields.keys()):
        advice = _nearest(unknown[0], _keys()) or f"; choose from {', '.join(Settings.model_fields)}"
        raise UsageError(f"{path}: {unknown[0]!r} is no setting{advice}")
    return table


def _explain(problem: Any, config: str | Path | None, in_file: set[str]) -> str:
    key = ".".join(str(part) for part in problem["loc"] if isinstance(part, str))
    overruled = _variable_of(key) in os.environ
    where = f"{config}: " if key.split(".")[0] in in_file and not overruled else ""
    if problem["type"] == "extra_forbidden":
        return f"{where}{key}: no such setting{_nearest(key, _keys())}"
    return f"{where}{key}: {problem['msg'].removeprefix('Value error, ')}"


def _variable_of(key: str) -> str:
    """The variable that sets a key: ``alerts.threshold_tecu`` is set by IONOGIM_ALERTS__THRESHOLD_TECU."""
    return PREFIX + key.upper().replace(".", "__")


def _nearest(name: str, right_names: Iterable[str], prefix: str = "") -> str:
    """The end of a sentence that suggests the most similar right name; empty if none is similar."""
    return "".join(f"; did you mean {prefix}{match}?" for match in get_close_matches(name, right_names, 1))
