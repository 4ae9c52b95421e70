"""The posterior of the coefficients, given each of them in white noise.

A group's hidden state picks its variance from a ladder, and its values are AR(1). The
ladder is in units of that noise, so that its rungs are always where they matter.
"""

from __future__ import annotations

from copy import copy
from functools import lru_cache

import numpy as np

from ..._typing import Array
from ...structures import Groups
from ..bayesian.panels import ar1_matrix
from .belief import Belief
from .bucket import Bucket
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
# r is kept on a grid in atanh(r), so that its eigenvectors can be cached.
_R_STEP, _R_DAMPING, _MAX_R = 0.02, 0.6, 0.99


@lru_cache(maxsize=512)
def _spectrum(step: int, size: int, n_parts: int) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(
        ar1_matrix(np.tanh(_R_STEP * step), size // n_parts)
    )
    return values.repeat(n_parts), np.kron(vectors, np.eye(n_parts)).astype(np.float32)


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
        self.buckets = [
            (ids, table.T.copy()) for ids, table in groups.subset(self.order).buckets
        ]
        listed = np.concatenate([table.ravel() for _, table in self.buckets])
        is_sorted = np.array_equal(self.order, np.arange(len(groups)))
        self.is_in_order = groups.is_even and groups.is_contiguous and is_sorted
        self._position = listed if self.is_in_order else np.argsort(listed)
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
        peaks = np.maximum(values.max(axis=1), -values.min(axis=1)).astype(float) ** 2
        ladder = np.tile(self.ladder, (len(values), 1))
        if self.n_together > 1:
            # One state is one share of each signal's power, whatever its noise.
            strengths = np.mean(values**2, axis=1, keepdims=True, dtype=float) + 1
            ladder *= strengths / np.exp(np.log(strengths).mean())
        ladder[:, -1] = np.maximum(ladder[:, -1], peaks)
        steps = self.r_steps.tolist()
        buckets = []
        for ids, table in self.buckets:
            stacked, vectors = self._by_group(values, table), None
            priors = ladder[:, :, None] * np.ones(len(table))
            if self.learn_correlation and len(table) > self.n_parts:
                spectra = [_spectrum(step, len(table), self.n_parts) for step in steps]
                energies, vectors = (
                    np.array(part) for part in zip(*spectra, strict=True)
                )
                stacked, priors = (
                    vectors.swapaxes(1, 2) @ stacked,
                    priors * energies[:, None],
                )
            where = ids if len(self.buckets) > 1 else slice(None)
            buckets.append(Bucket(where, table, stacked, stacked**2, vectors, priors))
        return buckets

    def _by_group(self, values: Array, table: Array) -> Array:
        """Arrange features as (signals, size, groups); a view if they are in order."""
        if self.is_in_order:
            return values.reshape(len(values), -1, len(table)).swapaxes(1, 2)
        return values.take(table, axis=1)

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
        parts = []
        for bucket in buckets:
            # Against the last rung, so that large values lose no digits.
            slopes = 1 / (1 + bucket.priors)
            slopes = (0.5 * (slopes[:, -1:] - slopes)).astype(np.float32)
            squares = bucket.squares
            logs = slopes * squares if len(bucket.table) == 1 else slopes @ squares
            logs -= 0.5 * np.log1p(bucket.priors).sum(axis=2, keepdims=True).astype(
                np.float32
            )
            parts.append(logs)
        logs = parts[0]
        if len(parts) > 1:
            logs = np.empty((*logs.shape[:2], self.n_groups), np.float32)
            for bucket, part in zip(buckets, parts, strict=True):
                logs[:, :, bucket.where] = part
        if self.n_together > 1:
            logs = logs.sum(axis=0, keepdims=True)
        # A lone group has no others to be picked from.
        logs[:, FAINT.start : CLEAR.start + 1] -= price * (1 - 1 / self.n_groups)
        logs -= logs.max(axis=1, keepdims=True)
        return np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs)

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
            if bucket.vectors is not None:
                lags += bucket.lag_moments(own, bucket.values - taken, self.n_parts)
        if self.learn_correlation:
            self._learn_correlation(*self.prior.pooled(lags.T).T)
        share = (
            self._by_feature(spreads)
            if each
            else np.sum(spreads, axis=0) / belief.mean.shape[1]
        )
        mean = self._by_feature(removed) * -np.sqrt(belief.variance)
        mean += belief.mean
        return Belief(mean, belief.variance * np.maximum(share, _LEAST_SHARE))

    def _learn_correlation(self, squares: Array, products: Array) -> None:
        r = np.clip(products / (squares + 1e-3), -_MAX_R, _MAX_R)
        # The full step overshoots, and would rock between two points of the grid.
        move = _R_DAMPING * (np.arctanh(r) / _R_STEP - self.r_steps)
        self.r_steps = self.r_steps + move.astype(int)
