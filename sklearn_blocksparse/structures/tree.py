"""Supports that form a rooted tree of wavelet coefficients."""

from functools import lru_cache
from itertools import pairwise
from math import prod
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
# The exact method takes nodes times kept nodes steps, in every iteration of a pursuit.
# Above the first count "auto" approximates, and above the second "exact" is refused.
_MAX_AUTO_WORK, _MAX_EXACT_WORK = 2**22, 2**31


@lru_cache(maxsize=4)
def _wavelet_tree(shape: tuple[int, ...]) -> tuple[Array, tree_search.Tree]:
    """Return the coefficient at each node, and the tree of those nodes."""
    coordinates = np.indices(shape).reshape(len(shape), -1)
    # A level is a height above the leaves, not a depth below the root: the subtrees of
    # one level then have much the same size, whatever the sides.
    n_levels = (max(shape) - 1).bit_length() + 1
    lasts = np.array(shape)[:, None] - 1
    heights = sum((coordinates <= lasts >> h).all(axis=0) for h in range(1, n_levels))
    order = np.argsort(-heights, kind="stable")
    stops = np.cumsum(np.bincount(heights)[::-1]).tolist()
    levels = [slice(*ends) for ends in pairwise([0, *stops])]

    coordinates, nodes = coordinates[:, order], np.argsort(order)
    parents = nodes[np.ravel_multi_index(tuple(coordinates // 2), shape)]
    corners = 2 ** np.arange(len(shape)) @ (coordinates % 2)
    children = np.full((levels[-1].start, 2 ** len(shape)), -1)
    children[parents[1:], corners[1:]] = np.arange(1, len(order))
    return order, tree_search.Tree(parents, children, levels)


class WaveletTree(Structure):
    """Wavelet coefficients that may be non-zero only if their coarser parent is too.

    The order is that of :class:`~sklearn_blocksparse.operators.WaveletBasis`. In a
    signal the parent of coefficient ``i`` is ``i // 2``; in an image that of
    ``(i, j)`` is ``(i // 2, j // 2)``. The first coefficient is the root. The sides
    may have any length.

    Parameters
    ----------
    shape : tuple of int or None, default=None
        The shape of the image or volume. None is a 1-D signal.
    method : {"auto", "exact", "cssa", "lagrangian"}, default="auto"
        How to find the best tree of ``k`` among ``n`` coefficients. "exact" takes about
        ``n * k`` steps. "cssa" (condensing sort and select) and "lagrangian" are
        approximations that are close on images, but can be poor at small ``k``. "auto"
        is exact up to ``n * k = 2**22``, with each side of the signal rounded up to a
        power of two, and "lagrangian" above.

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
        work, method = len(energy) * size, self.method
        if method == "auto":
            # Rounded up, so that a side just under a power of two is never the slower.
            n_nodes = prod(1 << (side - 1).bit_length() for side in shape)
            method = "exact" if n_nodes * size <= _MAX_AUTO_WORK else "lagrangian"
        if method == "exact" and work > _MAX_EXACT_WORK:
            raise ValueError(
                f"An exact tree projection of {size:,} from {len(energy):,} nodes is "
                f"too large: the limit on their product is {_MAX_EXACT_WORK:,}. Use "
                'method="lagrangian".'
            )
        order, tree = _wavelet_tree(tuple(side for side in shape if side > 1))
        energy = np.asarray(energy, dtype=float)[order]
        return np.sort(order[_METHODS[method](energy, tree, size)])
