"""Block zero-point attracting projection (Liu, Jin and Gu), for a batch of signals."""

import numpy as np

from .._typing import Array
from ..linalg import PseudoInverse
from ..linalg.cholesky import inverse_or_zero
from ..structures import Groups
from .refit import refit_leading_groups
from .solution import Solution, Tick, no_tick

# The defaults: 1 / alpha over a typical block norm, and kappa over 1 / alpha^2.
_REACH, _FIRST_STEP = 0.8, 0.2
# A fall in cost below these shares counts as a rise. A refit needs only the ranking
# of the groups, so it need not wait while the iterate creeps.
_ROUNDING, _CREEP = 1e-12, 1e-4


def _cost_and_slope(norms: Array, alpha: Array, penalty: str) -> tuple[Array, Array]:
    """The cost (6) of each signal, and the derivative in each block's norm."""
    if penalty == "l21":
        return norms.sum(axis=0), np.ones(norms.shape)
    room = np.maximum(1 - alpha * norms, 0.0)
    return np.sum(1 - room**2, axis=0), 2 * alpha * room  # equation (7)


def block_zap(
    inverse: PseudoInverse,
    groups: Groups,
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
) -> Solution:
    """Alternate attraction (10) and projection (11) for each column of targets."""
    design, n_signals = inverse.design, targets.shape[1]
    coef = inverse.solve(targets)
    can_project = inverse.confirms(targets, coef)
    norms = np.sqrt(groups.energies(coef))
    alphas, kappas = _starting_values(norms, design.shape, alpha, kappa, penalty)
    details = {"alpha": alphas, "kappa": kappas}

    n_iter, reductions = np.zeros((2, n_signals), dtype=int)
    live, x, y, a, step = np.arange(n_signals), coef, targets, alphas, kappas
    cost, slope = _cost_and_slope(norms, a, penalty)
    for count in range(1, max_iter + 1):
        tick()
        x = x * groups.spread(1 - step * slope * inverse_or_zero(norms))
        x += inverse(y - design.dot(x))
        norms, previous = np.sqrt(groups.energies(x)), cost
        cost, slope = _cost_and_slope(norms, a, penalty)
        has_risen = cost >= previous * (1 - (_CREEP if refit else _ROUNDING))
        if not has_risen.any():
            continue
        step = np.where(has_risen, eta * step, step)
        reductions[live] += has_risen
        going = reductions[live] <= max_reductions
        if not going.all():
            coef[:, live], n_iter[live] = x, count
            live, a, step, cost = live[going], a[going], step[going], cost[going]
            x, y, norms, slope = (v[:, going] for v in (x, y, norms, slope))
            if not len(live):
                break
    coef[:, live], n_iter[live] = x, max_iter
    if refit:
        for t in range(n_signals):
            coef[:, [t]] = refit_leading_groups(
                design, groups, targets[:, [t]], coef[:, [t]]
            )
    converged = can_project & ~np.isin(np.arange(n_signals), live)
    return Solution(coef, n_iter, converged, details)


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
