"""Linear operators whose rows can be selected, as cross-validation requires."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from math import prod
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._inputs import is_operator
from .._typing import Array, MatrixLike
from ..linalg.kinds import apply_operator
from ._precision import as_float

RidgeSolver: TypeAlias = Callable[[Array, float], Array]


class IndexableOperator(LinearOperator):
    """A ``LinearOperator`` for which ``op[rows]`` is the operator of those rows.

    A subclass defines ``_matmat`` and ``_rmatmat``, on 2-D arrays.

    Attributes
    ----------
    signal_shape : tuple of int or None
        The shape of the signal without its channels, or None if it is not known. A
        selection of rows keeps it, and so do a multiple and a product ``other @ op``.
    n_channels : int
        The number of channels, which come last in the flattened signal.

    See Also
    --------
    as_indexable : Wraps any other operator in one.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse.operators import as_indexable
    >>> as_indexable(np.eye(4))[[0, 2]] @ np.arange(4.0)
    array([0., 2.])
    """

    # Tells the solvers that matmat is safe, and faster than a loop of matvec.
    multiplies_matrices = True
    signal_shape: tuple[int, ...] | None = None
    n_channels: int = 1
    # Whether ``_ridge_solver`` is more than a preconditioner.
    _ridge_is_exact = True

    def __init__(self, dtype: Any, shape: tuple[int, int]) -> None:
        super().__init__(dtype, shape)
        # A product of NumPy integers can overflow.
        self.shape = (int(shape[0]), int(shape[1]))

    def dot(self, x: Any) -> Any:
        """Multiply by a flat signal, by columns, by a scalar or by an operator."""
        if is_operator(x):
            return self._after(as_indexable(x))
        if np.isscalar(x):
            return self._times(x)
        if getattr(x, "ndim", 0) > 2:
            self._check_signals(x)
        return super().dot(x)

    def __rmul__(self, x: Any) -> Any:
        return self._times(x) if np.isscalar(x) else super().__rmul__(x)

    def __truediv__(self, x: Any) -> Any:
        return super().__truediv__(x) if np.ndim(x) else self._times(1 / x)

    def __neg__(self) -> IndexableOperator:
        return self._times(-1)

    def _times(self, factor: Any) -> IndexableOperator:
        return _Multiple(self, factor)

    def _after(self, first: IndexableOperator) -> IndexableOperator:
        """Return the operator that applies ``first``, and then this one."""
        if self.shape[1] != first.shape[0]:
            raise ValueError(
                f"Cannot multiply operators of shapes {self.shape} and {first.shape}."
            )
        return _Product(self, first)

    def matvec(self, x: Any) -> Array:
        """Multiply by a flat signal."""
        self._check_signals(x)
        return super().matvec(x)

    def matmat(self, X: Any) -> Array:
        """Multiply by flat signals, one in each column."""
        self._check_signals(X)
        return super().matmat(X)

    def _check_signals(self, signals: Any) -> None:
        if self.signal_shape is None or np.shape(signals)[:1] == self.shape[1:]:
            return
        channels = (self.n_channels,) if self.n_channels > 1 else ()
        raise ValueError(
            f"dimension mismatch: expected {self.shape[1]} values, from a signal of "
            f"shape {(*self.signal_shape, *channels)}"
            f"{' with its channels last' if channels else ''}; got shape "
            f"{np.shape(signals)}. Flatten the signal with ravel()."
        )

    def _ridge_solver(self) -> RidgeSolver | None:
        """Return a cheap solver of the ridge equations, if there is one.

        It maps vectors of shape ``(n_features, k)`` and a ``shift > 0`` to
        ``inv(A^H A + shift I) @ vectors``, in the precision of the vectors. Making it
        may cost a factorisation, so keep it for all the steps of a fit.
        """
        return None

    def _signal_support(self) -> Array | None:
        """Return a flat mask, if the operator takes the signal for zero outside it."""
        return None

    def _sample_positions(self) -> Array | None:
        """Return each row's place in the flat signal, if y samples it or its blur."""
        return None

    def _point_spread(self) -> Array | None:
        """Return the kernel, if the rows are distinct samples of one convolution."""
        return None

    def _row_coils(self) -> Array | None:
        """Return the number of each row's receiver, if there are several."""
        return None

    def _rmatvec(self, vector: Array) -> Array:
        return self._rmatmat(vector.reshape(-1, 1))

    def __getitem__(self, key: Any) -> IndexableOperator:
        if isinstance(key, tuple):
            key, *rest = key
            if not all(
                part is ... or isinstance(part, slice) and part == slice(None)
                for part in rest
            ):
                raise IndexError("Only the rows of an operator can be selected.")
        return _RowSubset(self, np.atleast_1d(np.arange(self.shape[0])[key]))


class _RowSubset(IndexableOperator):
    def __init__(self, parent: IndexableOperator, rows: Array) -> None:
        super().__init__(parent.dtype, (len(rows), parent.shape[1]))
        self.parent, self.rows = parent, rows

    # These are derived on demand because the pickles of older releases lack them.
    @cached_property
    def signal_shape(self) -> tuple[int, ...] | None:  # type: ignore[override]
        return self.parent.signal_shape

    @cached_property
    def n_channels(self) -> int:  # type: ignore[override]
        return self.parent.n_channels

    @cached_property
    def _repeats_rows(self) -> bool:
        return bool(np.bincount(self.rows).max(initial=0) > 1)

    def _times(self, factor: Any) -> IndexableOperator:
        return self.parent._times(factor)[self.rows]

    def _after(self, first: IndexableOperator) -> IndexableOperator:
        return self.parent._after(first)[self.rows]

    def _sample_positions(self) -> Array | None:
        positions = self.parent._sample_positions()
        return None if positions is None else positions[self.rows]

    def _point_spread(self) -> Array | None:
        return None if self._repeats_rows else self.parent._point_spread()

    def _row_coils(self) -> Array | None:
        coils = self.parent._row_coils()
        return None if coils is None else coils[self.rows]

    def _matmat(self, vectors: Array) -> Array:
        return self.parent.matmat(vectors)[self.rows]

    def _rmatmat(self, vectors: Array) -> Array:
        vectors = as_float(vectors)
        padded = np.zeros((self.parent.shape[0], vectors.shape[1]), vectors.dtype)
        if self._repeats_rows:
            np.add.at(padded, self.rows, vectors)
        else:
            padded[self.rows] = vectors
        return self.parent.rmatmat(padded)


