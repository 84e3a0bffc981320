"""How good the updates and forecasts for a day had been, judged once the day is solved.

Whole updates are soon pruned, so each leaves an extract: its hourly maps from the end of its data onwards, on a
thinned grid. All that is scored is read at those nodes, so the figures can be held against each other.

A day's scores lie in ``operations/scores/DAY.json``, so that its metrics are the same with and without updates.
"""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime

import numpy as np
from pydantic import TypeAdapter

from ionocore.arrays import Floats
from ionocore.extent import HOUR_S
from ionocore.json_types import LiveScore, LiveScores
from ionocore.products import Maps, Solution, Update
from ionocore.storage import Folder, Url
from ionocore.validate.compare import figure, rms
from ionocore.validate.drawn import best_maps, every, on_nodes
from ionocore.validate.metrics import Reference
from ionocore.weather.conditions import assess

LEADS_H = (0, 1, 3, 6, 12, 24)
_MOST_NODES = 1400  # every second row and column of the IGS grid
_STEP_TECU = 0.1
_KEPT_IN = "operations/scores"
_SCORES = TypeAdapter(LiveScores)
_HOUR = np.timedelta64(HOUR_S, "s")


@dataclass(frozen=True)
class _Said:
    issued: datetime
    data_end: datetime
    maps: Maps


def extract(update: Update) -> bytes:
    """Some 50 kB, for ``archive.live.keep_extract``."""
    maps = assess(update, {}).maps
    stride = math.ceil(math.sqrt(maps.vtec_tecu[0].size / _MOST_NODES))
    later = maps.epochs > np.datetime64(update.data_end) - _HOUR
    steps = np.rint(maps.vtec_tecu[later, ::stride, ::stride] / _STEP_TECU).astype(np.int16)
    buffer = io.BytesIO()
    np.savez_compressed(
        buffer,
        times=np.array([update.issued, update.data_end], "datetime64[s]"),
        epochs=maps.epochs[later],
        lat_deg=maps.lat_deg[::stride],
        lon_deg=maps.lon_deg[::stride],
        changes=np.diff(steps, prepend=np.int16(0)),
    )
    return buffer.getvalue()


def _read(extracts: Iterable[bytes]) -> Iterator[_Said]:
    """A damaged extract is passed over. The scores say how many updates they rest on."""
    for data in extracts:
        damaged = suppress(zipfile.BadZipFile, zlib.error, ValueError, EOFError, KeyError)
        with damaged, np.lib.npyio.NpzFile(io.BytesIO(data)) as file:
            vtec_tecu = np.cumsum(file["changes"], axis=-1) * _STEP_TECU
            issued, data_end = file["times"].tolist()
            yield _Said(issued, data_end, Maps(file["epochs"], file["lat_deg"], file["lon_deg"], vtec_tecu))


def day_scores(
    solution: Solution,
    extracts: Iterable[bytes],
    day_before: Maps | None = None,
    code: Reference | None = None,
    prediction: Reference | None = None,
) -> LiveScores | None:
    """None if no update spoke of the day. ``code`` is CODE's map of the day, and ``prediction`` CODE's forecast."""
    solved = every(HOUR_S, best_maps(solution))
    epochs = solved.epochs[:-1]
    updates = [said for said in _read(extracts) if np.isin(epochs, said.maps.epochs).any()]
    if not updates:
        return None
    updates.sort(key=lambda said: said.issued)
    lat_deg, lon_deg = updates[-1].maps.lat_deg, updates[-1].maps.lon_deg
    lon_deg = lon_deg[lon_deg < lon_deg[0] + 360]

    def sampled(maps: Maps | None, hours: slice = slice(None)) -> Floats:
        """Over the day's hours. All but the chosen ones are NaN."""
        tecu = np.full((len(epochs), len(lat_deg), len(lon_deg)), np.nan)
        if maps:
            tecu[hours] = on_nodes(maps, epochs[hours], lat_deg, lon_deg)
        return tecu

    repeated = day_before and replace(day_before, epochs=day_before.epochs + 24 * _HOUR)
    ours, theirs, yesterdays = sampled(solved), sampled(code.maps if code else None), sampled(repeated)

    def score(tecu: Floats) -> LiveScore | None:
        known = np.isfinite(tecu)
        if not known.any():
            return None
        return {
            "hours": int(known.any(axis=(1, 2)).sum()),
            "rms_tecu": figure(rms(tecu - ours)),
            "code_rms_tecu": figure(rms(tecu - theirs)),
            "repeated_rms_tecu": figure(rms((yesterdays - ours)[known])),
        }

    def at_lead(lead_h: int) -> Floats:
        """For each hour, what the first update said whose data ended so many hours before it, within an hour."""
        tecu = sampled(None)
        for said in reversed(updates):
            hour = int((np.datetime64(said.data_end) - epochs[0]) // _HOUR) + lead_h
            if 0 <= hour < len(epochs) and epochs[hour] in said.maps.epochs:
                tecu[hour] = sampled(said.maps, slice(hour, hour + 1))[hour]
        return tecu

    by_lead_h = {str(lead_h): found for lead_h in LEADS_H if (found := score(at_lead(lead_h)))}
    start = solution.window.start
    before = [said for said in updates if said.data_end <= start and epochs[-1] in said.maps.epochs]
    return {
        "solution": solution.provenance.product_class,
        "updates": len(updates),
        "by_lead_h": by_lead_h,
        "forecast": score(sampled(before[-1].maps)) if before else None,
        "forecast_issued": f"{before[-1].issued:%Y-%m-%d %H:%M}" if before else "",
        "repeated": score(yesterdays),
        "prediction": score(sampled(prediction.maps if prediction else None)),
        "prediction_file": prediction.name if prediction else "",
    }


def keep_scores(url: Url, day: date, scores: LiveScores | None) -> LiveScores | None:
    """Store a day's scores, and return those that count.

    A final solution may come when some of the extracts are pruned. The earlier scores then stay.
    """
    folder = Folder(url) / _KEPT_IN
    earlier = _parsed(folder.read(f"{day}.json"))
    if scores is None or scores == earlier or (earlier and earlier["updates"] > scores["updates"]):
        return earlier
    folder.write(f"{day}.json", json.dumps(scores, allow_nan=False).encode())
    return scores


def kept_scores(url: Url, days: Iterable[date]) -> dict[date, LiveScores]:
    """Of those days that have sound ones."""
    folder = Folder(url) / _KEPT_IN
    names = set(folder.names())
    scored = [day for day in days if f"{day}.json" in names]
    found = folder.each(lambda day: _parsed(folder.read(f"{day}.json")), scored)
    return {day: scores for day, scores in zip(scored, found, strict=True) if scores}


def _parsed(data: bytes | None) -> LiveScores | None:
    with suppress(ValueError):
        return _SCORES.validate_json(data) if data else None
    return None
