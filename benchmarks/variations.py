"""A recording and a photograph, measured in ways that should give the same recovery."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pywt

from sklearn_blocksparse.operators import (
    SubsampledDCT,
    WaveletBasis,
    make_gaussian_matrix,
)

# The noise, as a fraction of the signal's spread.
NOISE = 0.01


@dataclass
class Measured:
    """A signal and its noisy measurements. ``X`` and ``coef`` are in wavelets."""

    Phi: Any
    y: np.ndarray
    signal: np.ndarray
    groups: int
    seed: int
    # Hum or drift that was added to the signal. Errors are relative to the rest.
    baseline: Any = 0.0

    @property
    def basis(self):
        return WaveletBasis("sym6", shape=self.signal.shape)

    @cached_property
    def X(self):
        return self.basis.transform(self.Phi)

    @cached_property
    def coef(self):
        return self.basis.analyse(self.signal.ravel())

    @property
    def count(self):
        """The groups that fill a quarter of the rows."""
        return round(len(self.y) / 4 / self.groups)

    @property
    def sigma(self):
        """The norm of the noise."""
        return np.linalg.norm(self.y - self.Phi @ self.signal.ravel())

    def error(self, signal):
        """The mean squared error over the variance, which leaves out any offset."""
        variance = np.var(self.signal - self.baseline)
        return np.mean((signal - self.signal.ravel()) ** 2) / variance


def measured(shape, seed):
    """Take half as many random sums as a piece of an ECG or a photograph has values."""
    rng, size = np.random.default_rng(seed), int(np.prod(shape))
    if len(shape) == 1:
        whole, groups = pywt.data.ecg(), 4
        Phi = make_gaussian_matrix(size // 2, size, random_state=seed)
    else:
        whole, groups = pywt.data.camera()[::4, ::4], 1
        Phi = SubsampledDCT(size // 2, size, random_state=seed)
    signal = whole[tuple(map(slice, shape))].astype(float)
    signal -= signal.mean()
    noise = NOISE * signal.std() * rng.standard_normal(size // 2)
    return Measured(Phi, Phi @ signal.ravel() + noise, signal, groups, seed)


def on_an_offset(p):
    offset = np.full(p.signal.shape, 1e6 * p.signal.std())
    return replace(p, y=p.y + p.Phi @ offset.ravel(), signal=p.signal + offset)


def beside(kind, size, p):
    """Add hum or drift of ``size`` times the spread, drawn afresh for each problem."""
    rng, time = np.random.default_rng([p.seed, 1]), np.arange(p.signal.size)
    phases = rng.uniform(0, 2 * np.pi, 3)
    tones = np.sin(2 * np.pi * 50 / 360 * np.outer(time, [1, 2, 3]) + phases)
    added = {
        "hum": tones[:, 0],
        "harmonics": tones @ [1, 0.2, 0.4],
        "drift": np.sin(rng.uniform(2, 6) * time / len(time) + phases[0]),
    }[kind]
    added *= size * p.signal.std() / added.std()
    return replace(p, y=p.y + p.Phi @ added, signal=p.signal + added, baseline=added)


def in_other_units(p):
    return replace(p, Phi=1e5 * p.Phi, y=1e-7 * p.y, signal=1e-12 * p.signal)


def with_rows_shuffled(p):
    order = np.random.default_rng(0).permutation(len(p.y))
    return replace(p, Phi=p.Phi[order], y=p.y[order])


def in_float32(p):
    return replace(p, Phi=p.Phi.astype(np.float32), y=p.y.astype(np.float32))
