"""Iteratively reweighted fits, which end with each row either kept or rejected."""

from dataclasses import dataclass, field
from functools import cached_property
from math import ceil, prod
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone

from ..._inputs import is_operator
from ..._typing import Array, MatrixLike
from ..._warnings import Held, held_warnings
from .residuals import Data, Residuals

# Weights fall beyond the first number of standard deviations, near Huber's 1.345. They
# are zero beyond the second, so that they stay in a range that every solver can take.
_FULL_WEIGHT, _NO_WEIGHT = 1.4, 30.0
# A residual beyond this is suspect, as this fraction of normal ones are.
_SUSPECT, _CHANCE = 2.5, 0.0124
# A fit is better than another only if its scale is below this fraction of the other's.
_PROGRESS = 0.85
# A poor fit can take this many rounds without progress to tell outliers from its error.
_PATIENCE = 3
# Recoveries take up to about ten rounds. This bounds the time.
_MAX_ROUNDS = 15
# The peaks and corners of a sound signal put up to this fraction beyond the threshold.
_FINE_DETAIL = 0.015
# A fit checks a sample better than its neighbours do below this share of their steps.
_EXACT_FIT = 0.25
# A row of X has high leverage beyond this many times the median distance to the centre.
_HIGH_LEVERAGE = 4.0
# The rows that give each column's median and spread, and the most entries of a sparse X
# that are made dense for it (16 MB).
_SAMPLED_ROWS, _MAX_DENSE_ENTRIES = 64, 2**21


@dataclass
class Fit:
    """A model, the data and robust weights that it was fitted to, and its warnings."""

    model: Any
    data: Data
    weights: Array
    warnings: Held

    @cached_property
    def residuals(self) -> Residuals:
        """The residuals by which the rows are judged."""
        return self.data.residuals(self.model, self.weights)


@dataclass
class Reweighting:
    """The robust fit of one signal, or of several that are fitted together."""

    estimator: Any
    data: Data
    threshold: float
    fit_params: dict[str, Any]
    fits: list[Fit] = field(default_factory=list)

    def run(self) -> tuple[Fit, int]:
        """Return the fit on the inliers, and the number of fits that it took."""
        plain = self._fit(np.ones(len(self.data.y)))
        if (points := self.data.sampled_points(plain.model)) is not None:
            fit = self._screen_samples(points)
        elif plain.residuals.is_local:
            fit = self._despike(plain)
        else:
            start = self._start(plain)
            is_spoilt = start is not plain or self._has_heavy_tails(plain.residuals)
            reweighted = self._reweight(start) if is_spoilt else start
            fit = self._fit(self._inliers(reweighted))
        return fit, len(self.fits)

    def _screen_samples(self, points: Array) -> Fit:
        """Reject the samples that their neighbours contradict."""
        spikes = self.data.spikes(points, self.threshold)
        first = fit = self._fit(1.0 * ~spikes)
        if self.data.summary(fit.model).basis is None:
            return first
        # Among fast tones, the smaller spikes show only in a sparse fit's errors. The
        # errors of a less exact fit have spikes of their own, at the signal's peaks.
        exact = _EXACT_FIT * self.data.typical_step(points)
        is_exact = first.residuals.scale < exact
        if not (self._has_heavy_tails(first.residuals) if is_exact else spikes.any()):
            return first
        for _ in range(_MAX_ROUNDS):
            spikes |= self.data.spikes(points, self.threshold, fit.residuals.fitted)
            previous, fit = fit, self._fit(1.0 * ~spikes)
            if not _is_better(fit, previous):
                break
        return fit if fit.residuals.scale < exact else first

    def _start(self, plain: Fit) -> Fit:
        """The plain fit, unless one that distrusts extreme y and X is clearly better.

        The plain fit can hide outliers by bending to them. The other can lose a rare
        but real effect.
        """
        weights = _leverage_weights(self.data.X, self.data.present)
        if self._has_heavy_tails(null := self.data.null_residuals):
            weights = weights * _weights(null, plain.residuals.is_saturated)
        other = self._fit(weights)
        return other if _is_better(other, plain) else plain

    def _reweight(self, fit: Fit) -> Fit:
        """Weight large residuals down, until the scale and the outliers settle."""
        best, n_stalled = fit, 0
        for _ in range(_MAX_ROUNDS):
            fit = self._fit(_weights(fit.residuals, fit.residuals.is_saturated))
            if self._has_advanced(fit, best):
                best, n_stalled = fit, 0
                continue
            n_stalled += 1
            sizes = fit.residuals.standardised[self.data.present]
            is_unclear = _has_excess(sizes[sizes < 2 * self.threshold])
            if n_stalled == _PATIENCE or not is_unclear:
                break
        return fit

    def _despike(self, fit: Fit) -> Fit:
        """Reject the rows that a median filter of the signal contradicts.

        Each rejection isolates the rest of a thin feature, so this stops as soon as the
        scale no longer falls, and then only takes rows back.
        """
        sizes = fit.residuals.of_rows[self.data.present]
        is_mild = sizes.max() < 2 * self.threshold
        if is_mild and np.mean(sizes > self.threshold) < _FINE_DETAIL:
            return fit
        for _ in range(_MAX_ROUNDS):
            previous, fit = fit, self._fit(self._inliers(fit))
            if not self._has_advanced(fit, previous):
                break
        return self._fit(np.maximum(fit.weights, self._inliers(fit)))

    def _has_heavy_tails(self, residuals: Residuals) -> bool:
        sizes = residuals.standardised[self.data.present]
        return sizes.max() > self.threshold or _has_excess(sizes)

    def _inliers(self, fit: Fit) -> Array:
        return 1.0 * (self.data.present & (fit.residuals.of_rows <= self.threshold))

    def _has_advanced(self, fit: Fit, earlier: Fit) -> bool:
        """Whether the scale is still falling, or outliers are still coming to light."""
        now, before = (
            np.sum(self._inliers(f) < self.data.present) for f in (fit, earlier)
        )
        return _is_better(fit, earlier) or bool(before < _PROGRESS * now)

    def _fit(self, weights: Array) -> Fit:
        """Fit with these factors on the user's weights, unless that has been done."""
        data = self.data
        weights = weights * data.present
        for fit in self.fits:
            if np.array_equal(fit.weights, weights):
                return fit
        product = weights * data.precisions
        given = None if (product == 1).all() else product
        # Only the last fit's warnings concern the user.
        with held_warnings() as raised:
            model = clone(self.estimator)
            model.fit(data.given_X, data.y, sample_weight=given, **self.fit_params)
        self.fits.append(Fit(model, data, weights, raised))
        return self.fits[-1]


