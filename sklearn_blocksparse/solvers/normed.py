"""Normed pursuits (Kyrillidis, Puy and Cevher): Subspace Pursuit inside a ball."""

import numpy as np

from .._typing import Array
from ..linalg import Design
from ..linalg.splitting import is_direct
from ..structures.selector import Selector
from .constrained import Bound, ConstrainedLeastSquares
from .pursuit import pursue
from .solution import Solution, Tick, no_tick

# Accuracy and iterations for the solves that only have to rank the groups.
_ROUGH_TOL, _ROUGH_STEPS = 1e-4, 300
_FINAL_STEPS = 20_000


def normed_pursuit(
    design: Design,
    selector: Selector,
    targets: Array,
    n_nonzero: int,
    *,
    bound: Bound,
    max_iter: int,
    tol: float,
    tick: Tick = no_tick,
) -> Solution:
    """Run the paper's Algorithm 1 from the convex solution, and from zero."""

    def fit(
        part: Design, columns: Array, y: Array, start: Array, is_final: bool
    ) -> Solution:
        return ConstrainedLeastSquares(part, [bound.restrict(columns)]).solve(
            y,
            start,
            tol=None if is_final else _ROUGH_TOL,
            max_iter=_FINAL_STEPS if is_final else _ROUGH_STEPS,
            tick=tick,
        )

    convex = ConstrainedLeastSquares(design, [bound]).solve(
        targets, tol=_ROUGH_TOL, max_iter=_ROUGH_STEPS, tick=tick
    )
    # On a large problem each step is a long solve, and the later ones gain little.
    is_small = is_direct(design)
    attempts = []
    for start in [convex.coef, None] if is_small else [convex.coef]:
        solution = pursue(
            design,
            selector,
            targets,
            n_nonzero,
            expansion=1,
            max_iter=max_iter,
            tol=tol if is_small else max(tol, 0.05),
            fit=fit,
            start=start,
            patience=5 if is_small else 1,
        )
        attempts.append((np.linalg.norm(targets - design.dot(solution.coef)), solution))
        if attempts[-1][0] <= 1e-6 * np.linalg.norm(targets):
            break
    return min(attempts, key=lambda attempt: attempt[0])[1]
