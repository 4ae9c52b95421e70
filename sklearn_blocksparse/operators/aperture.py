"""The snapshot spectral imager."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._params import check_integer
from .._typing import Array
from .indexable import IndexableOperator


class CodedAperture(IndexableOperator):
    """Masks each band of a spectral cube, shifts band k by k pixels, and adds them up.

    It takes a flattened cube of shape ``(height, width, n_bands)``, and gives a
    flattened snapshot of shape ``(height, width + n_bands - 1)``. Its rows are
    orthogonal, though not of one length.

    Parameters
    ----------
    mask : array of shape (height, width)
        The share of the light that passes each pixel, usually 0 or 1.
    n_bands : int
        The number of wavelengths.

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

    def __init__(self, mask: Any, n_bands: int) -> None:
        check_integer("n_bands", n_bands)
        mask = np.asarray(mask)
        is_real = mask.dtype.kind in "biuf"
        if not (is_real and mask.ndim == 2 and mask.size and np.isfinite(mask).all()):
            raise ValueError(
                "mask must be a 2-D array of finite real numbers; got shape "
                f"{mask.shape} and dtype {mask.dtype}."
            )
        self.mask, self.n_bands = mask.astype(np.float64)[:, :, None], int(n_bands)
        height, width = mask.shape
        super().__init__(
            np.float64, (height * (width + self.n_bands - 1), mask.size * self.n_bands)
        )

    def _matmat(self, vectors: Array) -> Array:
        (height, width, _), count = self.mask.shape, vectors.shape[1]
        cube = vectors.reshape(height, width, self.n_bands, count)
        snapshot = np.zeros(
            (height, width + self.n_bands - 1, count), np.result_type(vectors, float)
        )
        for band in range(self.n_bands):
            snapshot[:, band : band + width] += self.mask * cube[:, :, band]
        return snapshot.reshape(-1, count)

    def _rmatmat(self, vectors: Array) -> Array:
        snapshot = vectors.reshape(len(self.mask), -1, vectors.shape[1])
        windows = sliding_window_view(snapshot, self.n_bands, axis=1).swapaxes(2, 3)
        return (self.mask[:, :, None] * windows).reshape(-1, vectors.shape[1])
