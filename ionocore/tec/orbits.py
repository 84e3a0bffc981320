"""The orbits for a station's TEC: from the compact form that is archived with a day, or from files."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import SYSTEM_NAMES
from ionocore.errors import FormatError
from ionocore.extent import Window
from ionocore.formats.identify import identify
from ionocore.formats.navigation import parse_navigation
from ionocore.formats.sp3 import parse_sp3
from ionocore.orbits.positions import STEP_S, Orbits, window_orbits
from ionocore.orbits.precise import unbroken_runs
from ionocore.products import OrbitNodes

_HEAD_BYTES = 1 << 20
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


def orbit_files(source: Path, day: date) -> Iterator[tuple[bytes, str]]:
    """The SP3 and navigation files of a day and its neighbours, at a path or anywhere beneath it."""
    for path in sorted(source.rglob("*")) if source.is_dir() else [source]:
        with suppress(OSError, FormatError), path.open("rb") as file:  # a folder may hold anything
            head = file.read(_HEAD_BYTES)
            info = identify(head, path.name)
            first, last = info.first_day or day, info.last_day or info.first_day or day
            if info.kind in ("orbit", "navigation") and (first - day).days <= 1 and (day - last).days <= 1:
                yield head + file.read(), path.name
