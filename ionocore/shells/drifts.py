"""Receivers that drift: a bias that follows the temperature, or a phase that runs away from the code.

A drift adds the same to all of a station's rays, whereas the ionosphere adds more to a low ray than to a steep
one. So each station gets a function of time alone, which is fitted together with the shells. Every station's has
ample room at first, as the shells would be slow to give back what they took of a drift. A sound station's then takes
up a little ionosphere, so the later rounds keep only the large ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ionocore.arrays import Floats, Ints
from ionocore.extent import Window
from ionocore.findings import Finding
from ionocore.shells.prior import matern
from ionocore.shells.recipe import STEP_S, USUAL_TECU
from ionocore.shells.sights import Sights

_FIRST_SIGMA_TECU = 2.5  # at an activity of 1, and in proportion above it
_SOUND_RAMP_TECU = 6.0  # the RMS up to which a ramp through the window may be ionosphere
_GROWTH = 3.0  # a station's next sigma, over the RMS of the drift that the last round found
_SLOW_S, _QUICK_S = 6 * 3600, 3600  # two correlation times,
_QUICK_SHARE = 0.05  # and the second's share of the variance
_KEPT_TECU = 1.3  # a drift with a smaller RMS is taken for ionosphere
# A sound station's function takes up a little ionosphere. It is blamed only above this, plus a share of its TEC.
_BLAMED_TECU, _BLAMED_SHARE = 1.55, 0.045


@dataclass(frozen=True)
class Drifts:
    """The linear map from white noise over (station, mode) to each ray's drift."""

    root: Floats  # (mode, epoch)
    least_tecu: Floats  # for each station: the least sigma while all may drift,
    sigma_tecu: Floats  # and this round's
    slot: Ints  # for each ray, its place in an array over (station, epoch)

    @classmethod
    def of(cls, window: Window, rays: Sights, left_tecu: Floats, vtec_tecu: float) -> "Drifts":
        """The map for the first round. ``left_tecu`` is what a map leaves of each ray, and ``vtec_tecu`` its mean.

        A steady ramp can be far larger than any swing, and is given its room at once.
        """
        first_tecu = _FIRST_SIGMA_TECU * max(vtec_tecu / USUAL_TECU, 1.0)
        ramps_tecu = _ramps_tecu(rays, left_tecu) - _SOUND_RAMP_TECU
        least_tecu = np.maximum(_GROWTH * ramps_tecu, first_tecu).astype(np.float32)
        epoch_s = window.nodes_s(STEP_S)
        apart_s = epoch_s[:, None] - epoch_s
        correlation = (1 - _QUICK_SHARE) * matern(apart_s / _SLOW_S) + _QUICK_SHARE * matern(
            apart_s / _QUICK_S
        )
        return cls(
            np.linalg.cholesky(correlation).T.astype(np.float32),
            least_tecu,
            least_tecu,
            rays.station * len(epoch_s) + (rays.time_s // STEP_S).astype(np.intp),
        )

    @property
    def size(self) -> int:
        return len(self.sigma_tecu) * len(self.root)

    def slant_tecu(self, noise: Floats) -> Floats:
        drifts_tecu = self.sigma_tecu[:, None] * (noise.reshape(-1, len(self.root)) @ self.root)
        return np.take(drifts_tecu, self.slot)

    def transposed(self, per_ray: Floats) -> Floats:
        sums = np.bincount(self.slot, per_ray, self.size).astype(np.float32).reshape(-1, len(self.root))
        return np.ravel(self.sigma_tecu[:, None] * (sums @ self.root.T))

    def rms_tecu(self, noise: Floats) -> Floats:
        """Each station's drift, as the RMS about its mean over the station's rays."""
        drift_tecu = self.slant_tecu(noise).astype(float)
        variance_tecu2 = self.station_means(drift_tecu**2) - self.station_means(drift_tecu) ** 2
        return np.sqrt(np.maximum(variance_tecu2, 0.0))

    def station_means(self, per_ray: Floats) -> Floats:
        station, count = self.slot // len(self.root), len(self.sigma_tecu)
        means: Floats = np.bincount(station, per_ray, count) / np.bincount(station, None, count).clip(1)
        return means

    def widened(self, noise: Floats) -> tuple["Drifts", Floats]:
        """The map for a round in which every receiver may drift, and the noise that gives the same drifts with it."""
        return self._with_sigmas(np.maximum(_GROWTH * self.rms_tecu(noise), self.least_tecu), noise)

    def sifted(self, noise: Floats) -> tuple["Drifts", Floats]:
        """Likewise for a round in which only the large drifts stay. The small ones are left to the shells."""
        rms_tecu = self.rms_tecu(noise)
        return self._with_sigmas(_GROWTH * rms_tecu * (rms_tecu > _KEPT_TECU), noise)

    def _with_sigmas(self, sigma_tecu: Floats, noise: Floats) -> tuple["Drifts", Floats]:
        sigma_tecu = sigma_tecu.astype(np.float32)
        ratio = np.divide(self.sigma_tecu, sigma_tecu, out=np.zeros_like(sigma_tecu), where=sigma_tecu > 0)
        return replace(self, sigma_tecu=sigma_tecu), noise * np.repeat(ratio, len(self.root))


def _ramps_tecu(rays: Sights, left_tecu: Floats) -> Floats:
    """For each station, the RMS of the straight line in time that best explains the changes along all its arcs."""

    def about_mean(groups: Ints) -> Floats:
        apart_s: Floats = (
            rays.time_s - (np.bincount(groups, rays.time_s) / np.bincount(groups).clip(1))[groups]
        )
        return apart_s

    def summed(values: Floats) -> Floats:
        return np.asarray(np.bincount(rays.station, values), float)

    in_arc_s = about_mean(rays.arc)
    rate_tecu_s = summed(in_arc_s * left_tecu) / summed(in_arc_s**2).clip(STEP_S**2)
    ramps_tecu: Floats = np.abs(rate_tecu_s) * np.sqrt(
        summed(about_mean(rays.station) ** 2) / np.bincount(rays.station).clip(1)
    )
    return ramps_tecu


def drift_findings(stations: Sequence[str], rms_tecu: Floats, vtec_tecu: Floats) -> tuple[Finding, ...]:
    """A finding for each drift that is too large to be ionosphere, given each station's mean vertical TEC."""
    return tuple(
        Finding(
            stations[index],
            f"all its rays drift together by {rms_tecu[index]:.1f} TECU RMS, so its receiver's bias or phase is not "
            "steady; the layers and the fine map allow for that, but the degree-15 map does not",
            "bias_drift",
            "notice",
        )
        for index in np.flatnonzero(rms_tecu > _BLAMED_TECU + _BLAMED_SHARE * vtec_tecu).tolist()
    )
