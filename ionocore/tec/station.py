"""The calibrated TEC of one station, from its RINEX files and whatever else is at hand."""

import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import xarray

from ionocore.archive.ionex_files import IonexFiles, open_ionex
from ionocore.archive.reader import Archive, open_archive
from ionocore.constants import TEC_SYSTEM_NAMES
from ionocore.errors import FormatError, IonogimError, NoMapError, StationError
from ionocore.findings import Note
from ionocore.formats.observations.selection import on_grid
from ionocore.model.geometry import geodetic
from ionocore.preprocess.carriers import station_channels
from ionocore.preprocess.place import Place, check_place, is_on_earth
from ionocore.storage import Url
from ionocore.tec.arcs import Arcs, Leveller, changes_s, signals_of, thinned
from ionocore.tec.calibration import Calibration, Day, calibrate
from ionocore.tec.doubts import doubts
from ionocore.tec.given import PRODUCT_KINDS, FilePath, Given, read_given
from ionocore.tec.orbits import orbit_files
from ionocore.tec.output import as_dataset
from ionocore.tec.supplies import Supplier, Supplies
from ionocore.tec.view import Site, View, observed_days
from ionocore.version import __version__

_NOWHERE = (math.nan, math.nan, math.nan)


def station_tec(
    path: FilePath | Iterable[FilePath],
    archive: Archive | Url | None = None,
    *,
    source: FilePath | Iterable[FilePath] | None = None,
    ionex: IonexFiles | FilePath | Iterable[FilePath] | None = None,
    cutoff_deg: float = 10.0,
    step_s: float | None = None,
    indices: bool = False,
) -> xarray.Dataset:
    """Return a station's calibrated TEC, as a table with a row for each satellite and epoch.

    The columns are ``time`` (GPS time), ``sv``, ``arc``, ``stec_tecu``, ``vtec_tecu``, ``elevation_deg``,
    ``azimuth_deg`` (from north to east), ``pierce_lat`` (geocentric) and ``pierce_lon`` (-180 to 180), and
    then ``pair``, ``satellite_bias_ns`` and ``receiver_bias_ns``, which say what was removed.
    ``to_dataframe()`` gives the table to pandas.

    Only orbits are needed. Biases that are not found are estimated, against a map if there is one. The attribute
    ``calibration`` says what was used and how good it is, and ``receiver_biases`` has a line for each bias.
    ``warnings`` and ``notes`` name all that was mended or left out. Unlike the command, this downloads nothing.

    Parameters
    ----------
    path
        A RINEX observation file, compressed or not, or several files of one station. Orbit and bias files may
        be among them, and so may zip or tar bundles of all these.
    archive
        What ``open_archive`` returns, or the archive's path or URL. A day that it holds gives orbits, biases
        and a map.
    source
        Files or folders with SP3, navigation and bias files.
    ionex
        IONEX files, or what ``open_ionex`` returns. Their maps and biases go before the archive's.
    cutoff_deg
        The lowest elevation in degrees, from 5 to 60.
    step_s
        Keep only the epochs nearest to the multiples of this many seconds. By default all are kept.
    indices
        Add ``roti_tecu_min``, the rate-of-TEC index, and ``detrended_tecu``, the vertical TEC without its
        periods of over an hour. A day without orbits then gives ROTI, and NaN in the other numbers.

    Raises
    ------
    FormatError
        If a file cannot be read.
    NoMapError
        If there are no orbits for any of the files' days.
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
    folders = [Path(folder).expanduser() for folder in _listed(() if source is None else source)]
    for folder in folders:
        if not folder.exists():
            raise FormatError(f"{folder}: there is no such file or folder")
    supplier = Supplier(
        archive=archive if archive is None or isinstance(archive, Archive) else open_archive(archive),
        ionex=ionex if ionex is None or isinstance(ionex, IonexFiles) else open_ionex(ionex),
        source=lambda day, _: [
            file for folder in folders for file in orbit_files(folder, day, PRODUCT_KINDS)
        ],
    )
    return tec_table(_listed(path), supplier, cutoff_deg, step_s, indices)


def _listed(paths: FilePath | Iterable[FilePath]) -> list[FilePath]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def tec_table(
    paths: Sequence[FilePath], supplier: Supplier, cutoff_deg: float, step_s: float | None, indices: bool
) -> xarray.Dataset:
    """What ``station_tec`` returns. A day that fails gives a warning, unless all days fail."""
    if not 5 <= cutoff_deg <= 60:
        raise ValueError(f"cutoff_deg must lie between 5 and 60, not {cutoff_deg!r}")
    if step_s is not None and not 1e-3 <= step_s <= 86400:
        raise ValueError(f"step_s must lie between 0.001 and 86400, not {step_s!r}")
    notes: list[Note] = []
    given = read_given(paths, notes)
    observations = given.observations
    try:
        supplies, view, channels = _surveyed(given, supplier, indices, notes)
        arcs = Leveller(view, channels, cutoff_deg, indices).arcs(observations, notes)
        if not arcs:
            causes = (note.cause for note in notes if note.kind == "satellite_left_out")
            raise StationError(f"no satellite gives TEC. {'; '.join(causes)}")
        days = _calibrated(given, arcs, view, supplies, notes)
        kept = (
            on_grid(observations.epochs, step_s, drifting=True)
            if step_s
            else np.ones(len(view.site), np.bool_)
        )
        if not kept[arcs.epoch].any():
            raise StationError(f"no epoch with TEC lies at a multiple of {step_s:g} s")
    except (NoMapError, StationError) as error:
        raise type(error)(f"{paths[0]}: {error}") from None
    if len(unseen := np.setdiff1d(arcs.sv, arcs.sv[np.logical_or.reduceat(kept[arcs.epoch], arcs.first)])):
        cause = f"{', '.join(unseen)}: left out: no arc holds a multiple of the step"
        notes.append(Note(cause, "satellite_left_out", "routine"))
    table = as_dataset(days, kept, _attributes(given.station, days))
    notes += doubts(table)
    return table.assign_attrs(
        warnings=_lines(note.cause for note in notes if note.severity != "routine"),
        notes=_lines(note.cause for note in notes if note.severity == "routine"),
    )


def _surveyed(
    given: Given, supplier: Supplier, indices: bool, notes: list[Note]
) -> tuple[list[Supplies], View, dict[str, int]]:
    """Each usable day's supplies, the station's view of the sky, and the GLONASS channels."""
    observations, header = thinned(given.observations), given.observations.header
    systems = "".join(system for system in TEC_SYSTEM_NAMES if system in observations.systems)
    carriers = [c for system in systems for c in signals_of(observations, system, [])]
    if not carriers:
        names = ", ".join(TEC_SYSTEM_NAMES.values())
        raise StationError(f"no code and phase on two frequencies for any of {names}")
    stated_m = header.position_m if header.position_m and is_on_earth(header.position_m) else None
    pairs = [c.pair for c in carriers if c.pair.system != "J"]  # QZSS moves too little to place a station
    usable, sites, failures = [], [], list[IonogimError]()
    for day in observed_days(given.observations, notes):
        found = supplier.supplies(day, given.products, systems, header.simulated, notes)
        try:
            if found.orbits:
                place = check_place(observations, pairs, found.orbits, stated_m, notes)
            elif indices:
                place = Place(stated_m or _NOWHERE)
                notes.append(Note(f"only ROTI is given, as {found.lack}", "orbit"))
            else:
                raise NoMapError(f"{found.lack}. ROTI needs no orbits, so --indices works without them")
        except (NoMapError, StationError) as error:
            failures.append(error)
            notes.append(Note(f"{day} is left out: {error}", "orbit"))
            continue
        usable.append(found)
        sites.append(Site(day, found.orbits, place))
    if not sites:
        raise failures[0]
    broadcast = {prn: channel for found in usable for prn, channel in found.glonass_channels.items()}
    channels = station_channels(observations, carriers, broadcast, {}, notes)[0]
    return usable, View(given.observations, sites), channels


def _calibrated(
    given: Given, arcs: Arcs, view: View, supplies: Sequence[Supplies], notes: list[Note]
) -> list[tuple[Day, Calibration | None]]:
    of_arcs, announced_s = (
        view.site[arcs.epoch[arcs.first + arcs.length // 2]],
        changes_s(given.observations, view),
    )
    days = []
    for index, found in enumerate(supplies):
        day = Day(view, index, found, arcs, np.flatnonzero(of_arcs == index))
        if len(day.chosen):
            days.append((day, calibrate(given.station, day, announced_s, notes) if found.orbits else None))
    return days


def _attributes(station: str, days: Sequence[tuple[Day, Calibration | None]]) -> dict[str, object]:
    last, calibrated = days[-1][0], [(day, done) for day, done in days if done]
    lat_rad, lon_rad, height_m = geodetic(last.view.sites[last.index].place.position_m)
    squares_tecu2 = sum(day.arcs.length[day.chosen] @ done.error_tecu**2 for day, done in calibrated)
    rows = sum(day.arcs.length[day.chosen].sum() for day, _ in calibrated)
    return {
        "title": "Calibrated total electron content of one station",
        "source": f"ionogim {__version__}",
        "station": station,
        "station_lat": math.degrees(lat_rad),
        "station_lon": math.degrees(lon_rad),
        "station_height_m": float(height_m),
        "shell_height_km": last.supplies.geometry.shell_height_km,
        "mapping_height_km": last.supplies.geometry.mapping_height_km,
        "solutions": _lines(day.supplies.solution for day, _ in days),
        "calibration": _lines(line for _, done in calibrated for line in done.methods),
        "expected_error_tecu": math.sqrt(squares_tecu2 / rows) if rows else math.nan,
        "receiver_biases": _lines(line for _, done in calibrated for line in done.receivers),
    }


def _lines(lines: Iterable[str]) -> str:
    return "\n".join(filter(None, dict.fromkeys(lines)))
