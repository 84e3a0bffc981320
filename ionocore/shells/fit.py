"""Fitting shells to what a first guess leaves over along phase arcs.

With x the prior's white noise, G the linear map from x to the rays, and W the rays' weights with each arc's
constant removed, the likeliest x solves (I + G'WG) x = G'W r for the residuals r. No matrix is formed: conjugate
gradients need only the products with G and its transpose G'.

A shell's content must stay positive, so it bends away from zero where the prior's field would take it there.
That is not linear, and the fit goes in rounds, each with G as it is at the last round's x (Gauss and Newton).

Left alone, conjugate gradients spend most of their steps on the strong, smooth modes, long after those are settled.
So the later rounds damp those modes with a preconditioner. That leaves the solution as it is, and reaches the small
structures several times sooner. Damping from the start would instead leave the places far from stations unsettled.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ionocore.arrays import Floats, Ints, kernel
from ionocore.extent import Window
from ionocore.model.geometry import crossings
from ionocore.model.rays import grid_cell
from ionocore.parallel import each, pieces
from ionocore.shells.drifts import Drifts
from ionocore.shells.prior import Prior
from ionocore.shells.recipe import Layer
from ionocore.shells.sights import Sights

_CONVERGED = 1e-4  # the squared length of the gradient; each unknown has a prior sigma of 1
_RAYS_PER_PIECE = 16_384
_WIDE_ROUNDS = 2  # in which every receiver may drift
_DAMPED_SHARES = (0.0, 3e-4, 4e-3, 2e-2)  # of all modes, the strongest: in each round
_KNEE = 0.2  # the share of its background below which a content bends


class Projection:
    """The linear map from a shell's field over (column, row, epoch) to rays that were observed at its epochs."""

    def __init__(
        self, layer: Layer, window: Window, rays: Sights, slant_factor: Floats | None = None
    ) -> None:
        """``slant_factor`` replaces the geometric one, 1 / cos z'."""
        grid = layer.grid
        self.shape = _, rows, epochs = grid.columns, grid.rows, len(window.nodes_s(layer.step_s))
        self._node = np.empty(len(rays.arc), np.uint32)  # unsigned, which spares a test for negative indices
        self._shares = np.empty((len(rays.arc), 3), np.float32)
        for piece in pieces(len(rays.arc), _RAYS_PER_PIECE):
            lat_deg, lon_deg, obliquity = crossings(rays.start_m[piece], rays.sight[piece])(layer.height_km)
            row, south, column, east = grid_cell(grid.lat_deg, grid.lon_deg, lat_deg, lon_deg)
            self._node[piece] = (column * rows + row) * epochs + rays.time_s[piece] // layer.step_s
            self._shares[piece] = np.stack([south, east, obliquity], axis=1)
        if slant_factor is not None:
            self._shares[:, 2] = slant_factor

    def slant_tecu(self, field_tecu: Floats) -> Floats:
        slant_tecu = np.empty(len(self._node), np.float32)
        _along_rays(field_tecu, self._node, self._shares, slant_tecu)
        return slant_tecu

    def transposed(self, per_ray: Floats) -> Floats:
        """Each ray's value times its slant factor, shared among the nodes around its pierce point."""
        field = np.zeros(self.shape, np.float32)
        _onto_grid(field, self._node, self._shares, per_ray)
        return field


class Weights:
    """W: the inverse covariance of the rays' errors. The rays of an arc must follow one another in time.

    What the shells miss of one ray, they partly miss of the arc's next ray too, with the correlation ``memory``.
    Each arc also has a constant, and ``level_weight`` is one over its variance. At zero, only changes along arcs
    count. An arc whose rays have a weight of zero has no influence at all.
    """

    def __init__(self, arc: Ints, weight: Floats, memory: float, level_weight: float = 0.0) -> None:
        link = np.r_[0.0, memory * (np.diff(arc) == 0), 0.0]
        before, after = link[:-1] ** 2, link[1:] ** 2
        root = np.pad(np.sqrt(weight), 1)
        self._own = (weight * (1 / (1 - before) + after / (1 - after))).astype(np.float32)
        self._between = (-link / (1 - link**2) * root[:-1] * root[1:]).astype(np.float32)
        self._bounds = np.flatnonzero(np.r_[True, np.diff(arc) != 0, True]).astype(np.uint32)
        self._of_level = self._own + self._between[:-1] + self._between[1:]
        self._level_weight = np.float32(max(level_weight, 1e-20))

    def __call__(self, slant_tecu: Floats) -> Floats:
        values = slant_tecu.astype(np.float32, copy=False)
        weighed: Floats = self._own * values
        _weigh_in_arcs(values, self._between, self._bounds, self._of_level, self._level_weight, weighed)
        return weighed


