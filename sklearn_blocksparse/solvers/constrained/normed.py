"""The normed pursuits and CLASH: Subspace Pursuit with each fit inside a norm ball.

A. Kyrillidis, G. Puy and V. Cevher, "Hard thresholding with norm constraints". The four
steps of their Algorithm 1 are those of ``subspace_pursuit``.
"""

from functools import partial
from typing import Any

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.splitting import is_direct
from ...structures.balls import L1Ball
from ...structures.selector import Selector
from ..greedy.pursuit import subspace_pursuit
from ..solution import Solution, Tick, no_tick
from .bounded import Bound, ConstrainedLeastSquares

# Intermediate solves only have to rank the groups, so they stop early. The final solve
# runs to the default tolerance, and its cap only ends one that fails.
_ROUGH_TOL, _ROUGH_MAX_ITER, _FINAL_MAX_ITER = 1e-4, 300, 20_000
# On a large problem each step is a long solve, so the first to gain less is the last.
_LARGE_PROBLEM_TOL = 0.05


def clash(
    design: Design,
    selector: Selector,
    targets: Array,
    n_nonzero: int,
    *,
    lam: float,
    n_parts: int,
    **settings: Any,
) -> Solution:
    """Run CLASH, which is the normed pursuit with ``||w||_1 <= lam``."""
    ball = L1Ball(lam, n_parts=n_parts)
    bound = Bound(ball, ball.analysis(design.shape[1]))
    return normed_pursuit(design, selector, targets, n_nonzero, bound=bound, **settings)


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
    """Run Algorithm 1 from ``start``, or else from two starts, and keep the better.

    The paper starts from zero. We first start from the convex fit on all columns, since
    each of the two recovers signals that the other misses. A large problem gets only
    that start, and stops early. Groups are ranked on ``design``, and ``scales`` turn
    its coefficients into those that are bounded.
    """
    fit = partial(_fit_inside, bound, scales, tick)
    algorithm_1 = partial(
        subspace_pursuit,
        design,
        selector,
        targets,
        n_nonzero,
        fit=fit,
        max_iter=max_iter,
    )
    starts = [start]
    if start is None:
        zeros = np.zeros((design.shape[1], 1))
        starts = [fit(design, None, targets, zeros, False).coef, None]
    if not is_direct(design):
        large_tol = max(tol, _LARGE_PROBLEM_TOL)
        return algorithm_1(start=starts[0], tol=large_tol, patience=1)

    def misfit(solution: Solution) -> float:
        return float(np.linalg.norm(targets - design.dot(solution.coef)))

    attempts, rounding = [], design.precision.solve_error * np.linalg.norm(targets)
    for each in starts:
        attempts.append(algorithm_1(start=each, tol=tol))
        if misfit(attempts[-1]) <= rounding:
            break
    return min(attempts, key=misfit)


def _fit_inside(
    bound: Bound,
    scales: Array | None,
    tick: Tick,
    part: Design,
    columns: Array | None,
    y: Array,
    start: Array,
    is_final: bool,
) -> Solution:
    """Steps 2 and 4: least squares inside the ball, on some columns or on all."""
    bound = bound if columns is None else bound.restrict(columns)
    coef_scales: Array | float = 1.0
    if scales is not None:
        scales = scales if columns is None else scales[columns]
        part, coef_scales = part.scaled(1 / scales), scales[:, None]
    solution = ConstrainedLeastSquares(part, [bound]).solve(
        y,
        coef_scales * start,
        tol=None if is_final else _ROUGH_TOL,
        max_iter=_FINAL_MAX_ITER if is_final else _ROUGH_MAX_ITER,
        tick=tick,
    )
    solution.coef = solution.coef / coef_scales
    # This keeps ``debias`` from taking a rough fit for the final one.
    solution.solved = is_final
    return solution
