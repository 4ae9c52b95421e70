"""The matrix X as the solvers see it: products, columns and Gram matrices."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._typing import Array
from .precision import DOUBLE, Precision
from .probes import probe_rng
from .units import ColumnNorms

# Entries of the largest dense temporary made from a sparse or matrix-free X.
SLAB_ENTRIES = 2**20
# A taller operator has the Gram blocks of its groups estimated from random probes.
_EXACT_PROBE_ROWS, _RANDOM_PROBES = 4096, 512
# Probes to see if the columns of a large operator differ in norm, and by how much.
_SCREENING_PROBES, _NORM_PROBES = 8, 128


def slabs(count: int, entries_each: int) -> Iterator[slice]:
    """Split ``count`` items into slices whose dense form is small."""
    step = max(1, SLAB_ENTRIES // max(1, entries_each))
    return (slice(at, min(at + step, count)) for at in range(0, count, step))


def _unit_vectors(length: int, positions: Array) -> Array:
    vectors = np.zeros((length, len(positions)))
    vectors[positions, np.arange(len(positions))] = 1.0
    return vectors


class Design(ABC):
    """A real matrix. Only the two products are needed; the rest has defaults.

    Products take and return 2-D float64 arrays, with one column per signal.
    """

    shape: tuple[int, int]
    # Whether taking out many columns in dense form is quick and affordable.
    has_cheap_columns = False
    precision: Precision = DOUBLE

    @abstractmethod
    def dot(self, coef: Array) -> Array:
        """Return ``X @ coef``."""

    @abstractmethod
    def tdot(self, residual: Array) -> Array:
        """Return ``X.T @ residual``."""

    def sparse_dot(self, coef: Array) -> Array:
        """Return ``X @ coef`` where most rows of ``coef`` are zero."""
        return self.dot(coef)

    def restrict(self, index: Array) -> Design:
        """Return ``X[:, index]``, of the same kind as X. Columns may repeat."""
        return _ColumnSubset(self, index)

    def scaled(self, scales: Array) -> Design:
        """Return X with each column times its scale, of the same kind as X."""
        return _Scaled(self, scales)

    def scaled_view(self, scales: Array) -> Design:
        """As ``scaled``, but with no dense copy."""
        return _Scaled(self, scales)

    def transposed(self) -> Design:
        """Return ``X.T``."""
        return _Transposed(self)

    def columns(self, index: Array) -> Array:
        """Return ``X[:, index]`` as a new dense array."""
        out = np.empty((self.shape[0], len(index)), order="F")
        for part in slabs(len(index), self._product_length):
            out[:, part] = self.dot(_unit_vectors(self.shape[1], index[part]))
        return out

    def write_columns(self, index: Array, out: Array) -> None:
        """Put ``X[:, index].T`` into ``out``."""
        out[:] = self.columns(index).T

    def to_array(self) -> Array:
        """Return X as a dense array, which the caller must not change."""
        if self.shape[0] < self.shape[1]:
            return _Transposed(self).to_array().T
        return self.columns(np.arange(self.shape[1]))

    def gram(self) -> Array:
        """Return ``X.T @ X``."""
        n_columns = self.shape[1]
        out = np.empty((n_columns, n_columns))
        for part in slabs(n_columns, self._product_length):
            out[:, part] = self.tdot(self.columns(np.arange(n_columns)[part]))
        return out

    def row_gram(self) -> Array:
        """Return ``X @ X.T``."""
        return _Transposed(self).gram()

    def block_grams(self, blocks: list[Array]) -> list[Array]:
        """Return the (count, d, d) Gram matrices of each (count, d) column table."""
        is_exact = self.shape[0] <= _EXACT_PROBE_ROWS
        totals = [np.zeros((*table.shape, table.shape[1])) for table in blocks]
        for rows in self._sketch(None if is_exact else _RANDOM_PROBES):
            for total, table in zip(totals, blocks, strict=True):
                stacked = rows[table]
                total += stacked @ stacked.transpose(0, 2, 1)
        return totals

    @property
    def block_gram_error(self) -> float:
        """A bound on the error of ``block_grams``, as a share of the diagonal."""
        is_probed = type(self).block_grams is Design.block_grams
        if is_probed and self.shape[0] > _EXACT_PROBE_ROWS:
            return 4 * np.sqrt(2 / _RANDOM_PROBES)
        return self.precision.dependent

    def _sketch(self, n_probes: int | None) -> Iterator[Array]:
        """Yield slabs of ``X.T @ P`` with ``P @ P.T = I``: exactly, or on average."""
        n_rows, rng = self.shape[0], probe_rng()
        for part in slabs(n_probes or n_rows, self._product_length):
            if n_probes is None:
                yield self.tdot(_unit_vectors(n_rows, np.arange(n_rows)[part]))
            else:
                signs = rng.choice([-1.0, 1.0], (n_rows, part.stop - part.start))
                yield self.tdot(signs / np.sqrt(n_probes))

    def squared_column_norms(self) -> Array:
        """Return the diagonal of ``X.T @ X``."""
        n_rows, n_columns = self.shape
        if n_columns < min(n_rows, _RANDOM_PROBES):
            parts = slabs(n_columns, self._product_length)
            blocks = (self.columns(np.arange(n_columns)[part]) for part in parts)
            return np.concatenate([[], *(np.sum(b * b, axis=0) for b in blocks)])
        return self.block_grams([np.arange(n_columns)[:, None]])[0].ravel()

    @cached_property
    def column_norms(self) -> ColumnNorms:
        """The norms of the columns; for a large operator, rough ones."""
        if self.has_cheap_norms:
            squares = np.maximum(self.squared_column_norms(), 0.0)
            return ColumnNorms(np.sqrt(squares), self.shape[0])
        for count in (_SCREENING_PROBES, _NORM_PROBES):
            total = sum(np.einsum("ij,ij->i", s, s) for s in self._sketch(count))
            if (norms := ColumnNorms(np.sqrt(total), count)).are_alike():
                return ColumnNorms(np.full(self.shape[1], np.mean(total) ** 0.5), count)
        return norms

    def seems_even(self) -> bool:
        """Whether the columns look alike in norm, judged as cheaply as possible."""
        return self.column_norms.are_alike()

    @property
    def has_cheap_norms(self) -> bool:
        """Whether the exact norms of all columns cost only a few products."""
        return self.shape[0] <= _NORM_PROBES or self.gram_is_cheap

    @property
    def gram_is_cheap(self) -> bool:
        """Whether factoring the smaller Gram matrix beats iterating on products."""
        return min(self.shape) * self._product_length <= SLAB_ENTRIES

    @property
    def _product_length(self) -> int:
        """Length of the longest vector that a product passes through."""
        return max(self.shape)


class DerivedDesign(Design):
    """A design whose products pass through those of ``parent``."""

    def __init__(self, parent: Design, shape: tuple[int, int]) -> None:
        self.parent, self.shape, self.precision = parent, shape, parent.precision

    @property
    def _product_length(self) -> int:
        return max(*self.shape, self.parent._product_length)


class _ColumnSubset(DerivedDesign):
    def __init__(self, parent: Design, index: Array) -> None:
        super().__init__(parent, (parent.shape[0], len(index)))
        self.index = index

    def dot(self, coef: Array) -> Array:
        return self.parent.dot(scatter_add(self.index, coef, self.parent.shape[1]))

    def tdot(self, residual: Array) -> Array:
        return self.parent.tdot(residual)[self.index]

    def restrict(self, index: Array) -> Design:
        return self.parent.restrict(self.index[index])

    def columns(self, index: Array) -> Array:
        return self.parent.columns(self.index[index])

    @cached_property
    def column_norms(self) -> ColumnNorms:
        whole = self.parent.column_norms
        return ColumnNorms(whole.values[self.index], whole.n_terms)


class _Scaled(DerivedDesign):
    def __init__(self, parent: Design, scales: Array) -> None:
        super().__init__(parent, parent.shape)
        self.scales, self.has_cheap_columns = scales, parent.has_cheap_columns

    def dot(self, coef: Array) -> Array:
        return self.parent.dot(self.scales[:, None] * coef)

    def tdot(self, residual: Array) -> Array:
        return self.scales[:, None] * self.parent.tdot(residual)

    def columns(self, index: Array) -> Array:
        return self.parent.columns(index) * self.scales[index]

    def sparse_dot(self, coef: Array) -> Array:
        return self.parent.sparse_dot(self.scales[:, None] * coef)

    def restrict(self, index: Array) -> Design:
        return self.parent.restrict(index).scaled_view(self.scales[index])

    def write_columns(self, index: Array, out: Array) -> None:
        self.parent.write_columns(index, out)
        out *= self.scales[index, None]

    @property
    def has_cheap_norms(self) -> bool:
        return self.parent.has_cheap_norms

    @cached_property
    def column_norms(self) -> ColumnNorms:
        plain = self.parent.column_norms
        return ColumnNorms(plain.values * self.scales, plain.n_terms)


class _Transposed(DerivedDesign):
    def __init__(self, parent: Design) -> None:
        super().__init__(parent, (parent.shape[1], parent.shape[0]))

    def dot(self, coef: Array) -> Array:
        return self.parent.tdot(coef)

    def tdot(self, residual: Array) -> Array:
        return self.parent.dot(residual)


def in_even_units(design: Design) -> tuple[Design, Array | None]:
    """Return X with columns of like norm, and the scales if that took any."""
    if design.seems_even():
        return design, None
    scales = design.column_norms.scales()
    return design.scaled(scales), scales


def scatter_add(index: Array, values: Array, length: int) -> Array:
    """Return ``out`` with ``out[index[i]] += values[i]`` for each row of values."""
    out = np.empty((length, values.shape[1]))
    for column, weights in enumerate(values.T):
        out[:, column] = np.bincount(index, weights, length)
    return out
