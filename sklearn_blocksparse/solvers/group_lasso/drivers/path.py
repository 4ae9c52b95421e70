"""The regularisation path, a few alphas at a time, each from a prediction."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import ceil

import numpy as np

from ...._typing import Array
from ...solution import Solution
from ..terms.layout import as_batch, group_norms, to_rows
from .lasso import DEFAULT_TOL, Fits, LassoSolver
from .working_set import WorkingSetSolver

# Problems side by side share Python's overhead, but more start further from their
# solutions. On many columns, no more are taken than bring a product near full speed.
_N_PROBLEMS, _N_PROBLEMS_IF_LARGE, _LARGE_ENTRIES = 20, 10, 2**20
# A batch holds about so many arrays, which together stay below the size of a large X.
_N_ARRAYS, _MIN_ENTRIES = 16, 2**18


@dataclass
class Path:
    """The end of a path so far: its last two alphas, and the coefficients there."""

    alphas: list[float] = field(default_factory=list)
    coefs: list[Array] = field(default_factory=list)

    def extend(
        self,
        lasso: LassoSolver,
        engine: WorkingSetSolver,
        targets: Array,
        alphas: Array,
        tols: Array,
        max_iter: int,
    ) -> Fits:
        """Solve the next alphas in every fold."""
        start = self._predict(engine, alphas, lasso.regulariser.positive)
        fits = lasso.fit(engine, targets, alphas, tols, start, max_iter)
        by_alpha = np.split(fits.convex.coef, len(alphas), axis=1)
        self.alphas = [*self.alphas, *alphas][-2:]
        self.coefs = [*self.coefs, *by_alpha][-2:]
        return fits

    def _predict(
        self, engine: WorkingSetSolver, alphas: Array, positive: bool
    ) -> Array | None:
        """Continue the active groups linearly in alpha, unless that goes far."""
        if not self.alphas:
            return None
        last, distance = self.coefs[-1], self.alphas[-1] - self.alphas[0]
        is_active = to_rows(engine.groups, group_norms(engine.groups, last) > 0)
        slope = (last - self.coefs[0]) * is_active
        ratios = (alphas - self.alphas[-1]) / distance if distance else 0 * alphas
        ratios = np.where(ratios < 2 * len(alphas), ratios, 0)
        start = np.concatenate([last + ratio * slope for ratio in ratios], axis=1)
        return np.maximum(start, 0) if positive else start


def batch_size(engine: WorkingSetSolver, n_signals: int) -> int:
    """Return how many alphas to solve side by side, each for so many signals."""
    n_rows, n_columns = engine.design.shape
    is_implicit = not engine.design.has_cheap_columns
    # Newton's method takes the problems one by one, and gains from a near start.
    if engine.subproblem.is_stiff or is_implicit and n_rows * n_columns > _MIN_ENTRIES:
        return 1
    is_large = min(n_rows, n_columns) * n_columns >= _LARGE_ENTRIES
    n_problems = _N_PROBLEMS_IF_LARGE if is_large else _N_PROBLEMS
    n_entries = max(_MIN_ENTRIES, n_rows * n_columns // _N_ARRAYS)
    affordable = n_entries // (n_signals * max(n_rows, engine.groups.n_latent))
    return int(np.clip(affordable, 1, ceil(n_problems / n_signals)))


def solve_path(
    lasso: LassoSolver, targets: Array, alphas: Array, tol: float | None, max_iter: int
) -> Iterator[Solution]:
    """Yield the fit of each alpha on all rows."""
    if not len(lasso.weights):
        (fit,) = lasso.solve(targets, alphas, is_joint=True, tol=tol, max_iter=max_iter)
        yield from [fit] * len(alphas)
        return
    path, engine = Path(), lasso.engine(tol is None)
    targets = lasso.compressed(targets)
    batch = as_batch(lasso.reduction.targets(targets))
    while len(alphas):
        now, alphas = np.split(alphas, [batch_size(engine, len(batch))])
        tols = np.full(len(now), DEFAULT_TOL if tol is None else tol)
        fits = path.extend(lasso, engine, batch, now, tols, max_iter)
        yield from lasso.solutions(targets, fits)
