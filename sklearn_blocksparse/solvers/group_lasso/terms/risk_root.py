"""The root of a partial likelihood's Hessian, in one pass over the rows.

The Hessian sums the risk sets' variances of the scores. By Welford's update, those are
weighted sums of the squared distances of each row from the mean of the rows before it.
"""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from ...._typing import Array
from ....linalg.cholesky import inverse_or_zero
from .risk_sets import log_cumsum
from .root import MIN_CURVATURE, Root


def _recur(carried: Array, values: Array, backwards: bool = False) -> Array:
    """Solve ``x[i] = values[i] + carried[i - 1] * x[i - 1]``, or its transpose.

    It works along the last axis of ``values``, and overwrites them.
    """
    # LAPACK is quicker on the transpose of an upper band than on a lower one.
    bands, trans = np.zeros((2, len(carried)), order="F"), "N" if backwards else "T"
    bands[0, 1:] = -carried[:-1]
    return dtbtrs(bands, values.T, "U", trans, "U", overwrite_b=True)[0].T


class Distances:
    """Maps values to their distances from the weighted mean of those before them.

    ``shares`` are each weight over the sum up to it. A recurrence in those holds
    whatever the range of the weights, where running sums would overflow.
    """

    def __init__(self, shares: Array) -> None:
        self.shares, self.rest = shares, 1 - shares

    @classmethod
    def from_logs(cls, logs: Array) -> "Distances":
        """Return the map for the weights ``exp(logs)``."""
        return cls(np.exp(np.minimum(logs - log_cumsum(logs[:, None])[:, 0], 0)))

    def apply(self, values: Array) -> Array:
        """Return the distances along the last axis; the first is zero."""
        steps = np.zeros(values.shape)
        np.subtract(values[..., 1:], values[..., :-1], out=steps[..., 1:])
        return _recur(self.rest, steps)

    def adjoint(self, pulls: Array) -> Array:
        """Apply the transpose to one vector, which it overwrites."""
        return -np.diff(_recur(self.rest, pulls, True)[1:], prepend=0, append=0)

    def pulls(self, errors: Array) -> Array:
        """Return what ``adjoint`` turns into these errors, whose sum is zero."""
        return errors - self.shares * np.cumsum(errors)


class RunDistances:
    """As ``Distances``, but within each run of rows that begins at one of ``firsts``.

    The first row of a run gets the distance of the run's mean from the earlier runs'.
    """

    def __init__(self, logs: Array, firsts: Array) -> None:
        self.firsts, self.lasts = firsts, np.r_[firsts[1:], len(logs)] - 1
        self.goes_on = np.ones(len(logs))
        self.goes_on[self.lasts] = 0
        tops = np.maximum.reduceat(logs, firsts)
        weights = np.exp(logs - tops.repeat(self.lasts + 1 - firsts))
        sums = _recur(self.goes_on, weights.copy())
        shares = weights / np.maximum(sums, np.finfo(float).tiny)
        shares[firsts] = 1
        self.within = Distances(shares)
        self.between = Distances.from_logs(tops + np.log(sums[self.lasts]))

    def apply(self, values: Array) -> Array:
        """Return the distances along the last axis."""
        result, lasts = self.within.apply(values), self.lasts
        means = values[..., lasts] - self.within.rest[lasts] * result[..., lasts]
        result[..., self.firsts] = self.between.apply(means)
        return result

    def adjoint(self, pulls: Array) -> Array:
        """Apply the transpose to one vector, which it overwrites."""
        on_means = self.between.adjoint(pulls[self.firsts])
        pulls[self.firsts] = 0
        pulls[self.lasts] -= self.within.rest[self.lasts] * on_means
        result = self.within.adjoint(pulls)
        result[self.lasts] += on_means
        return result

    def pulls(self, errors: Array) -> Array:
        """Return what ``adjoint`` turns into these errors, whose sum is zero."""
        sums = _recur(self.goes_on, errors.copy())
        result = errors - self.within.shares * sums
        result[self.firsts] = self.between.pulls(sums[self.lasts])
        return result


class RiskSetRoot(Root):
    """Scales the distances of the rows in ``order`` by the roots of ``curvatures``."""

    def __init__(
        self,
        order: Array,
        distances: Distances | RunDistances,
        curvatures: Array,
        errors: Array,
    ) -> None:
        self.order, self.distances, pulls = order, distances, distances.pulls(errors)
        self.scales = np.maximum(curvatures, MIN_CURVATURE * abs(pulls))[:, None] ** 0.5
        self.residual = pulls[:, None] * inverse_or_zero(self.scales)

    def apply(self, scores: Array) -> Array:
        distances = self.distances.apply(scores[..., 0].take(self.order, axis=-1))
        return np.multiply(distances, self.scales[:, 0], out=scores[..., 0])

    def adjoint(self, flat: Array) -> Array:
        result = np.empty(self.scales.shape)
        result[self.order, 0] = self.distances.adjoint(flat * self.scales[:, 0])
        return result
