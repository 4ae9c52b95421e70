"""States that pass from a wavelet coefficient to its children.

M. S. Crouse, R. D. Nowak and R. G. Baraniuk, "Wavelet-based statistical signal
processing using hidden Markov models", IEEE Trans. Signal Process., 1998.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate, pairwise
from math import prod
from typing import NamedTuple

import numpy as np

from ...._typing import Array
from .base import PSEUDO_COUNT, Prior, normalised, state_affinity

# The coarsest coefficients, up to this many a side, are too few to learn from.
_COARSE_SIDE = 4
# Parents that are processed at a time, so that their tables stay in the cache.
_TILE = 2048


class _Level(NamedTuple):
    """The coefficients of one level: children, then roots, then odd samples.

    All but the odd samples are the parents of the next level, in which child ``c`` of
    parent ``i`` is at ``c * n_parents + i``.
    """

    nodes: Array
    n_children: int
    n_parents: int


@lru_cache(maxsize=4)
def _levels(grid: tuple[int, ...]) -> list[_Level]:
    """The coarse corner of ``WaveletBasis``'s layout, and then each level of details.

    A detail's parent is in the same subband of the level above, at half its position.
    Where that subband has an odd side, its last details have none, and are roots.
    """
    boxes = [np.array(grid)]
    while boxes[0].max() > _COARSE_SIDE:
        boxes.insert(0, np.maximum(boxes[0] // 2, 1))
    index = np.arange(prod(grid)).reshape(grid)
    levels = [_Level(index[tuple(map(slice, boxes[0]))].ravel(), 0, 0)]
    # Each parent's subband (1 along the axes of detail), and its position in there.
    bands = positions = np.zeros((len(grid), 0), dtype=np.intp)
    for above, coarse, box in zip([boxes[0], *boxes], boxes, boxes[1:], strict=False):
        steps = np.where(coarse > above, 2, 1)
        corners = np.indices(steps.tolist()).reshape(len(grid), -1, 1).swapaxes(0, 1)
        children = np.hstack(list(steps[:, None] * positions + corners))
        children += np.tile(bands, len(corners)) * coarse[:, None]

        is_left = np.ones(box, dtype=bool)
        is_left[tuple(map(slice, coarse))] = is_left[tuple(children)] = False
        rest = np.array(is_left.nonzero())
        is_odd = (rest >= 2 * coarse[:, None]).any(axis=0)
        parents = np.hstack([children, rest[:, ~is_odd]])
        nodes = index[tuple(np.hstack([parents, rest[:, is_odd]]))]
        levels.append(_Level(nodes, children.shape[1], parents.shape[1]))
        bands, positions = np.divmod(parents, coarse[:, None])
    return levels


class TreePrior(Prior):
    """A hidden Markov tree, solved exactly by the upward-downward algorithm.

    At each level the roots learn mixture weights, and the children a transition matrix.
    The roots are the coarse corner, the first level of details, and the few that an odd
    side leaves without a parent.
    """

    # Lower, since whole levels lie near the noise in many signals that suit a tree.
    price_of_faint = 0.03

    @classmethod
    def order(cls, grid: tuple[int, ...]) -> Array:
        return np.concatenate([level.nodes for level in _levels(grid)])

    def start(self, weights: Array) -> None:
        self.levels = _levels(self.grid)
        # At first a child is most likely one state below its parent.
        decay = normalised(state_affinity(self.n_states, -1)[None], 2)
        for depth, level in enumerate(self.levels):
            if level.n_children < len(level.nodes):
                self.memory[f"weights {depth}"] = np.ones_like(weights)
            if level.n_children:
                self.memory[f"transition {depth}"] = decay

    def posterior(self, likelihood: Array) -> Array:
        stops = accumulate((len(level.nodes) for level in self.levels), initial=0)
        tables = [likelihood[:, :, start:stop] for start, stop in pairwise(stops)]
        for depth in range(len(tables) - 1, 1, -1):
            transition = self.memory[f"transition {depth}"][:, None]
            for parents, children in self._families(tables, depth):
                parents *= (transition @ children).prod(axis=1)
                normalised(parents)

        for depth, level in enumerate(self.levels):
            if level.n_children < len(level.nodes):
                roots = tables[depth][:, :, level.n_children :]
                roots *= self.memory[f"weights {depth}"]
                counts = normalised(roots).sum(axis=2, keepdims=True)
                self._learn(f"weights {depth}", counts, axis=1)
            if level.n_children:
                transition = self.memory[f"transition {depth}"]
                counts = transition * sum(
                    _downward_step(transition[:, None], parents, children)
                    for parents, children in self._families(tables, depth)
                )
                self._learn(f"transition {depth}", counts, axis=2)
        return likelihood

    def _learn(self, name: str, counts: Array, axis: int) -> None:
        self.memory[name] = normalised(self.pooled(counts) + PSEUDO_COUNT, axis)

    def _families(
        self, tables: list[Array], depth: int
    ) -> Iterator[tuple[Array, Array]]:
        """Yield views of a tile of parents, and of their children on a second axis."""
        parents = tables[depth - 1][:, :, : self.levels[depth - 1].n_parents]
        children = tables[depth][:, :, : self.levels[depth].n_children]
        shape = (*parents.shape[:2], -1, parents.shape[2])
        children = children.reshape(shape).swapaxes(1, 2)
        for start in range(0, parents.shape[2], _TILE):
            tile = slice(start, start + _TILE)
            yield parents[..., tile], children[..., tile]


def _downward_step(transition: Array, parents: Array, children: Array) -> Array:
    """Turn the children into posteriors; return pair counts over ``transition``."""
    # Each parent's posterior, without the evidence from this child.
    cavity = transition @ children
    np.divide(parents[:, None], cavity, out=cavity)
    pairs = (cavity @ children.swapaxes(2, 3)).sum(axis=1)
    children *= transition.swapaxes(2, 3) @ cavity
    return pairs
