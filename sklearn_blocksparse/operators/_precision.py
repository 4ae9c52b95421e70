"""Products in the precision of the vectors: single stays single, all else is double."""

import numpy as np

from .._typing import Array, MatrixLike


def is_single(vectors: Array) -> bool:
    """Whether the vectors are float32 or complex64."""
    return vectors.dtype.char in "fF"


def as_float(vectors: Array) -> Array:
    """Return the vectors as an array of single or double precision."""
    return in_precision(np.asarray(vectors), is_single(vectors))


def in_precision(values: MatrixLike, single: bool) -> MatrixLike:
    """Return a real or complex array or sparse matrix in single or double precision."""
    if values.dtype.kind == "c":
        return values.astype(np.complex64 if single else np.complex128, copy=False)
    return values.astype(np.float32 if single else np.float64, copy=False)


def both_precisions(values: MatrixLike) -> tuple[MatrixLike, MatrixLike]:
    """Return the values in double and in single precision, to index by ``is_single``.

    It is for arrays so large that a cast in each product would slow it down.
    """
    with np.errstate(over="ignore"):
        return in_precision(values, False), in_precision(values, True)
