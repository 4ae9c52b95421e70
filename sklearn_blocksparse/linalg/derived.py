"""Designs made from another one without forming the result."""

from math import prod

import numpy as np
from scipy import sparse

from .._typing import Array
from .design import DerivedDesign, Design, chunks
from .kinds import DenseDesign
from .least_squares import PseudoInverse


class ProductDesign(DerivedDesign):
    """``X @ F`` for a sparse F."""

    def __init__(self, parent: Design, factor: sparse.csc_array) -> None:
        super().__init__(parent, (parent.shape[0], factor.shape[1]))
        self.factor = factor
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


class DeflatedDesign(DerivedDesign):
    """X with the span of some columns, given by their pseudo-inverse, removed."""

    def __init__(self, parent: Design, removed: PseudoInverse) -> None:
        super().__init__(parent, parent.shape)
        self.removed = removed
        self.has_cheap_columns = parent.has_cheap_columns

    def deflate(self, vectors: Array) -> Array:
        """Project each column on the orthogonal complement of the removed span."""
        return vectors - self.removed.design.dot(self.removed.solve(vectors))

    def dot(self, coef: Array) -> Array:
        return self.deflate(self.parent.dot(coef))

    def tdot(self, residual: Array) -> Array:
        return self.parent.tdot(self.deflate(residual))

    def columns(self, index: Array) -> Array:
        return self.deflate(self.parent.columns(index))


class Composition(Design):
    """``outer @ inner``."""

    def __init__(self, outer: Design, inner: Design) -> None:
        self.outer, self.inner = outer, inner
        self.shape = (outer.shape[0], inner.shape[1])
        self.precision = max(outer.precision, inner.precision, key=lambda p: p.eps)

    def dot(self, coef: Array) -> Array:
        return self.outer.dot(self.inner.dot(coef))

    def tdot(self, residual: Array) -> Array:
        return self.inner.tdot(self.outer.tdot(residual))

    def columns(self, index: Array) -> Array:
        out = np.empty((self.shape[0], len(index)), order="F")
        for part in chunks(len(index), max(*self.shape, self.inner.shape[0])):
            out[:, part] = self.outer.dot(self.inner.columns(index[part]))
        return out


class Identity(Design):
    """The identity matrix."""

    def __init__(self, size: int) -> None:
        self.shape = (size, size)

    def dot(self, coef: Array) -> Array:
        return coef

    def tdot(self, residual: Array) -> Array:
        return residual

    def restrict(self, index: Array) -> Design:
        # The rows left out are zero, so no norm of a product changes.
        return Identity(len(index))


class Differences(Design):
    """Forward differences along each axis of a grid, stacked; zero at the border."""

    def __init__(self, grid: tuple[int, ...]) -> None:
        self.grid = grid
        self.shape = (len(grid) * prod(grid), prod(grid))
        self._slices = [
            [(slice(None),) * axis + (cut,) for cut in (slice(-1), slice(1, None))]
            for axis in range(len(grid))
        ]

    def dot(self, coef: Array) -> Array:
        values = coef.reshape(*self.grid, -1)
        out = np.zeros((len(self.grid), *values.shape))
        for part, (head, tail) in zip(out, self._slices, strict=True):
            np.subtract(values[tail], values[head], out=part[head])
        return out.reshape(self.shape[0], -1)

    def tdot(self, residual: Array) -> Array:
        parts = residual.reshape(len(self.grid), *self.grid, -1)
        out = np.zeros(parts.shape[1:])
        for part, (head, tail) in zip(parts, self._slices, strict=True):
            out[tail] += part[head]
            out[head] -= part[head]
        return out.reshape(self.shape[1], -1)


class _OnEachPart(DerivedDesign):
    """The Kronecker product of X with an identity matrix."""

    def __init__(self, parent: Design, n_parts: int) -> None:
        super().__init__(parent, (n_parts * parent.shape[0], n_parts * parent.shape[1]))

    def dot(self, coef: Array) -> Array:
        parts = coef.reshape(self.parent.shape[1], -1)
        return self.parent.dot(parts).reshape(self.shape[0], -1)

    def tdot(self, residual: Array) -> Array:
        parts = residual.reshape(self.parent.shape[0], -1)
        return self.parent.tdot(parts).reshape(self.shape[1], -1)


def on_each_part(design: Design, n_parts: int) -> Design:
    """Apply a design to each of several interleaved vectors: real and imaginary."""
    return design if n_parts == 1 else _OnEachPart(design, n_parts)


class WithIntercept(DerivedDesign):
    """X minus its (parts, columns) ``means``, and then a column of ones for each part.

    A sample is as many neighbouring rows as there are parts: real and imaginary.
    """

    def __init__(self, parent: Design, means: Array) -> None:
        super().__init__(parent, (parent.shape[0], parent.shape[1] + len(means)))
        self.means, self.has_cheap_columns = means, parent.has_cheap_columns

    def dot(self, coef: Array) -> Array:
        coef, intercept = np.split(coef, [self.parent.shape[1]])
        product = self.parent.dot(coef).reshape(-1, *intercept.shape)
        return (product + (intercept - self.means @ coef)).reshape(self.shape[0], -1)

    def tdot(self, residual: Array) -> Array:
        sums = residual.reshape(-1, len(self.means), residual.shape[1]).sum(axis=0)
        return np.vstack([self.parent.tdot(residual) - self.means.T @ sums, sums])

    def restrict(self, index: Array) -> Design:
        features, parts = np.split(index, [-len(self.means)])
        if not np.array_equal(parts, np.arange(self.parent.shape[1], self.shape[1])):
            return super().restrict(index)
        return WithIntercept(self.parent.restrict(features), self.means[:, features])

    def columns(self, index: Array) -> Array:
        if index.max(initial=0) >= self.parent.shape[1]:
            is_feature = index < self.parent.shape[1]
            parts = np.arange(self.shape[0]) % len(self.means) + self.parent.shape[1]
            out = 1.0 * (parts == index[:, None]).T
            out[:, is_feature] = self.columns(index[is_feature])
            return out
        out = self.parent.columns(index)
        for part, means in enumerate(self.means):
            out[part :: len(self.means)] -= means[index]
        return out
