"""Latitude bands and named regions, so that a message can say where two maps differ."""

from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Bools, Floats

# Boxes of 30 by 60 degrees, from north to south and eastwards from 180 W.
_PLACES = (
    ("Alaska", "Arctic Canada", "Greenland", "northern Europe", "northern Siberia", "eastern Siberia"),
    ("north-east Pacific", "North America", "North Atlantic", "Europe", "central Asia", "north-west Pacific"),
    ("Hawaii", "Central America", "tropical Atlantic", "northern Africa", "southern Asia", "western Pacific"),
    ("Polynesia", "eastern Pacific", "Brazil", "southern Africa", "Indian Ocean", "northern Australia"),
    ("South Pacific", "south-east Pacific", "South Atlantic", "south of Africa", "Kerguelen", "Tasman Sea"),
    ("Antarctica",) * 6,
)


@dataclass(frozen=True)
class Box:
    name: str
    south_deg: int
    north_deg: int
    west_deg: int = -180
    east_deg: int = 180

    def holds(self, lat_deg: Floats, lon_deg: Floats) -> Bools:
        """A node on an edge belongs to the box north or east of it, so boxes never share one."""
        lat_deg = np.minimum(lat_deg, 89.999)
        between = (lat_deg >= self.south_deg) & (lat_deg < self.north_deg)
        return between & (lon_deg >= self.west_deg) & (lon_deg < self.east_deg)


def _span(low_deg: int, high_deg: int, negative: str, positive: str) -> str:
    nearer, farther = sorted((abs(low_deg), abs(high_deg)))
    return f"{nearer}-{farther} {negative if low_deg < 0 else positive}"


BANDS = tuple(Box(_span(south, south + 30, "S", "N"), south, south + 30) for south in range(60, -91, -30))


def boxes() -> list[Box]:
    return [
        Box(
            f"{place} ({band.name}, {_span(west, west + 60, 'W', 'E')})",
            band.south_deg,
            band.north_deg,
            west,
            west + 60,
        )
        for band, places in zip(BANDS, _PLACES, strict=True)
        for west, place in zip(range(-180, 180, 60), places, strict=True)
    ]
