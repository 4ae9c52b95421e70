"""Cycle spinning: averaging a denoiser over cyclic shifts of the signal."""

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ...linalg import Design
from .denoiser import Denoiser
from .gaussian import Gaussian

# The step between shifts along each axis. Odd strides reach every dyadic offset in
# turn, and unequal ones keep the shifts off the diagonal.
_STRIDES = (5, 3, 7)


@dataclass
class CycleSpinning:
    """Denoises coefficients in a basis, with one denoiser for each shift."""

    denoisers: list[Denoiser]
    synthesis: Design
    shape: tuple[int, ...]

    def select(self, signals: Array) -> "CycleSpinning":
        """Return the denoiser of some of the signals."""
        return replace(self, denoisers=[d.select(signals) for d in self.denoisers])

    def __call__(self, message: Gaussian) -> Gaussian:
        """Return the average of the posterior means, and of their variances."""
        mean, variance = self.denoisers[0](message)
        signal = self.synthesis.dot(message.mean.T)
        total = np.zeros(signal.shape)
        for shift, denoiser in enumerate(self.denoisers[1:], 1):
            coef = self.synthesis.tdot(self._shifted(signal, shift))
            posterior = denoiser(Gaussian(coef.T, message.variance))
            total += self._shifted(self.synthesis.dot(posterior.mean.T), -shift)
            variance = variance + posterior.variance
        mean = mean + self.synthesis.tdot(total).T
        return Gaussian(mean / len(self.denoisers), variance / len(self.denoisers))

    def _shifted(self, signals: Array, shift: int) -> Array:
        axes = tuple(range(len(self.shape)))
        offsets = [shift * _STRIDES[axis] for axis in axes]
        shifted = np.roll(signals.reshape(*self.shape, -1), offsets, axes)
        return shifted.reshape(signals.shape)
