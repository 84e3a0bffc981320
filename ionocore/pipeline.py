"""From files to a solution: read the products, preprocess each station, reduce, stack, refine.

``solve`` does it all, and each step is a function below it. The daily flow calls the same steps, and adds
fetching, caching and Prefect.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations
from typing import Literal, NamedTuple, Protocol, TypeVar

import numpy as np

from ionocore.constants import SYSTEM_NAMES
from ionocore.errors import DayError, FormatError, IonogimError
from ionocore.extent import IGS_GRID, Grid, Window
from ionocore.findings import Finding
from ionocore.formats.biases import BiasFile, parse_biases
from ionocore.formats.metadata import parse_satellite_metadata, station_list
from ionocore.formats.navigation import parse_navigation
from ionocore.formats.sp3 import parse_sp3
from ionocore.json_types import Diagnostics
from ionocore.orbits.positions import window_orbits
from ionocore.preprocess.arcs import StationArcs, without_satellites
from ionocore.preprocess.carriers import agreed_channels
from ionocore.preprocess.roti import roti_map
from ionocore.preprocess.sky import DayContext
from ionocore.preprocess.station import preprocess_files
from ionocore.products import Bias, Geometry, Harmonics, OrbitNodes, Provenance, Seam, Solution
from ionocore.shells import refine as shells
from ionocore.shells.models import Fitted
from ionocore.shells.seams import fit_seam
from ionocore.solve import findings, gridding
from ionocore.solve.adjustment import reduce_window
from ionocore.solve.method import Method
from ionocore.solve.network import Network
from ionocore.solve.reduction import Reduction
from ionocore.solve.screening import require_stations
from ionocore.solve.signal_biases import SignalBiases, SignalSources, needed_pairs
from ionocore.solve.stack import stack_days
from ionocore.tec.orbits import orbit_nodes


class File(NamedTuple):
    """A file's name, and a function that gives its bytes, so that a network's files need not fit in memory."""

    name: str
    read: Callable[[], bytes]


@dataclass(frozen=True)
class Files:
    """What a window is solved from. Of each kind, the best file comes first."""

    orbits: Sequence[File] = ()
    navigation: Sequence[File] = ()
    code_biases: Sequence[File] = ()
    station_lists: Sequence[File] = ()
    metadata: Sequence[File] = ()
    observations: Mapping[str, Sequence[File]] = field(default_factory=dict)  # by station


@dataclass(frozen=True)
class Products:
    """What the files other than observations say about a window."""

    context: DayContext  # what the preprocessing of every station needs
    bias_files: dict[str, BiasFile]  # by name, best first
    svns: dict[str, str]  # the vehicle that sends under each satellite number, such as G063 for G01
    warnings: tuple[Finding, ...]

    @property
    def window(self) -> Window:
        return self.context.orbits.window

    def signal_biases(self, stations: Iterable[StationArcs]) -> tuple[SignalBiases, SignalSources]:
        """The published biases that the stations need, and the name of the file that each comes from.

        Only differences within a band are ever asked for, so no centre's P1-P2 biases can enter.
        """
        values: SignalBiases = {}
        sources: SignalSources = {}
        for key in needed_pairs(stations):
            tables = {name: file.satellites(*key) for name, file in self.bias_files.items()}
            values[key] = _first_wins(tables.values())
            sources[key] = _first_wins(dict.fromkeys(table, name) for name, table in tables.items())
        return values, sources


@dataclass(frozen=True)
class Preprocessed:
    products: Products
    stations: Sequence[StationArcs]
    rejected: dict[str, str]  # the stations that gave no arcs, each with its reason

    def completed(self, solution: Solution) -> Solution:
        """The solution, with all that was found before the solve."""
        observed = set[str]().union(*(station.observed_systems for station in self.stations))
        warnings = (
            *product_findings(self.products, observed),
            *findings.rejected_findings(self.rejected, len(self.stations), len(self.rejected)),
        )
        return completed(solution, warnings, self.rejected, orbit_nodes(self.products.context.orbits))


def solve(
    window: Window,
    files: Files,
    method: Method,
    provenance: Provenance,
    *,
    neighbours: Sequence[Reduction] = (),
    grid: Grid = IGS_GRID,
    layers: bool = True,
) -> Solution:
    """The window's maps and biases. ``neighbours`` are what ``reduce`` gave for the windows next to it.

    A method that names a region gives a regional solution. Raises DayError if the files do not make a map.
    """
    window.require_nodes(method.node_step_s)
    products = read_products(window, files, method)
    arcs = preprocess_stations(products, files.observations)
    require_stations(window, len(arcs.stations), method.min_stations, arcs.rejected)
    reduction = reduce(products, arcs.stations, method, grid=grid)
    solution = arcs.completed(stack(reduction, neighbours, method, provenance, grid))
    if not (layers and reduction.network):
        return solution
    near = [other for other in neighbours if other.network and meets(solution, other.window)]
    return refine(solution, reduction.network, [seam(reduction, other, method) for other in near])


def read_products(
    window: Window, files: Files, method: Method, reader: Literal["native", "georinex"] = "native"
) -> Products:
    """A file that cannot be read gives a warning. What changes by the day is taken for the window's middle."""
    day = window.middle.date()
    warnings: list[Finding] = []
    navigation = list(parsed(parse_navigation, files.navigation, warnings).values())
    metadata = parsed(parse_satellite_metadata, files.metadata, warnings)
    biases = parsed(partial(parse_biases, day=day), files.code_biases, warnings)
    lists = parsed(station_list, files.station_lists, warnings)
    precise = list(parsed(parse_sp3, files.orbits, warnings).values())
    context = DayContext(
        orbits=window_orbits(window, precise, navigation, method.systems),
        cutoff_deg=method.cutoff_deg,
        systems=method.systems,
        glonass_channels=_first_wins(source.glonass_channels(day) for source in navigation),
        spare_glonass_channels=_first_wins(source.glonass_channels(day) for source in metadata.values()),
        listed_positions_m=_first_wins(positions_m for positions_m, _ in lists.values()),
        reader=reader,
    )
    for name, texts in (
        *((name, file.warnings) for name, file in biases.items()),
        *((name, file.warnings) for name, file in metadata.items()),
    ):
        warnings += [Finding(name, text, "file", "notice") for text in texts]
    for name, (_, remarks) in lists.items():
        warnings += [Finding(name, text, "file", "routine") for text in remarks]
    svns = _first_wins(table.svns(day) for table in metadata.values())
    return Products(context, biases, svns, (*context.orbits.warnings, *warnings))


