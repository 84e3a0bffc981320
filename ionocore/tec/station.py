"""The calibrated TEC of one station, from its RINEX files and an archive."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import xarray

from ionocore.archive.reader import Archive, open_archive, solution_of
from ionocore.constants import SYSTEM_NAMES
from ionocore.errors import FormatError, IonogimError, NoMapError, StationError
from ionocore.findings import clock
from ionocore.formats.identify import identify
from ionocore.formats.observations.joining import read_window
from ionocore.formats.observations.selection import selected
from ionocore.formats.observations.types import SAME_PLACE_M, Observations
from ionocore.model.geometry import geodetic
from ionocore.orbits.positions import Orbits
from ionocore.preprocess.checked import check_station
from ionocore.preprocess.place import is_on_earth
from ionocore.preprocess.signals import is_wanted
from ionocore.preprocess.sky import DayContext
from ionocore.products import Bias, Solution
from ionocore.storage import Url
from ionocore.tec.calibration import calibrate
from ionocore.tec.orbits import orbit_files, orbits_between, orbits_from_files
from ionocore.tec.output import as_dataset, day_columns
from ionocore.version import __version__

FilePath = str | os.PathLike[str]
OrbitFiles = Callable[[date], Iterable[tuple[bytes, str]]]  # a day's files, each as content and name


def station_tec(
    path: FilePath | Iterable[FilePath],
    archive: Archive | Url,
    *,
    source: FilePath | None = None,
    cutoff_deg: float = 10.0,
    step_s: float | None = None,
) -> xarray.Dataset:
    """Return a station's calibrated TEC, as a table with a row for each satellite and epoch.

    The columns are ``time`` (GPS time), ``sv``, ``arc``, ``stec_tecu``, ``vtec_tecu``, ``elevation_deg``,
    ``azimuth_deg`` (from north to east), ``pierce_lat`` (geocentric) and ``pierce_lon`` (-180 to 180), and
    then ``pair``, ``satellite_bias_ns`` and ``receiver_bias_ns``, which say what was removed.
    ``to_dataframe()`` gives the table to pandas.

    The satellites' biases come from the archived day. So do the receiver's if the station was in that day's
    network, and otherwise they are estimated against the day's best model. The attributes
    ``receiver_biases`` and ``warnings`` have a line for each bias, and for all that was mended or left out.

    Parameters
    ----------
    path
        A RINEX observation file, compressed or not, or several files of one station.
    archive
        What ``open_archive`` returns, or the archive's path or URL.
    source
        An SP3 or navigation file, or a folder with some. It is needed only for days that were archived
        without their orbits, as release 1.0.0 did.
    cutoff_deg
        The lowest elevation in degrees, from 5 to 60.
    step_s
        Keep only the epochs nearest to the multiples of this many seconds. By default all are kept.

    Raises
    ------
    FormatError
        If a file cannot be read.
    NoMapError
        If the archive has none of the files' days, or no orbits for them.
    IonogimError
        If the files are of several stations, or give no TEC. The message has the cause.
    ValueError
        If ``cutoff_deg`` or ``step_s`` is out of range.

    Examples
    --------
    >>> table = ionocore.station_tec("ALIC00AUS_R_20200010000_01D_30S_MO.rnx", archive)
    >>> list(table)[:5]
    ['time', 'sv', 'arc', 'stec_tecu', 'vtec_tecu']
    """
    folder = None if source is None else Path(source).expanduser()
    if folder and not folder.exists():
        raise FormatError(f"{source}: there is no such file or folder")
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    return tec_table(paths, archive, partial(orbit_files, folder) if folder else None, cutoff_deg, step_s)


def tec_table(
    paths: Sequence[FilePath],
    archive: Archive | Url,
    source: OrbitFiles | None,
    cutoff_deg: float,
    step_s: float | None,
) -> xarray.Dataset:
    """What ``station_tec`` returns. A day that fails gives a warning, unless all days fail."""
    if not 5 <= cutoff_deg <= 60:
        raise ValueError(f"cutoff_deg must lie between 5 and 60, not {cutoff_deg!r}")
    archive = archive if isinstance(archive, Archive) else open_archive(archive)
    name, observations = _read(paths, step_s)
    stated_m = observations.header.position_m
    stated_m = stated_m if stated_m and is_on_earth(stated_m) else None
    # A tag may lie just before midnight.
    days = (observations.epochs + np.timedelta64(1, "s")).astype("M8[D]")
    tables, biases, warnings, failures, models = [], [], [], [], []
    for day in np.unique(days).tolist():
        try:
            solution = solution_of(archive, day)
            context = DayContext(_orbits(solution, source), cutoff_deg, "".join(SYSTEM_NAMES))
            station = check_station(selected(observations, days == day, carry=False), stated_m, context)
            calibrated = calibrate(name, station, solution)
        except (NoMapError, StationError) as error:
            failures.append(error)
            warnings.append(f"{day} is left out: {error}")
            continue
        tables.append(day_columns(day, station, calibrated.rays))
        biases += [_bias_line(day, bias) for bias in calibrated.receiver_biases]
        unused = (f"{SYSTEM_NAMES[s]} is left out, as {cause}" for s, cause in station.unused_systems.items())
        warnings += [*(note.cause for note in station.warnings), *unused, *calibrated.warnings]
        model = "layered" if solution.refinement else "harmonic"
        models.append(f"{day} {model} {solution.provenance.solution_id}")
    if not tables:
        raise type(failures[0])(f"{paths[0]}: {failures[0]}")
    lat_rad, lon_rad, height_m = geodetic(station.place.position_m)
    attributes = {
        "title": "Calibrated total electron content of one station",
        "source": f"ionogim {__version__}",
        "station": name,
        "station_lat": math.degrees(lat_rad),
        "station_lon": math.degrees(lon_rad),
        "station_height_m": float(height_m),
        "shell_height_km": solution.geometry.shell_height_km,
        "mapping_height_km": solution.geometry.mapping_height_km,
        "solutions": "\n".join(models),
        "receiver_biases": "\n".join(biases),
        "warnings": "\n".join(dict.fromkeys(warnings)),
    }
    return as_dataset(tables, attributes)


def _read(paths: Sequence[FilePath], step_s: float | None) -> tuple[str, Observations]:
    """The station's name and all its observations."""
    if not paths:
        raise ValueError("give at least one observation file")
    files, infos = [], []
    for path in paths:
        try:
            files.append((os.fspath(path), Path(path).expanduser().read_bytes()))
        except OSError as error:
            raise FormatError(f"{path}: {error.strerror}") from None
        infos.append(info := identify(files[-1][1], os.fspath(path)))
        if info.kind != "observations":
            raise FormatError(f"{path}: is not an observation file; its kind is {info.kind}")
        first_m, own_m = infos[0].position_m, info.position_m
        is_elsewhere = first_m and own_m and math.dist(first_m, own_m) > SAME_PLACE_M
        if info.station != infos[0].station or is_elsewhere:
            raise IonogimError(f"{paths[0]} and {path} are of different stations; give one station at a time")
    observations = read_window(files, None, keep=is_wanted, step_s=step_s)
    return infos[0].station, observations


def _orbits(solution: Solution, source: OrbitFiles | None) -> Orbits:
    if solution.orbits:
        return orbits_between(solution.day, solution.orbits)
    if source is None:
        raise NoMapError(
            f"{solution.day} was archived without its orbits; name a folder that has its SP3 or navigation "
            "files with --source (source= in Python)"
        )
    orbits = orbits_from_files(solution.day, source(solution.day))
    if not orbits.prns:
        raise NoMapError(f"{solution.day} was archived without its orbits, and the source has none for it")
    return orbits


def _bias_line(day: date, bias: Bias) -> str:
    return (
        f"{day} {clock(bias.start_s)} to {clock(bias.end_s)} {SYSTEM_NAMES[bias.system]} {bias.pair}: "
        f"{bias.value_ns:.2f} ns, {'from the archive' if bias.source else 'estimated'}"
    )
