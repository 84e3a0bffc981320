"""The shells, and what is expected of each before the data are seen. docs/layers.md says how they were chosen."""

from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import SHELL_HEIGHT_KM
from ionocore.extent import IGS_GRID, Grid

STEP_S = 900
_USUAL_TECU = 10.0
_LOWEST_TECU = 2.0


def activity(vtec_tecu: Floats) -> Floats:
    """Vertical TEC in units of 10 TECU. Sigmas grow with it, so one recipe serves the whole solar cycle."""
    return np.maximum(vtec_tecu, _LOWEST_TECU) / _USUAL_TECU


@dataclass(frozen=True)
class Pattern:
    """One kind of structure in a shell: a Gaussian random field with Matérn-3/2 correlation along each axis."""

    sigma_tecu: float
    growth: float  # sigma grows as this power of the degree-15 map's vertical TEC at the place
    north_km: float  # correlation lengths, measured on the ground: across the magnetic parallels,
    east_km: float  # along them,
    time_s: float  # and in time
    drift: float = 0.0  # 0 stays with the Earth, and 1 moves west with the Sun
    mirror: float = 0.0  # the share that is the same at both ends of a magnetic field line
    tropics: float = 1.0  # factors of sigma near the magnetic equator,
    poles: float = 1.0  # and in and beyond the auroral zones


@dataclass(frozen=True)
class Layer:
    """A shell to be fitted: its height, its grid, and the patterns whose sum it holds."""

    height_km: float
    patterns: tuple[Pattern, ...]
    grid: Grid = IGS_GRID


@dataclass(frozen=True)
class Noise:
    """What the shells cannot hold of a ray. ``weights.ray_weights`` has the formula."""

    floor_tecu: float
    growth: float  # the floor's variance grows as this power of the activity
    roughness: float  # times the scatter that the station's arcs show from one epoch to the next
    slant_power: float
    crowd_power: float


@dataclass(frozen=True)
class Recipe:
    """All that defines a fit."""

    layers: tuple[Layer, ...]
    noise: Noise
    iterations: int


# A pattern's first five numbers: sigma in TECU, its growth, the lengths north and east in km, the time in s.
_BOTTOM = Pattern(1.3, 1.15, 700, 2000, 4500, drift=0.25, poles=1.4)
_PEAK = Pattern(1.1, 0.9, 750, 1950, 5800, mirror=0.2, tropics=1.2, poles=1.8)
_DAILY_CYCLE = Pattern(1.1, 0.9, 1500, 3000, 35_000, drift=1.0, mirror=0.2, tropics=0.85)
_TOPSIDE = Pattern(1.6, 1.1, 1600, 3200, 13_500, drift=0.1, mirror=0.2, tropics=1.9, poles=2.0)
_INNER_PLASMASPHERE = Pattern(1.3, 0.7, 2100, 2300, 11_000, mirror=0.65)
_OUTER_PLASMASPHERE = Pattern(1.4, 0.0, 3100, 3700, 44_000, drift=0.2, mirror=0.5, tropics=1.3, poles=1.25)

LAYERED = Recipe(
    layers=(
        Layer(210.0, (_BOTTOM,), Grid(columns=37)),
        Layer(410.0, (_PEAK, _DAILY_CYCLE), Grid(columns=37)),
        Layer(590.0, (_TOPSIDE,), Grid(rows=36, columns=37)),
        Layer(2200.0, (_INNER_PLASMASPHERE,), Grid(rows=36, columns=37)),
        Layer(6400.0, (_OUTER_PLASMASPHERE,), Grid(rows=36, columns=37)),
    ),
    noise=Noise(floor_tecu=0.22, growth=1.3, roughness=0.85, slant_power=2.0, crowd_power=0.55),
    iterations=150,
)
FINE = Recipe(
    layers=(Layer(SHELL_HEIGHT_KM, (Pattern(1.0, 0.5, 1400, 1700, 3600),)),),
    noise=Noise(floor_tecu=0.4, growth=1.0, roughness=0.75, slant_power=2.5, crowd_power=0.5),
    iterations=40,
)
