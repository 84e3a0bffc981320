"""What a simulated day is made of."""

import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import SYSTEM_NAMES
from ionocore.products import Maps, ProductClass
from ionocore.simulate.geometry import SHELL_RADIUS_M, direction, dot

Position = tuple[float, float, float]  # Earth-fixed, metres

# The sampling intervals on offer, as IGS long names spell them.
INTERVAL_NAMES = {30: "30S", 60: "01M", 120: "02M", 300: "05M"}


@dataclass(frozen=True)
class StormFront:
    """A moving ridge of enhanced TEC, over the given point and at its highest midway through its hours."""

    lat_deg: float = 48.0
    lon_deg: float = 10.0
    start_h: float = 10.0
    end_h: float = 18.0
    amplitude_tecu: float = 20.0
    heading_deg: float = 180.0  # of its motion, clockwise from north
    speed_m_s: float = 100.0
    width_km: float = 1200.0  # at half height, as is the length
    length_km: float = 5000.0

    def __post_init__(self) -> None:
        if self.end_h <= self.start_h or min(self.width_km, self.length_km) <= 0:
            raise ValueError("a storm front needs a positive duration, width and length")


@dataclass(frozen=True)
class Volume:
    """An ionosphere in three dimensions, with a plasmasphere and travelling disturbances. It needs PyIRI.

    The defaults describe a quiet day at solar maximum.
    """

    mean_vtec_tecu: float = 34.0  # over the globe and the first six hours, which a storm leaves alone
    solar_flux_sfu: float = 170.0  # the F10.7 index, which sets the layers' heights and shapes
    plasmasphere_share: float = 0.12  # of the mean vertical TEC
    wave_scale: float = 1.0  # multiplies the amplitudes of the travelling disturbances
    stormy: bool = False  # a geomagnetic storm from 6 h to midnight, at its height at 15 h
    grid_deg: float = 2.0  # the density table's step in latitude; tests take a coarser, quicker one
    peak_height_km: float | None = None  # the densest height, averaged over the globe; None leaves PyIRI's
    topside_scale: float = 1.0  # multiplies the thickness of the layer above its peak

    def __post_init__(self) -> None:
        if self.peak_height_km is not None and not 200 <= self.peak_height_km <= 600:
            raise ValueError(f"peak_height_km is from 200 to 600, not {self.peak_height_km}")
        if self.topside_scale <= 0:
            raise ValueError(f"topside_scale is positive, not {self.topside_scale}")
        if self.mean_vtec_tecu <= 0 or self.wave_scale < 0 or not 0 <= self.plasmasphere_share < 1:
            raise ValueError(
                "a volume needs a positive mean, no negative waves and a share from 0 to below 1"
            )
        if self.grid_deg not in (1, 2, 3, 6, 9):
            raise ValueError(f"grid_deg is 1, 2, 3, 6 or 9, not {self.grid_deg}")


@dataclass(frozen=True)
class Scenario:
    """The choices for a simulated day. Stations and biases depend on the seed; noise and slips on the day too."""

    seed: int = 0
    stations: int | Mapping[str, Position] = 60  # a count to spread over the globe, or names and places
    systems: str = "GR"
    interval_s: int = 60
    level_tecu: float = 10.0  # about the global mean of the analytic ionosphere
    maps: Maps | None = None  # of any one day; they take the analytic ionosphere's place
    storm: StormFront | None = None
    mapping_height_km: float = 478.35  # midway between the presets' 450 and 506.7, to favour neither
    noise_scale: float = 1.0  # of code noise, multipath and phase noise
    fault_scale: float = 1.0  # of how often slips, gaps and outliers occur
    glonass_channel_bias_ns: float = 0.3  # typical RMS of a receiver's DCB over the channels
    with_reference: bool = True
    orbit_class: ProductClass = "final"
    reference_class: ProductClass = "final"
    volume: Volume | None = None  # replaces the thin shell, with its level_tecu and mapping_height_km

    def __post_init__(self) -> None:
        if not self.systems or len(set(self.systems) & set(SYSTEM_NAMES)) != len(self.systems):
            raise ValueError(f"systems are letters out of {''.join(SYSTEM_NAMES)}, not {self.systems!r}")
        if self.interval_s not in INTERVAL_NAMES:
            raise ValueError(f"interval_s is one of {list(INTERVAL_NAMES)}, not {self.interval_s}")
        if min(self.seed, self.level_tecu, self.noise_scale, self.fault_scale) < 0:
            raise ValueError("seed, level_tecu, noise_scale and fault_scale cannot be negative")
        if isinstance(self.stations, int):
            if not 1 <= self.stations <= 999:
                raise ValueError(f"the number of stations is 1 to 999, not {self.stations}")
        else:
            for name, position_m in self.stations.items():
                _check_station(name, position_m)
        if self.maps is not None:
            _check_maps(self.maps)
            if self.volume is not None:
                raise ValueError("the truth is either maps or a volume, not both")

    def random(self, *purpose: object) -> np.random.Generator:
        """Random numbers for one purpose, so that adding a station or a system changes nothing else."""
        return np.random.default_rng([self.seed, *(zlib.crc32(str(part).encode()) for part in purpose)])


def _check_station(name: str, position_m: Position) -> None:
    if not re.fullmatch(r"[A-Z0-9]{4}", name):
        raise ValueError(f"a station's name is four capitals or digits, not {name!r}")
    if not 6.34e6 < np.linalg.norm(position_m) < 6.40e6:
        raise ValueError(f"{name}: {position_m} is not a position in metres on the Earth's surface")


def _check_maps(maps: Maps) -> None:
    if len(maps.epochs) < 2 or np.ptp(maps.lon_deg) != 360 or not np.isfinite(maps.vtec_tecu).all():
        raise ValueError("maps that serve as the truth need two epochs, all longitudes and no missing node")


def front_tecu(storm: StormFront, time_s: Floats, where: Floats) -> Floats:
    """A moving ridge that grows and fades as cos^2. Its shape is 2^-(2x/width)^4 across, and Gaussian along."""
    centre = direction(storm.lat_deg, storm.lon_deg)
    north, east = direction(storm.lat_deg + 90, storm.lon_deg), direction(0.0, storm.lon_deg + 90)
    heading = np.radians(storm.heading_deg)
    forward = np.cos(heading) * north + np.sin(heading) * east
    since_peak_s = time_s - 1800 * (storm.start_h + storm.end_h)
    ahead_m = SHELL_RADIUS_M * np.arctan2(dot(where, forward), dot(where, centre))
    aside_m = SHELL_RADIUS_M * np.arcsin(np.clip(dot(where, np.cross(centre, forward)), -1, 1))
    across = (ahead_m - storm.speed_m_s * since_peak_s) / (500 * storm.width_km)
    along = aside_m / (500 * storm.length_km)
    age = np.clip(since_peak_s / (3600 * (storm.end_h - storm.start_h)), -0.5, 0.5)
    ridge: Floats = storm.amplitude_tecu * np.cos(np.pi * age) ** 2 * np.exp2(-(across**4) - along**2)
    return ridge
