"""A station's usable observations in one table, with their geometry and the archived biases that apply."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import DAY_S, SPEED_OF_LIGHT_M_S, SYSTEM_NAMES
from ionocore.model.geometry import mapping, pierce_direction
from ionocore.preprocess.checked import CheckedStation
from ionocore.preprocess.columns import PRN_LIMIT
from ionocore.preprocess.signals import REFERENCE_SIGNALS
from ionocore.products import Bias, Geometry


@dataclass(frozen=True)
class Rays:
    """A row for each satellite and epoch, sorted by signal pair, satellite and time."""

    pair: Ints  # index into the station's pairs
    prn: Ints
    channel: Ints  # the GLONASS frequency channel; zero for other systems
    arc: Ints  # ascending, with gaps
    time_s: Floats
    sight: Floats  # Earth-fixed unit vectors to the satellite, (n, 3)
    pierce: Floats  # likewise, from the Earth's centre to the pierce point
    elevation_rad: Floats
    mapping: Floats  # slant over vertical TEC
    levelled_tecu: Floats  # with both code biases still in it
    level_sigma_tecu: Floats
    tecu_per_ns: Floats
    satellite_ns: Floats
    is_exact: Bools  # whether the satellite's bias is for exactly this pair of signals
    receiver_ns: Floats  # NaN where it is not known yet

    @property
    def slant_tecu(self) -> Floats:
        return self.levelled_tecu - self.tecu_per_ns * (self.satellite_ns + self.receiver_ns)

    @property
    def starts(self) -> Bools:
        """Which rows begin an arc."""
        is_first: Bools = np.diff(self.arc, prepend=-1) != 0
        return is_first

    def take(self, rows: Bools) -> "Rays":
        return Rays(*(getattr(self, field.name)[rows] for field in fields(self)))


def station_rays(
    station: CheckedStation, biases: Sequence[Bias], geometry: Geometry, warnings: list[str]
) -> Rays:
    """``biases`` has the satellites' rows and this station's. Satellites that have none are left out."""
    parts = [_pair_rays(station, index, biases, geometry, warnings) for index in range(len(station.pairs))]
    return Rays(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Rays)))


def _pair_rays(
    station: CheckedStation, index: int, biases: Sequence[Bias], geometry: Geometry, warnings: list[str]
) -> Rays:
    levelled = station.pairs[index]
    system, pair, tracks, levels = levelled.pair.system, levelled.pair.name, levelled.tracks, levelled.levels
    # An arc has one level, so all of it takes the biases of its middle.
    arc_prn = tracks.prn[tracks.starts]
    middle_s = np.bincount(levels.arc, tracks.time_s) / np.bincount(levels.arc)
    satellite_ns, is_exact = satellite_biases_ns(biases, system, pair, arc_prn, middle_s)
    if len(lost := np.unique(arc_prn[levels.usable & np.isnan(satellite_ns)])):
        names = ", ".join(f"{system}{number:02d}" for number in lost)
        warnings.append(f"the archive has no {pair} bias of {names}, so these are left out")
    if not is_exact:
        warnings.append(
            f"for {SYSTEM_NAMES[system]} {pair} the archive has only the satellite biases of other signals on "
            "the same bands; the differences are estimated with the receiver's bias"
        )
    rows = np.flatnonzero(levelled.usable & np.isfinite(satellite_ns)[levels.arc])
    prn, arc = tracks.prn[rows], levels.arc[rows]
    channels = [station.channels.get(f"{system}{number:02d}", 0) for number in range(PRN_LIMIT)]
    sight = station.sky.sights(system, levelled.epoch[rows], prn)
    elevation_rad = np.arcsin(np.minimum(levelled.sine[rows], 1))
    return Rays(
        pair=np.full(len(rows), index),
        prn=prn,
        channel=np.take(channels, prn),
        arc=arc + sum(len(earlier.levels.usable) for earlier in station.pairs[:index]),
        time_s=tracks.time_s[rows],
        sight=sight,
        pierce=pierce_direction(station.sky.position_m, sight, geometry.shell_height_km),
        elevation_rad=elevation_rad,
        mapping=mapping(elevation_rad, geometry.mapping_height_km),
        levelled_tecu=levelled.slant_tecu(rows),
        level_sigma_tecu=levels.sigma_tecu[arc],
        tecu_per_ns=-tracks.tecu_per_m[prn] * SPEED_OF_LIGHT_M_S / 1e9,
        satellite_ns=satellite_ns[arc],
        is_exact=np.full(len(rows), is_exact),
        receiver_ns=receiver_biases_ns(biases, system, pair, arc_prn, middle_s)[arc],
    )


def satellite_biases_ns(
    biases: Sequence[Bias], system: str, pair: str, prn: Ints, time_s: Floats
) -> tuple[Floats, bool]:
    """Each arc's satellite bias, NaN where there is none, and whether it is for exactly this pair.

    Without rows for the pair itself, those of another pair on the same two bands serve. They are corrected
    by the biases between the signals of each band, where the day has them.
    """
    rows: dict[str, list[Bias]] = {}
    for bias in biases:
        if bias.system == system and not bias.station:
            rows.setdefault(bias.pair, []).append(bias)
    candidates = (pair, "-".join(REFERENCE_SIGNALS[system]), *rows)
    base = next((one for one in candidates if one in rows and one[1::4] == pair[1::4]), None)
    if base is None:
        return np.full(len(prn), np.nan), True
    values_ns, is_exact = _values_ns(rows[base], prn, time_s), True
    for known, own, sign in zip(base.split("-"), pair.split("-"), (-1, 1), strict=True):
        if own != known:
            within_ns = _values_ns(rows.get(f"{known}-{own}", []), prn, time_s)
            is_exact &= not np.isnan(within_ns[np.isfinite(values_ns)]).any()
            values_ns += sign * np.nan_to_num(within_ns)
    return values_ns, is_exact


def receiver_biases_ns(biases: Sequence[Bias], system: str, pair: str, prn: Ints, time_s: Floats) -> Floats:
    """Each arc's receiver bias; NaN where there is none. A row for one satellite beats the general one."""
    rows = [bias for bias in biases if bias.station and (bias.system, bias.pair) == (system, pair)]
    return _values_ns(sorted(rows, key=lambda bias: bool(bias.prn)), prn, time_s)


def _values_ns(rows: Sequence[Bias], prn: Ints, time_s: Floats) -> Floats:
    """Later rows win. The arcs are sorted by satellite."""
    values_ns, time_s = np.full(len(prn), np.nan), np.clip(time_s, 0, DAY_S - 1)
    for bias in rows:
        own = slice(*np.searchsorted(prn, int(bias.prn[1:]) + np.arange(2))) if bias.prn else slice(None)
        values_ns[own][(time_s[own] >= bias.start_s) & (time_s[own] < bias.end_s)] = bias.value_ns
    return values_ns


def north_and_east(up: Floats) -> Floats:
    """The two level unit vectors at a place, as rows."""
    lon_rad = math.atan2(up[1], up[0])
    east = np.array([-math.sin(lon_rad), math.cos(lon_rad), 0.0])
    return np.array([np.cross(up, east), east])
