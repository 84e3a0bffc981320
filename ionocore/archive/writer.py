"""Publishing a day, all or nothing: first its group, then the record that makes it current, then the cube."""

import re
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime

import numpy as np

from ionocore.archive import cube, damage, layout, parts, records
from ionocore.archive.group import locate, read_group, write_group
from ionocore.errors import ArchiveError
from ionocore.extent import Regional, Window
from ionocore.json_types import Metrics
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG, Maps, Solution
from ionocore.storage import Folder, Url


class OtherExtentError(ArchiveError):
    """A store is for the globe or for one region, and takes no day of another."""


@dataclass(frozen=True)
class Published:
    changed: bool  # anything was written
    current: bool  # false where a final solution, or another writer's, stands before this one


def check_store(url: Url, day: date | None = None, *, simulated: bool | None = None) -> None:
    """Refuse, before any work and without writing, a store that could not take the day."""
    store = Folder(url)
    if day and not layout.FIRST_DAY <= day <= layout.LAST_DAY:
        raise ArchiveError(
            f"{day} does not fit {store.url}, which runs from {layout.FIRST_DAY} to {layout.LAST_DAY}"
        )
    marker = layout.read_marker(store)
    if marker and simulated is not None and marker.get("simulated") != simulated:
        held, offered = ("real", "simulated") if simulated else ("simulated", "real")
        raise ArchiveError(f"{store.url} holds {held} days, so a {offered} day needs another store")


def check_extent(url: Url, extent: Regional | None) -> None:
    """Refuse, without writing, a store whose days have another region or other steps. None is the globe."""
    store = Folder(url)
    marker = layout.read_marker(store)
    held = layout.extent_in(store, layout.MARKER, marker or {})
    if marker is None or held == extent:
        return
    if held is None:
        advice = "give the region a --store and an --out of its own"
    elif extent and extent.region == held.region:
        steps = f"region_step_deg = {held.step_deg:g} and region_step_minutes = {held.step_s // 60}"
        advice = f"set {steps}, or name another --store and --out"
    else:
        advice = f"run with --region {held.region}, or name another --store and --out"
    raise OtherExtentError(
        f"{store.url} holds {_in_words(held)}, and cannot take {_in_words(extent)}; {advice}"
    )


def _in_words(extent: Regional | None) -> str:
    if extent is None:
        return "global maps"
    return f"maps of the region {extent.region} every {extent.step_deg:g} deg and {extent.step_s // 60} min"


def publish(url: Url, solution: Solution, metrics: Metrics) -> Published:
    """Store a solution and make it the day's current one of its class.

    A solution that is already stored keeps its files and its metrics, and only what a failed run left undone
    is written. The exception is one that was stored without layers and now comes with them.
    """
    store, day, provenance = Folder(url), solution.day, solution.provenance
    admit(url, solution)
    final = layout.key("record", day=day, product_class="final")
    if (
        provenance.product_class == "rapid"
        and store.read(final) is not None
        and not has_sound_final(url, day)
    ):
        store.delete(final)  # a sound rapid solution is better than a final one that cannot be read
    stored = _intact_group(store, solution)
    group, layers = stored or (write_group(store, solution, {**metrics}), solution.refinement is not None)
    is_named = _named_group(store, solution) == group
    if not is_named or not layout.is_readable(store, layout.key("metrics", day=day, group=group)):
        _write_metrics(store, day, group, metrics)
    if not is_named:
        write_record(store, solution, group, layers)
    filled = cube.fill(store, day)
    indexed = records.update_index(store, day.year)
    record = records.read_current(store, day)
    return Published(
        changed=not stored or not is_named or filled or indexed,
        current=record is not None and record.solution_id == provenance.solution_id,
    )


def admit(url: Url, solution: Solution) -> None:
    """Refuse a solution that does not belong in the store, and make the store if it is not there yet."""
    check_fit(url, solution)
    _prepare(Folder(url), solution.day, solution.provenance.simulated, solution.extent)


def has_sound_final(url: Url, day: date) -> bool:
    store = Folder(url)
    try:
        if record := records.read_record(store, day, "final"):
            damage.check_group(store, day, record.group)
    except layout.DamagedError:
        return False
    return record is not None


def make_current(url: Url, day: date, solution_id: str) -> None:
    """Make a stored solution the day's current one, even a rapid one in place of a final one."""
    store = Folder(url)
    layout.require_archive(store)
    group = locate(store, day, solution_id)
    damage.check_group(store, day, group)
    solution = read_group(store, day, group)
    write_record(store, solution, group, solution.refinement is not None)
    if solution.provenance.product_class == "rapid":
        store.delete(layout.key("record", day=day, product_class="final"))
    repair(url, day)


def repair(url: Url, day: date) -> bool:
    """Finish what a killed writer left undone after a day's record: the cube and the index.

    A run that skips a finished day calls this. It returns whether the cube had to be written.
    """
    store = Folder(url)
    marker = layout.read_marker(store)
    if marker is None:
        return False
    _prepare(store, day, marker["simulated"], layout.extent_in(store, layout.MARKER, marker))
    records.mend_index(store, day)
    return cube.fill(store, day)


