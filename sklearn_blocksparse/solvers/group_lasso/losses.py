"""The losses of generalised linear models.

Targets and scores have a row per sample, and a column per class if there are over two.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, logit

from ..._typing import Array

# A class or a count that never occurs gets this mean, so that its score is finite.
_LEAST_MEAN = 1e-15
_LARGEST_SCORE = 300.0


class Loss(ABC):
    """A negative log-likelihood, whose slope in the scores is ``mean - targets``."""

    # Whether the means of a row sum to one, which couples its scores.
    couples_columns = False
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
        """Return the curvature in each score, before any coupling."""

    @abstractmethod
    def __call__(self, targets: Array, scores: Array) -> Array:
        """Return each sample's loss above its least. The targets may be fractions."""


class Logistic(Loss):
    """The log-loss of two classes, coded 0 and 1."""

    def mean(self, scores: Array) -> Array:
        return expit(scores)

    def link(self, mean: Array) -> Array:
        return logit(np.clip(mean, _LEAST_MEAN, 1 - _LEAST_MEAN))

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def __call__(self, targets: Array, scores: Array) -> Array:
        losses = np.log1p(np.exp(-np.abs(scores))) + ((scores > 0) - targets) * scores
        return (losses + _plogp(targets) + _plogp(1 - targets))[:, 0]


class Multinomial(Loss):
    """The log-loss of several classes, coded one-hot."""

    couples_columns = True

    def mean(self, scores: Array) -> Array:
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    def link(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, _LEAST_MEAN))

    def variance(self, mean: Array) -> Array:
        return mean

    def __call__(self, targets: Array, scores: Array) -> Array:
        below = scores - scores.max(axis=1, keepdims=True)
        terms = _plogp(targets) - targets * below
        return terms.sum(axis=1) + np.log(np.exp(below).sum(axis=1))


class Poisson(Loss):
    """Half the deviance of counts."""

    reported_factor = 2.0

    def mean(self, scores: Array) -> Array:
        return np.exp(np.minimum(scores, _LARGEST_SCORE))

    def link(self, mean: Array) -> Array:
        return np.log(np.where(mean > 0, mean, _LEAST_MEAN))

    def variance(self, mean: Array) -> Array:
        return mean

    def __call__(self, targets: Array, scores: Array) -> Array:
        # In this form the terms of a large count do not cancel near the optimum.
        excess = np.minimum(scores, _LARGEST_SCORE) - self.link(targets)
        losses = targets * (np.expm1(excess) - excess)
        return np.where(targets > 0, losses, self.mean(scores))[:, 0]


def _plogp(shares: Array) -> Array:
    return shares * np.log(np.maximum(shares, 1e-300))
