"""The posterior of the coefficients, given each of them in white noise.

A group's hidden state picks its variance from a ladder, and its values are AR(1). The
ladder is in units of that noise, so that its rungs are always where they matter.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from ..._typing import Array
from ...structures import Groups
from .belief import Belief
from .bucket import R_STEP, Bucket, correlation_axes
from .priors import Prior
from .priors.base import normalised

# The last rung is raised to the largest value that is seen.
_LADDER = np.array([0, 0.25, 1, 4, 16, 64, 256, 2048, 32768])
# More values than this in a group do not lower the ladder any further.
_MOST_VALUES = 32
# The states that hardly stand out from the noise, and those that do.
FAINT, CLEAR = slice(1, 3), slice(3, None)
# Lower log-likelihoods would underflow float32 once they are multiplied together.
_LEAST_LOG = -25.0
# float32 does not resolve a variance below this share of the noise.
_LEAST_SHARE = 1e-7
_R_DAMPING, _MAX_R = 0.6, 0.99


class Denoiser:
    """Denoises a batch of signals, and learns their prior while it does."""

    def __init__(
        self,
        groups: Groups,
        kind: type[Prior],
        grid: tuple[int, ...],
        *,
        n_parts: int,
        n_together: int,
        is_shared: bool,
        learn_correlation: bool,
    ) -> None:
        self.order = groups.left_to_right[kind.order(grid)]
        is_sorted = np.array_equal(self.order, np.arange(len(groups)))
        self.is_in_order = groups.is_even and groups.is_contiguous and is_sorted
        self.buckets = (groups if is_sorted else groups.subset(self.order)).buckets
        if not self.is_in_order:
            listed = np.concatenate([table.T.ravel() for _, table in self.buckets])
            self._position = np.empty_like(listed)
            self._position[listed] = np.arange(len(listed))
        self.n_parts, self.n_together, self.n_groups = n_parts, n_together, len(groups)
        self.learn_correlation = learn_correlation and groups.sizes.max() > n_parts
        # Many values at once can tell a smaller variance from none.
        self.ladder = (
            _LADDER / min(n_together * groups.sizes.mean(), _MOST_VALUES) ** 0.5
        )
        weights = np.minimum(1.0, 1 / np.maximum(_LADDER, 1e-9))
        weights[0] = weights[1:].sum()
        self.prior = kind(
            grid, normalised(weights.astype(np.float32)[None, :, None]), is_shared
        )
        self.r_steps = np.zeros(1, dtype=int)

    def take(self, signals: Array) -> Denoiser:
        """Return the denoiser of some of the signals."""

        def rows(values: Array) -> Array:
            return values if len(values) == 1 else values[signals]

        part = copy(self)
        part.prior, part.r_steps = copy(self.prior), rows(self.r_steps)
        part.prior.memory = {name: rows(v) for name, v in self.prior.memory.items()}
        return part

    def __call__(self, belief: Belief) -> Belief:
        """Return the posterior mean and its mean variance."""
        buckets = self.prepare(belief)
        chances = self.prior.posterior(
            self.likelihood(buckets, self.prior.price_of_faint)
        )
        return self.moments(belief, buckets, chances)

    def prepare(self, belief: Belief) -> list[Bucket]:
        """Arrange the values by group, and turn each group to its prior's axes."""
        values = np.empty(belief.mean.shape, np.float32)
        np.multiply(belief.mean, belief.variance**-0.5, out=values, casting="same_kind")
        ladder = self.ladder[None].repeat(len(values), axis=0)
        if self.n_together > 1:
            # One state is one share of each signal's power, whatever its noise.
            strengths = np.mean(values**2, axis=1, keepdims=True, dtype=float) + 1
            ladder *= strengths / np.exp(np.log(strengths).mean())
        peaks = np.maximum(values.max(axis=1), -values.min(axis=1)).astype(float) ** 2
        ladder[:, -1] = np.maximum(ladder[:, -1], peaks)
        buckets = []
        for ids, table in self.buckets:
            axes, size = None, table.shape[1]
            if self.learn_correlation and size > self.n_parts:
                axes = correlation_axes(self.r_steps, size, self.n_parts)
            where = ids if len(self.buckets) > 1 else slice(None)
            stacked = self._by_group(values, table)
            buckets.append(Bucket(where, stacked, ladder[:, :, None], axes))
        return buckets

    def _by_group(self, values: Array, table: Array) -> Array:
        """Arrange features as (signals, size, groups); a view if they are in order."""
        if self.is_in_order:
            return values.reshape(len(values), *table.shape).swapaxes(1, 2)
        return values.take(table.T, axis=1)

    def _by_feature(self, parts: list[Array]) -> Array:
        """Undo ``_by_group``, given every bucket's array."""
        if self.is_in_order:
            return parts[0].swapaxes(1, 2).reshape(len(parts[0]), -1)
        stacked = np.hstack([part.reshape(len(part), -1) for part in parts])
        return stacked.take(self._position, axis=1)

    def energies(self, belief: Belief) -> Array:
        """Return each group's mean square, laid out as the tables are."""
        squares = belief.mean**2 / belief.variance
        squares = (
            squares.mean(axis=0, keepdims=True) if self.n_together > 1 else squares
        )
        out = np.empty((len(squares), self.n_groups))
        for ids, table in self.buckets:
            out[:, ids] = self._by_group(squares, table).mean(axis=1)
        return out

    def likelihood(self, buckets: list[Bucket], price: float) -> Array:
        """Return the likelihoods up to a factor, less a price on the low states."""
        prices = np.zeros((len(self.ladder), 1))
        # A lone group has no others to be picked from, and signals share the bill.
        share = (1 - 1 / self.n_groups) / self.n_together
        prices[FAINT.start : CLEAR.start + 1] = share * price
        parts = [bucket.log_likelihoods(prices) for bucket in buckets]
        logs = parts[0]
        if len(parts) > 1:
            logs = np.empty((*logs.shape[:2], self.n_groups), np.float32)
            for bucket, part in zip(buckets, parts, strict=True):
                logs[:, :, bucket.where] = part
        if self.n_together > 1:
            logs = logs.sum(axis=0, keepdims=True)
        logs -= logs.max(axis=1, keepdims=True)
        return np.exp(logs.clip(_LEAST_LOG, 0.0, out=logs), out=logs)

    def moments(
        self, belief: Belief, buckets: list[Bucket], chances: Array, each: bool = False
    ) -> Belief:
        """Return the posterior mean, and its variance: the mean one, or ``each``."""
        removed, spreads, lags = [], [], np.zeros((2, len(belief.mean)))
        for bucket in buckets:
            own = chances[:, :, bucket.where]
            # The little that is taken off a value keeps its digits in float32.
            taken = (bucket.losses @ own) * bucket.values
            removed.append(bucket.turned_back(taken))
            spreads.append(
                bucket.variances(own, removed[-1])
                if each
                else bucket.total_variance(own, taken)
            )
            if bucket.axes is not None:
                lags += bucket.lag_moments(own, taken)
        if self.learn_correlation:
            self._learn_correlation(*self.prior.pooled(lags.T).T)
        share = (
            self._by_feature(spreads) if each else sum(spreads) / belief.mean.shape[1]
        )
        mean = self._by_feature(removed) * -np.sqrt(belief.variance)
        mean += belief.mean
        return Belief(mean, belief.variance * np.maximum(share, _LEAST_SHARE))

    def _learn_correlation(self, squares: Array, products: Array) -> None:
        r = (products / (squares + 1e-3)).clip(-_MAX_R, _MAX_R)
        # The full step overshoots, and would rock between two points of the grid.
        move = _R_DAMPING * (np.arctanh(r) / R_STEP - self.r_steps)
        self.r_steps = self.r_steps + move.astype(int)
