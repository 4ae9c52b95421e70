"""Cutting a large picture into tiles, and into a mosaic that is a sample of it.

Here y and its weights are pictures too, with their channels last.
"""

from dataclasses import dataclass
from itertools import pairwise, product
from math import ceil, prod
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._typing import Array

Window: TypeAlias = tuple[slice, ...]
Bounds: TypeAlias = tuple[Array, Array] | None

# The mosaic has about this side, and its pieces have that one, besides a blur's reach.
_SAMPLE_SIDE, _PIECE_SIDE = 288, 48
# Tiles pay on a picture of more than this many times the mosaic's area.
_MIN_SAMPLES = 1.5
# A tile's longest side, and the margin that hides its edges, besides a blur's.
_TILE_SIDE, _MARGIN = 384, 12


def suits_tiles(grid: tuple[int, ...], kernel: Array) -> bool:
    """Tell whether a picture is large beside its sample, and a kernel is a blur."""
    if len(grid) != 2:
        return False
    sides, counts = _mosaic_layout(kernel.shape)
    is_large = prod(grid) > _MIN_SAMPLES * prod(sides * counts) and all(sides <= grid)
    return is_large and abs(kernel.sum()) > np.abs(kernel).sum() / 2


def _mosaic_layout(kernel_shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the sides of a piece of the mosaic, and their number along each axis."""
    sides = _PIECE_SIDE + np.array(kernel_shape) // 2 * 2
    return sides, np.maximum(_SAMPLE_SIDE // sides, 3)


class Part(NamedTuple):
    """A picture's y, its weights (zero where it has no row) and its bounds."""

    y: Array
    weights: Array
    low: Array
    high: Array


@dataclass
class LargePicture:
    """A picture whose pixels were measured through a kernel of some shape."""

    whole: Part
    kernel_shape: tuple[int, ...]

    @property
    def grid(self) -> tuple[int, ...]:
        """The height and the width."""
        return self.whole.y.shape[:2]

    def tiles(self) -> list[Window]:
        """Return windows of even sizes that cover the picture once."""
        edges = (_spaced(0, n, ceil(n / _TILE_SIDE) + 1) for n in self.grid)
        spans = ([slice(*ends) for ends in pairwise(each)] for each in edges)
        return list(product(*spans))

    def around(self, tile: Window) -> tuple[Part, Window]:
        """Return a tile with its margin, and the tile's place in that."""
        window, inside, n_dropped = [], [], []
        for span, length, side in zip(tile, self.grid, self.kernel_shape, strict=True):
            reach = side // 2
            margin = _MARGIN + 3 * reach
            start, stop = max(span.start - margin, 0), min(span.stop + margin, length)
            window.append(slice(start, stop))
            inside.append(slice(span.start - start, span.stop - start))
            n_dropped.append((reach * (start > 0), reach * (stop < length)))
        return self._cut(tuple(window), n_dropped), tuple(inside)

    def sample(self) -> Part:
        """Return a mosaic of pieces, which range from the busiest to the flattest."""
        sides, counts = _mosaic_layout(self.kernel_shape)
        spans = (
            [slice(at, at + side) for at in _spaced(0, n - side, ceil(n / side))]
            for n, side in zip(self.grid, sides, strict=True)
        )
        windows = [each for each in product(*spans) if self.whole.weights[each].any()]
        windows.sort(key=self._variance)
        # A missing line between the pieces keeps their seams from counting as noise.
        n_dropped = [(side // 2, max(side // 2, 1)) for side in self.kernel_shape]
        ranks = _spaced(len(windows) - 1, 0, prod(counts))
        pieces = [self._cut(windows[rank], n_dropped) for rank in ranks]

        def mosaic(arrays: tuple[Array, ...]) -> Array:
            rows = np.reshape(arrays, (*counts, *sides, -1)).swapaxes(1, 2)
            return rows.reshape(*(counts * sides), -1)

        return Part(*map(mosaic, zip(*pieces, strict=True)))

    def _cut(self, window: Window, n_dropped: list[tuple[int, int]]) -> Part:
        """Return a window without some lines at its ends, as a blur spoils them."""
        part = Part(*(each[window] for each in self.whole))
        weights = part.weights.astype(float)
        for axis, (first, last) in enumerate(n_dropped):
            lines = weights.swapaxes(0, axis)
            lines[:first] = lines[len(lines) - last :] = 0
        return part._replace(weights=weights)

    def _variance(self, window: Window) -> float:
        """Return the sum of the channels' variances, over the known samples."""
        y, is_known = self.whole.y[window].T, self.whole.weights[window].T > 0
        channels = (each[known] for each, known in zip(y, is_known, strict=True))
        return float(sum(each.var() for each in channels if each.size))


def _spaced(first: int, last: int, count: int) -> Array:
    return np.linspace(first, last, count).round().astype(int)
