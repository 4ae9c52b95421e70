"""The three kinds of X that users bring: dense, sparse and matrix-free."""

import numpy as np
from scipy import sparse

from .._typing import Array, MatrixLike
from .design import Design, chunks
from .precision import DOUBLE, Precision

# The side of the largest Gram matrix formed from a sparse X: it is dense, and 32 MB.
_SPARSE_GRAM_SIDE = 2048
# So many rows of a dense X show whether it is badly scaled, and save a pass over it.
_SAMPLED_ROWS = 64


class DenseDesign(Design):
    """A float64 array in either memory order."""

    has_cheap_columns = True

    def __init__(self, array: Array, squared_norms: Array | None = None) -> None:
        self.array, self._squared_norms = array, squared_norms
        self.shape = (array.shape[0], array.shape[1])

    def dot(self, coef: Array) -> Array:
        return self.array @ coef

    def tdot(self, residual: Array) -> Array:
        return self.array.T @ residual

    def sparse_dot(self, coef: Array) -> Array:
        # Gathering columns pays only if X outgrows the cache and few are needed.
        if self.array.size > 2**17:
            used = np.flatnonzero(coef if coef.shape[1] == 1 else coef.any(axis=1))
            if 8 * len(used) < len(coef):
                return self.columns(used) @ coef[used]
        return self.dot(coef)

    def restrict(self, index: Array) -> Design:
        return DenseDesign(self.columns(index))

    def scaled(self, scales: Array) -> Design:
        return DenseDesign(self.array * scales)

    def transposed(self) -> Design:
        return DenseDesign(self.array.T)

    def columns(self, index: Array) -> Array:
        if self.array.flags.c_contiguous:
            return self.array.take(index, axis=1)
        return self.array.T[index].T

    def write_columns(self, index: Array, out: Array) -> None:
        if self.array.flags.f_contiguous:
            # Any mode but the default avoids a temporary copy.
            self.array.T.take(index, axis=0, out=out, mode="clip")
        else:
            # A few rows at a time are transposed inside the cache.
            for part in chunks(self.shape[0], 16 * len(index)):
                out[:, part] = self.array[part].take(index, axis=1).T

    def to_array(self) -> Array:
        return self.array

    def gram(self) -> Array:
        return self.array.T @ self.array

    def block_grams(self, blocks: list[Array]) -> list[Array]:
        return [self._grams_of(table) for table in blocks]

    def _grams_of(self, table: Array) -> Array:
        count, size = table.shape
        if size == 1:
            return self.squared_column_norms()[table][:, :, None]
        out = np.empty((count, size, size))
        for part in chunks(count, size * self.shape[0]):
            stacked = self.columns(table[part].ravel()).T
            stacked = stacked.reshape(-1, size, self.shape[0])
            out[part] = stacked @ stacked.transpose(0, 2, 1)
        return out

    def squared_column_norms(self) -> Array:
        if self._squared_norms is None:
            self._squared_norms = np.einsum("ij,ij->j", self.array, self.array)
        return self._squared_norms

    def seems_equilibrated(self) -> bool:
        n_rows = self.shape[0]
        if self._squared_norms is None and n_rows >= 3 * _SAMPLED_ROWS:
            stride = n_rows // _SAMPLED_ROWS if self.array.flags.c_contiguous else 1
            sample = DenseDesign(self.array[::stride][:_SAMPLED_ROWS]).column_norms
            if sample.values.all() and sample.are_alike():
                return True
        return super().seems_equilibrated()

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

    def scaled(self, scales: Array) -> Design:
        matrix = self.matrix.copy()
        matrix.data *= scales.repeat(np.diff(matrix.indptr))
        return SparseDesign(matrix, self.left, self.right * scales)

    def transposed(self) -> Design:
        return SparseDesign(sparse.csc_array(self.matrix.T), self.right, self.left)

    def columns(self, index: Array) -> Array:
        dense = self.matrix[:, index].toarray()
        dense -= np.outer(self.right[index], self.left).T
        return dense

    def _gram_shift(self) -> Array:
        """The s such that centring cuts the Gram matrix by ``s right' + right s'``."""
        return self.matrix.T @ self.left - 0.5 * (self.left @ self.left) * self.right

    def gram(self) -> Array:
        cross = np.outer(self._gram_shift(), self.right)
        return (self.matrix.T @ self.matrix).toarray() - cross - cross.T

    def block_grams(self, blocks: list[Array]) -> list[Array]:
        shift = self._gram_shift()
        out = []
        for table in blocks:
            count, size = table.shape
            # Giving each block rows of its own makes the product block diagonal.
            entries = self.matrix[:, table.ravel()].tocoo()
            key = entries.col.astype(np.int64) // size * self.shape[0] + entries.row
            rows = np.unique(key, return_inverse=True)[1]
            separated = sparse.csc_array(
                (entries.data, (rows, entries.col)), shape=(len(key) + 1, table.size)
            )
            product = (separated.T @ separated).tocoo()
            grams = np.zeros((table.size, size))
            grams[product.row, product.col % size] = product.data
            cross = shift[table][:, :, None] * self.right[table][:, None, :]
            out.append(grams.reshape(cross.shape) - cross - cross.transpose(0, 2, 1))
        return out

    def squared_column_norms(self) -> Array:
        squares = np.ravel(self.matrix.power(2).sum(axis=0))
        return squares - 2 * self._gram_shift() * self.right

    @property
    def has_cheap_norms(self) -> bool:
        return True

    @property
    def gram_is_cheap(self) -> bool:
        return min(self.shape) <= _SPARSE_GRAM_SIDE


class OperatorDesign(Design):
    """A SciPy or PyLops linear operator."""

    def __init__(self, operator: MatrixLike, precision: Precision = DOUBLE) -> None:
        self.operator, self.precision = operator, precision
        self.shape = (int(operator.shape[0]), int(operator.shape[1]))

    def dot(self, coef: Array) -> Array:
        return np.asarray(apply_operator(self.operator, coef), dtype=np.float64)

    def tdot(self, residual: Array) -> Array:
        product = apply_operator(self.operator, residual, adjoint=True)
        return np.asarray(product, dtype=np.float64)


def apply_operator(
    operator: MatrixLike, vectors: Array, adjoint: bool = False
) -> Array:
    """Multiply the columns of ``vectors`` by an operator or by its adjoint.

    The result is a new array, since the operator may reuse the one that it returns.
    """
    if not vectors.shape[1]:
        return np.zeros((operator.shape[adjoint], 0))
    if getattr(operator, "multiplies_matrices", False):
        return np.array((operator.rmatmat if adjoint else operator.matmat)(vectors))
    # SciPy's fallback matmat passes (n, 1) arrays, which most hand-written
    # matvec functions get silently wrong, so other operators see flat vectors.
    product = operator.rmatvec if adjoint else operator.matvec
    columns = [np.array(product(np.array(vector))).ravel() for vector in vectors.T]
    return columns[0][:, None] if len(columns) == 1 else np.array(columns).T


def as_design(X: MatrixLike, precision: Precision = DOUBLE) -> Design:
    """Wrap a checked array, sparse matrix, or operator of some precision."""
    if isinstance(X, np.ndarray):
        array = np.asarray(X, dtype=np.float64)
        # NumPy hands only contiguous arrays to BLAS.
        return DenseDesign(array if array.flags.forc else array.copy())
    if sparse.issparse(X):
        matrix = sparse.csc_array(X, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
        return SparseDesign(matrix, np.zeros(X.shape[0]), np.zeros(X.shape[1]))
    return OperatorDesign(X, precision)
