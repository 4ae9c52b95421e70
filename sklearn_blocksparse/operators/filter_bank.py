"""One level of a periodic wavelet transform along an axis, as matrix products.

Every tile of the output is the same small matrix times a window on the input. BLAS
multiplies by the zeros of that matrix too, and is still quicker than a convolution.
"""

from functools import lru_cache
from math import prod

import numpy as np

from .._typing import Array

# Samples per tile. Longer ones multiply more zeros, shorter ones copy more overlap.
_TILE = 16

Filters = tuple[tuple[float, ...], tuple[float, ...]]


def _taps(filters: Filters, pairs: Array, samples: Array) -> Array:
    """The weight of each sample in each coefficient: (2, pairs, samples)."""
    length = len(filters[0])
    lags = 2 * pairs[:, None] + length // 2 - samples
    return np.array(filters)[:, lags % length] * ((lags >= 0) & (lags < length))


@lru_cache(maxsize=128)
def _plan(filters: Filters, side: int, is_inverse: bool) -> tuple[Array, Array]:
    """Return the matrix of a tile, and the inputs of each tile."""
    tile, reach = min(side, _TILE), len(filters[0]) // 2 - 1
    starts = np.arange(0, side, tile)[:, None]
    if not is_inverse:
        samples = np.arange(-reach, tile + reach)
        matrix = _taps(filters, np.arange(tile // 2), samples).reshape(tile, -1)
        return matrix, (starts + samples) % side
    pairs = np.arange(-((reach + 1) // 2), (tile + reach + 1) // 2)
    matrix = _taps(filters, pairs, np.arange(tile)).reshape(-1, tile).T.copy()
    coarse = (starts // 2 + pairs) % (side // 2)
    return matrix, np.hstack([coarse, coarse + side // 2])


def filter_in_place(
    values: Array, filters: Filters, axis: int, is_inverse: bool
) -> None:
    """Replace samples by their coarse half and then their details, or the reverse.

    Of an odd number, the last is left out of the filters and becomes one more detail.
    """
    side = values.shape[axis]
    if side % 2 == 0:
        _filter_pairs(values, filters, axis, is_inverse)
    elif side > 1:
        lines = values.swapaxes(0, axis)
        coarse, last = lines[: side // 2], lines[-1]
        if is_inverse:
            _rotate_mean(coarse, last, sine=-(side**-0.5))
        _filter_pairs(lines[:-1].swapaxes(0, axis), filters, axis, is_inverse)
        if not is_inverse:
            _rotate_mean(coarse, last, sine=side**-0.5)


def _rotate_mean(coarse: Array, last: Array, sine: float) -> None:
    """Apply a Givens rotation to the last sample and the coarse half's constant part.

    At a sine of ``1 / sqrt(side)`` the last sample becomes its difference from the
    mean of the others. An offset then gives no details, as at an even length.
    """
    root, cosine = len(coarse) ** 0.5, (1 - sine**2) ** 0.5
    constant = coarse.sum(axis=0) / root
    coarse += ((cosine - 1) * constant + sine * last) / root
    last[...] = cosine * last - sine * constant


def _filter_pairs(values: Array, filters: Filters, axis: int, is_inverse: bool) -> None:
    before, (side, *after) = values.shape[:axis], values.shape[axis:]
    matrix, index = _plan(filters, side, is_inverse)
    windows = values.take(index, axis, mode="wrap")
    if after:
        tiles = matrix @ windows.reshape(-1, index.shape[1], prod(after))
    else:
        tiles = windows.reshape(-1, index.shape[1]) @ matrix.T
    n_bands = 1 if is_inverse else 2
    tiles = tiles.reshape(*before, len(index), n_bands, -1, *after)
    tiles = tiles.swapaxes(axis, axis + 1)
    if tiles.size > values.size:
        # The last tile ran past the end of each band.
        bands = tiles.reshape(*before, n_bands, -1, *after)
        tiles = bands[(slice(None),) * (axis + 1) + (slice(side // n_bands),)]
    # Splitting an axis never copies, so this writes through to the values.
    values.reshape(tiles.shape)[...] = tiles
