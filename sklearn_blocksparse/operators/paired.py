"""A complex problem as a real one, with real and imaginary parts as neighbours."""

import numpy as np
from scipy import sparse

from .._inputs import is_complex
from .._typing import Array, MatrixLike
from ..linalg.kinds import apply_operator
from .indexable import IndexableOperator

# Multiplying by i, on a (real, imaginary) pair.
_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


def to_pairs(values: Array) -> Array:
    """Interleave the real and imaginary parts of the rows."""
    return np.stack([values.real, values.imag], axis=1).reshape(-1, *values.shape[1:])


def from_pairs(pairs: Array) -> Array:
    """Undo ``to_pairs``."""
    return pairs[::2] + 1j * pairs[1::2]


def complex_product(X: MatrixLike, vectors: Array, adjoint: bool = False) -> Array:
    """Multiply complex columns by a real or complex operator, or by its adjoint."""
    if is_complex(X):
        return apply_operator(X, vectors, adjoint)
    # A real operator may discard the imaginary part of what it is given.
    real, imaginary = (
        apply_operator(X, v, adjoint) for v in (vectors.real, vectors.imag)
    )
    return real + 1j * imaginary


class _PairedOperator(IndexableOperator):
    def __init__(self, X: MatrixLike) -> None:
        super().__init__(np.float64, (2 * int(X.shape[0]), 2 * int(X.shape[1])))
        self.inner = X

    def _matmat(self, vectors: Array) -> Array:
        return to_pairs(complex_product(self.inner, from_pairs(vectors)))

    def _rmatmat(self, vectors: Array) -> Array:
        return to_pairs(complex_product(self.inner, from_pairs(vectors), adjoint=True))


def paired_matrix(X: MatrixLike) -> MatrixLike:
    """Return the real array, sparse matrix or operator that acts on pairs as X does."""
    if isinstance(X, np.ndarray):
        return np.kron(X.real, np.eye(2)) + np.kron(X.imag, _TURN)
    if sparse.issparse(X):
        return sparse.kron(X.real, np.eye(2), "csc") + sparse.kron(X.imag, _TURN, "csc")
    return _PairedOperator(X)
