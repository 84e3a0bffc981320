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


def read_observations(
    path: str | os.PathLike[str],
    *,
    systems: str | Iterable[str] | None = None,
    observables: str | Iterable[str] | None = None,
    step_s: float | None = None,
    reader: Literal["native", "georinex"] = "native",
) -> xr.Dataset:
    """Return the observations of a RINEX 2, 3 or 4 file, plain or Hatanaka-compressed.

    The dimensions are ``time``, in GPS time, and ``sv``, the satellite (such as G05). Each of the file's
    observation codes is a variable in the units of RINEX: metres for code, cycles for phase and hertz
    for Doppler. A blank is NaN. The loss-of-lock digits are in ``L1Clli`` and so on, 0 where blank.
    The attributes hold the header's facts, with ``position_m`` as Earth-fixed X, Y and Z in metres,
    and the ``warnings`` about any damage that was passed over, which are also logged.

    Parameters
    ----------
    path
        The file. It may be packed with gzip, Unix compress, bzip2, xz or zip, whatever its name says.
    systems
        The letters of the satellite systems to keep, as "GR" or ["G", "R"]. The default is all.
    observables
        The observation codes to keep, such as ["C1C", "L1C"]. The default is all.
    step_s
        Keep only the epochs within half a second of a multiple of this many seconds of GPS time.
        A loss of lock at another epoch moves to the next one that is kept.
    reader
        "georinex" converts the records with that library. It is far slower, and serves as a check.

    Raises
    ------
    FormatError
        If the file is not a RINEX observation file, holds no whole epoch, or passes a limit of size.
    OSError
        If the file cannot be opened.
    ValueError
        If ``step_s`` is not between 0.001 and 86400, or ``reader`` is unknown.

    Examples
    --------
    >>> name = "ALIC00AUS_R_20200010000_01D_30S_MO.rnx"
    >>> day = ionocore.read_observations(name, systems="G", observables=["L1C"], step_s=300)
    >>> list(day.data_vars)
    ['L1C', 'L1Clli']
    >>> day.L1C.dims
    ('time', 'sv')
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
    """Copy each record to its cell in the plane of each code, and note which planes have a flag."""
    for row in range(len(cells)):
        cell = np.uint64(cells[row])  # unsigned indices spare numba's test for negative ones
        for column in range(len(planes)):
            plane = np.uint64(planes[column])
            all_values[plane, cell] = values[row, column]
            if lli[row, column]:
                all_lli[plane, cell] = flagged[plane] = lli[row, column]


def _attributes(observations: Observations) -> dict[str, Any]:
    """The header's facts, in types that NetCDF can store. What is unknown is left out."""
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
