"""Block zero-point attracting projection, for a batch of signals.

J. Liu, J. Jin and Y. Gu, "Efficient recovery of block sparse signals via zero-point
attracting projection". ``block_zap`` is their Table 1, and equation numbers are theirs.
We add the defaults of alpha and kappa, an earlier reduction of kappa, and the refit.
"""

from dataclasses import dataclass
from typing import Any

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
# alone would gain: at its own kappa, and at the first. Without a refit, a given kappa
# keeps the paper's rule.
_MIN_GAIN, _MIN_GAIN_AT_FIRST = 1e-2, 1e-6


@dataclass
class _State(BatchState):
    """The iterate. ``slope`` is the cost's derivative by each block's norm."""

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
    only_ranks: bool = False,
    tick: Tick = no_tick,
) -> list[Solution]:
    """From the fit of least norm, alternate attraction and projection.

    ``max_reductions`` and ``max_iter`` are the paper's C1 and C2. With ``only_ranks``
    the result need only order the groups by size, so kappa falls sooner.
    """
    design = inverse.design

    def least_decrease(old: _State) -> Array:
        """The fall in cost that a step must exceed to keep kappa; the paper's is 0."""
        if only_ranks:
            return _MIN_DECREASE * old.cost
        rounding = design.precision.rounding * old.cost
        if kappa is not None:
            return rounding
        share = np.minimum(_MIN_GAIN, _MIN_GAIN_AT_FIRST / eta**old.n_reductions)
        return np.maximum(rounding, share * old.kappa * column_energies(old.slope))

    def step(old: _State) -> tuple[_State, Array]:
        attraction = old.kappa * old.slope * inverse_or_zero(old.norms)
        coef = old.coef * groups.spread(1 - attraction)  # attraction, equation (10)
        coef += inverse(old.targets - design.dot(coef))  # projection, equation (11)
        norms = np.sqrt(groups.energies(coef))
        cost, slope = _cost_and_slope(norms, old.alpha, penalty)
        has_stalled = cost >= old.cost - least_decrease(old)
        kappas = np.where(has_stalled, eta * old.kappa, old.kappa)
        count = old.n_reductions + has_stalled
        new = _State(coef, old.targets, norms, old.alpha, kappas, cost, slope, count)
        return new, count > max_reductions

    coef = inverse.solve(targets)
    solved = inverse.has_converged(targets, coef)
    norms = np.sqrt(groups.energies(coef))
    columns_per_row = design.shape[1] / rows.count()
    alphas, kappas = _alpha_and_kappa(norms, columns_per_row, alpha, kappa, penalty)
    cost, slope = _cost_and_slope(norms, alphas, penalty)
    n_reductions = np.zeros(len(alphas))
    start = _State(coef, targets, norms, alphas, kappas, cost, slope, n_reductions)
    solutions = run_batch(step, start, max_iter, tick)
    for t, solution in enumerate(solutions):
        solution.details = {"alpha": alphas[t], "kappa": kappas[t]}
        solution.solved = solved[t]
        if not only_ranks:
            is_noisy = has_cancellation(design, solution.coef, targets[:, [t]])
            solution.amplifies_noise = bool(is_noisy[0])
    return solutions


def block_zap_and_refit(
    inverse: PseudoInverse,
    groups: Groups,
    rows: IndependentRows,
    targets: Array,
    **settings: Any,
) -> list[Solution]:
    """Run block ZAP, whose result fits the noise too, and refit its leading groups."""
    solutions = block_zap(inverse, groups, rows, targets, only_ranks=True, **settings)
    for t, solution in enumerate(solutions):
        refit_leading_groups(inverse.design, groups, rows, targets[:, [t]], solution)
    return solutions


def _cost_and_slope(norms: Array, alpha: Array, penalty: str) -> tuple[Array, Array]:
    """The cost (6) of each signal, and the derivative in each block's norm."""
    if penalty == "l21":
        return norms.sum(axis=0), np.ones(norms.shape)
    hinge = np.maximum(1 - alpha * norms, 0.0)
    return np.sum(1 - hinge**2, axis=0), 2 * alpha * hinge  # equation (7)


def _alpha_and_kappa(
    norms: Array,
    columns_per_row: float,
    alpha: float | None,
    kappa: float | None,
    penalty: str,
) -> tuple[Array, Array]:
    """Each signal's values: as given, or from the block norms of the least-norm fit."""
    weights = norms**2 * inverse_or_zero(np.sum(norms**2, axis=0))
    typical = np.sqrt(np.sum(weights * norms**2, axis=0))
    # That fit shrinks the true blocks by about rows / columns.
    radii = _RELATIVE_RADIUS * typical * max(1.0, columns_per_row)
    radii[radii == 0] = 1.0
    if alpha is not None:
        radii[:] = 1 / alpha
    kappas = _RELATIVE_STEP * (radii if penalty == "l21" else radii**2)
    if kappa is not None:
        kappas[:] = kappa
    return 1 / radii, kappas
