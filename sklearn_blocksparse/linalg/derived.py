"""Designs made from another one without forming the result."""

import numpy as np
from scipy import sparse

from .._typing import Array
from .design import DenseDesign, Design
from .least_squares import PseudoInverse


class ProductDesign(Design):
    """``X @ F`` for a sparse F."""

    def __init__(self, parent: Design, factor: sparse.csc_array) -> None:
        self.parent, self.factor = parent, factor
        self.shape = (parent.shape[0], factor.shape[1])
        self.has_cheap_columns = parent.has_cheap_columns

    def dot(self, coef: Array) -> Array:
        return self.parent.dot(self.factor @ coef)

    def tdot(self, residual: Array) -> Array:
        return self.factor.T @ self.parent.tdot(residual)

    def restrict(self, index: Array) -> Design:
        if self.has_cheap_columns:
            return DenseDesign(self.columns(index))
        return ProductDesign(self.parent, self.factor[:, index])

    def columns(self, index: Array) -> Array:
        part = self.factor[:, index]
        used = np.unique(part.indices)
        return self.parent.columns(used) @ part[used, :]

    @property
    def gram_is_cheap(self) -> bool:
        return self.parent.gram_is_cheap


class DeflatedDesign(Design):
    """X with the span of some columns, given by their pseudo-inverse, removed."""

    def __init__(self, parent: Design, removed: PseudoInverse) -> None:
        self.parent, self.removed = parent, removed
        self.shape = parent.shape
        self.has_cheap_columns = parent.has_cheap_columns

    def deflate(self, vectors: Array) -> Array:
        """Return the part of each column that the removed span leaves."""
        return vectors - self.removed.design.dot(self.removed.solve(vectors))

    def dot(self, coef: Array) -> Array:
        return self.deflate(self.parent.dot(coef))

    def tdot(self, residual: Array) -> Array:
        return self.parent.tdot(self.deflate(residual))

    def columns(self, index: Array) -> Array:
        return self.deflate(self.parent.columns(index))
