"""Supports that form a rooted tree of wavelet coefficients."""

from functools import lru_cache
from typing import Any

import numpy as np

from .._params import check_choice, check_shape
from .._typing import Array
from . import tree_search
from .base import Structure

_METHODS = {
    "exact": tree_search.exact,
    "cssa": tree_search.cssa,
    "lagrangian": tree_search.lagrangian,
}
# In nodes times kept nodes: where "auto" turns approximate, and the hard limit.
_QUICK_WORK, MAX_EXACT_WORK = 2**22, 2**31
MAX_PADDED_NODES = 2**24


@lru_cache(maxsize=4)
def _heap_positions(shape: tuple[int, ...]) -> Array:
    """Each coefficient's place in heap order: its coordinates, bits interleaved."""
    coordinates = np.indices(shape).reshape(len(shape), -1)
    positions = np.zeros(coordinates.shape[1], dtype=np.intp)
    for bit in range((max(shape) - 1).bit_length()):
        for axis, values in enumerate(coordinates):
            positions |= (values >> bit & 1) << (bit * len(shape) + axis)
    return positions


class WaveletTree(Structure):
    """Connected trees of wavelet coefficients: a kept node keeps its parent.

    The order is that of :class:`~sklearn_blocksparse.operators.WaveletBasis`. In a
    signal the parent of coefficient ``i`` is ``i // 2``; in an image that of
    ``(i, j)`` is ``(i // 2, j // 2)``. The first coefficient is the root.

    Parameters
    ----------
    shape : tuple of int or None, default=None
        The shape of the image or volume. None is a 1-D signal.
    method : {"auto", "exact", "cssa", "lagrangian"}, default="auto"
        "exact" is a dynamic programme of about ``n * k`` steps. The condensing sort
        and select algorithm and the Lagrangian method are approximate: close on
        images, but they can lose much energy at small ``k``. "auto" is exact up to
        ``n * k = 2**22`` and Lagrangian above.

    See Also
    --------
    WaveletBasis : Gives coefficients in this order.
    SubspacePursuit : Takes it as ``structure``.

    References
    ----------
    R. G. Baraniuk, V. Cevher, M. F. Duarte and C. Hegde, "Model-based compressive
    sensing", IEEE Trans. Inf. Theory, 2010, section V.

    Examples
    --------
    >>> from sklearn_blocksparse.structures import WaveletTree
    >>> WaveletTree().project([1.0, 1.0, 1.0, 2.0, 5.0, 0.0, 0.0, 0.0], 4)
    array([1., 1., 1., 0., 5., 0., 0., 0.])
    """

    def __init__(self, shape: Any = None, method: str = "auto") -> None:
        self.shape = shape
        self.method = method

    def best_support(self, energy: Array, size: int) -> Array:
        """Return the positions in the rooted tree of ``size`` with most energy."""
        check_choice("method", self.method, ["auto", *_METHODS])
        shape = check_shape(self.shape, len(energy))
        if size >= len(energy):
            return np.arange(len(energy))
        shape = tuple(side for side in shape if side > 1)
        # Sides are padded to one power of two, with nodes that never pay.
        arity = 2 ** len(shape)
        n_nodes = arity ** (max(shape) - 1).bit_length()
        if n_nodes > max(MAX_PADDED_NODES, 4 * len(energy)):
            raise ValueError(
                f"shape={self.shape!r} is too large once padded to a square: the limit "
                f"is {MAX_PADDED_NODES:,} nodes. Cut the image into squarer tiles."
            )
        work, method = n_nodes * size, self.method
        if method == "auto":
            method = "exact" if work <= _QUICK_WORK else "lagrangian"
        if method == "exact" and work > MAX_EXACT_WORK:
            raise ValueError(
                f"An exact tree projection of {size:,} from {len(energy):,} nodes is "
                f"too large: the limit on their product is {MAX_EXACT_WORK:,}. Use "
                'method="lagrangian".'
            )
        positions = _heap_positions(shape)
        padded = np.full(n_nodes, -float(np.max(energy)) - np.finfo(float).tiny)
        padded[positions] = energy
        kept = np.zeros(n_nodes, dtype=bool)
        kept[_METHODS[method](padded, arity, size)] = True
        return np.flatnonzero(kept[positions])
