"""The snapshot spectral imager."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._params import check_integer
from .._typing import Array
from ._checks import check_finite
from ._precision import as_float, in_precision, is_single
from .indexable import IndexableOperator, RidgeSolver


class CodedAperture(IndexableOperator):
    """A spectral camera that masks each band, shifts it sideways and sums the bands.

    It takes a flattened cube of shape ``(height, width, n_bands)``, and gives a
    flattened snapshot of shape ``(height, width + step * (n_bands - 1))``. Its rows
    are orthogonal, though not of one length.

    Parameters
    ----------
    mask : array of shape (height, width) or (height, width, n_bands)
        The fraction of the light that passes each pixel, usually 0 or 1: one mask for
        all bands, or one for each.
    n_bands : int
        The number of wavelengths.
    step : int, default=1
        Band k is shifted by ``k * step`` pixels. With 0 and a mask per band, the bands
        may be the frames of a video.

    See Also
    --------
    TVBasisPursuit : Recovers the cube, given its ``shape``.

    References
    ----------
    A. Kyrillidis, G. Puy and V. Cevher, "Hard thresholding with norm constraints",
    section 4.1.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse.operators import CodedAperture
    >>> CodedAperture([[1, 0, 1]], n_bands=2) @ np.array([1.0, 10, 2, 20, 3, 30])
    array([ 1., 10.,  3., 30.])
    """

    # The pickles of older releases lack it.
    step = 1

    def __init__(self, mask: Any, n_bands: int, step: int = 1) -> None:
        check_integer("n_bands", n_bands)
        check_integer("step", step, minimum=0)
        self.n_bands, self.step = int(n_bands), int(step)
        self.mask = _check_aperture(mask, self.n_bands)
        height, width, _ = self.mask.shape
        n_rows = height * (width + self.step * (self.n_bands - 1))
        super().__init__(np.float64, (n_rows, height * width * self.n_bands))

    @cached_property
    def signal_shape(self) -> tuple[int, ...]:  # type: ignore[override]
        """The shape of one band, ``(height, width)``."""
        return self.mask.shape[:2]

    @cached_property
    def n_channels(self) -> int:  # type: ignore[override]
        """The number of bands."""
        return self.n_bands

    def _matmat(self, vectors: Array) -> Array:
        (height, width, _), count = self.mask.shape, vectors.shape[1]
        cube = as_float(vectors).reshape(height, width, self.n_bands, count)
        mask = in_precision(self.mask, is_single(cube))
        mask = np.broadcast_to(mask, cube.shape[:3])
        snapshot = np.zeros((height, self.shape[0] // height, count), cube.dtype)
        for band in range(self.n_bands):
            columns = slice(band * self.step, band * self.step + width)
            snapshot[:, columns] += mask[:, :, band, None] * cube[:, :, band]
        return snapshot.reshape(-1, count)

    def _rmatmat(self, vectors: Array) -> Array:
        snapshot = as_float(vectors).reshape(len(self.mask), -1, vectors.shape[1])
        span = self.step * (self.n_bands - 1) + 1
        windows = sliding_window_view(snapshot, span, axis=1)[..., :: self.step or 1]
        mask = in_precision(self.mask, is_single(snapshot))
        cube = np.empty(
            (*mask.shape[:2], self.n_bands, vectors.shape[1]), snapshot.dtype
        )
        np.multiply(mask[..., None], windows.swapaxes(2, 3), out=cube)
        return cube.reshape(-1, vectors.shape[1])

    def _ridge_solver(self) -> RidgeSolver:
        squared_row_norms = self._matmat(self._rmatmat(np.ones((self.shape[0], 1))))

        def solve(vectors: Array, shift: float) -> Array:
            # The Woodbury identity, in which A A^T is diagonal.
            diagonal = in_precision(squared_row_norms + shift, is_single(vectors))
            explained = self._rmatmat(self._matmat(vectors) / diagonal)
            return (vectors - explained) / float(shift)

        return solve


def _check_aperture(mask: Any, n_bands: int) -> Array:
    """Return a copy of the mask with a last axis of length 1 or ``n_bands``."""
    mask = check_finite("mask", mask)
    if np.iscomplexobj(mask):
        raise ValueError("mask must be real: the fraction of the light that passes.")
    if mask.ndim != 2 and mask.shape[2:] != (n_bands,):
        has_bands_first = mask.ndim == 3 and len(mask) == n_bands
        advice = " The bands seem to be first: pass np.moveaxis(mask, 0, -1)."
        raise ValueError(
            f"mask must be of shape (height, width) or (height, width, {n_bands}); got "
            f"{mask.shape}.{advice if has_bands_first else ''}"
        )
    return np.atleast_3d(mask)
