"""What is assumed of the map before the data speak.

A prior is a sparse matrix W that turns the unknowns into independent values of unit variance; W'W joins
the normal equations. ``FixedPrior`` only keeps the published method well posed. ``EstimatedPrior`` takes the
coefficients at node k as

    x(k) = B(k) b + c + d(k),

where B holds the background's shapes with free scales b, c is constant in the Sun-fixed frame, and each d
is a first-order Markov process. The strengths of c and d maximise the window's marginal likelihood.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ionocore.arrays import Floats
from ionocore.extent import Window
from ionocore.model.background import climatology_tecu
from ionocore.model.frames import Pole
from ionocore.model.harmonics import SIZE, degrees_and_orders, quadrature
from ionocore.products import Harmonics
from ionocore.solve.linalg import solve_factored
from ionocore.solve.normals import Normals

_DEGREE, _ORDER = degrees_and_orders()


def _spectrum(degree_power: float) -> Floats:
    """Variances that sum to one. Falling with the order, they stretch features along magnetic longitude."""
    variances: Floats = (_DEGREE + 2.0) ** -degree_power / (_ORDER + 2.0)
    return variances / float(variances.sum())


_MARKOV_SPECTRUM, _CONSTANT_SPECTRUM = _spectrum(2.0), _spectrum(3.0)
_MEMORY_S = 5 * 3600.0  # of the Markov part
_USUAL_SHARE = 0.25  # the RMS of c and of d over the mean VTEC, where the estimation starts
_PROBES = 32


@dataclass(frozen=True)
class FixedPrior:
    """A random walk of 0.1 / (n + 1) TECU per 2 h and a bound of 30 / (n + 1)^2 TECU, for degree n.

    Both are relative to a GPS observation's sigma of 1 TECU, so they scale with the residuals.
    """

    spare = 0
    precision = np.float64  # so weak a prior would drown in the rounding of single precision

    def whitening(self, normals: Normals) -> sparse.csr_array:
        nodes = np.eye(normals.nodes)
        walk = sparse.diags_array((_DEGREE + 1) / 0.1 * np.sqrt(7200 / normals.node_step_s))
        bound = sparse.diags_array((_DEGREE + 1) ** 2 / 30.0)
        rows = sparse.vstack([sparse.kron(np.diff(nodes, axis=0), walk), sparse.kron(nodes, bound)], "csr")
        rows.resize((rows.shape[0], len(normals.right)))
        return rows


@dataclass(frozen=True)
class EstimatedPrior:
    """The unknowns b and c take the normal equations' spare columns."""

    hourly_shapes: Floats  # B, (hour, SIZE, shapes)
    shape_shares: Floats  # the sigmas of b over the level
    level_tecu: float = 10.0  # the window's mean VTEC, roughly
    markov_share: float = _USUAL_SHARE
    constant_share: float = _USUAL_SHARE
    # Of the normal matrix. This prior conditions it well enough for single precision, which is twice as fast.
    precision: type[np.floating[Any]] = np.float32

    @classmethod
    def usual(
        cls, window: Window, pole: Pole, background: bool, expected: Harmonics | None = None
    ) -> "EstimatedPrior":
        points, values, analysis = quadrature()
        sunward, duskward, sine = points.T
        low, high = climatology_tecu(window, pole, window.nodes_s(3600).astype(float))
        low, high = (field / field[:, 0].mean() @ values.T for field in (low, high))
        middle, flat = (low + high) / 2, np.ones_like(low)
        shapes = [(flat, 0.3 if background else 2.0)]
        if expected:  # it takes the climatology's place, and leaves it a smaller part
            shapes.append((middle, 0.3))
            middle = expected.coefficients_tecu / expected.coefficients_tecu[:, 0].mean() @ values.T
        if background:
            # The plasmasphere, which the climatology lacks; the climatology; its change with solar activity.
            shapes += [(flat * (1 - sine**2), 0.5), (middle, 2.0), (high - low, 0.5)]
            shapes += [(middle * tilt, 0.15) for tilt in (sine, sine**2 - 1 / 3, sunward, duskward)]
        fields, shares = zip(*shapes, strict=True)
        return cls(np.stack([field @ analysis.T for field in fields], axis=-1), np.array(shares))

    @property
    def spare(self) -> int:
        return len(self.shape_shares) + SIZE

    def whitening(self, normals: Normals) -> sparse.csr_array:
        """Rows: each node's innovations of d, then b, then c."""
        kept = np.exp(-normals.node_step_s / _MEMORY_S)
        innovation = np.eye(normals.nodes) - kept * np.eye(normals.nodes, k=-1)
        innovation[1:] /= np.sqrt(1 - kept**2)
        shapes = self.hourly_shapes[:: normals.node_step_s // 3600].reshape(normals.map.stop, -1)
        every_node = sparse.kron(np.ones((normals.nodes, 1)), sparse.eye_array(SIZE))
        own = sparse.eye_array(normals.map.stop, normals.satellites.stop)
        markov = sparse.hstack([own, -shapes, -every_node])
        scaling = sparse.kron(innovation, sparse.diags_array(1 / self._markov_sigmas_tecu), "csr")
        constants = sparse.diags_array(
            1 / self._constant_sigmas_tecu,
            offsets=normals.satellites.stop,
            shape=(self.spare, len(normals.right)),
        )
        return sparse.vstack([scaling @ markov, constants], "csr")

    def refitted(self, factored: Normals, solution: Floats, whitening: sparse.csr_array) -> "EstimatedPrior":
        """One step towards the marginal likelihood's maximum (MacKay 1992).

        There, the squared estimates of a part's whitened unknowns add up to the number of them that the data
        determine, which is found with seeded random probes (Hutchinson 1989). The usual strength counts as
        one more unknown, so that a part of which the data say nothing stays finite.
        """
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (whitening.shape[0], _PROBES))
        answers = whitening @ solve_factored(factored.matrix, (whitening.T @ probes).T).T
        determined, squares = 1 - (answers * probes).mean(axis=1), (whitening @ solution) ** 2

        def share(now: float, rows: slice) -> float:
            total = now**2 * squares[rows].sum() + _USUAL_SHARE**2
            return float(np.sqrt(total / (max(determined[rows].sum(), 0) + 1)))

        markov = share(self.markov_share, factored.map)
        constant = share(self.constant_share, slice(-SIZE, None))
        return replace(self, markov_share=markov, constant_share=constant)

    def shared_covariance(self) -> Floats:
        """Of what neighbouring windows share: the first node, the last node, then b and c."""
        ends = [np.hstack([self.hourly_shapes[hour], np.eye(SIZE)]) for hour in (0, -1)]
        links = np.vstack([*ends, np.eye(self.spare)])
        covariance: Floats = (links * self._constant_sigmas_tecu**2) @ links.T
        kept = np.exp(-3600 * (len(self.hourly_shapes) - 1) / _MEMORY_S)
        covariance[: 2 * SIZE, : 2 * SIZE] += np.kron(
            [[1, kept], [kept, 1]], np.diag(self._markov_sigmas_tecu**2)
        )
        return covariance

    def summary(self) -> dict[str, float]:
        return {
            "level_tecu": self.level_tecu,
            "markov_rms_tecu": self.level_tecu * self.markov_share,
            "constant_rms_tecu": self.level_tecu * self.constant_share,
        }

    @property
    def _markov_sigmas_tecu(self) -> Floats:
        return self.level_tecu * self.markov_share * np.sqrt(_MARKOV_SPECTRUM)

    @property
    def _constant_sigmas_tecu(self) -> Floats:
        return self.level_tecu * np.append(
            self.shape_shares, self.constant_share * np.sqrt(_CONSTANT_SPECTRUM)
        )


Prior = FixedPrior | EstimatedPrior
