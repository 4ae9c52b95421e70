"""What a prior is: a law of the groups' hidden states, which learns as it is used."""

from abc import ABC, abstractmethod
from math import prod

import numpy as np

from ...._typing import Array

# So many groups stay in the cache, and BLAS multiplies their tables without a copy.
TILE = 2048


class Prior(ABC):
    """A law on one state per group. State 0 is zero, and the variances then rise.

    Tables are float32, of shape (signals, states, groups). What a prior learns or
    remembers goes in ``memory``, with a first axis that runs over the signals, or has
    length one. The loop then drops the signals that have finished.

    Parameters
    ----------
    grid : tuple of int
        The layout of the groups, from left to right.
    weights : ndarray of shape (1, n_states, 1)
        A first guess of how common each state is.
    is_shared : bool
        Whether all signals learn one law.
    """

    # What a group pays, in nats, for a state that hardly differs from zero. Otherwise
    # such states soak up the noise of a sparse signal.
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
        """Fill ``memory`` with first guesses."""

    @abstractmethod
    def posterior(self, likelihood: Array) -> Array:
        """Return the probability of each state, and take a step of EM.

        ``likelihood`` is known up to a factor per group, and may be overwritten.
        """

    def pooled(self, counts: Array) -> Array:
        """Add up the signals' expected counts, if they share the law."""
        return counts.sum(axis=0, keepdims=True) if self.is_shared else counts


def over_states(table: Array) -> Array:
    """Sum a large table over the states: a product is faster than ``sum``."""
    return np.ones((1, table.shape[1]), table.dtype) @ table


def normalised(table: Array, axis: int | tuple[int, ...] = 1) -> Array:
    """Scale a table, in place, to sum to one over the states."""
    table *= 1 / table.sum(axis=axis, keepdims=True)
    return table


def nearness(n_states: int, offset: int = 0) -> Array:
    """Return a matrix that favours state j near state i + offset."""
    states = np.arange(n_states, dtype=np.float32)
    return np.exp(-np.abs(states[:, None] + offset - states))
