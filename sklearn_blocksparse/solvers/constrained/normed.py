"""Normed pursuits (Kyrillidis, Puy and Cevher): Subspace Pursuit inside a ball."""

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.splitting import is_direct
from ...structures.selector import Selector
from ..greedy.pursuit import pursue
from ..solution import Solution, Tick, no_tick
from .bounded import Bound, ConstrainedLeastSquares

# Intermediate solves only have to rank the groups, so they stop early. The final solve
# runs to the default tolerance, and its cap only ends one that fails.
_ROUGH_TOL, _ROUGH_MAX_ITER, _FINAL_MAX_ITER = 1e-4, 300, 20_000


def normed_pursuit(
    design: Design,
    selector: Selector,
    targets: Array,
    n_nonzero: int,
    *,
    bound: Bound,
    scales: Array | None,
    max_iter: int,
    tol: float,
    start: Array | None = None,
    tick: Tick = no_tick,
) -> Solution:
    """Run the paper's Algorithm 1 from ``start``, or the convex solution and zero.

    Groups are ranked on ``design``, and ``scales`` turn its coefficients into those
    that the bound refers to.
    """

    def fit(
        part: Design, columns: Array | None, y: Array, start: Array, is_final: bool
    ) -> Solution:
        """Solve the constrained least-squares problem on some columns, or on all."""
        part_bound = bound if columns is None else bound.restrict(columns)
        coef_scales: Array | float = 1.0
        if scales is not None:
            part_scales = scales if columns is None else scales[columns]
            part, coef_scales = part.scaled(1 / part_scales), part_scales[:, None]
        solution = ConstrainedLeastSquares(part, [part_bound]).solve(
            y,
            coef_scales * start,
            tol=None if is_final else _ROUGH_TOL,
            max_iter=_FINAL_MAX_ITER if is_final else _ROUGH_MAX_ITER,
            tick=tick,
        )
        solution.coef, solution.solved = solution.coef / coef_scales, is_final
        return solution

    # On a large problem each step is a long solve, and the later ones gain little.
    is_small, starts = is_direct(design), [start]
    if start is None:
        convex = fit(design, None, targets, np.zeros((design.shape[1], 1)), False)
        starts = [convex.coef, None] if is_small else [convex.coef]
    attempts = []
    for start in starts:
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
        residual_norm = np.linalg.norm(targets - design.dot(solution.coef))
        attempts.append((residual_norm, solution))
        if residual_norm <= design.precision.solve_error * np.linalg.norm(targets):
            break
    return min(attempts, key=lambda attempt: attempt[0])[1]