def preprocess_station(
    products: Products, station: str, files: Iterable[File], channels: Mapping[str, int]
) -> StationArcs:
    """``channels`` are the GLONASS channels that the network agrees on, and are empty in a first reading."""
    contents = [(file.read(), file.name) for file in files]
    return preprocess_files(station, contents, replace(products.context, network_glonass_channels=channels))


def preprocess_stations(products: Products, observations: Mapping[str, Sequence[File]]) -> Preprocessed:
    """A station that cannot be used is left out, with its reason."""
    reasons: dict[str, str] = {}

    def read(names: Sequence[str], channels: dict[str, int]) -> dict[str, StationArcs]:
        arcs = {}
        for name in names:
            try:
                arcs[name] = preprocess_station(products, name, observations[name], channels)
            except Exception as error:
                reasons[name] = _reason(error)
        return arcs

    stations = with_second_reading(read(sorted(observations), {}), read)
    rejected = {name: reason for name, reason in reasons.items() if name not in stations}
    return Preprocessed(products, list(stations.values()), rejected)


class _Reading(Protocol):
    @property
    def glonass_channels(self) -> Mapping[str, int]: ...
    @property
    def without_channel(self) -> Collection[str]: ...


_Station = TypeVar("_Station", bound=_Reading)


def with_second_reading(
    first: dict[str, _Station], read: Callable[[Sequence[str], dict[str, int]], dict[str, _Station]]
) -> dict[str, _Station]:
    """Read once more each station whose GLONASS channels the network overrules or completes.

    ``read`` takes their names and the agreed channels, and gives the stations that it could read.
    """
    claims = {name: (station.glonass_channels, station.without_channel) for name, station in first.items()}
    channels, again = agreed_channels(claims)
    return first | read(again, channels)


def reduce(
    products: Products,
    stations: Sequence[StationArcs],
    method: Method,
    excluded_prns: Collection[str] = (),
    grid: Grid = IGS_GRID,
    expected: Harmonics | None = None,
) -> Reduction:
    """Solve the window by itself, and keep what it can tell its neighbours. ``expected`` is a first guess."""
    orbits = products.context.orbits
    if excluded_prns:
        stations = [without_satellites(station, excluded_prns) for station in stations]
    published, sources = products.signal_biases(stations)
    prns = [prn for prn in orbits.prns if prn not in excluded_prns]
    reduction = reduce_window(
        products.window,
        stations,
        published,
        method,
        sources=sources,
        orbit_prns=prns,
        grid=grid,
        expected=expected,
    )

    def with_vehicles(biases: Sequence[Bias]) -> tuple[Bias, ...]:
        """A satellite's bias for a later part of the window may be another vehicle's, so it names none."""
        return tuple(b if b.start_s else replace(b, svn=products.svns.get(b.prn, "")) for b in biases)

    served: Diagnostics = {"broadcast_orbits": sorted(orbits.broadcast), "orbit_files": list(orbits.files)}
    return replace(
        reduction,
        biases=with_vehicles(reduction.biases),
        further_biases=with_vehicles(reduction.further_biases),
        diagnostics=reduction.diagnostics | served,
        roti=roti_map(station for station in stations if station.name not in reduction.rejected),
    )


