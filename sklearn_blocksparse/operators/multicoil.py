"""Parallel MRI."""

from typing import Any

import numpy as np
from scipy import fft

from .._params import check_flag
from .._typing import Array
from ._checks import check_finite, check_mask
from ._precision import as_float, both_precisions, is_single
from .fourier import centred_frequencies
from .indexable import IndexableOperator


class MultiCoil(IndexableOperator):
    """Fourier samples of an image seen by several coils: ``kspace[:, mask].ravel()``.

    The k-space of a coil is the orthonormal FFT of the image times the coil's
    sensitivity map. The operator is complex, for ``ComplexRegressor``, unless ``real``.

    Parameters
    ----------
    maps : complex array of shape (n_coils,) + mask.shape
        The sensitivity maps, coils first, for example from ESPIRiT in sigpy or BART.
    mask : boolean array in the shape of the image or volume
        The frequencies that are measured, by every coil.
    centred : bool, default=True
        True is ``fftshift(fftn(ifftshift(x)))``, as in sigpy and BART: the zero
        frequency is in the middle of the mask. False is ``fftn(x)``, where it is first.
    real : bool, default=False
        True gives a real operator, for an image whose phase the maps hold. It has twice
        the rows: the real parts of the samples, and then their imaginary parts.

    Attributes
    ----------
    signal_shape : tuple of int
        The shape of the mask.
    n_channels : int
        1, since the coils all see one image.

    See Also
    --------
    SubsampledFourier : A single coil of uniform sensitivity.

    Examples
    --------
    >>> import numpy as np
    >>> from numpy.fft import fft2, fftshift, ifftshift
    >>> from sklearn_blocksparse.operators import MultiCoil
    >>> rng = np.random.default_rng(0)
    >>> maps, image = np.exp(1j * rng.random((4, 6, 5))), rng.random((6, 5))
    >>> mask = rng.random((6, 5)) < 0.5
    >>> kspace = fftshift(fft2(ifftshift(maps * image, (1, 2)), norm="ortho"), (1, 2))
    >>> np.allclose(MultiCoil(maps, mask) @ image.ravel(), kspace[:, mask].ravel())
    True
    """

    real = False  # For a pickle that lacks it.

    def __init__(
        self, maps: Any, mask: Any, centred: bool = True, real: bool = False
    ) -> None:
        check_flag("centred", centred)
        check_flag("real", real)
        self.maps = check_finite("maps", maps).astype(np.complex128, copy=False)
        self.mask, self.centred, self.real = check_mask(mask), centred, real
        _check_coil_axis(self.maps.shape, self.mask.shape)
        self.signal_shape = self.mask.shape
        if centred:
            self._frequencies, phases = centred_frequencies(self.mask)
        else:
            self._frequencies = np.flatnonzero(self.mask)
            phases = np.ones(len(self._frequencies), complex)
        self._maps, self._phases = both_precisions(self.maps), both_precisions(phases)
        n_rows = (1 + real) * len(self.maps) * len(phases)
        super().__init__(
            np.float64 if real else np.complex128, (n_rows, self.mask.size)
        )

    def _signal_support(self) -> Array:
        # ESPIRiT sets the maps to zero outside the object.
        return np.any(self.maps, axis=0).ravel()

    def _row_coils(self) -> Array:
        coils = np.arange(len(self.maps)).repeat(len(self._frequencies))
        return np.tile(coils, 1 + self.real)

    def _matmat(self, vectors: Array) -> Array:
        if not self.real:
            return self._sample(vectors)
        if np.iscomplexobj(vectors):
            return self._matmat(vectors.real) + 1j * self._matmat(vectors.imag)
        samples = self._sample(vectors)
        return np.concatenate([samples.real, samples.imag])

    def _rmatmat(self, vectors: Array) -> Array:
        if not self.real:
            return self._spread(vectors)
        if np.iscomplexobj(vectors):
            return self._rmatmat(vectors.real) + 1j * self._rmatmat(vectors.imag)
        real, imaginary = np.split(vectors, 2)
        return self._spread(real + 1j * imaginary).real

    # Both products take one coil at a time, so that its image stays in the cache.
    def _sample(self, vectors: Array) -> Array:
        single, axes = is_single(vectors), range(1, self.maps.ndim)
        maps, phases = self._maps[single], self._phases[single]
        images = np.ascontiguousarray(vectors.T, maps.dtype)
        images = images.reshape(-1, *self.mask.shape)
        samples = np.empty((len(images), len(maps), len(phases)), maps.dtype)
        for coil, sensitivity in enumerate(maps):
            kspace = fft.fftn(
                sensitivity * images, axes=axes, norm="ortho", overwrite_x=True
            )
            samples[:, coil] = kspace.reshape(len(images), -1).take(
                self._frequencies, 1
            )
        samples *= phases
        return samples.reshape(len(images), -1).T

    def _spread(self, vectors: Array) -> Array:
        single, axes = is_single(vectors), range(1, self.maps.ndim)
        maps, phases = self._maps[single], self._phases[single]
        # The DFT matrix is symmetric, so conjugating the input and the output gives
        # the adjoint without conjugate copies of the maps.
        samples = (
            as_float(vectors).T.reshape(-1, len(maps), len(phases)).conj() * phases
        )
        images = np.zeros((len(samples), *self.mask.shape), maps.dtype)
        for coil, sensitivity in enumerate(maps):
            kspace = np.zeros_like(images)
            kspace.reshape(len(images), -1)[:, self._frequencies] = samples[:, coil]
            coil_images = fft.fftn(kspace, axes=axes, norm="ortho", overwrite_x=True)
            coil_images *= sensitivity
            images += coil_images
        return images.conj().reshape(len(images), -1).T


def _check_coil_axis(maps: tuple[int, ...], mask: tuple[int, ...]) -> None:
    """Require the shape of the maps to be that of the mask, after an axis of coils."""
    if maps[1:] == mask:
        return
    if maps[:-1] == mask:
        advice = "The coils seem to be last: pass np.moveaxis(maps, -1, 0)."
    elif maps == mask:
        advice = (
            "If the mask has an axis of coils, pass mask[0]; for a single coil, pass "
            "maps[None]."
        )
    else:
        advice = (
            "Put the coils first, drop axes of length 1, and give the mask the full "
            "shape of the image."
        )
    raise ValueError(
        f"maps must have shape (n_coils, *mask.shape); got {maps} with a mask of shape "
        f"{mask}. {advice}"
    )
