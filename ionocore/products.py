"""The values that pass between the stages: maps, biases and a day's solution."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, Literal

from ionocore.arrays import Floats, Ints, Times
from ionocore.constants import DAY_S, SHELL_HEIGHT_KM
from ionocore.extent import IGS_GRID, Region, Regional, Window
from ionocore.findings import Finding
from ionocore.json_types import Diagnostics, SolveSettings

# The IGS grid. The last column repeats the first.
GRID_LAT_DEG: Floats = IGS_GRID.lat_deg
GRID_LON_DEG: Floats = IGS_GRID.lon_deg

Frame = Literal["geomagnetic", "geographic"]
ProductClass = Literal["final", "rapid"]


@dataclass(frozen=True)
class Maps:
    """Vertical TEC over (epoch, latitude, longitude); NaN where a node is missing."""

    epochs: Times  # datetime64[s], ascending
    lat_deg: Floats
    lon_deg: Floats
    vtec_tecu: Floats
    rms_tecu: Floats | None = None
    height_km: float = SHELL_HEIGHT_KM


@dataclass(frozen=True)
class Bias:
    """A differential code bias: that of the pair's first signal minus that of its second.

    A satellite's has no ``station``, a receiver's no ``prn``, and a link's has both.
    """

    system: str  # G, R, E, C, ...
    pair: str  # RINEX 3 codes, such as C1W-C2W; P1-P2 is C1W-C2W for GPS and C1P-C2P for GLONASS
    value_ns: float
    sigma_ns: float
    prn: str = ""  # G01
    station: str = ""  # four characters, upper case
    svn: str = ""  # G063, where known
    # The part of the window that the value is for, in seconds of GPS time since its start.
    start_s: int = 0
    end_s: int = DAY_S
    source: str = ""  # where a value that the solve did not estimate came from, such as a file's name


@dataclass(frozen=True)
class Producer:
    """Who publishes the files. It shapes their names and headers, and never a solution."""

    agency: str = "IGM"  # three capitals or digits
    name: str = ""
    contact: str = ""


@dataclass(frozen=True)
class Harmonics:
    """Spherical harmonic coefficients in a Sun-fixed frame, linear in time between the nodes.

    Column ``n*n`` is a(n, 0); columns ``n*n + 2m - 1`` and ``n*n + 2m`` are a(n, m) and b(n, m).
    """

    epochs: Times  # datetime64[s]
    coefficients_tecu: Floats  # (node, (degree + 1)^2)
    frame: Frame
    pole_lat_deg: float  # 90 in the geographic frame
    pole_lon_deg: float


@dataclass(frozen=True)
class Geometry:
    """How slant and vertical TEC are related in a solution."""

    cutoff_deg: float
    mapping_height_km: float
    shell_height_km: float = SHELL_HEIGHT_KM


@dataclass(frozen=True)
class StationFit:
    """A station's part in a solution."""

    name: str
    position_m: tuple[float, float, float]  # Earth-fixed
    systems: str  # such as GR
    arcs: int
    observations: int
    residual_rms_tecu: float


@dataclass(frozen=True)
class HeldOut:
    """GPS phase arcs of stations kept out of a second fit, one row per observation, sorted by arc."""

    stations: tuple[str, ...]
    harmonics: Harmonics  # the map made without them
    station: Ints  # index into stations
    arc: Ints
    time_s: Floats  # since the window's start
    elevation_rad: Floats
    lat_deg: Floats  # of the pierce point
    lon_deg: Floats
    slant_tecu: Floats  # from the phase, so up to a constant per arc


@dataclass(frozen=True)
class InputFile:
    """Where one input came from. The URL never holds credentials."""

    kind: str  # observations, orbit, navigation, bias, ionex, stations or metadata
    name: str
    url: str
    sha256: str
    product_class: str = ""  # final, rapid, broadcast, monthly, ...


@dataclass(frozen=True)
class Provenance:
    """What a solution was made from. ``solution_id`` is a digest of input contents, settings and version."""

    solution_id: str
    product_class: ProductClass
    inputs: tuple[InputFile, ...]
    settings: SolveSettings
    software_version: str
    simulated: bool = False
    stacked_days: tuple[str, ...] = ()  # ISO dates of the neighbours that entered


