"""Choosing alpha by cross-validation, whatever the loss."""

import warnings
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning

from .._parallel import run_tasks
from .._params import check_choice
from .._typing import Array
from ..solvers import Solution
from ..solvers.group_lasso.weighted import WeightedLasso
from . import alpha_grid
from .folds import Walk, advance
from .penalised import BaseGroupLasso
from .problem import Problem
from .signals import Solver
from .splits import make_splits, splitter_router

_LEAST_EXTENSION = 3


class CrossValidated(BaseGroupLasso):
    """A group lasso that chooses its ``alpha``."""

    alphas: Any
    eps: float | None
    cv: Any
    rule: str
    alpha_: Any
    alphas_: Array
    _loss_name: str

    # The attribute for the held-out losses, and the share of the first that is nothing.
    _path_name, _negligible_loss = "loss_path_", 1e-12

    def _check_params(self) -> None:
        super()._check_params()
        alpha_grid.check_grid(self.alphas, self.eps)
        check_choice("rule", self.rule, ["min", "1se"])

    def get_metadata_routing(self) -> Any:
        """Return the router, which passes metadata to the splitter."""
        return splitter_router(self, self.cv)

    def _make_solver(self, problem: Problem) -> Solver:
        return partial(self._lasso(problem).solve, tol=self.tol, max_iter=self.max_iter)

    def _test_weights(self, whole: Problem, train: Array, test: Array) -> Array:
        """The say that each held-out sample has."""
        weights = whole.sample_weight
        return (np.ones(len(whole.y)) if weights is None else weights)[test]

    def _held_out_losses(
        self,
        means: tuple[Array, Array],
        held_out: Problem,
        columns: Array,
        solution: Solution,
    ) -> Array:
        """Each held-out sample's loss: its deviance, or its mean squared error.

        ``means`` are those of X and y in training.
        """
        scores = held_out.raw_design.sparse_dot(solution.coef)
        targets = held_out.raw_targets[:, columns]
        if (loss := self._loss(held_out)) is not None:
            return loss.reported_factor * loss(targets, scores + solution.intercept)
        offsets = means[1][:, columns] - means[0] @ solution.coef
        misfit = (targets - scores).reshape(len(held_out.y), -1) - offsets.ravel()
        return np.mean(misfit**2, axis=1)

    def _solve(self, problem: Problem, **split_params: Any) -> list[Solution]:
        parts = self._independent_parts(problem)
        largest, turning = self._survey(problem, parts)
        splits = make_splits(self.cv, problem.y, split_params, is_classifier(self))
        # A fold whose samples all have zero weight has no say.
        has_say = np.array(
            [self._test_weights(problem, *split).any() for split in splits]
        )
        if not has_say.any():
            raise ValueError(
                "No fold of cv has test samples that its training samples can predict."
            )
        splits = [
            split for split, counts in zip(splits, has_say, strict=True) if counts
        ]
        is_open = self.eps is None and alpha_grid.is_count(self.alphas)
        if is_open:
            grids, losses = self._score_open_grids(
                problem, splits, parts, largest, turning
            )
        else:
            grids, losses = self._score_given_grids(problem, splits, parts, largest)

        lasso, chosen = self._lasso(problem), []
        for part, grid, loss, top in zip(parts, grids, losses, largest, strict=True):
            self._doubt(lasso, problem.targets[:, part], grid, loss, top, is_open)
            chosen.append(grid[alpha_grid.choose(loss, self.rule)])
        paths = np.zeros((*np.shape(grids), len(has_say)))
        paths[..., has_say] = losses
        pick = 0 if problem.y.ndim == 1 or self._shares_support() else slice(None)
        self.alpha_, self.alphas_ = np.array(chosen)[pick], np.array(grids)[pick]
        setattr(self, self._path_name, paths[pick])
        return self._run(
            problem, self._make_solver(problem), {"alpha": np.array(chosen)}
        )

    def _survey(
        self, problem: Problem, parts: list[Array]
    ) -> tuple[list[float], alpha_grid.Turning]:
        """Return where each grid starts, and the rule for where it ends."""
        # The centred X goes with this copy, and leaves room for a fold's.
        lasso = self._lasso(replace(problem))
        largest = [lasso.largest_alpha(problem.targets[:, part]) for part in parts]
        return largest, alpha_grid.Turning.of(lasso, self._negligible_loss)

    def _doubt(
        self,
        lasso: WeightedLasso,
        targets: Array,
        grid: Array,
        losses: Array,
        largest: float,
        is_open: bool,
    ) -> None:
        if alpha_grid.is_count(self.alphas) and not self.standardize:
            alpha_grid.warn_if_out_of_reach(lasso, targets, grid[-1])
        if not is_open:
            alpha_grid.warn_if_an_end_wins(grid, losses, largest)

    def _score_given_grids(
        self,
        problem: Problem,
        splits: list[Any],
        parts: list[Array],
        largest: list[float],
    ) -> tuple[list[Array], list[Array]]:
        grids = [
            alpha_grid.make_grid(self.alphas, self.eps or 1.0, top) for top in largest
        ]
        folds = [
            [
                Walk(part, grid, self.tol, len(grid))
                for part, grid in zip(parts, grids, strict=True)
            ]
            for _ in splits
        ]
        self._advance(problem, splits, folds)
        _warn_of_failed_folds(folds)
        return grids, [_common_losses(walks) for walks in zip(*folds, strict=True)]

    def _score_open_grids(
        self,
        problem: Problem,
        splits: list[Any],
        parts: list[Array],
        largest: list[float],
        turning: alpha_grid.Turning,
    ) -> tuple[list[Array], list[Array]]:
        """Let each fold go its own way, then level them until their mean has turned."""
        knots = [(top or 1.0) * alpha_grid.KNOTS for top in largest]
        tols = alpha_grid.ranking_tols(self.tol)
        folds = [
            [
                Walk(part, each, tols, 2, turning)
                for part, each in zip(parts, knots, strict=True)
            ]
            for _ in splits
        ]
        while self._advance(problem, splits, folds):
            for walks in zip(*folds, strict=True):
                _ask_for_more(walks, turning)
        _warn_of_failed_folds(folds)
        grids, losses = [], []
        for walks, each in zip(zip(*folds, strict=True), knots, strict=True):
            at_knots = _common_losses(walks)
            grids.append(
                alpha_grid.make_grid(
                    self.alphas, alpha_grid.KNOTS[len(at_knots) - 1], each[0]
                )
            )
            losses.append(alpha_grid.between_knots(at_knots, grids[-1] / each[0]))
        return grids, losses

    def _advance(
        self, problem: Problem, splits: list[Any], folds: list[list[Walk]]
    ) -> bool:
        """Advance the folds that are due, in place, and say if there were any."""
        due = [i for i, walks in enumerate(folds) if any(walk.is_due for walk in walks)]
        if not due:
            return False
        # A worker needs no fitted state, no generator of splits and no centred X.
        bare = copy(self)
        bare.__dict__ = {
            name: value for name, value in vars(self).items() if not name.endswith("_")
        } | {"cv": None, "groups": None}
        tasks = [(bare, replace(problem), folds[i], *splits[i]) for i in due]
        done = run_tasks(
            advance, tasks, n_jobs=self.n_jobs, verbose=self.verbose, unit="fold"
        )
        for i, walks in zip(due, done, strict=True):
            folds[i] = walks
        return True


