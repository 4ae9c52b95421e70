"""How far each row lies from a fit, in robust standard deviations."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..._inputs import check_sample_weight
from ..._params import check_shape
from ..._typing import Array, MatrixLike
from .._core.problem import Problem
from .._core.summary import FitSummary
from .denoising import median_fit, pruned_fit
from .spikes import find_spikes, sampled_points

# A fit with this many coefficients per row is saturated: it can pass through any y.
_SATURATED = 0.9
# The count of coefficients overstates the leverage of a fit that shrinks them.
_MAX_LEVERAGE = 0.7
# Random sums of a signal expect errors within this ratio of the median row's.
_MAX_EVEN_SPREAD = 2.5
# Residuals below this fraction of the spread of y are a solver's error, not noise.
_SOLVER_ERROR = 1e-5


class Residuals(NamedTuple):
    """The absolute residuals over their ``scale``, with a column for each signal.

    If the fit ``is_saturated``, ``fitted`` is a denoised copy. If they are also
    ``is_local``, some rows see far more of a signal's peaks and edges than others.
    """

    standardised: Array
    scale: float
    fitted: Array
    is_saturated: bool = False
    is_local: bool = False

    @property
    def of_rows(self) -> Array:
        """Each row's largest standardised residual."""
        return self.standardised.max(axis=1)


def _median_scale(errors: Array) -> float:
    """The standard deviation of normal errors, from the median size of the inliers."""
    sizes, quartile = np.abs(errors), 0.8326 if np.iscomplexobj(errors) else 0.6745
    if not len(sizes):
        return 0.0
    scale = np.median(sizes) / quartile
    return float(np.median(sizes[sizes <= 3 * scale]) / quartile)


