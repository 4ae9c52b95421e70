"""Plug-and-play ADMM with a falling noise level, for any denoiser.

S. V. Venkatakrishnan, C. A. Bouman and B. Wohlberg, "Plug-and-play priors for model
based reconstruction", GlobalSIP, 2013. A quick pass on most rows finds the noise from
the errors on the others, and a slow pass on all rows goes down to its level. Levels are
relative to the spread of the start, and y is divided by that too.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from ..._typing import Array
from ..solution import Tick
from .data_term import DataTerm
from .proximal import ProximalSolver, noise_bound

# Maps a signal, its noise level, and whether a rough result will do, to a clean signal.
Denoiser: TypeAlias = Callable[[Array, float, bool], Array]

# The first level hides even a signal's peaks, so that they are drawn anew. Textures and
# gaps lose several dB from a lower one. The last is near the limit of float32.
_FIRST_LEVEL, _LAST_LEVEL = 3.0, 5e-4
# With more aliasing than this, the mixture would learn the grid of the samples at a
# high level, and so the first is low.
_MAX_ALIASING, _FIRST_LEVEL_ON_A_GRID = 0.5, 0.12
# The level's factor per iteration: in the search, and in the final pass. Structure
# forms between the two levels that follow, and outside them that pass is quick too.
_QUICK_DECAY, _SLOW_DECAY = 0.8, 0.88
_FINE_LEVELS = 0.07, 0.4
# ADMM's shift is a variance over the squared level, times a weight, as in DPIR (Zhang
# et al., 2021). The variance is the held-out error until noise is found, and then the
# cap lets a low level fit the data. Known noise has at least the last weight.
_ERROR_WEIGHT, _MAX_SHIFT, _NOISE_WEIGHT = 0.3, 0.1, 0.4
# Floors that suit float32, and conjugate gradients without a preconditioner.
_MIN_SHIFT, _MIN_UNPRECONDITIONED_SHIFT = 1e-4, 0.03
# If X rings, the floor is the noise's level, up to this.
_MAX_RINGING_FLOOR = 0.03
# Conjugate gradients per iteration of the search. With fewer it misses weak noise.
_SEARCH_STEPS = 3
# The search ends this far below the held-out error, where a level can move nothing.
_FROZEN = 0.1
# A level is as good as the best within a paired standard error. With as many rows as
# unknowns, missed noise costs most, and this fraction of the error is allowed too.
_SLACK = 0.0125
# With fewer rows than unknowns, noise below this fraction of the held-out error is
# taken for fine detail.
_DETECTABLE = 0.1
# The result is the mean of this many iterates at the last level.
_N_AVERAGED = 4


class Trial(NamedTuple):
    """A level, the sizes of its held-out errors, and the others' mean square."""

    level: float
    held_out: Array
    training: float
    errors: Array  # of all rows, weighted and squared

    def is_as_good_as(self, best: "Trial", slack: float) -> bool:
        """Tell whether the held-out errors equal the best's, within chance."""
        excess = self.held_out - best.held_out
        chance = excess.std() / len(excess) ** 0.5
        return bool(excess.mean() <= chance + slack * best.held_out.mean())


class Choice(NamedTuple):
    """The noise variance, the least held-out error, and the lowest good level."""

    noise: float
    error: float
    level: float
    errors: Array  # of all rows, at the highest good level


class Step(NamedTuple):
    """The denoiser's level, ADMM's shift, and whether a rough result will do."""

    level: float
    shift: float
    is_rough: bool


