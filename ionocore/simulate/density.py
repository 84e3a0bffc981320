"""The electron content of a three-dimensional ionosphere, tabulated in spherical slabs.

The climate comes from PyIRI, the Python version of the International Reference Ionosphere. The solver's
background comes from PyIRI too, so here it is displaced by several degrees, and random weather changes its
density and its height. A plasmasphere lies above it. The table's grid differs from those of our models, to favour none.
"""

import threading
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import BASE_RADIUS_KM, DAY_S
from ionocore.simulate.constellations import elapsed_s
from ionocore.simulate.geometry import MAGNETIC_POLE, direction, dot, unit
from ionocore.simulate.scenario import Scenario, StormFront, Volume, front_tecu

# The slabs' boundaries: close together where the density peaks, and ending just below the lowest orbit.
EDGES_KM: Floats = np.r_[90:600:30, 600:1000:80, 1000:2000:250, np.geomspace(2000, 19_000, 10)]
HEIGHTS_KM: Floats = (EDGES_KM[1:] + EDGES_KM[:-1]) / 2

_URSI_MAPS = 1  # one of PyIRI's two sets of peak densities; the solver's background averages both
_DISPLACEMENT_DEG = 3.0  # RMS along each axis, and the whole is turned east by as much again
_DENSITY_WEATHER = 0.15  # RMS of the logarithm
_HEIGHT_WEATHER_KM = 20.0
_LOWEST_PEAK_KM = 130.0  # the F layers stay above the E layer
_STORM_START_H = 6
_BUILDING = threading.Lock()  # stations are simulated on several threads, which share one table


@dataclass(frozen=True)
class _Nodes:
    time_s: Floats  # (epoch, 1, 1), since the day's start
    elapsed_s: Floats  # the same, since the simulation's origin
    where: Floats  # (latitude, longitude, 3), unit vectors

    @property
    def magnetic_deg(self) -> Floats:
        return np.asarray(np.degrees(np.arcsin(dot(self.where, MAGNETIC_POLE))))

    def facing(self, local_h: float) -> Floats:
        """1 on the equator at that local time, and -1 twelve hours from it."""
        return dot(self.where, direction(0.0, 15 * local_h - 360 * self.time_s / DAY_S))


def content_table(scenario: Scenario, day: date) -> Floats:
    """Each slab's vertical TEC in TECU, over (epoch, slab, latitude, longitude).

    The axes run evenly from midnight to midnight, from -90 to 90 and from -180 to 180 degrees.
    """
    with _BUILDING:
        return _table(scenario.volume, scenario.storm, scenario.seed, day)


def mean_profile_tecu(scenario: Scenario, day: date) -> Floats:
    """The vertical TEC of each slab at ``HEIGHTS_KM``, averaged over the day and the globe."""
    zonal_tecu = content_table(scenario, day)[..., :-1].mean(axis=(0, 3), dtype=float)
    area = np.cos(np.linspace(-np.pi / 2, np.pi / 2, zonal_tecu.shape[1]))
    return np.asarray(np.average(zonal_tecu, axis=1, weights=area))


def storm_phase(time_s: Floats) -> Floats:
    """A storm's strength: 0 until 6 h, 1 at 15 h, and 0 again at midnight."""
    age = np.clip((time_s / 3600 - _STORM_START_H) / (24 - _STORM_START_H), 0, 1)
    return np.asarray(np.sin(np.pi * age) ** 2)


@lru_cache(maxsize=2)
def _table(volume: Volume, front: StormFront | None, seed: int, day: date) -> Floats:
    rng = Scenario(seed).random("volume")
    lat_deg = np.linspace(-90, 90, round(180 / volume.grid_deg) + 1)
    time_s = np.linspace(0, DAY_S, round(72 / volume.grid_deg) + 1)[:, None, None]
    nodes = _Nodes(time_s, elapsed_s(day, time_s), direction(lat_deg[:, None], 2 * lat_deg))
    storm = storm_phase(time_s) * volume.stormy
    area = np.cos(np.radians(lat_deg))

    def scaled(content: Floats, mean_tecu: float) -> Floats:
        calm = content[time_s.ravel() <= 3600 * _STORM_START_H]
        return content * np.float32(mean_tecu / np.average(calm.sum(axis=1).mean(axis=(0, 2)), weights=area))

    above_tecu = volume.plasmasphere_share * volume.mean_vtec_tecu
    table = scaled(_ionosphere(volume, day, nodes, storm, rng), volume.mean_vtec_tecu - above_tecu)
    table *= _storm_factor(nodes, storm)[:, None]
    table += scaled(_plasmasphere(nodes, storm, rng), above_tecu)
    if front is not None:
        table += front_tecu(front, time_s, nodes.where)[:, None] * _front_profile()[:, None, None]
    return table


