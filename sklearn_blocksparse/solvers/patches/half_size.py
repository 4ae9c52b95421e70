"""Removing the blotches of noise that are wider than a patch, at half the size."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from ..._typing import Array

# The half-size result counts fully up to this share of its frequencies, and then fades.
_TRUSTED = 0.5


def mend_low_frequencies(
    signal: Array, y: Array, denoise: Callable[[Array], Array]
) -> None:
    """Replace them, in place, by those of ``y`` as denoised at half its size."""
    grid, channels = signal.shape[:2], range(signal.shape[2])
    half = grid[0] // 2, grid[1] // 2
    small = [_picture(_cosines(y[..., c], half), half) for c in channels]
    clean = denoise(np.dstack(small))
    fades = (np.interp(np.arange(n) / n, [_TRUSTED, 1], [1, 0]) for n in half)
    shares = np.outer(*fades)
    for c in channels:
        change = _cosines(clean[..., c], half) - _cosines(signal[..., c], half)
        signal[..., c] += _picture(shares * change, grid)


def _cosines(picture: Array, counts: tuple[int, int]) -> Array:
    """Return the amplitudes of the lowest cosines, which hold at any size."""
    return fft.dctn(picture, norm="forward")[: counts[0], : counts[1]]


def _picture(cosines: Array, grid: tuple[int, ...]) -> Array:
    return fft.idctn(cosines, s=grid, norm="forward")
