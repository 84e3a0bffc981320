"""Observation files as xarray datasets."""

import logging
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from ionocore.arrays import Bytes, Floats, Ints, kernel
from ionocore.errors import FormatError
from ionocore.formats.observations.reader import parse_observations
from ionocore.formats.observations.types import Observations

MAX_CELLS = 1_000_000_000  # epochs x satellites x codes; every system at 1 s has about 600 million
MAX_CELLS_PER_VALUE = 50  # real files have fewer than 10
_SMALL_CELLS = 20_000_000
_BLOCK = 128


def read_observations(
    path: str | os.PathLike[str],
    *,
    systems: str | Iterable[str] | None = None,
    observables: str | Iterable[str] | None = None,
    step_s: float | None = None,
    reader: Literal["native", "georinex"] = "native",
) -> xr.Dataset:
    """Read a RINEX 2, 3 or 4 observation file, plain or Hatanaka, in any wrapper.

    The dimensions are ``time`` (GPS time) and ``sv``. Each of the file's codes is a variable, NaN where
    blank. Loss-of-lock digits, 0 where blank, are in ``L1Clli`` and so on: for every phase, and for any
    other code that has one. Header facts and ``warnings`` are attributes; warnings are also logged.

    ``systems`` ("GR" or ["G", "R"]) and ``observables`` (["C1C", "L1C"]) select; the default is all.
    ``step_s`` thins the epochs. A file that cannot be read raises ``FormatError``.
    """
    letters = None if systems is None else set("".join(systems).upper())
    if isinstance(observables, str):
        observables = re.split("[ ,]+", observables)
    codes = None if observables is None else {code.upper() for code in observables}

    def keep(system: str, code: str) -> bool:
        return (letters is None or system in letters) and (codes is None or code.upper() in codes)

    file = Path(path).expanduser()
    observations = parse_observations(file.read_bytes(), file.name, keep=keep, step_s=step_s, reader=reader)
    for warning in observations.warnings:
        logging.getLogger("ionocore").warning("%s: %s", file.name, warning)
    return _dataset(observations, file.name)


def _dataset(observations: Observations, name: str) -> xr.Dataset:
    systems = dict(sorted(observations.systems.items()))
    codes = list(dict.fromkeys(code for records in systems.values() for code in records.codes))
    prns = {system: np.flatnonzero(np.bincount(records.prn)) for system, records in systems.items()}
    satellites = [f"{system}{prn:02d}" for system in systems for prn in prns[system]]
    order = np.argsort(observations.epochs)
    shape = len(codes), len(order), len(satellites)
    held = sum(records.values.size for records in systems.values())
    limit = min(MAX_CELLS, max(_SMALL_CELLS, MAX_CELLS_PER_VALUE * held))
    if shape[0] * shape[1] * shape[2] > limit:
        raise FormatError(f"{name}: as a table it has more than the limit of {limit} cells; select less")
    values, lli = np.full(shape, np.nan), np.zeros(shape, np.uint8)
    rank, first, flagged = np.argsort(order), 0, np.zeros(len(codes), np.uint8)
    for system, records in systems.items():
        place = np.zeros(100, np.int64)
        place[prns[system]] = first + np.arange(len(prns[system]))
        first += len(prns[system])
        cells = rank[records.epoch] * shape[2] + place[records.prn]
        planes = np.array([codes.index(code) for code in records.codes])
        flat = len(codes), shape[1] * shape[2]
        _scatter(records.values, records.lli, planes, cells, values.reshape(flat), lli.reshape(flat), flagged)
    variables: dict[str, tuple[tuple[str, str], Any]] = {}
    for plane, code in enumerate(codes):
        variables[code] = ("time", "sv"), values[plane]
        if code.startswith("L") or flagged[plane]:
            variables[f"{code}lli"] = ("time", "sv"), lli[plane]
    coordinates = {
        "time": observations.epochs[order],
        "sv": np.array(satellites, "U3"),
        "power_failure": ("time", observations.power_failure[order]),
    }
    return xr.Dataset(variables, coordinates, _attributes(observations))


@kernel
def _scatter(
    values: Floats, lli: Bytes, planes: Ints, cells: Ints, all_values: Floats, all_lli: Bytes, flagged: Bytes
) -> None:
    """In blocks of rows, so that both sides stay in the processor's cache."""
    for block in range((len(cells) + _BLOCK - 1) // _BLOCK):
        stop = (block + 1) * _BLOCK
        for column in range(len(planes)):
            plane = planes[column]
            for row in range(stop - _BLOCK, stop if stop < len(cells) else len(cells)):
                all_values[plane, cells[row]] = values[row, column]
                if lli[row, column]:
                    all_lli[plane, cells[row]] = flagged[plane] = lli[row, column]


def _attributes(observations: Observations) -> dict[str, Any]:
    """Only what NetCDF can store; what is unknown is left out."""
    header = observations.header
    steps_s = np.diff(np.sort(observations.epochs)) / np.timedelta64(1, "s")
    attributes = {
        "version": header.version,
        "marker": header.marker,
        "marker_number": header.marker_number,
        "receiver": header.receiver,
        "antenna": header.antenna,
        "position_m": header.position_m and list(header.position_m),
        "interval_s": round(float(np.median(steps_s)), 3) if len(steps_s) else header.interval_s,
        "time_system": "GPS",
        "file_time_system": header.time_system,
        "glonass_channels": " ".join(f"{slot}:{k}" for slot, k in sorted(header.glonass_channels.items())),
        "warnings": list(observations.warnings),
    }
    return {key: value for key, value in attributes.items() if value is not None}