def _ask_for_more(walks: tuple[Walk, ...], turning: alpha_grid.Turning) -> None:
    mean = _common_losses(walks).mean(axis=1)
    votes = [walk.leaves_signal[len(mean) - 1] for walk in walks]
    training_loss = max(walk.training_losses[len(mean) - 1] for walk in walks)
    if not turning.is_reached(mean, 2 * sum(votes) > len(votes), training_loss):
        lengths = sorted(len(walk.losses) for walk in walks)
        wanted = max(lengths[len(lengths) // 2], len(mean) + _LEAST_EXTENSION)
        for walk in walks:
            walk.n_wanted = min(wanted, len(walk.alphas))


def _common_losses(walks: tuple[Walk, ...]) -> Array:
    """The (alphas, folds) losses, as far as every fold has come."""
    return np.array(list(zip(*(walk.losses for walk in walks), strict=False)))


def _warn_of_failed_folds(folds: list[list[Walk]]) -> None:
    count = sum(walk.n_failures for walks in folds for walk in walks)
    warn_of_failures(count, "the folds' paths")


def warn_of_failures(count: int, where: str) -> None:
    """Warn if the fits at some alphas did not converge."""
    if count:
        warnings.warn(
            f"The group lasso did not converge at {count} alphas on {where}. Raise "
            "max_iter or tol.",
            ConvergenceWarning,
            stacklevel=3,
        )
