"""Cutting a signal into overlapping patches, and averaging patches into a signal."""

from collections.abc import Sequence
from functools import reduce
from math import ceil, prod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._typing import Array


class Tiling:
    """Patches of one ``size``, every ``stride`` samples from an ``offset``.

    The signal is mirrored at its borders, so that each sample is covered equally often.
    """

    def __init__(
        self,
        grid: Sequence[int],
        size: Sequence[int],
        stride: Sequence[int],
        offset: Sequence[int],
    ) -> None:
        self.grid, self.size, self.stride = tuple(grid), tuple(size), tuple(stride)
        before = [p - 1 - o for p, o in zip(size, offset, strict=True)]
        self.counts = tuple(
            ceil((n + b) / s) for n, b, s in zip(grid, before, stride, strict=True)
        )
        self.padding = [
            (b, (count - 1) * s + p - b - n)
            for b, count, s, p, n in zip(
                before, self.counts, stride, size, grid, strict=True
            )
        ]

    def extract(self, signal: Array) -> Array:
        """Return a new array of shape (n_patches, n_channels, samples of a patch)."""
        windows = self._windows(signal)
        return windows.copy().reshape(prod(self.counts), signal.shape[-1], -1)

    def _windows(self, signal: Array) -> Array:
        padded = np.pad(signal, [*self.padding, (0, 0)], "symmetric")
        windows = sliding_window_view(padded, self.size, tuple(range(len(self.size))))
        return windows[tuple(slice(None, None, step) for step in self.stride)]

    def average(self, patches: Array, weights: Array) -> Array:
        """Return the signal whose samples are the weighted means of the patches'."""
        n_channels = patches.shape[1]
        weighted = patches * weights[:, None, None]
        total = self._overlap_add(
            weighted.reshape(*self.counts, n_channels, *self.size)
        )
        cover = weights.reshape(*self.counts, 1, *[1] * len(self.size))
        return total / self._overlap_add(cover)

    def _overlap_add(self, patches: Array) -> Array:
        """Add up patches one axis at a time. A side of one stands for a constant."""
        n_axes = len(self.size)
        for axis, (before, after) in enumerate(self.padding):
            shape = list(patches.shape)
            shape[axis] = before + self.grid[axis] + after
            del shape[n_axes + 1]
            total, step = np.zeros(shape, patches.dtype), self.stride[axis]
            target, parts = total.swapaxes(0, axis), np.moveaxis(patches, n_axes + 1, 0)
            for place in range(self.size[axis]):
                part = parts[place % len(parts)].swapaxes(0, axis)
                target[place : place + step * len(part) : step] += part
            patches = target[before : before + self.grid[axis]].swapaxes(0, axis)
        return patches


class PartialTiling:
    """Those patches of a tiling that touch some ``places``, which mask its grid."""

    def __init__(self, tiling: Tiling, places: Array) -> None:
        self.tiling = tiling
        touched = np.pad(places, tiling.padding)
        for axis, (side, step) in enumerate(
            zip(tiling.size, tiling.stride, strict=True)
        ):
            lines = touched.swapaxes(0, axis)
            span = len(lines) - side + 1
            parts = (lines[first : first + span : step] for first in range(side))
            touched = reduce(np.logical_or, parts).swapaxes(0, axis)
        self.chosen = touched.nonzero()

    def extract(self, signal: Array) -> Array:
        """Return a new array of shape (n_patches, n_channels, samples of a patch)."""
        patches = np.ascontiguousarray(self.tiling._windows(signal)[self.chosen])
        return patches.reshape(len(patches), signal.shape[-1], -1)

    def average(self, patches: Array, weights: Array) -> Array:
        """Return the weighted means of the patches; NaN where there is none."""
        grid, size = self.tiling.grid, prod(self.tiling.grid)
        samples = self.extract(np.arange(size).reshape(*grid, 1)).ravel()
        cover = np.bincount(samples, weights.repeat(patches.shape[2]), size)
        covered = np.flatnonzero(cover)
        signal = np.full((size, patches.shape[1]), np.nan, patches.dtype)
        for channel, each in enumerate(patches.swapaxes(0, 1)):
            sums = np.bincount(samples, (each * weights[:, None]).ravel())
            signal[covered, channel] = sums[covered] / cover[covered]
        return signal.reshape(*grid, -1)
