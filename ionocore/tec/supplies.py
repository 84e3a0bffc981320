"""What a station's day is calibrated with: orbits, tables of biases and a map, from wherever there are some."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial

import numpy as np

from ionocore.archive.ionex_files import IonexFiles
from ionocore.archive.reader import Archive, solution_of
from ionocore.arrays import Floats, Times
from ionocore.constants import TEC_SYSTEM_NAMES
from ionocore.errors import DayError, FormatError, NoMapError
from ionocore.extent import Window
from ionocore.findings import Note
from ionocore.formats import fields, text
from ionocore.formats.biases import parse_biases
from ionocore.formats.identify import FileInfo, identify
from ionocore.formats.ionex_header import ionex_header
from ionocore.formats.navigation import Navigation, parse_navigation
from ionocore.formats.sp3 import Sp3, parse_sp3
from ionocore.model.geometry import geocentric_deg, geodetic, pierce_direction, zenith
from ionocore.model.interpolation import interpolate
from ionocore.model.rays import along
from ionocore.orbits.positions import Orbits, window_orbits
from ionocore.products import Geometry, Solution
from ionocore.solve.method import OPERATIONAL
from ionocore.tec.biases import BiasTable
from ionocore.tec.given import Content
from ionocore.tec.orbits import is_for, orbits_between, with_others
from ionocore.tec.view import direction_deg

# For a day, its bias files and the orbits of the systems named. It raises DayError to say why there are none.
Fetch = Callable[[date, str], Iterable[Content]]

_GEOMETRY = Geometry(OPERATIONAL.cutoff_deg, OPERATIONAL.mapping_height_km)
_IONEX_ERROR_SHARE = 0.1  # of the vertical TEC; many files have no RMS maps, or only formal errors


@dataclass(frozen=True)
class Map:
    title: str
    # From times, a position and lines of sight: the slant TEC, and the expected error of the vertical TEC.
    along: Callable[[Times, Floats, Floats], tuple[Floats, Floats]]


@dataclass
class Supplies:
    day: date
    orbits: Orbits | None = None
    lack: str = ""  # why there are no orbits
    glonass_channels: dict[str, int] = field(default_factory=dict)
    tables: list[BiasTable] = field(default_factory=list)  # the best first
    map: Map | None = None
    geometry: Geometry = _GEOMETRY
    solution: str = ""  # the archived one, as its day, model and identifier


@dataclass(frozen=True)
class Supplier:
    """``source`` is always read. ``public`` is asked only for what nothing else has."""

    archive: Archive | None = None
    ionex: IonexFiles | None = None
    source: Fetch | None = None
    public: Fetch | None = None

    def supplies(
        self, day: date, at_hand: Sequence[Content], systems: str, simulated: bool, notes: list[Note]
    ) -> Supplies:
        found, files, causes = Supplies(day), _Files(day, notes), []
        try:
            self._from_archive(found, simulated, notes)
        except NoMapError as error:
            causes.append(str(error))
        files.add(at_hand)
        try:
            if self.source:
                files.add(self.source(day, systems))
            has_orbits = bool(found.orbits or files.precise or files.broadcast)
            has_biases = any(table.between_bands for table in (*found.tables, *files.tables))
            if self.public and not simulated and not (has_orbits and has_biases):
                files.add(self.public(day, "" if has_orbits else systems))
        except DayError as error:
            causes.append(str(error))
        found.tables += sorted(files.tables, key=lambda table: not table.is_daily)
        found.glonass_channels = {
            prn: channel for file in files.broadcast for prn, channel in file.glonass_channels(day).items()
        }
        found.orbits = with_others(found.orbits, files.orbits(systems))
        if self.ionex:
            self._from_ionex(self.ionex, found, causes)
        if found.orbits:
            notes += [Note(cause, "reference") for cause in causes]
            return found
        lack = (
            f"{day} was archived without its orbits" if found.solution else f"there are no orbits for {day}"
        )
        advice = "name a folder that has its SP3 or navigation files with --source (source= in Python)"
        found.lack = "; ".join([lack, *causes, advice])
        return found

    def _from_archive(self, found: Supplies, simulated: bool, notes: list[Note]) -> None:
        if not self.archive:
            return
        solution = solution_of(self.archive, found.day)
        if solution.provenance.simulated and not simulated:
            raise NoMapError(f"the archive's {found.day} is simulated, and cannot calibrate a real station")
        best, model = solution.refinement or solution, "layered" if solution.refinement else "harmonic"
        places_m = {fit.name: fit.position_m for fit in solution.stations}
        found.tables.append(BiasTable("the archive", (*best.biases, *best.further_biases), True, places_m))
        found.orbits = orbits_between(found.day, solution.orbits) if solution.orbits else None
        found.geometry = solution.geometry
        found.solution = f"{found.day} {model} {solution.provenance.solution_id}"
        notice = self.archive.notice(Window.of_day(found.day).epochs(3600)[:-1])
        origin = "the live update" if notice else "the archive"
        title = f"the {'layers' if solution.refinement else 'degree-15 map'} of {origin}"
        found.map = Map(title, partial(_along_solution, solution))
        notes += [Note(notice, "reference")] * bool(notice)

    @staticmethod
    def _from_ionex(ionex: IonexFiles, found: Supplies, causes: list[str]) -> None:
        """The map takes the archive's place, and so do its biases."""
        parts = [part for part in ionex.parts if part.first_day <= found.day <= part.last_day]
        if not parts:
            causes.append(f"the IONEX files have no map for {found.day}")
            return
        title = f"the IONEX file of {parts[0].agency or 'an unnamed centre'}"
        found.tables = [BiasTable(title, parts[0].biases, True), *found.tables]
        found.map = Map(title, partial(_along_ionex, ionex))
        causes += filter(None, [ionex.notice(Window.of_day(found.day).epochs(3600)[:-1])])


