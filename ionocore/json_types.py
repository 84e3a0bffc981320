"""The keys of ``metrics.json``, and of the other values that are stored as JSON. All are plain dictionaries.

A name ends in its unit. A difference is the first minus the second, which is ours minus the reference's.
None stands for what does not exist or cannot be compared. docs/validation.md defines the figures.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import asdict
from functools import cache
from typing import Literal, NotRequired, cast

from typing_extensions import TypedDict  # pydantic cannot check the one in Python 3.11

from ionocore.findings import Finding, Severity

Status = Literal["ok", "alert", "unvalidated"]  # within the threshold, above it, or without CODE's map
Owners = Literal["satellites", "receivers"]
Score = Literal["ours_rms_tecu", "fine_rms_tecu", "layered_rms_tecu", "code_rms_tecu"]
OWNERS: tuple[Owners, ...] = ("satellites", "receivers")


class Difference(TypedDict):
    rms_tecu: float
    mean_tecu: float


class EpochDifference(Difference):
    epoch: str  # such as 2020-01-01T13:00:00


class RegionDifference(Difference):
    name: str  # of a band of latitude, or of a box of 30 by 60 degrees


class NodesDifference(TypedDict):
    rms_tecu: float | None
    mean_tecu: float | None
    share: float  # of all grid nodes


class MapComparison(Difference):
    weighted_rms_tecu: float  # with weights cos(latitude)
    relative_rms: float | None  # the RMS over the second map's mean
    reference_mean_tecu: float  # that mean
    epochs: int  # how many both maps have
    by_epoch: list[EpochDifference]
    by_latitude: list[RegionDifference]
    worst_epoch: EpochDifference
    worst_region: RegionDifference
    near_stations: NotRequired[NodesDifference]  # only for the degree-15 map against a reference
    far_from_stations: NotRequired[NodesDifference]


class BiasDifferences(TypedDict):
    rms_ns: float
    mean_ns: float
    count: int
    worst: str  # the satellite or station that differs most
    differences_ns: dict[str, float]  # by satellite or station


class BiasComparison(TypedDict):
    pair: str  # the satellites' two signals, such as C1W-C2W
    datum_offset_ns: float  # the satellites' mean difference, which was moved to the receivers
    satellites: BiasDifferences
    receivers: BiasDifferences | None


class Named(TypedDict):
    reference: str  # the name of the file
    product_class: str  # final, rapid or monthly


class MapAgainst(Named, MapComparison): ...


class BiasesAgainst(Named, BiasComparison): ...


class GpsOnly(TypedDict):
    all_systems: MapComparison  # the map from GPS alone, minus the published one
    code: MapAgainst | None
    igs: MapAgainst | None


class Level(TypedDict):
    mean_tecu: float  # over all nodes and epochs
    max_tecu: float


class FineMap(Level):
    epochs: int
    detail_rms_tecu: float  # its RMS difference from the degree-15 map


class Vtec(Level):
    code: MapAgainst | None  # the degree-15 map minus CODE's; its RMS sets the status
    igs: MapAgainst | None
    code_minus_igs: MapAgainst | None
    gps_only: GpsOnly | None
    fine: FineMap | None


class BiasPart(TypedDict):
    system: str
    pair: str
    prn: str  # empty for a receiver
    station: str  # empty for a satellite
    start_s: int  # GPS time since midnight
    end_s: int
    value_ns: float | None


class Biases(TypedDict):
    code: dict[str, BiasesAgainst | None] | None  # by the system's letter; G and R always have an entry
    igs: dict[str, BiasesAgainst | None] | None
    code_minus_igs: dict[str, BiasesAgainst | None] | None
    satellites_ns: dict[str, float | None]  # our own values
    parts_of_day: list[BiasPart]  # of the biases that stepped, a row for each span of time


class Scores(TypedDict, total=False):
    ours_rms_tecu: float | None  # the dSTEC of the degree-15 map
    fine_rms_tecu: float | None
    layered_rms_tecu: float | None
    code_rms_tecu: float | None


class Dstec(Scores):
    arcs: int
    observations: int
    stations: dict[str, Scores]  # those that were left out of the fit
    tested_on: NotRequired[str]  # says in words which rays these are


class Stations(TypedDict):
    used: list[str]
    rejected: dict[str, str]  # station to reason
    residual_rms_tecu: dict[str, float | None]


class StoredFinding(TypedDict):
    subject: str
    cause: str
    kind: str  # a findings.Kind, or one that a later release has added
    severity: Severity


class Orbits(TypedDict):
    files: list[dict[Literal["name", "kind", "product_class"], str]]  # those that gave positions
    broadcast_satellites: list[str]  # those that had no precise orbit


class Limit(TypedDict):
    rms_tecu: float  # as it was set
    relative: float | None  # as it was set: a share of CODE's mean VTEC
    limit_tecu: float  # what the two give on this day


class Layers(TypedDict):
    heights_km: list[float]
    diagnostics: Mapping[str, object]  # the refinement's, whose keys may change with the release


class StoredRegion(TypedDict):
    south_deg: float
    north_deg: float
    west_deg: float
    east_deg: float  # beyond 180 across the date line
    step_deg: float  # of the region's map
    step_s: int


class Metrics(TypedDict):
    day: str  # such as 2020-01-01
    status: Status
    preset: str
    systems: str  # those that have biases, such as GR
    product_class: str  # final or rapid
    simulated: bool
    solution_id: str
    software_version: str  # of the release that made the solution
    warnings: list[StoredFinding]  # the gravest first
    orbits: Orbits
    threshold: Limit
    vtec: Vtec
    biases: Biases
    dstec: Dstec | None
    stations: Stations
    diagnostics: Mapping[str, object]  # the solution's, whose keys may change with the release
    layers: Layers | None
    # Only a regional day has it. Its ``vtec`` is then about the region's map, and its ``dstec`` about the region.
    region: NotRequired[StoredRegion]


class LiveScore(TypedDict):
    hours: int  # of the day, for which there was a map to score
    rms_tecu: float | None  # against the solved day's best map
    code_rms_tecu: float | None  # against CODE's map of the day
    repeated_rms_tecu: float | None  # of the day before against the solved day, in the same hours


class LiveScores(TypedDict):
    """How good the live updates for a day had been. They stay out of its metrics, which never depend on them."""

    solution: str  # the class of the solution that they were held against
    updates: int  # how many spoke of the day
    by_lead_h: dict[str, LiveScore]  # by the hours since the end of an update's data
    forecast: LiveScore | None  # of the last update that had seen nothing of the day
    forecast_issued: str
    repeated: LiveScore | None  # of the day before
    prediction: LiveScore | None  # CODE's
    prediction_file: str


class SolveSettings(TypedDict):
    """All that shaped a solution besides its files. ``solve.method.Method`` explains the first twelve."""

    preset: str
    systems: str
    cutoff_deg: float
    mapping_height_km: float
    node_step_s: int
    sample_step_s: int
    error_model: bool
    estimated_prior: bool
    background: bool
    non_negative: bool
    frame: Literal["geomagnetic", "geographic"]
    min_stations: int
    exclude: list[str]  # the stations and satellites that were left out on request
    stack: bool  # whether the neighbouring days were asked to enter
    region: NotRequired[StoredRegion]


class HourlyCoverage(TypedDict):
    stations: list[int]  # how many have data, in each hour
    globe_share: list[float]  # how much of the globe they see, from 0 to 1


class Diagnostics(TypedDict, total=False):
    """The solve's own figures. Each step adds its keys, and a solution of an earlier release lacks some."""

    observations: int
    arcs: int
    arcs_screened_out: int
    residual_rms_tecu: float
    glonass_without_channel: list[str]
    station_warnings: dict[str, list[str]]
    coverage: HourlyCoverage
    signal_biases: dict[str, str]  # for each system and pair, where its biases came from
    prior: dict[str, float] | None  # the estimated prior's level and strengths in TECU
    broadcast_orbits: list[str]  # the satellites that had no precise orbit
    orbit_files: list[str]  # those that gave positions
    station_ends: dict[str, str]  # in a live update, when each station's data end, as an ISO time
    negative_share: float  # of the grid's values, before they were set to zero


