"""Orthonormal wavelet bases, with the filters of PyWavelets."""

from functools import lru_cache
from typing import Any

import numpy as np

from .._extras import import_extra
from .._params import is_integer
from .._typing import Array
from .bases import OrthonormalBasis
from .filter_bank import Filters, filter_in_place


@lru_cache(maxsize=16)
def _orthonormal_filters(wavelet: Any) -> Filters:
    pywt = import_extra("pywt")
    if isinstance(wavelet, str) and wavelet in pywt.wavelist(kind="discrete"):
        wavelet = pywt.Wavelet(wavelet)
    if isinstance(wavelet, pywt.Wavelet):
        # The library's own flag also passes "dmey", which is only nearly so.
        low, high = np.array(wavelet.dec_lo), np.array(wavelet.dec_hi)
        products = [
            np.correlate(low, f, "full")[len(low) - 1 :: 2] for f in (low, high)
        ]
        products[0][0] -= 1
        if np.abs(products).max() < 1e-9:
            return tuple(wavelet.dec_lo), tuple(wavelet.dec_hi)
    raise ValueError(
        f"wavelet={getattr(wavelet, 'name', wavelet)!r} gives no orthonormal basis. "
        'Use "haar" or one of the "db", "sym" and "coif" families, such as "db4".'
    )


class WaveletBasis(OrthonormalBasis):
    """An orthonormal, periodic wavelet basis of a signal or an image.

    Coefficients run from coarse to fine. An image's are in the usual nested
    layout, with the coarsest at the top left, and flattened row by row.
    ``transform(Phi)`` gives ``Phi @ Psi`` and ``inverse_transform(coef)`` the signal.

    Any size works, and nothing is padded. Each level turns a side of ``n`` into
    ``n // 2`` coarse values and then the details. If ``n`` is odd, the last detail is
    the last sample's difference from the mean of the others.

    Parameters
    ----------
    wavelet : str, default="db4"
        The name of an orthogonal wavelet in PyWavelets.
    level : int, "auto" or None, default="auto"
        The number of levels. "auto" takes them all, which suits ``WaveletTree``. None
        stops once a side has become odd, which at a length of 250 is after one level.
    shape : tuple of int or None, default=None
        The shape of the image or volume. None is a 1-D signal.

    Attributes
    ----------
    n_features_in_ : int
        Number of features seen in ``fit``.

    See Also
    --------
    DCTBasis : For smooth or oscillating signals.
    WaveletTree : The structure of its coefficients, for ``SubspacePursuit``.
    BlockVAMP : Learns that structure, with ``prior="tree"``.

    Examples
    --------
    >>> from sklearn_blocksparse.operators import WaveletBasis
    >>> WaveletBasis("haar").analyse([3.0, 3.0, 1.0, 1.0]).round(9)
    array([4., 2., 0., 0.])
    """

    def __init__(
        self, wavelet: str = "db4", level: int | str | None = "auto", shape: Any = None
    ) -> None:
        self.wavelet = wavelet
        self.level = level
        self.shape = shape

    def _n_levels(self, shape: tuple[int, ...]) -> int:
        level: Any = self.level
        possible = max(shape).bit_length() - 1
        if level not in ("auto", None):
            if not is_integer(level) or not 0 < level <= possible:
                raise ValueError(
                    f'level must be "auto", None or an integer from 1 to {possible} '
                    f"for a signal of shape {shape}; got {level!r}."
                )
            return int(level)
        n_even = min((side & -side).bit_length() - 1 for side in shape)
        # Powers of two end with their shortest side, so that the layout of their
        # coefficients is that of PyWavelets, and of every release.
        is_dyadic = all(side.bit_count() == 1 for side in shape)
        return n_even if n_even and (is_dyadic or level is None) else possible

    def _corners(self, shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
        """The part of a batch that each level transforms, from fine to coarse."""
        return [
            (slice(None), *(slice(max(side >> done, 1)) for side in shape))
            for done in range(self._n_levels(shape))
        ]

    def _analyse(self, signals: Array, shape: tuple[int, ...]) -> Array:
        return self._filter(signals, shape, is_inverse=False)

    def _synthesise(self, coefs: Array, shape: tuple[int, ...]) -> Array:
        return self._filter(coefs, shape, is_inverse=True)

    def _filter(self, rows: Array, shape: tuple[int, ...], is_inverse: bool) -> Array:
        filters, corners = _orthonormal_filters(self.wavelet), self._corners(shape)
        out = rows.reshape(-1, *shape).copy()
        for corner in reversed(corners) if is_inverse else corners:
            for axis in range(1, out.ndim):
                filter_in_place(out[corner], filters, axis, is_inverse)
        return out
