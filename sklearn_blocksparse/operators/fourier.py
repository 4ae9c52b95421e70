"""Fourier samples at frequencies that the user chooses, as in MRI."""

from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy import fft

from .._params import check_flag
from .._typing import Array
from ._checks import check_mask
from ._precision import as_float, both_precisions, in_precision, is_single
from .indexable import IndexableOperator, RidgeSolver


class SubsampledFourier(IndexableOperator):
    """The samples ``fftn(x, norm="ortho")[mask]`` of a flattened signal or image.

    Parameters
    ----------
    mask : boolean array of one to three dimensions
        The frequencies that are measured, in the shape of the signal. The zero
        frequency comes first: see ``centred`` for a mask that has it in the middle.
    real : bool, default=False
        False gives a complex operator with orthonormal rows, for ``ComplexRegressor``.
        True gives a real one for real signals, with twice the rows: the real parts of
        the samples, and then their imaginary parts.
    centred : bool, default=False
        True takes ``fftshift(fftn(ifftshift(x), norm="ortho"))[mask]``, as sigpy and
        BART do: the zero frequency is in the middle of the mask, and the origin in the
        middle of the signal.

    See Also
    --------
    MultiCoil : The same through several coils.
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

    # The pickles of older releases lack these.
    centred = False
    phases: Array | None = None

    def __init__(self, mask: Any, real: bool = False, centred: bool = False) -> None:
        check_flag("real", real)
        check_flag("centred", centred)
        mask = check_mask(mask)
        self.grid, self.real, self.centred = mask.shape, real, centred
        if centred:
            self.frequencies, self.phases = centred_frequencies(mask)
        else:
            self.frequencies = np.flatnonzero(mask)
        n_rows = (1 + real) * len(self.frequencies)
        super().__init__(np.float64 if real else np.complex128, (n_rows, mask.size))

    @cached_property
    def signal_shape(self) -> tuple[int, ...]:  # type: ignore[override]
        """The shape of the mask."""
        return self.grid

    def _matmat(self, vectors: Array) -> Array:
        product = sample_parts if self.real else _sample
        return product(self.grid, self.frequencies, as_float(vectors), self.phases)

    def _rmatmat(self, vectors: Array) -> Array:
        product = spread_parts if self.real else _spread
        return product(self.grid, self.frequencies, as_float(vectors), self.phases)

    def _ridge_solver(self) -> RidgeSolver:
        grid, axes = self.grid, tuple(range(len(self.grid)))
        measured = np.zeros((*grid, 1))
        measured.flat[self.frequencies] = 1.0
        if self.real:
            # A sample of a real signal also measures the mirrored frequency.
            measured = (measured + np.roll(np.flip(measured), 1, axes)) / 2
        eigenvalues = both_precisions(measured)

        def solve(vectors: Array, shift: float) -> Array:
            signals = vectors.reshape(*grid, -1)
            shifted = eigenvalues[is_single(vectors)] + float(shift)
            if self.real and not np.iscomplexobj(vectors):
                spectra = fft.rfftn(signals, axes=axes)
                spectra /= shifted[..., : spectra.shape[-2], :]
                return fft.irfftn(spectra, grid, axes).reshape(vectors.shape)
            spectra = fft.fftn(signals, axes=axes) / shifted
            return fft.ifftn(spectra, axes=axes).reshape(vectors.shape)

        return solve


def centred_frequencies(mask: Array) -> tuple[Array, Array]:
    """Return the flat indices and phases that take centred samples from a plain FFT.

    ``fftshift(fftn(ifftshift(x)))[mask]`` is ``fftn(x).flat[indices] * phases``: the
    shift of the spectrum moves the indices, and that of the signal is a phase ramp.
    """
    frequencies, cycles = [], 0.0
    for index, side in zip(np.nonzero(mask), mask.shape, strict=True):
        frequencies.append((index - side // 2) % side)
        cycles += frequencies[-1] * (side // 2) % side / side
    return np.ravel_multi_index(frequencies, mask.shape), np.exp(2j * np.pi * cycles)


def _sample(
    grid: tuple[int, ...], frequencies: Array, signals: Array, phases: Array | None
) -> Array:
    spectra = fft.fftn(signals.reshape(*grid, -1), axes=range(len(grid)), norm="ortho")
    samples = spectra.reshape(signals.shape)[frequencies]
    if phases is not None:
        samples *= in_precision(phases[:, None], is_single(samples))
    return samples


def _spread(
    grid: tuple[int, ...], frequencies: Array, samples: Array, phases: Array | None
) -> Array:
    if phases is not None:
        samples = samples * in_precision(phases[:, None], is_single(samples)).conj()
    dtype = np.result_type(samples, np.complex64)
    spectra = np.zeros((prod(grid), samples.shape[1]), dtype)
    spectra[frequencies] = samples
    signals = fft.ifftn(
        spectra.reshape(*grid, -1),
        axes=range(len(grid)),
        norm="ortho",
        overwrite_x=True,
    )
    return signals.reshape(spectra.shape)


def sample_parts(
    grid: tuple[int, ...],
    frequencies: Array,
    signals: Array,
    phases: Array | None = None,
) -> Array:
    """Return the real parts of some Fourier samples, and then the imaginary parts."""
    if np.iscomplexobj(signals):
        real = sample_parts(grid, frequencies, signals.real, phases)
        return real + 1j * sample_parts(grid, frequencies, signals.imag, phases)
    samples = _sample(grid, frequencies, signals, phases)
    return np.concatenate([samples.real, samples.imag])


def spread_parts(
    grid: tuple[int, ...], frequencies: Array, parts: Array, phases: Array | None = None
) -> Array:
    """The adjoint of ``sample_parts``."""
    if np.iscomplexobj(parts):
        real = spread_parts(grid, frequencies, parts.real, phases)
        return real + 1j * spread_parts(grid, frequencies, parts.imag, phases)
    real, imaginary = np.split(parts, 2)
    return _spread(grid, frequencies, real + 1j * imaginary, phases).real
