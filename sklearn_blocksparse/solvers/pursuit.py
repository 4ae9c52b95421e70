"""The loop of CoSaMP, Subspace Pursuit and the normed pursuits."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._typing import Array
from ..linalg import Design, PseudoInverse
from ..structures.selector import Selector
from .model_order import EXACT_FIT
from .refit import without_rounding_errors
from .solution import Solution, Tick, no_tick

# fit(restricted design, its columns, targets, start, is_final) -> its solution
SupportFit: TypeAlias = Callable[[Design, Array, Array, Array, bool], Solution]

# Iterative solves on the way only have to rank the groups.
_ROUGH_TOL = 1e-3


def unconstrained_fit(
    design: Design, columns: Array, targets: Array, start: Array, is_final: bool
) -> Solution:
    """Least squares; with more columns than rows, the least change to ``start``."""
    inverse = PseudoInverse(design, 1e-12 if is_final else _ROUGH_TOL)
    coef = inverse.solve(targets, start)
    return Solution(coef, 1, not is_final or inverse.confirms(targets, coef).all())


def pursue(
    design: Design,
    selector: Selector,
    targets: Array,
    n_nonzero: int,
    *,
    expansion: int,
    max_iter: int,
    tol: float,
    fit: SupportFit = unconstrained_fit,
    start: Array | None = None,
    patience: int = 5,
    tick: Tick = no_tick,
) -> Solution:
    """Widen the support by ``expansion * n_nonzero`` groups, fit, prune and refit.

    The residual may rise on the way, so the best iterate is returned. The loop ends
    at an exact fit, a repeat, or ``patience`` steps that gain less than ``tol``.
    """
    groups, widening = (
        selector.groups,
        selector.doubled() if expansion > 1 else selector,
    )

    def fit_on(
        support: Array, coef: Array, is_final: bool = False
    ) -> tuple[Array, Array, bool]:
        columns = groups.columns(support.nonzero()[0])
        restricted, new = design.restrict(columns), np.zeros(coef.shape)
        solution = fit(restricted, columns, targets, coef[columns], is_final)
        new[columns] = solution.coef
        return new, targets - restricted.dot(solution.coef), solution.converged

    coef, residual = np.zeros((design.shape[1], targets.shape[1])), targets
    support = np.zeros(len(groups), dtype=bool)
    total = float(np.vdot(targets, targets))
    best, least, idle, seen = (support, coef), np.inf, 0, set()
    for n_iter in range(1, max_iter + 1):
        tick()
        if start is None or n_iter > 1:
            proxy = selector.energy(design.tdot(residual)) * ~support
            wide = fit_on(support | widening.best(proxy, expansion * n_nonzero), coef)[
                0
            ]
        else:
            wide = start
        support = selector.best(selector.energy(wide), n_nonzero)
        coef, residual, _ = fit_on(support, wide)

        energy = float(np.vdot(residual, residual))
        idle = 0 if energy < (1 - tol) ** 2 * least else idle + 1
        is_repeat = np.packbits(support).tobytes() in seen and idle > 0
        seen.add(np.packbits(support).tobytes())
        if energy < least:
            best, least = (support, coef), energy
        if converged := is_repeat or idle >= patience or energy <= EXACT_FIT * total:
            break
    coef, _, is_solved = fit_on(*best, is_final=True)
    coef = without_rounding_errors(design, groups, targets, coef)
    return Solution(coef, n_iter, converged and is_solved)
