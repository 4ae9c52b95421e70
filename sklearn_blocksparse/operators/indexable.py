"""Linear operators whose rows can be selected, as cross-validation requires."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._inputs import is_operator
from .._typing import Array, MatrixLike
from ..linalg.kinds import apply_operator


class IndexableOperator(LinearOperator):
    """A ``LinearOperator`` for which ``op[rows]`` is the operator of those rows.

    A subclass defines ``_matmat`` and ``_rmatmat``, on 2-D arrays.

    See Also
    --------
    as_indexable : Makes one of any operator.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse.operators import as_indexable
    >>> as_indexable(np.eye(4))[[0, 2]] @ np.arange(4.0)
    array([0., 2.])
    """

    # Tells the solvers that matmat is safe, and faster than a loop of matvec.
    multiplies_matrices = True

    def __init__(self, dtype: Any, shape: tuple[int, int]) -> None:
        super().__init__(dtype, shape)
        # A product of NumPy integers can overflow.
        self.shape = (int(shape[0]), int(shape[1]))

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

    def _matmat(self, vectors: Array) -> Array:
        return self.parent.matmat(vectors)[self.rows]

    def _rmatmat(self, vectors: Array) -> Array:
        padded = np.zeros((self.parent.shape[0], vectors.shape[1]), vectors.dtype)
        np.add.at(padded, self.rows, vectors)
        return self.parent.rmatmat(padded)


class _Wrapped(IndexableOperator):
    def __init__(self, inner: MatrixLike) -> None:
        super().__init__(np.result_type(inner.dtype, np.float64), inner.shape)
        self.inner = inner

    def _matmat(self, vectors: Array) -> Array:
        if is_operator(self.inner):
            return apply_operator(self.inner, vectors)
        return self.inner @ vectors

    def _rmatmat(self, vectors: Array) -> Array:
        if is_operator(self.inner):
            return apply_operator(self.inner, vectors, adjoint=True)
        return (self.inner.T @ vectors.conj()).conj()


def as_indexable(op: MatrixLike) -> IndexableOperator:
    """Give an operator the row indexing that cross-validation needs.

    Parameters
    ----------
    op : SciPy or PyLops linear operator, sparse matrix or 2-D array
        The operator to wrap. It is not copied.

    Returns
    -------
    operator : IndexableOperator
        The same map. A selection of rows costs as much to apply as all of them.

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
    is_matrix = sparse.issparse(op) or isinstance(op, np.ndarray) and op.ndim == 2
    if not (is_matrix or is_operator(op)):
        raise ValueError(f"op must be a linear operator or a matrix; got {type(op)}.")
    return _Wrapped(op)
