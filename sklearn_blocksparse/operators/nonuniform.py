"""Fourier samples off the grid, as in radial and spiral MRI."""

from math import prod
from typing import Any

import numpy as np
from scipy import fft

from .._extras import import_extra
from .._params import is_integer
from .._typing import Array
from ._checks import check_finite
from ._precision import in_precision, is_single
from .indexable import IndexableOperator, RidgeSolver

# The relative error of a product in double and in single precision.
_ACCURACY = 1e-12, 1e-4


class NonUniformFourier(IndexableOperator):
    """Fourier samples at any points: ``sigpy.nufft(maps * image, points).ravel()``.

    The transform is centred and orthonormal, as sigpy's is. It needs finufft. The
    operator is complex, for ``ComplexRegressor``. Pass the samples as they were
    measured, without compensating for their density.

    Parameters
    ----------
    shape : tuple of int
        The shape of the signal, in one to three dimensions.
    points : array-like of shape (..., len(shape))
        The frequencies along each axis, in cycles per field of view: from
        ``-side / 2`` to ``side / 2``.
    maps : complex array of shape (n_coils,) + shape, or None, default=None
        The coils' sensitivity maps. None is one coil of uniform sensitivity.

    Attributes
    ----------
    signal_shape : tuple of int
        The shape of the signal.

    See Also
    --------
    MultiCoil : Samples on the grid.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse.operators import NonUniformFourier
    >>> samples = NonUniformFourier((4, 4), [[0, 0], [0, 1]]) @ np.ones(16)
    >>> np.abs(samples).round(6).tolist()
    [4.0, 0.0]
    """

    _ridge_is_exact = False

    def __init__(self, shape: Any, points: Any, maps: Any = None) -> None:
        import_extra("finufft")
        grid = tuple(shape) if np.iterable(shape) else (shape,)
        if not (0 < len(grid) <= 3 and all(is_integer(n) and n > 0 for n in grid)):
            raise ValueError(f"shape must be one to three sides; got {shape!r}.")
        self.signal_shape = self._grid = tuple(map(int, grid))
        self.points = check_finite("points", points)
        if np.iscomplexobj(self.points) or self.points.shape[-1:] != (len(grid),):
            raise ValueError(
                f"points must be real, with a last axis of length {len(grid)}; got "
                f"shape {self.points.shape}. Use np.stack(coordinates, axis=-1)."
            )
        self.maps = None if maps is None else check_finite("maps", maps).astype(complex)
        if self.maps is not None and self.maps.shape[1:] != self._grid:
            raise ValueError(
                f"maps must have shape (n_coils, *{self._grid}), with the coils first; "
                f"got {self.maps.shape}."
            )
        self._n_coils = 1 if self.maps is None else len(self.maps)
        n_rows = self._n_coils * self.points.size // len(grid)
        super().__init__(np.complex128, (n_rows, prod(self._grid)))

    def _signal_support(self) -> Array | None:
        return None if self.maps is None else np.any(self.maps, axis=0).ravel()

    def _row_coils(self) -> Array | None:
        coils = np.arange(self._n_coils).repeat(self.shape[0] // self._n_coils)
        return None if self.maps is None else coils

    def _transform(self, values: Array, is_adjoint: bool) -> Array:
        """Apply finufft to a stack of images, or its adjoint to rows of samples."""
        # A plan has buffers of its own, so threads could not share a stored one.
        plan = import_extra("finufft").Plan(
            1 if is_adjoint else 2,
            self._grid,
            len(values),
            _ACCURACY[is_single(values)],
            1 if is_adjoint else -1,
            values.dtype.name,
            nthreads=1,
        )
        radians = 2 * np.pi * self.points.reshape(-1, len(self._grid)) / self._grid
        plan.setpts(*np.ascontiguousarray(radians.T, values.real.dtype))
        return plan.execute(np.ascontiguousarray(values)) / self.shape[1] ** 0.5

    def _matmat(self, vectors: Array) -> Array:
        dtype = np.complex64 if is_single(vectors) else np.complex128
        images = vectors.T.reshape(-1, 1, *self._grid).astype(dtype)
        if self.maps is not None:
            images = images * self.maps.astype(dtype, copy=False)
        samples = self._transform(images.reshape(-1, *self._grid), is_adjoint=False)
        return samples.reshape(len(images), -1).T

    def _rmatmat(self, vectors: Array) -> Array:
        dtype = np.complex64 if is_single(vectors) else np.complex128
        samples = vectors.T.reshape(vectors.shape[1] * self._n_coils, -1).astype(dtype)
        images = self._transform(samples, is_adjoint=True)
        images = images.reshape(-1, self._n_coils, *self._grid)
        if self.maps is not None:
            images *= self.maps.conj().astype(dtype, copy=False)
        return images.sum(axis=1).reshape(len(images), -1).T

    def _ridge_solver(self) -> RidgeSolver:
        """Invert the circular convolution with what ``A^H A`` makes of a central point.

        A triangular window on that response keeps its spectrum from ringing.
        """
        grid, axes = self._grid, tuple(range(len(self._grid)))
        point = np.zeros(grid)
        point[tuple(side // 2 for side in grid)] = 1.0
        response = self.rmatvec(self.matvec(point.ravel())).reshape(grid)
        for offsets, side in zip(np.indices(grid, sparse=True), grid, strict=True):
            response = response * (1 - np.abs(offsets - side // 2) / (side // 2 + 1))
        spectrum = np.maximum(fft.fftn(fft.ifftshift(response)).real, 0)[..., None]

        def solve(vectors: Array, shift: float) -> Array:
            gains = in_precision(1 / (spectrum + shift), is_single(vectors))
            spectra = fft.fftn(vectors.reshape(*grid, -1), axes=axes)
            return fft.ifftn(gains * spectra, axes=axes).reshape(vectors.shape)

        return solve
