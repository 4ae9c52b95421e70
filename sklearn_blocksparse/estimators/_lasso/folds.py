"""Following a path in a batch of folds, and scoring it on their test samples."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil

import numpy as np

from ..._typing import Array
from ...linalg.threads import blas_threads
from ...solvers import Solution
from ...solvers.group_lasso.batch.path import BatchPath, Segment
from .._core.problem import Problem
from .batches import BatchSetup
from .early_stopping import EarlyStopping, MeanCurve
from .splits import Fold, FoldAverage, total_weights

# This duality gap ranks the alphas as exact fits do. It shrinks once the validation
# loss is under this fraction of the objective, whose penalty then hides its errors.
_RANKING_TOL, _TIGHTEN_BELOW = 2e-2, 0.3
# Newton's method is quick to go further, and has no other test than the gap.
_NEWTON_TOL_FACTOR, _MIN_RANKING_TOL = 0.05, 1e-10
# The folds in a batch, by the entries of X. Few batches save Python's overhead, but on
# a large X that is small, and more batches give ``n_jobs`` something to share.
_LARGE_ENTRIES, _FOLDS_IF_SMALL, _FOLDS_IF_LARGE = 2**22, 5, 3


def split_into_batches(folds: list[Fold], problem: Problem) -> list[list[Fold]]:
    """Split the folds, in a way that does not depend on ``n_jobs``."""
    design, size = problem.raw_design, _FOLDS_IF_SMALL
    if design.shape[0] * design.shape[1] >= _LARGE_ENTRIES:
        # Only a dense product is quicker for taking more columns.
        size = _FOLDS_IF_LARGE if design.has_cheap_columns else 1
    n_batches = max(ceil(len(folds) / size), 1)
    parts = np.array_split(np.arange(len(folds)), n_batches)
    return [[folds[i] for i in part] for part in parts if len(part)]


@dataclass
class Progress:
    """How far a batch of folds has come. The lists have a row of folds per alpha."""

    # The validation loss over the objective at the last alpha, divided by that alpha.
    loss_share: float = 1.0
    path: BatchPath = field(default_factory=BatchPath)
    losses: list[Array] = field(default_factory=list)
    convex_losses: list[Array] = field(default_factory=list)
    training_losses: list[Array] = field(default_factory=list)
    has_signal: list[Array] = field(default_factory=list)
    n_failures: int = 0
    # The coefficients at the least loss so far, from which the refit can start.
    best: Array | None = None


@dataclass
class FoldTask:
    """All that a worker needs to extend one signal's path in a batch of folds.

    It solves ``min_length`` of the alphas, and more until ``stopping`` ends it. With no
    ``tol`` they are solved only as closely as ranking needs.
    """

    setup: BatchSetup
    problem: Problem
    columns: Array
    folds: list[Fold]
    max_iter: int
    alphas: Array = field(default_factory=lambda: np.empty(0))
    min_length: int = 0
    tol: float | None = None
    stopping: EarlyStopping | None = None
    progress: Progress = field(default_factory=Progress)

    @property
    def is_pending(self) -> bool:
        """Whether the path is shorter than asked for."""
        return len(self.progress.losses) < self.min_length

    @cached_property
    def _average(self) -> FoldAverage:
        return FoldAverage.of(self.folds)

    def run(self) -> Progress:
        """Extend the path."""
        problem, progress = replace(self.problem), self.progress
        n = len(problem.y)
        counts = np.array([total_weights(n, fold.train) for fold in self.folds]).T
        tests = [total_weights(n, fold.test, fold.test_weights) for fold in self.folds]
        test_weights = np.repeat(tests, problem.n_parts, axis=1)
        targets = problem.raw_targets[:, self.columns]
        with blas_threads(problem.X.shape):
            lasso = self.setup.on_folds(problem, counts)
            while n_wanted := self._n_wanted():
                most = lasso.batch_size(targets.shape[1])
                alphas = self.alphas[len(progress.losses) :][: min(n_wanted, most)]
                segment = progress.path.extend(
                    lasso,
                    targets,
                    alphas,
                    self._tols(alphas),
                    self.max_iter,
                    self._newton,
                )
                self._record(segment, test_weights, alphas[-1])
        return progress

    def _n_wanted(self) -> int:
        """The number of further alphas that are sure to be needed."""
        n_solved = len(self.progress.losses)
        wanted = max(self.min_length - n_solved, 0)
        if self.stopping:
            wanted = max(
                wanted, self.stopping.n_wanted(mean_curve([self], self._average))
            )
        return min(wanted, len(self.alphas) - n_solved)

    def _tols(self, alphas: Array) -> Array:
        if self.tol is not None:
            return np.full(len(alphas), self.tol)
        share, loss = self.progress.loss_share * alphas, self.setup.objective.loss
        tols = _RANKING_TOL * np.minimum(share / _TIGHTEN_BELOW, 1)
        tols *= loss.reducible_share if loss else 1
        return np.maximum(tols, _MIN_RANKING_TOL)

    def _record(self, segment: Segment, test_weights: Array, alpha: float) -> None:
        progress, average = self.progress, self._average
        losses = segment.test_losses(test_weights)
        progress.losses += list(losses)
        convex = replace(segment, fit=segment.convex)
        progress.convex_losses += list(convex.test_losses(test_weights))
        progress.training_losses += list(segment.training_losses())
        if self.stopping:
            progress.has_signal += list(segment.has_signal())
        progress.n_failures += int(np.sum(~segment.converged))
        if objective := segment.objectives()[-1].mean():
            progress.loss_share = losses[-1].mean() / objective / alpha
        best = average.mean(np.array(progress.losses)).argmin() - len(progress.losses)
        if best >= -len(losses):
            progress.best = segment.latent()[:, best].mean(axis=1)

    def _newton(
        self, fold: int, alphas: Array, tols: Array, start: Array | None
    ) -> Iterator[Solution]:
        """Solve one fold's stiff problems by themselves."""
        train = self.problem.subset(self.folds[fold].train)
        solver = self.setup.objective.subset(self.folds[fold].train).solver(train)
        targets = train.targets[:, self.columns]
        X_mean, y_mean = train.X_mean, train.y_mean[:, self.columns]
        del train  # It holds an uncentred copy of X.
        tols = tols * (_NEWTON_TOL_FACTOR if self.tol is None else 1)
        for solution in solver.path(
            targets, alphas, start, tol=tols, max_iter=self.max_iter
        ):
            if solution.intercept is None:
                solution.intercept = y_mean - X_mean @ solution.coef
            yield solution


def common_losses(tasks: list[FoldTask]) -> Array:
    """Return the (alphas, folds) losses, as far as every batch has come."""
    return _side_by_side(tasks, "losses")


def mean_curve(tasks: list[FoldTask], average: FoldAverage) -> MeanCurve:
    """Return what ``EarlyStopping`` judges, for the folds of some batches."""
    return MeanCurve(
        average.mean(common_losses(tasks)),
        average.mean(_side_by_side(tasks, "convex_losses")),
        _side_by_side(tasks, "training_losses").max(axis=1),
        _side_by_side(tasks, "has_signal").mean(axis=1) > 0.5,
    )


def _side_by_side(tasks: list[FoldTask], name: str) -> Array:
    length = min(len(task.progress.losses) for task in tasks)
    parts = ((getattr(t.progress, name)[:length], len(t.folds)) for t in tasks)
    return np.hstack([np.reshape(rows, (length, width)) for rows, width in parts])
