"""The matrix X as the solvers see it: products, columns and Gram matrices."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._typing import Array, MatrixLike

# Entries of the largest dense temporary made from a sparse or matrix-free X.
SLAB_ENTRIES = 2**20
# Side of the largest Gram matrix worth forming from a sparse X.
_SPARSE_GRAM_SIDE = 2048
# A taller operator has the Gram blocks of its groups estimated from random probes.
_EXACT_PROBE_ROWS, _RANDOM_PROBES = 4096, 512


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
        n_rows = self.shape[0]
        exact = n_rows <= _EXACT_PROBE_ROWS
        rng = np.random.default_rng(0)
        totals = [np.zeros((*table.shape, table.shape[1])) for table in blocks]
        for part in slabs(n_rows if exact else _RANDOM_PROBES, self._product_length):
            if exact:
                probes = _unit_vectors(n_rows, np.arange(n_rows)[part])
            else:
                probes = rng.choice([-1.0, 1.0], (n_rows, part.stop - part.start))
                probes /= np.sqrt(_RANDOM_PROBES)
            rows = self.tdot(probes)
            for total, table in zip(totals, blocks, strict=True):
                stacked = rows[table]
                total += stacked @ stacked.transpose(0, 2, 1)
        return totals

    def squared_column_norms(self) -> Array:
        """Return the diagonal of ``X.T @ X``."""
        return self.block_grams([np.arange(self.shape[1])[:, None]])[0].ravel()

    @property
    def gram_is_cheap(self) -> bool:
        """Whether factoring the smaller Gram matrix beats iterating on products."""
        return min(self.shape) * self._product_length <= SLAB_ENTRIES

    @property
    def _product_length(self) -> int:
        """Length of the longest vector that a product passes through."""
        return max(self.shape)


class DenseDesign(Design):
    """A float64 array in either memory order."""

    has_cheap_columns = True

    def __init__(self, array: Array) -> None:
        self.array = array
        self.shape = (array.shape[0], array.shape[1])

    def dot(self, coef: Array) -> Array:
        return self.array @ coef

    def tdot(self, residual: Array) -> Array:
        return self.array.T @ residual

    def sparse_dot(self, coef: Array) -> Array:
        if self.array.size > 2**17:
            used = np.flatnonzero(coef.any(axis=1))
            if 8 * len(used) < len(coef):
                return self.columns(used) @ coef[used]
        return self.dot(coef)

    def restrict(self, index: Array) -> Design:
        return DenseDesign(self.columns(index))

    def columns(self, index: Array) -> Array:
        if self.array.flags.c_contiguous:
            return self.array.take(index, axis=1)
        return self.array.T[index].T

    def write_columns(self, index: Array, out: Array) -> None:
        if self.array.flags.f_contiguous:
            # Any mode but the default spares a temporary copy.
            self.array.T.take(index, axis=0, out=out, mode="clip")
        else:
            super().write_columns(index, out)

    def to_array(self) -> Array:
        return self.array

    def gram(self) -> Array:
        return self.array.T @ self.array

    def row_gram(self) -> Array:
        return self.array @ self.array.T

    def block_grams(self, blocks: list[Array]) -> list[Array]:
        return [self._grams_of(table) for table in blocks]

    def _grams_of(self, table: Array) -> Array:
        count, size = table.shape
        if size == 1:
            return self.squared_column_norms()[table][:, :, None]
        out = np.empty((count, size, size))
        for part in slabs(count, size * self.shape[0]):
            stacked = self.columns(table[part].ravel()).T
            stacked = stacked.reshape(-1, size, self.shape[0])
            out[part] = stacked @ stacked.transpose(0, 2, 1)
        return out

    def squared_column_norms(self) -> Array:
        return np.einsum("ij,ij->j", self.array, self.array)

    @property
    def gram_is_cheap(self) -> bool:
        return True


class SparseDesign(Design):
    """``matrix - outer(left, right)``: the rank-one term centres without filling."""

    def __init__(self, matrix: sparse.csc_array, left: Array, right: Array) -> None:
        self.matrix, self.left, self.right = matrix, left, right
        self.shape = matrix.shape

    def dot(self, coef: Array) -> Array:
        return self.matrix @ coef - np.outer(self.left, self.right @ coef)

    def tdot(self, residual: Array) -> Array:
        return self.matrix.T @ residual - np.outer(self.right, self.left @ residual)

    def restrict(self, index: Array) -> Design:
        return SparseDesign(self.matrix[:, index], self.left, self.right[index])

    def columns(self, index: Array) -> Array:
        dense = self.matrix[:, index].toarray()
        dense -= np.outer(self.right[index], self.left).T
        return dense

    def gram(self) -> Array:
        return _shifted_gram(self.matrix, self.left, self.right)

    def row_gram(self) -> Array:
        return _shifted_gram(self.matrix.T, self.right, self.left)

    def block_grams(self, blocks: list[Array]) -> list[Array]:
        shift = _gram_shift(self.matrix, self.left, self.right)
        out = []
        for table in blocks:
            count, size = table.shape
            # Giving each block rows of its own makes the product block diagonal.
            picked = self.matrix[:, table.ravel()].tocoo()
            key = picked.col.astype(np.int64) // size * self.shape[0] + picked.row
            rows = np.unique(key, return_inverse=True)[1]
            apart = sparse.csc_array(
                (picked.data, (rows, picked.col)), shape=(len(key) + 1, table.size)
            )
            product = (apart.T @ apart).tocoo()
            grams = np.zeros((table.size, size))
            grams[product.row, product.col % size] = product.data
            cross = shift[table][:, :, None] * self.right[table][:, None, :]
            out.append(grams.reshape(cross.shape) - cross - cross.transpose(0, 2, 1))
        return out

    @property
    def gram_is_cheap(self) -> bool:
        return min(self.shape) <= _SPARSE_GRAM_SIDE


def _gram_shift(matrix: MatrixLike, left: Array, right: Array) -> Array:
    """The s for which the rank-one term changes the Gram matrix by s r' + r s'."""
    return matrix.T @ left - 0.5 * (left @ left) * right


def _shifted_gram(matrix: MatrixLike, left: Array, right: Array) -> Array:
    cross = np.outer(_gram_shift(matrix, left, right), right)
    return (matrix.T @ matrix).toarray() - cross - cross.T


class OperatorDesign(Design):
    """A SciPy or PyLops linear operator."""

    def __init__(self, operator: MatrixLike) -> None:
        self.operator = operator
        self.shape = (int(operator.shape[0]), int(operator.shape[1]))

    def dot(self, coef: Array) -> Array:
        return np.asarray(apply_operator(self.operator, coef), dtype=np.float64)

    def tdot(self, residual: Array) -> Array:
        product = apply_operator(self.operator, residual, adjoint=True)
        return np.asarray(product, dtype=np.float64)


def apply_operator(
    operator: MatrixLike, vectors: Array, adjoint: bool = False
) -> Array:
    """Multiply the columns of ``vectors`` by an operator or by its adjoint."""
    if vectors.shape[1] > 1 and getattr(operator, "multiplies_matrices", False):
        return operator.rmatmat(vectors) if adjoint else operator.matmat(vectors)
    # SciPy's fallback matmat passes (n, 1) arrays, which most hand-written
    # matvec functions get silently wrong, so other operators see flat vectors.
    product = operator.rmatvec if adjoint else operator.matvec
    columns = [np.ravel(product(np.array(vector))) for vector in vectors.T]
    if not columns:
        return np.zeros((operator.shape[adjoint], 0))
    return np.array(columns).T


class _ColumnSubset(Design):
    def __init__(self, parent: Design, index: Array) -> None:
        self.parent, self.index = parent, index
        self.shape = (parent.shape[0], len(index))

    def dot(self, coef: Array) -> Array:
        return self.parent.dot(scatter_add(self.index, coef, self.parent.shape[1]))

    def tdot(self, residual: Array) -> Array:
        return self.parent.tdot(residual)[self.index]

    def restrict(self, index: Array) -> Design:
        return self.parent.restrict(self.index[index])

    def columns(self, index: Array) -> Array:
        return self.parent.columns(self.index[index])

    @property
    def _product_length(self) -> int:
        return self.parent._product_length


class _Transposed(Design):
    def __init__(self, parent: Design) -> None:
        self.parent = parent
        self.shape = (parent.shape[1], parent.shape[0])

    def dot(self, coef: Array) -> Array:
        return self.parent.tdot(coef)

    def tdot(self, residual: Array) -> Array:
        return self.parent.dot(residual)

    @property
    def _product_length(self) -> int:
        return self.parent._product_length


def scatter_add(index: Array, values: Array, length: int) -> Array:
    """Return ``out`` with ``out[index[i]] += values[i]`` for each row of values."""
    out = np.empty((length, values.shape[1]))
    for column, weights in enumerate(values.T):
        out[:, column] = np.bincount(index, weights, length)
    return out


def as_design(X: MatrixLike) -> Design:
    """Wrap a checked array, sparse matrix or operator."""
    if isinstance(X, np.ndarray):
        array = np.asarray(X, dtype=np.float64)
        # NumPy hands only contiguous arrays to BLAS.
        return DenseDesign(array if array.flags.forc else array.copy())
    if sparse.issparse(X):
        matrix = sparse.csc_array(X, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
        return SparseDesign(matrix, np.zeros(X.shape[0]), np.zeros(X.shape[1]))
    return OperatorDesign(X)
