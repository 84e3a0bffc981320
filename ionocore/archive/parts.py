"""The groups inside a solution's group: all its bias rows, its fine map, layers, region's map, orbits and ROTI.

Release 1.0.0 wrote none of them and does not look for them, so they leave the format's version alone.
"""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionocore.archive import chunks, encoding, layout
from ionocore.archive.cube import ORIGIN
from ionocore.arrays import Floats
from ionocore.constants import DAY_S
from ionocore.products import Bias, Maps, OrbitNodes, Refinement, Roti, Shell, Solution
from ionocore.storage import Folder

CORRECTION_STEP_TECU: float = chunks.PART_ARRAYS["correction"]["attributes"]["scale_factor"]
LARGEST_CORRECTION_TECU = CORRECTION_STEP_TECU * np.iinfo(np.int16).max
BIAS_FIELDS = tuple(field.name for field in fields(Bias))
_ROTI_ARRAYS = {f"roti_{field.name.removeprefix('roti_')}": field.name for field in fields(Roti)}
_SECOND = np.timedelta64(1, "s")

Arrays = dict[str, NDArray[Any]]
BiasRows = tuple[tuple[Bias, ...], tuple[Bias, ...]]  # the main rows, and the further ones


def part_files(solution: Solution) -> dict[str, bytes]:
    """The files of the parts that a solution needs, by their keys inside its group."""
    files: dict[str, bytes] = {}
    if solution.further_biases or not all(_is_plain(bias) for bias in solution.biases):
        files |= _files("biases", {}, _bias_arrays(solution.biases, solution.further_biases))
    if refinement := solution.refinement:
        fine = refinement.fine
        files |= _map_files("fine", fine)
        shells = {f"shell_{number}": shell for number, shell in enumerate(refinement.shells)}
        attributes = {"shells": list(shells), "diagnostics": refinement.diagnostics}
        files |= _files("layered", attributes, _bias_arrays(refinement.biases, refinement.further_biases))
        for name, shell in shells.items():
            arrays = _axes(shell) | {"correction": np.rint(shell.correction_tecu / CORRECTION_STEP_TECU)}
            files |= _files(f"layered/{name}", {"height_km": shell.height_km}, arrays)
        if refinement.rms_tecu is not None:
            arrays = _axes(fine) | {"vtec_rms": chunks.to_steps(refinement.rms_tecu)}
            files |= _files("layered_rms", {}, arrays)
    if solution.regional:
        files |= _map_files("region", solution.regional)
    if orbits := solution.orbits:
        arrays = {
            "orbit_time_s": orbits.time_s,
            "orbit_prn": np.array(orbits.prns),
            "orbit_position_m": orbits.position_m,
        }
        files |= _files("orbits", {}, arrays)
    if roti := solution.roti:
        files |= _files("roti", {}, {name: getattr(roti, field) for name, field in _ROTI_ARRAYS.items()})
    return files


def read_refinement(store: Folder, folder: str, parts: Sequence[str]) -> Refinement:
    """The layers of a solution that has these parts. Here and below, ``folder`` is the key of its group."""
    main, further = read_biases(store, folder, "layered")
    diagnostics = layout.require_json(store, f"{folder}/layered/zarr.json")["attributes"]["diagnostics"]
    rms_tecu = read_layered_rms_tecu(store, folder) if "layered_rms" in parts else None
    shells, fine = read_shells(store, folder), read_fine(store, folder)
    return Refinement(shells, fine, main, further, diagnostics, rms_tecu=rms_tecu)


def read_layered_rms_tecu(store: Folder, folder: str) -> Floats:
    _, arrays = read_part(store, f"{folder}/layered_rms", without=("time", "lat", "lon"))
    return chunks.to_tecu(arrays["vtec_rms"])


def read_biases(store: Folder, folder: str, part: str) -> BiasRows:
    _, arrays = read_part(store, f"{folder}/{part}")
    rows = bias_rows(arrays)
    main = tuple(row for row, is_main in zip(rows, arrays["bias_main"], strict=True) if is_main)
    return main, rows[len(main) :]


