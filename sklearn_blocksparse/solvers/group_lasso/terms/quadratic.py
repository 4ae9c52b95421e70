"""The quadratic model of a likelihood, as a weighted least-squares problem."""

from __future__ import annotations

import numpy as np

from ...._typing import Array
from ....linalg import Design
from ....linalg.cholesky import inverse_or_zero, whiteners
from ....linalg.design import DerivedDesign, chunks
from .losses import Loss
from .root import MIN_CURVATURE, Root


class HessianRoot(Root):
    """The ``Root`` of a loss that takes each row alone."""

    def __init__(
        self, loss: Loss, targets: Array, mean: Array, weights: Array, intercept: bool
    ) -> None:
        errors = targets - mean
        variance = np.maximum(loss.variance(mean), MIN_CURVATURE * np.abs(errors))
        if loss.couples_columns:
            self.proba = variance = variance / variance.sum(axis=1, keepdims=True)
        self.scales = np.sqrt(weights * variance)
        self.residual = weights * errors * inverse_or_zero(self.scales)
        # Orthonormal rows that span what the intercept can explain.
        width = mean.shape[1]
        self.whitener, self.basis = np.zeros((width, 0)), np.zeros((0, mean.size))
        if intercept:
            constants = np.eye(width)[:, None].repeat(len(mean), axis=1)
            images = self._scale(constants).reshape(width, mean.size)
            self.whitener = whiteners(images @ images.T)
            self.basis = self.whitener.T @ images

    def _scale(self, scores: Array) -> Array:
        if self.proba is not None:
            scores -= np.sum(scores * self.proba, axis=-1, keepdims=True)
        scores *= self.scales
        return scores

    def apply(self, scores: Array) -> Array:
        return self.deflate(self._scale(scores).reshape(*scores.shape[:-2], -1))

    def deflate(self, flat: Array) -> Array:
        if len(self.basis):
            flat -= (flat @ self.basis.T) @ self.basis
        return flat

    def adjoint(self, flat: Array) -> Array:
        result = self.deflate(flat.copy()).reshape(self.scales.shape) * self.scales
        if self.proba is not None:
            result -= self.proba * result.sum(axis=1, keepdims=True)
        return result

    def intercept_step(self, score_change: Array) -> Array:
        remaining = self.residual - self._scale(score_change.copy())
        return self.whitener @ (self.basis @ remaining.ravel())


class ReweightedDesign(DerivedDesign):
    """``R X``, on coefficients that list the classes of each feature in turn."""

    def __init__(self, parent: Design, root: Root) -> None:
        self.root, self.width = root, root.scales.shape[1]
        super().__init__(
            parent, (self.width * parent.shape[0], self.width * parent.shape[1])
        )

    def dot(self, coef: Array) -> Array:
        scores = [self.parent.dot(each.reshape(-1, self.width)) for each in coef.T]
        return self.root.apply(np.array(scores)).T

    def tdot(self, residual: Array) -> Array:
        errors = map(self.root.adjoint, residual.T)
        return np.array([self.parent.tdot(each).ravel() for each in errors]).T

    def to_array(self) -> Array:
        out, width = np.empty(self.shape[::-1]), self.width
        features = np.arange(self.parent.shape[1])
        for part in chunks(len(features), 16 * width * self.shape[0]):
            columns = self.parent.columns(features[part]).T
            scores = columns[:, None, :, None] * np.eye(width)[:, None]
            rows = slice(width * part.start, width * part.stop)
            out[rows] = self.root.apply(scores.reshape(-1, *scores.shape[2:]))
        return out.T
