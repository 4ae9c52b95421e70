"""Block zero-point attracting projection (Liu, Jin and Gu), for a batch of signals."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...linalg import PseudoInverse
from ...linalg.cholesky import inverse_or_zero
from ...linalg.krylov import column_energies
from ...linalg.rank import IndependentRows
from ...structures import Groups
from ..batch import BatchState, run_batch
from ..solution import Solution, Tick, no_tick
from ..support.diagnosis import has_cancellation
from ..support.refit import refit_leading_groups

# Blocks are attracted to zero within the radius 1 / alpha. By default that is this
# fraction of a typical true block's norm, so that true blocks are mostly left alone.
_RELATIVE_RADIUS = 0.8
# The default first kappa, in units that make the step scale with that radius.
_RELATIVE_STEP = 0.2
# Before a refit, a relative decrease in cost below this reduces kappa as an increase
# does: the refit needs only the ranking of the groups, not slow final convergence.
_MIN_DECREASE = 1e-4
# On a signal that is not exactly sparse, the cost can creep down for ever at a tiny
# kappa. So a step stalls too if it gains under both these fractions of what attraction
# alone would gain: at its own kappa, and at the first. A given kappa keeps the paper's
# rule.
_MIN_GAIN, _MIN_GAIN_AT_FIRST = 1e-2, 1e-6


def _cost_and_slope(norms: Array, alpha: Array, penalty: str) -> tuple[Array, Array]:
    """The cost (6) of each signal, and the derivative in each block's norm."""
    if penalty == "l21":
        return norms.sum(axis=0), np.ones(norms.shape)
    hinge = np.maximum(1 - alpha * norms, 0.0)
    return np.sum(1 - hinge**2, axis=0), 2 * alpha * hinge  # equation (7)


@dataclass
class _State(BatchState):
    targets: Array
    norms: Array
    alpha: Array
    kappa: Array
    cost: Array
    slope: Array
    n_reductions: Array


def block_zap(
    inverse: PseudoInverse,
    groups: Groups,
    rows: IndependentRows,
    targets: Array,
    *,
    alpha: float | None,
    kappa: float | None,
    eta: float,
    max_reductions: int,
    max_iter: int,
    penalty: str,
    refit: bool,
    tick: Tick = no_tick,
) -> list[Solution]:
    """Alternate attraction (10) and projection (11) for each column of targets."""
    design = inverse.design
    min_decrease = _MIN_DECREASE if refit else design.precision.rounding

    def step(old: _State) -> tuple[_State, Array]:
        attraction = old.kappa * old.slope * inverse_or_zero(old.norms)
        coef = old.coef * groups.spread(1 - attraction)
        coef += inverse(old.targets - design.dot(coef))
        norms = np.sqrt(groups.energies(coef))
        cost, slope = _cost_and_slope(norms, old.alpha, penalty)
        least = min_decrease * old.cost
        if kappa is None and not refit:
            share = np.minimum(_MIN_GAIN, _MIN_GAIN_AT_FIRST / eta**old.n_reductions)
            least = np.maximum(least, share * old.kappa * column_energies(old.slope))
        has_stalled = cost >= old.cost - least
        kappas = np.where(has_stalled, eta * old.kappa, old.kappa)
        count = old.n_reductions + has_stalled
        new = _State(coef, old.targets, norms, old.alpha, kappas, cost, slope, count)
        return new, count > max_reductions

    coef = inverse.solve(targets)
    solved = inverse.has_converged(targets, coef)
    norms = np.sqrt(groups.energies(coef))
    radii = _default_radii(norms, design.shape[1] / rows.count())
    if alpha is not None:
        radii[:] = 1 / alpha
    alphas, kappas = 1 / radii, _RELATIVE_STEP * radii ** (1 if penalty == "l21" else 2)
    if kappa is not None:
        kappas[:] = kappa
    cost, slope = _cost_and_slope(norms, alphas, penalty)
    start = _State(coef, targets, norms, alphas, kappas, cost, slope, 0 * alphas)
    solutions = run_batch(step, start, max_iter, tick)
    for t, solution in enumerate(solutions):
        solution.details = {"alpha": alphas[t], "kappa": kappas[t]}
        solution.solved = solved[t]
        if refit:
            refit_leading_groups(design, groups, rows, targets[:, [t]], solution)
        else:
            is_noisy = has_cancellation(design, solution.coef, targets[:, [t]])
            solution.amplifies_noise = bool(is_noisy[0])
    return solutions


def _default_radii(norms: Array, columns_per_row: float) -> Array:
    """``1 / alpha`` for each signal, from the block norms of the least-norm fit."""
    weights = norms**2 * inverse_or_zero(np.sum(norms**2, axis=0))
    typical = np.sqrt(np.sum(weights * norms**2, axis=0))
    # That fit shrinks the true blocks by about rows / columns.
    radii = _RELATIVE_RADIUS * typical * max(1.0, columns_per_row)
    return np.where(radii == 0, 1.0, radii)
