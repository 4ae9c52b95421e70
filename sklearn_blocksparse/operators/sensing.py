"""Matrix-free sensing operators: random signs, a fast transform, a few of its rows."""

from functools import cached_property
from math import prod, sqrt
from typing import Any

import numpy as np
from scipy import fft

from .._params import check_count, check_integer, check_shape, make_rng
from .._typing import Array, Seed
from ._precision import as_float, in_precision, is_single
from .fourier import sample_parts, spread_parts
from .indexable import IndexableOperator


class SubsampledDCT(IndexableOperator):
    """Random rows of the orthonormal DCT, taken after random sign flips.

    It acts like a random matrix with orthonormal rows, but is never stored, and a
    product costs only one fast transform.

    Parameters
    ----------
    n_measurements, n_features : int
        The shape of the operator. It cannot have more rows than columns.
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

    @cached_property
    def signal_shape(self) -> tuple[int, ...]:  # type: ignore[override]
        """The shape of the signal, ``(n_features,)``."""
        return (self.shape[1],)

    def _matmat(self, vectors: Array) -> Array:
        flipped = in_precision(self.signs, is_single(vectors)) * vectors
        return fft.dct(flipped, axis=0, norm="ortho", overwrite_x=True)[self.rows]

    def _rmatmat(self, vectors: Array) -> Array:
        vectors = as_float(vectors)
        spectrum = np.zeros((self.shape[1], vectors.shape[1]), vectors.dtype)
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

    @cached_property
    def signal_shape(self) -> tuple[int, ...]:  # type: ignore[override]
        """The shape of the signal or image."""
        return self.grid

    def _matmat(self, vectors: Array) -> Array:
        flipped = in_precision(self.signs, is_single(vectors)) * vectors
        return sqrt(2) * sample_parts(self.grid, self.frequencies, flipped)

    def _rmatmat(self, vectors: Array) -> Array:
        signals = spread_parts(self.grid, self.frequencies, sqrt(2) * as_float(vectors))
        return in_precision(self.signs, is_single(vectors)) * signals