def _is_better(fit: Fit, other: Fit) -> bool:
    return fit.residuals.scale < _PROGRESS * other.residuals.scale


def _has_excess(sizes: Array) -> bool:
    """Whether more residuals are suspect than chance gives, by two standard errors."""
    expected = _CHANCE * sizes.size
    return bool(np.count_nonzero(sizes > _SUSPECT) > expected + 2 * expected**0.5)


def _weights(residuals: Residuals, is_saturated: bool) -> Array:
    """The squares of Huber's weights, under which a far outlier has no pull at all."""
    sizes = residuals.of_rows
    if is_saturated:
        # Such a fit passes through every row whose weight is above zero.
        return 1.0 * (sizes <= _SUSPECT)
    return (sizes <= _NO_WEIGHT) / np.maximum(sizes / _FULL_WEIGHT, 1.0) ** 2


def _leverage_weights(X: MatrixLike, present: Array) -> Array:
    """Mallows's weights, which give a far row of X the pull of an ordinary one."""
    if is_operator(X) or sparse.issparse(X) and prod(X.shape) > _MAX_DENSE_ENTRIES:
        return np.ones(len(present))
    X = X.toarray() if sparse.issparse(X) else X
    rows = np.flatnonzero(present)
    sample = X[rows[:: ceil(len(rows) / _SAMPLED_ROWS)]]
    centre = np.sort(sample, axis=0)[len(sample) // 2]
    spread = np.sort(np.abs(sample - centre), axis=0)[len(sample) // 2]
    # Indicators and other columns that are mostly one value have no spread to judge by.
    distances = np.linalg.norm((X - centre) / np.where(spread, spread, np.inf), axis=1)
    ratios = distances / (np.median(distances[rows]) or np.inf)
    return np.where(ratios > _HIGH_LEVERAGE, ratios, 1.0) ** -2.0
