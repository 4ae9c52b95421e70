"""Choosing alpha by cross-validation, whatever the loss."""

from copy import copy
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from ..._params import check_choice
from ..._typing import Array, MatrixLike
from ...solvers import Solution
from ...solvers.group_lasso import LassoSolver
from ...solvers.support.exact import leading_groups
from ...solvers.support.offset import CONVEX_GAP, excess
from ...solvers.support.refit import fit_groups
from ...structures import Groups
from .._core.docs import fill_docstring
from .._core.plan import Plan
from .._core.problem import Problem
from . import grid
from .base import BaseGroupLasso
from .batches import BatchSetup
from .curve import ValidationCurve, trace_curves
from .early_stopping import EarlyStopping
from .folds import FoldTask, split_into_batches
from .objective import Objective
from .scales import why_units_matter
from .splits import (
    Fold,
    FoldAverage,
    fixed_losses,
    make_folds,
    route_to_splitter,
    splitter_router,
)


class CrossValidated(BaseGroupLasso):
    """A group lasso that chooses its ``alpha``."""

    alphas: Any
    eps: float | None
    cv: Any
    rule: str
    n_jobs: int | None
    _loss_name: str
    _path_name = "loss_path_"
    # A loss below this fraction of the empty model's is rounding, and ends the grid.
    _negligible_loss = 1e-12

    @fill_docstring
    def fit(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, **params: Any
    ) -> Any:
        """Choose alpha, and estimate the coefficients.

        Parameters
        ----------
        {table_arguments}
        {split_params}

        {returns_self}
        """
        split_params = route_to_splitter(self, self.cv, sample_weight, params)
        self._fit(X, y, sample_weight, split_params=split_params)
        return self

    def get_metadata_routing(self) -> Any:
        """Return the router, which passes metadata to the splitter."""
        return splitter_router(self, self.cv)

    def _check_params(self) -> None:
        super()._check_params()
        grid.check_grid(self.alphas, self.eps)
        check_choice("rule", self.rule, ["min", "1se"])

    def _l1_ratios(self) -> list[Any]:
        if np.ndim(self.l1_ratio) != 1:
            return [self.l1_ratio]
        if not len(self.l1_ratio):
            raise ValueError("l1_ratio is an empty list; give at least one value.")
        return list(self.l1_ratio)

    def _fitted_penalty(self) -> tuple[Any, Any]:
        return self.alpha_, self.l1_ratio_

    def _at_chosen_l1_ratio(self) -> "CrossValidated":
        """Return a shallow copy, as if fitted with the winning l1_ratio alone."""
        model, ratios = copy(self), self._l1_ratios()
        model.l1_ratio = ratios[0]
        if len(ratios) > 1 and np.ndim(self.alpha_) == 0:
            model.l1_ratio = self.l1_ratio_
            for name in ("alphas_", "standard_errors_", self._path_name):
                setattr(model, name, getattr(self, name)[ratios.index(self.l1_ratio_)])
        return model

    def _make_solver(self, problem: Problem) -> Plan:
        """Cross-validate each signal's penalty, and plan the refit on all rows."""
        objectives = [self._objective(problem, ratio) for ratio in self._l1_ratios()]
        loss = objectives[0].loss
        folds = make_folds(self.cv, problem, loss, is_classifier(self))
        is_scored = np.array([fold.test_weights.any() for fold in folds])
        scored = [fold for fold in folds if fold.test_weights.any()]
        curves, has_starts = self._trace(objectives, problem, scored), bool(scored)
        if scored and self._can_remove_offset(problem) and curves[0][0].is_open:
            # Beside a huge offset, the grid ends before the signal has entered.
            removed = _excess_of_folds(problem, [row[0] for row in curves])
            if removed.any():
                curves = self._trace(objectives, problem.less(removed), scored)
                has_starts = False

        # The axes are signals, values of l1_ratio, alphas and folds.
        average = FoldAverage.of(scored)
        grids = np.array([[curve.grid for curve in row] for row in curves])
        losses = np.array([[curve.losses() for curve in row] for row in curves])
        means, fixed = average.mean(losses), fixed_losses(loss, problem, scored)
        errors = average.standard_errors(losses - fixed)
        winners = means.min(axis=2).argmin(axis=1)
        solvers = [objective.solver(problem) for objective in objectives]
        # Units get one warning. That of a raw table says more, and follows the refit.
        checks_scales = grid.is_count(self.alphas) and not (
            self.standardize or why_units_matter(problem, objectives[0].regulariser)
        )
        alphas = []
        for signal, ratio in enumerate(winners):
            curve, mean = curves[signal][ratio], means[signal, ratio]
            # A non-convex fit jumps somewhere on the slope between two knots.
            may_jump = self.rule == "1se" and objectives[ratio].regulariser.nonconvex
            measured = np.where(curve.is_at_knot, mean, np.inf) if may_jump else mean
            best = grid.choose(measured, errors[signal, ratio], self.rule)
            alphas.append(curve.grid[best])
            if checks_scales:
                targets = problem.targets[:, problem.signal_columns[signal]]
                last = curve.grid[-1]
                checks_scales = not grid.warn_if_scales_differ(
                    solvers[ratio], targets, last
                )
            if scored and not curve.is_open:
                grid.warn_if_an_end_wins(curve.grid, mean, curve.largest)

        signals = slice(None) if problem.has_independent_signals else 0
        kept = signals, slice(None) if len(objectives) > 1 else 0
        table = np.zeros((*grids.shape, len(folds)))
        table[..., is_scored] = losses
        self.alpha_: Any = np.array(alphas)[signals]
        self.l1_ratio_: Any = np.array(self._l1_ratios(), float)[winners][signals]
        self.alphas_: Array = grids[kept]
        setattr(self, self._path_name, table[kept])
        self.standard_errors_: Array = errors[kept]
        self.fold_weights_: Array = np.zeros(len(folds))
        self.fold_weights_[is_scored] = average.weights
        refit = partial(_refit, solvers, tol=self.tol, max_iter=self.max_iter)
        per_target = {"alpha": np.array(alphas), "winner": winners}
        if has_starts:
            best_fits = (
                row[i].best_fit for row, i in zip(curves, winners, strict=True)
            )
            per_target["start"] = np.hstack(list(best_fits))
        return Plan(self._beside_offset(refit, problem), per_target)

    def _trace(
        self, objectives: list[Objective], problem: Problem, folds: list[Fold]
    ) -> list[list[ValidationCurve]]:
        """Return each signal's traced curves, one for each objective."""
        by_ratio = [self._curves(each, problem, folds) for each in objectives]
        trace_curves(list(chain(*by_ratio)), self.n_jobs, self.verbose)
        return [list(row) for row in zip(*by_ratio, strict=True)]

    def _curves(
        self, objective: Objective, problem: Problem, folds: list[Fold]
    ) -> list[ValidationCurve]:
        """Return each signal's curve, yet to be traced."""
        # On a copy, the centred X is freed on return, which leaves room for the folds.
        centred = replace(problem)
        solver, batches = objective.solver(centred), split_into_batches(folds, centred)
        setup = BatchSetup.of(objective, solver)
        stopping = EarlyStopping.for_solver(solver, self._negligible_loss)
        eps = self.eps if grid.is_count(self.alphas) else 1.0
        curves = []
        for columns in centred.signal_columns:
            largest = solver.largest_alpha(centred.targets[:, columns])
            tasks = [
                FoldTask(setup, replace(problem), columns, batch, self.max_iter)
                for batch in batches
            ]
            curves.append(
                ValidationCurve(tasks, stopping, largest, self.alphas, eps, self.tol)
            )
        return curves


