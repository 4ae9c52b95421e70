"""The loop of CoSaMP, Subspace Pursuit and the normed pursuits."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._typing import Array
from ...linalg import Design, PseudoInverse
from ...structures.selector import Selector
from ..solution import Solution, Tick, no_tick
from ..support.exact import without_rounding_errors

# fit(restricted design, its columns, targets, start, is_final) -> its solution,
# which is not ``solved`` if it is only approximate.
SupportFit: TypeAlias = Callable[[Design, Array, Array, Array, bool], Solution]

# Iterative solves before the last only have to rank the groups. On ill-conditioned
# columns more steps would just amplify the noise.
_RANKING_TOL, _RANKING_STEPS = 1e-3, 25


def _least_squares(
    design: Design, columns: Array, targets: Array, start: Array, is_final: bool
) -> Solution:
    """Least squares; with more columns than rows, the least change to ``start``."""
    if not is_final:
        inverse = PseudoInverse(design, _RANKING_TOL, max_steps=_RANKING_STEPS)
        coef = inverse.solve(targets, start)
        return Solution(coef, 1, True, solved=not inverse.is_iterative)
    inverse = PseudoInverse(design)
    coef = inverse.solve(targets, start)
    solved = bool(inverse.has_converged(targets, coef).all())
    # A solve that does not converge has amplified the noise, and its start has not.
    return Solution(coef if solved else start, 1, True, solved=solved)


class _Iterate(NamedTuple):
    support: Array
    coef: Array
    residual: Array
    rss: float
    is_optimal: bool  # on its support, so that a refit would change nothing
    fit: Solution


def pursue(
    design: Design,
    selector: Selector,
    targets: Array,
    n_nonzero: int,
    *,
    expansion: int,
    max_iter: int,
    tol: float,
    fit: SupportFit = _least_squares,
    start: Array | None = None,
    patience: int = 5,
    tick: Tick = no_tick,
) -> Solution:
    """Merge ``expansion * n_nonzero`` groups into the support, fit, prune and refit.

    The residual may rise on the way, so the best iterate is returned. The loop ends
    at an exact fit, a cycle, or ``patience`` steps that gain less than ``tol``.
    """
    groups, zeros = selector.groups, np.zeros((design.shape[1], targets.shape[1]))
    expander = selector.doubled() if expansion > 1 else selector

    def merge_and_fit(old: _Iterate) -> Array:
        proxy = groups.joint_energies(design.tdot(old.residual)) * ~old.support
        merged = old.support | expander.best(proxy, expansion * n_nonzero)
        columns, coef = groups.columns(merged.nonzero()[0]), zeros.copy()
        part = design.restrict(columns)
        coef[columns] = fit(part, columns, targets, old.coef[columns], False).coef
        return coef

    def refit(support: Array, start: Array, is_final: bool = False) -> _Iterate:
        columns, coef = groups.columns(support.nonzero()[0]), zeros.copy()
        part = design.restrict(columns)
        solution = fit(part, columns, targets, start[columns], is_final)
        coef[columns], residual = solution.coef, targets - part.dot(solution.coef)
        is_optimal = solution.solved and len(columns) <= len(targets)
        rss = float(np.vdot(residual, residual))
        return _Iterate(support, coef, residual, rss, is_optimal, solution)

    empty = np.zeros(len(groups), dtype=bool)
    current = _Iterate(empty, zeros, targets, np.inf, False, Solution(zeros, 0, True))
    exact_rss = design.precision.exact_fit * float(np.vdot(targets, targets))
    best, n_stalled, seen = current, 0, set()
    for n_iter in range(1, max_iter + 1):
        tick()
        estimate = merge_and_fit(current) if start is None or n_iter > 1 else start
        support = selector.best(groups.joint_energies(estimate), n_nonzero)
        if not (current.is_optimal and np.array_equal(support, current.support)):
            current = refit(support, estimate)

        n_stalled = 0 if current.rss < (1 - tol) ** 2 * best.rss else n_stalled + 1
        is_cycle = (key := np.packbits(support).tobytes()) in seen and n_stalled > 0
        seen.add(key)
        best = current if current.rss < best.rss else best
        if converged := is_cycle or n_stalled >= patience or current.rss <= exact_rss:
            break
    best = best if best.is_optimal else refit(best.support, best.coef, is_final=True)
    coef = without_rounding_errors(design, groups, targets, best.coef)
    converged = converged and best.fit.converged
    return Solution(coef, n_iter, converged, solved=best.fit.solved)
