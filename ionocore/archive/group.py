"""A solution as a Zarr group of its own: written once, found again, and read back as it was published."""

import hashlib
import io
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import asdict, fields
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionocore.archive import chunks, encoding, layout, parts, records
from ionocore.archive.cube import HOUR, ORIGIN, day_epochs
from ionocore.errors import NoMapError
from ionocore.findings import Finding
from ionocore.products import (
    GRID_LAT_DEG,
    GRID_LON_DEG,
    Geometry,
    Harmonics,
    HeldOut,
    Maps,
    Solution,
    StationFit,
)
from ionocore.storage import Folder, Url

BIAS_FIELDS = tuple(name for name in parts.BIAS_FIELDS if f"bias_{name}" in chunks.ARRAYS)
BIAS_ARRAYS = tuple(f"bias_{name}" for name in BIAS_FIELDS)
_HELD_OUT_COLUMNS = tuple(
    field.name for field in fields(HeldOut) if field.name not in ("stations", "harmonics")
)
_SECOND = np.timedelta64(1, "s")

_Arrays = dict[str, NDArray[Any]]


def write_group(store: Folder, solution: Solution, metrics: dict[str, Any]) -> str:
    """Store a solution and return its group's name. The group's ``zarr.json`` comes last and marks it whole.

    The name ends in a digest of the bytes. A second attempt therefore writes to the same place, while two writers
    whose numbers differ, even in the last bit, write to different places and never mix their files.
    """
    arrays = encoding.array_files(_arrays(solution))
    inside = parts.part_files(solution)
    members = arrays | inside
    part_names = sorted({key.partition("/")[0] for key in inside})
    metadata = encoding.group_metadata(_attributes(solution, part_names), arrays)
    checks = _pack_checks(solution)
    digest = hashlib.sha256(b"".join((*members.values(), metadata, checks))).hexdigest()
    group = f"{solution.provenance.solution_id}.{digest[:8]}"

    folder = layout.key("group", day=solution.day, group=group)
    files = {f"{folder}/{key}": data for key, data in members.items()}
    files[layout.key("group", day=solution.day, group="zarr.json")] = encoding.group_metadata({})
    files[layout.key("checks", day=solution.day, group=group)] = checks
    files[layout.key("metrics", day=solution.day, group=group)] = layout.to_json(metrics)
    encoding.write_files(store, files)
    encoding.write_files(store, {f"{folder}/zarr.json": metadata})
    return group


def read_arrays(store: Folder, day: date, group: str, names: Sequence[str]) -> tuple[dict[str, Any], _Arrays]:
    """A group's attributes and some of its arrays, in TECU and as times where that applies."""
    metadata = records.group_metadata(store, day, group)
    folder = layout.key("group", day=day, group=group)
    arrays = chunks.read_whole(store, folder, metadata, names)
    arrays |= {name: chunks.to_tecu(arrays[name]) for name in ("vtec", "vtec_rms") if name in arrays}
    if "node" in arrays:
        arrays["node"] = ORIGIN + arrays["node"] * _SECOND
    return metadata["attributes"], arrays


def read_biases(store: Folder, day: date, group: str) -> parts.BiasRows:
    """The biases of the degree-15 solve: the main rows, and the further ones."""
    metadata = records.group_metadata(store, day, group)
    folder = layout.key("group", day=day, group=group)
    if "biases" in metadata["attributes"].get("parts", ()):
        return parts.read_biases(store, folder, "biases")
    return parts.bias_rows(chunks.read_whole(store, folder, metadata, BIAS_ARRAYS)), ()


def read_group(store: Folder, day: date, group: str) -> Solution:
    names = ("vtec", "vtec_rms", "pierce_points", "node", "coefficients")
    attributes, arrays = read_arrays(store, day, group, names)
    rms_tecu = None if np.isnan(arrays["vtec_rms"]).all() else arrays["vtec_rms"]
    frame = (attributes[name] for name in ("frame", "pole_lat_deg", "pole_lon_deg"))
    gps_only, held_out = _read_checks(store, layout.key("checks", day=day, group=group))
    biases, further_biases = read_biases(store, day, group)
    held = attributes.get("parts", ())
    folder = layout.key("group", day=day, group=group)
    extent = layout.extent_in(store, f"{folder}/zarr.json", attributes)
    return Solution(
        day=day,
        harmonics=Harmonics(arrays["node"], arrays["coefficients"], *frame),
        maps=Maps(day_epochs(day), GRID_LAT_DEG, GRID_LON_DEG, arrays["vtec"], rms_tecu),
        geometry=Geometry(**attributes["geometry"]),
        biases=biases,
        stations=station_fits(attributes),
        rejected=attributes["rejected"],
        pierce_points=arrays["pierce_points"],
        provenance=records.provenance_from(attributes),
        diagnostics=attributes["diagnostics"],
        gps_only=gps_only,
        held_out=held_out,
        further_biases=further_biases,
        warnings=tuple(Finding.from_json(finding) for finding in attributes.get("warnings", ())),
        refinement=parts.read_refinement(store, folder, held) if "layered" in held else None,
        orbits=parts.read_orbits(store, folder) if "orbits" in held else None,
        roti=parts.read_roti(store, folder) if "roti" in held else None,
        region=extent.region if extent else None,
        regional=parts.read_regional(store, folder) if extent else None,
    )


