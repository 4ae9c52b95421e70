"""The linear stage: what the measurements add to a Gaussian belief.

With a belief ``N(r, t I)`` and noise ``lam``, the misfit ``z = y - X r`` has the
covariance ``C = t X X' + lam I``. Everything follows from ``C^-1 z``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...linalg import Design
from .belief import Belief, row_energies

# A column that X hardly sees would otherwise get a step out of all proportion.
_LEAST_GAIN = 0.01
# The noise keeps this share of the belief's errors, or it could never grow back.
_KEPT_NOISE = 0.04
# The noise rises slowly, or it takes all that the prior has yet to learn.
_NOISE_GROWTH = 1.1


class Update(NamedTuple):
    """The result of one pass through the linear stage."""

    belief: Belief  # what the measurements alone say
    noise: Array
    # The residual's energy over the one that the variances predict.
    surprise: Array


class Covariance(NamedTuple):
    """C, for each signal."""

    variance: Array
    noise: Array
    inverse: Array  # the eigenvalues of C^-1
    traces: Array  # those of X' C^-1 X and of C^-1, side by side


class LinearStage(ABC):
    """X, known by the eigenvalues ``energies`` of ``X X'`` and their ``counts``."""

    energies: Array
    counts: Array
    n_noise_steps = 2

    def __init__(self, design: Design) -> None:
        self.design = design

    def measurements(self, targets: Array) -> Array:
        """Return y in this stage's coordinates, with a row per signal."""
        return np.ascontiguousarray(targets.T)

    def misfit(self, measurements: Array, mean: Array) -> Array:
        """Return z."""
        return measurements - self.design.dot(mean.T).T if mean.any() else measurements

    @cached_property
    def _weights(self) -> Array:
        """What each eigenvalue weighs in ``X' C^-1 X`` and in ``C^-1``."""
        return np.column_stack([self.energies, np.ones(len(self.energies))])

    def covariance(self, variance: Array, noise: Array) -> Covariance:
        """Return C for a belief's variance and a noise."""
        inverse = 1 / (variance * self.energies + noise)
        traces = (inverse * self.counts) @ self._weights
        return Covariance(variance, noise, inverse, traces)

    def summary(self, misfit: Array) -> Array:
        """Return what ``demands`` needs of z: its energy at each eigenvalue."""
        return misfit**2

    def demands(self, summary: Array, C: Covariance) -> Array:
        """Return ``||X' C^-1 z||^2`` and ``||C^-1 z||^2``, side by side."""
        return (summary * C.inverse**2) @ self._weights

    @abstractmethod
    def pull(self, misfit: Array, C: Covariance) -> Array:
        """Return ``X' C^-1 z``."""

    def gains(self, C: Covariance, mean_gain: Array) -> Array:
        """Return the diagonal of ``X' C^-1 X``, whose mean is given."""
        return mean_gain

    def power(self, measurements: Array) -> Array:
        """Guess the mean square of the coefficients."""
        return row_energies(measurements) / (self.energies @ self.counts or np.inf)

    @cached_property
    def _seen(self) -> tuple[Array, float]:
        """The counts of the directions that X sees, and the number of the others."""
        counts = self.counts * (self.energies > 0)
        return counts[:, None], max(self.design.shape[1] - counts.sum(), 0.0)

    @cached_property
    def _leak(self) -> float:
        """How much of the belief's variance can pass for noise; none if X is tall."""
        counts, energies = (v[self.energies > 0] for v in (self.counts, self.energies))
        unseen = self._seen[1] / self.design.shape[1]
        return unseen * counts.sum() / np.sum(counts / energies)

    def update(
        self,
        measurements: Array,
        belief: Belief,
        noise: Array,
        least_noise: Array | None,
    ) -> Update:
        """Pass a belief through; learn the noise, down to ``least_noise`` if given."""
        misfit, variance = self.misfit(measurements, belief.mean), belief.variance
        sizes, per_row = self.summary(misfit), variance / self.counts.sum()

        def ratios() -> tuple[Array, Array, Array]:
            """By what factor each variance falls short, and the belief's share of C."""
            C = self.covariance(variance, noise)
            factors = self.demands(sizes, C) / C.traces
            return factors[:, :1], factors[:, 1:], per_row * C.traces[:, :1]

        of_variance, of_noise, share = ratios()
        surprise = share * of_variance + (1 - share) * of_noise
        if least_noise is not None:
            least_noise = np.maximum(least_noise, _KEPT_NOISE * self._leak * variance)
            growth = _NOISE_GROWTH if self._leak else np.inf
            for _ in range(self.n_noise_steps):
                noise = np.maximum(noise * np.minimum(of_noise, growth), least_noise)
                of_variance, of_noise, share = ratios()
        # The belief takes the blame only where there is little noise to take it.
        blame = 1.0 if least_noise is None else share**4
        C = self.covariance(
            np.maximum(variance * of_variance**blame, 1e-30 * noise), noise
        )

        total_gain, (seen, n_unseen) = C.traces[:, :1], self._seen
        mean_gain = total_gain / self.design.shape[1]
        mean = self.pull(misfit, C)
        mean *= 1 / np.maximum(self.gains(C, mean_gain), _LEAST_GAIN * mean_gain)
        mean += belief.mean
        # The directions of the belief's error that the measurements leave.
        n_left = n_unseen + noise * (C.inverse @ seen)
        return Update(Belief(mean, n_left / total_gain), noise, surprise)

    def posterior_mean(
        self, measurements: Array, belief: Belief, noise: Array
    ) -> Array:
        """Return the belief's mean, corrected by the measurements."""
        misfit = self.misfit(measurements, belief.mean)
        C = self.covariance(belief.variance, noise)
        return belief.mean + belief.variance * self.pull(misfit, C)