@dataclass(frozen=True)
class Fit:
    """The linear map G, and its solution for given residuals. The noise of the drifts follows that of the shells."""

    prior: Prior
    scales_tecu: Sequence[Floats]  # for each shell, what multiplies the prior's field
    projections: Sequence[Projection]
    drifts: Drifts | None = None

    @property
    def size(self) -> int:
        return self.prior.size + (self.drifts.size if self.drifts else 0)

    def solve(
        self,
        residual_tecu: Floats,
        weights: Weights,
        iterations: int,
        start: Floats | None = None,
        damped_share: float = 0.0,
    ) -> Floats:
        """The noise x after so many steps from ``start``, with that share of the prior's modes damped."""
        noise = np.zeros(self.size, np.float32) if start is None else start
        gradient = self.transposed(weights(residual_tecu - self.slant_tecu(noise))) - noise
        damping = np.ones(self.size, np.float32)
        if damped_share:
            variances = self.prior.variances([float(scale.mean()) for scale in self.scales_tecu])
            damping[: self.prior.size] = 1 / (1 + variances / np.quantile(variances, 1 - damped_share))
        step = conjugate_gradients(
            lambda x: x + self.transposed(weights(self.slant_tecu(x))), gradient, iterations, damping
        )
        return noise + step

    def fields_tecu(self, noise: Floats) -> list[Floats]:
        spectra = self.prior.spectra(noise[: self.prior.size])
        return each(lambda k: self.prior.field(k, spectra, self.scales_tecu[k]), range(len(self.projections)))

    def slant_tecu(self, noise: Floats) -> Floats:
        """G x: the sum of the shells along each ray, and its receiver's drift."""
        spectra = self.prior.spectra(noise[: self.prior.size])
        total_tecu, *others = each(
            lambda k: self.projections[k].slant_tecu(self.prior.field(k, spectra, self.scales_tecu[k])),
            range(len(self.projections)),
        )
        for other_tecu in others:
            total_tecu += other_tecu
        if self.drifts:
            total_tecu += self.drifts.slant_tecu(noise[self.prior.size :])
        return total_tecu

    def transposed(self, per_ray: Floats) -> Floats:
        """G' times a value for each ray."""
        spectra = each(
            lambda k: self.prior.onto_spectrum(
                k, self.projections[k].transposed(per_ray), self.scales_tecu[k]
            ),
            range(len(self.projections)),
        )
        noise = self.prior.onto_noise(spectra)
        return np.concatenate([noise, self.drifts.transposed(per_ray)]) if self.drifts else noise


@dataclass(frozen=True)
class State:
    """Where a fit stands, so that another can go on from there."""

    contents_tecu: list[Floats]  # each shell's vertical TEC, which is positive
    noise: Floats
    drifts: Drifts | None

    @property
    def drift_noise(self) -> Floats:
        return self.noise[len(self.noise) - (self.drifts.size if self.drifts else 0) :]


