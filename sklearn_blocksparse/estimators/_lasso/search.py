"""Choosing alpha by cross-validation, whatever the loss."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from sklearn.base import is_classifier

from ..._params import check_choice
from ..._typing import Array, MatrixLike
from ...solvers import Solution
from ...solvers.group_lasso import LassoSolver
from .._core.docs import fill_docstring
from .._core.plan import Plan
from .._core.problem import Problem
from . import grid
from .base import BaseGroupLasso
from .batches import BatchSetup
from .curve import ValidationCurve, trace_curves
from .dominant import JoinedCurve, Piece, Signal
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

# By signal, the pieces of its curve: one, or two if only the lower is translated.
_Curves: TypeAlias = dict[int, list[ValidationCurve]]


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
        curves = self._trace(objectives, problem, scored)

        # The axes are signals, values of l1_ratio, alphas and folds.
        average = FoldAverage.of(scored)
        grids = np.array([[curve.grid for curve in row] for row in curves])
        losses = np.array([[curve.losses for curve in row] for row in curves])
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
            if scored and not curve.lowest.is_open:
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
        if scored:
            best_fits = (
                row[i].lowest.best_fit for row, i in zip(curves, winners, strict=True)
            )
            per_target["start"] = np.hstack(list(best_fits))
        return Plan(refit, per_target)

    def _trace(
        self, objectives: list[Objective], problem: Problem, folds: list[Fold]
    ) -> list[list[JoinedCurve]]:
        """Return each signal's curves, one for each objective."""
        signals = range(len(problem.signal_columns))
        by_ratio = [self._plan(each, problem, folds, signals) for each in objectives]
        self._run(*by_ratio)
        for objective, curves in zip(objectives, by_ratio, strict=True):
            curves |= self._trace_lower(objective, problem, folds, curves)
        return [[JoinedCurve(curves[i]) for curves in by_ratio] for i in signals]

    def _trace_lower(
        self, objective: Objective, problem: Problem, folds: list[Fold], curves: _Curves
    ) -> _Curves:
        """Trace again the curves that fell short, if their grids can start lower."""
        short = [i for i in curves if self._fell_short(curves[i][0], folds)]
        if not short:
            return {}
        new = self._plan(objective, problem, folds, short, fell_short=True)
        lower = {i: new[i] for i in short if new[i][0].largest < curves[i][0].largest}
        self._run(lower)
        return lower

    def _run(self, *plans: _Curves) -> None:
        pieces = [piece for plan in plans for own in plan.values() for piece in own]
        trace_curves(pieces, self.n_jobs, self.verbose)

    def _fell_short(self, curve: ValidationCurve, folds: list[Fold]) -> bool:
        """Whether a grid that is ours to lay has ended before the least loss."""
        if curve.is_open or not (folds and grid.is_count(self.alphas)):
            return curve.has_vanished
        mean = FoldAverage.of(folds).mean(curve.losses())
        return bool(0 < mean.argmin() == len(mean) - 1)

    def _plan(
        self,
        objective: Objective,
        problem: Problem,
        folds: list[Fold],
        signals: Iterable[int],
        fell_short: bool = False,
    ) -> _Curves:
        """Return the pieces of some signals' curves, yet to be traced."""
        # On a copy, the centred X is freed on return, which leaves room for the folds.
        centred = replace(problem)
        solver, batches = objective.solver(centred), split_into_batches(folds, centred)
        stopping = EarlyStopping.for_solver(solver, self._negligible_loss)
        eps = self.eps if grid.is_count(self.alphas) else 1.0

        def pieces(signal: Signal) -> list[Piece]:
            if grid.is_count(self.alphas):
                return [signal.on_own_grid(self.alphas, eps, fell_short)]
            return signal.on_given_grid(grid.make_grid(self.alphas, 1.0, 0.0))

        def curve(piece: Piece) -> ValidationCurve:
            data, own, regulariser, largest, alphas = piece
            setup = BatchSetup.of(replace(objective, regulariser=regulariser), solver)
            tasks = [
                FoldTask(setup, replace(data), own, batch, self.max_iter)
                for batch in batches
            ]
            return ValidationCurve(tasks, stopping, largest, alphas, eps, self.tol)

        columns, is_exact = centred.signal_columns, self.tol is not None
        chosen = ((i, Signal(centred, columns[i], solver, is_exact)) for i in signals)
        return {i: [curve(piece) for piece in pieces(signal)] for i, signal in chosen}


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


def _refit(
    solvers: list[LassoSolver], targets: Array, winner: Array, **options: Any
) -> Solution:
    """Solve for one signal, with the solver of its l1_ratio."""
    return solvers[winner[0]].refine(targets, **options)