def stack(
    own: Reduction,
    neighbours: Sequence[Reduction],
    method: Method,
    provenance: Provenance,
    grid: Grid = IGS_GRID,
) -> Solution:
    """Stack as many neighbours as can be stacked, and name the others. Only the window's own fault is raised.

    The solution's provenance says which neighbours entered, and whether the data are simulated.
    """

    def joined(others: Sequence[Reduction]) -> list[Reduction]:
        places = own.window.places(other.window for other in others)
        return [other for other in others if other.window in places]

    def stacked(others: Sequence[Reduction]) -> Solution:
        names = tuple(sorted(str(other.window) for other in others))
        made_from = replace(provenance, simulated=own.simulated, stacked_days=names)
        return stack_days(own, others, method, made_from, grid)

    near, fault = joined(neighbours), ""
    for some in (some for count in range(len(near), 0, -1) for some in combinations(near, count)):
        if len(joined(some)) < len(some):
            continue
        try:
            solution = stacked(some)
            if not np.isfinite(solution.maps.vtec_tecu).all():
                raise DayError("the joint map has values that are not numbers")
            break
        except Exception as error:
            fault = fault or _reason(error)
    else:
        solution = stacked(())
    left_out = (other.window for other in near if str(other.window) not in solution.provenance.stacked_days)
    warnings = (*solution.warnings, *(findings.not_stacked(window, fault) for window in left_out))
    return replace(solution, warnings=warnings, roti=own.roti)


def completed(
    solution: Solution, warnings: Sequence[Finding], rejected: dict[str, str], orbits: OrbitNodes
) -> Solution:
    """The solution with its orbits, and with the warnings and rejected stations from before the solve."""
    merged = findings.each_system_once((*warnings, *solution.warnings))
    return replace(solution, warnings=merged, rejected=rejected | solution.rejected, orbits=orbits)


def seam(one: Reduction, other: Reduction, method: Method) -> Seam:
    """The fit around the moment where two windows meet, in either order. Both must hold their networks."""
    before, after = sorted((one, other), key=lambda reduction: reduction.window.start)
    return fit_seam(before, after, Geometry(method.cutoff_deg, method.mapping_height_km), asked=method.region)


def meets(solution: Solution, other: Window) -> bool:
    """Whether the solution is stacked with that window and touches it, so that their layers need a seam."""
    own = Window.spanning(solution.maps.epochs)
    return str(other) in solution.provenance.stacked_days and bool(own.places([other]))


def refine(
    solution: Solution,
    network: Network,
    seams: Sequence[Seam] = (),
    effort: float = 1.0,
    usual: Fitted | None = None,
) -> Solution:
    """Add the layers and the fine map, which pass over into the ``seams``, and the warnings of their fit."""
    if solution.maps.vtec_tecu.shape[1:] != (IGS_GRID.rows, IGS_GRID.columns):
        raise DayError("the layers are fitted on the IGS grid only; solve another grid with layers=False")
    refinement = shells.refine(solution, network, effort, seams, usual=usual)
    warnings = (*solution.warnings, *refinement.warnings)
    return with_region_map(replace(solution, refinement=refinement, warnings=warnings))


def with_region_map(solution: Solution) -> Solution:
    """A regional solution with its map made anew from its best one-shell model. A global one stays as it is."""
    if not (asked := solution.extent):
        return solution
    best = solution.refinement.fine if solution.refinement else solution.maps
    return replace(solution, regional=gridding.region_maps(best, asked))


def product_findings(products: Products, observed_systems: Collection[str]) -> list[Finding]:
    """The products' warnings. The orbits of a system that no station observes are nobody's concern."""
    unobserved = {SYSTEM_NAMES[s] for s in products.context.systems if s not in observed_systems}
    return [finding for finding in products.warnings if finding.subject not in unobserved]


_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def parsed(
    parse: Callable[[bytes, str], _Value], files: Iterable[File], warnings: list[Finding]
) -> dict[str, _Value]:
    """What each file holds, by its name. A file that cannot be read is added to the warnings instead."""
    contents: dict[str, _Value] = {}
    for name, read in files:
        try:
            contents.setdefault(name, parse(read(), name))
        except FormatError as error:
            cause = f"passed over: {str(error).removeprefix(f'{name}: ')}"
            warnings.append(Finding(name, cause, "file", "notice"))
    return contents


def _first_wins(tables: Iterable[dict[_Key, _Value]]) -> dict[_Key, _Value]:
    return {key: value for table in reversed(list(tables)) for key, value in table.items()}


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, IonogimError) else f"unexpected {type(error).__name__}: {error}"