class _Multiple(IndexableOperator):
    def __init__(self, inner: IndexableOperator, factor: Any) -> None:
        super().__init__(np.result_type(inner.dtype, factor), inner.shape)
        # A Python number keeps the precision of the vectors.
        self.inner, self.factor = inner, np.asarray(factor).item()
        self.signal_shape, self.n_channels = inner.signal_shape, inner.n_channels
        self._ridge_is_exact = inner._ridge_is_exact

    def _matmat(self, vectors: Array) -> Array:
        return self.factor * self.inner.matmat(vectors)

    def _rmatmat(self, vectors: Array) -> Array:
        return self.factor.conjugate() * self.inner.rmatmat(vectors)

    def _ridge_solver(self) -> RidgeSolver | None:
        solve, gain = self.inner._ridge_solver(), abs(self.factor) ** 2
        if solve is None or not gain:
            return None
        return lambda vectors, shift: solve(vectors, shift / gain) / gain

    def _signal_support(self) -> Array | None:
        return self.inner._signal_support()

    def _sample_positions(self) -> Array | None:
        return self.inner._sample_positions()

    def _point_spread(self) -> Array | None:
        kernel = self.inner._point_spread()
        return None if kernel is None else self.factor * kernel

    def _row_coils(self) -> Array | None:
        return self.inner._row_coils()


class _Product(IndexableOperator):
    def __init__(self, left: IndexableOperator, right: IndexableOperator) -> None:
        dtype = np.result_type(left.dtype, right.dtype)
        super().__init__(dtype, (left.shape[0], right.shape[1]))
        self.left, self.right = left, right
        self.signal_shape, self.n_channels = right.signal_shape, right.n_channels

    def _matmat(self, vectors: Array) -> Array:
        return self.left.matmat(self.right.matmat(vectors))

    def _rmatmat(self, vectors: Array) -> Array:
        return self.right.rmatmat(self.left.rmatmat(vectors))

    def _sample_positions(self) -> Array | None:
        last, first = self.left._sample_positions(), self.right._sample_positions()
        return None if last is None or first is None else first[last]

    def _row_coils(self) -> Array | None:
        return self.left._row_coils()


class _Wrapped(IndexableOperator):
    def __init__(self, inner: MatrixLike) -> None:
        super().__init__(np.result_type(inner.dtype, np.float64), inner.shape)
        self.inner = inner
        # These are other libraries' names for the shape of the signal.
        shape = getattr(inner, "dims", None) or getattr(inner, "ishape", None)
        if shape is not None and 1 < len(shape) <= 3:
            self.signal_shape = tuple(map(int, shape))

    def _matmat(self, vectors: Array) -> Array:
        if is_operator(self.inner):
            return apply_operator(self.inner, vectors)
        return self.inner @ vectors

    def _rmatmat(self, vectors: Array) -> Array:
        if is_operator(self.inner):
            return apply_operator(self.inner, vectors, adjoint=True)
        return (self.inner.T @ vectors.conj()).conj()


class _Sigpy(IndexableOperator):
    def __init__(self, inner: Any) -> None:
        super().__init__(np.complex128, (prod(inner.oshape), prod(inner.ishape)))
        self.inner = inner
        self.signal_shape = tuple(inner.ishape) if len(inner.ishape) <= 3 else None

    def _matmat(self, vectors: Array) -> Array:
        return self._apply(self.inner, vectors)

    def _rmatmat(self, vectors: Array) -> Array:
        return self._apply(self.inner.H, vectors)

    @staticmethod
    def _apply(linop: Any, vectors: Array) -> Array:
        arrays = (each.astype(complex).reshape(linop.ishape) for each in vectors.T)
        return np.array([linop(array).ravel() for array in arrays]).T


def whole_operator(op: IndexableOperator) -> IndexableOperator:
    """Return the operator from which these rows were selected, if they were."""
    return whole_operator(op.parent) if isinstance(op, _RowSubset) else op


def as_indexable(op: MatrixLike) -> IndexableOperator:
    """Give an operator the row indexing that cross-validation needs.

    Parameters
    ----------
    op : SciPy, PyLops or sigpy linear operator, sparse matrix or 2-D array
        The operator to wrap. It is not copied.

    Returns
    -------
    operator : IndexableOperator
        The same operator. Multiplying by some of its rows costs as much as by all.

    See Also
    --------
    IndexableOperator : The base class, for an operator of your own.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.sparse.linalg import aslinearoperator
    >>> from sklearn_blocksparse.operators import as_indexable
    >>> as_indexable(aslinearoperator(np.ones((5, 8))))[:3].shape
    (3, 8)
    """
    if isinstance(op, IndexableOperator):
        return op
    if hasattr(op, "oshape"):
        return _Sigpy(op)
    is_matrix = sparse.issparse(op) or isinstance(op, np.ndarray) and op.ndim == 2
    if not (is_matrix or is_operator(op)):
        raise ValueError(f"op must be a linear operator or a matrix; got {type(op)}.")
    return _Wrapped(op)
