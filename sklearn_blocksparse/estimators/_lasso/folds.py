"""Following a path in a batch of folds, and scoring it on their test samples."""

from dataclasses import dataclass, field, replace
from math import ceil

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...linalg.precision import DOUBLE
from ...linalg.threads import blas_threads
from ...solvers.group_lasso import Datafit, LassoSolver
from ...solvers.group_lasso.drivers.lasso import Fits
from ...solvers.group_lasso.drivers.path import Path, batch_size
from ...solvers.group_lasso.terms.duality import Fit
from ...solvers.group_lasso.terms.layout import dots, over_width, to_rows
from .early_stopping import EarlyStopping, MeanCurve
from .splits import Fold, FoldAverage

# This duality gap ranks the alphas as exact fits do. It shrinks once the validation
# loss is under this fraction of the objective, whose penalty then hides its errors.
_RANKING_TOL, _TIGHTEN_BELOW, _MIN_RANKING_TOL = 2e-2, 0.3, 1e-10
# It is also multiplied by the cube of 1 - alpha / largest, or at least of this.
_MIN_DEPTH = 0.2
# The folds in a batch, by the entries of X. Few batches save Python's overhead, but on
# a large X that is small, and more batches give ``n_jobs`` something to share.
_LARGE_ENTRIES, _FOLDS_IF_SMALL, _FOLDS_IF_LARGE = 2**22, 5, 3
# The largest of p squared z-scores is about 2 ln(p) by chance, and seldom this above.
_SIGNIFICANCE_MARGIN = 12.0


