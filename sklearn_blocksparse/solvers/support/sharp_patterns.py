"""Finding several huge steps or spikes, from a first recovery of the signal.

Matching pursuit takes them for a drift, or misses them. They spoil a recovery, but it
is still good enough to place them, and an ordinary signal costs next to nothing.
"""

from collections.abc import Iterator

import numpy as np

from ..._typing import Array
from ...linalg.krylov import column_energies
from .interference import SHARP_SHARE, Interference, InterferenceFinder
from .patterns import Drift, Pattern, Spike, Step, profile

# So many steps or spikes are fitted together.
_MAX_COUNT = 16
# They must hold this share of the recovered signal, and explain as much of y.
_MIN_SHARE = 0.5
# Each must explain the first multiple of what all leave, and in the end the second. A
# steep slope or a narrow peak has no such gap, and so is not taken for interference.
_LIKELY_GAIN, _CERTAIN_GAIN = 0.1, 100.0
# A second recovery is worth its time if y loses this much more than for the first.
_MIN_IMPROVEMENT = 4.0


def sharp_interference(
    finder: InterferenceFinder,
    targets: Array,
    signals: Array,
    found: Interference | None,
    prominence: float,
) -> Interference | None:
    """Return interference that leaves far less than what was ``found``, or None.

    The highest jump or spike of the ``signals`` must have ``prominence`` times the
    energy of the first that is left out.
    """
    if found and found.is_exact:
        return None
    count = min(_MAX_COUNT, finder.max_atoms // (2 * finder.channels.shape[1]))
    limit = found.rss / _MIN_IMPROVEMENT if found else np.inf

    def best(signal: Array, start: Interference | None = None) -> Interference | None:
        candidates = _candidates(signal - signal.mean(finder.axes), count, prominence)
        fits = (_dominant_fit(start or finder.start(targets), c) for c in candidates)
        better = (fit for fit in fits if fit and fit.rss < limit)
        # A pulse is two steps or many spikes, and a solver must be blind to each.
        return min(better, key=lambda fit: len(fit.images), default=None)

    # What was found may be a poor fit of the steps, or a larger hum that hides them.
    signal = signals.reshape(*finder.shape[:-1], -1)
    instead = best(signal)
    if instead or not found:
        return instead
    return best(signal - found.signals().reshape(signal.shape), found)


def _dominant_fit(start: Interference, patterns: list[Pattern]) -> Interference | None:
    """Add those of the patterns that dwarf the rest, and any other interference."""
    finder = start.finder
    # The steps would otherwise follow a slope as stairs.
    slopes = [Drift(i, range(1, 3)) for i in finder.axes if finder.shape[i] > 2]
    fit = finder.refit(start, [*start.images, *slopes, *patterns])
    if start.is_exact or fit.rss > (1 - _MIN_SHARE) * start.rss:
        return None
    fit = finder.tuned(_pruned(fit, _LIKELY_GAIN))
    fit = _pruned(finder.pursue(fit, start.rss) or fit, _CERTAIN_GAIN)
    dominates = fit.rss < (1 - SHARP_SHARE) * start.rss
    return fit if dominates and any(map(_is_sharp, fit.images)) else None


def _candidates(
    signal: Array, count: int, prominence: float
) -> Iterator[list[Pattern]]:
    """Yield a centred signal's highest spikes, and its steps along each axis."""

    def highest(energies: Array) -> list[int]:
        if len(energies) <= 2 * count:
            return []
        order = np.argpartition(-energies, count)
        stands_out = energies.max() > prominence * energies[order[count]]
        return sorted(order[:count].tolist()) if stands_out else []

    energies = column_energies(signal.reshape(-1, signal.shape[-1]).T)
    least = _MIN_SHARE * energies.sum()
    if energies[indices := highest(energies)].sum() > least:
        yield [Spike(index) for index in indices]
    for axis in range(signal.ndim - 1):
        sums = profile(signal, axis)
        indices = highest(column_energies(np.diff(sums, axis=0).T))
        if indices and np.vdot(sums, sums) > least:
            yield [Step(axis, index + 1) for index in indices]


def _is_sharp(pattern: Pattern) -> bool:
    return isinstance(pattern, Spike | Step)


def _pruned(fit: Interference, factor: float) -> Interference:
    """Drop the steps and spikes that explain under ``factor`` times what is left."""
    while True:
        least = factor * max(fit.rss, fit.negligible)
        pairs = zip(fit.images, fit.gains(), strict=True)
        kept = [each for each, gain in pairs if gain > least or not _is_sharp(each)]
        if len(kept) == len(fit.images):
            return fit
        fit = fit.finder.refit(fit, kept)
