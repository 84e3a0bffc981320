"""When and where a model holds: a window of time, a grid of latitudes and longitudes, and a region."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ionocore.arrays import Bools, Floats, Ints, Times
from ionocore.constants import DAY_S
from ionocore.errors import DayError
from ionocore.findings import clock
from ionocore.times import days_between

HOUR_S = 3600


@dataclass(frozen=True)
class Window:
    """A span of GPS time. In the science, ``time_s`` always counts the seconds since a window's start."""

    start: datetime
    length_s: int = DAY_S

    @classmethod
    def of_day(cls, day: date) -> "Window":
        return cls(datetime.combine(day, time()))

    @classmethod
    def spanning(cls, epochs: Times) -> "Window":
        first, last = epochs[[0, -1]].astype("datetime64[s]").tolist()
        return cls(first, int((last - first).total_seconds()))

    @property
    def day(self) -> date:
        """The day on which the window starts."""
        return self.start.date()

    def __str__(self) -> str:
        """A calendar day goes by its date."""
        return str(self.day) if self.is_day else f"{self.start:%Y-%m-%d %H:%M} to {self.end:%Y-%m-%d %H:%M}"

    @property
    def is_day(self) -> bool:
        return self == Window.of_day(self.day)

    @property
    def middle(self) -> datetime:
        return self.start + timedelta(seconds=self.length_s / 2)

    @property
    def end(self) -> datetime:
        return self.start + timedelta(seconds=self.length_s)

    @property
    def offset_s(self) -> int:
        """The time of day at the start. Whatever follows the Sun needs ``offset_s + time_s``."""
        return int((self.start - datetime.combine(self.day, time())).total_seconds())

    @property
    def days(self) -> list[date]:
        """The calendar days of which the window holds a part."""
        return days_between(self.day, (self.end - timedelta(seconds=1)).date())

    @property
    def hours(self) -> int:
        return self.length_s // HOUR_S

    def time_s(self, epochs: Times) -> Floats:
        seconds: Floats = (epochs - np.datetime64(self.start)) / np.timedelta64(1, "s")
        return seconds

    def clock(self, time_s: float) -> str:
        """A time for a message: 14:05 in a calendar day, and with its date in any other window."""
        return clock(time_s) if self.is_day else f"{self.start + timedelta(seconds=time_s):%Y-%m-%d %H:%M}"

    def require_nodes(self, step_s: int) -> None:
        """A model's first node lies on a full hour, and its last at the window's end."""
        if self.start.microsecond or self.offset_s % HOUR_S or self.length_s <= 0 or self.length_s % step_s:
            raise DayError(
                f"{self} cannot be solved with nodes every {step_s / HOUR_S:g} h: "
                "a window must start on a full hour and last a whole number of those steps"
            )

    def nodes_s(self, step_s: int) -> Ints:
        """Evenly spaced times from the start to the end, both included."""
        return np.arange(0, self.length_s + 1, step_s)

    def epochs(self, step_s: int) -> Times:
        """The same nodes as dates and times."""
        epochs: Times = np.datetime64(self.start, "s") + self.nodes_s(step_s)
        return epochs

    def places(self, others: Iterable["Window"]) -> dict["Window", int]:
        """Those that join up with this window without a gap: -1 is the one before it, 1 the one after, and so on."""
        places = {self: 0}
        by_start = sorted(others, key=lambda other: other.start)
        first = last = self
        for later, earlier in zip(by_start, reversed(by_start), strict=True):
            if later.start == last.end:
                places[later], last = places[last] + 1, later
            if earlier.end == first.start:
                places[earlier], first = places[first] - 1, earlier
        return {window: place for window, place in places.items() if place}


@dataclass(frozen=True)
class Grid:
    """Evenly spaced geocentric nodes, from north to south and from west to east, with both edges included."""

    north_deg: float = 87.5
    south_deg: float = -87.5
    west_deg: float = -180.0
    east_deg: float = 180.0
    rows: int = 71
    columns: int = 73

    @property
    def lat_deg(self) -> Floats:
        return np.linspace(self.north_deg, self.south_deg, self.rows)

    @property
    def lon_deg(self) -> Floats:
        return np.linspace(self.west_deg, self.east_deg, self.columns)

    @property
    def wraps(self) -> bool:
        """Whether the grid goes round the globe, so that its last column repeats the first."""
        return self.east_deg - self.west_deg == 360.0


IGS_GRID = Grid()  # 2.5 by 5 degrees


@dataclass(frozen=True)
class Region:
    """The places between two parallels and two meridians. Across the date line, the east lies beyond 180."""

    south_deg: float
    north_deg: float
    west_deg: float
    east_deg: float

    @classmethod
    def parse(cls, text: str) -> "Region":
        """Read ``SOUTH,NORTH,WEST,EAST``. The region runs eastwards from WEST, so 170,-170 is 20 degrees wide."""
        try:
            south, north, west, east = map(float, text.strip("[]() ").split(","))
        except ValueError:
            raise ValueError("write SOUTH,NORTH,WEST,EAST in degrees, such as 35,55,-5,30") from None
        if not -90 <= south < north <= 90:
            raise ValueError("SOUTH must be less than NORTH, and both must lie between -90 and 90")
        if not (-180 <= west <= 360 and -180 <= east <= 540 and 0 < abs(east - west) <= 360):
            raise ValueError("WEST and EAST must differ, and lie between -180 and 360")
        west, east = (west - 360, east - 360) if west >= 180 else (west, east)
        return cls(south, north, west, west + (round(east - west, 9) % 360 or 360.0))

    def __str__(self) -> str:
        return ",".join(
            f"{edge:.9g}" for edge in (self.south_deg, self.north_deg, self.west_deg, self.east_deg)
        )

    def contains(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Bools:
        """Whether each place lies in the region or on its edge."""
        lat, eastwards_deg = np.asarray(lat_deg), (np.asarray(lon_deg) - self.west_deg) % 360
        width_deg = self.east_deg - self.west_deg + 1e-9
        inside: Bools = (lat >= self.south_deg) & (lat <= self.north_deg) & (eastwards_deg <= width_deg)
        return inside

    def grid(self, step_deg: float) -> Grid:
        """The smallest grid that holds the region and has its nodes at multiples of the step."""
        top = math.floor(round(90 / step_deg, 9))
        south, west = (math.floor(round(edge / step_deg, 9)) for edge in (self.south_deg, self.west_deg))
        north, east = (math.ceil(round(edge / step_deg, 9)) for edge in (self.north_deg, self.east_deg))
        south, north, east = max(south, -top), min(north, top), min(east, west + round(360 / step_deg))
        edges_deg = (round(edge * step_deg, 9) for edge in (north, south, west, east))
        north_deg, south_deg, west_deg, east_deg = map(float, edges_deg)
        return Grid(north_deg, south_deg, west_deg, east_deg, north - south + 1, east - west + 1)


@dataclass(frozen=True)
class Regional:
    """A region, and how finely its map is published."""

    region: Region
    step_deg: float = 1.0
    step_s: int = 900

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Regional":
        edges_deg = (float(stored[edge.name]) for edge in fields(Region))
        return cls(Region(*edges_deg), float(stored["step_deg"]), int(stored["step_s"]))

    def as_json(self) -> dict[str, Any]:
        return asdict(self.region) | {"step_deg": self.step_deg, "step_s": self.step_s}

    @property
    def grid(self) -> Grid:
        return self.region.grid(self.step_deg)
