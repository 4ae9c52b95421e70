"""The group lasso."""

from functools import partial
from typing import Any

import numpy as np

from .._params import check_flag, check_number
from .._typing import Array, GroupsLike
from ..solvers import Solution
from ..solvers.group_lasso.weighted import WeightedLasso
from ._docs import fill_docstring
from .base import BlockSparseRegressor
from .problem import Problem, group_weights
from .signals import Solver


class BaseGroupLasso(BlockSparseRegressor):
    """What the group lasso has in common with its cross-validated form."""

    weights: Any
    positive: bool
    max_iter: int
    tol: float

    _allows_overlap = True

    def _check_params(self) -> None:
        super()._check_params()
        check_flag("positive", self.positive)

    def _lasso(self, problem: Problem, is_penalised: bool = True) -> WeightedLasso:
        if self.positive and problem.n_parts == 2:
            raise ValueError("positive=True has no meaning for complex coefficients.")
        weights = group_weights(self.weights, problem.groups) * is_penalised
        return WeightedLasso(
            problem.design, problem.groups, weights, problem.n_samples, self.positive
        )

    def _store(self, problem: Problem, solutions: list[Solution]) -> None:
        super()._store(problem, solutions)
        self.__dict__.pop("latent_coef_", None)
        if problem.groups.overlaps:
            latent = np.vstack([np.transpose(s.latent) for s in solutions])  # type: ignore[arg-type]
            self.latent_coef_ = latent[0] if problem.y.ndim == 1 else latent


@fill_docstring
class GroupLasso(BaseGroupLasso):
    """The group lasso.

    Minimises ``||y - X w||^2 / (2 n_samples) + alpha sum_g weight_g ||w_g||``.
    Where groups overlap, ``w`` is a sum of one latent vector per group, so the
    support is a union of groups.

    Parameters
    ----------
    {groups}
    alpha : float, default=1.0
        The strength of the penalty, in the unit of X times that of y.
    {weights}
    {lasso_parameters}
    warm_start : bool, default=False
        Whether to start from the previous fit.
    {shared_support}
    {common_parameters}

    Attributes
    ----------
    dual_gap_ : float, or ndarray with one per independent signal
        A bound on how far the objective is above its minimum.
    latent_coef_ : ndarray
        Only with overlap: each group's own part, laid out as ``group_columns_``.
    {common_attributes}

    References
    ----------
    {lasso_paper}

    Examples
    --------
    >>> from sklearn_blocksparse import GroupLasso
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> Phi, y, w = make_block_sparse(200, 40, groups=4, n_nonzero=2, random_state=0)
    >>> model = GroupLasso(4, alpha=1e-3).fit(Phi, y)
    >>> model.active_groups_.tolist() == (w[::4] != 0).nonzero()[0].tolist()
    True
    """

    def __init__(
        self,
        groups: GroupsLike = None,
        *,
        alpha: float = 1.0,
        weights: Any = None,
        positive: bool = False,
        max_iter: int = 1000,
        tol: float = 1e-8,
        warm_start: bool = False,
        shared_support: bool = False,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.groups = groups
        self.alpha = alpha
        self.weights = weights
        self.positive = positive
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.shared_support = shared_support
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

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
