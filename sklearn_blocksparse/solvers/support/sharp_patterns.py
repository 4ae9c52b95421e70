"""Finding several huge steps or spikes, from a first recovery of the signal.

Matching pursuit takes them for a drift, or misses them. They spoil a recovery, but it
is still good enough to place them, and an ordinary signal costs little.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..._typing import Array
from ...linalg.krylov import column_energies
from .interference import MAX_PATTERNS, SHARP_SHARE, Interference, InterferenceFinder
from .patterns import Pattern, Spike, Step, drifts, profile

# So many steps or spikes are fitted together.
_MAX_COUNT = 16
# They must hold the first share of the recovered signal, and explain the second of y.
_MIN_SHARE, _MIN_EXPLAINED = 0.25, 0.5
# Each must explain the first multiple of what all leave, and in the end the second. A
# steep slope or a narrow peak has no such gap, and so is not taken for interference.
_LIKELY_GAIN, _CERTAIN_GAIN = 0.1, 20.0
# A second recovery, or a drift, is worth having if it cuts the rest by this factor.
_MIN_IMPROVEMENT = 4.0


def sharp_interference(
    finder: InterferenceFinder,
    targets: Array,
    signals: Array,
    found: Interference | None,
    prominence: float = 0.0,
) -> Interference | None:
    """Return interference that leaves far less than what was ``found``, or None.

    The highest jump or spike of the ``signals`` must have ``prominence`` times the
    energy of the first that is left out. With none, hum of their size is sought too.
    """
    if found and found.is_exact:
        return None
    limit = found.rss / _MIN_IMPROVEMENT if found else np.inf

    def best(signal: Array, start: Interference) -> Interference | None:
        candidates = _candidates(finder, signal, prominence)
        fits = (_dominant_fit(start, each) for each in candidates)
        better = (fit for fit in fits if fit and fit.rss < limit)
        # A pulse is two steps or many spikes, and a solver must be blind to each.
        return min(better, key=lambda fit: len(fit.images), default=None)

    # What was found may be a poor fit of the steps, or a larger hum that hides them.
    signal, plain = signals.reshape(*finder.shape[:-1], -1), finder.start(targets)
    if instead := best(signal, plain):
        return instead
    if not (found or prominence) and (tone := finder.fast_tone(targets)):
        found = finder.refit(plain, [*plain.images, tone])
    return found and best(_projected_off(list(found.images), signal), found)


def has_candidates(
    finder: InterferenceFinder, signals: Array, prominence: float
) -> bool:
    """Whether any jumps or spikes stand out of the signals, which is quick to tell."""
    signal = signals.reshape(*finder.shape[:-1], -1)
    return any(_candidates(finder, signal, prominence))


def _max_count(finder: InterferenceFinder) -> int:
    return min(_MAX_COUNT, finder.max_atoms // (2 * finder.channels.shape[1]))


def _dominant_fit(start: Interference, patterns: list[Pattern]) -> Interference | None:
    """Add those of the patterns that dwarf the rest, and any other interference.

    The steps would follow a drift as stairs, so one is fitted too.
    """
    finder, degree = start.finder, _max_count(start.finder) // 2
    slopes = [each for i in finder.axes for each in drifts(i, finder.shape[i], degree)]
    fit = finder.refit(start, [*start.images, *slopes, *patterns])
    if start.is_exact or fit.rss > (1 - _MIN_EXPLAINED) * start.rss:
        return None
    for factor in _LIKELY_GAIN, _CERTAIN_GAIN:
        fit = _settled(fit, factor).pruned(_CERTAIN_GAIN)
        if not fit.sharp:
            return None
    is_dominant = fit.rss <= (1 - SHARP_SHARE) * start.rss
    return _thinned(fit).simplified() if is_dominant else None


def _thinned(fit: Interference) -> Interference:
    """Drop the baseline's patterns that fit little more than the signal itself."""
    finder, (_offset, *patterns) = fit.finder, fit.images
    for pattern in filter(finder.is_baseline, reversed(patterns)):
        fewer = finder.refit(fit, [each for each in fit.images if each != pattern])
        if fewer.rss <= _MIN_IMPROVEMENT * max(fit.rss, fit.negligible):
            fit = fewer
    return fit


def _settled(fit: Interference, factor: float) -> Interference:
    """Add a pattern, drop weak ones and move the rest, while their count changes.

    Adding comes first: until any hum is fitted, true steps explain too little to stay.
    """
    for _ in range(MAX_PATTERNS):
        wider, count = fit.finder.widened(fit), len(fit.images)
        fit = (wider or fit).pruned(factor)
        if not fit.sharp:
            break
        fit = fit.finder.tuned(fit)
        if len(fit.images) == count:
            break
    return fit


def _candidates(
    finder: InterferenceFinder, signal: Array, prominence: float
) -> Iterator[list[Pattern]]:
    """Yield a signal's highest spikes, and its steps along each axis."""
    signal, count = signal - signal.mean(finder.axes), _max_count(finder)

    def highest(energies: Array, width: int = 1) -> list[int]:
        if len(energies) <= 2 * count:
            return []
        first_left_out = -np.partition(-energies, count)[count]
        if energies.max() <= prominence * first_left_out:
            return []
        peaks = energies * (energies == maximum_filter1d(energies, width))
        return sorted(np.argpartition(-peaks, count)[:count].tolist())

    energies = column_energies(signal.reshape(-1, signal.shape[-1]).T)
    least = _MIN_SHARE * energies.sum()
    if energies[indices := highest(energies)].sum() > least:
        yield [Spike(index) for index in indices]
    for axis in range(signal.ndim - 1):
        sums = profile(signal, axis)
        # A recovery blurs each step over several jumps.
        indices = highest(column_energies(np.diff(sums, axis=0).T), width=3)
        if indices and _stairs_energy(sums, indices) > least:
            yield [Step(axis, index + 1) for index in indices]


def _projected_off(patterns: list[Pattern], signal: Array) -> Array:
    """Fit the patterns to a recovery, which need not hold them as y does; subtract."""
    grid, flat = signal.shape[:-1], signal.reshape(-1, signal.shape[-1])
    curves = (curve for pattern in patterns for curve in pattern.curves(grid))
    atoms = np.column_stack([np.broadcast_to(curve, grid).ravel() for curve in curves])
    fit = atoms @ np.linalg.lstsq(atoms, flat, rcond=None)[0]
    return signal - fit.reshape(signal.shape)


def _stairs_energy(values: Array, ends: list[int]) -> float:
    """Return the energy of the means of the runs with these last indices."""
    starts = np.r_[0, np.add(ends, 1)]
    lengths = np.diff(starts, append=len(values))
    return float(np.sum(np.add.reduceat(values, starts) ** 2 / lengths[:, None]))
