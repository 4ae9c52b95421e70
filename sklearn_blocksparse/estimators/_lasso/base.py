"""The base classes of the penalised estimators."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..._inputs import check_one_target, refuses_groups
from ..._params import check_choice, check_flag, check_fraction, check_number
from ..._typing import Array, MatrixLike
from ...solvers import Solution
from ...solvers.group_lasso.steps.large_support import is_large_operator
from ...solvers.group_lasso.terms.losses import Loss
from ...solvers.group_lasso.terms.regulariser import (
    MCP,
    SCAD,
    NonConvexPenalty,
    Regulariser,
)
from ...solvers.support.offset import CONVEX_GAP, OffsetRemoval
from .._core.docs import fill_docstring
from .._core.plan import Plan, Solver
from .._core.problem import Problem
from ..base import BlockSparseEstimator, Fitted
from .objective import Objective, group_weights
from .offsets import check_offset, require_offset
from .scales import standard_deviations, warn_if_units_matter
from .separation import warn_if_separated

NONCONVEX_PENALTIES: dict[str, Callable[..., NonConvexPenalty]] = {
    "mcp": MCP,
    "scad": SCAD,
}
# A batch of so many signals brings the products to full speed, and a larger one would
# only widen the working set.
_SIGNALS_PER_BATCH = 50


class BaseGroupLasso(BlockSparseEstimator):
    """Checks the parameters of the penalty, and turns them into an ``Objective``."""

    weights: Any
    l1_ratio: Any
    ridge: float
    penalty: str
    concavity: float | None
    standardize: bool
    positive: bool
    max_iter: int
    tol: float | None

    def _check_params(self) -> None:
        super()._check_params()
        check_flag("positive", self.positive)
        check_flag("standardize", self.standardize)
        for l1_ratio in self._l1_ratios():
            check_fraction("l1_ratio", l1_ratio)
        check_number("ridge", self.ridge)
        check_choice("penalty", self.penalty, ["l21", *NONCONVEX_PENALTIES])
        check_number("concavity", self.concavity, positive=True, optional=True)
        if self.penalty == "scad" and (self.concavity or np.inf) <= 1:
            raise ValueError(
                f"concavity must be above 1 for SCAD; got {self.concavity!r}."
            )

    def _l1_ratios(self) -> list[Any]:
        """Return the values of ``l1_ratio`` to try."""
        return [self.l1_ratio]

    def _prepare(self, problem: Problem) -> Problem:
        if problem.n_parts == 2 and (self.positive or any(self._l1_ratios())):
            name = "positive=True" if self.positive else "l1_ratio"
            raise ValueError(f"{name} has no meaning for complex coefficients.")
        return problem.dense_if_small()

    def _loss(self, problem: Problem) -> Loss | None:
        """Return the negative log-likelihood; None is the squared error."""
        return None

    def _objective(
        self, problem: Problem, l1_ratio: float, is_penalised: bool = True
    ) -> Objective:
        weights = group_weights(
            self.weights, problem.groups, problem.feature_names, problem.n_parts
        )
        nonconvex = None
        if kind := NONCONVEX_PENALTIES.get(self.penalty):
            nonconvex = kind() if self.concavity is None else kind(self.concavity)
        regulariser = Regulariser(
            np.where(is_penalised | np.isinf(weights), weights, 0.0),
            l1_ratio * is_penalised,
            self.ridge,
            self.positive,
            nonconvex,
        )
        return Objective(self._loss(problem), regulariser, self.standardize)

    def _options(self, problem: Problem) -> dict[str, Any]:
        """Return the keywords of ``LassoSolver.solve``."""
        is_joint = problem.shared_support
        return {"is_joint": is_joint, "tol": self.tol, "max_iter": self.max_iter}

    def _can_remove_offset(self, problem: Problem) -> bool:
        """Whether shortening an active group leaves the rest of the fit as it is."""
        return problem.is_least_squares and not self.ridge

    def _beside_offset(self, solve: Solver, problem: Problem) -> Solver:
        """Return a solver that bears a large offset, if the objective allows one."""
        if not self._can_remove_offset(problem):
            return solve
        return OffsetRemoval(solve, problem.design, problem.groups, CONVEX_GAP)

    def _store(self, problem: Problem, solutions: list[Solution]) -> None:
        super()._store(problem, solutions)
        for name in ("scale_", "latent_coef_"):
            self.__dict__.pop(name, None)
        if self.standardize:
            deviations = standard_deviations(problem)
            self.scale_ = np.where(deviations > 0, deviations, 1.0)
        if problem.groups.overlaps:
            latent = np.vstack([np.asarray(s.latent).T for s in solutions])
            self.latent_coef_ = latent[0] if problem.y.ndim == 1 else latent
        alpha, l1_ratio = (float(np.max(each)) for each in self._fitted_penalty())
        objective = self._objective(problem, l1_ratio, alpha > 0)
        if not self.standardize:
            warn_if_units_matter(problem, objective.regulariser)
        if objective.loss is not None:
            is_unpenalised = objective.unpenalised_groups(problem, solutions[0], alpha)
            warn_if_separated(problem, objective, solutions[0], is_unpenalised)

    @abstractmethod
    def _fitted_penalty(self) -> tuple[Any, Any]:
        """Return the alpha and the l1_ratio of the fit, or those of each signal."""


class AtOneAlpha(BaseGroupLasso):
    """A group lasso that is given its ``alpha``."""

    alpha: float
    warm_start: bool

    def _check_params(self) -> None:
        super()._check_params()
        check_number("alpha", self.alpha)
        check_flag("warm_start", self.warm_start)

    def _fitted_penalty(self) -> tuple[Any, Any]:
        return self.alpha, self.l1_ratio

    def _make_solver(self, problem: Problem) -> Plan:
        groups, n_targets = problem.groups, problem.targets.shape[1]
        per_target = {"alpha": np.full(n_targets, float(self.alpha))}
        if self.warm_start and hasattr(self, "coef_"):
            start = np.atleast_2d(getattr(self, "latent_coef_", self.coef_)).T
            if start.shape == (groups.n_latent, n_targets):
                start = start if groups.overlaps else groups.to_latent(start)
                start = np.maximum(start, 0.0) if self.positive else start
                per_target["start"] = start.astype(np.float64)
        objective = self._objective(problem, self.l1_ratio, self.alpha > 0)
        solver = objective.solver(problem, n_problems=len(problem.signal_columns))
        solve = partial(solver.solve, **self._options(problem))
        # Splitting suits a large operator, and takes one signal at a time.
        size = 0 if is_large_operator(problem.design) else _SIGNALS_PER_BATCH
        return Plan(self._beside_offset(solve, problem), per_target, fixed_batch=size)


class BaseLikelihood(BaseGroupLasso):
    """A penalised generalised linear model, which has a single target."""

    # An offset can only be meant for the model, so routing needs no request for it.
    __metadata_request__fit: ClassVar = {"offset": True}
    __metadata_request__predict: ClassVar = {"offset": True}
    __metadata_request__score: ClassVar = {"offset": True}

    @refuses_groups
    @fill_docstring
    def fit(
        self: Fitted,
        X: MatrixLike,
        y: Any,
        sample_weight: Any = None,
        offset: Any = None,
    ) -> Fitted:
        """Estimate the coefficients.

        Parameters
        ----------
        {table_arguments}
        {offset}

        {returns_self}
        """
        self._fit(X, y, sample_weight, offset=offset)
        return self

    def _check_input(self, *data: Any, offset: Any = None, **options: Any) -> Problem:
        problem = super()._check_input(*data, **options)
        if offset is None:
            return problem
        return replace(problem, offset=check_offset(offset, *problem.raw_targets.shape))

    @abstractmethod
    def _encode(self, y: Array, sample_weight: Any, n: int) -> tuple[Array, Any]:
        """Check a 1-D y, and return the targets and the weights that the loss takes."""

    def _check_targets(self, y: Any, sample_weight: Any, n: int) -> tuple[Array, Any]:
        if y is None:
            raise ValueError("fit requires y to be passed, but the target y is None.")
        return self._encode(check_one_target(y), sample_weight, n)

    def _prepare(self, problem: Problem) -> Problem:
        # The columns of one-hot classes are kept or dropped together.
        problem = replace(problem, is_least_squares=False, shared_support=True)
        return super()._prepare(problem)

    def _store(self, problem: Problem, solutions: list[Solution]) -> None:
        super()._store(problem, solutions)
        self._has_offset = problem.offset is not None

    def _scores(self, X: MatrixLike, offset: Any = None) -> Array:
        """Return the linear predictor."""
        scores = self._predict(self._check_fitted_features(X))
        require_offset(self, offset)
        if offset is None:
            return scores
        offset = check_offset(offset, len(scores), scores[0].size)
        return scores + offset.reshape(scores.shape)
