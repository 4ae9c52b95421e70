"""Matrix-free sensing operators: random signs, a fast transform, a few of its rows."""

from math import prod
from typing import Any

import numpy as np
from scipy import fft

from .._params import check_count, check_integer, check_shape, make_rng
from .._typing import Array, Seed
from .fourier import sample_parts, spread_parts
from .indexable import IndexableOperator


class SubsampledDCT(IndexableOperator):
    """Random rows of the orthonormal DCT, taken after random sign flips.

    The rows are orthonormal, and a product costs :math:`O(n \\log n)`.

    Parameters
    ----------
    n_measurements, n_features : int
        The shape of the operator; it must not be tall.
    random_state : int, Generator, RandomState or None, default=None
        The seed.

    See Also
    --------
    SpreadSpectrum : The same with Fourier samples.
    make_gaussian_matrix : A dense matrix, for short signals.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse.operators import SubsampledDCT
    >>> Phi = SubsampledDCT(4, 16, random_state=0)
    >>> np.allclose(Phi @ (Phi.T @ np.eye(4)), np.eye(4))
    True
    """

    def __init__(
        self, n_measurements: int, n_features: int, random_state: Seed = None
    ) -> None:
        check_integer("n_features", n_features)
        check_count("n_measurements", n_measurements, n_features, "n_features")
        super().__init__(np.float64, (n_measurements, n_features))
        rng = make_rng(random_state)
        self.signs = rng.choice([-1.0, 1.0], (n_features, 1))
        self.rows = rng.choice(n_features, n_measurements, replace=False)

    def _matmat(self, vectors: Array) -> Array:
        spectrum = fft.dct(self.signs * vectors, axis=0, norm="ortho", overwrite_x=True)
        return spectrum[self.rows]

    def _rmatmat(self, vectors: Array) -> Array:
        dtype = np.result_type(vectors, float)
        spectrum = np.zeros((self.shape[1], vectors.shape[1]), dtype)
        spectrum[self.rows] = vectors
        signals = fft.idct(spectrum, axis=0, norm="ortho", overwrite_x=True)
        signals *= self.signs
        return signals


class SpreadSpectrum(IndexableOperator):
    """Random complex Fourier samples of a real signal, taken after random sign flips.

    The operator is real: the real parts of the samples come first, then their
    imaginary parts, so it has ``2 * n_measurements`` rows. Mirrored frequencies
    repeat each other, and are only drawn once all others are used up. Until then
    the rows are orthonormal.

    Parameters
    ----------
    n_measurements : int
        The number of complex samples.
    shape : int or tuple of int
        The shape of the signal or image, which the operator takes flattened.
    random_state : int, Generator, RandomState or None, default=None
        The seed.

    See Also
    --------
    SubsampledFourier : Frequencies of your choice, without the sign flips.

    References
    ----------
    A. Kyrillidis, G. Puy and V. Cevher, "Hard thresholding with norm constraints",
    section 4.1.

    Examples
    --------
    >>> from sklearn_blocksparse.operators import SpreadSpectrum
    >>> SpreadSpectrum(64, (16, 16), random_state=0).shape
    (128, 256)
    """

    def __init__(
        self, n_measurements: int, shape: Any, random_state: Seed = None
    ) -> None:
        self.grid = check_shape(shape)
        size = prod(self.grid)
        check_count("n_measurements", n_measurements, size, "the size of the signal")
        super().__init__(np.float64, (2 * n_measurements, size))
        rng = make_rng(random_state)
        self.signs = rng.choice([-1.0, 1.0], (size, 1))
        order = rng.permutation(size)
        opposite = tuple(-axis for axis in np.unravel_index(order, self.grid))
        mirror = np.ravel_multi_index(opposite, self.grid, mode="wrap")
        drawn = order[np.argsort(order >= mirror, kind="stable")]
        self.frequencies = drawn[:n_measurements]

    def _matmat(self, vectors: Array) -> Array:
        return np.sqrt(2) * sample_parts(
            self.grid, self.frequencies, self.signs * vectors
        )

    def _rmatmat(self, vectors: Array) -> Array:
        return self.signs * spread_parts(
            self.grid, self.frequencies, np.sqrt(2) * vectors
        )
