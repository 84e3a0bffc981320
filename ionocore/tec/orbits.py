"""The orbits for a station's TEC: from the compact form that is archived with a day, or from files."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import SYSTEM_NAMES
from ionocore.errors import FormatError
from ionocore.extent import Window
from ionocore.formats.identify import FileInfo, identify
from ionocore.formats.navigation import parse_navigation
from ionocore.formats.sp3 import parse_sp3
from ionocore.orbits.positions import STEP_S, Orbits, window_orbits
from ionocore.orbits.precise import unbroken_runs
from ionocore.products import OrbitNodes

_HEAD_BYTES = 1 << 20
_ORBIT_KINDS = ("orbit", "navigation")
_NODE_STEP_S = 1800
_DEGREE = 7  # with these nodes, a position is right to some hundred metres at worst


def orbit_nodes(orbits: Orbits) -> OrbitNodes:
    """Every half hour's positions, and the window's last."""
    rows = len(orbits.position_m)
    kept = np.append(np.arange(0, rows - 1, _NODE_STEP_S // orbits.step_s), rows - 1)
    return OrbitNodes(kept * float(orbits.step_s), orbits.prns, orbits.position_m[kept].astype(np.float32))


def orbits_between(day: date, nodes: OrbitNodes) -> Orbits:
    """The table that the nodes were taken from. Nothing is interpolated across a satellite's gaps."""
    window = Window.of_day(day)
    time_s = np.arange(0.0, window.length_s, STEP_S)
    position_m = np.full((len(time_s), len(nodes.prns), 3), np.nan)
    for (first, end), columns in unbroken_runs(nodes.position_m, _DEGREE + 1).items():
        node_s = nodes.time_s[first:end]
        rows = np.flatnonzero((time_s >= node_s[0]) & (time_s <= node_s[-1]))
        nodes_m = nodes.position_m[first:end, columns].reshape(end - first, -1).astype(float)
        between_m = _weights(node_s, time_s[rows]) @ nodes_m
        position_m[np.ix_(rows, np.array(columns))] = between_m.reshape(len(rows), -1, 3)
    return Orbits(window, STEP_S, nodes.prns, position_m, frozenset())


def _weights(node_s: Floats, time_s: Floats) -> Floats:
    """For each time, the weights of Lagrange's polynomial through the nearest nodes."""
    first = np.clip(np.searchsorted(node_s, time_s) - (_DEGREE + 1) // 2, 0, len(node_s) - _DEGREE - 1)
    near = first[:, None] + np.arange(_DEGREE + 1)
    weights = np.zeros((len(time_s), len(node_s)))
    for own in range(_DEGREE + 1):
        others_s = node_s[np.delete(near, own, axis=1)]
        factors = (time_s[:, None] - others_s) / (node_s[near[:, own], None] - others_s)
        weights[np.arange(len(time_s)), near[:, own]] = factors.prod(axis=1)
    return weights


def orbits_from_files(day: date, files: Iterable[tuple[bytes, str]]) -> Orbits:
    """The day's orbits from SP3 and navigation files, each given as content and name. Earlier files win."""
    precise, broadcast = [], []
    for data, name in files:
        kind = identify(data, name).kind
        if kind == "orbit":
            precise.append(parse_sp3(data, name))
        elif kind == "navigation":
            broadcast.append(parse_navigation(data, name))
    return window_orbits(Window.of_day(day), precise, broadcast, "".join(SYSTEM_NAMES))


def with_others(orbits: Orbits | None, others: Orbits | None) -> Orbits | None:
    """The orbits, and the satellites that only the others have."""
    if not (orbits and others):
        return orbits or others
    prns, column = np.unique([*orbits.prns, *others.prns], return_index=True)
    position_m = np.concatenate([orbits.position_m, others.position_m], axis=1).take(column, axis=1)
    return replace(orbits, prns=tuple(prns.tolist()), position_m=position_m)


def is_for(info: FileInfo, day: date) -> bool:
    """Whether a product serves the day. The orbits of the days beside it complete its ends."""
    first, last = info.first_day or day, info.last_day or info.first_day or day
    return max((first - day).days, (day - last).days) <= (info.kind in _ORBIT_KINDS)


def orbit_files(
    source: Path, day: date, kinds: Collection[str] = _ORBIT_KINDS
) -> Iterator[tuple[bytes, str]]:
    """The SP3 and navigation files that serve a day, or those of other kinds, at a path or anywhere beneath it."""
    for path in sorted(source.rglob("*")) if source.is_dir() else [source]:
        with suppress(OSError, FormatError), path.open("rb") as file:  # a folder may hold anything
            head = file.read(_HEAD_BYTES)
            info = identify(head, path.name)
            if info.kind in kinds and is_for(info, day):
                yield head + file.read(), path.name
