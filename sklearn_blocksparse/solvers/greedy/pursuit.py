"""The loop of CoSaMP, Subspace Pursuit and the normed pursuits."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._typing import Array
from ...linalg import Design, PseudoInverse
from ...structures.selector import Selector
from ..solution import Solution, Tick, no_tick
from .refit import without_rounding_errors

# fit(restricted design, its columns, targets, start, is_final) -> its solution,
# which is not ``solved`` if it is rough.
SupportFit: TypeAlias = Callable[[Design, Array, Array, Array, bool], Solution]

# Iterative solves on the way only have to rank the groups. On ill-conditioned columns
# more steps would just invert the noise.
_ROUGH: dict[str, Any] = {"tol": 1e-3, "max_steps": 25}


def unconstrained_fit(
    design: Design, columns: Array, targets: Array, start: Array, is_final: bool
) -> Solution:
    """Least squares; with more columns than rows, the least change to ``start``."""
    inverse = PseudoInverse(design) if is_final else PseudoInverse(design, **_ROUGH)
    coef = inverse.solve(targets, start)
    solved = (
        not inverse.is_iterative or is_final and inverse.confirms(targets, coef).all()
    )
    # A solve that never ends has by then amplified the noise, and its start has not.
    return Solution(
        start if is_final and not solved else coef, 1, True, solved=bool(solved)
    )


class _Iterate(NamedTuple):
    support: Array
    coef: Array
    residual: Array
    energy: float
    # Whether fitting this support again could change nothing.
    is_finished: bool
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
    fit: SupportFit = unconstrained_fit,
    start: Array | None = None,
    patience: int = 5,
    tick: Tick = no_tick,
) -> Solution:
    """Widen the support by ``expansion * n_nonzero`` groups, fit, prune and refit.

    The residual may rise on the way, so the best iterate is returned. The loop ends
    at an exact fit, a repeat, or ``patience`` steps that gain less than ``tol``.
    """
    groups = selector.groups
    widening = selector.doubled() if expansion > 1 else selector

    def fit_on(support: Array, coef: Array, is_final: bool = False) -> _Iterate:
        columns = groups.columns(support.nonzero()[0])
        restricted, new = design.restrict(columns), np.zeros(coef.shape)
        solution = fit(restricted, columns, targets, coef[columns], is_final)
        new[columns], residual = solution.coef, targets - restricted.dot(solution.coef)
        is_finished = solution.solved and len(columns) <= len(targets)
        energy = float(np.vdot(residual, residual))
        return _Iterate(support, new, residual, energy, is_finished, solution)

    zeros = np.zeros((design.shape[1], targets.shape[1]))
    nothing = np.zeros(len(groups), dtype=bool)
    now = best = _Iterate(
        nothing, zeros, targets, np.inf, False, Solution(zeros, 0, True)
    )
    exact = design.precision.exact_fit * float(np.vdot(targets, targets))
    idle, seen = 0, set()
    for n_iter in range(1, max_iter + 1):
        tick()
        if start is None or n_iter > 1:
            proxy = groups.joint_energies(design.tdot(now.residual)) * ~now.support
            merged = now.support | widening.best(proxy, expansion * n_nonzero)
            columns, wide = groups.columns(merged.nonzero()[0]), zeros.copy()
            part = design.restrict(columns)
            wide[columns] = fit(part, columns, targets, now.coef[columns], False).coef
        else:
            wide = start
        support = selector.best(groups.joint_energies(wide), n_nonzero)
        if not (now.is_finished and np.array_equal(support, now.support)):
            now = fit_on(support, wide)

        idle = 0 if now.energy < (1 - tol) ** 2 * best.energy else idle + 1
        is_repeat = (key := np.packbits(support).tobytes()) in seen and idle > 0
        seen.add(key)
        best = now if now.energy < best.energy else best
        if converged := is_repeat or idle >= patience or now.energy <= exact:
            break
    best = best if best.is_finished else fit_on(best.support, best.coef, is_final=True)
    coef = without_rounding_errors(design, groups, targets, best.coef)
    return Solution(
        coef, n_iter, converged and best.fit.converged, solved=best.fit.solved
    )
