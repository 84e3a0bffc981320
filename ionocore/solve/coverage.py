"""How well each hour of a window is observed: the hours that lack stations, and what that does to the stated RMS."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ionocore.arrays import Bools, Floats, Ints
from ionocore.extent import Region, Window
from ionocore.findings import Finding
from ionocore.json_types import HourlyCoverage
from ionocore.model.geometry import earth_fixed, geodetic, unit_vector
from ionocore.preprocess.arcs import SAMPLE_S, StationArcs
from ionocore.solve.network import Network

_CELLS = 400  # of equal area, each some 1100 km across, which is the finest detail of a degree-15 map
_HALF_SEEN_RAYS = 0.5  # a cell with so many lines of sight at a time counts as half observed

# An hour is short of data if this share of the network lacks it, or this share of the stations around some station.
_NETWORK_SHARE, _REGION_SHARE, _REGION_M = 0.25, 0.75, 3000e3
_FEWEST_LACKING = 3  # one or two stations make no outage

# A region's hours are judged by the stations inside it, and by the nearest others if that leaves fewer than this.
_FEWEST_JUDGED = 8
_FAR_KM = 1000.0  # farther than this from a station, the layers are little better than a climatology

# The formal variance grows by up to this many times itself, and by half of that where this share of the globe is seen.
_MOST_DOUBT, _HALF_DOUBT_SHARE = 3.0, 0.1


@dataclass(frozen=True)
class Coverage:
    """Each array has a row for each hour. A station has an hour if it has over half the epochs of its fullest hour."""

    window: Window
    names: tuple[str, ...]  # of the stations that are in the solution
    position_m: Floats
    has_data: Bools  # (hour, station)
    has_gps: Bools
    globe_share: Floats  # from 0 to 1; every line of sight adds to it, though less where there are many

    def summary(self) -> HourlyCoverage:
        return {
            "stations": self.has_data.sum(axis=1).tolist(),
            "globe_share": self.globe_share.round(4).tolist(),
        }

    def variance_factors(self) -> Floats:
        """By how much the formal variance of each hourly map is raised.

        The formal error takes the prior's strength and the weights for true. They were estimated from the part of
        the globe that was seen, and come out too small if what was missed is more disturbed.
        """
        padded = np.pad(self.globe_share, 1, mode="edge")
        factors: Floats = 1 + _MOST_DOUBT / (1 + ((padded[:-1] + padded[1:]) / 2 / _HALF_DOUBT_SHARE) ** 2)
        return factors


def hourly_coverage(
    network: Network, stations: Sequence[StationArcs], pierce: Floats, step_s: int
) -> Coverage:
    """``pierce`` has each sample's Earth-fixed unit vector, and ``step_s`` is the time between samples."""
    used, station = np.unique(network.station, return_inverse=True)
    hours, epochs_per_hour = network.window.hours, 3600 / step_s

    def has_hour(samples: Bools) -> Bools:
        seen = np.zeros((network.window.length_s // SAMPLE_S, len(used)), np.bool_)
        seen[network.epoch[samples], station[network.arc[samples]]] = True
        epochs = seen.reshape(hours, -1, len(used)).sum(axis=1)
        return np.asarray(epochs > epochs.max(axis=0) / 2)

    hour = network.epoch.astype(np.int64) * SAMPLE_S // 3600
    rays = np.bincount(hour * _CELLS + _cells(pierce), minlength=hours * _CELLS) / epochs_per_hour
    return Coverage(
        window=network.window,
        names=tuple(stations[index].name for index in used),
        position_m=np.array([stations[index].position_m for index in used]),
        has_data=has_hour(np.ones(len(network.arc), np.bool_)),
        has_gps=has_hour((network.system == "G")[network.arc]),
        globe_share=(rays / (rays + _HALF_SEEN_RAYS)).reshape(hours, _CELLS).mean(axis=1),
    )


def coverage_findings(coverage: Coverage) -> Iterator[Finding]:
    """One for each run of hours that much of the network or a whole region lacks, altogether or in GPS."""
    near, clock = cdist(coverage.position_m, coverage.position_m) < _REGION_M, coverage.window.clock
    told = np.zeros(coverage.window.hours, np.bool_)
    without_gps = ~coverage.has_gps & coverage.has_gps.any(axis=0)
    for what, lacks in ("data", ~coverage.has_data), ("GPS data", without_gps):
        short = _short_hours(lacks, near) & ~told
        told |= short
        for start, end in np.flatnonzero(np.diff(short, prepend=False, append=False)).reshape(-1, 2):
            counts = lacks[start:end].sum(axis=1)
            names = [coverage.names[index] for index in np.flatnonzero(lacks[start + counts.argmax()])]
            listed = ", ".join(names[:5]) + (" and others" if len(names) > 5 else "")
            cause = (
                f"from {clock(3600.0 * start)} to {clock(3600.0 * end)}, {'up to ' if np.ptp(counts) else ''}"
                f"{len(names)} of its {len(coverage.names)} stations lack {what} ({listed}), "
                "so the maps of those hours are poorly covered and less sure"
            )
            yield Finding("network", cause, "coverage", "grave")


def region_findings(coverage: Coverage, region: Region) -> Iterator[Finding]:
    """The same for the stations that matter to a region, and one finding if most of it is far from any."""
    lat_deg, lon_deg = np.meshgrid(
        np.linspace(region.south_deg, region.north_deg), np.linspace(region.west_deg, region.east_deg)
    )
    apart_km = cdist(earth_fixed(lat_deg, lon_deg).reshape(-1, 3), coverage.position_m) / 1e3
    inside = region.contains(*places_deg(coverage.position_m))
    judged = np.sort(np.lexsort((apart_km.min(axis=0), ~inside))[: max(inside.sum(), _FEWEST_JUDGED)])
    yield from coverage_findings(
        replace(
            coverage,
            names=tuple(coverage.names[index] for index in judged),
            position_m=coverage.position_m[judged],
            has_data=coverage.has_data[:, judged],
            has_gps=coverage.has_gps[:, judged],
        )
    )
    far_share = np.average(apart_km.min(axis=1) > _FAR_KM, weights=np.cos(np.radians(lat_deg)).ravel())
    if far_share > 0.5:
        cause = (
            f"{100 * far_share:.0f} % of it lies over {_FAR_KM:.0f} km from every station, "
            "and there the map is little better than a climatology"
        )
        yield Finding("region", cause, "coverage", "grave" if apart_km.min() > _FAR_KM else "notice")


def places_deg(position_m: ArrayLike) -> tuple[Floats, Floats]:
    """The WGS 84 latitudes and longitudes of stations, by which they are inside a region or not."""
    lat_rad, lon_rad, _ = geodetic(position_m)
    return np.degrees(lat_rad), np.degrees(lon_rad)


def _short_hours(lacks: Bools, near: Bools) -> Bools:
    def is_short(lacking: Ints, share_of_all: Floats | float) -> Bools:
        return np.asarray(lacking >= np.maximum(share_of_all, min(_FEWEST_LACKING, len(near))))

    in_regions = is_short(lacks.astype(np.int64) @ near, _REGION_SHARE * near.sum(axis=0))
    return np.asarray(is_short(lacks.sum(axis=1), _NETWORK_SHARE * len(near)) | in_regions.any(axis=1))


def _cells(pierce: Floats) -> Ints:
    """The nearest of evenly spread points, which lie on a Fibonacci spiral."""
    place = np.arange(_CELLS) + 0.5
    centres = unit_vector(np.degrees(np.arcsin(2 * place / _CELLS - 1)), 180 * (3 - np.sqrt(5)) * place)
    return np.asarray(KDTree(centres).query(pierce)[1])
