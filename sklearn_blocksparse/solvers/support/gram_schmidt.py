"""Block Gram-Schmidt on Gram matrices, so that the basis itself is never stored."""

import numpy as np

from ..._typing import Array


def extend_basis(
    to_basis: Array, overlap: Array, schur: Array, tol: float, *, truncate: bool
) -> Array:
    """Given T with ``Q = A T`` orthonormal, return the T of ``[A, Z]``.

    ``overlap`` is ``Q' Z``, and ``schur`` the Gram matrix of Z outside the span of Q.
    Its eigenvalues below ``tol`` are dropped if ``truncate``, else raised to ``tol``.
    """
    values, vectors = np.linalg.eigh(schur)
    if truncate:
        values, vectors = values[values > tol], vectors[:, values > tol]
    whitener = vectors / np.sqrt(np.maximum(values, tol))
    n_old, rank = to_basis.shape
    extended = np.zeros((n_old + len(schur), rank + len(values)))
    extended[:n_old, :rank], extended[n_old:, rank:] = to_basis, whitener
    extended[:n_old, rank:] = to_basis @ -(overlap @ whitener)
    return extended
