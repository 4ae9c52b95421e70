"""Choosing alpha by cross-validation, whatever the loss."""

from copy import copy
from functools import partial
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier

from ..._params import check_choice
from ..._typing import Array, MatrixLike
from ...solvers import Solution
from ...solvers.group_lasso import LassoSolver
from ...solvers.group_lasso.terms.layout import as_batch
from ...solvers.support.exact import leading_groups
from ...solvers.support.offset import CONVEX_GAP, excess
from ...solvers.support.refit import fit_groups
from ...structures import Groups
from .._core.docs import fill_docstring
from .._core.plan import Plan
from .._core.problem import Problem
from . import grid
from .base import BaseGroupLasso
from .curve import ValidationCurve, trace_curves
from .early_stopping import EarlyStopping
from .folds import FoldTask, held_out_losses, split_into_batches
from .objective import Objective, centred_targets
from .scales import why_units_matter
from .splits import (
    Fold,
    FoldAverage,
    held_out_weights,
    make_folds,
    route_to_splitter,
    splitter_router,
    training_counts,
)


class _Choice(NamedTuple):
    """A signal's winning l1_ratio, as an index, with its alpha and its curve."""

    ratio: int
    alpha: float
    curve: ValidationCurve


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

    def _solve(self, problem: Problem) -> tuple[list[Solution], str]:
        """Score the folds, choose each signal's alpha, and refit on all rows."""
        objectives = [self._objective(problem, ratio) for ratio in self._l1_ratios()]
        folds = make_folds(self.cv, problem, objectives[0].loss, is_classifier(self))
        curves = self._score_folds(problem, objectives, folds)
        choices = self._choose_alphas(problem, objectives[0], folds, curves)
        return self._run(problem, self._refit(problem, objectives, choices))

    def _score_folds(
        self, problem: Problem, objectives: list[Objective], folds: list[Fold]
    ) -> list[list[ValidationCurve]]:
        """Return each signal's traced curves, one for each objective."""
        scored = [fold for fold in folds if fold.test_weights.any()]
        curves = self._trace(problem, objectives, scored)
        if scored and self._can_remove_offset(problem) and curves[0][0].is_open:
            # Beside a huge offset, the grid ends before the signal has entered.
            removed = _excess_of_folds(problem, [row[0] for row in curves])
            if removed.any():
                return self._trace(problem.less(removed), objectives, scored)
        return curves

    def _trace(
        self, problem: Problem, objectives: list[Objective], folds: list[Fold]
    ) -> list[list[ValidationCurve]]:
        by_ratio = [self._curves(problem, each, folds) for each in objectives]
        trace_curves(list(chain(*by_ratio)), self.n_jobs, self.verbose)
        return [list(row) for row in zip(*by_ratio, strict=True)]

    def _curves(
        self, problem: Problem, objective: Objective, folds: list[Fold]
    ) -> list[ValidationCurve]:
        """Return each signal's curve, yet to be traced."""
        n, targets = len(problem.y), centred_targets(problem)
        # Unlike the refit's solver this one makes no copy of X, which leaves room.
        all_rows = objective.solver(problem, np.ones((1, n)))
        stopping = EarlyStopping.for_solver(all_rows, self._negligible_loss)
        batches = [
            (objective.solver(problem, training_counts(n, each)), each)
            for each in split_into_batches(folds, problem.raw_design)
        ]
        eps, curves = self.eps if grid.is_count(self.alphas) else 1.0, []
        for columns in problem.signal_columns:
            largest, y = (
                all_rows.largest_alpha(targets[:, columns]),
                as_batch(targets[:, columns]),
            )
            tasks = [
                FoldTask(
                    lasso,
                    y,
                    each,
                    held_out_weights(problem, each),
                    self.max_iter,
                    largest,
                )
                for lasso, each in batches
                if len(lasso.weights)
            ]
            curves.append(
                ValidationCurve(tasks, stopping, largest, self.alphas, eps, self.tol)
            )
        return curves

    def _choose_alphas(
        self,
        problem: Problem,
        objective: Objective,
        folds: list[Fold],
        curves: list[list[ValidationCurve]],
    ) -> list[_Choice]:
        """Store the losses and the winners, and return each signal's choice."""
        is_scored = np.array([fold.test_weights.any() for fold in folds])
        is_scored &= bool(curves[0][0].tasks)
        scored = list(compress(folds, is_scored))
        average = FoldAverage.of(scored)
        # The axes are signals, values of l1_ratio, alphas and folds.
        grids = np.array([[curve.grid for curve in row] for row in curves])
        losses = np.array([[curve.losses() for curve in row] for row in curves])
        means, fixed = average.mean(losses), _fixed_losses(problem, objective, scored)
        errors = average.standard_errors(losses - fixed)
        winners, choices = means.min(axis=2).argmin(axis=1), []
        for signal, ratio in enumerate(winners):
            curve, mean = curves[signal][ratio], means[signal, ratio]
            # A non-convex fit jumps somewhere on the slope between two knots.
            may_jump = self.rule == "1se" and objective.regulariser.nonconvex
            measured = np.where(curve.is_at_knot, mean, np.inf) if may_jump else mean
            best = grid.choose(measured, errors[signal, ratio], self.rule)
            choices.append(_Choice(ratio, curve.grid[best], curve))
            if scored and not curve.is_open:
                grid.warn_if_an_end_wins(curve.grid, mean, curve.largest)

        signals = slice(None) if problem.has_independent_signals else 0
        kept = signals, slice(None) if grids.shape[1] > 1 else 0
        table = np.zeros((*grids.shape, len(folds)))
        table[..., is_scored] = losses
        self.alpha_: Any = np.array([choice.alpha for choice in choices])[signals]
        self.l1_ratio_: Any = np.array(self._l1_ratios(), float)[winners][signals]
        self.alphas_: Array = grids[kept]
        setattr(self, self._path_name, table[kept])
        self.standard_errors_: Array = errors[kept]
        self.fold_weights_: Array = np.zeros(len(folds))
        self.fold_weights_[is_scored] = average.weights
        return choices

    def _refit(
        self, problem: Problem, objectives: list[Objective], choices: list[_Choice]
    ) -> Plan:
        """Plan each signal's fit on all rows, from the mean of its folds' fits."""
        solvers = [objective.solver(problem) for objective in objectives]
        # Units get one warning. That of a raw table says more, and follows the refit.
        if grid.is_count(self.alphas) and not (
            self.standardize or why_units_matter(problem, objectives[0].regulariser)
        ):
            for choice, columns in zip(choices, problem.signal_columns, strict=True):
                solver, last = solvers[choice.ratio], choice.curve.grid[-1]
                if grid.warn_if_scales_differ(
                    solver, problem.targets[:, columns], last
                ):
                    break
        per_target = {
            "alpha": np.array([choice.alpha for choice in choices]),
            "winner": np.array([choice.ratio for choice in choices]),
        }
        if choices[0].curve.tasks:
            per_target["start"] = np.hstack([each.curve.best_fit for each in choices])
        refit = partial(_solve_with_winner, solvers, **self._options(problem))
        return Plan(self._beside_offset(refit, problem), per_target)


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


def _fixed_losses(problem: Problem, objective: Objective, folds: list[Fold]) -> Array:
    """Return the part of each fold's test loss that says nothing about alpha.

    For coupled rows that is the empty model's loss. It follows the fold's count of
    events, whose spread would swamp the standard error.
    """
    fixed, n = np.zeros(len(folds)), len(problem.y)
    if objective.loss is None or not objective.loss.couples_rows:
        return fixed
    for i, fold in enumerate(folds):
        rows = objective.rows(problem, training_counts(n, [fold]))
        scores = rows.scores(np.zeros((1, 1, n)), np.zeros(1))
        test = held_out_weights(problem, [fold])
        fixed[i] = held_out_losses(rows, rows.repeated(1), scores, test).item()
    return fixed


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


def _solve_with_winner(
    solvers: list[LassoSolver], targets: Array, winner: Array, **options: Any
) -> list[Solution]:
    """Solve for one signal, with the solver of its l1_ratio."""
    return solvers[winner[0]].solve(targets, **options)
