"""What prox-Newton needs of a likelihood's Hessian in the scores: a square root."""

from abc import ABC, abstractmethod

import numpy as np

from ...._typing import Array

# A badly predicted sample has almost no curvature, and so a huge working residual.
# Its curvature is raised to this fraction of its error.
MIN_CURVATURE = 1e-3


class Root(ABC):
    """R, for which ``R' R`` is the loss's Hessian with the intercept profiled out.

    It maps (..., samples, columns) arrays of scores.
    """

    # The root of each score's own curvature, and the probabilities if classes couple.
    scales: Array
    proba: Array | None = None
    # The working residual: R' turns it into the weighted errors.
    residual: Array

    @abstractmethod
    def apply(self, scores: Array) -> Array:
        """Return R times each matrix of scores, flattened, in the place of those."""

    @abstractmethod
    def adjoint(self, flat: Array) -> Array:
        """Return R' times one flat vector, as a (samples, columns) matrix."""

    def deflate(self, flat: Array) -> Array:
        """Remove, in place, what the intercept can explain."""
        return flat

    def intercept_step(self, score_change: Array) -> Array:
        """Return the best step of the intercept, given a change of the scores."""
        return np.zeros(score_change.shape[1])
