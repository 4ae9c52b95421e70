"""Block zero-point attracting projection (Liu, Jin and Gu), for a batch of signals."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...linalg import PseudoInverse
from ...linalg.cholesky import inverse_or_zero
from ...linalg.rank import IndependentRows
from ...structures import Groups
from ..solution import Solution, Tick, no_tick
from .batch import BatchState, run_batch
from .diagnosis import has_blown_up
from .refit import refit_leading_groups

# The defaults: 1 / alpha over a typical block norm, and kappa over 1 / alpha^2.
_REACH, _FIRST_STEP = 0.8, 0.2
# A fall in cost below this share counts as a rise: a refit needs only the ranking
# of the groups, so it need not wait while the iterate creeps.
_CREEP = 1e-4


def _cost_and_slope(norms: Array, alpha: Array, penalty: str) -> tuple[Array, Array]:
    """The cost (6) of each signal, and the derivative in each block's norm."""
    if penalty == "l21":
        return norms.sum(axis=0), np.ones(norms.shape)
    room = np.maximum(1 - alpha * norms, 0.0)
    return np.sum(1 - room**2, axis=0), 2 * alpha * room  # equation (7)


@dataclass
class _State(BatchState):
    targets: Array
    norms: Array
    alpha: Array
    kappa: Array
    cost: Array
    slope: Array
    reductions: Array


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
    least_fall = _CREEP if refit else design.precision.rounding

    def step(old: _State) -> tuple[_State, Array]:
        attraction = old.kappa * old.slope * inverse_or_zero(old.norms)
        coef = old.coef * groups.spread(1 - attraction)
        coef += inverse(old.targets - design.dot(coef))
        norms = np.sqrt(groups.energies(coef))
        cost, slope = _cost_and_slope(norms, old.alpha, penalty)
        has_risen = cost >= old.cost * (1 - least_fall)
        kappas = np.where(has_risen, eta * old.kappa, old.kappa)
        count = old.reductions + has_risen
        new = _State(coef, old.targets, norms, old.alpha, kappas, cost, slope, count)
        return new, count > max_reductions

    coef = inverse.solve(targets)
    solved = inverse.confirms(targets, coef)
    norms = np.sqrt(groups.energies(coef))
    shape = rows.count(), design.shape[1]
    alphas, kappas = _starting_values(norms, shape, alpha, kappa, penalty)
    cost, slope = _cost_and_slope(norms, alphas, penalty)
    start = _State(coef, targets, norms, alphas, kappas, cost, slope, 0 * alphas)
    solutions = run_batch(step, start, max_iter, tick)
    for t, solution in enumerate(solutions):
        solution.details = {"alpha": alphas[t], "kappa": kappas[t]}
        solution.solved = solved[t]
        if refit:
            refit_leading_groups(design, groups, rows, targets[:, [t]], solution)
        else:
            is_noisy = has_blown_up(design, solution.coef, targets[:, [t]])
            solution.amplifies_noise = bool(is_noisy[0])
    return solutions


def _starting_values(
    norms: Array,
    shape: tuple[int, int],
    alpha: float | None,
    kappa: float | None,
    penalty: str,
) -> tuple[Array, Array]:
    """Take what is not given from the block norms of the least-norm solution."""
    shares = norms**2 * inverse_or_zero(np.sum(norms**2, axis=0))
    typical = np.sqrt(np.sum(shares * norms**2, axis=0))
    # That solution shrinks the true blocks by about rows / columns.
    reach = _REACH * typical * max(1.0, shape[1] / shape[0])
    reach[reach == 0] = 1.0
    if alpha is not None:
        reach[:] = 1 / alpha
    step = _FIRST_STEP * (reach if penalty == "l21" else reach**2)
    return 1 / reach, step if kappa is None else np.full(len(reach), float(kappa))
