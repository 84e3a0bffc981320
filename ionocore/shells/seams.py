"""Midnight: a short fit around it, into which the layers and the fine maps of both days pass over.

A seam is made from the two days' own reductions and observations alone. So both days arrive at the same seam,
whatever their other neighbours are and whichever is made first.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from ionocore.arrays import Floats
from ionocore.errors import DayError
from ionocore.extent import IGS_GRID, Regional, Window
from ionocore.model.harmonics import on_grid
from ionocore.parallel import own_threads
from ionocore.products import Geometry, Maps, Seam
from ionocore.shells.models import Contents, WindowRays
from ionocore.shells.recipe import LAYERED, Recipe
from ionocore.shells.regional import Prns, RegionRays, ray_prns
from ionocore.shells.sights import Sights, joined_sights, network_sights
from ionocore.solve.reduction import Reduction

_FITTED_S = 4 * 3600  # on either side of midnight
_BLENDED_S = 5400  # the seam's share falls from all at midnight to nothing so long from it


@own_threads()
def fit_seam(
    before: Reduction,
    after: Reduction,
    geometry: Geometry,
    effort: float = 1.0,
    recipe: Recipe = LAYERED,
    asked: Regional | None = None,
) -> Seam:
    """The seam between two consecutive days, whose reductions must hold their networks."""
    midnight = after.window.start
    window = Window(midnight - timedelta(seconds=_FITTED_S), 2 * _FITTED_S)
    epochs = window.epochs(3600)
    vtec_tecu = np.nanmean([on_grid(day.harmonics, epochs) for day in (before, after)], axis=0)
    hourly = Maps(epochs, IGS_GRID.lat_deg, IGS_GRID.lon_deg, np.maximum(vtec_tecu, 0.0))

    # Arcs end at midnight, and a receiver's drift may too, so each day keeps its own stations and arcs.
    (earlier, earlier_prns), (later, later_prns) = _within(window, before), _within(window, after)
    rays = joined_sights(earlier, later)
    if not len(rays.arc):
        raise DayError(f"no station observes within {_FITTED_S // 3600} hours of {midnight}")
    pole = after.harmonics.pole_lat_deg, after.harmonics.pole_lon_deg
    everyone = np.ones(rays.station.max() + 1, np.bool_)
    result = WindowRays(rays, hourly, geometry, pole, recipe).fit(hourly, everyone, effort)
    contents = result.contents
    if asked:
        prn = np.concatenate([earlier_prns, later_prns])
        contents = RegionRays(window, rays, prn, geometry, asked).completed(result, everyone, effort)

    def middle(field: Floats) -> Floats:
        return field[..., np.abs(np.linspace(-_FITTED_S, _FITTED_S, field.shape[2]).round()) <= _BLENDED_S]

    return Seam(midnight.isoformat(), tuple(map(middle, contents.layered_tecu)), middle(contents.fine_tecu))


def joined(contents: Contents, seams: Sequence[Seam]) -> Contents:
    """A day's contents, passing over into the seams at its ends. A blend of two fits explains the rays as they do."""
    fields_tecu = [field.copy() for field in (*contents.layered_tecu, contents.fine_tecu)]
    layers = (*contents.layers, contents.fine)
    for seam in seams:
        since_s = int((datetime.fromisoformat(seam.midnight) - contents.window.start).total_seconds())
        seams_tecu = (*seam.layered_tecu, seam.fine_tecu)
        for layer, own_tecu, seam_tecu in zip(layers, fields_tecu, seams_tecu, strict=True):
            offsets = np.arange(seam_tecu.shape[2]) - _BLENDED_S // layer.step_s
            share = (1 + np.cos(np.pi * offsets / offsets[-1], dtype=np.float32)) / 2
            epoch = since_s // layer.step_s + offsets
            inside = (epoch >= 0) & (epoch < own_tecu.shape[2])
            own_tecu[..., epoch[inside]] *= 1 - share[inside]
            own_tecu[..., epoch[inside]] += share[inside] * seam_tecu[..., inside]
    return replace(contents, layered_tecu=tuple(fields_tecu[:-1]), fine_tecu=fields_tecu[-1])


def _within(window: Window, day: Reduction) -> tuple[Sights, Prns]:
    """The day's rays that lie in the window, with their times counted from its start, and their satellites."""
    assert day.network is not None
    rays = network_sights(day, day.network)
    time_s = rays.time_s + (day.window.start - window.start).total_seconds()
    inside = (time_s >= 0) & (time_s <= window.length_s)
    return replace(rays, time_s=time_s).take(inside), ray_prns(day.network)[inside]
