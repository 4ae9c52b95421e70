"""Averaging a denoiser over cyclic shifts, which a basis is not blind to."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ...linalg import Design
from .belief import Belief
from .denoiser import Denoiser

# Odd strides reach every shift in turn, and unlike ones leave the diagonal.
_STRIDES = (5, 3, 7)


@dataclass
class ShiftAverage:
    """Denoises coefficients in a basis, with one denoiser for each shift."""

    parts: list[Denoiser]
    synthesis: Design
    shape: tuple[int, ...]

    def take(self, signals: Array) -> ShiftAverage:
        """Return the denoiser of some of the signals."""
        return replace(self, parts=[part.take(signals) for part in self.parts])

    def __call__(self, belief: Belief) -> Belief:
        """Return the mean of the posterior means, and of their variances."""
        own, signal = self.parts[0](belief), self.synthesis.dot(belief.mean.T)
        total, variance = np.zeros(signal.shape), own.variance
        for count, part in enumerate(self.parts[1:], 1):
            coef = self.synthesis.tdot(self._shifted(signal, count))
            other = part(Belief(coef.T, belief.variance))
            total += self._shifted(self.synthesis.dot(other.mean.T), -count)
            variance = variance + other.variance
        mean = own.mean + self.synthesis.tdot(total).T
        return Belief(mean / len(self.parts), variance / len(self.parts))

    def _shifted(self, signals: Array, count: int) -> Array:
        axes = tuple(range(len(self.shape)))
        offsets = [count * _STRIDES[axis] for axis in axes]
        return np.roll(signals.reshape(*self.shape, -1), offsets, axes).reshape(
            signals.shape
        )
