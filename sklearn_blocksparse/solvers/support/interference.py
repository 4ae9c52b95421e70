"""Finding interference that dwarfs a signal, such as mains hum or a wandering baseline.

It takes a few numbers to describe, but many wavelets or patches. So a solver that knows
the signal's grid gets y less its fit. That leaves a trace, as large as the fit's error.
The trace of a slow pattern is like any other part of the signal. The solver must be
blind to that of the others, which are fitted again afterwards.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...linalg.krylov import column_energies
from ...linalg.probes import probe_rng
from .patterns import Drift, Pattern, Spike, Step, Tone, searches, tones

# A pattern is added if it explains the first share of what is left, and is tuned if it
# explains the second.
_MIN_SHARE, _TUNED_SHARE = 0.25, 0.5
# Chance seldom gives a tone this share.
_SURE_TONE_SHARE = 0.3
# Most signals have slow parts, so a slow pattern must promise this much to be tried.
_MIN_SLOW_SHARE = 0.4
# The patterns are interference up to the last one that dominates. A step or a spike
# must explain this share, or a steep slope or a narrow peak would pass for one.
SHARP_SHARE = 0.999
# A drift or slow tone must explain the first share, and leave at most the second of y.
_BASELINE_SHARE, _MAX_REST = 0.75, 0.01
# Bounds on the time: patterns in all, those in a row that are not tuned, and moves.
MAX_PATTERNS, _MAX_UNTUNED, _MAX_MOVES = 8, 3, 12
# Relative changes in the residual's energy: one that chance can give, and none.
_CHANCE, _SETTLED = 0.2, 1e-3
# The fit needs so many rows for each atom, and its matrix has at most so many entries.
_MIN_ROWS_PER_ATOM, _MAX_ENTRIES = 4, 2**25
# A solver is blind to a step's edge, out to about so many samples on either side.
_EDGE_REACH = 4.0

_OFFSET = Drift(axis=0, degrees=range(1))


@dataclass
class Interference:
    """The least-squares fit of an offset and some patterns to ``targets``.

    Attributes
    ----------
    images : dict
        For each pattern, the measurements of its atoms: each curve in each channel.
    """

    finder: "InterferenceFinder"
    images: dict[Pattern, Array]
    targets: Array

    def __post_init__(self) -> None:
        self._columns = np.hstack(list(self.images.values()))
        # Slow tones are nearly polynomials, and huge terms that cancel would lose the
        # signal to rounding.
        self._rcond = 10 * self.finder.design.precision.safe_pivot
        self.coef = np.linalg.lstsq(self._columns, self.targets, self._rcond)[0]
        self.residual = self.targets - self._columns @ self.coef
        self.rss = float(np.vdot(self.residual, self.residual))
        energy = float(np.vdot(self.targets, self.targets))
        self.negligible = self.finder.design.precision.exact_fit * energy
        self.is_exact = self.rss <= self.negligible
        self.residual *= not self.is_exact

    @property
    def ignored(self) -> Array:
        """The measurements of the atoms to which a solver must be blind."""
        return np.hstack([self.targets[:, :0], *self._ignored_images.values()])

    def gains(self) -> Array:
        """Return about how much more would be left without each pattern."""
        variances = column_energies(np.linalg.pinv(self._columns, self._rcond).T)
        gains = column_energies(self.coef.T) * inverse_or_zero(variances)
        widths = [each.shape[1] for each in self.images.values()]
        return np.add.reduceat(gains, np.cumsum([0, *widths[:-1]]))

    @property
    def sharp(self) -> list[Pattern]:
        """Its steps and spikes."""
        return [each for each in self.images if isinstance(each, Spike | Step)]

    def pruned(self, factor: float) -> "Interference":
        """Drop steps and spikes that explain under ``factor`` times what is left."""
        least, sharp = factor * max(self.rss, self.negligible), self.sharp
        pairs = zip(self.images, self.gains(), strict=True)
        kept = [each for each, gain in pairs if gain > least or each not in sharp]
        if len(kept) == len(self.images):
            return self
        return self.finder.refit(self, kept).pruned(factor)

    def simplified(self) -> "Interference":
        """Shift steps by a sample, while that spares patterns or much of the residual.

        If X blurs neighbours together, other steps or spikes can make up for a
        misplaced one in y, though not in the signal.
        """
        if len(self.sharp) < 2:
            return self
        best = min(self._shifted(), key=lambda fit: fit._cost, default=self)
        return best.simplified() if best._cost * (1 + _CHANCE) < self._cost else self

    def _shifted(self) -> Iterator["Interference"]:
        for step in (each for each in self.images if isinstance(each, Step)):
            for start in step.start - 1, step.start + 1:
                if 0 < start < self.finder.shape[step.axis]:
                    moved = replace(step, start=start)
                    patterns = [moved if p == step else p for p in self.images]
                    yield self.finder.refit(self, patterns).pruned(1.0)

    @property
    def _cost(self) -> float:
        """A pattern is worth its place if it halves what is left."""
        return max(self.rss, self.negligible) * 2.0 ** len(self.images)

    def amplitudes(self) -> list[Array]:
        """Split the fit into (curves, channels, signals) for each pattern."""
        channels, coef = self.finder.channels, self.coef
        ends = np.cumsum([each.shape[1] for each in self.images.values()])
        shape = -1, channels.shape[1], coef.shape[1]
        return [channels @ own.reshape(shape) for own in np.split(coef, ends[:-1])]

    def signals(self, explained: Array | None = None) -> Array:
        """Return it as flat signals, refitted to the residual less ``explained``."""
        shape = self.finder.shape
        total = np.zeros((*shape, self.coef.shape[1]))
        for pattern, own in zip(self.images, self.amplitudes(), strict=True):
            for curve, amplitude in zip(pattern.curves(shape[:-1]), own, strict=True):
                total += curve[..., None, None] * amplitude
        total = total.reshape(-1, self.coef.shape[1])
        if explained is not None and self._ignored_images:
            rest = self.residual - explained
            total += Interference(self.finder, self._ignored_images, rest).signals()
        return total

    @cached_property
    def _ignored_images(self) -> dict[Pattern, Array]:
        """Blindness to a whole step would leave coarse wavelets unmeasured."""
        patterns = [
            replace(each, reach=_EDGE_REACH) if isinstance(each, Step) else each
            for each in self.images
            if not each.is_slow(self.finder.shape[:-1])
        ]
        return self.finder.measure(patterns, self.images)


@dataclass
class InterferenceFinder:
    """Matching pursuit over the patterns, for one X.

    Attributes
    ----------
    design : Design
        X after weights and centring, for flat signals of ``shape``, channels last.
    channels : ndarray
        Its columns are the mixtures of the channels that X can tell apart.
    tone_share : float
        The share at which a fast tone is interference. It harms sooner than the others.
    """

    design: Design
    shape: tuple[int, ...]
    channels: Array
    tone_share: float

    def __call__(self, targets: Array) -> Interference | None:
        """Return the interference that dominates some signals alike, or None."""
        start = self.start(targets)
        return self.pursue(start, start.rss)

    @property
    def axes(self) -> tuple[int, ...]:
        """The axes of the grid."""
        return tuple(range(len(self.shape) - 1))

    @property
    def max_atoms(self) -> int:
        """The most atoms that a fit may have."""
        n_rows = self.design.shape[0]
        return min(n_rows // _MIN_ROWS_PER_ATOM, _MAX_ENTRIES // n_rows)

    def start(self, targets: Array) -> Interference:
        """Return the fit of the offset alone."""
        return Interference(self, self._offset, targets)

    def pursue(self, fit: Interference, total: float) -> Interference | None:
        """Add patterns up to the last that dominates; ``total`` is the start's RSS."""
        found, n_untuned = None, 0
        for _ in range(MAX_PATTERNS):
            if (wider := self.widened(fit)) is None:
                break
            share, fit = 1 - wider.rss / fit.rss, wider
            if self._dominates(list(fit.images)[-1], share, fit.rss / total):
                found = fit
            n_untuned = 0 if share > _TUNED_SHARE else n_untuned + 1
            if n_untuned == _MAX_UNTUNED:
                break
        return found and found.simplified()

    def is_suspect(self, targets: Array) -> Array:
        """Mask the signals that are worth a search, at one product for them all."""
        rest = self.start(targets).residual
        best = [
            energies.reshape(len(energies), -1, rest.shape[1]).sum(axis=1).max(axis=0)
            for energies, _ in searches(self._as_signal(rest))
        ]
        return self.gain * np.max(best, axis=0) > _MIN_SHARE * column_energies(rest)

    def fast_tone(self, residual: Array) -> Pattern | None:
        """Return the strongest tone of a residual, if it is fast and stands out."""
        energies, make = tones(self._as_signal(residual))
        totals = self.gain * energies.sum(axis=1)
        stands_out = totals.max() > _SURE_TONE_SHARE * np.vdot(residual, residual)
        tone = make(int(totals.argmax()))
        return tone if stands_out and not tone.is_slow(self.shape[:-1]) else None

    def is_baseline(self, pattern: Pattern) -> bool:
        """Whether it is a drift or a slow tone, of which most signals hold some."""
        is_slow_tone = isinstance(pattern, Tone) and pattern.is_slow(self.shape[:-1])
        return is_slow_tone or isinstance(pattern, Drift)

    def _dominates(self, pattern: Pattern, share: float, rest: float) -> bool:
        if self.is_baseline(pattern):
            return share > _BASELINE_SHARE and rest < _MAX_REST
        return share > (self.tone_share if isinstance(pattern, Tone) else SHARP_SHARE)

    def widened(self, fit: Interference) -> Interference | None:
        """Add the pattern that helps most, if one helps enough."""
        if fit.is_exact:
            return None
        trials, grid = [], self.shape[:-1]
        for energies, make in searches(self._as_signal(fit.residual)):
            totals = self.gain * energies.sum(axis=1)
            pattern = make(int(totals.argmax()))
            least = _MIN_SLOW_SHARE if pattern.is_slow(grid) else _MIN_SHARE
            if totals.max() > least * fit.rss:
                n_atoms = len(pattern.curves(grid)) * self.channels.shape[1]
                if len(fit.coef) + n_atoms <= self.max_atoms:
                    trials.append(self.refit(fit, [*fit.images, pattern]))
        helpful = [
            self.tuned(trial) if trial.rss < (1 - _TUNED_SHARE) * fit.rss else trial
            for trial in trials
            if trial.rss < (1 - _MIN_SHARE) * fit.rss
        ]
        return min(helpful, key=lambda trial: trial.rss, default=None)

    def tuned(self, fit: Interference) -> Interference:
        """Move the tones and steps until they settle."""
        for _ in range(_MAX_MOVES):
            residual = self._as_signal(fit.residual)
            pairs = zip(fit.images, fit.amplitudes(), strict=True)
            moved = [p.moved(own.reshape(len(own), -1), residual) for p, own in pairs]
            new = self.refit(fit, moved)
            # A tone's derivatives hide an error of its frequency from the residual, so
            # a move is taken even if that grows by chance.
            if new.rss > (1 + _CHANCE) * fit.rss:
                break
            fit, old = new, fit
            if abs(fit.rss - old.rss) <= _SETTLED * old.rss:
                break
        return fit

    def refit(self, fit: Interference, patterns: list[Pattern]) -> Interference:
        """Fit other patterns to the same targets."""
        return Interference(self, self.measure(patterns, fit.images), fit.targets)

    def measure(
        self, patterns: list[Pattern], known: dict[Pattern, Array]
    ) -> dict[Pattern, Array]:
        """Return each pattern's images, some of which are ``known``."""
        return {p: known[p] if p in known else self._images(p) for p in patterns}

    def _images(self, pattern: Pattern) -> Array:
        atoms = (
            curve[..., None] * mixture + np.zeros(self.shape)
            for curve in pattern.curves(self.shape[:-1])
            for mixture in self.channels.T
        )
        return np.hstack([self.design.dot(atom.reshape(-1, 1)) for atom in atoms])

    def _as_signal(self, residual: Array) -> Array:
        """Back-project, to the scale of the signal that gave the residual."""
        signal = self.design.tdot(residual) / (self.gain or 1.0)
        return signal.reshape(*self.shape[:-1], -1)

    @cached_property
    def _offset(self) -> dict[Pattern, Array]:
        images = self._images(_OFFSET)
        # An X without the zero frequency leaves only rounding errors of a constant.
        least = self.design.precision.solve_error**2 * self.gain * prod(self.shape)
        return {_OFFSET: images * (column_energies(images) > least)}

    @cached_property
    def gain(self) -> float:
        """The mean eigenvalue of ``X' X``, but for a constant's, which may be huge."""
        probe = probe_rng().standard_normal((self.design.shape[1], 1))
        image = self.design.dot(probe - probe.mean())
        return float(np.vdot(image, image) / np.vdot(probe, probe))
