"""The base class of the priors on the groups' hidden states."""

from abc import ABC, abstractmethod
from math import prod

import numpy as np

from ...._typing import Array

# Added to each state's expected count: EM can never revive a weight of zero.
PSEUDO_COUNT = 1e-2


class Prior(ABC):
    """A distribution over one state per group, learned by EM as it is used.

    State 0 is zero, and the variances then rise. Tables are float32, of shape (signals,
    states, groups). What a prior learns or remembers goes in ``memory``, with a first
    axis over the signals, or of length one, so that finished signals can be dropped.

    Parameters
    ----------
    grid : tuple of int
        The layout of the groups, from left to right.
    weights : ndarray of shape (1, n_states, 1)
        The initial probability of each state.
    is_shared : bool
        Whether all signals learn one distribution.
    """

    # The penalty, in nats per group, on the log-likelihood of the smallest non-zero
    # variances. Without it they absorb the noise of a sparse signal.
    price_of_faint = 0.1

    def __init__(self, grid: tuple[int, ...], weights: Array, is_shared: bool) -> None:
        self.grid, self.is_shared, self.n_states = grid, is_shared, weights.shape[1]
        self.memory: dict[str, Array] = {}
        self.start(weights)

    @classmethod
    def order(cls, grid: tuple[int, ...]) -> Array:
        """Return the groups in the order in which the tables should hold them."""
        return np.arange(prod(grid))

    @abstractmethod
    def start(self, weights: Array) -> None:
        """Fill ``memory`` with initial values."""

    @abstractmethod
    def posterior(self, likelihood: Array) -> Array:
        """Return the responsibility of each state, and take a step of EM.

        ``likelihood`` is known up to a factor per group, and may be overwritten.
        """

    def pooled(self, counts: Array) -> Array:
        """Add up the signals' expected counts, if they share the distribution."""
        return counts.sum(axis=0, keepdims=True) if self.is_shared else counts


def normalised(table: Array, axis: int | tuple[int, ...] = 1) -> Array:
    """Scale a table, in place, to sum to one over the states."""
    table *= 1 / table.sum(axis=axis, keepdims=True)
    return table


def state_affinity(n_states: int, offset: int = 0) -> Array:
    """Return the matrix ``exp(-|i + offset - j|)`` over pairs of states."""
    states = np.arange(n_states, dtype=np.float32)
    return np.exp(-np.abs(states[:, None] + offset - states))
