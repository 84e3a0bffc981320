"""The live page, ``index.html``, and ``latest.json``, which says the same for programs."""

import hashlib
import json
import re
from collections.abc import Iterable
from dataclasses import asdict
from datetime import datetime
from urllib.parse import quote

import numpy as np

from ionocore.archive.origins import STALE_AFTER
from ionocore.findings import gravest_first
from ionocore.json_types import stored_findings
from ionocore.validate import drawn
from ionocore.validate.page import packed, render
from ionocore.version import __version__
from ionocore.weather import indices
from ionocore.weather.conditions import Conditions, Moment, Station

_STEP_TECU = 0.1  # as in IONEX


def live_files(conditions: Conditions, files: Iterable[str] = ()) -> dict[str, bytes]:
    """The two files by name, in the order in which to write them. ``files`` are paths beside them to link to."""
    paths = list(files)
    latest = _latest(conditions, paths)
    digest = hashlib.sha256(json.dumps(latest).encode()).hexdigest()[:16]  # by which an open page sees news
    return {
        "index.html": _page(conditions, paths, digest).encode(),
        "latest.json": json.dumps({"digest": digest} | latest, indent=1, allow_nan=False).encode(),
    }


def _latest(conditions: Conditions, files: list[str]) -> dict[str, object]:
    update, region, roti = conditions.update, conditions.region, conditions.latest_roti
    return {
        "issued": _utc(update.issued),
        "data_end": _utc(update.data_end),
        "stale_after": _utc(update.issued + STALE_AFTER),
        "simulated": conditions.simulated,
        "software_version": __version__,
        "region": region and asdict(region),
        "files": files,
        "warnings": stored_findings(gravest_first(update.warnings)),
        "content_radius_km": None if region else indices.CONTENT_RADIUS_KM,
        "latest": conditions.latest and _plain(conditions.latest),
        "roti": roti and drawn.roti_peak(roti),
        "hours": [_plain(moment) for moment in conditions.hours],
        "stations": [_plain(station) for station in conditions.stations],
    }


def _page(conditions: Conditions, files: list[str], digest: str) -> str:
    update, maps, window = conditions.update, conditions.maps, conditions.window
    cells = drawn.roti_cells(maps)
    fields = {"vtec": maps.vtec_tecu, "rms": maps.rms_tecu, "median": conditions.median_tecu}
    roti = drawn.hourly_roti(conditions.roti, window.hours, *cells)
    observing = [day.diagnostics.get("coverage") for day in update.days]
    return render(
        "live.html",
        update=update,
        conditions=conditions,
        place=drawn.region_name(conditions.region) if conditions.region else "",
        model="region's map"
        if conditions.region
        else "fine map"
        if update.days[0].refinement
        else "degree-15 map",
        roti=conditions.latest_roti and drawn.roti_peak(conditions.latest_roti),
        has_median=any(conditions.median_days.values()),
        warnings=gravest_first(update.warnings),
        files=[{"address": quote(path), "label": _label(path)} for path in (*files, "latest.json")],
        indices=indices,
        data={
            "digest": digest,
            "issued": _utc(update.issued),
            "dataEnd": _utc(update.data_end),
            "start": _utc(window.start),
            "staleHours": STALE_AFTER.total_seconds() / 3600,
            "grid": drawn.axes(maps.lat_deg, maps.lon_deg),
            "cells": drawn.axes(*cells),
            "fields": {name: packed(tecu, _STEP_TECU) for name, tecu in fields.items() if tecu is not None},
            "roti": packed(roti, drawn.ROTI_STEP_TECU_MIN) if np.isfinite(roti).any() else None,
            "hours": [_plain(moment) for moment in conditions.hours],
            "observing": [n for day in observing for n in (day["stations"] if day else [None] * 24)],
            "stations": [
                {"name": one.name, "lat": one.lat_deg, "lon": one.lon_deg, "silent": not one.reports}
                for one in conditions.stations
            ],
            "wLimits": indices.W_LIMITS,
            "leastTecu": indices.LEAST_TECU,
        },
    )


def _label(path: str) -> str:
    """An IONEX file goes by its day and its model, and any other by its path."""
    if not (named := re.search(r"(fine/|region/)?\w{10}_(\d{7})\d{4}_\w+_GIM\.INX", path)):
        return path
    model = {"fine/": "fine map", "region/": "region's map"}.get(named[1], "degree-15 map")
    return f"{datetime.strptime(named[2], '%Y%j'):%Y-%m-%d}, {model} (IONEX)"


def _plain(value: Moment | Station) -> dict[str, object]:
    return {
        name: _utc(item)
        if isinstance(item, datetime)
        else round(item, 3)
        if isinstance(item, float)
        else item
        for name, item in vars(value).items()
    }


def _utc(time: datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%SZ}"
