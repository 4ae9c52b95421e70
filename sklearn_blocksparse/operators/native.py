"""Our own operators as real designs that compute in the precision of their input."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._typing import Array, MatrixLike
from ..linalg import Design
from .framewise import Framewise
from .indexable import IndexableOperator, RidgeSolver, whole_operator

# A dense X with up to this many rows or columns is worth an SVD for exact ridge solves.
_MAX_SVD_SIDE = 1024


def on_pairs(function: Callable[[Array], Array], column: Array, n_parts: int) -> Array:
    """Apply a map to one column, which for two parts holds (real, imaginary) pairs."""
    if n_parts == 1:
        return function(column)
    complex_type = np.result_type(column, np.complex64)
    product = function(np.ascontiguousarray(column).reshape(-1, 2).view(complex_type))
    return np.ascontiguousarray(product, complex_type).view(column.dtype).reshape(-1, 1)


class NativeDesign(Design):
    """An operator that keeps single precision, for one column at a time."""

    def __init__(self, operator: IndexableOperator, n_parts: int) -> None:
        self.operator, self.n_parts = operator, n_parts
        self.shape = (n_parts * operator.shape[0], n_parts * operator.shape[1])

    def dot(self, coef: Array) -> Array:
        return on_pairs(self.operator.matmat, coef, self.n_parts)

    def tdot(self, residual: Array) -> Array:
        return on_pairs(self.operator.rmatmat, residual, self.n_parts)


class RidgeInverse:
    """``(X' X + shift I)^-1`` on a real signal or its pairs, where that is cheap.

    For a selection of rows it is that of all rows, which still preconditions well.
    """

    def __init__(self, X: MatrixLike, n_parts: int) -> None:
        self.X, self.n_parts = X, n_parts

    @cached_property
    def solver(self) -> RidgeSolver | None:
        """The operator's own solver, or None."""
        X = self.X
        if isinstance(X, np.ndarray) and min(X.shape) <= _MAX_SVD_SIDE:
            X = Framewise(X, X.shape[1])
        is_ours = isinstance(X, IndexableOperator)
        return whole_operator(X)._ridge_solver() if is_ours else None

    def __call__(self, signal: Array, shift: float) -> Array:
        solve = self.solver
        assert solve is not None
        column = signal.reshape(-1, 1)
        return on_pairs(lambda v: solve(v, shift), column, self.n_parts)

    def __getstate__(self) -> dict[str, object]:
        # The solver is a closure, which a worker makes anew.
        return {"X": self.X, "n_parts": self.n_parts}