@dataclass(frozen=True)
class Shell:
    """One layer's correction to the vertical TEC, on an Earth-fixed grid and linear between its nodes."""

    height_km: float
    epochs: Times  # datetime64[s], evenly spaced from midnight to midnight
    lat_deg: Floats  # geocentric, evenly spaced from north to south
    lon_deg: Floats  # evenly spaced from west to east; round the globe, the last column repeats the first
    correction_tecu: Floats  # (epoch, latitude, longitude)


@dataclass(frozen=True)
class Refinement:
    """What the layers add to a day's degree-15 map."""

    shells: tuple[Shell, ...]
    fine: Maps  # one shell with local detail, and its RMS: on the IGS grid, or in and around a region
    biases: tuple[Bias, ...]  # refitted against the layers; the same rows as the solution's
    further_biases: tuple[Bias, ...] = ()
    diagnostics: dict[str, Any] = field(default_factory=dict)  # plain JSON
    warnings: tuple[Finding, ...] = ()  # they are published and stored with the solution's own
    # The expected error of the layers' vertical TEC at the fine map's nodes. Release 1.1.0 stored none.
    rms_tecu: Floats | None = None


@dataclass(frozen=True)
class Seam:
    """The layers and the fine map around a midnight, as vertical TEC over (column, row, epoch)."""

    midnight: str  # the middle epoch, as an ISO date and time
    layered_tecu: tuple[Floats, ...]
    fine_tecu: Floats


@dataclass(frozen=True)
class OrbitNodes:
    """The day's satellite positions at a few times, from which those in between can be interpolated."""

    time_s: Floats  # seconds of GPS time since the window's start
    prns: tuple[str, ...]
    position_m: Floats  # (node, satellite, 3), Earth-fixed, in single precision; NaN where unknown


@dataclass(frozen=True)
class Roti:
    """The rate-of-TEC index, as means over cells of time and place. Only cells with observations have a row."""

    time_s: Floats  # the cell's start, in seconds since the window's start
    lat_deg: Floats  # the cell's middle
    lon_deg: Floats
    roti_tecu_min: Floats
    count: Ints  # how many values of single links the mean has


@dataclass(frozen=True)
class Solution:
    """A window's result: hourly maps on a grid, equal to ``harmonics`` with negatives set to zero."""

    day: date  # on which the window starts
    harmonics: Harmonics
    maps: Maps
    geometry: Geometry
    biases: tuple[Bias, ...]
    stations: tuple[StationFit, ...]
    rejected: dict[str, str]  # station to reason
    pierce_points: Ints  # how many lie nearest to each node of the grid
    provenance: Provenance
    diagnostics: Diagnostics = field(default_factory=lambda: Diagnostics())
    gps_only: Harmonics | None = None  # from the same normal equations
    held_out: HeldOut | None = None
    # ``biases`` has one row for each satellite, and one for each system of each station. These are all the
    # others that the solve used: other parts of the day, other signal pairs, and station-satellite links.
    further_biases: tuple[Bias, ...] = ()
    warnings: tuple[Finding, ...] = ()
    refinement: Refinement | None = None
    orbits: OrbitNodes | None = None  # so that a station's TEC needs nothing but the archive
    roti: Roti | None = None
    # A regional solution holds only for places in its region, and for rays that start there. Its ``maps`` are
    # still global, as those rays need them far outside. ``regional`` is the region's map, with its RMS.
    region: Region | None = None
    regional: Maps | None = None

    @property
    def window(self) -> Window:
        return Window.spanning(self.maps.epochs)

    @property
    def extent(self) -> Regional | None:
        """The region with the steps of its map; None for a global solution."""
        if self.region is None or self.regional is None:
            return None
        lon_deg, time_s = self.regional.lon_deg, self.window.time_s(self.regional.epochs)
        return Regional(self.region, round(float(lon_deg[1] - lon_deg[0]), 6), int(time_s[1]))


@dataclass(frozen=True)
class Update:
    """What is known of yesterday, today and tomorrow at one moment. After ``data_end`` it is a forecast."""

    issued: datetime  # no observation from this time on has entered
    data_end: datetime  # the end of the observations that did enter
    days: tuple[Solution, ...]  # consecutive calendar days
    warnings: tuple[Finding, ...] = ()
