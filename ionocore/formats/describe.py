"""What a file holds, as plain JSON: the facts that ``ionogim inspect`` prints."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import asdict
from datetime import date
from typing import Any

import numpy as np

from ionocore.arrays import Floats, Times
from ionocore.formats.biases import parse_biases
from ionocore.formats.identify import identify
from ionocore.formats.ionex import parse_ionex
from ionocore.formats.metadata import parse_satellite_metadata, station_list
from ionocore.formats.navigation import parse_navigation
from ionocore.formats.sp3 import parse_sp3
from ionocore.products import Bias

Facts = dict[str, Any]


def describe(data: bytes, name: str) -> Facts:
    """Reads the whole file, so a fault anywhere in it is found. Facts that do not apply are left out."""
    info = identify(data, name)
    facts = {"name": name} | asdict(info) | _READERS[info.kind](data, name)
    return {key: _plain(value) for key, value in facts.items() if value not in (None, "", (), {})}


def _plain(value: object) -> object:
    if isinstance(value, date):
        return value.isoformat()
    return list(value) if isinstance(value, tuple) else value


def _observations(data: bytes, name: str) -> Facts:
    from ionocore.formats.observations.reader import parse_observations  # loads numba

    found = parse_observations(data, name)
    header = found.header
    return {
        "format": f"RINEX {header.version:.2f}" + ", Hatanaka" * header.compact,
        "marker": header.marker,
        "receiver": header.receiver,
        "antenna": header.antenna,
        "systems": "".join(sorted(found.systems)),
        **_span(found.epochs),
        "satellites": {system: len(np.unique(records.prn)) for system, records in found.systems.items()},
        "values": {
            system: dict(zip(records.codes, np.isfinite(records.values).sum(axis=0).tolist(), strict=True))
            for system, records in found.systems.items()
        },
        "glonass_channels": header.glonass_channels,
        "warnings": found.warnings,
    }


def _orbit(data: bytes, name: str) -> Facts:
    orbit = parse_sp3(data, name)
    return {
        "format": f"SP3-{orbit.header.version}",
        "time_system": orbit.header.time_system,
        **_span(orbit.epochs),
        "satellites": _by_system(orbit.prns),
        "missing_positions": int(np.isnan(orbit.position_m[..., 0]).sum()),
        "warnings": orbit.warnings,
    }


def _navigation(data: bytes, name: str) -> Facts:
    navigation = parse_navigation(data, name)
    prns = [record.prn for record in navigation.records]
    return {
        "format": f"RINEX {navigation.header.version:.2f}",
        "systems": navigation.systems,
        "satellites": _by_system(set(prns)),
        "records": _by_system(prns),
        "unhealthy": tuple(sorted({record.prn for record in navigation.records if not record.healthy})),
        "glonass_channels": navigation.glonass_channels(navigation.header.first_day),
        "warnings": navigation.warnings,
    }


def _ionex(data: bytes, name: str) -> Facts:
    ionex = parse_ionex(data, name)
    maps = ionex.maps
    return {
        "format": "IONEX",
        "notice": ionex.forecast_notice,
        "first_day": ionex.first_day,
        "last_day": ionex.last_day,
        **_span(maps.epochs),
        "lat_deg": _axis(maps.lat_deg),
        "lon_deg": _axis(maps.lon_deg),
        "height_km": maps.height_km,
        "vtec_tecu": _range(maps.vtec_tecu),
        "rms_tecu": None if maps.rms_tecu is None else _range(maps.rms_tecu),
        "biases": _bias_counts(ionex.biases),
        "warnings": ionex.warnings,
    }


def _bias(data: bytes, name: str) -> Facts:
    found = parse_biases(data, name)
    return {
        "biases": _bias_counts(found.biases),
        "absolute_biases": _bias_counts(found.absolute),
        "warnings": found.warnings,
    }


def _stations(data: bytes, name: str) -> Facts:
    positions, warnings = station_list(data, name)
    return {"stations": len(positions), "warnings": warnings}


def _metadata(data: bytes, name: str) -> Facts:
    metadata = parse_satellite_metadata(data, name)
    return {
        "vehicles": _by_system({row.svn for row in metadata.prns}),
        "prn_assignments": len(metadata.prns),
        "channel_assignments": len(metadata.channels),
        "latest_change": max(row.start for row in metadata.prns + metadata.channels).date(),
        "warnings": metadata.warnings,
    }


_READERS: dict[str, Callable[[bytes, str], Facts]] = {
    "observations": _observations,
    "orbit": _orbit,
    "navigation": _navigation,
    "ionex": _ionex,
    "bias": _bias,
    "stations": _stations,
    "metadata": _metadata,
}


def _span(epochs: Times) -> Facts:
    if not len(epochs):
        return {"epochs": 0}
    steps_s = np.diff(epochs) / np.timedelta64(1, "s")
    return {
        "epochs": len(epochs),
        "first_epoch": epochs.min().astype("datetime64[us]").item(),
        "last_epoch": epochs.max().astype("datetime64[us]").item(),
        "interval_s": round(float(np.median(steps_s)), 3) if len(steps_s) else None,
    }


def _by_system(satellites: Iterable[str]) -> dict[str, int]:
    return dict(Counter(satellite[0] for satellite in sorted(satellites)))


def _axis(nodes_deg: Floats) -> Facts:
    return {"first": float(nodes_deg[0]), "last": float(nodes_deg[-1]), "nodes": len(nodes_deg)}


def _range(values: Floats) -> Facts:
    known = values[np.isfinite(values)]
    summary = {"min": known.min(), "mean": known.mean(), "max": known.max()} if known.size else {}
    rounded = {key: round(float(value), 2) for key, value in summary.items()}
    return rounded | {"missing": values.size - known.size}


def _bias_counts(biases: Iterable[Bias]) -> dict[str, dict[str, int]]:
    """By system and pair, such as ``G C1W-C2W``."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for bias in biases:
        owner = "links" if bias.prn and bias.station else "satellites" if bias.prn else "receivers"
        counts[f"{bias.system} {bias.pair}"][owner] += 1
    return {pair: dict(counts[pair]) for pair in sorted(counts)}
