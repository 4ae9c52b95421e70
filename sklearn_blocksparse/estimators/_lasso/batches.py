"""An objective's batched solver, for folds, for a path or for many signals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._inputs import check_sample_weight
from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...linalg.compression import RowCompression, compress_rows
from ...solvers.group_lasso import LassoSolver, Likelihood
from ...solvers.group_lasso.batch.columns import Folds
from ...solvers.group_lasso.batch.lasso import BatchLasso
from .._core.problem import Problem
from .objective import Objective
from .scales import standardising_scales

# X is replaced by its triangular factor if it is this many times taller than wide. The
# Gram matrix for that costs about as much as one problem's passes for every 10 columns.
_TALL, _COLUMNS_PER_PROBLEM = 3, 10


@dataclass(frozen=True)
class BatchSetup:
    """What a batch takes over from the solver on all rows, without its copy of X."""

    objective: Objective
    norms: Array
    scales: Array | None
    likelihood: Likelihood | None

    @classmethod
    def of(cls, objective: Objective, solver: LassoSolver) -> "BatchSetup":
        """Return the set-up of ``objective.solver(problem)``."""
        return cls(objective, solver.column_norms, solver.scales, solver.likelihood)

    def on_all_rows(self, problem: Problem, n_problems: int) -> BatchLasso:
        """Return the batched solver of one fold that has every sample."""
        if not problem.is_least_squares:
            return self._uncentred(
                problem, Folds(problem.weights, _ones(len(problem.y)))
            )
        design, compression = problem.design, None
        most = min(design.shape[0] / _TALL, _COLUMNS_PER_PROBLEM * n_problems)
        if design.has_cheap_columns and design.shape[1] <= most:
            compression = compress_rows(design)
            design = compression.padded_design()
        ones = _ones(design.shape[0])
        return self._build(problem, design, Folds(ones[:, 0], ones), None, compression)

    def on_folds(self, problem: Problem, counts: Array) -> BatchLasso:
        """Return that of some folds, given how often each has each sample."""
        scales = None
        if self.scales is not None:
            own = [standardising_scales(fold) for fold in _reweighted(problem, counts)]
            scales = (np.array(own) * inverse_or_zero(self.scales)).T
        weights, counts = (
            each.repeat(problem.n_parts, axis=0) for each in (problem.weights, counts)
        )
        return self._uncentred(problem, Folds(weights, counts, scales))

    def _uncentred(self, problem: Problem, folds: Folds) -> BatchLasso:
        means = problem.X_mean if problem.fit_intercept else None
        return self._build(problem, problem.raw_design, folds, means)

    def _build(
        self,
        problem: Problem,
        design: Design,
        folds: Folds,
        means: Array | None,
        compression: RowCompression | None = None,
    ) -> BatchLasso:
        return BatchLasso(
            design,
            problem.groups,
            self.objective.regulariser,
            self.likelihood,
            folds,
            problem.n_samples,
            self.norms,
            self.scales,
            means,
            compression,
        )


def _ones(n_rows: int) -> Array:
    return np.ones((n_rows, 1))


def _reweighted(problem: Problem, counts: Array) -> Iterator[Problem]:
    for each in counts.T:
        weights = check_sample_weight(problem.weights * each, len(each))
        yield replace(problem, sample_weight=weights)
