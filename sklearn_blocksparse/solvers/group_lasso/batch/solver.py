"""The outer loop of a batch: one working set, which all of its problems share."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...._typing import Array
from ....linalg import Design
from ....linalg.cholesky import inverse_or_zero
from ...batch import Batch, iterate_batch
from ...solution import no_tick
from ..terms.losses import Loss
from .columns import Folds, WorkingColumns, dot, scale_by_fold, single_precision, tdot
from .datafit import BatchDatafit
from .descent import Subproblem, descend, gain_as_gap
from .penalty import BatchPenalty, group_norms
from .scaling import Scaling

# Down to the first duality gap, single precision serves for everything. Down to the
# second it serves for the steps of least squares, between two exact residuals.
_SINGLE_PRECISION_TOL, _SINGLE_INNER_TOL = 1e-4, 1e-5
# A problem that takes more steps is stiff, and Newton's method would be sooner done.
# Its cost hardly depends on the tolerance, so a tight solve gives up earlier.
_MAX_LOOSE_STEPS, _MAX_TIGHT_STEPS = 600, 260
# A step of 1 suits orthogonal columns. Correlated ones would overshoot at first.
_FIRST_STEP = 0.25
# At least this many groups may enter at once: fewer would not repay the pass over X.
_MIN_NEW_GROUPS = 30
# A group enters above this violation: just below zero it is likely to violate next.
_ENTRY_VIOLATION = -0.1
# All columns are taken once this share of them is, or if X has so few entries.
_NEARLY_ALL, _SMALL_ENTRIES = 0.7, 2**15
# Gram matrices replace the working columns if they have at most 1.5 times the entries.
_GRAM_SIZE = 1.5
# While the working set or a tangent is yet to change, the gap need only shrink so much.
_INEXACT_DECREASE, _TANGENT_DECREASE = 0.3, 0.1
# A last subproblem is solved a little beyond the tolerance, to be sure of meeting it.
_INNER_TOL = 0.7
# Products in single precision allow this decrease. Then the residual is recomputed.
_MAX_DECREASE = 1e-4


@dataclass
class Problems(Batch):
    """What a batch is to solve. The last three have a row for each problem."""

    signal_axis: ClassVar[int] = -2

    datafit: BatchDatafit
    convex: BatchPenalty
    tol: Array
    n_samples: Array
    curvature: Array


@dataclass
class BatchFit(Batch):
    """Coefficients in the batch's units, and what a pass over X tells of them."""

    signal_axis: ClassVar[int] = -2

    coef: Array
    step: Array
    scores: Array
    residual: Array
    correlation: Array
    losses: Array
    datafit: Array
    gap: Array
    objective: Array
    violations: Array
    n_iter: Array
    n_steps: Array

    def meets(self, tol: Array) -> Array:
        """Mask the problems whose relative gap is at most ``tol``."""
        return (self.gap <= tol * self.objective)[:, 0] & np.isfinite(self.gap[:, 0])


@dataclass
class _Round(Batch):
    problems: Problems
    penalty: BatchPenalty
    fit: BatchFit
    is_concave: bool
    is_start: bool = False


