"""VAMP's LMMSE stage: what the measurements add to a Gaussian message.

With a message ``N(r, t I)`` and noise variance ``lam``, the residual ``z = y - X r``
has the covariance ``C = t X X' + lam I``. Everything follows from ``C^-1 z``,
and from each column's *gain* ``x' C^-1 x``, the precision with which it is measured.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...linalg import Design
from .gaussian import Gaussian, row_energies

# The least gain of a column over the mean gain. The update divides by the gain, so a
# nearly unmeasured column would otherwise get a huge step.
_MIN_RELATIVE_GAIN = 0.01
# The noise variance stays above this times ``_leakage`` times t, since a multiplicative
# update cannot recover from zero.
_MIN_NOISE_RATIO = 0.04
# Its largest growth per update, unless X has full column rank. If it jumps up, it
# absorbs the signal before the prior has learned anything.
_MAX_NOISE_GROWTH = 1.1
# The share of t in C stays above this, for the same reason as the noise's.
_MIN_SIGNAL_RATIO = 1e-30


class Covariance(NamedTuple):
    """C, for each signal."""

    prior_variance: Array  # t
    noise: Array
    inverse_spectrum: Array  # the eigenvalues of C^-1
    traces: Array  # those of X' C^-1 X and of C^-1, side by side


class LMMSEStage(ABC):
    """The stage for an X whose ``X X'`` has these eigenvalues and multiplicities."""

    # Fixed-point updates of the noise variance per iteration.
    n_noise_updates = 2

    def __init__(self, design: Design, eigenvalues: Array, counts: Array) -> None:
        self.design, self.eigenvalues, self.counts = design, eigenvalues, counts
        self.n_rows = counts.sum()
        self._trace_weights = np.column_stack([eigenvalues, np.ones(len(counts))])
        in_range = eigenvalues > 0
        self._range_counts = counts * in_range
        self._nullity = max(design.shape[1] - self._range_counts.sum(), 0.0)
        # The noise variance that a unit of the message's variance can be mistaken for.
        # It is the null space's share times the harmonic mean of the other eigenvalues.
        self._leakage = self._nullity / design.shape[1] * counts[in_range].sum()
        self._leakage /= np.sum(counts[in_range] / eigenvalues[in_range]) or np.inf

    def measurements(self, targets: Array) -> Array:
        """Return y as the other methods take it, with a row per signal."""
        return np.ascontiguousarray(targets.T)

    def residual(self, y: Array, mean: Array) -> Array:
        """Return z."""
        return y - self.design.dot(mean.T).T if mean.any() else y

    def power(self, y: Array) -> Array:
        """Estimate the mean square of the coefficients."""
        return row_energies(y) / (self.eigenvalues @ self.counts or np.inf)

    def _covariance(self, variance: Array, noise: Array) -> Covariance:
        inverse = 1 / (variance * self.eigenvalues + noise)
        traces = (inverse * self.counts) @ self._trace_weights
        return Covariance(variance, noise, inverse, traces)

    @abstractmethod
    def _residual_summary(self, residual: Array) -> Array:
        """Return what ``_quadratic_forms`` needs of z, whatever C is."""

    def _quadratic_forms(self, summary: Array, C: Covariance) -> Array:
        """Return ``||X' C^-1 z||^2`` and ``||C^-1 z||^2``, side by side.

        Here ``summary`` is the energy of z at each eigenvalue.
        """
        return (summary * C.inverse_spectrum**2) @ self._trace_weights

    @abstractmethod
    def _back_project(self, residual: Array, C: Covariance) -> Array:
        """Return ``X' C^-1 z``."""

    def _gains(self, C: Covariance, mean_gain: Array) -> Array:
        """Return the diagonal of ``X' C^-1 X``, whose mean is given."""
        return mean_gain

    def update(
        self, y: Array, prior: Gaussian, noise: Array, min_noise: Array | None
    ) -> tuple[Gaussian, Array, Array]:
        """Return the extrinsic message, the noise variance and the reduced chi-square.

        The last is ``z' C^-1 z / n_rows``, near 1 if both variances are right. The
        noise variance is learned if ``min_noise``, its lower bound, is given.
        """
        residual, variance = self.residual(y, prior.mean), prior.variance
        summary = self._residual_summary(residual)

        def fixed_point_factors(noise: Array) -> tuple[Array, Array, Array]:
            """Each variance's factor towards maximum likelihood, and t's share of C."""
            C = self._covariance(variance, noise)
            factors = self._quadratic_forms(summary, C) / C.traces
            fraction = variance / self.n_rows * C.traces[:, :1]
            return factors[:, :1], factors[:, 1:], fraction

        prior_factor, noise_factor, prior_fraction = fixed_point_factors(noise)
        chi_square = prior_fraction * prior_factor + (1 - prior_fraction) * noise_factor
        if min_noise is not None:
            min_noise = np.maximum(
                min_noise, _MIN_NOISE_RATIO * self._leakage * variance
            )
            growth = _MAX_NOISE_GROWTH if self._leakage else np.inf
            for _ in range(self.n_noise_updates):
                noise = np.maximum(noise * np.minimum(noise_factor, growth), min_noise)
                prior_factor, noise_factor, prior_fraction = fixed_point_factors(noise)
            # The two variances compete, so t is rescaled less as the noise dominates.
            prior_factor = prior_factor ** (prior_fraction**4)
        min_variance = _MIN_SIGNAL_RATIO * noise / self.eigenvalues.max()
        C = self._covariance(np.maximum(variance * prior_factor, min_variance), noise)

        total_gain = C.traces[:, :1]
        mean_gain = total_gain / self.design.shape[1]
        mean = self._back_project(residual, C)
        min_gain = _MIN_RELATIVE_GAIN * mean_gain
        mean *= 1 / np.maximum(self._gains(C, mean_gain), min_gain)
        mean += prior.mean
        # The extrinsic variance is 1 / mean_gain - t; this form has no cancellation.
        n_free = self._nullity + noise * (
            C.inverse_spectrum @ self._range_counts[:, None]
        )
        return Gaussian(mean, n_free / total_gain), noise, chi_square

    def posterior_mean(self, y: Array, prior: Gaussian, noise: Array) -> Array:
        """Return the LMMSE estimate."""
        residual = self.residual(y, prior.mean)
        C = self._covariance(prior.variance, noise)
        return prior.mean + prior.variance * self._back_project(residual, C)
