"""Blur, or any other filter, with reflection at the borders."""

from math import ceil, prod
from typing import Any

import numpy as np
from scipy import fft

from .._params import check_integer, check_shape
from .._typing import Array
from ._checks import check_finite, find_channel_axis
from ._precision import as_float, both_precisions, is_single
from .indexable import IndexableOperator, RidgeSolver

# Relative asymmetry of a kernel that rounding errors can explain.
_SYMMETRY_TOL = 1e-14


class Convolution(IndexableOperator):
    """A blur: ``scipy.ndimage.convolve(x, kernel, mode="reflect")`` on each channel.

    The signal and the result have the same shape, and are flattened row by row with
    their channels last. A product costs two FFTs of the padded signal.

    Parameters
    ----------
    kernel : array with as many dimensions as ``shape``
        The point spread function or impulse response, of any size. Its centre is at
        index ``side // 2`` of each axis. It is not normalised.
    shape : int or tuple of int
        The shape of the signal, image or volume, without the channels.
    n_channels : int, default=1
        The number of colours or leads, which all share the kernel.

    Attributes
    ----------
    signal_shape : tuple of int
        The ``shape`` that was given. The attribute ``shape`` is that of the matrix.

    See Also
    --------
    Mask : Missing samples or pixels.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse.operators import Convolution
    >>> Convolution([0.25, 0.5, 0.25], 4) @ np.array([4.0, 8, 4, 4])
    array([5., 6., 5., 4.])
    """

    signal_shape: tuple[int, ...]

    def __init__(self, kernel: Any, shape: Any, n_channels: int = 1) -> None:
        check_integer("n_channels", n_channels)
        self.kernel, self.n_channels = check_finite("kernel", kernel), int(n_channels)
        self.signal_shape = check_shape(shape)
        self._check_axes()
        size = prod(self.signal_shape) * self.n_channels
        super().__init__(self.kernel.dtype, (size, size))

        self._padding = [((side - 1) // 2, side // 2) for side in self.kernel.shape]
        self._fft_shape = [
            fft.next_fast_len(side + sum(padding), real=True)
            for side, padding in zip(self.signal_shape, self._padding, strict=True)
        ]
        transform = fft.fftn if self.dtype.kind == "c" else fft.rfftn
        response = transform(self.kernel, self._fft_shape)
        self._response = both_precisions(response[..., None])

    def _check_axes(self) -> None:
        shape = self.signal_shape
        if find_channel_axis(shape, self.n_channels) is not None:
            raise ValueError(
                f"shape={shape} seems to include the axis of the {self.n_channels} "
                "channels (colours). Leave it out of both shape and kernel, and keep "
                "the signal's channels last."
            )
        if self.kernel.ndim != len(shape):
            raise ValueError(
                f"kernel of shape {self.kernel.shape} must have as many dimensions as "
                f"shape={shape}. Neither includes the axis of the channels (colours): "
                "give their number as n_channels. To filter along one axis alone, "
                "give the kernel a side of 1 along the others."
            )

    def _matmat(self, vectors: Array) -> Array:
        signals = as_float(vectors).reshape(*self.signal_shape, -1)
        padded = np.pad(signals, [*self._padding, (0, 0)], mode="symmetric")
        filtered = self._filter(padded, self._response[is_single(vectors)])
        valid = tuple(
            slice(sum(padding), sum(padding) + side)
            for side, padding in zip(self.signal_shape, self._padding, strict=True)
        )
        return filtered[valid].reshape(vectors.shape)

    def _rmatmat(self, vectors: Array) -> Array:
        signals = as_float(vectors).reshape(*self.signal_shape, -1)
        padded = np.pad(signals, [*((sum(pad), 0) for pad in self._padding), (0, 0)])
        filtered = self._filter(padded, self._response[is_single(vectors)].conj())
        signals = filtered[tuple(map(slice, padded.shape))]
        for axis, padding in enumerate(self._padding):
            signals = _fold_margins(signals, axis, *padding)
        return signals.reshape(vectors.shape)

    def _filter(self, signals: Array, response: Array) -> Array:
        """Circular convolution, after filling with zeros to the shape of the FFT."""
        shape, axes = self._fft_shape, range(self.kernel.ndim)
        if self.dtype.kind == "c":
            return fft.ifftn(fft.fftn(signals, shape, axes) * response, shape, axes)
        if np.iscomplexobj(signals):
            real = self._filter(signals.real, response)
            return real + 1j * self._filter(signals.imag, response)
        return fft.irfftn(fft.rfftn(signals, shape, axes) * response, shape, axes)

    def _sample_positions(self) -> Array:
        return np.arange(self.shape[0])

    def _point_spread(self) -> Array:
        return self.kernel

    def _ridge_solver(self) -> RidgeSolver | None:
        if not _is_symmetric(self.kernel):
            return None
        # The DCT diagonalises a symmetric filter. The eigenvalues are its frequency
        # response over the period of the reflected signal, which is twice the side.
        response = self.kernel
        for axis, side in enumerate(self.signal_shape):
            n_periods = ceil(response.shape[axis] / (2 * side))
            response = fft.fft(response, 2 * side * n_periods, axis)
            response = response.take(n_periods * np.arange(side), axis)
        eigenvalues = both_precisions(np.abs(response[..., None]) ** 2)
        axes = range(self.kernel.ndim)

        def solve(vectors: Array, shift: float) -> Array:
            signals = vectors.reshape(*self.signal_shape, -1)
            spectra = fft.dctn(signals, axes=axes, norm="ortho")
            spectra /= eigenvalues[is_single(vectors)] + float(shift)
            signals = fft.idctn(spectra, axes=axes, norm="ortho", overwrite_x=True)
            return signals.reshape(vectors.shape)

        return solve


def _is_symmetric(kernel: Array) -> bool:
    """Whether the kernel has odd sides, and is its own mirror image along each axis."""
    tol = _SYMMETRY_TOL * np.abs(kernel).max()
    return all(
        side % 2 and np.abs(kernel - np.flip(kernel, axis)).max() <= tol
        for axis, side in enumerate(kernel.shape)
    )


def _fold_margins(padded: Array, axis: int, before: int, after: int) -> Array:
    """The adjoint of symmetric padding: add each margin to the samples it mirrors."""
    padded = padded.swapaxes(0, axis)
    side = len(padded) - before - after
    folded = np.zeros_like(padded[:side])
    # The padded signal is a run of copies, every other one of them reversed.
    for copy in range(-ceil(before / side), 1 + ceil(after / side)):
        start = before + copy * side
        part, offset = padded[max(start, 0) : start + side], max(-start, 0)
        target = folded[::-1] if copy % 2 else folded
        target[offset : offset + len(part)] += part
    return folded.swapaxes(0, axis)