def stored_findings(findings: Iterable[Finding]) -> list[StoredFinding]:
    return [cast(StoredFinding, asdict(finding)) for finding in findings]


# What stored metrics are taken to hold where they have no value. Release 1.0.0 wrote no warnings, orbits,
# layers, fine map or parts of the day, and the archive accepts a solution with no metrics at all.
_NO_COMPARISON = {"code": None, "igs": None, "code_minus_igs": None}
_ABSENT: dict[str, object] = {
    "status": "unvalidated",
    "preset": "",
    "systems": "",
    "warnings": [],
    "orbits": {"files": [], "broadcast_satellites": []},
    "threshold": {"rms_tecu": math.nan, "relative": None, "limit_tecu": math.nan},
    "vtec": {"mean_tecu": math.nan, "max_tecu": math.nan, **_NO_COMPARISON, "gps_only": None, "fine": None},
    "biases": {**_NO_COMPARISON, "satellites_ns": {}, "parts_of_day": []},
    "dstec": None,
    "stations": {"used": [], "rejected": {}, "residual_rms_tecu": {}},
    "diagnostics": {},
    "layers": None,
}
_UNCLASSIFIED = {"kind": "unclassified", "severity": "notice"}  # a warning of release 1.1.0


def read_metrics(stored: Mapping[str, object]) -> Metrics:
    """Any release's metrics, with the keys that it lacked. A ValueError names a key whose value is unusable."""
    metrics = cast(dict[str, object], _filled(stored, _ABSENT))
    if isinstance(warnings := metrics["warnings"], list):
        metrics["warnings"] = [_filled(warning, _UNCLASSIFIED) for warning in warnings]
    _checker()(metrics)
    return cast(Metrics, metrics)


def _filled(stored: object, absent: object) -> object:
    if isinstance(absent, dict) and isinstance(stored, dict | None):
        known = stored or {}
        return known | {key: _filled(known.get(key), value) for key, value in absent.items()}
    return copy(absent) if stored is None else stored


@cache
def _checker() -> Callable[[object], None]:
    # pydantic is slow to import, and a query of the maps never needs it.
    from pydantic import TypeAdapter, ValidationError

    adapter = TypeAdapter(Metrics)

    def check(metrics: object) -> None:
        try:
            adapter.validate_python(metrics, strict=True)
        except ValidationError as error:
            raise ValueError(".".join(map(str, error.errors()[0]["loc"]))) from None

    return check
