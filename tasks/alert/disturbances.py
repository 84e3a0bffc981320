"""What the alerts on a disturbed ionosphere say. Each is off unless its limit is set under ``[alerts]``."""

from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from ionocore.products import Roti
from ionocore.validate.drawn import place_name, region_name, roti_peak
from ionocore.validate.summary import counted, one_line
from ionocore.weather import indices
from ionocore.weather.conditions import Conditions, Moment
from ionogim.tasks.alert.messages import Message
from ionogim.tasks.runtime.tables import AlertSettings

DEVIATION = "ionogim.weather.deviation"
CONTENT = "ionogim.weather.content"
ROTI = "ionogim.weather.roti"
ICAO = "ionogim.weather.icao"
ICAO_FORECAST = "ionogim.weather.icao-forecast"

EPISODE_GAP = timedelta(hours=6)  # an episode is over once its limit has not been reached for so long
_OLDEST_DATA = timedelta(hours=3)  # what older data show is no news
_FORECAST_SPAN = timedelta(hours=24)  # as in ICAO's advisories
_FEWEST_ROTI_CELLS = 3  # a single faulty link fills one or two in an hour


def disturbances(conditions: Conditions, limits: AlertSettings, page: str) -> dict[str, Message]:
    """A message for each limit that the update reaches, by its event."""
    update = conditions.update

    def message(event: str, headline: str, detail: str, kinds: tuple[str, ...] = ()) -> Message:
        where = f" ({region_name(conditions.region)})" if conditions.region else ""
        title = f"ionogim live{where}{' (simulated)' if conditions.simulated else ''}: {headline}"
        lines = [
            detail,
            *(f"Grave: {item.subject}: {item.cause}" for item in update.warnings if item.severity == "grave"),
            f"Update: issued {_clock(update.issued)}, with observations until {_clock(update.data_end)}",
            f"Live page: {page}",
        ]
        return Message(event, title, "\n".join(map(one_line, lines)), kinds=kinds)

    found = []
    latest = conditions.latest if update.issued - update.data_end <= _OLDEST_DATA else None
    if latest:
        found += [message(*words) for words in _deviations(latest, limits, conditions.region is None)]
        found += [message(*words) for words in _irregularities(conditions.latest_roti, limits)]
    if limits.icao and latest and (levels := _icao_levels(latest, limits.icao)):
        headline = f"vertical TEC has reached ICAO's {levels[-1]} level"
        found.append(message(ICAO, headline, f"Measured: {_peak(latest, levels[-1])}.", levels))
    elif limits.icao:
        ahead = [
            one for one in conditions.hours if update.issued < one.time <= update.issued + _FORECAST_SPAN
        ]
        highest = max(ahead, key=lambda moment: moment.max_tecu, default=None)
        if highest and (levels := _icao_levels(highest, limits.icao)):
            headline = f"forecast: vertical TEC may reach ICAO's {levels[-1]} level"
            detail = f"This is a forecast for the next 24 hours. It expects {_peak(highest, levels[-1])}."
            found.append(message(ICAO_FORECAST, headline, detail, levels))
    return {one.event: one for one in found}


def _deviations(latest: Moment, limits: AlertSettings, is_global: bool) -> Iterator[tuple[str, str, str]]:
    percent, mean_percent, w = latest.deviation_percent, latest.mean_deviation_percent, latest.w_index
    if percent is None or mean_percent is None or w is None:
        return
    median = f"the median of {counted(latest.median_days, 'earlier day')}"
    if abs(w) >= (limits.w_index or np.inf) or abs(percent) >= (limits.deviation_percent or np.inf):
        yield (
            DEVIATION,
            f"TEC is {_off(percent)} its median, W {w:+d} ({indices.W_NAMES[abs(w)]})",
            f"Measured at {_clock(latest.time)}: over a tenth of the {'globe' if is_global else 'region'}, "
            f"vertical TEC is at least {_off(percent)} {median}.",
        )
    if latest.content_gecu is not None and abs(mean_percent) >= (limits.content_percent or np.inf):
        yield (
            CONTENT,
            f"the global electron content is {_off(mean_percent)} its median",
            f"Measured at {_clock(latest.time)}: {latest.content_gecu:.2f} GECU at a radius of "
            f"{indices.CONTENT_RADIUS_KM:g} km, which is {_off(mean_percent)} {median}.",
        )


def _irregularities(roti: Roti | None, limits: AlertSettings) -> Iterator[tuple[str, str, str]]:
    if roti is None or limits.roti_tecu_min is None:
        return
    high = roti.roti_tecu_min >= limits.roti_tecu_min
    cells = len(set(zip(roti.lat_deg[high], roti.lon_deg[high], strict=True)))
    if cells >= _FEWEST_ROTI_CELLS:
        peak = roti_peak(roti)
        where = place_name(peak["max_lat_deg"], peak["max_lon_deg"])
        yield (
            ROTI,
            f"irregularities, with ROTI up to {peak['max_tecu_min']:.2f} TECU/min",
            f"Measured in the last hour of data: ROTI reached {limits.roti_tecu_min:g} TECU/min in {cells} of "
            f"{peak['cells']} observed cells. It was highest at {where}.",
        )


def _icao_levels(moment: Moment, lowest: str) -> tuple[str, ...]:
    """Those that are asked for and reached, in rising order."""
    levels = indices.ICAO_LEVELS_TECU
    return tuple(name for name, tecu in levels.items() if levels[lowest] <= tecu <= moment.max_tecu)


def _peak(moment: Moment, level: str) -> str:
    return (
        f"{moment.max_tecu:.0f} TECU at {place_name(moment.max_lat_deg, moment.max_lon_deg)} at "
        f"{_clock(moment.time)}, where the {level} level starts at {indices.ICAO_LEVELS_TECU[level]:g}"
    )


def _off(percent: float) -> str:
    return f"{abs(percent):.0f} % {'below' if percent < 0 else 'above'}"


def _clock(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC"
