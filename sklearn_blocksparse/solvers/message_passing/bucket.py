"""Groups of one size, and their posterior moments under a mixture of Gaussians."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...linalg.ar1 import ar1_matrix
from .priors.base import TILE

# r is kept on a grid in atanh(r), so that its eigenvectors can be cached.
R_STEP = 0.02


class Axes(NamedTuple):
    """The eigenvectors of each signal's correlation matrix."""

    energies: Array  # (signals, 1, size)
    vectors: Array  # (signals, size, size)
    # The quadratic form, on these axes, of the mean product of neighbours.
    neighbours: Array


@lru_cache(maxsize=512)
def _axes_of_one(step: int, size: int, n_parts: int) -> Axes:
    values, vectors = np.linalg.eigh(
        ar1_matrix(np.tanh(R_STEP * step), size // n_parts)
    )
    vectors = np.kron(vectors, np.eye(n_parts)).astype(np.float32)
    lagged = vectors[n_parts:].T @ vectors[:-n_parts]
    neighbours = (lagged + lagged.T) / (2 * (size - n_parts))
    return Axes(values.repeat(n_parts)[None, None], vectors[None], neighbours[None])


def correlation_axes(steps: Array, size: int, n_parts: int) -> Axes:
    """Return the axes for each signal's point on the grid of r."""
    each = [_axes_of_one(step, size, n_parts) for step in steps.tolist()]
    if len(each) == 1:
        return each[0]
    return Axes(*(np.concatenate(part) for part in zip(*each, strict=True)))


def _over_groups(first: Array, second: Array) -> Array:
    """Sum the outer products of two tables' columns, for each signal."""
    total = first[:, :, :TILE] @ second[:, :, :TILE].swapaxes(1, 2)
    for start in range(TILE, first.shape[2], TILE):
        part = slice(start, start + TILE)
        total += first[:, :, part] @ second[:, :, part].swapaxes(1, 2)
    return total


class Bucket:
    """Groups of one size, in coordinates where their prior is diagonal.

    Parameters
    ----------
    where : ndarray or slice
        Their columns in the tables.
    values : ndarray of shape (signals, size, groups)
        In units of the noise.
    ladder : ndarray of shape (signals, states, 1)
        Each state's variance.
    axes : Axes or None
        None if the values of a group are uncorrelated.
    """

    def __init__(
        self, where: Array | slice, values: Array, ladder: Array, axes: Axes | None
    ) -> None:
        self.where, self.ladder, self.axes = where, ladder, axes
        self.values = values if axes is None else axes.vectors.swapaxes(1, 2) @ values
        self.squares = self.values**2
        energies = np.ones(values.shape[1]) if axes is None else axes.energies
        self._losses = 1 / (1 + ladder * energies)
        # The share that each state takes off a value: (signals, size, states).
        self.losses = self._losses.astype(np.float32).swapaxes(1, 2)

    def log_likelihoods(self, prices: Array) -> Array:
        """Return each state's, less its price, and up to a term per group."""
        # Against the last rung, so that large values lose no digits.
        slopes = (0.5 * (self._losses[:, -1:] - self._losses)).astype(np.float32)
        is_lone = slopes.shape[2] == 1
        logs = slopes * self.squares if is_lone else slopes @ self.squares
        offsets = 0.5 * np.log(self._losses).sum(axis=2, keepdims=True) - prices
        logs += offsets.astype(np.float32)
        return logs

    def turned_back(self, values: Array) -> Array:
        """Return values on the prior's axes as values of the features."""
        if self.axes is None:
            return values
        # This order leaves the values of a group side by side in memory.
        turned = values.swapaxes(1, 2) @ self.axes.vectors.swapaxes(1, 2)
        return turned.swapaxes(1, 2)

    def total_variance(self, chances: Array, taken: Array) -> Array:
        """Return each signal's summed variance, given the mean that is ``taken``."""
        energies = _over_groups(self.squares, chances)
        counts = (chances @ np.ones(chances.shape[2], np.float32))[:, None]
        terms = self.losses**2 * energies + (1 - self.losses) * counts
        flat = taken.reshape(len(taken), 1, -1)
        return terms.sum(axis=(1, 2))[:, None] - (flat @ flat.swapaxes(1, 2))[:, 0]

    def variances(self, chances: Array, removed: Array) -> Array:
        """Return each feature's variance, given what is ``removed`` on average."""
        within = (1 - self.losses) @ chances
        if self.axes is None:
            return within + (self.losses**2 @ chances) * self.squares - removed**2
        vectors, removed = self.axes.vectors, np.ascontiguousarray(removed)
        total = vectors**2 @ within
        for state in np.flatnonzero(chances.any(axis=(0, 2))):
            other = (vectors * self.losses[:, None, :, state]) @ self.values
            other -= removed
            other *= other
            other *= chances[:, state, None]
            total += other
        return total

    def lag_moments(self, chances: Array, taken: Array) -> Array:
        """Sum the mean squares and neighbours' products, over each group's variance.

        ``taken`` is overwritten.
        """
        assert self.axes is not None
        # A state that hardly stands out from the noise says nothing of the correlation.
        trust = (self.ladder > 1) / np.maximum(self.ladder, 1)
        gains = (trust * (1 - self._losses)).astype(np.float32)
        weighted, size = gains.swapaxes(1, 2) @ chances, gains.shape[2]
        spreads = weighted @ np.ones(chances.shape[2], np.float32)
        weighted *= self.values
        moment = _over_groups(weighted, np.subtract(self.values, taken, out=taken))
        diagonal = moment.reshape(len(moment), -1)[:, :: size + 1]
        diagonal += spreads
        products = (moment * self.axes.neighbours).sum(axis=(1, 2))
        return np.array([diagonal.sum(axis=1) / size, products])
