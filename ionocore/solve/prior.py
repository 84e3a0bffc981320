"""What is assumed of the map before the data speak.

``FixedPrior`` only keeps the published method well posed. ``EstimatedPrior`` takes the coefficients at node k as

    x(k) = B(k) b + A (c + d(k)),

where B holds the background's shapes with free scales b, c is constant in the Sun-fixed frame, each d is a
first-order Markov process, and A widens both where the ionosphere varies most. The variances of c and d
follow power laws in degree and order, whose levels and slopes maximise the day's marginal likelihood.
"""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import DAY_S
from ionocore.model.background import climatology_tecu
from ionocore.model.frames import Pole
from ionocore.model.harmonics import SIZE, degrees_and_orders, quadrature
from ionocore.solve.linalg import add_gram, solve_factored
from ionocore.solve.normals import Normals, node_columns

_DEGREE, _ORDER = degrees_and_orders()

_MEMORY_S = 6 * 3600.0  # of the Markov part
_EQUATORIAL_GAIN = 1.0
_EQUATORIAL_WIDTH = 0.45  # in sine of latitude
_DAYSIDE_POWER = 0.0
# Log variance, relative to the squared mean VTEC, is _LAW @ exponents: a level, and powers of degree and order.
_LAW = np.column_stack([np.ones(SIZE), np.log(_DEGREE + 2.0) - 2, np.log(_ORDER + 2.0) - 1.3])
_USUAL_EXPONENTS = np.array([[-8.6, -2.5, -2.0], [-8.6, -3.0, -2.5]])  # of d and of c
_EXPONENT_SIGMAS = np.array([1.5, 0.3, 0.4])  # how far a day's may stray from them
_PROBES = 64


@dataclass(frozen=True)
class FixedPrior:
    """A random walk of 0.1 / (n + 1) TECU between 2 h nodes and a bound of 30 / (n + 1)^2 TECU.

    Both are relative to a GPS observation's sigma of 1 TECU, so they scale with the residuals.
    """

    node_step_s: int
    spare = 0

    def add_to(self, normals: Normals) -> None:
        walk = ((_DEGREE + 1) / 0.1) ** 2 * 7200 / self.node_step_s
        bound = ((_DEGREE + 1) ** 2 / 30.0) ** 2
        for node in range(normals.nodes):
            columns = np.arange(node * SIZE, (node + 1) * SIZE)
            normals.matrix[columns, columns] += bound + walk * (2 - (node in (0, normals.nodes - 1)))
            if node:
                normals.matrix[columns - SIZE, columns] -= walk


