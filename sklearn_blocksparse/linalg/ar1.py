"""The AR(1) correlation within a group: B in Zhang and Rao's equation (8)."""

from functools import lru_cache

import numpy as np

from .._typing import Array


@lru_cache(maxsize=16)
def lags(size: int) -> Array:
    """Return ``|i - j|`` for each pair of positions in a group."""
    return np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


@lru_cache(maxsize=16)
def _is_lower(size: int) -> Array:
    return np.tri(size, dtype=bool)


def ar1_matrix(r: float, size: int, n_parts: int = 1) -> Array:
    """Return the correlation matrix B.

    Real and imaginary parts are independent chains, so that no phase is special.
    """
    if n_parts > 1:
        return np.kron(ar1_matrix(r, size // n_parts), np.eye(n_parts))
    return (r ** np.arange(size))[lags(size)]


def ar1_factor(r: float, size: int, n_parts: int = 1) -> Array:
    """Return the lower Cholesky factor of B, which has a closed form."""
    factor = ar1_matrix(r, size, n_parts) * _is_lower(size)
    factor[:, n_parts:] *= (1 - r * r) ** 0.5
    return factor
