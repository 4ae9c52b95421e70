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
CHUNK_ENTRIES = 2**20
# The Gram blocks of an operator take one product per row. With more rows than the
# first number they are estimated from a sketch of the second size, to about 6%.
_MAX_EXACT_ROWS, _GRAM_SKETCH_SIZE = 4096, 512
# A small sketch shows whether the column norms differ, and only then a larger one
# estimates them, well enough to equilibrate.
_SCREENING_SKETCH_SIZE, _NORM_SKETCH_SIZE = 8, 128


def chunks(count: int, entries_each: int) -> Iterator[slice]:
    """Split ``count`` items into slices whose dense form is small."""
    step = max(1, CHUNK_ENTRIES // max(1, entries_each))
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
    # Whether many columns can be extracted in dense form at little time and memory.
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
        for part in chunks(len(index), self._product_length):
            out[:, part] = self.dot(_unit_vectors(self.shape[1], index[part]))
        return out

    def column_chunks(self) -> Iterator[tuple[slice, Array]]:
        """Yield X in dense pieces of a few columns, each with its slice."""
        for part in chunks(self.shape[1], self._product_length):
            yield part, self.columns(np.arange(part.start, part.stop))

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
        out = np.empty((self.shape[1], self.shape[1]))
        for part, columns in self.column_chunks():
            out[:, part] = self.tdot(columns)
        return out

    def row_gram(self) -> Array:
        """Return ``X @ X.T``."""
        return self.transposed().gram()

    def block_grams(self, blocks: list[Array]) -> list[Array]:
        """Return the (count, d, d) Gram matrices of each (count, d) column table."""
        is_exact = self.shape[0] <= _MAX_EXACT_ROWS
        totals = [np.zeros((*table.shape, table.shape[1])) for table in blocks]
        for rows in self._sketch(None if is_exact else _GRAM_SKETCH_SIZE):
            for total, table in zip(totals, blocks, strict=True):
                stacked = rows[table]
                total += stacked @ stacked.transpose(0, 2, 1)
        return totals

    @property
    def block_gram_error(self) -> float:
        """A bound on the error of ``block_grams``, relative to the diagonal."""
        is_sketched = type(self).block_grams is Design.block_grams
        if is_sketched and self.shape[0] > _MAX_EXACT_ROWS:
            return 4 * np.sqrt(2 / _GRAM_SKETCH_SIZE)
        return self.precision.dependence

    def _sketch(self, n_probes: int | None) -> Iterator[Array]:
        """Yield chunks of ``X.T @ P`` with ``P @ P.T = I``: exactly, or on average."""
        n_rows, rng = self.shape[0], probe_rng()
        for part in chunks(n_probes or n_rows, self._product_length):
            if n_probes is None:
                yield self.tdot(_unit_vectors(n_rows, np.arange(n_rows)[part]))
            else:
                signs = rng.choice([-1.0, 1.0], (n_rows, part.stop - part.start))
                yield self.tdot(signs / np.sqrt(n_probes))

    def squared_column_norms(self) -> Array:
        """Return the diagonal of ``X.T @ X``."""
        n_rows, n_columns = self.shape
        if n_columns < min(n_rows, _GRAM_SKETCH_SIZE):
            sums = [np.sum(columns**2, axis=0) for _, columns in self.column_chunks()]
            return np.concatenate([[], *sums])
        return self.block_grams([np.arange(n_columns)[:, None]])[0].ravel()

    @cached_property
    def column_norms(self) -> ColumnNorms:
        """The norms of the columns; for a large operator, rough ones."""
        if self.has_cheap_norms:
            squares = np.maximum(self.squared_column_norms(), 0.0)
            return ColumnNorms(np.sqrt(squares), self.shape[0])
        for count in (_SCREENING_SKETCH_SIZE, _NORM_SKETCH_SIZE):
            total = sum(np.einsum("ij,ij->i", s, s) for s in self._sketch(count))
            if (norms := ColumnNorms(np.sqrt(total), count)).are_alike():
                return ColumnNorms(np.full(self.shape[1], np.mean(total) ** 0.5), count)
        return norms

    @property
    def stored_norms(self) -> Array:
        """The norms of the columns that products use, which set their rounding."""
        return self.column_norms.values

    def seems_equilibrated(self) -> bool:
        """Whether the columns have similar norms, tested as cheaply as possible."""
        return self.column_norms.are_alike()

    @property
    def has_cheap_norms(self) -> bool:
        """Whether the exact norms of all columns cost only a few products."""
        return self.shape[0] <= _NORM_SKETCH_SIZE or self.gram_is_cheap

    @property
    def gram_is_cheap(self) -> bool:
        """Whether factoring the smaller Gram matrix beats iterating on products."""
        return min(self.shape) * self._product_length <= CHUNK_ENTRIES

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
    """``X[:, index]``."""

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
    """``X @ diag(scales)``."""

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
        unscaled = self.parent.column_norms
        return ColumnNorms(unscaled.values * self.scales, unscaled.n_terms)

    @property
    def stored_norms(self) -> Array:
        return np.maximum(
            self.parent.stored_norms * self.scales, self.column_norms.values
        )


class _Transposed(DerivedDesign):
    def __init__(self, parent: Design) -> None:
        super().__init__(parent, (parent.shape[1], parent.shape[0]))

    def dot(self, coef: Array) -> Array:
        return self.parent.tdot(coef)

    def tdot(self, residual: Array) -> Array:
        return self.parent.dot(residual)


def equilibrate(design: Design) -> tuple[Design, Array | None]:
    """Return X with columns of similar norm, and the scales if it needed any."""
    if design.seems_equilibrated():
        return design, None
    scales = design.column_norms.scales()
    return design.scaled(scales), scales


def scatter_add(index: Array, values: Array, length: int) -> Array:
    """Return ``out`` with ``out[index[i]] += values[i]`` for each row of values."""
    out = np.empty((length, values.shape[1]))
    for column, weights in enumerate(values.T):
        out[:, column] = np.bincount(index, weights, length)
    return out