def fit_contents(
    fit: Fit,
    backgrounds_tecu: Sequence[Floats],
    slant_tecu: Floats,
    weights: Weights,
    rounds: Sequence[int],
    start: State | None = None,
) -> State:
    """The positive contents that explain ``slant_tecu``, after rounds of so many iterations each."""
    noise, drifts = (
        (start.noise.copy(), start.drifts) if start else (np.zeros(fit.size, np.float32), fit.drifts)
    )
    shells, changes_tecu = range(len(backgrounds_tecu)), fit.fields_tecu(noise)

    def tangent(shell: int) -> tuple[Floats, Floats]:
        """The shell's scale, and its slant TEC at a noise of zero, if it went on straight from where it is."""
        content_tecu, slope = bent(backgrounds_tecu[shell], changes_tecu[shell])
        at_zero_tecu = fit.projections[shell].slant_tecu(content_tecu - slope * changes_tecu[shell])
        return slope * fit.scales_tecu[shell], at_zero_tecu

    for number, iterations in enumerate(rounds):
        if drifts:
            renewed = drifts.widened if number < _WIDE_ROUNDS else drifts.sifted
            drifts, noise[fit.prior.size :] = renewed(noise[fit.prior.size :])
        scales_tecu, parts_tecu = zip(*each(tangent, shells), strict=True)
        straight = replace(fit, scales_tecu=scales_tecu, drifts=drifts)
        damped_share = _DAMPED_SHARES[min(number, len(_DAMPED_SHARES) - 1)]
        noise = straight.solve(slant_tecu - sum(parts_tecu), weights, iterations, noise, damped_share)
        changes_tecu = fit.fields_tecu(noise)
    return State(each(lambda k: bent(backgrounds_tecu[k], changes_tecu[k])[0], shells), noise, drifts)


def bent(background_tecu: Floats, change_tecu: Floats) -> tuple[Floats, Floats]:
    """Their sum down to the knee, and below it a hyperbola that never reaches zero; and the slope of that."""
    knee_tecu, sum_tecu = _KNEE * background_tecu, background_tecu + change_tecu
    share = 1 / np.maximum(2 - sum_tecu / knee_tecu, 1)
    return share * np.maximum(sum_tecu, knee_tecu), share * share


def conjugate_gradients(
    times: Callable[[Floats], Floats], right: Floats, iterations: int, damping: Floats | float = 1.0
) -> Floats:
    """The x for which ``times(x)`` is nearest to ``right``, for a symmetric and positive definite map.

    ``damping`` is a diagonal preconditioner.
    """
    solution, left, direction = np.zeros_like(right), right.copy(), damping * right
    norm = left @ direction
    for _ in range(iterations):
        if norm < _CONVERGED:
            break
        curved = times(direction)
        step = norm / (direction @ curved)
        solution += step * direction
        left -= step * curved
        damped = damping * left
        before, norm = norm, left @ damped
        direction *= norm / before
        direction += damped
    return solution


@kernel
def _along_rays(field: Floats, node: Ints, shares: Floats, slant: Floats) -> None:
    """Read a field at each ray's pierce point. ``shares`` holds its southward and eastward place in the cell
    that starts at ``node``, and its slant factor."""
    flat, row, column = field.ravel(), np.uint32(field.shape[2]), np.uint32(field[0].size)
    for ray in range(len(node)):
        first, south, east = node[ray], shares[ray, 0], shares[ray, 1]
        upper = flat[first] + east * (flat[first + column] - flat[first])
        lower = flat[first + row] + east * (flat[first + row + column] - flat[first + row])
        slant[ray] = shares[ray, 2] * (upper + south * (lower - upper))


@kernel
def _onto_grid(field: Floats, node: Ints, shares: Floats, slant: Floats) -> None:
    flat, row, column = field.ravel(), np.uint32(field.shape[2]), np.uint32(field[0].size)
    for ray in range(len(node)):
        first, east, value = node[ray], shares[ray, 1], shares[ray, 2] * slant[ray]
        lower = shares[ray, 0] * value
        upper = value - lower
        flat[first] += upper - east * upper
        flat[first + column] += east * upper
        flat[first + row] += lower - east * lower
        flat[first + row + column] += east * lower


@kernel
def _weigh_in_arcs(
    slant: Floats, between: Floats, bounds: Ints, of_level: Floats, level_weight: np.float32, weighed: Floats
) -> None:
    """Add the terms of each ray's neighbours to ``weighed``, and take out what each arc's constant explains."""
    for ray in range(1, len(slant)):
        weighed[ray] += between[ray] * slant[ray - 1]
    for ray in range(1, len(slant)):
        weighed[ray - 1] += between[ray] * slant[ray]
    for arc in range(len(bounds) - 1):
        total, weight = np.float32(0.0), level_weight
        for ray in range(bounds[arc], bounds[arc + 1]):
            total += weighed[ray]
            weight += of_level[ray]
        for ray in range(bounds[arc], bounds[arc + 1]):
            weighed[ray] -= total / weight * of_level[ray]
