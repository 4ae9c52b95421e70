"""Fourier samples at frequencies that the user chooses, as in MRI."""

from math import prod
from typing import Any

import numpy as np
from scipy import fft

from .._params import check_flag
from .._typing import Array
from .indexable import IndexableOperator


class SubsampledFourier(IndexableOperator):
    """The samples ``fftn(x, norm="ortho")[mask]`` of a flattened signal or image.

    Parameters
    ----------
    mask : boolean array of one to three dimensions
        The frequencies that are measured, in the shape of the signal. The zero
        frequency comes first: apply ``numpy.fft.ifftshift`` to a centred mask.
    real : bool, default=False
        False gives a complex operator with orthonormal rows, for ``ComplexRegressor``.
        True gives a real one for real signals, with twice the rows: the real parts of
        the samples, and then their imaginary parts.

    See Also
    --------
    SpreadSpectrum : Random frequencies, after random sign flips.
    TVBasisPursuit : Recovers an image from such samples.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse.operators import SubsampledFourier
    >>> image, mask = np.arange(16.0).reshape(4, 4), np.eye(4, dtype=bool)
    >>> samples = np.fft.fft2(image, norm="ortho")[mask]
    >>> np.allclose(SubsampledFourier(mask) @ image.ravel(), samples)
    True
    """

    def __init__(self, mask: Any, real: bool = False) -> None:
        check_flag("real", real)
        mask = np.asarray(mask)
        if not (1 <= mask.ndim <= 3 and np.isin(mask, (0, 1)).all() and mask.any()):
            raise ValueError(
                "mask must be an array of True and False in the shape of the signal, "
                f"with one to three dimensions and a True; got shape {mask.shape} and "
                f"dtype {mask.dtype}."
            )
        self.grid, self.real, self.frequencies = mask.shape, real, np.flatnonzero(mask)
        n_rows = (1 + real) * len(self.frequencies)
        super().__init__(np.float64 if real else np.complex128, (n_rows, mask.size))

    def _matmat(self, vectors: Array) -> Array:
        product = sample_parts if self.real else _sample
        return product(self.grid, self.frequencies, vectors)

    def _rmatmat(self, vectors: Array) -> Array:
        product = spread_parts if self.real else _spread
        return product(self.grid, self.frequencies, vectors)


def _sample(grid: tuple[int, ...], frequencies: Array, signals: Array) -> Array:
    spectra = fft.fftn(signals.reshape(*grid, -1), axes=range(len(grid)), norm="ortho")
    return spectra.reshape(signals.shape)[frequencies]


def _spread(grid: tuple[int, ...], frequencies: Array, samples: Array) -> Array:
    spectra = np.zeros((prod(grid), samples.shape[1]), complex)
    spectra[frequencies] = samples
    signals = fft.ifftn(
        spectra.reshape(*grid, -1),
        axes=range(len(grid)),
        norm="ortho",
        overwrite_x=True,
    )
    return signals.reshape(spectra.shape)


def sample_parts(grid: tuple[int, ...], frequencies: Array, signals: Array) -> Array:
    """Return the real parts of some Fourier samples, and then the imaginary parts."""
    if np.iscomplexobj(signals):
        real, imaginary = (
            sample_parts(grid, frequencies, v) for v in (signals.real, signals.imag)
        )
        return real + 1j * imaginary
    samples = _sample(grid, frequencies, signals)
    return np.concatenate([samples.real, samples.imag])


def spread_parts(grid: tuple[int, ...], frequencies: Array, parts: Array) -> Array:
    """The adjoint of ``sample_parts``."""
    if np.iscomplexobj(parts):
        real, imaginary = (
            spread_parts(grid, frequencies, v) for v in (parts.real, parts.imag)
        )
        return real + 1j * imaginary
    real, imaginary = np.split(parts, 2)
    return _spread(grid, frequencies, real + 1j * imaginary).real
