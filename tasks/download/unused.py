"""Says why a file of a ``--source`` is not used, and why a source cannot make a day."""

import re
from collections.abc import Collection, Sequence
from datetime import date

from ionocore.findings import Finding, Severity, gravest_first
from ionocore.formats.identify import FileInfo
from ionocore.formats.names import day_in_name, station_name
from ionogim.tasks.download.preference import (
    covers,
    is_code_bias,
    is_monthly_p1p2,
    is_reference_map,
    looks_like_observations,
    mismatch,
)
from ionogim.tasks.download.sightings import Sighting
from ionogim.tasks.download.urls import is_local, name_of
from ionogim.tasks.download.walk import walk_local

_MOST_WARNINGS = 100
_DOCUMENT = re.compile(r"README|LICEN[CS]E|SUMS$|\.(MD|PDF|HTML?|PNG|LOG|MD5|SHA\d+)$", re.IGNORECASE)


def why_unused(sighting: Sighting, day: date) -> str:
    """Words that read well after the file's name; empty where the day can use the file."""
    info = sighting.info
    if info is None:
        return sighting.problem.removeprefix(f"{name_of(sighting.url)}: ")
    return mismatch(info, info.kind, day) or _why_no_role(info)


def unused_files(
    seen: Sequence[Sighting], day: date, stations: Collection[str]
) -> tuple[dict[str, str], list[Finding]]:
    """The stations that are lost with their files, each with its reason, and a warning for any other file.

    ``stations`` are those that have a usable file. Files that plainly belong to another day give no warning.
    """
    rejected: dict[str, str] = {}
    warnings: list[Finding] = []
    for sighting in seen:
        name, info, why = name_of(sighting.url), sighting.info, why_unused(sighting, day)
        expected = sighting.among_the_days or day_in_name(name) == day
        if not why or (not expected and _is_of_another_day(sighting, day)):
            continue
        station = (info.station if info else "") or station_name(name, "")
        is_station = info.kind == "observations" if info else looks_like_observations(name)
        if expected and is_station and station not in stations and station not in rejected:
            rejected[station] = f"{name}: {why}"
        else:
            warnings.append(Finding(name, f"{why}; it is not used", "file", _severity(sighting, day)))
    warnings = gravest_first(warnings)
    if (more := len(warnings) - _MOST_WARNINGS) > 0:
        rest = f"{more} more files are not used; `ionogim sources {day} --source ...` lists them all"
        warnings[_MOST_WARNINGS:] = [Finding("source", rest, "file", warnings[_MOST_WARNINGS].severity)]
    return rejected, warnings


def why_no_orbit(folders: Sequence[str], seen: Sequence[Sighting], day: date) -> str:
    """The true cause where the sources have no orbit for the day. Often more than the orbit is missing."""
    where = ", ".join(folder.rstrip("/") for folder in folders)
    # A monthly bias file says nothing of which days a folder is meant for.
    daily = [s.info for s in seen if s.info and s.info.first_day and s.info.kind != "bias"]
    days = {held for info in daily for held in (info.first_day, info.last_day) if held}
    claims = {claim for f in folders if is_local(f) for listed in walk_local(f) for claim in listed.names}
    days = days or {claim for claim in claims if claim and claim != day and not seen}
    if not seen and not claims:
        return f"the source {where} is empty"
    if (
        days
        and not any(covers(info, day) for info in daily)
        and not any(s.holds_observations(day) for s in seen)
    ):
        span = f"{min(days)}" if len(days) == 1 else f"days from {min(days)} to {max(days)}"
        cause = f"the source {where} holds {span}, and nothing for {day}"
    elif all(s.problem for s in seen):
        cause = f"the source {where} holds no file that can be read as GNSS data"
    else:
        cause = (
            f"no orbit for {day} in {where}: add that day's SP3 or navigation file, "
            "or leave out --source to use the public archives"
        )
    unreadable = [s for s in seen if s.problem and not _is_of_another_day(s, day)]
    unreadable.sort(key=lambda sighting: looks_like_observations(name_of(sighting.url)))
    return cause + "".join(f"\n  unreadable: {sighting.problem}" for sighting in unreadable[:10])


def _severity(sighting: Sighting, day: date) -> Severity:
    """A sound file that the day has no use for is no fault, and nor is a document among the data."""
    harmless = covers(sighting.info, day) if sighting.info else _DOCUMENT.search(name_of(sighting.url))
    return "routine" if harmless else "notice"


def _is_of_another_day(sighting: Sighting, day: date) -> bool:
    if sighting.info:
        return not covers(sighting.info, day)
    claim = day_in_name(name_of(sighting.url))
    return claim != day if claim else sighting.among_other_days


def _why_no_role(info: FileInfo) -> str:
    if info.kind == "ionex" and not is_reference_map(info):
        return "only the final and rapid maps of CODE and the IGS serve as references"
    if info.kind == "bias" and not (is_code_bias(info) or is_monthly_p1p2(info)):
        return "holds neither biases within a band from another centre nor CODE's monthly P1-P2"
    return ""