def read_fine(store: Folder, folder: str, *, with_rms: bool = True) -> Maps:
    return _read_maps(store, f"{folder}/fine", with_rms)


def read_regional(store: Folder, folder: str, *, with_rms: bool = True) -> Maps:
    """The region's map, which every regional solution has."""
    return _read_maps(store, f"{folder}/region", with_rms)


def _read_maps(store: Folder, part: str, with_rms: bool) -> Maps:
    attributes, arrays = read_part(store, part, without=() if with_rms else ("vtec_rms",))
    rms_tecu = chunks.to_rms_tecu(arrays["vtec_rms"]) if with_rms else None
    return Maps(*_read_axes(arrays), chunks.to_tecu(arrays["vtec"]), rms_tecu, attributes["height_km"])


def read_shells(store: Folder, folder: str) -> tuple[Shell, ...]:
    def read(name: str) -> Shell:
        attributes, arrays = read_part(store, f"{folder}/layered/{name}")
        correction_tecu = arrays["correction"] * CORRECTION_STEP_TECU
        return Shell(attributes["height_km"], *_read_axes(arrays), correction_tecu)

    names = layout.require_json(store, f"{folder}/layered/zarr.json")["attributes"]["shells"]
    return tuple(store.each(read, names))


def read_orbits(store: Folder, folder: str) -> OrbitNodes:
    _, arrays = read_part(store, f"{folder}/orbits")
    return OrbitNodes(arrays["orbit_time_s"], tuple(arrays["orbit_prn"].tolist()), arrays["orbit_position_m"])


def read_roti(store: Folder, folder: str) -> Roti:
    _, arrays = read_part(store, f"{folder}/roti")
    return Roti(**{field: arrays[name] for name, field in _ROTI_ARRAYS.items()})


def bias_rows(arrays: Arrays) -> tuple[Bias, ...]:
    """The rows of a group's ``bias_*`` arrays. A field that has no array keeps its default."""
    columns = {name: arrays[f"bias_{name}"].tolist() for name in BIAS_FIELDS if f"bias_{name}" in arrays}
    return tuple(Bias(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True))


def _is_plain(bias: Bias) -> bool:
    """Whether the arrays of the solution's own group can say everything about a bias."""
    return (bias.start_s, bias.end_s, bias.source) == (0, DAY_S, "")


def _bias_arrays(main: Sequence[Bias], further: Sequence[Bias]) -> Arrays:
    rows = (*main, *further)
    arrays = {f"bias_{name}": np.array([getattr(row, name) for row in rows]) for name in BIAS_FIELDS}
    return arrays | {"bias_main": np.arange(len(rows)) < len(main)}


def _axes(grid: Maps | Shell) -> Arrays:
    return {"time": (grid.epochs - ORIGIN) // _SECOND, "lat": grid.lat_deg, "lon": grid.lon_deg}


def _read_axes(arrays: Arrays) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    return ORIGIN + arrays["time"] * _SECOND, arrays["lat"], arrays["lon"]


def _map_files(part: str, maps: Maps) -> dict[str, bytes]:
    return _files(part, {"height_km": maps.height_km}, _axes(maps) | chunks.map_arrays(maps))


def _files(part: str, attributes: dict[str, Any], values: Arrays) -> dict[str, bytes]:
    files = encoding.array_files(values, chunks.PART_ARRAYS)
    files["zarr.json"] = encoding.group_metadata(attributes, files)
    return {f"{part}/{key}": data for key, data in files.items()}


def read_part(store: Folder, part: str, without: Sequence[str] = ()) -> tuple[dict[str, Any], Arrays]:
    metadata = layout.require_json(store, f"{part}/zarr.json")
    listed = metadata["consolidated_metadata"]["metadata"]
    names = [name for name in listed if name in chunks.PART_ARRAYS and name not in without]
    return metadata["attributes"], chunks.read_whole(store, part, metadata, names, chunks.PART_ARRAYS)
