"""The risk sets of survival data, and sums over them."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...._typing import Array
from ...batch import Batch

# Stands for the log of zero, since differences of infinities would be NaN.
LOG_ZERO = -1e30
# The square of a total risk above this does not underflow.
_TINY_RISK = 1e-140
# From this size, running sums are quicker as a triangle times blocks of rows.
_MIN_ROWS, _MIN_COLUMNS, _BLOCK = 500, 5, 16


class RiskSets:
    """The rows in ``order`` of falling time, in which each risk set is a prefix.

    At equal times the censored rows come first. Each event has a position in that
    order, and its tie runs from ``starts`` to ``ends``, inclusive.
    """

    def __init__(self, times: Array, is_event: Array) -> None:
        self.times, self.is_event = times, is_event
        self.order = np.lexsort((is_event, -times))
        self.ranks = np.argsort(self.order)
        positions = np.flatnonzero(is_event[self.order])
        self.event_rows = self.order[positions]
        _, self.firsts, self.tie_of, sizes = np.unique(
            -times[self.event_rows],
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        self.starts = positions[self.firsts][self.tie_of]
        self.ends = self.starts + sizes[self.tie_of] - 1

    @cached_property
    def runs(self) -> tuple[Array, Array]:
        """Where each tie or stretch of censored rows begins, and each event's run."""
        is_first = np.zeros(len(self.order) + 1, bool)
        is_first[np.r_[0, self.starts, self.ends + 1]] = True
        return np.flatnonzero(is_first[:-1]), np.cumsum(is_first)[self.starts] - 1

    def tie_sums(self, values: Array) -> Array:
        """Return for each event the sum of ``values`` over the events of its tie."""
        if len(self.firsts) == len(values):
            return values
        return np.add.reduceat(values, self.firsts).take(self.tie_of, 0)


@dataclass
class RiskSetHessian(Batch):
    """The Hessians of some partial likelihoods, under Breslow's rule for ties.

    Each event adds the covariance of its risk set. The arrays are (problems, rows), in
    the order of the sets; ``factors`` are the events over their sets' squared risks.
    """

    signal_axis: ClassVar[int] = -2

    sets: RiskSets
    risks: Array
    hazards: Array
    factors: Array

    @classmethod
    def of(cls, sets: RiskSets, logs: Array, events: Array) -> "RiskSetHessian":
        """Return those of some weighted log risks, in order, and weighted events."""
        risks = np.exp(logs - logs.max(axis=1, keepdims=True))
        totals, jumps = np.maximum(risks.cumsum(axis=1), _TINY_RISK), 0 * risks
        in_ties = np.add.reduceat(events[:, sets.event_rows], sets.firsts, axis=1)
        jumps[:, sets.ends[sets.firsts]] = in_ties
        jumps /= totals
        return cls(sets, risks, _later_sums(jumps), jumps / totals)

    def dot(self, scores: Array) -> Array:
        """Return the products with (1, problems, rows) scores."""
        ordered = scores[0].take(self.sets.order, axis=1)
        means = _later_sums(self.factors * np.cumsum(self.risks * ordered, axis=1))
        product = self.risks * (self.hazards * ordered - means)
        return product.take(self.sets.ranks, axis=1)[None]


def _later_sums(values: Array) -> Array:
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


def safe_log(values: Array) -> Array:
    """Return the logarithm, with ``LOG_ZERO`` for that of zero."""
    is_zero = values == 0
    return np.log(values + is_zero) + values.dtype.type(LOG_ZERO) * is_zero


def log_cumsum(logs: Array) -> Array:
    """Return ``log(cumsum(exp(logs)))`` down each column, whatever their range."""
    top, tiny = logs.max(), np.finfo(logs.dtype).tiny
    sums = _cumsum(np.exp(logs - top))
    # The sums rise, so only the first few can have lost digits to underflow.
    n_small = np.searchsorted(sums[:, 0], np.sqrt(tiny))
    while n_small < len(sums) and sums[n_small].min() < np.sqrt(tiny):
        n_small = min(2 * n_small + 1, len(sums))
    rest = sums[n_small:]
    np.log(rest, out=rest)
    rest += top
    np.logaddexp.accumulate(logs[:n_small], axis=0, out=sums[:n_small])
    return sums


def _cumsum(values: Array) -> Array:
    """Return the running sums down each column, overwriting ``values``."""
    n_rows, width = values.shape
    if n_rows < _MIN_ROWS or width < _MIN_COLUMNS:
        return np.cumsum(values, axis=0, out=values)
    sums, end = np.empty(values.shape, values.dtype), n_rows - n_rows % _BLOCK
    blocks = values[:end].reshape(-1, _BLOCK, width)
    triangle = np.tri(_BLOCK, dtype=values.dtype)
    blocks[1:, 0] += np.cumsum(triangle[-1] @ blocks[:-1], axis=0)
    np.matmul(triangle, blocks, out=sums[:end].reshape(blocks.shape))
    sums[end:] = sums[end - 1] + np.cumsum(values[end:], axis=0)
    return sums
