"""The MMSE denoiser: the posterior of the coefficients, observed in white noise.

The prior is a Gaussian scale mixture: a group's hidden state picks its variance, and
its values are AR(1). The scales are multiples of the current noise variance, so they
stay near the level at which zero and non-zero must be told apart.
"""

from copy import copy

import numpy as np

from ..._typing import Array
from ...structures import Groups
from .gaussian import Gaussian
from .mixture import CORRELATION_STEP, ScaleMixture, ar1_eigenbasis
from .priors.base import Prior, normalised

# The states' variances, dense near the noise level and sparse where shrinkage is
# slight. The last is raised to the largest squared value.
_SCALES = np.array([0, 0.25, 1, 4, 16, 64, 256, 2048, 32768])
# The non-zero states up to the noise level, and those above it.
WEAK, STRONG = slice(1, 3), slice(3, None)
# Lower log-likelihoods would underflow float32 once a prior multiplies them together.
_MIN_LOG_LIKELIHOOD = -25.0


class Denoiser:
    """Denoises a batch of signals, and learns their prior by EM while it does.

    ``n_parts`` is 2 for (real, imaginary) pairs, ``n_joint_signals`` counts the signals
    that share one support, and ``is_shared`` says whether all learn one prior.
    """

    def __init__(
        self,
        groups: Groups,
        prior_class: type[Prior],
        grid: tuple[int, ...],
        *,
        n_parts: int,
        n_joint_signals: int,
        is_shared: bool,
        learn_correlation: bool,
    ) -> None:
        self.order = groups.left_to_right[prior_class.order(grid)]
        is_sorted = np.array_equal(self.order, np.arange(len(groups)))
        self.buckets = (groups if is_sorted else groups.subset(self.order)).buckets
        features = np.concatenate([table.T.ravel() for _, table in self.buckets])
        self._positions = np.empty_like(features)
        self._positions[features] = np.arange(len(features))
        self.n_parts, self.n_joint_signals, self.n_groups = (
            n_parts,
            n_joint_signals,
            len(groups),
        )
        self.learn_correlation = learn_correlation and groups.sizes.max() > n_parts
        self.correlation_steps = np.zeros(1, dtype=int)
        # n values that share a state detect a variance that is sqrt(n) times smaller.
        self.scales = _SCALES / min(n_joint_signals * groups.sizes.mean(), 32) ** 0.5
        # At first half of the groups are zero, and large variances are rare.
        weights = 1 / np.maximum(_SCALES, 1.0)
        weights[0] = weights[1:].sum()
        weights = normalised(weights.astype(np.float32)[None, :, None])
        self.prior = prior_class(grid, weights, is_shared)

    def select(self, signals: Array) -> "Denoiser":
        """Return a copy that denoises some of the signals."""

        def rows(values: Array) -> Array:
            return values if len(values) == 1 else values[signals]

        part = copy(self)
        part.correlation_steps = rows(self.correlation_steps)
        part.prior = copy(self.prior)
        part.prior.memory = {name: rows(v) for name, v in self.prior.memory.items()}
        return part

    def __call__(self, message: Gaussian) -> Gaussian:
        """Return the posterior mean and its mean variance."""
        mixtures = self.mixtures(message)
        likelihood = self.likelihood(mixtures, self.prior.price_of_faint)
        return self.moments(message, mixtures, self.prior.posterior(likelihood))

    def mixtures(self, message: Gaussian) -> list[ScaleMixture]:
        """Standardise the message, and return a mixture for each size of group."""
        values = np.empty(message.mean.shape, np.float32)
        np.multiply(message.mean, message.variance**-0.5, out=values)
        scales = self.scales[None].repeat(len(values), axis=0)
        if self.n_joint_signals > 1:
            # A shared state is the same fraction of each signal's power, at any SNR.
            powers = np.mean(values**2, axis=1, keepdims=True, dtype=float) + 1
            scales *= powers / np.exp(np.log(powers).mean())
        peaks = np.abs(values).max(axis=1).astype(float) ** 2
        scales[:, -1] = np.maximum(scales[:, -1], peaks)
        mixtures = []
        for ids, table in self.buckets:
            basis, size = None, table.shape[1]
            if self.learn_correlation and size > self.n_parts:
                basis = ar1_eigenbasis(self.correlation_steps, size, self.n_parts)
            index = ids if len(self.buckets) > 1 else slice(None)
            grouped = values.take(table.T, axis=1)
            mixtures.append(ScaleMixture(index, grouped, scales[:, :, None], basis))
        return mixtures

    def _by_feature(self, parts: list[Array]) -> Array:
        """Gather each mixture's (signals, size, groups) array in feature order."""
        stacked = np.hstack([part.reshape(len(part), -1) for part in parts])
        return stacked.take(self._positions, axis=1)

    def group_snr(self, estimate: Gaussian) -> Array:
        """Return each group's mean square over the variance, in the prior's order."""
        squares = estimate.mean**2 / estimate.variance
        if self.n_joint_signals > 1:
            squares = squares.mean(axis=0, keepdims=True)
        snr = np.empty((len(squares), self.n_groups))
        for ids, table in self.buckets:
            snr[:, ids] = squares.take(table.T, axis=1).mean(axis=1)
        return snr

    def likelihood(self, mixtures: list[ScaleMixture], penalty: float) -> Array:
        """Return the likelihoods, at most 1, with a penalty on the small scales."""
        penalties = np.zeros((len(self.scales), 1))
        # A single group is not selected from others, and signals split the penalty.
        weight = (1 - 1 / self.n_groups) / self.n_joint_signals
        penalties[WEAK.start : STRONG.start + 1] = weight * penalty
        parts = [mixture.log_likelihoods(penalties) for mixture in mixtures]
        logs = parts[0]
        if len(parts) > 1:
            logs = np.empty((*logs.shape[:2], self.n_groups), np.float32)
            for mixture, part in zip(mixtures, parts, strict=True):
                logs[:, :, mixture.ids] = part
        if self.n_joint_signals > 1:
            logs = logs.sum(axis=0, keepdims=True)
        logs -= logs.max(axis=1, keepdims=True)
        return np.exp(logs.clip(_MIN_LOG_LIKELIHOOD, 0.0, out=logs), out=logs)

    def moments(
        self,
        message: Gaussian,
        mixtures: list[ScaleMixture],
        responsibilities: Array,
        per_feature: bool = False,
    ) -> Gaussian:
        """Return the posterior mean and variance, and update the correlation."""
        corrections, variances, lags = [], [], np.zeros((2, len(message.mean)))
        for mixture in mixtures:
            own = responsibilities[:, :, mixture.ids]
            correction = (mixture.shrinkage @ own) * mixture.values
            corrections.append(mixture.to_features(correction))
            variance_of = mixture.variances if per_feature else mixture.total_variance
            variances.append(variance_of(own, correction))
            if mixture.basis is not None:
                lags += mixture.autocovariances(own, correction)
        if self.learn_correlation:
            self._update_correlation(*self.prior.pooled(lags.T).T)
        mean = self._by_feature(corrections) * -np.sqrt(message.variance)
        mean += message.mean
        if per_feature:
            ratio = self._by_feature(variances)
        else:
            ratio = sum(variances) / mean.shape[1]
        # float32 does not resolve a smaller fraction of the noise variance.
        return Gaussian(mean, message.variance * np.maximum(ratio, 1e-7))

    def _update_correlation(self, lag_zero: Array, lag_one: Array) -> None:
        r = (lag_one / (lag_zero + 1e-3)).clip(-0.99, 0.99)
        # Damped: the full step overshoots, and would alternate between two grid points.
        step = 0.6 * (np.arctanh(r) / CORRELATION_STEP - self.correlation_steps)
        self.correlation_steps = self.correlation_steps + step.astype(int)
