"""The quadratic model of a likelihood, as a weighted least-squares problem."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...._typing import Array
from ....linalg import Design
from ....linalg.cholesky import inverse_or_zero, whiteners
from ....linalg.design import DerivedDesign, chunks
from ....linalg.units import ColumnNorms
from .losses import Loss
from .root import MIN_CURVATURE, Root

# K classes make the dense design K^2 times larger. Above this size it stays implicit.
_MAX_DENSE_ENTRIES = 2**18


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

    def __init__(self, parent: Design, norms: ColumnNorms, root: Root) -> None:
        self.root, self.centred_norms = root, norms
        self.width = width = root.scales.shape[1]
        super().__init__(parent, (width * parent.shape[0], width * parent.shape[1]))
        is_small = width == 1 or self.shape[0] * self.shape[1] <= _MAX_DENSE_ENTRIES
        self.has_cheap_columns = parent.has_cheap_columns and is_small

    def dot(self, coef: Array) -> Array:
        scores = [self.parent.dot(each.reshape(-1, self.width)) for each in coef.T]
        return self.root.apply(np.array(scores)).T

    def tdot(self, residual: Array) -> Array:
        errors = map(self.root.adjoint, residual.T)
        return np.array([self.parent.tdot(each).ravel() for each in errors]).T

    def restrict(self, index: Array) -> Design:
        """Take whole features, each with all its classes."""
        features, norms = index[:: self.width] // self.width, self.centred_norms
        norms = ColumnNorms(norms.values[features], norms.n_terms)
        return ReweightedDesign(self.parent.restrict(features), norms, self.root)

    def write_columns(self, index: Array, out: Array) -> None:
        for part in chunks(len(index), 16 * self.shape[0]):
            if self.width == 1:
                self.parent.write_columns(index[part], out[part])
                self.root.apply(out[part, :, None])
            else:
                features, classes = np.divmod(index[part], self.width)
                columns = self.parent.columns(features).T[:, :, None]
                out[part] = self.root.apply(columns * np.eye(self.width)[classes, None])

    @cached_property
    def column_norms(self) -> ColumnNorms:
        """Approximate norms, as if every sample had the mean curvature."""
        variance = self.root.scales**2
        if self.root.proba is not None:
            variance = variance * (1 - self.root.proba)
        norms = self.centred_norms.values.repeat(self.width) * variance.mean() ** 0.5
        return ColumnNorms(norms, self.centred_norms.n_terms)

    @property
    def has_cheap_norms(self) -> bool:
        return True
