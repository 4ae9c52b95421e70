"""A likelihood near some scores, as a least-squares problem."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero, whiteners
from ...linalg.design import DerivedDesign, slabs
from ...linalg.units import ColumnNorms
from .losses import Loss

# A sample that is far off has hardly any curvature. It gets this share of its residual.
_LEAST_CURVATURE = 1e-3
# With several classes, a design of more entries than this is not made dense unasked.
_DENSE_ENTRIES = 2**18


class Root:
    """R, for which ``R' R`` is the curvature of the loss once the intercept follows.

    It maps (..., samples, columns) arrays of scores.
    """

    def __init__(
        self,
        loss: Loss,
        targets: Array,
        mean: Array,
        weights: Array,
        fit_intercept: bool,
    ) -> None:
        errors = targets - mean
        variance = np.maximum(loss.variance(mean), _LEAST_CURVATURE * np.abs(errors))
        self.shares = None
        if loss.couples_columns:
            self.shares = variance = variance / variance.sum(axis=1, keepdims=True)
        self.scales = np.sqrt(weights * variance)
        # R' turns this into the weighted errors.
        self.residual = weights * errors * inverse_or_zero(self.scales)
        width = mean.shape[1]
        units = np.eye(width)[: width * fit_intercept, None].repeat(len(mean), axis=1)
        images = self._scale(units).reshape(len(units), mean.size)
        self.whitener = (
            whiteners(images @ images.T) if fit_intercept else np.zeros((width, 0))
        )
        # Orthonormal rows, along which the intercept moves the result.
        self.basis = self.whitener.T @ images if fit_intercept else images

    def _scale(self, scores: Array) -> Array:
        if self.shares is not None:
            scores -= np.sum(scores * self.shares, axis=-1, keepdims=True)
        scores *= self.scales
        return scores

    def apply(self, scores: Array) -> Array:
        """Return R times each table of scores, flattened. It overwrites them."""
        return self.deflate(self._scale(scores).reshape(*scores.shape[:-2], -1))

    def deflate(self, flat: Array) -> Array:
        """Remove, in place, what the intercept can explain."""
        if len(self.basis):
            flat -= (flat @ self.basis.T) @ self.basis
        return flat

    def adjoint(self, flat: Array) -> Array:
        """Return R' times one flat vector, as a table."""
        table = self.deflate(flat.copy()).reshape(self.scales.shape) * self.scales
        if self.shares is not None:
            table -= self.shares * table.sum(axis=1, keepdims=True)
        return table

    def intercept_step(self, change: Array) -> Array:
        """Return the best step of the intercept beside a change of the scores."""
        left = self.residual - self._scale(change.copy())
        return self.whitener @ (self.basis @ left.ravel())


class Reweighted(DerivedDesign):
    """``R X``, on coefficients that list the classes of each feature in turn."""

    def __init__(self, parent: Design, spreads: ColumnNorms, root: Root) -> None:
        self.root, self.spreads = root, spreads
        self.width = width = root.scales.shape[1]
        super().__init__(parent, (width * parent.shape[0], width * parent.shape[1]))
        is_small = width == 1 or self.shape[0] * self.shape[1] <= _DENSE_ENTRIES
        self.has_cheap_columns = parent.has_cheap_columns and is_small

    def dot(self, coef: Array) -> Array:
        tables = [self.parent.dot(each.reshape(-1, self.width)) for each in coef.T]
        return self.root.apply(np.array(tables)).T

    def tdot(self, residual: Array) -> Array:
        pulls = [
            self.parent.tdot(self.root.adjoint(each)).ravel() for each in residual.T
        ]
        return np.array(pulls).T

    def restrict(self, index: Array) -> Design:
        """Take whole features, each with all its classes."""
        features = index[:: self.width] // self.width
        spreads = ColumnNorms(self.spreads.values[features], self.spreads.n_terms)
        return Reweighted(self.parent.restrict(features), spreads, self.root)

    def write_columns(self, index: Array, out: Array) -> None:
        for part in slabs(len(index), 16 * self.shape[0]):
            if self.width == 1:
                self.parent.write_columns(index[part], out[part])
                self.root.apply(out[part, :, None])
            else:
                features, classes = np.divmod(index[part], self.width)
                columns = self.parent.columns(features).T[:, :, None]
                out[part] = self.root.apply(columns * np.eye(self.width)[classes, None])

    @cached_property
    def column_norms(self) -> ColumnNorms:
        """Rough ones, as if every sample had the mean curvature."""
        variance = self.root.scales**2
        if self.root.shares is not None:
            variance = variance * (1 - self.root.shares)
        return ColumnNorms(
            self.spreads.values.repeat(self.width) * variance.mean() ** 0.5,
            self.spreads.n_terms,
        )

    @property
    def has_cheap_norms(self) -> bool:
        return True
