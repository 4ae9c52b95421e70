"""FISTA on a working set, for all problems of a batch at once."""

from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import ClassVar

import numpy as np

from ...._typing import Array
from ...batch import Batch, iterate_batch
from ...solution import no_tick
from .columns import WorkingColumns
from .datafit import BatchDatafit
from .penalty import BatchPenalty, dots

# Steps between duality gaps, each of which costs about as much as a small step.
_CHECK_EVERY = 4
# One secant can miss the stiffest direction, so a step size grows by at most this.
_MAX_GROWTH = 1.5
# After so many checks without progress, rounding may be the limit, and the residual is
# computed afresh.
_MAX_STALLS = 8
# Where a gap is tight, a loose one still leaves errors of its square root. So a further
# step must also gain no more than this fraction of the tolerance.
_GAIN_SHARE = 5e-3


@dataclass
class Subproblem(Batch):
    """The problems on a working set, and their values at the coefficients ``coef``.

    Only changes from there are multiplied by X, so that single precision is enough.
    With Gram matrices there is no ``datafit``, and only a likelihood needs the scores.
    """

    signal_axis: ClassVar[int] = -2

    penalty: BatchPenalty
    tol: Array
    coef: Array
    correlation: Array
    value: Array
    datafit: BatchDatafit | None = None
    scores: Array | None = None
    residual: Array | None = None

    def correlation_at(self, columns: WorkingColumns, coef: Array) -> Array:
        """Return minus the gradient of the datafit."""
        back = self.coef - coef
        if self.datafit is None:
            return self.correlation + columns.gram_dot(back)
        if self.scores is None:
            change = self.datafit.weights * columns.dot(back)
        else:
            change = self.datafit.residual(self.scores - columns.dot(back))
            change -= self.residual
        return self.correlation + columns.tdot(change)

    def relative_gaps(
        self, coef: Array, correlation: Array, move: Array, step: Array
    ) -> Array:
        """Return the relative gaps, or the gains of the last move if larger."""
        # The trapezoidal rule, which is exact for least squares.
        fall = 0.5 * dots(coef - self.coef, correlation + self.correlation)
        value = np.maximum(self.value - fall, 0)
        gap, objective, _ = self.penalty.certify(coef, correlation, value, step)
        return np.maximum(gap, gain_as_gap(move, step)) / objective


@dataclass
class _Iterate(Batch):
    """``ahead`` is the extrapolated point, and ``age`` counts steps since a restart.

    ``n_stalls`` counts the checks since the gap was least.
    """

    signal_axis: ClassVar[int] = -2

    problem: Subproblem
    coef: Array
    correlation: Array
    ahead: Array
    ahead_correlation: Array
    step: Array
    age: Array
    least_gap: Array
    n_stalls: Array


def gain_as_gap(move: Array, step: Array) -> Array:
    """Return about what a move gains, scaled to be compared with a gap."""
    return dots(move, move) / (_GAIN_SHARE * step)


def descend(
    columns: WorkingColumns, problem: Subproblem, step: Array, max_steps: int
) -> tuple[Array, Array, Array]:
    """Return the coefficients, and each problem's last step size and count of steps."""
    start = problem.coef, problem.correlation
    zeros = np.zeros_like(step)
    first = _Iterate(problem, *start, *start, step, zeros, zeros + np.inf, zeros)
    coef, step = np.empty_like(problem.coef), np.empty_like(step)
    n_steps = np.empty(step.shape, int)
    advance = partial(_steps_and_check, columns)
    max_checks = ceil(max_steps / _CHECK_EVERY)
    for ids, last, n_checks, _ in iterate_batch(advance, first, max_checks, no_tick):
        coef[:, ids], step[ids] = last.coef, last.step
        n_steps[ids] = n_checks * _CHECK_EVERY
    return coef, step, n_steps


def _steps_and_check(
    columns: WorkingColumns, state: _Iterate
) -> tuple[_Iterate, Array]:
    """Take a few steps, and mask the problems that can leave the batch."""
    problem = state.problem
    state, move = _fista_steps(columns, state)
    gaps = problem.relative_gaps(state.coef, state.correlation, move, state.step)
    state.n_stalls = (state.n_stalls + 1) * (gaps >= state.least_gap)
    state.least_gap = np.fmin(gaps, state.least_gap)
    # A gap of NaN leaves too: it has overflowed, or there is nothing to fit.
    is_done = ~(gaps > problem.tol) | (state.n_stalls >= _MAX_STALLS)
    return state, columns.folds.all_done(is_done)


def _fista_steps(columns: WorkingColumns, state: _Iterate) -> tuple[_Iterate, Array]:
    """Return the state a few steps later, and the last move."""
    problem, coef, correlation = state.problem, state.coef, state.correlation
    ahead, ahead_correlation = state.ahead, state.ahead_correlation
    step, age = state.step, state.age
    for _ in range(_CHECK_EVERY):
        new = problem.penalty.prox(ahead + step * ahead_correlation, step)
        new_correlation = problem.correlation_at(columns, new)
        move, change = new - ahead, new - coef
        # The shorter step of Barzilai and Borwein (1988) stands in for backtracking,
        # which would hold up the whole batch.
        rise = (ahead_correlation - new_correlation) * (new != 0)
        secant = dots(move, rise) / dots(rise, rise)
        step = np.where(secant > 0, np.minimum(secant, _MAX_GROWTH * step), step)
        # Restart if the momentum points uphill.
        age = (age + 1) * (dots(move, change) > 0)
        momentum = np.maximum(age - 1, 0) / (age + 2)
        ahead = new + momentum * change
        ahead_correlation = new_correlation + momentum * (new_correlation - correlation)
        coef, correlation = new, new_correlation
    state.coef, state.correlation, state.step, state.age = coef, correlation, step, age
    state.ahead, state.ahead_correlation = ahead, ahead_correlation
    return state, move
