"""A solution's three models and their variances as plain fields, which can be averaged and blended node by node.

All three models are linear in these fields. So a blend of the fields is the same blend of the models, along
any ray, and it is positive wherever they are.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve

from ionocore.arrays import Floats
from ionocore.constants import DAY_S
from ionocore.extent import IGS_GRID, Window
from ionocore.model.frames import frame_pole
from ionocore.model.harmonics import grid_basis, on_grid, to_midnight_frame
from ionocore.model.rays import QUANTUM_TECU
from ionocore.model.uncertainty import estimated_rms, on_nodes
from ionocore.products import Frame, Harmonics, Maps, Refinement, Shell, Solution

# A field is held as maps without an RMS. The shells follow these, and without layers only the first two exist.
Fields = list[Maps]
MAP, MAP_VARIANCE, FINE, FINE_VARIANCE, LAYERED_VARIANCE, SHELLS = range(6)
VARIANCES = MAP_VARIANCE, FINE_VARIANCE, LAYERED_VARIANCE

_LEAST_RMS_TECU = 0.1  # the archive's step


def layout(solution: Solution) -> tuple[object, ...] | None:
    """What two solutions must share for their layers to be blended. Layers of release 1.1.0 count as none."""
    refinement = solution.refinement
    if refinement is None or refinement.rms_tecu is None:
        return None
    grids: tuple[Maps | Shell, ...] = (refinement.fine, *refinement.shells)
    return solution.geometry.mapping_height_km, *(
        (grid.height_km, _step_s(grid), grid.lat_deg.round(4).tolist(), grid.lon_deg.round(4).tolist())
        for grid in grids
    )


def fields_of(solution: Solution, like: Solution | None) -> Fields:
    """With layers on the nodes of ``like``. Where the solution has no such layers, its map stands for them."""
    maps = solution.maps
    hourly = replace(maps, vtec_tecu=on_grid(solution.harmonics, maps.epochs), rms_tecu=None)
    fields = [hourly, _variance(maps, maps.rms_tecu)]
    if like is None or like.refinement is None:
        return fields
    if (own := solution.refinement) and layout(solution) == layout(like):
        fine = replace(own.fine, rms_tecu=None)
        variances = _variance(fine, own.fine.rms_tecu), _variance(fine, own.rms_tecu)
        return [*fields, fine, *variances, *map(_as_field, own.shells)]
    fine = on_nodes(maps, (), zeros(like.refinement.fine, solution.window))
    variance = _variance(fine, resampled(estimated_rms(maps, (), solution.stations), fine))
    shells = (zeros(_as_field(shell), solution.window) for shell in like.refinement.shells)
    return [*fields, fine, variance, variance, *shells]


def zeros(like: Maps, window: Window) -> Maps:
    """A field on the same grid and with the same step, over another window."""
    epochs = window.epochs(_step_s(like))
    values = np.zeros((len(epochs), len(like.lat_deg), len(like.lon_deg)))
    return replace(like, epochs=epochs, vtec_tecu=values, rms_tecu=None)


def repeated(day: Maps, window: Window) -> Maps:
    """A field from midnight to midnight, as it returns each day of a window."""
    step_s = _step_s(day)
    index = (window.offset_s + window.nodes_s(step_s)) % DAY_S // step_s
    return replace(day, epochs=window.epochs(step_s), vtec_tecu=day.vtec_tecu[index])


def resampled(field: Maps, like: Maps) -> Floats:
    """A global field at the nodes of ``like``, linear between its own. Its first and last epochs hold beyond."""

    def shares(own: Floats, wanted: Floats) -> Floats:
        return np.transpose([np.interp(wanted, own, row) for row in np.eye(len(own))])

    window = Window.spanning(field.epochs)
    in_lon = shares(field.lon_deg, (like.lon_deg + 180.0) % 360.0 - 180.0)
    on_grid_tecu = shares(-field.lat_deg, -like.lat_deg) @ field.vtec_tecu @ in_lon.T
    return np.tensordot(shares(window.time_s(field.epochs), window.time_s(like.epochs)), on_grid_tecu, 1)


def harmonics_of(hourly: Maps, frame: Frame) -> Harmonics:
    """The coefficients that come nearest to maps on the IGS grid, in the frame of their first day."""
    window = Window.spanning(hourly.epochs)
    pole = frame_pole(frame, window.day)
    basis = grid_basis(pole, IGS_GRID)
    area = np.outer(np.cos(np.radians(IGS_GRID.lat_deg)), np.arange(IGS_GRID.columns) > 0).ravel()
    values_tecu = hourly.vtec_tecu.reshape(len(hourly.epochs), -1)
    turned = solve((basis.T * area) @ basis, (basis.T * area) @ values_tecu.T, assume_a="pos").T
    clock_s = window.offset_s + window.time_s(hourly.epochs)
    nodes = [to_midnight_frame(pole, *pair, back=True) for pair in zip(clock_s, turned, strict=True)]
    return Harmonics(hourly.epochs, np.array(nodes), frame, *pole)


def with_models(solution: Solution, fields: Fields) -> Solution:
    """The solution with these models in the place of its own. Any layers take its biases for theirs."""
    harmonics = harmonics_of(fields[MAP], solution.harmonics.frame)
    vtec_tecu = np.maximum(on_grid(harmonics, harmonics.epochs), 0.0)
    vtec_tecu[..., -1] = vtec_tecu[..., 0]
    maps = replace(fields[MAP], vtec_tecu=vtec_tecu, rms_tecu=_rms_tecu(fields[MAP_VARIANCE]))
    refinement = None
    if len(fields) > FINE:
        fine_tecu = np.maximum(fields[FINE].vtec_tecu, 0.0)
        refinement = Refinement(
            shells=as_shells(fields[SHELLS:]),
            fine=replace(fields[FINE], vtec_tecu=fine_tecu, rms_tecu=_rms_tecu(fields[FINE_VARIANCE])),
            biases=solution.biases,
            further_biases=solution.further_biases,
            rms_tecu=_rms_tecu(fields[LAYERED_VARIANCE]),
        )
    day = Window.spanning(maps.epochs).day
    return replace(solution, day=day, harmonics=harmonics, maps=maps, refinement=refinement)


def as_shells(fields: Sequence[Maps]) -> tuple[Shell, ...]:
    """Rounded to whole steps, so that the archive gives back exactly these shells."""
    return tuple(
        Shell(f.height_km, f.epochs, f.lat_deg, f.lon_deg, QUANTUM_TECU * np.rint(f.vtec_tecu / QUANTUM_TECU))
        for f in fields
    )


def _as_field(shell: Shell) -> Maps:
    return Maps(shell.epochs, shell.lat_deg, shell.lon_deg, shell.correction_tecu, None, shell.height_km)


def _variance(like: Maps, rms_tecu: Floats | None) -> Maps:
    variance_tecu2 = np.zeros_like(like.vtec_tecu) if rms_tecu is None else np.nan_to_num(rms_tecu) ** 2
    return replace(like, vtec_tecu=variance_tecu2, rms_tecu=None)


def _rms_tecu(variance: Maps) -> Floats:
    return np.sqrt(np.maximum(variance.vtec_tecu, _LEAST_RMS_TECU**2))


def _step_s(grid: Maps | Shell) -> int:
    return int((grid.epochs[1] - grid.epochs[0]) // np.timedelta64(1, "s"))
