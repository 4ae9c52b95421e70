"""Parallel-beam computed tomography."""

from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from .._params import is_integer
from .._typing import Array
from ._checks import check_finite
from ._precision import as_float, is_single
from .indexable import IndexableOperator


class Radon(IndexableOperator):
    """Line integrals of an image: ``skimage.transform.radon(image, angles).ravel()``.

    The sinogram has a row for each of ``min(shape)`` detectors, and a column for each
    angle. Only the circle inside the image is measured, and ``PatchMixture`` leaves the
    corners at zero. The weights are stored, in about 30 bytes per pixel and angle.

    Parameters
    ----------
    shape : tuple of two int
        The height and width of the image.
    angles : array-like of shape (n_angles,)
        The directions of the projections, in degrees.

    Attributes
    ----------
    signal_shape : tuple of int
        The shape of the image.

    See Also
    --------
    NonUniformFourier : Radial lines through the spectrum, as MRI measures them.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse.operators import Radon
    >>> image = np.pad([[1.0, 2, 0], [0, 3, 0], [0, 0, 0]], 1)
    >>> (Radon((5, 5), [0, 90]) @ image.ravel()).reshape(5, 2).T.round(9).tolist()
    [[0.0, 1.0, 5.0, 0.0, 0.0], [0.0, 0.0, 3.0, 3.0, 0.0]]
    """

    def __init__(self, shape: Any, angles: Any) -> None:
        is_pair = np.shape(shape) == (2,)
        if not (is_pair and all(is_integer(side) and side > 0 for side in shape)):
            raise ValueError(f"shape must be a height and a width; got {shape!r}.")
        self.angles = check_finite("angles", angles)
        if self.angles.ndim != 1 or np.iscomplexobj(self.angles):
            raise ValueError("angles must be a flat list of degrees.")
        self.signal_shape = self._grid = int(shape[0]), int(shape[1])
        size = min(self._grid) * len(self.angles), self._grid[0] * self._grid[1]
        super().__init__(np.float64, size)

    def _signal_support(self) -> Array:
        rows, columns = (np.arange(side) - side // 2 for side in self._grid)
        return (rows[:, None] ** 2 + columns**2 <= (min(self._grid) // 2) ** 2).ravel()

    def _projection(self, angle: float) -> sparse.csr_array:
        """Sum bilinear samples, one pixel apart, along each detector's ray."""
        (height, width), side = self._grid, min(self._grid)
        along, across = np.indices((side, side)) - side // 2
        cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
        y, x = cos * along - sin * across, cos * across + sin * along
        is_measured, entries = self._signal_support(), []
        for down, right in product((0, 1), repeat=2):
            row, column = np.floor(y) + down, np.floor(x) + right
            weights = (1 - np.abs(y - row)) * (1 - np.abs(x - column))
            i, j = (v.astype(np.int32) + side // 2 for v in (row, column))
            inside = (np.minimum(i, j) >= 0) & (np.maximum(i, j) < side) & (weights > 0)
            top, left = (height - side + 1) // 2, (width - side + 1) // 2
            pixels = (i[inside] + top) * width + j[inside] + left
            detectors = (across[inside] + side // 2).astype(np.int32)
            entries.append((weights[inside] * is_measured[pixels], detectors, pixels))
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csr_array((values, tuple(places)), (side, height * width))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _matrices(self) -> tuple[Any, Any]:
        """The weights in double and in single precision."""
        by_angle = sparse.vstack([self._projection(a) for a in self.angles], "csr")
        order = np.arange(self.shape[0]).reshape(len(self.angles), -1).T.ravel()
        matrix = by_angle[order]
        parts = matrix.data.astype(np.float32), matrix.indices, matrix.indptr
        return matrix, sparse.csr_array(parts, self.shape)

    def _matmat(self, vectors: Array) -> Array:
        return self._matrices[is_single(vectors)] @ as_float(vectors)

    def _rmatmat(self, vectors: Array) -> Array:
        return self._matrices[is_single(vectors)].T @ as_float(vectors)

    def __getstate__(self) -> dict[str, Any]:
        return {name: v for name, v in vars(self).items() if name != "_matrices"}
