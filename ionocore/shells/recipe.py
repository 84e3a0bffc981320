"""The shells, and what is expected of each before the data are seen. docs/layers.md says how they were chosen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import SHELL_HEIGHT_KM
from ionocore.extent import IGS_GRID, Grid

STEP_S = 900
USUAL_TECU = 10.0
_LOWEST_TECU = 2.0


def activity(vtec_tecu: Floats) -> Floats:
    """Vertical TEC in units of 10 TECU. Sigmas grow with it, so one recipe serves the whole solar cycle."""
    return np.maximum(vtec_tecu, _LOWEST_TECU) / USUAL_TECU


@dataclass(frozen=True)
class Layer:
    """A shell to be fitted."""

    height_km: float
    grid: Grid = IGS_GRID
    step_s: int = STEP_S  # only the detail of a region has another


@dataclass(frozen=True)
class Pattern:
    """One kind of structure: a Gaussian random field with Matérn-3/2 correlation along each axis."""

    # At HEIGHTS_KM, as shares of the background. Opposite signs move content up or down.
    sigmas: tuple[float, ...]
    north_km: float  # correlation lengths, measured on the ground: across the magnetic parallels,
    east_km: float  # along them,
    time_s: float  # and in time
    drift: float = 0.0  # 0 stays with the Earth, and 1 moves west with the Sun
    mirror: float = 0.0  # the share that is the same at both ends of a magnetic field line
    tropics: float = 1.0  # factors of sigma near the magnetic equator,
    poles: float = 1.0  # and in and beyond the auroral zones


@dataclass(frozen=True)
class Noise:
    """What the shells cannot hold of a ray. ``sights.ray_weights`` has the formula."""

    floor_tecu: float
    growth: float  # the floor's variance grows as this power of the activity
    roughness: float  # times the scatter that the station's arcs show from one epoch to the next
    slant_power: float
    crowd_power: float
    memory: float  # the correlation from one epoch of an arc to the next


@dataclass(frozen=True)
class Profile:
    """The background; ``background.py`` has the formulas."""

    climate_share: float = 0.91  # of the climatology, scaled to the map; the rest is the map itself
    night_tecu: float = 3.4  # the ionosphere's content where the map leaves nothing for it
    median_km: float = 411.0  # half of the ionosphere lies below this height
    steepness: float = 2.19  # more is thinner
    lift_by_day: float = -0.13  # a lift adds to the logarithm of the median
    lift_at_poles: float = 0.16
    lift_in_tropics: tuple[float, float, float] = (0.43, 0.43, -0.21)  # always, by day, in the evening
    plasmasphere_tecu: float = 6.6  # over the magnetic equator
    plasmasphere_km: float = 9400.0  # its median height
    plasmasphere_steepness: float = 2.0
    plasmasphere_fall: float = 0.40  # towards the poles, as a power of the latitude's squared cosine
    beyond_share: float = 0.02  # what is left beyond the plasmapause
    plasmasphere_seen: float = 0.72  # the share that the map holds; a thin shell takes the rest for biases
    sigma_growth: float = 0.09  # sigmas grow faster than the content by this power of the local activity,
    sigma_level_growth: float = 0.10  # and by this power of the mean activity


@dataclass(frozen=True)
class Recipe:
    """All that defines a fit."""

    layers: tuple[Layer, ...]
    patterns: tuple[Pattern, ...]
    noise: Noise
    rounds: tuple[int, ...]  # the iterations of each
    profile: Profile = Profile()  # the fine map has no use for it

    def sigmas(self) -> Floats:
        """Over (shell, pattern). A shell between two of ``HEIGHTS_KM`` gets values between theirs."""
        heights = np.log([layer.height_km for layer in self.layers])
        return np.transpose([np.interp(heights, np.log(HEIGHTS_KM), p.sigmas) for p in self.patterns])


def map_shell(layers: Sequence[Layer]) -> int:
    """Which of the layers is at the height of the degree-15 map. One must be, and it must have the finest grid."""
    return [layer.height_km for layer in layers].index(SHELL_HEIGHT_KM)


HEIGHTS_KM = (230.0, 330.0, SHELL_HEIGHT_KM, 680.0, 1200.0, 2500.0, 6400.0)
_WIDE, _COARSE = Grid(columns=37), Grid(rows=36, columns=37)  # 2.5 by 10 and 5 by 10 degrees

# Each has its sigmas, its lengths north and east in km, its time in s, its drift, mirror, tropics and poles.
_PATTERNS = (
    # Structure that changes within hours, from the bottom of the ionosphere to the outer plasmasphere.
    Pattern((0.38, 0.07, 0, 0, 0, 0, 0), 480, 880, 3400, 0.58, 0.0, 0.6, 2.1),
    Pattern((0.16, 0.25, 0.22, 0, 0, 0, 0), 940, 1900, 12_000, 0.0, 0.2, 1.1, 2.5),
    Pattern((0, 0.06, 0.26, 0.01, 0, 0, 0), 400, 1800, 2100, 0.67, 0.0, 1.8, 2.4),
    Pattern((0, 0, 0.46, 0.55, 0.09, 0, 0), 3300, 1800, 12_000, 0.14, 0.0, 1.2, 1.0),
    Pattern((0, 0, 0, 0, 0.47, 0.96, 0), 1700, 2600, 8100, 0.64, 0.7, 0.6, 2.0),
    Pattern((0, 0, 0, 0, 0, 0.26, 0.2), 3100, 1900, 18_000, 0.14, 0.9, 1.2, 2.8),
    # The daily cycle, where it differs from the background's, and the rise and fall of the peak.
    Pattern((0.32, 0.22, 0.06, 0.04, 0.08, 0, 0), 980, 2800, 190_000, 1.0, 0.6, 1.8, 1.0),
    Pattern((-0.36, -0.03, 0, 0.08, 0.04, 0, 0), 820, 2100, 30_000, 0.6, 0.0, 2.1, 1.2),
    # The whole day's height of the ionosphere, and its plasmasphere.
    Pattern((-0.2, 0.07, 0.12, 0.17, 0.22, 0, 0), 28_000, 21_000, 130_000, 0.22, 0.9, 0.8, 1.3),
    Pattern((0, -0.01, -0.06, 0, 0.02, 0.39, 0.16), 5800, 5900, 200_000, 0.07, 0.7, 0.6, 2.9),
)
LAYERED = Recipe(
    layers=tuple(map(Layer, HEIGHTS_KM, (_WIDE, IGS_GRID, IGS_GRID, IGS_GRID, _WIDE, _WIDE, _COARSE))),
    patterns=_PATTERNS,
    noise=Noise(
        floor_tecu=0.22, growth=0.90, roughness=0.86, slant_power=2.35, crowd_power=0.25, memory=0.76
    ),
    rounds=(10, 22, 16, 12),
)
FINE = Recipe(
    layers=(Layer(SHELL_HEIGHT_KM),),
    patterns=(Pattern((0.75,) * len(HEIGHTS_KM), 1400, 1700, 3600, tropics=1.6),),
    noise=Noise(floor_tecu=0.4, growth=1.0, roughness=0.75, slant_power=2.5, crowd_power=0.5, memory=0.0),
    rounds=(30,),
)
