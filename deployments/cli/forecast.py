"""``ionogim forecast``: the coming days after any producer's IONEX files."""

import gzip
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING

from ionocore.errors import ArchiveError, FormatError, NoMapError
from ionogim.deployments.cli.terminal import printable, warn
from ionogim.tasks.runtime.errors import UsageError

if TYPE_CHECKING:
    from ionocore.forecast import Forecast
    from ionocore.formats.ionex import Ionex

_Part = tuple[Path, "Ionex"]  # a file, or one of those that it was joined from


def forecast(*ionex: Path, to: Path, days: int = 1) -> None:
    """Forecast the maps of the next days from a series of IONEX files, and write them as IONEX.

    Parameters
    ----------
    ionex
        Any producer's maps of consecutive days, plain or compressed, in any order. A week or more is best.
    to
        The file to write, on their grid and at their times of day. A name that ends in .gz is compressed.
    days
        How many days to forecast, from 1 to 14.
    """
    from ionocore import forecast as rule
    from ionocore.formats.ionex_writer import format_ionex
    from ionocore.storage import Folder

    to = to.expanduser()
    if not ionex:
        raise UsageError("name at least one IONEX file")
    if not 1 <= days <= rule.MOST_DAYS_AHEAD:
        raise UsageError(f"--days must lie between 1 and {rule.MOST_DAYS_AHEAD}")
    if to.suffix.lower() in (".z", ".bz2", ".xz", ".zip"):
        raise UsageError(f"--to is written plain or as .gz, so it cannot end in {to.suffix}")
    if to.is_dir():
        raise ArchiveError(f"cannot write {to}: it is a folder")
    parts = _measured(_read(ionex))
    if to.exists() and any(to.samefile(path) for path, _ in parts):
        raise UsageError(f"--to would overwrite {to}, which is one of the series")
    parts = _recent(parts)
    try:
        made = rule.forecast([part.maps for _, part in parts], days)
    except NoMapError as error:
        raise NoMapError(f"{printable(str(parts[0][0]))}: {error}") from None

    warnings = [*_doubts(parts), *made.warnings]
    issued = datetime.now(UTC)
    description = [*_description(made, parts, issued), *(f"Warning: {warning}." for warning in warnings)]
    data = format_ionex(
        made.maps, (), description=description, cutoff_deg=0.0, stations=0, created=issued, observables=""
    )
    Folder(to.parent).write(to.name, gzip.compress(data) if to.suffix.lower() == ".gz" else data)
    for warning in warnings:
        warn(f"warning: {warning}")
    first, last = made.maps.epochs[[0, -1]]
    print(printable(f"{to}: a forecast for {first} to {last}, from {_source(made, parts)}"))


def _read(paths: Sequence[Path]) -> Iterator[_Part]:
    from ionocore.formats.ionex import parse_ionex

    for path in dict.fromkeys(path.expanduser() for path in paths):
        name = printable(str(path))
        try:
            whole = parse_ionex(path.read_bytes(), name)
        except OSError as error:
            raise FormatError(f"{name}: {error.strerror}") from None
        for warning in whole.warnings:
            warn(f"warning: {name}: {warning}")
        yield from ((path, part) for part in whole.parts or (whole,))


def _measured(parts: Iterator[_Part]) -> list[_Part]:
    """Without forecasts and empty files. The newest come first, and of one day's the final ones."""
    kept, refusals = [], []
    for path, part in parts:
        if part.product_class == "predicted":
            refusals.append(f"{path}: it is itself a forecast, not a measurement")
        elif not (part.maps.vtec_tecu > 0).any():
            refusals.append(f"{path}: no map holds a value above zero")
        else:
            kept.append((path, part))
    if not kept:
        raise NoMapError("\n".join(map(printable, refusals)))
    for refusal in refusals:
        warn(f"warning: left out {refusal}")
    return sorted(kept, key=lambda x: (-x[1].last_day.toordinal(), x[1].product_class != "final", x[0]))


def _recent(parts: Sequence[_Part]) -> list[_Part]:
    """Those that the forecast looks at, once it is known that they share the newest one's grid."""
    from ionocore.forecast import HISTORY_DAYS
    from ionocore.formats.ionex import same_grid

    newest_path, newest = parts[0]
    recent = [(path, part) for path, part in parts if (newest.last_day - part.last_day).days < HISTORY_DAYS]
    for path, part in recent:
        if not same_grid(part.maps, newest.maps):
            raise FormatError(printable(f"{path}: its grid or height is not that of {newest_path}"))
    if old := parts[len(recent) :]:
        warn(f"only the last {HISTORY_DAYS} days count, so {old[0][0]} and anything older were not used")
    return recent


def _doubts(parts: Sequence[_Part]) -> Iterator[str]:
    import numpy as np

    agencies = _agencies(parts)
    if len(agencies) > 1:
        yield f"the series mixes maps of {' and '.join(agencies)}, whose differences count as real changes"
    overruled: dict[Path, Path] = {}
    for (path, part), (other_path, other) in combinations(parts, 2):
        if other.last_day >= part.first_day:
            _, here, there = np.intersect1d(part.maps.epochs, other.maps.epochs, return_indices=True)
            if (np.abs(part.maps.vtec_tecu[here] - other.maps.vtec_tecu[there]) > 0).any():
                overruled.setdefault(other_path, path)
    for other_path, path in overruled.items():
        yield f"{other_path.name} overlaps {path.name} and differs from it; the latter is preferred"


def _agencies(parts: Sequence[_Part]) -> list[str]:
    return sorted({part.agency or "an unnamed producer" for _, part in parts})


def _source(made: "Forecast", parts: Sequence[_Part]) -> str:
    first, last, count = made.days_used[0], made.days_used[-1], len(made.days_used)
    span = f"{count} days from {first} to {last}" if count > 1 else f"{last}"
    return f"maps by {' and '.join(_agencies(parts))} of {span}"


def _description(made: "Forecast", parts: Sequence[_Part], issued: datetime) -> Iterator[str]:
    """Readers look for the word PREDICTED in the first line, where CODE has it."""
    from ionocore.formats.ionex import ISSUED

    yield "PREDICTED ionosphere maps: a FORECAST, not a measurement"
    yield f"{ISSUED}{issued:%Y-%m-%dT%H:%M:%SZ}"
    if any("SIMULATED" in comment for _, part in parts for comment in part.comments):
        yield "SIMULATED: made from maps of synthetic observations"
    yield f"Made from {_source(made, parts)}. The last of them is for {made.last_map}, in {parts[0][0].name}"
    yield "The epochs are in the time system of those maps."
    yield "The RMS maps give the error to expect against that producer's later maps."
    if made.trials:
        yield f"Past forecasts whose errors set their size: {made.trials}."