# The ``fit`` of a cross-validated ``BaseLikelihood``. Routing reads its signature.
@fill_docstring
def fit_with_offset(
    self: CrossValidated,
    X: MatrixLike,
    y: Any,
    sample_weight: Any = None,
    offset: Any = None,
    **params: Any,
) -> Any:
    """Choose alpha, and estimate the coefficients.

    Parameters
    ----------
    {table_arguments}
    {offset}
    {split_params}

    {returns_self}
    """
    split_params = route_to_splitter(self, self.cv, sample_weight, params)
    self._fit(X, y, sample_weight, offset=offset, split_params=split_params)
    return self


def _excess_of_folds(problem: Problem, curves: list[ValidationCurve]) -> Array:
    """Return the excess of each signal whose curve has ended near rounding."""
    design, groups = problem.design, problem.groups
    removed = np.zeros((design.shape[1], problem.targets.shape[1]))
    for columns, curve in zip(problem.signal_columns, curves, strict=True):
        if curve.has_vanished:
            y, norms = problem.targets[:, columns], groups.latent_norms(curve.best_fit)
            leading = leading_groups(groups, norms, len(y) // 2)
            # Unlike the lasso, least squares leaves no rest of a noiseless signal.
            features = np.unique(groups.columns(leading))
            coef = fit_groups(design, Groups.blocks(design.shape[1]), features, y)[0]
            removed[:, columns] = excess(design, groups, y, coef, CONVEX_GAP)
    return removed


def _refit(
    solvers: list[LassoSolver], targets: Array, winner: Array, **options: Any
) -> Solution:
    """Solve for one signal, with the solver of its l1_ratio."""
    return solvers[winner[0]].solve(targets, **options)
