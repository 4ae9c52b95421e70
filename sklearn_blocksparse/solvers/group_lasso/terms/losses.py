"""The losses of generalised linear models.

Targets and scores (linear predictors) have a row per sample, and a column per class
if there are more than two.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import logit

from ...._typing import Array
from .root import Root

# A class or a count that never occurs gets this mean, so that its score is finite.
_MIN_MEAN = 1e-15
# Scores are capped so that exp(score), and its square, stay finite.
_MAX_SCORE = 300.0


class Loss(ABC):
    """A negative log-likelihood, whose gradient in the scores is ``mean - targets``."""

    # Whether the means of a row sum to one, which couples its scores.
    couples_columns = False
    # Whether a row's mean depends on the scores of other rows, and only on differences
    # between them. Such a loss overrides the last four methods.
    couples_rows = False
    # Whether the targets count events, without which some rows can teach nothing.
    counts_events = False
    # About how much of its value depends on the fit. A gap that ranks alphas follows.
    reducible_share = 1.0
    # What coefficients predict as they grow without bound, for a warning.
    extreme_prediction = "certainty"
    # The factor that turns it into the usual measure: the log-loss, or the deviance.
    reported_factor = 1.0

    @abstractmethod
    def mean(self, scores: Array) -> Array:
        """Return the expected targets."""

    @abstractmethod
    def link(self, mean: Array) -> Array:
        """Return scores that have this mean."""

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """Return the second derivative in each score, before any coupling."""

    @abstractmethod
    def __call__(self, targets: Array, scores: Array) -> Array:
        """Return each sample's loss minus its minimum."""

    def curvature(self, targets: Array, weights: Array) -> float:
        """Return the curvature that MCP and SCAD are relative to; one if unit-free."""
        return 1.0

    def balancing_key(self) -> Array | None:
        """Return a number for each row, whose range every fold is to cover alike."""
        return None

    def weighted(self, weights: Array, n_copies: int = 1) -> "Loss":
        """Return the loss under (rows, folds) weights, ready to be evaluated.

        Its scores have, for each row in turn, ``n_copies`` runs through the folds.
        """
        return self

    def batch_hessian(self, scores: Array, events: Array) -> Any:
        """Return an object whose ``dot`` multiplies by the Hessians of a batch.

        The arguments are (problems, rows): the scores, and the weighted targets. With
        None, gradient steps use the bound that ``variance`` gives.
        """
        return None

    def hessian_root(
        self, events: Array, scores: Array, residual: Array
    ) -> Root | None:
        """Return the root of the Hessian; None if it follows from ``variance``.

        ``events`` are the weighted targets, and ``residual`` the weighted errors.
        """
        return None


class Logistic(Loss):
    """The log-loss of two classes, coded 0 and 1."""

    def mean(self, scores: Array) -> Array:
        # In single precision this is several times faster than expit.
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(-scores))

    def link(self, mean: Array) -> Array:
        return logit(np.clip(mean, _MIN_MEAN, 1 - _MIN_MEAN))

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def __call__(self, targets: Array, scores: Array) -> Array:
        losses = np.log1p(np.exp(-np.abs(scores))) + ((scores > 0) - targets) * scores
        return losses[:, 0]


class Multinomial(Loss):
    """The log-loss of several classes, coded one-hot."""

    couples_columns = True

    def mean(self, scores: Array) -> Array:
        exponentials = np.exp(scores - scores.max(axis=1, keepdims=True))
        return exponentials / exponentials.sum(axis=1, keepdims=True)

    def link(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, _MIN_MEAN))

    def variance(self, mean: Array) -> Array:
        return mean

    def __call__(self, targets: Array, scores: Array) -> Array:
        shifted = scores - scores.max(axis=1, keepdims=True)
        return np.log(np.exp(shifted).sum(axis=1)) - np.sum(targets * shifted, axis=1)


class Poisson(Loss):
    """Half the deviance of counts."""

    counts_events = True
    extreme_prediction = "an expected count of 0"
    reported_factor = 2.0

    def mean(self, scores: Array) -> Array:
        return np.exp(np.minimum(scores, _MAX_SCORE))

    def link(self, mean: Array) -> Array:
        return np.log(np.where(mean > 0, mean, _MIN_MEAN))

    def variance(self, mean: Array) -> Array:
        return mean

    def __call__(self, targets: Array, scores: Array) -> Array:
        # In this form the terms of a large count do not cancel near the optimum.
        excess = np.minimum(scores, _MAX_SCORE) - self.link(targets)
        losses = targets * (np.expm1(excess) - excess)
        return np.where(targets > 0, losses, self.mean(scores))[:, 0]

    def curvature(self, targets: Array, weights: Array) -> float:
        # That of the empty model, which is the mean count.
        return float(np.average(targets[:, 0], weights=weights)) or 1.0
