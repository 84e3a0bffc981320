"""What is recorded of a fit besides its map: named biases, stations, coverage and the arcs for dSTEC."""

from collections.abc import Sequence

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.extent import Grid, Region
from ionocore.json_types import Diagnostics
from ionocore.model.frames import Pole
from ionocore.model.geometry import geocentric_deg
from ionocore.preprocess.arcs import StationArcs
from ionocore.products import Harmonics, HeldOut, StationFit
from ionocore.solve.coverage import places_deg
from ionocore.solve.fit import Residuals
from ionocore.solve.network import Network, epoch_axes
from ionocore.solve.normals import Weights

_DSTEC_CUTOFF_RAD = np.radians(15.0)
_MAPPING_SHARE = 0.03  # by so much the VTEC moves if the layer's height is wrong by some 30 km


def unit_variance(network: Network, weights: Weights, left: Residuals) -> float:
    return float(np.mean(weights.sample * (left.level_tecu[network.arc] + left.shape_tecu) ** 2))


def unresolved_share(network: Network, left: Residuals) -> float:
    """The residuals along the arcs, mapped to the vertical, relative to the VTEC; and the scale's own doubt."""
    share = np.sqrt(np.mean((left.shape_tecu / network.mapping) ** 2) / np.mean(left.vertical_tecu**2))
    return float(np.hypot(share, _MAPPING_SHARE))


def station_fits(
    network: Network, stations: Sequence[StationArcs], left: Residuals
) -> tuple[StationFit, ...]:
    samples = np.diff(network.bounds)
    squares = np.bincount(network.station, samples * left.level_tecu**2 + network.per_arc(left.shape_tecu**2))
    arcs, observations = np.bincount(network.station), np.bincount(network.station, samples)
    systems = [""] * len(stations)
    for receiver in (network.receivers[number] for number in np.unique(network.receiver)):
        if receiver.system not in systems[receiver.station]:
            systems[receiver.station] += receiver.system
    return tuple(
        StationFit(
            stations[index].name,
            stations[index].position_m,
            systems[index],
            int(arcs[index]),
            int(observations[index]),
            float(np.sqrt(squares[index] / observations[index])),
        )
        for index in np.flatnonzero(arcs).tolist()
    )


def counts(whole: Network, used: Network, stations: Sequence[StationArcs], left: Residuals) -> Diagnostics:
    return {
        "observations": len(used.arc),
        "arcs": len(used.receiver),
        "arcs_screened_out": len(whole.receiver) - len(used.receiver),
        "residual_rms_tecu": float(np.sqrt(np.mean((left.level_tecu[used.arc] + left.shape_tecu) ** 2))),
        "glonass_without_channel": sorted({prn for station in stations for prn in station.without_channel}),
        "station_warnings": {
            station.name: [finding.cause for finding in station.warnings]
            for station in stations
            if station.warnings
        },
    }


def pierce_points(pierce: Floats, grid: Grid) -> Ints:
    """How many lie nearest to each node. A row next to a pole takes the polar cap; others outside are not counted."""
    lat_deg, lon_deg = geocentric_deg(pierce)
    down_deg, across_deg = grid.north_deg - float(grid.lat_deg[1]), float(grid.lon_deg[1]) - grid.west_deg
    lat_deg = lat_deg.clip(min(grid.south_deg, down_deg - 90), max(grid.north_deg, 90 - down_deg))
    row = np.rint((grid.north_deg - lat_deg) / down_deg).astype(int)
    column = np.rint((lon_deg - grid.west_deg) / across_deg).astype(int) % round(360 / across_deg)
    inside = (row >= 0) & (row < grid.rows) & (column < grid.columns)
    cells = np.bincount((row * grid.columns + column)[inside], minlength=grid.rows * grid.columns)
    table = cells.reshape(grid.rows, grid.columns)
    if grid.wraps:
        table[:, -1] = table[:, 0]
    return table


def choose_held_out(network: Network, stations: Sequence[StationArcs], region: Region | None = None) -> Bools:
    """A tenth of the GPS stations, at least 3 and at most 24, evenly by longitude.

    In a region only the stations inside count, and of fewer than ten, one in four is held out.
    """
    with_gps = np.unique(network.station[network.system == "G"])
    held = np.zeros(len(stations), np.bool_)
    if region:
        with_gps = with_gps[
            region.contains(*places_deg([station.position_m for station in stations]))[with_gps]
        ]
    few = len(with_gps) // 4 if region else 0
    if count := min(max(len(with_gps) // 10, 3), 24) if len(with_gps) >= 10 else few:
        by_longitude = with_gps[
            np.argsort([geocentric_deg(stations[index].position_m)[1] for index in with_gps])
        ]
        held[by_longitude[((np.arange(count) + 0.5) * len(with_gps) / count).astype(int)]] = True
    return held


def held_out_arcs(network: Network, held: Bools, harmonics: Harmonics) -> HeldOut:
    chosen = (held[network.station] & (network.system == "G"))[network.arc]
    arcs = network.of_samples(chosen & (network.elevation_rad >= _DSTEC_CUTOFF_RAD))
    lat_deg, lon_deg = geocentric_deg(
        pierce_directions(arcs, (harmonics.pole_lat_deg, harmonics.pole_lon_deg))
    )
    return HeldOut(
        stations=tuple(name for name, is_held in zip(network.stations, held, strict=True) if is_held),
        harmonics=harmonics,
        station=(np.cumsum(held) - 1)[arcs.station][arcs.arc],
        arc=arcs.arc,
        time_s=arcs.place(1),
        elevation_rad=arcs.elevation_rad,
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        slant_tecu=arcs.slant_tecu,
    )


def pierce_directions(network: Network, pole: Pole) -> Floats:
    """Each sample's Earth-fixed unit vector."""
    axes = epoch_axes(network.window, pole)
    return np.asarray(np.einsum("nji,nj->ni", axes[network.epoch], network.direction))
