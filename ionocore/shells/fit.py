"""Fitting shells to what a map leaves over along phase arcs.

With x the priors' white noise, G the linear map from x to the rays, and W the weights with each arc's mean
removed, the likeliest x solves (I + G'WG) x = G'W r for the residuals r. No matrix is formed: conjugate
gradients need only the products with G and its transpose G'.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ionocore.arrays import Floats, Ints
from ionocore.parallel import each
from ionocore.shells import kernels
from ionocore.shells.prior import ShellPrior
from ionocore.shells.rays import cell, crossings
from ionocore.shells.recipe import EPOCH_S, STEP_S, Layer
from ionocore.shells.sights import Sights

_CONVERGED = 1e-4  # the squared length of the gradient; each unknown has a prior sigma of 1
_RAYS_PER_PIECE = 16_384


class Projection:
    """The linear map from a shell's grid to rays that were observed at its epochs."""

    def __init__(self, layer: Layer, rays: Sights, slant_factor: Floats | None = None) -> None:
        """``slant_factor`` replaces the geometric one, 1 / cos z'."""
        self._layer = layer
        self._node = np.empty(len(rays.arc), np.uint32)
        self._shares = np.empty((len(rays.arc), 3), np.float32)
        for start in range(0, len(rays.arc), _RAYS_PER_PIECE):
            rows = slice(start, start + _RAYS_PER_PIECE)
            self._node[rows], self._shares[rows] = self._located(rays.take(rows))
        if slant_factor is not None:
            self._shares[:, 2] = slant_factor

    def slant_tecu(self, field_tecu: Floats) -> Floats:
        slant_tecu = np.empty(len(self._node), np.float32)
        kernels.along_rays(field_tecu.ravel(), self._layer.columns, self._node, self._shares, slant_tecu)
        return slant_tecu

    def transposed(self, per_ray: Floats) -> Floats:
        """Each ray's value times its slant factor, shared among the nodes around its pierce point."""
        field = np.zeros((len(EPOCH_S), self._layer.rows * self._layer.columns), np.float32)
        kernels.onto_grid(field.ravel(), self._layer.columns, self._node, self._shares, per_ray)
        return field

    def _located(self, rays: Sights) -> tuple[Ints, Floats]:
        layer = self._layer
        lat_deg, lon_deg, obliquity = crossings(rays.start_m, rays.sight)(layer.height_km)
        north_deg, next_deg = layer.lat_deg[:2].tolist()
        row, south = cell((lat_deg - north_deg) / (next_deg - north_deg), layer.rows)
        column, east = cell((lon_deg + 180.0) / 360.0 * (layer.columns - 1), layer.columns)
        epoch = (rays.time_s / STEP_S).astype(np.intp)
        return (epoch * layer.rows + row) * layer.columns + column, np.stack([south, east, obliquity], axis=1)


class Fit:
    """The linear map G of some shells, and its solution for given residuals."""

    def __init__(self, priors: Sequence[ShellPrior], projections: Sequence[Projection], arc: Ints) -> None:
        self._priors, self._projections, self._arc = priors, projections, arc.astype(np.uint32)
        self._ends = np.cumsum([prior.size for prior in priors])

    def solve(
        self,
        residual_tecu: Floats,
        weight: Floats,
        iterations: int,
        start: Floats | None = None,
        level_weight: float = 0.0,
    ) -> Floats:
        """The noise x after so many steps from ``start``. A ray of weight zero has no influence at all.

        ``level_weight`` is one over the variance of an arc's constant. At zero, only changes along arcs count.
        """
        weight = weight.astype(np.float32)
        arc_weight = np.maximum(np.bincount(self._arc, weight) + level_weight, 1e-20).astype(np.float32)

        def pull(slant_tecu: Floats) -> Floats:
            kernels.weigh_in_arcs(slant_tecu, weight, self._arc, arc_weight)
            return self.transposed(slant_tecu)

        noise = np.zeros(self._ends[-1], np.float32) if start is None else start
        gradient = pull((residual_tecu - self.slant_tecu(noise)).astype(np.float32)) - noise
        return noise + conjugate_gradients(lambda x: x + pull(self.slant_tecu(x)), gradient, iterations)

    def fields_tecu(self, noise: Floats) -> list[Floats]:
        """Each shell's values over (epoch, node)."""
        parts = np.split(noise, self._ends[:-1])
        return [prior.field_tecu(part) for prior, part in zip(self._priors, parts, strict=True)]

    def slant_tecu(self, noise: Floats) -> Floats:
        """G x: the sum of the shells along each ray."""
        parts = np.split(noise, self._ends[:-1])
        total_tecu, *others = each(
            lambda i: self._projections[i].slant_tecu(self._priors[i].field_tecu(parts[i])), range(len(parts))
        )
        for other_tecu in others:
            total_tecu += other_tecu
        return total_tecu

    def transposed(self, per_ray: Floats) -> Floats:
        """G' times a value for each ray."""
        shells = range(len(self._priors))
        return np.concatenate(
            each(lambda i: self._priors[i].transposed(self._projections[i].transposed(per_ray)), shells)
        )


def conjugate_gradients(times: Callable[[Floats], Floats], right: Floats, iterations: int) -> Floats:
    """The x for which ``times(x)`` is nearest to ``right``, for a symmetric and positive definite map."""
    solution, left, direction = np.zeros_like(right), right.copy(), right.copy()
    norm = left @ left
    for _ in range(iterations):
        if norm < _CONVERGED:
            break
        curved = times(direction)
        step = norm / (direction @ curved)
        solution += step * direction
        left -= step * curved
        before, norm = norm, left @ left
        direction = left + norm / before * direction
    return solution
