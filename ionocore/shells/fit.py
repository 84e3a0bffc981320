"""Fitting shells to what a map leaves over along phase arcs.

With x the prior's white noise, G the linear map from x to the rays, and W the weights with each arc's mean
removed, the likeliest x solves (I + G'WG) x = G'W r for the residuals r. No matrix is formed: conjugate
gradients need only the products with G and its transpose G'.
"""

import numpy as np

from ionocore.arrays import Floats
from ionocore.model.frames import Pole
from ionocore.parallel import each
from ionocore.products import Shell
from ionocore.shells import kernels
from ionocore.shells.prior import PatternRoot
from ionocore.shells.rays import QUANTUM_TECU, cell, crossings
from ionocore.shells.recipe import EPOCH_S, STEP_S, Layer
from ionocore.shells.sights import Sights

_LARGEST_STEPS = np.iinfo(np.int16).max


class ShellModel:
    """One shell's part of G. The rays must be observed at the shell's epochs."""

    def __init__(
        self, layer: Layer, pole: Pole, vtec_tecu: Floats, rays: Sights, slant_factor: Floats | None = None
    ) -> None:
        """``slant_factor`` replaces the geometric one, 1 / cos z'."""
        self.layer = layer
        self._roots = [PatternRoot(pattern, layer, pole, vtec_tecu) for pattern in layer.patterns]
        self._ends = np.cumsum([np.prod(root.shape) for root in self._roots])
        self.size = int(self._ends[-1])
        lat_deg, lon_deg, obliquity = crossings(rays.start_m, rays.sight)(layer.height_km)
        row, south = cell((lat_deg - layer.lat_deg[0]) / (layer.lat_deg[1] - layer.lat_deg[0]), layer.rows)
        column, east = cell((lon_deg + 180.0) / 360.0 * (layer.columns - 1), layer.columns)
        self._node = ((rays.time_s // STEP_S * layer.rows + row) * layer.columns + column).astype(np.uint32)
        factor = obliquity if slant_factor is None else slant_factor
        self._shares = np.stack([south, east, factor], axis=1, dtype=np.float32)

    def field_tecu(self, noise: Floats) -> Floats:
        """The shell's values over (epoch, node)."""
        field_tecu = self._empty_field()
        for root, part in zip(self._roots, np.split(noise, self._ends[:-1]), strict=True):
            root.add_field(part, field_tecu)
        return field_tecu

    def slant_tecu(self, noise: Floats) -> Floats:
        slant_tecu = np.zeros(len(self._node), np.float32)
        kernels.along_rays(
            self.field_tecu(noise).ravel(), self.layer.columns, self._node, self._shares, slant_tecu
        )
        return slant_tecu

    def on_grid(self, per_ray: Floats) -> Floats:
        """Each ray's value times its slant factor, shared among the nodes around its pierce point."""
        field = self._empty_field()
        kernels.onto_grid(field.ravel(), self.layer.columns, self._node, self._shares, per_ray)
        return field

    def transposed(self, per_ray: Floats) -> Floats:
        """The transpose of ``slant_tecu``."""
        field = self.on_grid(per_ray)
        return np.concatenate([root.transposed(field) for root in self._roots])

    def shell(self, noise: Floats, midnight: np.datetime64) -> Shell:
        """The shell as it is archived, rounded to whole steps."""
        layer = self.layer
        steps = np.rint(self.field_tecu(noise) / QUANTUM_TECU).clip(-_LARGEST_STEPS, _LARGEST_STEPS)
        values_tecu = QUANTUM_TECU * steps.astype(float).reshape(-1, layer.rows, layer.columns)
        values_tecu[..., -1] = values_tecu[..., 0]
        return Shell(layer.height_km, midnight + EPOCH_S, layer.lat_deg, layer.lon_deg, values_tecu)

    def _empty_field(self) -> Floats:
        return np.zeros((len(EPOCH_S), self.layer.rows * self.layer.columns), np.float32)


class Fit:
    """The shells' unknowns. They start at zero, and each call of ``improve`` goes on from where they are."""

    def __init__(self, models: list[ShellModel], rays: Sights) -> None:
        self.models, self._arc = models, rays.arc.astype(np.uint32)
        self._cuts = np.cumsum([model.size for model in models])[:-1]
        self.noise = np.zeros(sum(model.size for model in models), np.float32)

    def improve(self, residual_tecu: Floats, weight: Floats, iterations: int) -> None:
        """Take so many steps of conjugate gradients. A ray of weight zero has no influence at all."""
        weight = weight.astype(np.float32)
        arc_weight = np.maximum(np.bincount(self._arc, weight), 1e-20).astype(np.float32)

        def pull(slant_tecu: Floats) -> Floats:
            kernels.weigh_in_arcs(slant_tecu, weight, self._arc, arc_weight)
            return np.concatenate(each(lambda model: model.transposed(slant_tecu), self.models))

        gradient = pull((residual_tecu - self.slant_tecu(self.noise)).astype(np.float32)) - self.noise
        direction, norm = gradient.copy(), gradient @ gradient
        for _ in range(iterations):
            if norm < 1e-12:
                break
            curved = direction + pull(self.slant_tecu(direction))
            step = norm / (direction @ curved)
            self.noise += step * direction
            gradient -= step * curved
            before, norm = norm, gradient @ gradient
            direction = gradient + norm / before * direction

    def slant_tecu(self, noise: Floats) -> Floats:
        """The sum of the shells along each ray."""
        total, *others = each(lambda pair: pair[0].slant_tecu(pair[1]), self._parts(noise))
        for other in others:
            total += other
        return total

    def shells(self, midnight: np.datetime64) -> tuple[Shell, ...]:
        return tuple(each(lambda pair: pair[0].shell(pair[1], midnight), self._parts(self.noise)))

    def _parts(self, noise: Floats) -> list[tuple[ShellModel, Floats]]:
        return list(zip(self.models, np.split(noise, self._cuts), strict=True))