@dataclass
class Data:
    """The rows of one robust fit.

    Attributes
    ----------
    given_X, X
        X as the user gave it, with its column names, and checked.
    y, precisions
        The checked y, and the user's sample weights.
    predict_params : dict
        What the estimator needs to predict these rows, besides X.
    """

    given_X: MatrixLike
    X: MatrixLike
    y: Array
    precisions: Array
    predict_params: dict[str, Any]

    @cached_property
    def present(self) -> Array:
        """Mask the rows whose weight is above zero."""
        return self.precisions > 0

    @cached_property
    def null_residuals(self) -> Residuals:
        """The residuals about the median of y, which no outlier can move."""
        errors = self._errors(self._centre)
        scales = np.array([_median_scale(each[each != 0]) or 1.0 for each in errors.T])
        return Residuals(np.abs(errors) / scales, float(scales.mean()), self._centre)

    def summary(self, model: Any) -> FitSummary:
        """Return what a fitted model says of itself."""
        return model._summary(self.X.shape[1])

    def sampled_points(self, model: Any) -> Array | None:
        """Each row's place and then channel, if all are samples of the signal."""
        summary = self.summary(model)
        grid = summary.smooth_grid
        if summary.basis is not None:
            grid = check_shape(summary.basis.shape, self.X.shape[1])
        return None if grid is None else sampled_points(self.X, self._shape(grid))

    def _shape(self, grid: tuple[int, ...]) -> tuple[int, ...]:
        """Return a signal's grid, and then its channels."""
        return *grid, self.X.shape[1] // prod(grid)

    def spikes(self, points: Array, threshold: float, fitted: Any = 0.0) -> Array:
        """Mask the spikes among samples of y, or of a fit's errors."""
        values = self._columns - fitted
        parts = [*values.real.T, *values.imag.T]
        is_spike = np.zeros(len(points), dtype=bool)
        for channel in np.unique(points[self.present, -1]):
            rows = self.present & (points[:, -1] == channel)
            places, precisions = points[rows, :-1], self.precisions[rows]
            for part in parts:
                is_spike[rows] |= find_spikes(places, part[rows], precisions, threshold)
        return is_spike

    def typical_step(self, points: Array) -> float:
        """The median change from one sample to the next, in the residuals' units."""
        order = np.lexsort(points.T)
        order = order[self.present[order]]
        steps = np.abs(np.diff(self._columns[order], axis=0))
        return float(np.median(steps * np.sqrt(self.precisions[order[1:], None])))

    def residuals(self, model: Any, weights: Array) -> Residuals:
        """Return the residuals of a model that was fitted with these robust weights."""
        summary, n_rows = self.summary(model), np.count_nonzero(weights)
        fitted = model.predict(self.given_X, **self.predict_params)
        fitted, floor = fitted.reshape(self._columns.shape), self._least_scale(model)
        coef = summary.coef
        leverage = np.count_nonzero(coef) / coef.size * self.X.shape[1] / n_rows
        is_saturated = leverage >= _SATURATED and not summary.is_poisson
        if is_saturated:
            problem = self._problem(summary, weights)
            if summary.smooth_grid is not None:
                shape = self._shape(summary.smooth_grid)
                smooth, roughness = median_fit(problem, model, shape)
                return self._local_residuals(fitted, smooth, roughness, weights, floor)
            fitted, n_kept = pruned_fit(problem, summary)
            leverage = n_kept / n_rows
        errors = self._errors(fitted)
        if summary.is_poisson:
            # Anscombe's transform gives counts of any size a variance of one.
            counts = np.array([self._columns, fitted]) * self.precisions[:, None]
            errors, floor = 2 * np.subtract(*np.sqrt(counts + 3 / 8)), np.ones(1)
        # The less weight a row had, the less its residual has shrunk. This makes each a
        # leave-one-out residual, if all rows have the same leverage.
        leverage = min(leverage, _MAX_LEVERAGE)
        errors *= 1 + weights[:, None] * leverage / (1 - leverage)
        # Rows that are zero and predicted so say nothing about the noise.
        counted = self.present[:, None] & ((self._columns != 0) | (fitted != 0))
        scales = [_median_scale(e[c]) for e, c in zip(errors.T, counted.T, strict=True)]
        # Rousseeuw's correction for a small sample.
        factor = 1 + 5 / (n_rows * (1 - leverage))
        scale = np.maximum(factor * np.array(scales), floor)
        return Residuals(
            np.abs(errors) / scale, float(scale.mean()), fitted, is_saturated
        )

    def _local_residuals(
        self,
        fitted: Array,
        smooth: Array,
        roughness: Array,
        weights: Array,
        floor: Array,
    ) -> Residuals:
        """The residuals of a median filter, which may be large at peaks and edges."""
        errors, own = self._errors(smooth), self._errors(fitted)
        typical = np.maximum(_median_scale(errors[self.present, 0]), floor)
        spread = np.hypot(typical, roughness * np.sqrt(self.precisions)[:, None])
        ratios, used = errors / spread, spread[self.present]
        scale = max(_median_scale(ratios[self.present, 0]), (floor / typical).item())
        # A row that was left out is a true peak if the fit predicts most of its height.
        is_peak = (weights == 0)[:, None] & (np.abs(own) < np.abs(errors) / 2)
        sizes = np.abs(ratios) / scale * ~is_peak
        is_local = bool(used.max() > _MAX_EVEN_SPREAD * np.median(used))
        return Residuals(
            sizes, typical.item(), smooth, is_saturated=True, is_local=is_local
        )

    @cached_property
    def _columns(self) -> Array:
        return self.y.reshape(len(self.y), -1)

    @cached_property
    def _centre(self) -> Array:
        y = self._columns[self.present]
        centre = np.median(y.real, axis=0)
        return centre + 1j * np.median(y.imag, axis=0) if np.iscomplexobj(y) else centre

    def _errors(self, fitted: Array) -> Array:
        return (self._columns - fitted) * np.sqrt(self.precisions)[:, None]

    def _least_scale(self, model: Any) -> Array:
        """The scale of the residuals that a fit of noiseless data may leave."""
        size = np.abs(self._centre) * self.precisions[self.present].mean() ** 0.5
        rounding = 10 * np.finfo(model.coef_.dtype).eps * size
        return np.maximum(_SOLVER_ERROR * self.null_residuals.scale, rounding)

    def _problem(self, summary: FitSummary, weights: Array) -> Problem:
        weights = weights * self.precisions
        given = None if (weights == 1).all() else weights
        sample_weight = check_sample_weight(given, len(weights))
        return Problem(
            self.X, self.y, summary.groups, summary.fit_intercept, sample_weight
        )
