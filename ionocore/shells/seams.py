"""Midnight: a short fit around it, into which the layers and the fine maps of both days pass over.

A seam is made from the two days' own reductions and observations alone. So both days arrive at the same seam,
whatever their other neighbours are and whichever is made first.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from ionocore.errors import DayError
from ionocore.extent import IGS_GRID, Window
from ionocore.model.harmonics import on_grid
from ionocore.parallel import own_threads
from ionocore.products import Geometry, Maps, Seam
from ionocore.shells.models import Contents, WindowRays
from ionocore.shells.recipe import LAYERED, STEP_S, Recipe
from ionocore.shells.sights import Sights, joined_sights, network_sights
from ionocore.solve.reduction import Reduction

_FITTED_S = 4 * 3600  # on either side of midnight
_BLENDED_EPOCHS = 6  # the seam's share falls from all at midnight to nothing so many epochs from it


@own_threads()
def fit_seam(
    before: Reduction, after: Reduction, geometry: Geometry, effort: float = 1.0, recipe: Recipe = LAYERED
) -> Seam:
    """The seam between two consecutive days, whose reductions must hold their networks."""
    midnight = after.window.start
    window = Window(midnight - timedelta(seconds=_FITTED_S), 2 * _FITTED_S)
    epochs = window.epochs(3600)
    vtec_tecu = np.nanmean([on_grid(day.harmonics, epochs) for day in (before, after)], axis=0)
    hourly = Maps(epochs, IGS_GRID.lat_deg, IGS_GRID.lon_deg, np.maximum(vtec_tecu, 0.0))

    # Arcs end at midnight, and a receiver's drift may too, so each day keeps its own stations and arcs.
    rays = joined_sights(_within(window, before), _within(window, after))
    if not len(rays.arc):
        raise DayError(f"no station observes within {_FITTED_S // 3600} hours of {midnight}")
    pole = after.harmonics.pole_lat_deg, after.harmonics.pole_lon_deg
    everyone = np.ones(rays.station.max() + 1, np.bool_)
    contents = WindowRays(rays, hourly, geometry, pole, recipe).fit(hourly, everyone, effort).contents
    kept = _FITTED_S // STEP_S + np.arange(-_BLENDED_EPOCHS, _BLENDED_EPOCHS + 1)
    return Seam(
        midnight.isoformat(),
        tuple(field[..., kept] for field in contents.layered_tecu),
        contents.fine_tecu[..., kept],
    )


def joined(contents: Contents, seams: Sequence[Seam]) -> Contents:
    """A day's contents, passing over into the seams at its ends. A blend of two fits explains the rays as they do."""
    fields_tecu = [field.copy() for field in (*contents.layered_tecu, contents.fine_tecu)]
    offsets = np.arange(-_BLENDED_EPOCHS, _BLENDED_EPOCHS + 1)
    share = (1 + np.cos(np.pi * offsets / _BLENDED_EPOCHS, dtype=np.float32)) / 2
    for seam in seams:
        since_s = (np.datetime64(seam.midnight) - np.datetime64(contents.window.start)) // np.timedelta64(
            1, "s"
        )
        epoch = since_s // STEP_S + offsets
        inside = (epoch >= 0) & (epoch <= contents.window.length_s // STEP_S)
        for own_tecu, seam_tecu in zip(fields_tecu, (*seam.layered_tecu, seam.fine_tecu), strict=True):
            own_tecu[..., epoch[inside]] *= 1 - share[inside]
            own_tecu[..., epoch[inside]] += share[inside] * seam_tecu[..., inside]
    return replace(contents, layered_tecu=tuple(fields_tecu[:-1]), fine_tecu=fields_tecu[-1])


def _within(window: Window, day: Reduction) -> Sights:
    """The day's rays that lie in the window, with their times counted from its start."""
    assert day.network is not None
    rays = network_sights(day, day.network)
    time_s = rays.time_s + (day.window.start - window.start).total_seconds()
    return replace(rays, time_s=time_s).take((time_s >= 0) & (time_s <= window.length_s))
