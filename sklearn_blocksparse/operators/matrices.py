"""Random sensing matrices."""

import numpy as np

from .._params import check_count, check_integer, make_rng
from .._typing import Array, Seed


def make_gaussian_matrix(
    n_measurements: int,
    n_features: int,
    *,
    unit_columns: bool = True,
    random_state: Seed = None,
) -> Array:
    """Draw a matrix of independent Gaussian entries.

    Parameters
    ----------
    n_measurements, n_features : int
        The shape of the matrix.
    unit_columns : bool, default=True
        Whether each column has norm one exactly. Otherwise the entries have
        variance ``1 / n_measurements``.
    random_state : int, Generator, RandomState or None, default=None
        The seed.

    Returns
    -------
    Phi : ndarray of shape (n_measurements, n_features)
        The matrix.

    See Also
    --------
    SubsampledDCT : A fast operator, for long signals.

    Examples
    --------
    >>> from sklearn_blocksparse.operators import make_gaussian_matrix
    >>> make_gaussian_matrix(20, 50, random_state=0).shape
    (20, 50)
    """
    check_integer("n_measurements", n_measurements)
    check_integer("n_features", n_features)
    Phi = make_rng(random_state).standard_normal((n_measurements, n_features))
    Phi /= np.linalg.norm(Phi, axis=0) if unit_columns else np.sqrt(n_measurements)
    return Phi


def make_sparse_binary_matrix(
    n_measurements: int,
    n_features: int,
    *,
    ones_per_column: int = 12,
    random_state: Seed = None,
) -> Array:
    """Draw a matrix of zeros and ones, which a sensor can apply with additions alone.

    Parameters
    ----------
    n_measurements, n_features : int
        The shape of the matrix.
    ones_per_column : int, default=12
        The number of ones in each column, at most ``n_measurements``.
    random_state : int, Generator, RandomState or None, default=None
        The seed.

    Returns
    -------
    Phi : ndarray of shape (n_measurements, n_features)
        The matrix, dense and of floats.

    See Also
    --------
    make_gaussian_matrix : Independent Gaussian entries.

    Examples
    --------
    >>> from sklearn_blocksparse.operators import make_sparse_binary_matrix
    >>> make_sparse_binary_matrix(20, 3, ones_per_column=4).sum(axis=0)
    array([4., 4., 4.])
    """
    check_integer("n_measurements", n_measurements)
    check_integer("n_features", n_features)
    check_count("ones_per_column", ones_per_column, n_measurements, "n_measurements")
    Phi = np.zeros((n_measurements, n_features))
    Phi[:ones_per_column] = 1.0
    return make_rng(random_state).permuted(Phi, axis=0, out=Phi)
