"""The shapes that interference takes in a signal: drifts, tones, steps and spikes.

A signal has the shape (*grid, n_columns). A pattern gives its ``curves`` on the grid,
and can be ``moved`` to fit better, given their amplitudes in each column and the
residual as a signal. Each search returns the energy that its candidates would explain
in each column, and a function that makes the candidate of an index.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import prod
from typing import TypeAlias

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft

from ..._typing import Array
from ...linalg.krylov import column_energies

Grid: TypeAlias = tuple[int, ...]

# This degree follows a decay over several time constants to six digits.
_MAX_DEGREE = 16
# A drift takes so many degrees at a time. With fewer curves than a tone has, it would
# lose to one that only resembles it.
_N_DEGREES = 4
# Higher degrees are so steep at the ends that they take fine wavelets.
_MAX_SLOW_DEGREE = 8
# A tone with fewer cycles is slow: it takes only a few coarse wavelets.
_MANY_CYCLES = 12
# A tone's energy is discounted by this much for each cycle per sample.
_ALIAS_MARGIN = 0.2


def _along(values: Array, axis: int, grid: Grid) -> Array:
    return values.reshape([-1 if each == axis else 1 for each in range(len(grid))])


def profile(signal: Array, axis: int) -> Array:
    """Sum over the grid's other axes, scaled so that energies are kept."""
    others = tuple(each for each in range(signal.ndim - 1) if each != axis)
    return signal.sum(axis=others) / prod(signal.shape[each] for each in others) ** 0.5


def _polynomials(side: int, degree: int) -> Array:
    return legvander(np.linspace(-1, 1, side), min(degree, side - 1))


@dataclass(frozen=True)
class Drift:
    """Legendre polynomials along one axis. That of degree zero is an offset."""

    axis: int
    degrees: range

    def curves(self, grid: Grid) -> list[Array]:
        table = _polynomials(grid[self.axis], self.degrees[-1])
        return [_along(table[:, degree], self.axis, grid) for degree in self.degrees]

    def is_slow(self, grid: Grid) -> bool:
        return self.degrees[-1] <= _MAX_SLOW_DEGREE

    def moved(self, amplitudes: Array, residual: Array) -> "Drift":
        return self


@dataclass(frozen=True)
class Spike:
    """A single sample."""

    index: int

    def curves(self, grid: Grid) -> list[Array]:
        return [(np.arange(prod(grid)) == self.index).reshape(grid)]

    def is_slow(self, grid: Grid) -> bool:
        return False

    def moved(self, amplitudes: Array, residual: Array) -> "Spike":
        return self


@dataclass(frozen=True)
class Step:
    """A rise by one at ``start``, along one axis. It fades over ``reach`` samples."""

    axis: int
    start: int
    reach: float = np.inf

    def curves(self, grid: Grid) -> list[Array]:
        distances = np.arange(grid[self.axis]) - self.start + 0.5
        curve = np.copysign(np.exp(-np.abs(distances) / self.reach) / 2, distances)
        return [_along(curve, self.axis, grid)]

    def is_slow(self, grid: Grid) -> bool:
        return False

    def moved(self, amplitudes: Array, residual: Array) -> "Step":
        """Go to where a step of the same height would leave the least residual."""
        height, side = amplitudes[0], residual.shape[self.axis]
        width = residual[..., 0].size / side
        pulls = profile(residual, self.axis) @ height / width**0.5
        before = pulls.cumsum()[:-1]
        distances = np.abs(np.arange(1, side) - self.start)
        changes = 2 * (before - before[self.start - 1]) + distances * (height @ height)
        return Step(self.axis, 1 + int(changes.argmin()))


