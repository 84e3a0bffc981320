"""The TEC along straight rays through the tabulated volume, with travelling disturbances added on the way."""

import math
from datetime import date

import numpy as np

from ionocore.arrays import Floats, kernel
from ionocore.constants import BASE_RADIUS_KM, DAY_S
from ionocore.simulate.constellations import elapsed_s
from ionocore.simulate.density import EDGES_KM, HEIGHTS_KM, content_table, storm_phase
from ionocore.simulate.geometry import MAGNETIC_POLE, unit
from ionocore.simulate.scenario import Scenario

# Travelling disturbances are waves in the density. Each row has the wavelength in km, the period in minutes and
# the amplitude as a share of the density. The large ones run from both magnetic poles to the equator.
_LARGE_WAVES = ((2600.0, 95.0, 0.03), (1700.0, 62.0, 0.02))
_MEDIUM_WAVES = ((480.0, 41.0, 0.02), (330.0, 29.0, 0.02), (220.0, 19.0, 0.02))
_STORM_GROWTH = 3.0  # at a storm's height the large waves are larger by this many times their amplitude
_VERTICAL_WAVELENGTH_KM = 600.0  # the wave fronts lean
_WAVES_BELOW_KM = 600.0


def integrate(scenario: Scenario, day: date, time_s: Floats, start_m: Floats, sight: Floats) -> Floats:
    """TECU from ``start_m``, below the ionosphere, along the unit vectors ``sight``. The arguments broadcast."""
    assert scenario.volume is not None
    shape = np.broadcast_shapes(np.shape(time_s), start_m.shape[:-1], sight.shape[:-1])
    times_s = np.broadcast_to(time_s, shape).astype(float).ravel()
    start_km, along = (
        np.broadcast_to(v, (*shape, 3)).astype(float).reshape(-1, 3) for v in (start_m / 1e3, sight)
    )
    length_km, period_min, amplitude = np.array(_LARGE_WAVES + _MEDIUM_WAVES).T
    rng = scenario.random("waves")
    headings = np.vstack(
        [[MAGNETIC_POLE] * len(_LARGE_WAVES), unit(rng.normal(size=(len(_MEDIUM_WAVES), 3)))]
    )
    first_cycle = (elapsed_s(day, np.zeros(1)) / (60 * period_min) + rng.random(len(period_min))) % 1
    waves = np.column_stack(
        [
            headings / length_km[:, None],
            1 / (60 * period_min),
            first_cycle,
            scenario.volume.wave_scale * amplitude,
        ]
    )
    growth = 1 + _STORM_GROWTH * scenario.volume.stormy * storm_phase(times_s)
    table = content_table(scenario, day)
    return _integrate(table, EDGES_KM, HEIGHTS_KM, waves, growth, times_s, start_km, along).reshape(shape)


@kernel
def _integrate(
    table: Floats,
    edges_km: Floats,
    heights_km: Floats,
    waves: Floats,
    growth: Floats,
    time_s: Floats,
    start_km: Floats,
    sight: Floats,
) -> Floats:
    """Each slab adds its content where the ray crosses its middle, times the ray's length over its thickness."""
    total = np.zeros(len(time_s))
    epochs, slabs, rows, columns = table.shape
    for ray in range(len(time_s)):
        x0, y0, z0 = start_km[ray, 0], start_km[ray, 1], start_km[ray, 2]
        dx, dy, dz = sight[ray, 0], sight[ray, 1], sight[ray, 2]
        along = x0 * dx + y0 * dy + z0 * dz
        # The square of the line's least distance from the geocentre.
        miss_squared = x0 * x0 + y0 * y0 + z0 * z0 - along * along
        when = min(max(time_s[ray] / DAY_S, 0.0), 1.0) * (epochs - 1)
        epoch = min(int(when), epochs - 2)
        entry = math.sqrt((BASE_RADIUS_KM + edges_km[0]) ** 2 - miss_squared)
        if not math.isfinite(entry + time_s[ray]):
            total[ray] = np.nan
            continue
        for slab in range(slabs):
            leave = math.sqrt((BASE_RADIUS_KM + edges_km[slab + 1]) ** 2 - miss_squared)
            obliquity, entry = (leave - entry) / (edges_km[slab + 1] - edges_km[slab]), leave
            radius = BASE_RADIUS_KM + heights_km[slab]
            reach = math.sqrt(radius * radius - miss_squared) - along
            x, y, z = x0 + reach * dx, y0 + reach * dy, z0 + reach * dz
            north = (math.asin(min(max(z / radius, -1.0), 1.0)) / math.pi + 0.5) * (rows - 1)
            east = (math.atan2(y, x) / (2 * math.pi) + 0.5) * (columns - 1)
            row, column = min(int(north), rows - 2), min(int(east), columns - 2)
            content = 0.0
            for i in range(2):
                for j in range(2):
                    west, beside = (
                        table[epoch + i, slab, row + j, column],
                        table[epoch + i, slab, row + j, column + 1],
                    )
                    weight = abs(1 - i - (when - epoch)) * abs(1 - j - (north - row))
                    content += weight * (west + (east - column) * (beside - west))
            if heights_km[slab] < _WAVES_BELOW_KM:
                content *= 1 + _ripple(waves, growth[ray], time_s[ray], x, y, z, radius)
            total[ray] += obliquity * content
    return total


@kernel
def _ripple(
    waves: Floats, growth: float, time_s: float, x: float, y: float, z: float, radius: float
) -> float:
    """The waves' relative change of the density. A row is a wave vector, a frequency, a phase and an amplitude."""
    change, scale = 0.0, BASE_RADIUS_KM / radius
    for number in range(len(waves)):
        cycles = (waves[number, 0] * x + waves[number, 1] * y + waves[number, 2] * z) * scale
        amplitude = waves[number, 5]
        if number < len(_LARGE_WAVES):
            cycles, amplitude = abs(cycles), amplitude * growth
        cycles += waves[number, 3] * time_s + waves[number, 4] + radius / _VERTICAL_WAVELENGTH_KM
        # Two parabolas stand in for a sine, which they follow to 6 % at a fifth of the cost.
        phase = 2 * (cycles - np.floor(cycles)) - 1
        change += amplitude * 4 * phase * (1 - abs(phase))
    return change
