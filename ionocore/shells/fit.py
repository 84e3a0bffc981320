"""Fitting shells to what a map leaves over along phase arcs.

With x the priors' white noise, G the linear map from x to the rays, and W the weights with each arc's mean
removed, the likeliest x solves (I + G'WG) x = G'W r for the residuals r. No matrix is formed: conjugate
gradients need only the products with G and its transpose G'.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Floats, Ints, kernel
from ionocore.extent import Window
from ionocore.model.rays import crossings, grid_cell
from ionocore.parallel import each
from ionocore.products import Maps, Shell
from ionocore.shells.prior import ShellPrior
from ionocore.shells.recipe import STEP_S, Layer
from ionocore.shells.sights import Sights

_CONVERGED = 1e-4  # the squared length of the gradient; each unknown has a prior sigma of 1
_RAYS_PER_PIECE = 16_384
_NEXT = np.uint32(1)  # indices are unsigned, which spares the compiled loops their test for negative ones


@dataclass(frozen=True)
class Fitted:
    """The three models of a day, from one set of stations."""

    harmonic: Maps
    shells: tuple[Shell, ...]
    fine: Maps  # without an RMS
    layered_noise: Floats  # the unknowns, from which another fit can start
    fine_noise: Floats


class Projection:
    """The linear map from a shell's grid to rays that were observed at its epochs."""

    def __init__(
        self, layer: Layer, window: Window, rays: Sights, slant_factor: Floats | None = None
    ) -> None:
        """``slant_factor`` replaces the geometric one, 1 / cos z'."""
        self._layer, self._epochs = layer, len(window.nodes_s(STEP_S))
        self._node = np.empty(len(rays.arc), np.uint32)
        self._shares = np.empty((len(rays.arc), 3), np.float32)
        for start in range(0, len(rays.arc), _RAYS_PER_PIECE):
            rows = slice(start, start + _RAYS_PER_PIECE)
            self._node[rows], self._shares[rows] = self._located(rays.take(rows))
        if slant_factor is not None:
            self._shares[:, 2] = slant_factor

    def slant_tecu(self, field_tecu: Floats) -> Floats:
        slant_tecu = np.empty(len(self._node), np.float32)
        _along_rays(field_tecu.ravel(), self._layer.grid.columns, self._node, self._shares, slant_tecu)
        return slant_tecu

    def transposed(self, per_ray: Floats) -> Floats:
        """Each ray's value times its slant factor, shared among the nodes around its pierce point."""
        field = np.zeros((self._epochs, self._layer.grid.rows * self._layer.grid.columns), np.float32)
        _onto_grid(field.ravel(), self._layer.grid.columns, self._node, self._shares, per_ray)
        return field

    def _located(self, rays: Sights) -> tuple[Ints, Floats]:
        grid = self._layer.grid
        lat_deg, lon_deg, obliquity = crossings(rays.start_m, rays.sight)(self._layer.height_km)
        row, south, column, east = grid_cell(grid.lat_deg, grid.lon_deg, lat_deg, lon_deg)
        epoch = (rays.time_s / STEP_S).astype(np.intp)
        return (epoch * grid.rows + row) * grid.columns + column, np.stack([south, east, obliquity], axis=1)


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
            _weigh_in_arcs(slant_tecu, weight, self._arc, arc_weight)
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


@kernel
def _along_rays(field: Floats, columns: int, node: Ints, shares: Floats, slant: Floats) -> None:
    """Read a flat field at each ray's pierce point. ``shares`` holds its southward and eastward place in the
    cell that starts at ``node``, and its slant factor."""
    row = np.uint32(columns)
    for ray in range(len(node)):
        first, south, east = node[ray], shares[ray, 0], shares[ray, 1]
        upper = field[first] + east * (field[first + _NEXT] - field[first])
        lower = field[first + row] + east * (field[first + row + _NEXT] - field[first + row])
        slant[ray] = shares[ray, 2] * (upper + south * (lower - upper))


@kernel
def _onto_grid(field: Floats, columns: int, node: Ints, shares: Floats, slant: Floats) -> None:
    row = np.uint32(columns)
    for ray in range(len(node)):
        first, east, value = node[ray], shares[ray, 1], shares[ray, 2] * slant[ray]
        lower = shares[ray, 0] * value
        upper = value - lower
        field[first] += upper - east * upper
        field[first + _NEXT] += east * upper
        field[first + row] += lower - east * lower
        field[first + row + _NEXT] += east * lower


@kernel
def _weigh_in_arcs(slant: Floats, weight: Floats, arc: Ints, arc_weight: Floats) -> None:
    """In place: take each arc's weighted mean from its rays, and multiply by their weights."""
    means = np.zeros(len(arc_weight), np.float32)
    for ray in range(len(arc)):
        means[arc[ray]] += weight[ray] * slant[ray]
    for index in range(len(means)):
        means[index] /= arc_weight[index]
    for ray in range(len(arc)):
        slant[ray] = weight[ray] * (slant[ray] - means[arc[ray]])
