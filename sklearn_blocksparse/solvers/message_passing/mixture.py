"""Groups of one size, and their posterior moments under a Gaussian scale mixture."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...linalg.ar1 import ar1_matrix
from .gaussian import row_energies

# The AR(1) coefficient r lies on a grid of this spacing in atanh(r), so that the
# eigenvectors of the correlation matrix can be cached.
CORRELATION_STEP = 0.02


class Eigenbasis(NamedTuple):
    """The eigendecomposition of each signal's correlation matrix."""

    values: Array  # (signals, 1, size)
    vectors: Array  # (signals, size, size)
    lag_one_form: Array  # the mean product of neighbours, as a quadratic form


@lru_cache(maxsize=512)
def _eigenbasis(step: int, size: int, n_parts: int) -> Eigenbasis:
    r = np.tanh(CORRELATION_STEP * step)
    values, vectors = np.linalg.eigh(ar1_matrix(r, size // n_parts))
    vectors = np.kron(vectors, np.eye(n_parts)).astype(np.float32)
    lagged = vectors[n_parts:].T @ vectors[:-n_parts]
    form = (lagged + lagged.T) / (2 * (size - n_parts))
    return Eigenbasis(values.repeat(n_parts)[None], vectors, form)


def ar1_eigenbasis(steps: Array, size: int, n_parts: int) -> Eigenbasis:
    """Return the eigenbasis for each signal's point on the grid of r."""
    bases = [_eigenbasis(step, size, n_parts) for step in steps.tolist()]
    return Eigenbasis(*map(np.array, zip(*bases, strict=True)))


class ScaleMixture:
    """Noisy groups of one size, in the coordinates where their prior is diagonal.

    In each state the posterior mean is ``values`` less a fraction ``shrinkage`` of
    them. Methods work with that ``correction``: it is small for large values, so
    float32 keeps its digits. Responsibilities have the shape (signals, states, groups).

    Parameters
    ----------
    ids : ndarray or slice
        These groups' positions among all groups.
    values : ndarray of shape (signals, size, groups)
        In units of the noise's standard deviation.
    scales : ndarray of shape (signals, states, 1)
        Each state's prior variance, in units of the noise variance.
    basis : Eigenbasis or None
        None if the values of a group are uncorrelated.
    """

    def __init__(
        self, ids: Array | slice, values: Array, scales: Array, basis: Eigenbasis | None
    ) -> None:
        self.ids, self.scales, self.basis = ids, scales, basis
        self.values = values if basis is None else basis.vectors.swapaxes(1, 2) @ values
        self.squares = self.values**2
        eigenvalues = np.ones(values.shape[1]) if basis is None else basis.values
        # The inverse variance of a noisy value: (signals, states, size).
        self.precisions = 1 / (1 + scales * eigenvalues)
        self.shrinkage = self.precisions.astype(np.float32).swapaxes(1, 2)

    def log_likelihoods(self, penalties: Array) -> Array:
        """Return each state's, less its penalty, up to a constant per group."""
        # Relative to the widest state, so that large values lose no digits.
        slopes = (0.5 * (self.precisions[:, -1:] - self.precisions)).astype(np.float32)
        is_scalar = slopes.shape[2] == 1
        logs = slopes * self.squares if is_scalar else slopes @ self.squares
        offsets = 0.5 * np.log(self.precisions).sum(axis=2, keepdims=True) - penalties
        logs += offsets.astype(np.float32)
        return logs

    def to_features(self, values: Array) -> Array:
        """Rotate values from the eigenbasis back to the features."""
        return values if self.basis is None else self.basis.vectors @ values

    def total_variance(self, responsibilities: Array, correction: Array) -> Array:
        """Return each signal's posterior variance, summed over these groups."""
        energies = self.squares @ responsibilities.swapaxes(1, 2)
        counts = _sum_over_groups(responsibilities)[:, None]
        terms = self.shrinkage**2 * energies + (1 - self.shrinkage) * counts
        flat = correction.reshape(len(correction), -1)
        return terms.sum(axis=(1, 2))[:, None] - row_energies(flat)

    def variances(self, responsibilities: Array, correction: Array) -> Array:
        """Return each feature's posterior variance: within states plus between them."""
        within = (1 - self.shrinkage) @ responsibilities
        if self.basis is None:
            second_moment = (self.shrinkage**2 @ responsibilities) * self.squares
            return within + second_moment - correction**2
        vectors, correction = self.basis.vectors, self.to_features(correction)
        total = vectors**2 @ within
        for state in np.flatnonzero(responsibilities.any(axis=(0, 2))):
            deviation = (vectors * self.shrinkage[:, None, :, state]) @ self.values
            deviation -= correction
            total += deviation**2 * responsibilities[:, state, None]
        return total

    def autocovariances(self, responsibilities: Array, correction: Array) -> Array:
        """Sum the posterior moments at lags 0 and 1, each over its group's scale."""
        assert self.basis is not None
        # A state below the noise level says nothing of the correlation.
        weights = (self.scales > 1) / np.maximum(self.scales, 1)
        gains = (weights * (1 - self.precisions)).astype(np.float32)
        weighted, size = gains.swapaxes(1, 2) @ responsibilities, gains.shape[2]
        moment = (weighted * self.values) @ (self.values - correction).swapaxes(1, 2)
        diagonal = moment.reshape(len(moment), -1)[:, :: size + 1]
        diagonal += _sum_over_groups(weighted)
        lag_one = (moment * self.basis.lag_one_form).sum(axis=(1, 2))
        return np.array([diagonal.sum(axis=1) / size, lag_one])


def _sum_over_groups(table: Array) -> Array:
    return table @ np.ones(table.shape[2], np.float32)
