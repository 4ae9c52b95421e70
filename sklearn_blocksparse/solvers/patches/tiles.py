"""Recovery of a large picture: learn on a sample of it, and restore it tile by tile.

It serves an X whose rows are pixels of the picture or of its blur, so that a tile needs
only the rows around it. The sample settles the noise and the steps of ADMM for all
tiles. Each tile starts from the sample's mixture, and adapts it to its own patches.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Protocol

import numpy as np
from scipy import ndimage

from ..._typing import Array
from ...linalg.threads import blas_threads
from ..solution import Solution, Tick, no_tick
from .data_term import DataTerm
from .half_size import mend_low_frequencies
from .parts import Bounds, LargePicture, Part, Window, suits_tiles
from .plug_and_play import Denoiser, PlugAndPlay
from .proximal import project
from .recovery import Lesson, PatchRecovery

# With a learned mixture, one in so many steps is enough: for a whole tile, and around
# some damage.
_WHOLE_STRIDE, _LOCAL_STRIDE = 2, 4
# If fewer than this share of the patches lack a pixel, only those are iterated.
_LOCAL_SHARE = 0.5
# A picture that lacks less than this share of its samples is denoised at half size too.
_MAX_MISSING = 0.1


class Camera(Protocol):
    """X, which can also measure the pixels of some weight in a smaller picture."""

    kernel: Array

    def as_picture(self, rows: Array) -> Array:
        """Put a value for each row of X in its place, with zeros elsewhere."""

    def term(self, weights: Array) -> DataTerm:
        """Return the data term of a smaller picture."""

    def recovery(self, weights: Array, bounds: Bounds) -> PatchRecovery:
        """Return the whole recovery of a smaller picture."""


@dataclass
class TiledRecovery:
    """The settings for the pictures of one X. The weights are a picture."""

    camera: Camera
    weights: Array
    bounds: Bounds
    n_threads: int

    def __call__(self, targets: Array, tick: Tick = no_tick) -> Solution:
        """Recover one picture."""
        y = self.camera.as_picture(targets[:, 0])
        solution = self._in_tiles(y, self.weights, self.bounds, tick)
        signal, is_missing = solution.coef, self.weights == 0
        half = y.shape[0] // 2, y.shape[1] // 2
        is_noisy_photograph = (
            self.camera.kernel.size == 1
            and solution.details["lam"] > 0
            and is_missing.mean() < _MAX_MISSING
        )
        if is_noisy_photograph and suits_tiles(half, self.camera.kernel):
            y[is_missing] = self.camera.kernel.item() * signal[is_missing]
            mend_low_frequencies(signal, y, partial(self._at_half_size, tick=tick))
        if self.bounds is not None:
            signal.clip(*self.bounds, out=signal)
        solution.coef = signal.reshape(-1, 1)
        return solution

    def _at_half_size(self, y: Array, tick: Tick) -> Array:
        """Denoise a picture in which each pixel stands for four."""
        weights = self.weights[1::2, 1::2]
        weights = 4.0 * np.where(weights, weights, 1)
        return self._in_tiles(y, weights, None, tick).coef

    def _in_tiles(
        self, y: Array, weights: Array, bounds: Bounds, tick: Tick
    ) -> Solution:
        """Return the solution, whose coefficients are a picture."""
        limits = (np.broadcast_to(b, y.shape) for b in bounds or (-np.inf, np.inf))
        picture = LargePicture(Part(y, weights, *limits), self.camera.kernel.shape)
        sample = picture.sample()
        recovery = self.camera.recovery(
            sample.weights, bounds and (sample.low, sample.high)
        )
        solution, lesson = recovery.learn(sample.y[sample.weights > 0][:, None], tick)
        if lesson is None:  # Even the busiest piece is constant.
            colour = solution.coef.reshape(sample.y.shape)[0, 0]
            return replace(solution, coef=np.full(y.shape, colour))
        restore = _Restorer(self.camera, lesson, sample, bounds is not None)
        signal = np.empty(y.shape)

        def restore_tile(tile: Window) -> None:
            part, inside = picture.around(tile)
            signal[tile] = restore(part)[inside]

        with blas_threads((1, 1)), ThreadPoolExecutor(self.n_threads) as pool:
            for _ in pool.map(restore_tile, picture.tiles()):
                tick()
        return replace(solution, coef=signal)


@dataclass
class _Restorer:
    """Restores parts of a picture by the lesson of its sample."""

    camera: Camera
    lesson: Lesson
    sample: Part
    is_bounded: bool

    def __call__(self, part: Part) -> Array:
        baseline, units = self.lesson.baseline[0, 0], self.lesson.units
        y = (part.y - self.camera.kernel.sum() * baseline) / units
        bounds = None
        if self.is_bounded:
            low, high = ((b - baseline) / units for b in (part.low, part.high))
            bounds = low.astype(np.float32), high.astype(np.float32)
        precisions = self._calibration * self._raw_precisions(part)
        signal = self._restore(y.astype(np.float32), precisions, bounds)
        return baseline + units * signal

    def _restore(self, y: Array, precisions: Array, bounds: Bounds) -> Array:
        """Iterate where something is missing, and denoise the rest in one pass."""
        lesson, kernel, is_known = self.lesson, self.camera.kernel, precisions > 0
        if not is_known.any():
            return np.zeros(y.shape)
        factors = 1 / np.where(is_known, precisions, 1)
        denoise = lesson.patches.elsewhere(factors, is_frozen=False)
        signal = _filled(y / float(kernel.sum()), is_known)
        iterate = partial(self._iterate, y, precisions, bounds, signal)
        damage = reduce(np.logical_or, np.moveaxis(~is_known, -1, 0))
        near_damage = ndimage.maximum_filter(damage, denoise.patch_size)
        if kernel.size > 1 or near_damage.mean() > _LOCAL_SHARE:
            return iterate(denoise, _WHOLE_STRIDE)
        if damage.any():
            # These patches are too few to learn from.
            frozen = lesson.patches.elsewhere(factors, is_frozen=True)
            mended = iterate(partial(frozen.around, damage), _LOCAL_STRIDE)
            signal = np.where(is_known, signal, mended.astype(y.dtype))
        if not lesson.noise.level:
            return signal
        return denoise(signal, lesson.steps[-1].level, False)

    def _iterate(
        self,
        y: Array,
        precisions: Array,
        bounds: Bounds,
        start: Array,
        denoise: Denoiser,
        stride: int,
    ) -> Array:
        """Repeat one in ``stride`` of the sample's steps, up to its last."""
        lesson, is_known = self.lesson, precisions > 0
        # A denoiser that has the spectrum is told where the noise is strong.
        weights = precisions if lesson.noise.spectrum is None else 1.0 * is_known
        term, rows = self.camera.term(weights), y[is_known][:, None]
        admm = PlugAndPlay(term, rows, denoise, start, no_tick, bounds)
        signal = admm.run(lesson.steps[::-stride][::-1], lesson.gain)
        return (
            signal if lesson.noise.level else project(term, rows, lesson.gain, signal)
        )

    def _raw_precisions(self, part: Part) -> Array:
        """Return the samples' precisions, but for a factor in each channel."""
        law = self.lesson.noise.law
        if law is None:
            return part.weights
        return part.weights / law.variances(np.where(part.weights > 0, part.y, np.nan))

    @cached_property
    def _calibration(self) -> Array:
        """Those factors, which give the sample the precisions of its own fit."""
        noise, fitted = self.lesson.noise, np.zeros(self.sample.y.shape)
        fitted[self.sample.weights > 0] = noise.precisions[:, 0]
        if noise.spectrum is not None:
            fitted /= noise.spectrum.factors
        raw = self._raw_precisions(self.sample).sum(axis=(0, 1))
        return fitted.sum(axis=(0, 1)) / np.where(raw, raw, 1)


def _filled(picture: Array, is_known: Array) -> Array:
    """Return a picture in which each missing sample is its channel's nearest."""
    filled = picture.copy()
    for channel in range(picture.shape[-1]):
        is_missing = ~is_known[..., channel]
        if is_missing.any():
            nearest = ndimage.distance_transform_edt(
                is_missing, return_distances=False, return_indices=True
            )
            filled[..., channel] = picture[..., channel][tuple(nearest)]
    return filled
