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
        return measurements - self.design.dot(mean.T).T

    def summary(self, misfit: Array) -> Array:
        """Return what ``demands`` needs of z: its energy at each eigenvalue."""
        return misfit**2

    def demands(
        self, summary: Array, variance: Array, noise: Array
    ) -> tuple[Array, Array]:
        """Return ``||X' C^-1 z||^2`` and ``||C^-1 z||^2``."""
        squares = summary / (variance * self.energies + noise) ** 2
        return squares @ self.energies[:, None], squares.sum(axis=1, keepdims=True)

    @abstractmethod
    def pull(self, misfit: Array, variance: Array, noise: Array) -> Array:
        """Return ``X' C^-1 z``."""

    def gains(self, variance: Array, noise: Array, mean_gain: Array) -> Array:
        """Return the diagonal of ``X' C^-1 X``, whose mean is given."""
        return mean_gain

    def power(self, measurements: Array) -> Array:
        """Guess the mean square of the coefficients."""
        return row_energies(measurements) / (self.energies @ self.counts or np.inf)

    @cached_property
    def _leak(self) -> float:
        """How much of the belief's variance can pass for noise; none if X is tall."""
        counts, energies = (v[self.energies > 0] for v in (self.counts, self.energies))
        unseen = max(1 - counts.sum() / self.design.shape[1], 0.0)
        return unseen * counts.sum() / np.sum(counts / energies)

    def _traces(self, variance: Array, noise: Array) -> tuple[Array, Array]:
        """Return the traces of ``X' C^-1 X`` and of ``C^-1``."""
        inverse = self.counts / (variance * self.energies + noise)
        return inverse @ self.energies[:, None], inverse.sum(axis=1, keepdims=True)

    def update(
        self,
        measurements: Array,
        belief: Belief,
        noise: Array,
        least_noise: Array | None,
    ) -> Update:
        """Pass a belief through; learn the noise, down to ``least_noise`` if given."""
        misfit, variance = self.misfit(measurements, belief.mean), belief.variance
        n_rows, n_columns = self.counts.sum(), self.design.shape[1]
        sizes = self.summary(misfit)

        def ratios() -> tuple[Array, Array, Array]:
            """By what factor each variance falls short, and the belief's share of C."""
            demands, traces = (
                self.demands(sizes, variance, noise),
                self._traces(variance, noise),
            )
            return (
                demands[0] / traces[0],
                demands[1] / traces[1],
                variance * traces[0] / n_rows,
            )

        of_variance, of_noise, share = ratios()
        surprise = share * of_variance + (1 - share) * of_noise
        if least_noise is not None:
            least_noise = np.maximum(least_noise, _KEPT_NOISE * variance * self._leak)
            growth = _NOISE_GROWTH if self._leak else np.inf
            for _ in range(self.n_noise_steps):
                noise = np.maximum(noise * np.minimum(of_noise, growth), least_noise)
                of_variance, of_noise, share = ratios()
        # The belief takes the blame only where there is little noise to take it.
        blame = 1.0 if least_noise is None else share**4
        variance = np.maximum(variance * of_variance**blame, 1e-30 * noise)

        mean_gain = self._traces(variance, noise)[0] / n_columns
        mean = self.pull(misfit, variance, noise)
        mean /= np.maximum(
            self.gains(variance, noise, mean_gain), _LEAST_GAIN * mean_gain
        )
        mean += belief.mean
        return Update(
            Belief(mean, self._left(variance, noise) / mean_gain), noise, surprise
        )

    def _left(self, variance: Array, noise: Array) -> Array:
        """The share of the belief's variance that the measurements leave."""
        n_columns, seen = self.design.shape[1], self.counts * (self.energies > 0)
        shares = noise / (variance * self.energies + noise)
        return (max(n_columns - seen.sum(), 0) + shares @ seen[:, None]) / n_columns

    def posterior_mean(
        self, measurements: Array, belief: Belief, noise: Array
    ) -> Array:
        """Return the belief's mean, corrected by the measurements."""
        misfit = self.misfit(measurements, belief.mean)
        return belief.mean + belief.variance * self.pull(misfit, belief.variance, noise)