@dataclass(frozen=True)
class EstimatedPrior:
    """The unknowns b and c take the normal equations' spare columns."""

    node_step_s: int
    hourly_shapes: Floats  # B, (25, SIZE, shapes)
    shape_sigmas: Floats  # of b, relative to the level
    widening: Floats  # A
    level_tecu: float  # the day's mean VTEC, roughly
    exponents: Floats

    @classmethod
    def usual(cls, day: date, pole: Pole, node_step_s: int, background: bool) -> "EstimatedPrior":
        points, values, analysis = quadrature()
        sunward, duskward, sine = points.T
        low, high = climatology_tecu(day, pole, np.arange(0, DAY_S + 1, 3600))
        low, high = (field / field[:, 0].mean() @ values.T for field in (low, high))
        middle, flat = (low + high) / 2, np.ones_like(low)
        shapes = [(flat, 0.3 if background else 2.0)]
        if background:
            # The plasmasphere, which the climatology lacks; the climatology; its change with solar activity; tilts.
            shapes += [(flat * (1 - sine**2), 0.5), (middle, 2.0), (high - low, 0.5)]
            shapes += [(middle * tilt, 0.15) for tilt in (sine, sine**2 - 1 / 3, sunward, duskward)]
        width = (1 + _EQUATORIAL_GAIN * np.exp(-((sine / _EQUATORIAL_WIDTH) ** 2))) * middle.mean(
            axis=0
        ).clip(0.05) ** _DAYSIDE_POWER
        return cls(
            node_step_s,
            hourly_shapes=np.stack([field @ analysis.T for field, _ in shapes], axis=-1),
            shape_sigmas=np.array([sigma for _, sigma in shapes]),
            widening=(analysis * width / width.mean()) @ values,
            level_tecu=10.0,
            exponents=_USUAL_EXPONENTS,
        )

    @property
    def spare(self) -> int:
        return len(self.shape_sigmas) + SIZE

    def add_to(self, normals: Normals) -> None:
        """Add the Gram matrix of the whitened unknowns, which are independent and of unit variance a priori."""
        matrix, spare = normals.matrix, slice(-self.spare, None)
        for node, (scale, constant_rows) in enumerate(
            zip(self._innovation_scales, self._innovation_of_constants, strict=True)
        ):
            rows = np.hstack([-self._kept * self._narrowing, self._narrowing]) if node else self._narrowing
            columns = node_columns(node - 1, 2) if node else node_columns(0)
            rows, constant_rows = rows * scale[:, None], -constant_rows * scale[:, None]
            add_gram(matrix[columns, columns], rows)
            matrix[columns, spare] += rows.T @ constant_rows
            add_gram(matrix[spare, spare], constant_rows)
        matrix[spare, spare][np.diag_indices(self.spare)] += self._constant_sigmas_tecu**-2

    def refitted(self, factor: Floats, solution: Floats) -> "EstimatedPrior":
        """One step towards the marginal likelihood's maximum (MacKay 1992), from the factored equations.

        At the maximum, a whitened unknown's squared estimate is on average its share of determination,
        one minus its posterior variance. The variances come from seeded random probes (Hutchinson 1989).
        """
        random = np.random.default_rng(0)
        probes = random.choice([-1.0, 1.0], (len(self._innovation_scales) * SIZE + self.spare, _PROBES))
        answers = solve_factored(factor, self._whitened_transposed(probes, len(solution)).T).T
        determined = 1 - (self._whitened(answers) * probes).mean(axis=1)
        squares = self._whitened(solution[:, None])[:, 0] ** 2

        def by_part(values: Floats) -> tuple[Floats, Floats]:
            return values[: -self.spare].reshape(-1, SIZE).sum(axis=0), values[-SIZE:]

        parts = zip(self.exponents, _USUAL_EXPONENTS, by_part(squares), by_part(determined), strict=True)
        return replace(self, exponents=np.array([_fitted_law(*part) for part in parts]))

    def at_level(self, level_tecu: float) -> "EstimatedPrior":
        return replace(self, level_tecu=level_tecu)

    def shared_covariance(self) -> Floats:
        """Of what neighbouring days share: the first node, the last node, then b and c."""
        links = np.vstack([self._constant_columns[0], self._constant_columns[-1], np.eye(self.spare)])
        covariance: Floats = (links * self._constant_sigmas_tecu**2) @ links.T
        kept = np.exp(-DAY_S / _MEMORY_S)
        markov = (self.widening * self._sigmas_tecu[0] ** 2) @ self.widening.T
        covariance[: 2 * SIZE, : 2 * SIZE] += np.kron([[1, kept], [kept, 1]], markov)
        return covariance

    def summary(self) -> dict[str, float]:
        markov_tecu, constant_tecu = np.sqrt((self._sigmas_tecu**2).sum(axis=1)).tolist()
        return {
            "level_tecu": self.level_tecu,
            "markov_rms_tecu": markov_tecu,
            "constant_rms_tecu": constant_tecu,
        }

    @cached_property
    def _sigmas_tecu(self) -> Floats:
        sigmas: Floats = self.level_tecu * np.exp(self.exponents @ _LAW.T / 2)
        return sigmas

    @cached_property
    def _constant_sigmas_tecu(self) -> Floats:
        return np.concatenate([self.level_tecu * self.shape_sigmas, self._sigmas_tecu[1]])

    @cached_property
    def _constant_columns(self) -> Floats:
        shapes = self.hourly_shapes[:: self.node_step_s // 3600]
        return np.concatenate([shapes, np.broadcast_to(self.widening, (len(shapes), SIZE, SIZE))], axis=2)

    @cached_property
    def _narrowing(self) -> Floats:
        return np.linalg.inv(self.widening)

    @property
    def _kept(self) -> float:
        return float(np.exp(-self.node_step_s / _MEMORY_S))

    @cached_property
    def _innovation_scales(self) -> Floats:
        scales: Floats = np.tile(1 / self._sigmas_tecu[0], (DAY_S // self.node_step_s + 1, 1))
        scales[1:] /= np.sqrt(1 - self._kept**2)
        return scales

    @cached_property
    def _innovation_of_constants(self) -> Floats:
        return self._innovations(self._constant_columns)

    def _innovations(self, nodes: Floats) -> Floats:
        narrowed: Floats = self._narrowing @ nodes
        narrowed[1:] -= self._kept * narrowed[:-1]
        return narrowed

    def _whitened(self, unknowns: Floats) -> Floats:
        """One vector of unknowns per column."""
        scales, constants = self._innovation_scales, unknowns[-self.spare :]
        nodes = unknowns[: scales.size].reshape(*scales.shape, -1)
        markov = (self._innovations(nodes) - self._innovation_of_constants @ constants) * scales[..., None]
        return np.vstack([markov.reshape(scales.size, -1), constants / self._constant_sigmas_tecu[:, None]])

    def _whitened_transposed(self, white: Floats, size: int) -> Floats:
        scales = self._innovation_scales
        markov = white[: scales.size].reshape(*scales.shape, -1) * scales[..., None]
        unknowns = np.zeros((size, white.shape[1]))
        unknowns[-self.spare :] = white[-self.spare :] / self._constant_sigmas_tecu[:, None]
        unknowns[-self.spare :] -= (self._innovation_of_constants.transpose(0, 2, 1) @ markov).sum(axis=0)
        markov[:-1] -= self._kept * markov[1:]
        unknowns[: scales.size] = (self._narrowing.T @ markov).reshape(scales.size, -1)
        return unknowns


Prior = FixedPrior | EstimatedPrior


def _fitted_law(exponents: Floats, usual: Floats, squares: Floats, determined: Floats) -> Floats:
    """Newton's method on sum(law * (squares * exp(-law @ step) - determined)) / 2 = (exponents - usual) / sigma^2."""
    step, stiffness = np.zeros(len(exponents)), np.diag(2 / _EXPONENT_SIGMAS**2)
    for _ in range(12):
        scaled = squares * np.exp(-_LAW @ step)
        slope = _LAW.T @ (scaled - determined) - stiffness @ (exponents + step - usual)
        curvature = (_LAW.T * np.maximum(scaled, determined)) @ _LAW + stiffness
        step += np.clip(np.linalg.solve(curvature, slope), -1, 1)
    return exponents + step
