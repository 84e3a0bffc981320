"""Differences between two sets of maps or of biases, always the first minus the second, as plain JSON."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import SupportsFloat

import numpy as np

from ionocore.arrays import Bools, Floats, Times
from ionocore.constants import BASE_RADIUS_KM, DAY_S
from ionocore.errors import NoMapError
from ionocore.extent import Region
from ionocore.json_types import (
    BiasComparison,
    BiasDifferences,
    Difference,
    EpochDifference,
    MapComparison,
    NodesDifference,
    RegionDifference,
)
from ionocore.model.geometry import unit_vector
from ionocore.products import Bias, Maps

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
    south_deg: float
    north_deg: float
    west_deg: float = -180
    east_deg: float = 180

    def holds(self, lat_deg: Floats, lon_deg: Floats) -> Bools:
        """A node on an edge belongs to the box north or east of it, so boxes never share one."""
        lat_deg = np.minimum(lat_deg, 89.999)
        between = (lat_deg >= self.south_deg) & (lat_deg < self.north_deg)
        return between & ((lon_deg - self.west_deg) % 360 < self.east_deg - self.west_deg)


def _span(low_deg: int, high_deg: int, negative: str, positive: str) -> str:
    nearer, farther = sorted((abs(low_deg), abs(high_deg)))
    return f"{nearer}-{farther} {negative if low_deg < 0 else positive}"


BANDS = tuple(Box(_span(south, south + 30, "S", "N"), south, south + 30) for south in range(60, -91, -30))


def boxes() -> Iterator[Box]:
    for band, places in zip(BANDS, _PLACES, strict=True):
        for west, place in zip(range(-180, 180, 60), places, strict=True):
            name = f"{place} ({band.name}, {_span(west, west + 60, 'W', 'E')})"
            yield Box(name, band.south_deg, band.north_deg, west, west + 60)


def quarters(region: Region) -> Iterator[Box]:
    """The four parts of a region. They reach outwards, so that the nodes on and beyond its edges have one too."""
    lat_deg, lon_deg = (region.south_deg + region.north_deg) / 2, (region.west_deg + region.east_deg) / 2
    for half, south_deg, north_deg in (("north", lat_deg, 90), ("south", -90, lat_deg)):
        for side, west_deg in (("west", lon_deg - 180), ("east", lon_deg)):
            yield Box(f"its {half}-{side}ern quarter", south_deg, north_deg, west_deg, west_deg + 180)


NEAR_KM = 1000.0  # about as far from a station as its pierce points reach at 20 degrees of elevation


@dataclass(frozen=True)
class Overlap:
    """Two sets of maps on the epochs and grid nodes that both have; NaN where either lacks a value."""

    epochs: Times
    lat_deg: Floats
    lon_deg: Floats  # ascending from -180, with no column repeated
    first_tecu: Floats
    second_tecu: Floats

    @property
    def difference_tecu(self) -> Floats:
        return self.first_tecu - self.second_tecu


def rounded(value: SupportsFloat, decimals: int = 4) -> float:
    """A number as it goes into JSON, where a negative zero would look odd."""
    return round(float(value), decimals) + 0.0


def figure(value: SupportsFloat | None) -> float | None:
    """Like ``rounded``, for a number that may be undefined."""
    return rounded(value) if value is not None and math.isfinite(value) else None


def rms(values: Floats) -> float:
    """Root mean square of the values that are there; NaN if none is."""
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if known.size else np.nan


def overlap(a: Maps, b: Maps) -> Overlap:
    epochs, epochs_a, epochs_b = np.intersect1d(a.epochs, b.epochs, return_indices=True)
    lat, rows_a, rows_b = np.intersect1d(a.lat_deg.round(3), b.lat_deg.round(3), return_indices=True)
    lon, columns_a, columns_b = np.intersect1d(_wrapped(a.lon_deg), _wrapped(b.lon_deg), return_indices=True)
    if not epochs.size:
        raise NoMapError("the maps have no epoch in common")
    first = a.vtec_tecu[np.ix_(epochs_a, rows_a, columns_a)].astype(float)
    second = b.vtec_tecu[np.ix_(epochs_b, rows_b, columns_b)].astype(float)
    known = np.isfinite(first) & np.isfinite(second)
    if not known.any():
        raise NoMapError("the maps have no grid node with a value in common")
    return Overlap(epochs, lat, lon, np.where(known, first, np.nan), np.where(known, second, np.nan))


def compare_maps(
    a: Maps, b: Maps, stations_deg: Sequence[tuple[float, float]] = (), region: Region | None = None
) -> MapComparison:
    """Statistics of ``a - b`` over all common epochs and nodes, the repeated +180 column left out.

    The weighted RMS has weights cos(latitude); the relative RMS is the plain one over the mean of ``b``.
    Given the stations' latitudes and longitudes, nodes near them and far from them are also told apart.
    For the maps of a ``region``, the worst place is one of its quarters.
    """
    both = overlap(a, b)
    difference = both.difference_tecu
    weights = np.isfinite(difference) * np.cos(np.radians(both.lat_deg))[:, None]
    level_tecu = float(np.nanmean(both.second_tecu))
    by_epoch: list[EpochDifference] = [
        {"epoch": str(epoch.astype("datetime64[s]")), **_statistics(values)}
        for epoch, values in zip(both.epochs, difference, strict=True)
        if np.isfinite(values).any()
    ]
    result: MapComparison = {
        "rms_tecu": rounded(rms(difference)),
        "mean_tecu": _statistics(difference)["mean_tecu"],
        "weighted_rms_tecu": rounded(np.sqrt(np.nansum(weights * difference**2) / weights.sum())),
        "relative_rms": figure(rms(difference) / level_tecu) if level_tecu > 0 else None,
        "reference_mean_tecu": rounded(level_tecu),
        "epochs": len(by_epoch),
        "by_epoch": by_epoch,
        "by_latitude": _by_box(both, BANDS),
        "worst_epoch": max(by_epoch, key=lambda row: row["rms_tecu"]),
        "worst_region": max(
            _by_box(both, quarters(region) if region else boxes()), key=lambda row: row["rms_tecu"]
        ),
    }
    if stations_deg:
        near = _near(both, stations_deg)
        result["near_stations"], result["far_from_stations"] = _at(difference, near), _at(difference, ~near)
    return result


def compare_biases(a: Iterable[Bias], b: Iterable[Bias]) -> dict[str, BiasComparison]:
    """Differences ``a - b`` per system, between like signal pairs only.

    Observations fix only the sum of a satellite's and a receiver's bias, so each solution chooses a zero
    point, its datum. To remove that choice, the mean difference over the common satellites is taken from the
    satellites and added to the receivers. A system without common satellites cannot be compared.
    """
    second = _by_owner(b)
    differences = {key: value - second[key] for key, value in _by_owner(a).items() if key in second}
    result: dict[str, BiasComparison] = {}
    for system in dict.fromkeys(key[0] for key in differences):
        rows = [(*key[1:], value) for key, value in differences.items() if key[0] == system]
        pairs = Counter(pair for pair, prn, _, _ in rows if prn)
        if not pairs:
            continue
        main_pair = pairs.most_common(1)[0][0]
        satellites = {prn: value for pair, prn, _, value in rows if prn and pair == main_pair}
        offset_ns = float(np.mean(list(satellites.values())))
        receivers = {station: value + offset_ns for _, _, station, value in rows if station}
        result[system] = {
            "pair": main_pair,
            "datum_offset_ns": rounded(offset_ns),
            "satellites": _bias_statistics({prn: value - offset_ns for prn, value in satellites.items()}),
            "receivers": _bias_statistics(receivers) if receivers else None,
        }
    return result


def _wrapped(lon_deg: Floats) -> Floats:
    return ((lon_deg + 180.0) % 360.0 - 180.0).round(3)


def _statistics(difference_tecu: Floats) -> Difference:
    known = difference_tecu[np.isfinite(difference_tecu)]
    return {"rms_tecu": rounded(rms(known)), "mean_tecu": rounded(known.mean() if known.size else np.nan)}


def _at(difference_tecu: Floats, nodes: Bools) -> NodesDifference:
    found, share = _statistics(difference_tecu[:, nodes]), rounded(nodes.mean())
    return {"rms_tecu": figure(found["rms_tecu"]), "mean_tecu": figure(found["mean_tecu"]), "share": share}


def _by_box(both: Overlap, among: Iterable[Box]) -> list[RegionDifference]:
    difference = both.difference_tecu
    parts = ((box.name, difference[:, box.holds(both.lat_deg[:, None], both.lon_deg)]) for box in among)
    return [{"name": name, **_statistics(values)} for name, values in parts if np.isfinite(values).any()]


def _near(both: Overlap, stations_deg: Sequence[tuple[float, float]]) -> Bools:
    """Which nodes lie within ``NEAR_KM`` of a station, along the ground."""
    nodes = unit_vector(*np.meshgrid(both.lat_deg, both.lon_deg, indexing="ij"))
    stations = unit_vector(*np.transpose(stations_deg))
    return np.asarray((nodes @ stations.T).max(axis=-1) >= np.cos(NEAR_KM / BASE_RADIUS_KM))


def _by_owner(biases: Iterable[Bias]) -> dict[tuple[str, str, str, str], float]:
    """Satellites' and receivers' values for the whole day. Links and parts of a day have no counterpart."""
    return {
        (bias.system, bias.pair, bias.prn, bias.station): bias.value_ns
        for bias in biases
        if bool(bias.prn) != bool(bias.station)
        and (bias.start_s, bias.end_s) == (0, DAY_S)
        and np.isfinite(bias.value_ns)
    }


def _bias_statistics(differences_ns: dict[str, float]) -> BiasDifferences:
    values = np.array(list(differences_ns.values()))
    return {
        "rms_ns": rounded(rms(values)),
        "mean_ns": rounded(values.mean()),
        "count": len(values),
        "worst": max(differences_ns, key=lambda name: abs(differences_ns[name])),
        "differences_ns": {name: rounded(value, 3) for name, value in sorted(differences_ns.items())},
    }