def record_metrics(url: Url, day: date, solution_id: str, metrics: Metrics) -> None:
    """Replace a solution's metrics. They have a file of their own, so this never undoes a publish."""
    store = Folder(url)
    layout.require_archive(store)
    _write_metrics(store, day, locate(store, day, solution_id), metrics)


def check_fit(url: Url, solution: Solution) -> None:
    """Refuse a solution that the archive's layout cannot hold."""
    store = Folder(url)
    maps, height_km = solution.maps, layout.SCHEMA["cube_attributes"]["shell_height_km"]
    grids = (maps.vtec_tecu,) if maps.rms_tecu is None else (maps.vtec_tecu, maps.rms_tecu)
    needs = {
        "25 hourly maps from 00:00 to 24:00": np.array_equal(maps.epochs, cube.day_epochs(solution.day)),
        "the IGS grid of 2.5 by 5 degrees": np.array_equal(maps.lat_deg, GRID_LAT_DEG)
        and np.array_equal(maps.lon_deg, GRID_LON_DEG)
        and all(grid.shape == (len(maps.epochs), *cube.GRID_SHAPE) for grid in grids),
        f"a shell at {height_km:g} km": maps.height_km == solution.geometry.shell_height_km == height_km,
        "a value at every node": np.isfinite(maps.vtec_tecu).all(),
        "an id of letters, digits, - and _": re.fullmatch(
            r"[\w-]{1,128}", solution.provenance.solution_id, re.A
        ),
    }
    if refinement := solution.refinement:
        needs[f"shells whose corrections lie within {parts.LARGEST_CORRECTION_TECU:.0f} TECU"] = all(
            (np.abs(shell.correction_tecu) <= parts.LARGEST_CORRECTION_TECU).all()
            for shell in refinement.shells
        )
        fine = refinement.fine
        if solution.region is None:
            needs["97 fine maps on the IGS grid"] = fine.vtec_tecu.shape == (97, *cube.GRID_SHAPE)
        needs["a value at every node of the fine map"] = np.isfinite(fine.vtec_tecu).all()
    if solution.region or solution.regional:
        needs["a value at every node of the region's grid"] = _is_whole(solution.regional, solution)
    if unmet := [need for need, is_met in needs.items() if not is_met]:
        raise ArchiveError(
            f"the solution for {solution.day} does not fit {store.url}, which needs {' and '.join(unmet)}"
        )


def _is_whole(maps: Maps | None, solution: Solution) -> bool:
    if maps is None or (extent := solution.extent) is None:
        return False
    epochs, grid = Window.of_day(solution.day).epochs(extent.step_s), extent.grid
    return bool(
        np.array_equal(maps.epochs, epochs)
        and maps.vtec_tecu.shape == (len(epochs), grid.rows, grid.columns)
        and np.allclose(maps.lat_deg, grid.lat_deg)
        and np.allclose(maps.lon_deg, grid.lon_deg)
        and np.isfinite(maps.vtec_tecu).all()
    )


def _prepare(store: Folder, day: date, simulated: bool, extent: Regional | None) -> None:
    check_store(store.url, day, simulated=simulated)
    check_extent(store.url, extent)
    if not layout.is_readable(store, layout.MARKER):
        marker = {"format_version": layout.FORMAT_VERSION, "simulated": simulated} | layout.region_field(
            extent
        )
        store.write(layout.MARKER, layout.to_json(marker), durable=True)
    cube.create(store, simulated, extent)


def _intact_group(store: Folder, solution: Solution) -> tuple[str, bool] | None:
    """The stored group that can stand for a solution, and whether it has layers."""
    day, provenance = solution.day, solution.provenance
    with suppress(layout.DamagedError):
        if group := records.find_group(store, day, provenance.solution_id):
            damage.check_group(store, day, group)
            stored = read_group(store, day, group)
            layers = stored.refinement is not None
            same_class = stored.provenance.product_class == provenance.product_class
            if same_class and (layers or solution.refinement is None):
                return group, layers
    return None


def _named_group(store: Folder, solution: Solution) -> str | None:
    with suppress(layout.DamagedError):
        if record := records.read_record(store, solution.day, solution.provenance.product_class):
            return record.group
    return None


def _write_metrics(store: Folder, day: date, group: str, metrics: Metrics) -> None:
    key, data = layout.key("metrics", day=day, group=group), layout.to_json(metrics)
    if store.read(key) != data:
        store.write(key, data, durable=True)


def write_record(store: Folder, solution: Solution, group: str, layers: bool) -> None:
    provenance = solution.provenance
    record = {
        "group": group,
        "solution_id": provenance.solution_id,
        "published_at": datetime.now(UTC).isoformat(),
        "settings": provenance.settings,
        "software_version": provenance.software_version,
        "simulated": provenance.simulated,
        "geometry": asdict(solution.geometry),
        **layout.region_field(solution.extent),
    } | ({"layers": True} if layers else {})
    key = layout.key("record", day=solution.day, product_class=provenance.product_class)
    store.write(key, layout.to_json(record), durable=True)
