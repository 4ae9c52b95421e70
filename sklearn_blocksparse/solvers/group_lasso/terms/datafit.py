"""The datafit of a batch: a weighted loss, with the intercept at its optimum."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...._typing import Array
from ....linalg.cholesky import inverse_or_zero
from ....linalg.precision import DOUBLE
from ...batch import Batch
from .layout import dots, over_width, totals
from .losses import Loss
from .quadratic import HessianRoot
from .root import MIN_CURVATURE, Root

# Newton's method on the intercept stops once the square of its step, which is about
# the error left, is this fraction of the tolerance, or rounding.
_INTERCEPT_SHARE, _MAX_INTERCEPT_STEPS = 0.05, 200


@dataclass
class Hessian(Batch):
    """The Hessian of a datafit in the scores, or a bound on it, without the intercept.

    ``weights`` are its diagonal (None is ones), and ``proba`` couples the classes. With
    two intercepts, the rows are real and imaginary parts in turn.
    """

    signal_axis: ClassVar[int] = -2

    weights: Array | None
    n_intercepts: int
    proba: Array | None = None

    def dot(self, scores: Array) -> Array:
        """Return the product, after the intercept has absorbed what it can."""
        product = self.weigh(scores)
        if not self.n_intercepts:
            return product
        return product - self.weigh(self.on_rows(self.intercept_step(product)))

    def weigh(self, scores: Array) -> Array:
        """Return the product at a fixed intercept."""
        if self.proba is not None:
            scores = scores - over_width(self.proba * scores)
        return scores if self.weights is None else self.weights * scores

    def intercept_step(self, residual: Array) -> Array:
        """Return Newton's step on the intercepts."""
        sums = self._sums(residual)
        if self.proba is None:
            return sums * self._inverse
        return (self._inverse @ sums.transpose(1, 0, 2)).transpose(1, 0, 2)

    def on_rows(self, intercept: Array) -> Array:
        """Return intercepts in a shape that adds to the scores."""
        if self.n_intercepts < 2 or self.weights is None:
            return intercept
        return np.tile(intercept, self.weights.shape[-1] // 2)

    def _sums(self, values: Array) -> Array:
        if self.n_intercepts == 1:
            return totals(values)
        return values.reshape(*values.shape[:-1], -1, 2).sum(axis=-2)

    @cached_property
    def _inverse(self) -> Array:
        assert self.weights is not None
        diagonal = self._sums(self.weights)
        if self.proba is None:
            return inverse_or_zero(diagonal).astype(diagonal.dtype)
        matrices = -np.einsum("kbn,jbn->bkj", self.weights, self.proba, dtype=float)
        # Adding a number to every class changes nothing, so the matrices are singular.
        damping = 1 + np.finfo(diagonal.dtype).eps ** 0.6
        np.einsum("bkk->kb", matrices)[:] += damping * diagonal[..., 0] + 1e-300
        return np.linalg.inv(matrices).astype(diagonal.dtype)


@dataclass
class Point(Batch):
    """A datafit at ``product = X @ coef``.

    The ``residual`` is minus its gradient in the scores, and sums to zero if there is
    an intercept. ``chi_square`` is Pearson's statistic, for a likelihood.
    """

    signal_axis: ClassVar[int] = -2

    product: Array
    intercept: Array
    residual: Array
    value: Array
    hessian: Hessian
    chi_square: Array | None = None


def datafit_gap(value: Array, chi_square: Array | None, scale: Array) -> Array:
    """Bound a datafit's part of the duality gap, at its residual times a scale."""
    if chi_square is None:
        return (1 - scale) ** 2 * value
    return (1 - scale) * np.minimum((1 - scale) * chi_square, value)


@dataclass
class Datafit(Batch):
    """A loss of ``X @ coef + offset + intercept``; None is half the squared error.

    Attributes
    ----------
    targets, offset : ndarray of shape (width, n_problems or 1, n_rows)
    weights : ndarray of shape (n_problems or 1, n_rows), or None for ones
        A likelihood or an intercept needs them.
    n_intercepts : int
        0 or 1, or 2 for complex data.
    scales : ndarray of shape (n_problems, n_features) or None
        Each problem's factors on the columns of X, by which a fold standardises them.
    folds : ndarray of shape (n_problems or 1, 1)
        The same number for the problems that have the same weights.
    """

    signal_axis: ClassVar[int] = -2

    targets: Array
    weights: Array | None = None
    loss: Loss | None = None
    offset: Array | None = None
    n_intercepts: int = 0
    scales: Array | None = None
    folds: Array = field(default_factory=lambda: np.zeros((1, 1), int))

    @cached_property
    def magnitudes(self) -> tuple[Array, Array]:
        """The norm of the weighted targets, and the size of the loss's terms."""
        weighted = self.targets if self.weights is None else self.weights * self.targets
        if self.loss is None:
            squares = dots(weighted, np.broadcast_to(self.targets, weighted.shape))
            return np.sqrt(squares), squares
        sizes = np.abs(weighted) + (self.weights if self.loss.couples_rows else 0)
        return np.sqrt(dots(sizes, sizes)), 2 * totals(over_width(sizes))

    @cached_property
    def in_single_precision(self) -> Datafit:
        """A likelihood of moderate targets, with far quicker exponentials."""
        if (
            self.loss is None
            or self.weights is None
            or not 1e-6 < self.targets.max() < 1e6
        ):
            return self
        targets, weights = (
            self.targets.astype(np.float32),
            self.weights.astype(np.float32),
        )
        offset = None if self.offset is None else self.offset.astype(np.float32)
        return replace(self, targets=targets, weights=weights, offset=offset)

    def scores(self, product: Array, intercept: Array) -> Array:
        """Return the linear predictor."""
        if self.n_intercepts == 2:
            intercept = np.tile(intercept, product.shape[-1] // 2)
        scores = product + intercept.astype(product.dtype)
        return scores if self.offset is None else scores + self.offset

    def evaluate(self, product: Array, tol: float, near: Point | None = None) -> Point:
        """Return the datafit at the best intercept; ``near`` helps to guess that."""
        if self.loss is not None:
            return self._likelihood(
                product.astype(self.targets.dtype, copy=False),
                tol,
                self._guess(product, near),
            )
        errors, hessian = self.targets - product, self._least_squares_hessian
        intercept = np.zeros((*errors.shape[:2], 1))
        if self.n_intercepts:
            intercept = hessian.intercept_step(hessian.weigh(errors))
            errors -= hessian.on_rows(intercept)
        residual = hessian.weigh(errors)
        return Point(
            product, intercept, residual, 0.5 * dots(residual, errors), hessian
        )

    @cached_property
    def _least_squares_hessian(self) -> Hessian:
        return Hessian(self.weights, self.n_intercepts)

    def _guess(self, product: Array, near: Point | None) -> Array:
        """Return an intercept to start from."""
        assert self.loss is not None and self.weights is not None
        if not self.n_intercepts:
            return np.zeros((*product.shape[:2], 1))
        if near is not None and not self.loss.couples_rows:
            change = near.hessian.weigh(product - near.product)
            return near.intercept - near.hessian.intercept_step(change)
        shares = self.weights / totals(self.weights)
        rest = product if self.offset is None else product + self.offset
        # For coupled rows any intercept is optimal; centred scores keep most digits.
        link = self.loss.link(totals(shares * self.targets)[..., 0].T).T[..., None]
        return link - totals(shares * rest)

    def _likelihood(self, product: Array, tol: float, intercept: Array) -> Point:
        assert self.loss is not None and self.weights is not None
        precision = max(_INTERCEPT_SHARE * tol, DOUBLE.eps) ** 0.5
        for _ in range(_MAX_INTERCEPT_STEPS):
            scores = self.scores(product, intercept)
            residual, hessian = self._derivatives(scores)
            step = np.zeros(intercept.shape)
            if self.n_intercepts and not self.loss.couples_rows:
                step += hessian.intercept_step(residual)
                # A class that does not occur has a mean that is as good as zero.
                step *= (
                    np.abs(totals(residual)) > DOUBLE.resolution * self.magnitudes[1]
                )
            lengths = np.abs(step).max(axis=0)
            if not lengths.max() > precision:
                break
            # This damping ensures a descent for losses like these (Bach, 2010).
            intercept = intercept + step * np.log1p(lengths) * inverse_or_zero(lengths)
        # The last step is so short that the quadratic model can take it.
        value = totals(self.weights * self.losses(scores))
        value = value - 0.5 * dots(step, totals(residual))
        residual -= hessian.weigh(step.astype(residual.dtype))
        assert hessian.weights is not None
        chi_square = dots(residual, residual / (hessian.weights + 1e-30))
        return Point(product, intercept + step, residual, value, hessian, chi_square)

    def _derivatives(self, scores: Array) -> tuple[Array, Hessian]:
        assert self.loss is not None and self.weights is not None
        mean = self.loss.mean(self._as_samples(scores))
        variance = self._as_batch(self.loss.variance(mean), scores.shape[1])
        errors = self.targets - self._as_batch(mean, scores.shape[1])
        variance, proba = np.maximum(variance, MIN_CURVATURE * np.abs(errors)), None
        if self.loss.couples_columns:
            proba = variance = variance / over_width(variance)
        hessian = Hessian(self.weights * variance, self.n_intercepts, proba)
        return self.weights * errors, hessian

    def losses(self, scores: Array) -> Array:
        """Return the unweighted loss of each problem and row."""
        if self.loss is None:
            return 0.5 * over_width((self.targets - scores) ** 2)
        targets = self._as_samples(np.broadcast_to(self.targets, scores.shape))
        losses = self.loss(targets, self._as_samples(scores))
        return self._as_batch(losses[:, None], scores.shape[1])[0]

    def _as_samples(self, values: Array) -> Array:
        """The problems pass for more samples, which coupled rows get in turn."""
        if self.loss is not None and self.loss.couples_rows:
            values = values.transpose(0, 2, 1)
        return values.reshape(len(values), -1).T

    def _as_batch(self, samples: Array, n_problems: int) -> Array:
        if self.loss is not None and self.loss.couples_rows:
            return np.ascontiguousarray(samples.reshape(-1, n_problems, 1).T)
        return samples.T.reshape(samples.shape[1], n_problems, -1)

    def hessian_root(self, scores: Array) -> Root:
        """Return the root of the Hessian of a single likelihood."""
        assert self.loss is not None and self.weights is not None
        targets, scores, weights = self.targets[:, 0].T, scores[:, 0].T, self.weights.T
        mean = self.loss.mean(scores)
        root = self.loss.hessian_root(
            weights * targets, scores, weights * (targets - mean)
        )
        intercept = self.n_intercepts > 0
        return root or HessianRoot(self.loss, targets, mean, weights, intercept)

    def repeated(self, count: int) -> Datafit:
        """Return ``count`` runs through the problems, with the loss ready for them."""

        def tile(values: Any) -> Any:
            is_shared = values is None or len(values) == 1
            return values if is_shared else np.tile(values, (count, 1))

        loss, folds = self.loss, tile(self.folds)
        if loss is not None and self.weights is not None:
            loss = loss.weighted(np.ascontiguousarray(self.weights.T), count)
        weights, scales = tile(self.weights), tile(self.scales)
        return replace(self, loss=loss, weights=weights, scales=scales, folds=folds)
