"""The datafit of a generalised linear model, and its optimal intercept."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...._typing import Array
from ....linalg.precision import DOUBLE
from ....linalg.units import ColumnNorms
from .losses import Loss
from .quadratic import HessianRoot
from .root import Root

# Newton's method on the intercept overshoots where the loss is flat, so its steps are
# capped. It converges quadratically: a step below the tolerance leaves only rounding.
_MAX_INTERCEPT_STEP, _INTERCEPT_TOL = 2.0, 1e-8


@dataclass
class Likelihood:
    """A loss on weighted samples. ``centred_norms`` are those of the columns of X.

    Scores are the whole linear predictor: ``X @ coef``, the offset and the intercept.
    """

    loss: Loss
    weights: Array
    fit_intercept: bool
    centred_norms: ColumnNorms
    offset: Array | None = None

    def __call__(self, targets: Array, scores: Array) -> float:
        return float(self.weights[:, 0] @ self.loss(targets, scores))

    def residual(self, targets: Array, scores: Array) -> Array:
        """Return minus the gradient in the scores."""
        return self.weights * (targets - self.loss.mean(scores))

    def hessian_root(self, targets: Array, scores: Array, residual: Array) -> Root:
        """Return the root of the Hessian in the scores, given their ``residual``."""
        loss, weights = self.loss, self.weights
        return loss.hessian_root(weights * targets, scores, residual) or HessianRoot(
            loss, targets, loss.mean(scores), weights, self.fit_intercept
        )

    def with_offset(self, product: Array) -> Array:
        """Return the scores of ``X @ coef``, as yet without the intercept."""
        return product if self.offset is None else product + self.offset

    def empty_model(self, targets: Array) -> tuple[Array, Array]:
        """Return the scores and the intercept when every coefficient is zero."""
        scores = self.with_offset(np.zeros(targets.shape))
        return self.optimise_intercept(targets, scores)

    def null_residual_norm(self, targets: Array) -> float:
        """Return the norm of the residual that the intercept alone leaves."""
        errors = targets - self.loss.mean(self.empty_model(targets)[0])
        return float(np.sqrt(np.sum(self.weights * errors**2)))

    def optimise_intercept(
        self, targets: Array, scores: Array, intercept: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the scores and the intercept, once that is optimal.

        The scores include ``intercept`` already; with None they include none.
        """
        if not self.fit_intercept:
            return scores, np.zeros(targets.shape[1])
        weights = self.weights[:, 0] / self.weights.sum()
        if self.loss.couples_rows:
            # Any intercept is optimal, and centred scores keep the most digits.
            step = -weights @ scores
            return scores + step, step if intercept is None else intercept + step
        if intercept is None:
            intercept = self.loss.link(weights @ targets) - weights @ scores
            scores = scores + intercept
        for _ in range(200):
            step = self._newton_step(weights, targets, self.loss.mean(scores))
            length = np.abs(step).max()
            step /= max(1.0, length / _MAX_INTERCEPT_STEP)
            step *= self._line_search(targets, scores, step) if length > 0.5 else 1.0
            scores, intercept = scores + step, intercept + step
            if np.abs(step).max() < _INTERCEPT_TOL:
                break
        # Only the differences between classes matter, so their mean is set to zero.
        shift = intercept.mean() * self.loss.couples_columns
        return scores - shift, intercept - shift

    def _line_search(self, targets: Array, scores: Array, step: Array) -> float:
        limit = (1 + DOUBLE.rounding) * self(targets, scores)
        return backtrack(lambda t: self(targets, scores + t * step), limit)

    def _newton_step(self, weights: Array, targets: Array, mean: Array) -> Array:
        error, diagonal = weights @ (targets - mean), weights @ self.loss.variance(mean)
        # A class that does not occur has a mean that is as good as zero.
        rounding = DOUBLE.resolution * np.max(weights @ (targets + mean))
        error[np.abs(error) <= rounding] = 0.0
        hessian = np.diag(diagonal + 1e-3 * np.abs(error) + 1e-300)
        if not self.loss.couples_columns:
            return error / hessian[0]
        hessian += np.diag(1e-10 * diagonal) - (mean.T * weights) @ mean
        return np.linalg.solve(hessian, error)


def backtrack(value_at: Callable[[float], float], limit: float) -> float:
    """Halve a step length until its value is at most ``limit``; zero if none is."""
    for length in 0.5 ** np.arange(40):
        if value_at(length) <= limit:
            return float(length)
    return 0.0