def _arrays(solution: Solution) -> _Arrays:
    maps = solution.maps
    return {
        "time": (maps.epochs - ORIGIN) // HOUR,
        "lat": maps.lat_deg,
        "lon": maps.lon_deg,
        **chunks.map_arrays(maps),
        "pierce_points": solution.pierce_points,
        "node": (solution.harmonics.epochs - ORIGIN) // _SECOND,
        "coefficients": solution.harmonics.coefficients_tecu,
    } | {f"bias_{name}": np.array([getattr(bias, name) for bias in solution.biases]) for name in BIAS_FIELDS}


def _attributes(solution: Solution, part_names: list[str]) -> dict[str, Any]:
    optional = {"warnings": [asdict(finding) for finding in solution.warnings], "parts": part_names}
    return {
        "day": solution.day.isoformat(),
        "frame": solution.harmonics.frame,
        "pole_lat_deg": solution.harmonics.pole_lat_deg,
        "pole_lon_deg": solution.harmonics.pole_lon_deg,
        "geometry": asdict(solution.geometry),
        "stations": [asdict(fit) for fit in solution.stations],
        "rejected": solution.rejected,
        "provenance": asdict(solution.provenance),
        "diagnostics": solution.diagnostics,
        **layout.region_field(solution.extent),
    } | {name: value for name, value in optional.items() if value}


def station_fits(attributes: dict[str, Any]) -> tuple[StationFit, ...]:
    """The stations that a group's attributes list."""
    return tuple(_station(fit) for fit in attributes["stations"])


def _station(fit: dict[str, Any]) -> StationFit:
    known: dict[str, Any] = {name: np.nan if value is None else value for name, value in fit.items()}
    known["position_m"] = tuple(fit["position_m"])
    return StationFit(**known)


def _pack_checks(solution: Solution) -> bytes:
    """What validation needs later, when a reference has appeared: the GPS-only map and the held-out arcs."""
    arrays: dict[str, Any] = {}
    if solution.gps_only:
        arrays |= {f"gps_only.{name}": value for name, value in vars(solution.gps_only).items()}
    if held_out := solution.held_out:
        arrays |= {f"held_out.{name}": value for name, value in vars(held_out.harmonics).items()}
        arrays |= {name: getattr(held_out, name) for name in ("stations", *_HELD_OUT_COLUMNS)}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def _read_checks(store: Folder, key: str) -> tuple[Harmonics | None, HeldOut | None]:
    data = store.read(key)
    if data is None:
        raise layout.damaged(store, key, "is missing")
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(data)) as file:
            arrays = {name: array if array.ndim else array.item() for name, array in file.items()}
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError):
        raise layout.damaged(store, key, "is damaged") from None
    gps_only, without = _harmonics(arrays, "gps_only"), _harmonics(arrays, "held_out")
    if without is None:
        return gps_only, None
    columns = {name: arrays[name] for name in _HELD_OUT_COLUMNS if name in arrays}
    return gps_only, HeldOut(tuple(arrays["stations"].tolist()), without, **columns)


def _harmonics(arrays: dict[str, Any], prefix: str) -> Harmonics | None:
    if f"{prefix}.frame" not in arrays:
        return None
    return Harmonics(*(arrays[f"{prefix}.{field.name}"] for field in fields(Harmonics)))


def load_solution(url: Url, day: date, solution_id: str | None = None) -> Solution:
    """A day's current solution, or an earlier one. The maps come back in steps of 0.1 TECU."""
    store = Folder(url)
    layout.require_archive(store)
    return read_group(store, day, locate(store, day, solution_id))


def locate(store: Folder, day: date, solution_id: str | None) -> str:
    """The group of a day's current solution, or of the one named."""
    if solution_id is not None:
        if group := records.find_group(store, day, solution_id):
            return group
        raise NoMapError(f"{store.url} has no solution {solution_id!r} for {day}")
    if record := records.read_current(store, day):
        return record.group
    raise NoMapError(f"{store.url} has no map for {day}")
