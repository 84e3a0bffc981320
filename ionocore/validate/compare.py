"""Differences between two sets of maps or of biases, always the first minus the second, as plain JSON."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ionocore.arrays import Bools, Floats, Times
from ionocore.constants import BASE_RADIUS_KM, DAY_S
from ionocore.errors import NoMapError
from ionocore.products import Bias, Maps
from ionocore.validate.regions import BANDS, Box, boxes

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


def figure(value: float | np.floating[Any]) -> float | None:
    """A number as it goes into JSON: four decimals, and None for what is undefined."""
    return round(float(value), 4) + 0.0 if np.isfinite(value) else None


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


def compare_maps(a: Maps, b: Maps, stations_deg: Sequence[tuple[float, float]] = ()) -> dict[str, Any]:
    """Statistics of ``a - b`` over all common epochs and nodes, the repeated +180 column left out.

    The weighted RMS has weights cos(latitude); the relative RMS is the plain one over the mean of ``b``.
    Given the stations' latitudes and longitudes, nodes near them and far from them are also told apart.
    """
    both = overlap(a, b)
    difference = both.difference_tecu
    weights = np.isfinite(difference) * np.cos(np.radians(both.lat_deg))[:, None]
    level_tecu = float(np.nanmean(both.second_tecu))
    by_epoch = [
        {"epoch": str(epoch.astype("datetime64[s]")), **_statistics(values)}
        for epoch, values in zip(both.epochs, difference, strict=True)
        if np.isfinite(values).any()
    ]
    result = {
        **_statistics(difference),
        "weighted_rms_tecu": figure(np.sqrt(np.nansum(weights * difference**2) / weights.sum())),
        "relative_rms": figure(rms(difference) / level_tecu) if level_tecu > 0 else None,
        "reference_mean_tecu": figure(level_tecu),
        "epochs": len(by_epoch),
        "by_epoch": by_epoch,
        "by_latitude": _by_box(both, BANDS),
        "worst_epoch": max(by_epoch, key=lambda row: row["rms_tecu"]),
        "worst_region": max(_by_box(both, boxes()), key=lambda row: row["rms_tecu"]),
    }
    if stations_deg:
        near = _near(both, stations_deg)
        for key, nodes in (("near_stations", near), ("far_from_stations", ~near)):
            result[key] = {**_statistics(difference[:, nodes]), "share": figure(nodes.mean())}
    return result


def compare_biases(a: Iterable[Bias], b: Iterable[Bias]) -> dict[str, Any]:
    """Differences ``a - b`` per system, between like signal pairs only.

    Observations fix only the sum of a satellite's and a receiver's bias, so each solution chooses a zero
    point, its datum. To remove that choice, the mean difference over the common satellites is taken from the
    satellites and added to the receivers. A system without common satellites cannot be compared.
    """
    second = _by_owner(b)
    differences = {key: value - second[key] for key, value in _by_owner(a).items() if key in second}
    result = {}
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
            "datum_offset_ns": figure(offset_ns),
            "satellites": _bias_statistics({prn: value - offset_ns for prn, value in satellites.items()}),
            "receivers": _bias_statistics(receivers) if receivers else None,
        }
    return result


def _wrapped(lon_deg: Floats) -> Floats:
    return ((lon_deg + 180.0) % 360.0 - 180.0).round(3)


def _statistics(difference_tecu: Floats) -> dict[str, Any]:
    known = difference_tecu[np.isfinite(difference_tecu)]
    return {"rms_tecu": figure(rms(known)), "mean_tecu": figure(known.mean()) if known.size else None}


def _by_box(both: Overlap, among: Iterable[Box]) -> list[dict[str, Any]]:
    difference = both.difference_tecu
    rows = [
        {"name": box.name, **_statistics(difference[:, box.holds(both.lat_deg[:, None], both.lon_deg)])}
        for box in among
    ]
    return [row for row in rows if row["rms_tecu"] is not None]


def _near(both: Overlap, stations_deg: Sequence[tuple[float, float]]) -> Bools:
    """Which nodes lie within ``NEAR_KM`` of a station, along the ground."""
    nodes = _directions(*np.meshgrid(both.lat_deg, both.lon_deg, indexing="ij"))
    stations = _directions(*np.transpose(stations_deg))
    return np.asarray((nodes @ stations.T).max(axis=-1) >= np.cos(NEAR_KM / BASE_RADIUS_KM))


def _directions(lat_deg: Floats, lon_deg: Floats) -> Floats:
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _by_owner(biases: Iterable[Bias]) -> dict[tuple[str, str, str, str], float]:
    """Satellites' and receivers' values for the whole day. Links and parts of a day have no counterpart."""
    return {
        (bias.system, bias.pair, bias.prn, bias.station): bias.value_ns
        for bias in biases
        if bool(bias.prn) != bool(bias.station)
        and (bias.start_s, bias.end_s) == (0, DAY_S)
        and np.isfinite(bias.value_ns)
    }


def _bias_statistics(differences_ns: dict[str, float]) -> dict[str, Any]:
    values = np.array(list(differences_ns.values()))
    return {
        "rms_ns": figure(rms(values)),
        "mean_ns": figure(values.mean()),
        "count": len(values),
        "worst": max(differences_ns, key=lambda name: abs(differences_ns[name])),
        "differences_ns": {name: round(value, 3) + 0.0 for name, value in sorted(differences_ns.items())},
    }