@dataclass(frozen=True)
class Tone:
    """A sinusoid or plane wave of any phase, with radians per sample for each axis.

    Its curves include their derivatives by the frequency, which absorb an error in it.
    """

    frequencies: tuple[float, ...]

    def curves(self, grid: Grid) -> list[Array]:
        times = [t - t.mean() for t in np.indices(grid, sparse=True)]
        phase = sum(map(np.multiply, self.frequencies, times))
        waves = np.cos(phase), np.sin(phase)
        slopes = (t / t.size for t in times)
        return [factor * wave for factor in (1.0, *slopes) for wave in waves]

    def is_slow(self, grid: Grid) -> bool:
        angles = np.abs(np.angle(np.exp(1j * np.array(self.frequencies))))
        return bool(np.max(angles * grid) < 2 * np.pi * _MANY_CYCLES)

    def moved(self, amplitudes: Array, residual: Array) -> "Tone":
        """Take a Gauss-Newton step."""
        phasors = amplitudes[::2] - 1j * amplitudes[1::2]
        products = phasors @ phasors[0].conj()
        steps = products[1:].imag / (products[0].real or 1.0) / residual.shape[:-1]
        return Tone(tuple(self.frequencies + steps))


@dataclass(frozen=True, eq=False)
class Atoms:
    """Some signals of a solver's basis, along the last axis. No search finds them."""

    values: Array

    def curves(self, grid: Grid) -> list[Array]:
        return list(np.moveaxis(self.values, -1, 0))

    def is_slow(self, grid: Grid) -> bool:
        return True  # The basis holds the error of their fit.

    def moved(self, amplitudes: Array, residual: Array) -> "Atoms":
        return self


Pattern: TypeAlias = Atoms | Drift | Spike | Step | Tone
Search: TypeAlias = tuple[Array, Callable[[int], Pattern]]


def drifts(axis: int, side: int, degree: int) -> list[Drift]:
    """Return the drifts that together reach a degree, or as high as the side allows."""
    degrees = range(1, min(degree + 1, side))
    starts = range(0, len(degrees), _N_DEGREES)
    return [Drift(axis, degrees[start : start + _N_DEGREES]) for start in starts]


def searches(signal: Array) -> Iterator[Search]:
    """Yield a search for each kind of pattern, and for drifts and steps each axis."""
    yield signal.reshape(-1, signal.shape[-1]) ** 2, Spike
    yield tones(signal)
    for axis, side in enumerate(signal.shape[:-1]):
        if side > 1:
            sums = profile(signal, axis)
            yield _drifts(sums, axis)
            yield _steps(sums, axis)


def tones(signal: Array) -> Search:
    """Search the frequencies of the FFT."""
    grid = signal.shape[:-1]
    # Padding shows a tone between two bins. For an image it would cost too much.
    sides = grid if len(grid) > 1 else (fft.next_fast_len(2 * grid[0], real=True),)
    spectrum = fft.rfftn(signal, sides, axes=range(len(grid)))
    energies = 2 / prod(grid) * (spectrum.real**2 + spectrum.imag**2)
    energies[(0,) * len(grid)] = 0.0
    # Samples on a regular grid cannot tell a tone from its aliases, so the lowest wins.
    for axis, side in enumerate(sides):
        speeds = np.abs(fft.fftfreq(side))[: spectrum.shape[axis]]
        energies *= 1 - _ALIAS_MARGIN * _along(speeds, axis, signal.shape)

    def tone(index: int) -> Tone:
        bins = np.unravel_index(index, spectrum.shape[:-1])
        return Tone(tuple(2 * np.pi * np.divide(bins, sides)))

    return energies.reshape(-1, signal.shape[-1]), tone


def _drifts(sums: Array, axis: int) -> Search:
    curves = _polynomials(len(sums), _MAX_DEGREE)[:, 1:]
    energies = (curves.T @ sums) ** 2 / column_energies(curves)[:, None]
    runs = drifts(axis, len(sums), _MAX_DEGREE)
    starts = [run.degrees[0] - 1 for run in runs]
    return np.add.reduceat(energies, starts), runs.__getitem__


def _steps(sums: Array, axis: int) -> Search:
    side, starts = len(sums), np.arange(1, len(sums))[:, None]
    running = (sums - sums.mean(axis=0)).cumsum(axis=0)[:-1]
    energies = running**2 * (side / (starts * (side - starts)))
    return energies, lambda index: Step(axis, index + 1)
