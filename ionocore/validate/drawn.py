"""What the pages draw of a solution: its best map, its ROTI, and the part of the world that they show."""

from dataclasses import replace

import numpy as np

from ionocore.arrays import Floats, Times
from ionocore.extent import HOUR_S, Region, Window
from ionocore.model.interpolation import interpolate
from ionocore.preprocess.roti import CELL_LAT_DEG, CELL_LON_DEG
from ionocore.products import Maps, Roti, Solution

ROTI_STEP_TECU_MIN = 0.01  # in which a page holds it
IRREGULAR_TECU_MIN = 0.5  # the usual limit of ROTI from 30 s data


def best_maps(solution: Solution) -> Maps:
    """The region's map, or else the fine map, or else the degree-15 map."""
    return solution.regional or (solution.refinement.fine if solution.refinement else solution.maps)


def on_nodes(maps: Maps, epochs: Times, lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Vertical TEC over (epoch, latitude, longitude), and NaN where the maps do not reach."""
    same_grid = np.array_equal(maps.lat_deg, lat_deg) and np.array_equal(maps.lon_deg, lon_deg)
    if same_grid and np.isin(epochs, maps.epochs).all():
        return maps.vtec_tecu[np.searchsorted(maps.epochs, epochs)]
    return interpolate(maps, epochs[:, None, None], lat_deg[:, None], lon_deg)


def every(step_s: int, maps: Maps) -> Maps:
    """The maps, with their RMS, at other steps of time."""
    epochs = Window.spanning(maps.epochs).epochs(step_s)

    def sampled(values: Floats) -> Floats:
        return on_nodes(replace(maps, vtec_tecu=values), epochs, maps.lat_deg, maps.lon_deg)

    rms_tecu = None if maps.rms_tecu is None else sampled(maps.rms_tecu)
    return replace(maps, epochs=epochs, vtec_tecu=sampled(maps.vtec_tecu), rms_tecu=rms_tecu)


def axes(lat_deg: Floats, lon_deg: Floats) -> dict[str, float]:
    """For ``Grid`` in maps.js."""
    edges_deg = {"north": lat_deg[0], "south": lat_deg[-1], "west": lon_deg[0], "east": lon_deg[-1]}
    return {name: float(edge) for name, edge in edges_deg.items()} | {
        "rows": len(lat_deg),
        "columns": len(lon_deg),
    }


def roti_cells(maps: Maps) -> tuple[Floats, Floats]:
    """The latitudes and longitudes of the ROTI cells that cover the maps' grid."""

    def covering(nodes_deg: Floats, step_deg: float) -> Floats:
        first, last = np.floor(nodes_deg.min() / step_deg), np.ceil(nodes_deg.max() / step_deg)
        return np.arange(first, last + 1) * step_deg

    return covering(maps.lat_deg, CELL_LAT_DEG)[::-1], covering(maps.lon_deg, CELL_LON_DEG)


def roti_within(roti: Roti | None, region: Region | None) -> Roti | None:
    """Only the cells that reach into the region, if there is one. None if there is no such cell."""
    if roti is None or region is None:
        return roti
    lat_deg, lon_deg = CELL_LAT_DEG / 2, CELL_LON_DEG / 2
    wider = Region(
        region.south_deg - lat_deg,
        region.north_deg + lat_deg,
        region.west_deg - lon_deg,
        region.east_deg + lon_deg,
    )
    inside = wider.contains(roti.lat_deg, roti.lon_deg)
    return Roti(*(values[inside] for values in vars(roti).values())) if inside.any() else None


def hourly_roti(roti: Roti | None, hours: int, lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Each cell's largest value in each hour, over (hour, latitude, longitude); NaN where no ray passed."""
    around = round(360 / CELL_LON_DEG)
    largest = np.full((hours, len(lat_deg), around), np.nan, np.float32)
    if roti is not None:
        hour = (roti.time_s // HOUR_S).astype(int)
        row = np.rint((lat_deg[0] - roti.lat_deg) / CELL_LAT_DEG).astype(int)
        column = np.rint((roti.lon_deg - lon_deg[0]) / CELL_LON_DEG).astype(int) % around
        kept = (hour < hours) & (row >= 0) & (row < len(lat_deg))
        np.fmax.at(largest, (hour[kept], row[kept], column[kept]), roti.roti_tecu_min[kept])
    return largest[..., np.arange(len(lon_deg)) % around]


def roti_peak(roti: Roti) -> dict[str, float]:
    """The largest value with its place, and how many places were observed and were irregular at some time."""
    at, places = roti.roti_tecu_min.argmax(), roti.lat_deg + 1j * roti.lon_deg
    return {
        "max_tecu_min": round(float(roti.roti_tecu_min[at]), 3),
        "max_lat_deg": float(roti.lat_deg[at]),
        "max_lon_deg": float(roti.lon_deg[at]),
        "cells": len(np.unique(places)),
        "irregular_cells": len(np.unique(places[roti.roti_tecu_min > IRREGULAR_TECU_MIN])),
    }


def place_name(lat_deg: float, lon_deg: float) -> str:
    """Such as 2.5 S 50 W."""
    return f"{_lat_name(lat_deg)} {_lon_name(lon_deg)}"


def region_name(region: Region) -> str:
    """Such as 35 N to 55 N, 5 W to 30 E."""
    south, north = _lat_name(region.south_deg), _lat_name(region.north_deg)
    return f"{south} to {north}, {_lon_name(region.west_deg)} to {_lon_name(region.east_deg)}"


def _lat_name(lat_deg: float) -> str:
    return f"{abs(lat_deg):g} {'S' if lat_deg < 0 else 'N'}"


def _lon_name(lon_deg: float) -> str:
    lon_deg -= 360 * (lon_deg > 180)
    return f"{abs(lon_deg):g} {'W' if lon_deg < 0 else 'E'}"
