"""What the group lassos share, whatever their loss."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._params import check_choice, check_flag, check_number, check_share
from .._typing import Array
from ..linalg.units import ColumnNorms
from ..solvers import Solution
from ..solvers.group_lasso.glm import Likelihood
from ..solvers.group_lasso.losses import Loss
from ..solvers.group_lasso.regulariser import MCP, SCAD, Bend, Regulariser
from ..solvers.group_lasso.weighted import WeightedLasso
from .base import BlockSparseEstimator
from .problem import Problem, group_weights
from .signals import Solver

_BENDS: dict[str, Callable[..., Bend]] = {"mcp": MCP, "scad": SCAD}


class BaseGroupLasso(BlockSparseEstimator):
    """Turns the parameters of the penalty, and a problem, into a solver."""

    weights: Any
    l1_ratio: float
    ridge: float
    penalty: str
    concavity: float | None
    standardize: bool
    positive: bool
    max_iter: int
    tol: float | None

    _allows_overlap = _tol_is_optional = _prefers_dense = True

    def _check_params(self) -> None:
        super()._check_params()
        check_flag("positive", self.positive)
        check_flag("standardize", self.standardize)
        check_share("l1_ratio", self.l1_ratio)
        check_number("ridge", self.ridge)
        check_choice("penalty", self.penalty, ["l21", *_BENDS])
        check_number("concavity", self.concavity, positive=True, optional=True)
        if self.penalty == "scad" and (self.concavity or np.inf) <= 1:
            raise ValueError(
                f"concavity must be above 1 for SCAD; got {self.concavity!r}."
            )

    def _loss(self, problem: Problem) -> Loss | None:
        """The likelihood's loss; None is the squared error."""
        return None

    def _independent_parts(self, problem: Problem) -> list[Array]:
        """The columns of y that are solved together."""
        count = problem.targets.shape[1]
        return np.array_split(np.arange(count), 1 if self._shares_support() else count)

    def _bend(self) -> Bend | None:
        if self.penalty not in _BENDS:
            return None
        bend = _BENDS[self.penalty]
        return bend() if self.concavity is None else bend(self.concavity)

    def _lasso(self, problem: Problem, is_penalised: bool = True) -> WeightedLasso:
        if problem.n_parts == 2 and (self.positive or self.l1_ratio):
            name = "positive=True" if self.positive else "l1_ratio"
            raise ValueError(f"{name} has no meaning for complex coefficients.")
        weights = group_weights(self.weights, problem.groups)
        regulariser = Regulariser(
            np.where(is_penalised | np.isinf(weights), weights, 0.0),
            self.l1_ratio * is_penalised,
            self.ridge,
            self.positive,
            self._bend(),
        )
        design, scales, likelihood = problem.design, None, None
        if self.standardize:
            scales = problem.standardising_scales()
            design = design.scaled_view(scales)
        if (loss := self._loss(problem)) is not None:
            spreads, shares = problem.spreads, problem.sample_weight
            likelihood = Likelihood(
                loss,
                (np.ones(len(problem.y)) if shares is None else shares)[:, None],
                self.fit_intercept,
                ColumnNorms(
                    spreads.values * (1 if scales is None else scales), spreads.n_terms
                ),
            )
        return WeightedLasso(
            design, problem.groups, regulariser, problem.n_samples, likelihood, scales
        )

    def _store(self, problem: Problem, solutions: list[Solution]) -> None:
        super()._store(problem, solutions)
        self.__dict__.pop("latent_coef_", None)
        if problem.groups.overlaps:
            latent = np.vstack([np.transpose(s.latent) for s in solutions])  # type: ignore[arg-type]
            self.latent_coef_ = latent[0] if problem.y.ndim == 1 else latent


class AtOneAlpha(BaseGroupLasso):
    """A group lasso that is given its ``alpha``."""

    alpha: float
    warm_start: bool

    def _check_params(self) -> None:
        super()._check_params()
        check_number("alpha", self.alpha)
        check_flag("warm_start", self.warm_start)

    def _make_solver(self, problem: Problem) -> Solver:
        lasso = self._lasso(problem, self.alpha > 0)
        return partial(lasso.solve, tol=self.tol, max_iter=self.max_iter)

    def _per_target(self, problem: Problem) -> dict[str, Array]:
        groups, n_targets = problem.groups, problem.targets.shape[1]
        arguments = {"alpha": np.full(n_targets, float(self.alpha))}
        if self.warm_start and hasattr(self, "coef_"):
            start = np.atleast_2d(getattr(self, "latent_coef_", self.coef_)).T
            if start.shape == (groups.n_latent, n_targets):
                start = start if groups.overlaps else groups.to_latent(start)
                start = np.maximum(start, 0.0) if self.positive else start
                arguments["start"] = start.astype(np.float64)
        return arguments
