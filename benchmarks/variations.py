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
    # What was added to the signal to dwarf it. Errors are relative to the rest.
    dominant: Any = 0.0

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
        """The groups that fill a quarter of the rows, and any further dominant ones."""
        count = round(len(self.y) / 4 / self.groups)
        if not np.ndim(self.dominant):
            return count
        rest = self.signal - self.dominant
        usual, added = (
            np.linalg.norm(self.basis.analyse(x).reshape(-1, self.groups), axis=1)
            for x in (rest, self.dominant)
        )
        least = np.sort(usual)[-count]
        return min(np.count_nonzero(np.maximum(usual, added) >= least), 3 * count)

    @property
    def support(self):
        """A mask of the coefficients in the ``count`` largest groups."""
        norms = np.linalg.norm(self.coef.reshape(-1, self.groups), axis=1)
        return (norms >= np.sort(norms)[-self.count]).repeat(self.groups)

    @property
    def sigma(self):
        """The norm of the noise."""
        return np.linalg.norm(self.y - self.Phi @ self.signal.ravel())

    def error(self, signal):
        """The mean squared error over the variance, which leaves out any offset."""
        variance = np.var(self.signal - self.dominant)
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


def beside(kind, p, size=1e6):
    """Add a component of ``size`` times the spread, drawn afresh for each problem."""
    rng, time = np.random.default_rng([p.seed, 1]), np.arange(p.signal.size)
    at, phase = rng.integers(p.signal.size), rng.uniform(0, 2 * np.pi)
    coef = rng.standard_normal(len(time)) * (time // p.groups == at // p.groups)
    places, heights = rng.choice(time[1:], 5, replace=False), rng.uniform(0.5, 1, 5)
    heights *= rng.choice([-1, 1], 5)
    added = {
        "group": p.basis.inverse_transform(coef),
        "ramp": time - time.mean(),
        "spike": 1.0 * (time == at),
        "hum": np.sin(2 * np.pi * 50 / 360 * time + phase),
        "drift": np.sin(rng.uniform(3, 12) * time / len(time) + phase),
        "step": 1.0 * (time >= places[0]),
        "3 steps": (time[:, None] >= places[:3]) @ heights[:3],
        "pulse": 1.0 * (np.abs(time - at) <= 10),
        "5 spikes": (time[:, None] == places) @ heights,
    }[kind]
    added *= size * np.std(p.signal - p.dominant) / added.std()
    y, dominant = p.y + p.Phi @ added, p.dominant + added
    return replace(p, y=y, signal=p.signal + added, dominant=dominant)


def beside_both(first, second, size, p):
    """Add one component of the usual size, and another of the given."""
    return beside(second, beside(first, p), size)


def in_other_units(p):
    return replace(p, Phi=1e5 * p.Phi, y=1e-7 * p.y, signal=1e-12 * p.signal)


def with_rows_shuffled(p):
    order = np.random.default_rng(0).permutation(len(p.y))
    return replace(p, Phi=p.Phi[order], y=p.y[order])


def in_float32(p):
    return replace(p, Phi=p.Phi.astype(np.float32), y=p.y.astype(np.float32))