class _Files:
    """The day's products among some files. A file that cannot be read gives a note."""

    def __init__(self, day: date, notes: list[Note]) -> None:
        self.day, self.notes = day, notes
        self.precise: list[Sp3] = []
        self.broadcast: list[Navigation] = []
        self.tables: list[BiasTable] = []

    def add(self, files: Iterable[Content]) -> None:
        for data, name in files:
            try:
                self._read(data, name, identify(data, name))
            except FormatError as error:
                self.notes.append(Note(f"{error}; the file is not used", "file"))

    def _read(self, data: bytes, name: str, info: FileInfo) -> None:
        if not is_for(info, self.day):
            return
        is_daily = info.first_day == info.last_day
        if info.kind == "orbit":
            self.precise.append(parse_sp3(data, name))
        elif info.kind == "navigation":
            self.broadcast.append(parse_navigation(data, name))
        elif info.kind == "bias":
            file = parse_biases(data, name, self.day)
            self.tables.append(BiasTable(name, (*file.biases, *file.absolute), is_daily))
            self.notes += [Note(f"{name}: {cause}", "file") for cause in file.warnings]
        elif info.kind == "ionex":
            with fields.refusing(name):
                header = ionex_header(fields.from_first_text(text.lines(data, name)), name)
            self.tables.append(BiasTable(name, header.biases, is_daily))

    def orbits(self, systems: str) -> Orbits | None:
        if not (self.precise or self.broadcast):
            return None
        wanted = "".join(system for system in TEC_SYSTEM_NAMES if system in systems)
        orbits = window_orbits(Window.of_day(self.day), self.precise, self.broadcast, wanted)
        self.notes += [
            Note(f"{finding.subject}: {finding.cause}", finding.kind, finding.severity)
            for finding in orbits.warnings
            if finding.severity != "routine" and finding.kind != "missing_system"
        ]
        return orbits if orbits.prns else None


def _along_solution(
    solution: Solution, times: Times, position_m: Floats, sight: Floats
) -> tuple[Floats, Floats]:
    maps, shells = solution.maps, solution.refinement.shells if solution.refinement else ()
    start_m, elevation_rad = np.broadcast_to(position_m, sight.shape), np.arcsin(sight @ zenith(position_m))
    slant_tecu = along(maps, solution.geometry, shells, times, start_m, sight, elevation_rad)
    if solution.region and not solution.region.contains(*geocentric_deg(position_m)):
        slant_tecu[:] = np.nan
    if maps.rms_tecu is None:
        return slant_tecu, np.zeros(len(times))
    place = geocentric_deg(pierce_direction(position_m, sight, solution.geometry.shell_height_km))
    return slant_tecu, interpolate(replace(maps, vtec_tecu=maps.rms_tecu), times, *place)


def _along_ionex(ionex: IonexFiles, times: Times, position_m: Floats, sight: Floats) -> tuple[Floats, Floats]:
    lat_rad, lon_rad, height_m = geodetic(position_m)
    place = np.degrees(lat_rad), np.degrees(lon_rad), times
    azimuth_deg, elevation_deg = direction_deg(position_m, sight)
    slant_tecu = ionex.slant_tec(
        *place, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg, height_m=height_m, missing="nan"
    )
    error_tecu = _IONEX_ERROR_SHARE * ionex.vtec(*place, missing="nan")
    with suppress(NoMapError):
        error_tecu = np.fmax(error_tecu, ionex.vtec_rms(*place, missing="nan"))
    return slant_tecu, error_tecu
