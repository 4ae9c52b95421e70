"""Designs made from another one without forming the result."""

from math import prod

import numpy as np
from scipy import sparse

from .._typing import Array
from .design import DerivedDesign, Design, chunks
from .kinds import DenseDesign
from .least_squares import PseudoInverse
from .units import ColumnNorms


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


class Centred(DerivedDesign):
    """X minus its (parts, columns) ``means``, with its centred column ``norms``.

    A sample is as many neighbouring rows as there are parts: real and imaginary.
    Columns of norm zero are exact zeros.
    """

    def __init__(self, parent: Design, means: Array, norms: ColumnNorms) -> None:
        super().__init__(parent, parent.shape)
        self.means, self.has_cheap_columns = means, parent.has_cheap_columns
        self.column_norms, self.varies = norms, norms.exact[:, None] > 0

    def dot(self, coef: Array) -> Array:
        coef = coef * self.varies
        return self._less(self.parent.dot(coef), self.means @ coef)

    def sparse_dot(self, coef: Array) -> Array:
        coef = coef * self.varies
        return self._less(self.parent.sparse_dot(coef), self.means @ coef)

    def tdot(self, residual: Array) -> Array:
        sums = np.array([residual[k :: len(self.means)].sum(0) for k in self._parts])
        return (self.parent.tdot(residual) - self.means.T @ sums) * self.varies

    def restrict(self, index: Array) -> Design:
        if self.has_cheap_columns:
            return DenseDesign(self.columns(index))
        norms = ColumnNorms(self.column_norms.exact[index], self.column_norms.n_terms)
        return Centred(self.parent.restrict(index), self.means[:, index], norms)

    def columns(self, index: Array) -> Array:
        out = self._less(self.parent.columns(index), self.means[:, index])
        out[:, ~self.varies[index, 0]] = 0.0
        return out

    def write_columns(self, index: Array, out: Array) -> None:
        self.parent.write_columns(index, out)
        self._less(out.T, self.means[:, index])
        out[~self.varies[index, 0]] = 0.0

    @property
    def has_cheap_norms(self) -> bool:
        return self.parent.has_cheap_norms

    @property
    def stored_norms(self) -> Array:
        offsets = np.linalg.norm(self.means, axis=0) * np.sqrt(self.shape[0])
        return np.hypot(self.column_norms.values, offsets * self.varies[:, 0])

    @property
    def _parts(self) -> range:
        return range(len(self.means))

    def _less(self, rows: Array, means: Array) -> Array:
        for part in self._parts:
            rows[part :: len(self.means)] -= means[part]
        return rows
