"""``ionogim vtec``: a value or a series from the archive or an IONEX file."""

import json
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

from ionocore.errors import FormatError, NoMapError
from ionocore.times import parse_day
from ionogim.tasks.runtime.errors import UsageError

_UNITS_S = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_MOST_VALUES = 2_000_000


def vtec(
    *,
    lat: float,
    lon: float,
    time: str,
    end: str | None = None,
    step: str = "1h",
    store: str | None = None,
    ionex: str | None = None,
    format: Literal["text", "csv", "json"] = "text",
    config: Path | None = None,
) -> None:
    """Print vertical TEC in TECU at a place, for one time or a series.

    Parameters
    ----------
    lat
        Latitude in degrees, north positive.
    lon
        Longitude in degrees, east positive.
    time
        Such as 2020-01-01T12:30; UTC unless it has an offset.
    end
        The last time of a series.
    step
        The series' step, such as 30s, 15min, 1h or 1d.
    store
        The archive: a path or s3://bucket/prefix.
    ionex
        An IONEX file to read in place of the archive.
    format
        How to print the values.
    config
        A TOML configuration file.
    """
    if not (-90 <= lat <= 90 and -360 <= lon <= 360):
        raise UsageError("--lat must lie between -90 and 90, and --lon between -360 and 360")
    if store and ionex:
        raise UsageError("give --store or --ionex, not both")
    times = _series(_instant(time), _instant(end or time), _step(step))
    source = ionex or _store(config, store)
    read = (
        _from_ionex
        if ionex or ("://" not in source and Path(source).expanduser().is_file())
        else _from_archive
    )
    rows = [
        {"time": f"{instant.isoformat()}Z", "lat": lat, "lon": lon, "vtec_tecu": round(value, 2)}
        for instant, value in zip(times, read(source, lat, lon, times), strict=True)
    ]
    if format == "json":
        print(json.dumps(rows if end else rows[0]))
    elif format == "csv":
        print("\n".join(",".join(map(str, line)) for line in (rows[0], *(row.values() for row in rows))))
    elif end:
        print("\n".join(f"{row['time']} {row['vtec_tecu']:7.2f} TECU" for row in rows))
    else:
        print(f"{rows[0]['vtec_tecu']:.2f} TECU")


def _store(config: Path | None, store: str | None) -> str:
    if store and not config:  # the flag beats every setting, and loading them takes a third of the time
        return store
    from ionogim.tasks.runtime.settings import load_settings

    return load_settings(config, store=store).store


def _from_archive(url: str, lat: float, lon: float, times: list[datetime]) -> list[float]:
    from ionocore.archive.reader import open_archive

    return [float(value) for value in open_archive(url).vtec(lat, lon, times)]


def _from_ionex(path: str, lat: float, lon: float, times: list[datetime]) -> list[float]:
    import numpy as np

    from ionocore.formats.ionex import parse_ionex
    from ionocore.model.interpolation import interpolate

    try:
        data = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise FormatError(f"{path}: {error.strerror}") from error
    maps = parse_ionex(data, path).maps
    values = interpolate(maps, np.array(times, "datetime64[us]"), lat, lon)
    if np.isnan(values).any():
        raise NoMapError(
            f"{path} has no value at {lat:g}, {lon:g} for {times[np.isnan(values).argmax()].isoformat()}; "
            f"its maps run from {maps.epochs[0]} to {maps.epochs[-1]}"
        )
    return [float(value) for value in values]


def _instant(text: str) -> datetime:
    """A day in any of its spellings, then perhaps a time of day up to 24:00 and an offset."""
    day, *rest = re.split(r"(?<=[\dy])[Tt ]", text.strip(), maxsplit=1)
    clock = rest[0] if rest else "00:00"
    closing = re.match(r"24:00(:00)?($|[Z+-])", clock) is not None
    try:
        instant = datetime.fromisoformat(f"{parse_day(day)}T{'00' + clock[2:] if closing else clock}")
    except ValueError:
        raise UsageError(f"{text!r} is not a time; write it as 2020-01-01T12:30") from None
    if not 1900 < instant.year < 2199:
        raise UsageError(f"{text!r} is far outside the years of GNSS")
    in_utc = instant.astimezone(UTC).replace(tzinfo=None) if instant.tzinfo else instant
    return in_utc + timedelta(days=closing)


def _step(text: str) -> timedelta:
    match = re.fullmatch(r"(\d{1,6}(?:\.\d{1,3})?) ?([a-z]*)", text.strip().lower())
    if not match or match[2] not in _UNITS_S or not float(match[1]):
        raise UsageError(f"{text!r} is not a step; write it as 30s, 15min, 1h or 1d")
    return timedelta(seconds=float(match[1]) * _UNITS_S[match[2]])


def _series(first: datetime, last: datetime, step: timedelta) -> list[datetime]:
    if last < first:
        raise UsageError("--end lies before --time")
    count = (last - first) // step + 1
    if count > _MOST_VALUES:
        raise UsageError(
            f"that would be {count} values; take a longer --step, or at most {_MOST_VALUES} at once"
        )
    return [first + number * step for number in range(count)]
