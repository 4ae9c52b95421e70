"""States that pass from a wavelet coefficient to its children.

M. S. Crouse, R. D. Nowak and R. G. Baraniuk, "Wavelet-based statistical signal
processing using hidden Markov models", IEEE Trans. Signal Process., 1998.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import numpy as np

from ...._typing import Array
from .base import TILE, Prior, nearness, normalised, over_states

# The coarsest coefficients, up to this many a side, are too few to learn from.
_COARSE_SIDE = 4
_PSEUDO_COUNT = 1e-2


@lru_cache(maxsize=4)
def _levels(grid: tuple[int, ...]) -> list[Array]:
    """The coarse corner, then each level; child c of node i is at ``c count + i``."""
    coarse = np.array(grid)
    depth = 0
    while not (coarse % 2).any() and coarse.max() > _COARSE_SIDE:
        coarse, depth = coarse // 2, depth + 1
    corners = np.array(list(product((0, 1), repeat=len(grid))))[:, :, None]
    points = [np.indices(coarse.tolist()).reshape(len(grid), -1)]
    for level in range(depth):
        is_top = level == 0
        moved = (
            points[0] + corners[1:] * coarse[:, None]
            if is_top
            else 2 * points[-1] + corners
        )
        points.append(np.hstack(list(moved)))
    return [np.asarray(np.ravel_multi_index(tuple(level), grid)) for level in points]


class TreePrior(Prior):
    """A hidden Markov tree, with a learned transition matrix for each level.

    The coarse corner and the first level of details have no parents. One pass up and
    one down are exact.
    """

    # Whole levels are faint in many of the signals that suit a tree.
    price_of_faint = 0.03

    @classmethod
    def order(cls, grid: tuple[int, ...]) -> Array:
        return np.concatenate(_levels(grid))

    def start(self, weights: Array) -> None:
        stops = np.cumsum([len(level) for level in _levels(self.grid)])
        self.parts = [slice(a, b) for a, b in zip([0, *stops], stops, strict=False)]
        falling = normalised(nearness(self.n_states, -1)[None], 2)
        for level in range(len(self.parts)):
            self.memory[f"level {level}"] = (
                falling if level > 1 else np.ones_like(weights)
            )

    def _families(
        self, tables: list[Array], level: int
    ) -> Iterator[tuple[Array, Array]]:
        """Yield views of some parents, and of their children along a second axis."""
        parents = tables[level - 1]
        shape = (*parents.shape[:2], -1, parents.shape[2])
        children = tables[level].reshape(shape).swapaxes(1, 2)
        for start in range(0, parents.shape[2], TILE):
            part = slice(start, start + TILE)
            yield parents[..., part], children[..., part]

    def posterior(self, likelihood: Array) -> Array:
        laws = [self.memory[f"level {level}"] for level in range(len(self.parts))]
        tables = [likelihood[:, :, part] for part in self.parts]
        for level in range(len(tables) - 1, 1, -1):
            for parents, children in self._families(tables, level):
                parents *= (laws[level][:, None] @ children).prod(axis=1)
                parents *= 1 / over_states(parents)

        for level, (law, table) in enumerate(zip(laws, tables, strict=True)):
            if level < 2:
                table *= law
                counts = normalised(table).sum(axis=2, keepdims=True)
            else:
                counts = law * sum(
                    _hand_down(law[:, None], *family)
                    for family in self._families(tables, level)
                )
            self.memory[f"level {level}"] = normalised(
                self.pooled(counts) + _PSEUDO_COUNT, 1 if level < 2 else 2
            )
        return likelihood


def _hand_down(law: Array, parents: Array, children: Array) -> Array:
    """Turn the children into posteriors; return the counts of pairs over the law."""
    # Each parent's state, as it is known without the child.
    above = law @ children
    np.divide(parents[:, None], above, out=above)
    pairs = (above @ children.swapaxes(2, 3)).sum(axis=1)
    children *= law.swapaxes(2, 3) @ above
    return pairs
