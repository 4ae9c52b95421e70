"""From the user's targets and coefficients to a batch's, and back."""

from dataclasses import replace
from math import ceil

import numpy as np

from ...._typing import Array
from ....linalg import Design
from ....linalg.cholesky import inverse_or_zero
from ....linalg.compression import RowCompression
from ....linalg.derived import WithIntercept
from ....structures import Groups
from ...solution import Solution
from ..drivers.lasso import LassoSolver
from ..steps.large_support import is_large_operator
from ..terms.likelihood import Likelihood
from ..terms.regulariser import Regulariser
from .columns import Folds, scale_by_fold
from .scaling import Scaling
from .solver import BatchFit, BatchSolver, Problems

# A fit that is left open with a larger relative gap than this is a poor start.
_USABLE_GAP = 0.1
# Problems side by side share Python's overhead, but more start further from their
# solutions. On many columns, no more are taken than bring a product near full speed.
_N_PROBLEMS, _N_PROBLEMS_IF_LARGE, _LARGE_ENTRIES = 20, 10, 2**20
# A batch holds about so many arrays, which together stay below the size of a large X.
_N_ARRAYS, _MIN_ENTRIES = 16, 2**18


def suits_batches(single: LassoSolver) -> bool:
    """Whether gradient steps suit a tight gap; on an image, splitting is better."""
    return not is_large_operator(single.design)


class BatchLasso:
    """The objective of ``LassoSolver``, in every fold.

    ``scales`` standardise the columns of ``design``, and ``norms`` are their centred
    norms after that. With (parts, columns) ``means`` there is an intercept. With a
    ``compression``, ``design`` is its padded one.
    """

    def __init__(
        self,
        design: Design,
        groups: Groups,
        regulariser: Regulariser,
        likelihood: Likelihood | None,
        folds: Folds,
        n_samples: float,
        norms: Array,
        scales: Array | None,
        means: Array | None,
        compression: RowCompression | None = None,
    ) -> None:
        self.compression = compression
        self.groups, self.n_samples, self.means = groups, n_samples, means
        self.scales = np.ones(len(norms)) if scales is None else scales
        n_parts, raw_norms = 0, norms * inverse_or_zero(self.scales)
        if means is not None:
            design, n_parts = WithIntercept(design, means), len(means)
            norms, raw_norms = (
                np.r_[each, [np.sqrt(n_samples)] * n_parts]
                for each in (norms, raw_norms)
            )
            if folds.scales is not None:
                ones = np.ones((n_parts, len(folds)))
                folds = replace(folds, scales=np.r_[folds.scales, ones])
        self.likelihood, loss = likelihood, likelihood.loss if likelihood else None
        scaling = Scaling(groups, regulariser, norms, n_parts)
        self.solver = BatchSolver(design, raw_norms, scaling, loss, folds, n_samples)

    def compressed(self, targets: Array) -> Array:
        """Return the targets on the rows of the batch's design."""
        return self.compression.padded_targets(targets) if self.compression else targets

    def pose_path(
        self, targets: Array, alphas: Array, tols: Array, may_round: bool
    ) -> tuple[Problems, float, Array]:
        """Return one signal's problems, its unit, and the empty model's intercept."""
        solver, loss, width = self.solver, self.solver.loss, targets.shape[1]
        intercept, baseline, unit = np.zeros((0, width)), None, 1.0
        if self.likelihood and self.likelihood.offset is not None:
            scores, best = self.likelihood.empty_model(targets)
            intercept, baseline = best[None], scores[:, None]
        elif self.means is not None:
            by_sample = targets.reshape(-1, len(self.means), width)
            weights = solver.folds.weights[:: len(self.means)]
            intercept = np.tensordot(weights / weights.sum(), by_sample, 1)
            if loss is None:
                targets = (by_sample - intercept).reshape(targets.shape)
            else:
                intercept = loss.link(intercept)
                baseline = intercept[None]
        if loss is None:
            unit = float(np.abs(targets).max()) or 1.0
        problems = solver.pose(
            targets[:, None] / unit, alphas, tols, np.array([unit]), baseline, may_round
        )
        return problems, unit, intercept

    def solve(
        self, problems: Problems, start: Array, step: Array | None, max_iter: int
    ) -> tuple[BatchFit, BatchFit]:
        """Return the convex fit, and the fit under the user's penalty that follows."""
        convex = self.solver.solve(problems, start, step, max_iter)
        if self.solver.scaling.regulariser.nonconvex is None:
            return convex, convex
        fit = self.solver.solve(problems, convex.coef, convex.step, max_iter, True)
        fit.gap[~convex.meets(problems.tol)] = np.inf
        return convex, fit

    @staticmethod
    def usable_starts(fit: BatchFit, otherwise: Array) -> Array:
        """Return the coefficients of the fits that came close, else those given."""
        return np.where(fit.meets(np.array(_USABLE_GAP))[:, None], fit.coef, otherwise)

    def batch_size(self, width: int) -> int:
        """Return how many alphas to solve side by side."""
        n_rows, n_columns = self.solver.exact.shape
        if (
            not self.solver.exact.has_cheap_columns
            and n_rows * n_columns > _MIN_ENTRIES
        ):
            return 1
        is_large = min(n_rows, n_columns) * n_columns >= _LARGE_ENTRIES
        n_problems = _N_PROBLEMS_IF_LARGE if is_large else _N_PROBLEMS
        each = len(self.solver.folds) * width
        n_entries = max(_MIN_ENTRIES, n_rows * n_columns // _N_ARRAYS)
        affordable = n_entries // (each * max(n_rows, self.groups.n_latent))
        return int(np.clip(affordable, 1, ceil(n_problems / each)))

    def to_user(self, coef: Array, units: Array | float) -> Array:
        """Return the latent coefficients in the units of X and y."""
        scaling, index = self.solver.scaling, self.groups.index
        factors = self.scales[index, None, None] / scaling.row_rms[: len(index)]
        latent, scales = (
            coef[: len(index)] * (factors * units),
            self.solver.folds.scales,
        )
        return scale_by_fold(latent, None if scales is None else scales[index])

    def solutions(
        self, latents: Array, gaps: Array, converged: Array, n_iter: Array
    ) -> list[Solution]:
        """Return the solution of each problem, given its result of ``to_user``."""
        solutions = []
        for i, latent in enumerate(latents.transpose(1, 0, 2).copy()):
            coef, details = self.groups.to_features(latent), {"dual_gap": gaps[i]}
            active = np.flatnonzero(self.groups.latent_norms(latent))
            solutions.append(
                Solution(coef, int(n_iter[i]), converged[i], details, active, latent)
            )
        return solutions

    def from_start(self, latent: Array, units: Array | float) -> Array:
        """Undo ``to_user``, for a fold that has all rows."""
        scaling, n_rows = self.solver.scaling, len(latent)
        factors = inverse_or_zero(self.scales)[self.groups.index]
        factors *= scaling.factors[:n_rows] > 0
        return latent * (factors[:, None, None] * scaling.row_rms[:n_rows] / units)

    def from_solution(
        self, solution: Solution, fold: int, unit: float, null_intercept: Array
    ) -> Array:
        """Return a solution in one fold as (rows, width) coefficients of the batch."""
        latent, scales = np.asarray(solution.latent), self.solver.folds.scales
        if scales is not None:
            latent = latent * inverse_or_zero(scales[self.groups.index, fold, None])
        coef = self.from_start(latent[:, None], unit)[:, 0]
        if self.means is None:
            return coef
        intercept = solution.intercept - null_intercept + self.means @ solution.coef
        return np.r_[coef, intercept * np.sqrt(self.n_samples) / unit]