class BatchSolver:
    """Solves batches on one X by gradient steps, and leaves the stiff problems open.

    ``norms`` are those of the columns of ``design``, and ``n_samples`` is the total
    weight of all rows, by which a loss is divided.
    """

    def __init__(
        self,
        design: Design,
        norms: Array,
        scaling: Scaling,
        loss: Loss | None,
        folds: Folds,
        n_samples: float,
    ) -> None:
        self.scaling, self.groups = scaling, scaling.groups
        self.loss, self.folds = loss, folds
        self.exact = design.scaled_view(inverse_or_zero(norms))
        self.is_dense = design.has_cheap_columns
        self.row_weights = folds.weights[:, None] * folds.counts
        self.n_samples = n_samples * self.row_weights.sum(axis=0) / folds.weights.sum()
        self.columns: WorkingColumns | None = None

    @cached_property
    def fast(self) -> Design:
        """X in single precision, if it is dense."""
        return single_precision(self.exact) if self.is_dense else self.exact

    def forget_columns(self, copy_too: bool = False) -> None:
        """Drop the working set, and perhaps the copy of X, to leave room for others."""
        self.columns = None
        if copy_too:
            vars(self).pop("fast", None)

    def pose(
        self,
        targets: Array,
        alphas: Array,
        tols: Array,
        units: Array,
        baseline: Array | None = None,
        may_round: bool = True,
    ) -> Problems:
        """Return the problem of each alpha in each fold.

        ``targets`` (samples, alphas, width) are divided by ``units`` already. Both may
        have one entry that all alphas share.
        """
        is_loose = tols.min() >= _SINGLE_PRECISION_TOL and self.is_dense and may_round
        dtype, n_folds = np.float32 if is_loose else np.float64, len(self.folds)

        def each_fold(values: Array) -> Array:
            return np.broadcast_to(values, len(alphas)).repeat(n_folds)[:, None]

        def each_alpha(values: Array) -> Array:
            return np.tile(values, len(alphas))[..., None]

        curvature = np.ones(n_folds)
        if self.loss is not None:
            curvature[:] = [
                self.loss.curvature(targets[:, 0], weights)
                for weights in self.row_weights.T
            ]
        n_repeats = len(alphas) * n_folds // targets.shape[1]
        weights = self.row_weights.astype(dtype)
        datafit = BatchDatafit(
            self.loss and self.loss.weighted(weights, len(alphas)),
            targets.astype(dtype).repeat(n_repeats, axis=1),
            each_alpha(weights),
            None if baseline is None else baseline.astype(dtype),
        )
        n_samples = each_alpha(self.n_samples)
        penalty = self.scaling.penalty(
            each_fold(alphas), n_samples, each_fold(units), dtype
        )
        return Problems(
            datafit, penalty, each_fold(tols), n_samples, each_alpha(curvature)
        )

    def solve(
        self,
        problems: Problems,
        coef: Array,
        step: Array | None,
        max_iter: int,
        is_concave: bool = False,
    ) -> BatchFit:
        """Iterate from ``coef``, under the convex penalty unless ``is_concave``.

        The non-convex one is replaced by its tangent in each iteration. With a
        ``max_iter`` of zero, the start is only evaluated.
        """
        dtype = problems.datafit.targets.dtype
        step = _FIRST_STEP / problems.curvature if step is None else step
        # An overflow leaves its problem open, for a solver that searches along a line.
        with np.errstate(all="ignore"):
            coef, step = coef.astype(dtype), step.astype(dtype)
            first = self._evaluate(
                problems, coef, step, is_concave, *np.zeros((2, *step.shape), int)
            )
            first.is_start = True
            left = list(iterate_batch(self._iterate, first, max_iter + 1, no_tick))
        if len(left) == 1:
            return left[0][1].fit
        order = np.argsort(np.concatenate([ids for ids, *_ in left]))
        parts = (
            [getattr(r.fit, f.name) for _, r, *_ in left] for f in fields(BatchFit)
        )
        return BatchFit(*(np.concatenate(part, -2).take(order, -2) for part in parts))

    def _iterate(self, state: _Round) -> tuple[_Round, Array]:
        """Solve on a working set and certify on all columns; at first, do neither."""
        problems, fit = state.problems, state.fit
        is_loose = problems.tol.min() >= _SINGLE_PRECISION_TOL
        max_steps = _MAX_LOOSE_STEPS if is_loose else _MAX_TIGHT_STEPS
        if not state.is_start:
            coef, step, n_steps = self._descend(state, max_steps - fit.n_steps.max())
            counts = fit.n_iter + 1, fit.n_steps + n_steps
            state = self._evaluate(problems, coef, step, state.is_concave, *counts)
        fit = state.fit
        is_open = np.isfinite(fit.gap[:, 0]) & ~fit.meets(problems.tol)
        if not is_open.all():
            move = state.penalty.prox(fit.coef + fit.step * fit.correlation, fit.step)
            gain = gain_as_gap(move - fit.coef, fit.step)
            is_open |= (gain > problems.tol * fit.objective)[:, 0]
        is_done = self.folds.all_done(~is_open | (fit.n_steps.max() >= max_steps))
        return replace(state, is_start=False), is_done

    def _evaluate(
        self,
        problems: Problems,
        coef: Array,
        step: Array,
        concave: bool,
        *counts: Array,
    ) -> _Round:
        datafit, penalty = problems.datafit, problems.convex
        if concave:
            terms = problems.n_samples, problems.curvature, problems.tol
            penalty = self.scaling.tangent(penalty, coef, *terms)
        design = self.fast if coef.dtype == np.float32 else self.exact
        factors = self.scaling.factors.astype(coef.dtype)[:, None, None]
        scores = np.zeros_like(datafit.targets)
        if coef.any():
            scores = self._scores(design, coef, factors)
        residual, losses = datafit.residual(scores), datafit.losses(scores)
        correlation = scale_by_fold(tdot(design, residual), self.folds.scales)
        correlation = self.groups.to_latent(correlation) * factors
        value = datafit.total(losses)
        certificate = penalty.certify(coef, correlation, value, step)
        passed = scores, residual, correlation, losses, value
        fit = BatchFit(coef, step, *passed, *certificate, *counts)
        return _Round(problems, penalty, fit, concave)

    def _scores(self, design: Design, coef: Array, factors: Array) -> Array:
        columns = self.columns
        if columns and (coef.dtype == np.float32 or not self.is_dense):
            part = coef[columns.rows]
            if np.count_nonzero(part) == np.count_nonzero(coef):
                return columns.dot(part)
        features = self.groups.to_features((coef * factors).reshape(len(coef), -1))
        features = features.reshape(-1, *coef.shape[1:]).astype(coef.dtype, copy=False)
        return dot(design, scale_by_fold(features, self.folds.scales))

    def _descend(self, state: _Round, max_steps: int) -> tuple[Array, Array, Array]:
        fit, datafit = state.fit, state.problems.datafit
        columns, may_be_last = self._select_working_set(fit)
        decrease = _TANGENT_DECREASE if state.is_concave else _MAX_DECREASE
        decrease = decrease if may_be_last else _INEXACT_DECREASE
        gap = np.minimum(fit.gap / fit.objective, 1)
        problem = Subproblem(
            state.penalty.subset(columns.ids, columns.groups),
            np.fmax(_INNER_TOL * state.problems.tol, decrease * gap),
            fit.coef[columns.rows],
            fit.correlation[columns.rows],
            fit.datafit,
            datafit if columns.grams is None else None,
        )
        if self.loss is not None:
            problem.scores, problem.residual = fit.scores, fit.residual
        step = fit.step
        is_rough = self.loss is None and np.median(problem.tol) >= _SINGLE_INNER_TOL
        if is_rough and self.is_dense and step.dtype != np.float32:
            problem.tol = np.maximum(problem.tol, _SINGLE_INNER_TOL)
            problem, step = problem.astype(np.float32), step.astype(np.float32)
        part, step, n_steps = descend(columns, problem, step, max_steps)
        coef, step = np.zeros_like(fit.coef), step.astype(fit.coef.dtype)
        coef[columns.rows] = part
        return coef, step, n_steps

    def _select_working_set(self, fit: BatchFit) -> tuple[WorkingColumns, bool]:
        """Add the groups that violate most, and say whether all that violate are in."""
        groups, n_rows = self.groups, self.exact.shape[0]
        if self.columns and len(self.columns.ids) == len(groups):
            return self.columns, True
        selected = self.scaling.weights[:, 0, 0] == 0
        selected |= group_norms(groups, fit.coef).any(axis=(1, 2))
        if self.columns:
            selected[self.columns.ids] = True
        violations = np.where(selected, -1, np.fmax.reduce(fit.violations[:, :, 0], 1))
        n_violators, n_old = np.sum(violations > 0), np.count_nonzero(selected)
        if self.columns and not n_violators and n_old == len(self.columns.ids):
            return self.columns, True
        n_new = max(_MIN_NEW_GROUPS, int(n_old))
        candidates = np.argsort(-violations)[:n_new]
        selected[candidates[violations[candidates] > _ENTRY_VIOLATION]] = True
        is_all = n_rows * groups.n_latent < _SMALL_ENTRIES
        is_all |= groups.sizes @ selected > _NEARLY_ALL * groups.n_latent
        ids, self.columns = np.flatnonzero(selected | is_all), None
        columns = WorkingColumns(
            self.fast, groups, ids, self.scaling.factors, self.folds
        )
        is_small = len(columns.rows) * len(self.folds) < _GRAM_SIZE * n_rows
        if self.loss is None and self.is_dense and is_small:
            columns.form_grams()
        self.columns = columns
        return columns, bool(is_all or n_violators <= n_new)