def _ionosphere(volume: Volume, day: date, nodes: _Nodes, storm: Floats, rng: np.random.Generator) -> Floats:
    try:
        import PyIRI
        from PyIRI import main_library
    except ImportError:
        raise ImportError("a three-dimensional truth needs PyIRI: pip install PyIRI") from None

    shift = np.stack([_weather(rng, nodes.where, np.zeros((1, 1)), 2.0) for _ in range(3)], -1)
    x, y, z = unit(nodes.where + np.radians(_DISPLACEMENT_DEG) * shift).reshape(-1, 3).T
    lon_deg = (np.degrees(np.arctan2(y, x)) - _DISPLACEMENT_DEG + 180) % 360 - 180
    hours = nodes.time_s.ravel() / 3600 % 24
    f2, f1, e, *_ = main_library.IRI_density_1day(
        *(day.year, day.month, day.day, hours, lon_deg, np.degrees(np.arcsin(z)), HEIGHTS_KM[:1]),
        *(volume.solar_flux_sfu, PyIRI.coeff_dir, _URSI_MAPS),
    )
    f2["B_top"] = volume.topside_scale * f2["B_top"]
    if volume.peak_height_km is not None:
        area = np.hypot(nodes.where[..., 0], nodes.where[..., 1]).ravel()
        offset_km = volume.peak_height_km - np.average(f2["hm"].mean(axis=0), weights=area)
        for layer in (f1, f2):
            layer["hm"] = np.maximum(layer["hm"] + offset_km, _LOWEST_PEAK_KM)
    lift_km = _HEIGHT_WEATHER_KM * _weather(rng, nodes.where, nodes.elapsed_s, 4.0)
    lift_km += 70 * storm * (1 + nodes.facing(17)) / 2  # a storm's electric field lifts the evening side
    f2["hm"] = f2["hm"] + lift_km.reshape(len(hours), -1)
    content = np.empty((len(hours), len(HEIGHTS_KM), *nodes.where.shape[:2]), np.float32)
    for epoch, weather in enumerate(_weather(rng, nodes.where, nodes.elapsed_s, 6.0)):
        layers = (_at_epoch(layer, epoch) for layer in (f2, f1, e))
        density_m3 = main_library.reconstruct_density_from_parameters_1level(*layers, HEIGHTS_KM)
        content[epoch] = density_m3.reshape(content.shape[1:]) * np.exp(_DENSITY_WEATHER * weather) / 1e13
    # PyIRI's profile is meant for heights up to 2000 km. Above that it fades, and the plasmasphere takes over.
    thickness_km = np.diff(EDGES_KM) * np.exp(-np.maximum(HEIGHTS_KM - 2000, 0) / 1000)
    content *= thickness_km[:, None, None]
    return content


def _at_epoch(layer: dict[str, Any], epoch: int) -> dict[str, Any]:
    return {name: values[epoch : epoch + 1] for name, values in layer.items()}


def _plasmasphere(nodes: _Nodes, storm: Floats, rng: np.random.Generator) -> Floats:
    """Content in arbitrary units. The density falls along and across a dipole's field lines.

    A field line is named by L, its distance from the geocentre at the equator in Earth radii. The plasmapause,
    where the plasmasphere ends, lies near L = 4.5, bulges at dusk, and moves inward in a storm.
    """
    pause = (4.5 - 1.7 * storm) * (1 + 0.15 * nodes.facing(19))
    level = (1 + 0.2 * nodes.facing(15)) * np.exp(0.15 * _weather(rng, nodes.where, nodes.elapsed_s, 2.0))
    content = np.empty((len(pause), len(HEIGHTS_KM), *pause.shape[1:]), np.float32)
    for slab, (height_km, thickness_km) in enumerate(zip(HEIGHTS_KM, np.diff(EDGES_KM), strict=True)):
        radius = 1 + height_km / BASE_RADIUS_KM
        line = radius / np.maximum(np.cos(np.radians(nodes.magnetic_deg)) ** 2, 0.02)
        inside = (1 - np.tanh((line - pause) / 0.4)) / 2
        onset = (1 + np.tanh((height_km - 1100) / 300)) / 2
        content[:, slab] = thickness_km * onset * level * inside / (radius**2 * line)
    return content


def _storm_factor(nodes: _Nodes, storm: Floats) -> Floats:
    """The afternoon's crests grow and move poleward, while the equator and the high latitudes are drained."""

    def belt(centre_deg: float, width_deg: float) -> Floats:
        return np.asarray(np.exp(-(((np.abs(nodes.magnetic_deg) - centre_deg) / width_deg) ** 2)))

    afternoon = np.exp(2 * (nodes.facing(16) - 1))
    change = afternoon * (0.7 * belt(28, 11) - 0.4 * belt(0, 9)) - 0.6 * belt(60, 12)
    return np.asarray(np.exp(storm * change))


def _front_profile() -> Floats:
    """Each slab's share of a storm front: a Chapman layer at 520 km, well above the quiet peak."""
    reduced = (HEIGHTS_KM - 520) / 100
    share = np.exp((1 - reduced - np.exp(-reduced)) / 2) * np.diff(EDGES_KM)
    return np.asarray(share / share.sum())


def _weather(rng: np.random.Generator, where: Floats, time_s: Floats, wavenumber: float) -> Floats:
    """A smooth random field with an RMS of 1, that changes within hours.

    It is a sum of plane waves, each with about ``wavenumber`` crests around the globe.
    """
    count, field = 24, np.zeros(np.broadcast_shapes(time_s.shape, where.shape[:-1]))
    for _ in range(count):
        cycles = time_s / (3600 * rng.uniform(6, 40)) + rng.random()
        field += np.cos(dot(where, rng.normal(0, wavenumber / 3**0.5, 3)) + 2 * np.pi * cycles)
    field *= (2 / count) ** 0.5
    return field
