"""Direct LAPACK calls, since SciPy's checked wrappers cost more than a small solve."""

from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from .._typing import Array
from .precision import DOUBLE, Precision


@cache
def routine(name: str, dtype: np.dtype) -> Any:
    """Return the BLAS or LAPACK routine of a name for float32 or float64."""
    prefixed = ("s" if dtype == np.float32 else "d") + name
    return getattr(blas if hasattr(blas, prefixed) else lapack, prefixed)


def cholesky(matrix: Array, *, overwrite: bool = False) -> Array | None:
    """Return the lower factor of a symmetric matrix, or None if it is not definite."""
    fortran = matrix if matrix.flags.f_contiguous else matrix.T
    potrf = routine("potrf", matrix.dtype)
    factor, info = potrf(fortran, lower=1, overwrite_a=overwrite)
    return None if info else factor


def cholesky_if_safe(gram: Array, min_pivot: float) -> Array | None:
    """Factor a Gram matrix if each pivot is over ``min_pivot`` times its diagonal."""
    factor = cholesky(gram) if gram.size else gram
    if factor is None or (factor.diagonal() ** 2 <= min_pivot * gram.diagonal()).any():
        return None
    return factor


def shifted_cholesky(
    matrix: Array, shift: float | Array, part: Array | None = None
) -> Array:
    """Factor ``matrix + diag(shift)``, with jitter if rounding made it indefinite.

    With ``part``, the matrix is that of those rows and columns.
    """
    diagonal = (matrix.diagonal() if part is None else matrix.diagonal()[part]) + shift
    if not len(diagonal):
        return matrix[:0, :0]
    for jitter in (0.0, 1e-14, 1e-12, 1e-10, 1e-7, 1e-4, 1.0, 1e4):
        shifted = np.copy(matrix) if part is None else matrix[part[:, None], part]
        shifted.ravel(order="K")[:: len(shifted) + 1] = diagonal * (1 + jitter)
        factor = cholesky(shifted, overwrite=True)
        if factor is not None:
            return factor
    raise ValueError("X or y is too large or too small for float64; rescale them.")


def cholesky_solve(factor: Array, rhs: Array) -> Array:
    """Return ``(L L')^-1 rhs``."""
    if rhs.size == 0:
        return rhs.copy()
    return routine("potrs", factor.dtype)(factor, rhs, lower=1)[0]


def lower_solve(factor: Array, rhs: Array) -> Array:
    """Return ``L^-1 rhs`` for a 2-D right-hand side."""
    if rhs.size == 0:
        return rhs.copy()
    return routine("trsm", factor.dtype)(1.0, factor, rhs, lower=1)


def whiteners(grams: Array, precision: Precision = DOUBLE) -> Array:
    """For stacked Gram matrices G, return W with W W' a generalised inverse of G.

    The null space gets zero columns. G is scaled to a unit diagonal first, so that
    the units of the features do not decide the rank.
    """
    diagonal = np.einsum("...ii->...i", grams)
    scale = inverse_or_zero(np.sqrt(np.maximum(diagonal, 0.0)))[..., None]
    if grams.shape[-1] == 1:
        return scale
    unit = grams * scale * scale.swapaxes(-1, -2)
    # Blocks of full rank, the usual case, need no eigenvalues.
    with suppress(np.linalg.LinAlgError):
        factors = np.linalg.cholesky(unit)
        min_pivot = np.einsum("...ii->...i", factors).min(initial=1.0) ** 2
        if min_pivot**2 > precision.safe_pivot:
            return scale * np.linalg.inv(factors).swapaxes(-1, -2)
    values, vectors = np.linalg.eigh(unit)
    floor = 10 * precision.gram_rank * values[..., -1:]
    roots = np.sqrt(np.where(values > floor, values, 0.0))
    return scale * vectors * inverse_or_zero(roots)[..., None, :]


def generalised_inverse(gram: Array) -> Array:
    """Return the inverse of a Gram matrix, or a generalised one if it is singular."""
    factor = cholesky_if_safe(gram, 10 * DOUBLE.dependence)
    if factor is None:
        whitener = whiteners(gram)
    else:
        whitener = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0].T
    return whitener @ whitener.T


def inverse_or_zero(values: Array) -> Array:
    """Return ``1 / values`` where they are positive, and zero elsewhere."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values > 0)
