"""Denoising a signal patch by patch, with a learned mixture or a fixed prior."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import reduce
from itertools import product
from math import prod
from typing import Any

import numpy as np
from scipy import fft

from ..._typing import Array
from .mixture import MAX_JOINT_CHANNELS, MIN_PATCHES_PER_DIMENSION, Mixture
from .noise import Spectrum
from .tiling import PartialTiling, Tiling

# A signal with at most this many points has a patch at every point. In a larger one
# every other point is enough: all would gain 0.1 dB for several times the work.
_MAX_DENSELY_TILED = 2**14
# A signal with patches for fewer components than this gets the fixed prior.
_MIN_COMPONENTS = 3
# The fixed prior keeps the cosine coefficients above this many noise levels, as the
# first stage of BM3D does.
_DCT_THRESHOLD = 2.7
# The principal directions of each component that are reported.
N_REPORTED = 6


def default_patch_size(
    grid: tuple[int, ...], n_channels: int, n_parts: int
) -> tuple[int, ...]:
    """Return the sides of a patch, which holds about 50 to 150 real values."""
    n_axes, is_grey = sum(side > 1 for side in grid), n_channels * n_parts == 1
    if n_axes <= 1:
        side = (64 if prod(grid) > 8000 else 32) // (1 if n_channels <= 2 else 2)
    elif n_axes == 2:
        # Colour gains 0.5 dB from the larger patch, given enough pixels to learn from.
        is_large_photograph = n_parts == 1 and n_channels <= 3 and prod(grid) > 2**15
        side = 7 if is_grey or is_large_photograph else 5
    else:
        side = 4 if is_grey else 3
    return tuple(min(side, length) for length in grid)


class PatchDenoiser:
    """Denoises signals of one shape, whose noise level falls from call to call."""

    def __init__(
        self,
        shape: tuple[int, ...],
        n_parts: int,
        patch_size: tuple[int, ...],
        make_mixture: Callable[[], Mixture],
    ) -> None:
        self.grid, self.n_channels = shape[:-1], shape[-1] // n_parts
        self.n_parts, self.patch_size, self.n_calls = n_parts, patch_size, 0
        self.n_joint = min(self.n_channels, MAX_JOINT_CHANNELS)
        needed = MIN_PATCHES_PER_DIMENSION * prod(patch_size) * self.n_joint
        self.learns = prod(self.grid) >= _MIN_COMPONENTS * needed
        self.blocks = [
            slice(start, start + self.n_joint)
            for start in range(0, self.n_channels, self.n_joint)
        ]
        self.mixtures = [make_mixture() for _ in self.blocks]
        self.channel_axes: Array | None = None
        # The spectrum of the noise in the measurements, and its level.
        self.coloured: tuple[Spectrum, float] | None = None

    def __call__(self, signal: Array, sigma: float, is_rough: bool) -> Array:
        """Remove noise of level ``sigma``; a rough call uses fewer patches."""
        tiling, unit = self._next_tiling(is_rough), sigma * self.n_parts**0.5
        values = signal / unit
        if self.n_parts == 2:
            values = values.view(np.result_type(values, np.complex64))
        if len(self.blocks) == 1:
            clean = self._denoise(values, tiling, self.mixtures[0], unit)
        else:
            axes, clean = self._principal_channels(values), np.zeros_like(values)
            for block, mixture in zip(self.blocks, self.mixtures, strict=True):
                part = values @ axes[:, block].conj()
                if block.start and np.mean(np.abs(part) ** 2) < 1:
                    break  # This block and the later ones are below the noise.
                clean += self._denoise(part, tiling, mixture, unit) @ axes[:, block].T
        return np.ascontiguousarray(clean).view(signal.dtype) * unit

    def elsewhere(self, factors: Array, is_frozen: bool) -> "PatchDenoiser":
        """Return a copy for another signal, given its noise's relative variances."""
        other = copy(self)
        other.grid, other.n_calls = factors.shape[:-1], 0
        other.mixtures = [mixture.copy(is_frozen) for mixture in self.mixtures]
        if self.coloured is not None:
            spectrum, level = self.coloured
            # A frozen mixture knows only whitened patches, whatever the level.
            level = np.inf if is_frozen else level
            other.coloured = replace(spectrum, factors=factors), level
        return other

    def around(
        self, places: Array, signal: Array, sigma: float, is_rough: bool
    ) -> Array:
        """Denoise a real signal of few channels, in the patches on some places."""
        tiling = PartialTiling(self._next_tiling(is_rough), places)
        clean = sigma * self._denoise(signal / sigma, tiling, self.mixtures[0], sigma)
        return np.where(np.isnan(clean), signal, clean)

    def _next_tiling(self, is_rough: bool) -> Tiling:
        """Shift the patches with each call, so that no place is special."""
        step = 1 if prod(self.grid) <= _MAX_DENSELY_TILED else 2
        step += is_rough and prod(self.grid) > _MAX_DENSELY_TILED // 4
        stride = [min(step, side) for side in self.patch_size]
        offsets = list(product(*map(range, stride)))
        self.n_calls += 1
        offset = offsets[7 * self.n_calls % len(offsets)]
        return Tiling(self.grid, self.patch_size, stride, offset)

    def _denoise(
        self,
        values: Array,
        tiling: Tiling | PartialTiling,
        mixture: Mixture,
        unit: float,
    ) -> Array:
        patches = tiling.extract(values)
        size = patches.shape[2]
        means = patches.reshape(-1, size) @ np.full(size, 1 / size, patches.dtype)
        means = means.reshape(len(patches), -1, 1)
        patches -= means
        rows = patches.reshape(len(patches), -1)
        if self.coloured is None:
            weights = self._shrink(rows, mixture, unit)
        else:
            spectrum, level = self.coloured
            # Above the level of the measurements' noise, the rest is white.
            share = min(level / unit, 1.0) ** 2
            whiten, colour = spectrum.whitening(self.patch_size, share)
            factors = tiling.extract(spectrum.factors.astype(rows.dtype))
            deviations = np.sqrt(1 + share * (factors.mean(axis=2, keepdims=True) - 1))
            patches /= deviations
            white = rows @ whiten.astype(rows.dtype)
            weights = self._shrink(white, mixture, unit)
            np.matmul(white, colour.astype(rows.dtype), out=rows)
            patches *= deviations
        patches += means
        return tiling.average(patches, weights)

    def _shrink(self, rows: Array, mixture: Mixture, unit: float) -> Array:
        """Denoise patches in white noise, in place, and return their weights."""
        return mixture(rows, unit) if self.learns else self._threshold_dct(rows)

    def _threshold_dct(self, rows: Array) -> Array:
        """The fixed prior: denoise in place, and return each patch's weight."""
        sides = rows.shape[1] // prod(self.patch_size), *self.patch_size
        factors = (fft.dct(np.eye(side), axis=0, norm="ortho") for side in sides)
        dct = reduce(np.kron, factors).astype(rows.dtype)
        coefs = rows @ dct.T
        is_kept = np.abs(coefs) > _DCT_THRESHOLD
        rows[:] = (coefs * is_kept) @ dct
        return 1 / (1 + is_kept.sum(axis=1, dtype=rows.real.dtype))

    def _principal_channels(self, values: Array) -> Array:
        """Return the channels' principal axes, each block aligned with the last call's.

        Without that, a mixture would meet its channels rotated or with other signs.
        """
        flat = values.reshape(-1, self.n_channels)
        axes = np.linalg.eigh(flat.T @ flat.conj())[1][:, ::-1].copy()
        if self.channel_axes is not None:
            for block in self.blocks:
                overlap = axes[:, block].conj().T @ self.channel_axes[:, block]
                left, _, right = np.linalg.svd(overlap)
                axes[:, block] = axes[:, block] @ left @ right
        self.channel_axes = axes
        return axes

    def learned(self) -> dict[str, Any]:
        """Return the components' leading patches and proportions, commonest first."""
        mixture = self.mixtures[0]
        count = mixture.n_components * self.learns
        dtype = np.complex64 if self.n_parts == 2 else np.float32
        patches = np.zeros((count, N_REPORTED, self.n_joint, *self.patch_size), dtype)
        sizes = np.zeros(count)
        ranked = sorted(mixture.components, key=lambda each: -each.n_patches)
        for k, (directions, variances, sizes[k]) in enumerate(ranked):
            leading = (directions * np.sqrt(variances)).T[::-1][:N_REPORTED]
            patches[k, : len(leading)] = leading.reshape(-1, *patches.shape[2:])
        patches = np.moveaxis(patches, 2, -1)
        if len(self.blocks) > 1:
            axes = self.channel_axes
            axes = np.eye(self.n_channels, dtype=dtype) if axes is None else axes
            patches = patches @ axes[:, self.blocks[0]].T
        return {"patches": patches, "proportions": sizes / (sizes.sum() or 1.0)}
