"""Independent signals at one alpha, side by side."""

import numpy as np

from ...._typing import Array
from ...solution import Solution
from ..drivers.lasso import DEFAULT_TOL, LassoSolver
from .lasso import BatchLasso


def solve_side_by_side(
    lasso: BatchLasso,
    single: LassoSolver,
    targets: Array,
    alpha: Array,
    start: Array | None = None,
    *,
    tol: float | None,
    max_iter: int,
) -> list[Solution]:
    """Return a solution for each column of the targets; ``single`` takes stiff ones."""
    lasso.solver.forget_columns()
    solver, units = lasso.solver, np.abs(targets).max(axis=0)
    units[units == 0] = 1.0
    tols = np.full(len(alpha), DEFAULT_TOL if tol is None else tol)
    problems = solver.pose(
        lasso.compressed(targets / units)[:, :, None], alpha, tols, units
    )
    first = np.zeros((solver.groups.n_latent, len(alpha), 1))
    if start is not None:
        first = lasso.from_start(start[:, :, None], units[:, None])
    convex, fit = lasso.solve(problems, first, None, max_iter)
    starts = lasso.to_user(lasso.usable_starts(convex, first), units[:, None])
    gaps = np.maximum(fit.gap[:, 0], 0) * units**2 / lasso.n_samples
    latents, is_met = lasso.to_user(fit.coef, units[:, None]), fit.meets(problems.tol)
    solutions = lasso.solutions(latents, gaps, is_met, fit.n_iter[:, 0])
    for i in np.flatnonzero(~is_met):
        warm = starts[:, i] if starts[:, i].any() else None
        solutions[i] = single.solve(
            targets[:, [i]], alpha[[i]], warm, tol=tol, max_iter=max_iter
        )
    return solutions