def split_into_batches(folds: list[Fold], design: Design) -> list[list[Fold]]:
    """Split the folds, in a way that does not depend on ``n_jobs``."""
    size = _FOLDS_IF_SMALL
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
    path: Path = field(default_factory=Path)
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

    lasso: LassoSolver
    targets: Array
    folds: list[Fold]
    test_weights: Array
    max_iter: int
    largest: float
    alphas: Array = field(default_factory=lambda: np.empty(0))
    min_length: int = 0
    tol: float | None = None
    stopping: EarlyStopping | None = None
    progress: Progress = field(default_factory=Progress)

    @property
    def is_pending(self) -> bool:
        """Whether the path is shorter than asked for."""
        return len(self.progress.losses) < self.min_length

    def run(self) -> Progress:
        """Extend the path."""
        lasso, progress, average = self.lasso, self.progress, FoldAverage.of(self.folds)
        engine = lasso.engine(self.tol is None)
        with blas_threads(lasso.design.shape):
            while n_wanted := self._n_wanted(average):
                most = batch_size(engine, len(self.folds) * len(self.targets))
                alphas = self.alphas[len(progress.losses) :][: min(n_wanted, most)]
                problems = self.targets, alphas, self._tols(alphas), self.max_iter
                fits = progress.path.extend(lasso, engine, *problems)
                self._record(fits, alphas[-1], average)
        return progress

    def _n_wanted(self, average: FoldAverage) -> int:
        """The number of further alphas that are sure to be needed."""
        n_solved = len(self.progress.losses)
        wanted = max(self.min_length - n_solved, 0)
        if self.stopping:
            wanted = max(wanted, self.stopping.n_wanted(mean_curve([self], average)))
        return min(wanted, len(self.alphas) - n_solved)

    def _tols(self, alphas: Array) -> Array:
        if self.tol is not None:
            return np.full(len(alphas), self.tol)
        share, loss = self.progress.loss_share * alphas, self.lasso.rows.loss
        # Near the top of the path, the fit moves the objective far less than the loss.
        depths = np.maximum(1 - alphas / (self.largest or 1.0), _MIN_DEPTH) ** 3
        shares = np.minimum(depths, loss.reducible_share if loss else 1)
        tols = _RANKING_TOL * shares * np.minimum(share / _TIGHTEN_BELOW, 1)
        return np.maximum(tols, _MIN_RANKING_TOL)

    def _record(self, fits: Fits, alpha: float, average: FoldAverage) -> None:
        progress, datafit, fit = self.progress, fits.datafit, fits.fit
        n_folds = len(self.folds)
        per_sample = reported_factor(datafit) / self.lasso.n_samples[:, 0]
        losses = self._held_out_losses(datafit, fit)
        progress.losses += list(losses)
        progress.convex_losses += list(
            losses
            if fits.convex is fit
            else self._held_out_losses(datafit, fits.convex)
        )
        progress.training_losses += list(
            per_sample * fit.point.value.reshape(-1, n_folds)
        )
        if self.stopping:
            progress.has_signal += list(self._has_signal(fits).reshape(-1, n_folds))
        progress.n_failures += int(np.sum(~fits.converged))
        if objective := np.mean(per_sample * fit.certificate.objective[-n_folds:, 0]):
            progress.loss_share = losses[-1].mean() / objective / alpha
        best = average.mean(np.array(progress.losses)).argmin() - len(progress.losses)
        if best >= -len(losses):
            latent = self.lasso.to_user(fits.convex.coef, datafit)
            by_alpha = latent.reshape(len(latent), len(losses), n_folds, -1)
            progress.best = by_alpha[:, best].mean(axis=1).T

    def _held_out_losses(self, datafit: Datafit, fit: Fit) -> Array:
        scores = datafit.scores(fit.point.product, fit.point.intercept)
        return held_out_losses(self.lasso.rows, datafit, scores, self.test_weights)

    def _has_signal(self, fits: Fits) -> Array:
        """Whether some column correlates with the residual far beyond chance."""
        fit, datafit, groups = fits.fit, fits.datafit, self.lasso.reduction.groups
        point, correlation = fit.point, fit.correlation
        rss = dots(point.residual, point.residual) if datafit.loss else 2 * point.value
        if fit.penalty.ridge is not None:
            # What a ridge holds back stays in the residual at every alpha.
            correlation = correlation - to_rows(groups, fit.penalty.ridge) * fit.coef
        if fit.penalty.positive:
            correlation = np.maximum(correlation, 0)
        correlation = correlation * inverse_or_zero(
            self.lasso.column_norms[groups.index]
        )
        explained = over_width(correlation**2).max(axis=1, keepdims=True)
        threshold = 2 * np.log(groups.n_latent + 1) + _SIGNIFICANCE_MARGIN
        is_rounding = rss <= DOUBLE.rounding * np.vdot(self.targets, self.targets)
        n_samples = self.lasso.design.column_norms.n_terms
        return (n_samples * explained > threshold * rss) & ~is_rounding


def reported_factor(datafit: Datafit) -> float:
    """Return what turns a loss into the deviance, or the mean squared error."""
    return datafit.loss.reported_factor if datafit.loss else 2 / len(datafit.targets)


def held_out_losses(
    rows: Datafit, datafit: Datafit, scores: Array, test: Array
) -> Array:
    """Return the (alphas, folds) mean losses, under each fold's ``test`` weights.

    ``datafit`` is ``rows`` repeated for each alpha. Coupled rows have no losses of
    their own, and are charged what they add to the training rows' loss (Verweij and
    van Houwelingen).
    """

    def total(datafit: Datafit, weights: Array) -> Array:
        losses = datafit.losses(scores).reshape(-1, *weights.shape)
        return np.einsum("afn,fn->af", np.nan_to_num(losses, copy=False), weights)

    if datafit.loss and datafit.loss.couples_rows and rows.weights is not None:
        both = replace(rows, weights=rows.weights + test)
        n_alphas = scores.shape[1] // len(test)
        sums = total(both.repeated(n_alphas), rows.weights + test)
        sums -= total(datafit, rows.weights)
    else:
        sums = total(datafit, test)
    return reported_factor(datafit) * sums / test.sum(axis=1)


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