@dataclass
class PlugAndPlay:
    """ADMM on one signal. Errors and variances are relative to the term's ``gain``."""

    term: DataTerm
    y: Array
    denoise: Denoiser
    x: Array
    tick: Tick
    bounds: tuple[Array, Array] | None = None
    n_iter: int = 0

    @property
    def first_level(self) -> float:
        """The level at which each pass starts."""
        is_regular = self.term.aliasing > _MAX_ALIASING
        return _FIRST_LEVEL_ON_A_GRID if is_regular else _FIRST_LEVEL

    def search(self, is_held_out: Array) -> Choice:
        """Find the noise, from the range of levels that predict held-out rows best.

        Below the noise the held-out error is flat, since it cannot show that other rows
        are overfitted. So the noise is read at the top of the range: for a linear fit,
        it is the geometric mean of the errors on the held-out and the training rows.

        Noise is in all rows alike, but edges and low frequencies make some errors huge.
        So levels are compared by absolute errors, and the noise comes from the median.
        """
        start, trials = self.x, list(self._trials(is_held_out))
        if self.term.rings:
            self.x = start
        best = min(trials, key=lambda trial: trial.held_out.mean())
        error = min(float(np.mean(trial.held_out**2)) for trial in trials)
        n_parts = self.y.shape[1]
        gaussian_median = special.chdtri(n_parts, 0.5) / n_parts
        typical = min(error, float(np.median(best.held_out**2) / gaussian_median))
        is_determined = np.count_nonzero(self.term.weights) * n_parts >= self.x.size
        good = [t for t in trials if t.is_as_good_as(best, _SLACK * is_determined)]
        noise = min(typical, (typical * good[0].training) ** 0.5)
        if is_determined:
            noise = min(noise, noise_bound(self.term, self.y))
        elif noise < _DETECTABLE * error:
            noise = 0.0
        return Choice(noise, error, good[-1].level, good[0].errors)

    def schedule(self, choice: Choice) -> list[Step]:
        """Return the steps of the final pass, which goes down the levels again."""
        last, variance, cap = choice.level, _ERROR_WEIGHT * choice.error, _MAX_SHIFT
        # Without noise, a very predictable signal has structure down to its error.
        finest = min(_FINE_LEVELS[0], choice.error**0.5)
        if choice.noise:
            finest, cap = _FINE_LEVELS[0], max(_NOISE_WEIGHT, self.term.coverage)
            last, variance = max(choice.noise**0.5, _LAST_LEVEL), cap * choice.noise
        # This keeps the tones well below the spread of the signal.
        floor = min(choice.noise**0.5, _MAX_RINGING_FLOOR) * self.term.rings
        level, steps = self.first_level, []
        while level > last:
            shift = max(min(variance / level**2, cap), floor)
            steps.append(Step(level, shift, is_rough=level > _FINE_LEVELS[1]))
            level *= _SLOW_DECAY if level > finest else _QUICK_DECAY**1.5
        return steps + [Step(last, min(variance / last**2, cap), False)] * _N_AVERAGED

    def run(self, steps: list[Step], gain: float) -> Array:
        """Take some steps on all rows, and return the mean result at the last level."""
        solver = ProximalSolver(self.term, self.y, gain, self.x)
        dual = np.zeros((2, *self.x.shape), self.x.dtype)
        total, level = np.zeros(self.x.shape), steps[0].level
        for step in steps:
            dual *= step.level / level
            level, clean = step.level, self._step(solver, dual, *step)
            if step == steps[-1]:
                total += clean
        return total / steps.count(steps[-1])

    def _trials(self, is_held_out: Array) -> Iterator[Trial]:
        """Go down through the levels quickly, without the held-out rows."""
        training = self.term.reweighted(~is_held_out[:, None])
        y, weights = training.centred(self.y), self.term.weights[:, 0] / self.term.gain
        is_used = ~is_held_out & (weights > 0)

        def squared_errors(signal: Array) -> Array:
            return weights * np.mean((y - training.forward(signal)) ** 2, axis=1)

        level, dual = self.first_level, np.zeros((2, *self.x.shape), self.x.dtype)
        solver = ProximalSolver(training, self.y, self.term.gain, self.x, _SEARCH_STEPS)
        least = float(squared_errors(self.x)[is_held_out].mean())
        while True:
            shift = min(_ERROR_WEIGHT * least / level**2, _MAX_SHIFT)
            clean = self._step(solver, dual, level, shift, is_rough=True)
            errors = squared_errors(clean)
            held_out = errors[is_held_out]
            yield Trial(level, held_out**0.5, float(errors[is_used].mean()), errors)
            least = min(least, float(held_out.mean()))
            if level < max(_LAST_LEVEL, _FROZEN * least**0.5):
                return
            level *= _QUICK_DECAY
            dual *= _QUICK_DECAY

    def _step(
        self,
        solver: ProximalSolver,
        dual: Array,
        level: float,
        shift: float,
        is_rough: bool,
    ) -> Array:
        """Update x and, in place, the scaled duals; return the denoised signal.

        Bounds are a block of their own, with the second dual. Clipping what the
        denoiser returns would diverge.
        """
        self.tick()
        self.n_iter += 1
        clean = self.denoise(self.x + dual[0], level, is_rough)
        dual[0] += self.x - clean
        floor = _MIN_SHIFT if self.term.ridge_inverse else _MIN_UNPRECONDITIONED_SHIFT
        point, shift = clean - dual[0], max(shift, floor)
        if self.bounds is not None:
            inside = np.clip(self.x + dual[1], *self.bounds)
            dual[1] += self.x - inside
            point, shift = (point + inside - dual[1]) / 2, 2 * shift
        self.x = solver(point, shift)
        return clean
