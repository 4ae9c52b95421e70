"""Basis pursuit over groups."""

from functools import partial
from typing import Any

from .._params import check_flag, check_number
from .._typing import Array, GroupsLike
from ..solvers import Solution
from ..solvers.group_lasso import BasisPursuit
from ..solvers.support.offset import CONVEX_GAP, OffsetRemoval
from ._core.docs import fill_docstring
from ._core.measurements import check_sigma
from ._core.plan import Solver
from ._core.problem import Problem
from ._lasso.objective import group_weights
from .base import BlockSparseRegressor


@fill_docstring
class GroupBasisPursuit(BlockSparseRegressor):
    r"""The coefficients with the smallest sum of group norms that fit the data.

    .. math::

        \min_w \sum_g \text{weight}_g \|w_g\|_2
        \quad \text{subject to} \quad \|y - X w\|_2 \le \sigma

    This is the mixed l2/l1 programme. With ``groups=None`` it is basis pursuit, or for
    ``sigma > 0`` basis pursuit denoising.

    If ``sigma`` is too small, the fit raises a ``MeasurementWarning`` and allows a
    larger residual: that of least squares if no ``w`` fits so closely, or the estimated
    norm of the noise if a closer fit would only amplify it, as after a blur.

    Parameters
    ----------
    {groups}
    sigma : float, default=0.0
        The largest residual norm allowed, in the units of y. Set it to the noise's
        standard deviation times ``sqrt(n_samples)``.
    {weights}
    positive : bool, default=False
        Whether the coefficients must be non-negative.
    max_iter : int, default=100
        The maximum number of iterations. Each solves one group lasso, or on a problem
        as large as an image takes 100 cheaper steps.
    tol : float or None, default=None
        Stop when the objective is provably within this fraction of its minimum (the
        relative duality gap). None is 1e-6, or 2e-3 on a problem as large as an image
        whose non-zeros number over half the rows.
    {common_parameters}

    Attributes
    ----------
    sigma_ : float, or ndarray with one per independent signal
        The residual norm that was allowed: ``sigma``, unless that was too small.
    {common_attributes}

    See Also
    --------
    {GroupLasso}
    {TVBasisPursuit}

    References
    ----------
    Y. C. Eldar and M. Mishali, "Robust recovery of signals from a structured union
    of subspaces", IEEE Trans. Inf. Theory, 2009.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import GroupBasisPursuit
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> Phi, y, w = make_block_sparse(groups=8, n_nonzero=5, random_state=0)
    >>> np.allclose(GroupBasisPursuit(8, fit_intercept=False).fit(Phi, y).coef_, w)
    True
    """

    def __init__(
        self,
        groups: GroupsLike = None,
        *,
        sigma: float = 0.0,
        weights: Any = None,
        positive: bool = False,
        max_iter: int = 100,
        tol: float | None = None,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.groups = groups
        self.sigma = sigma
        self.weights = weights
        self.positive = positive
        self.max_iter = max_iter
        self.tol = tol
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_params(self) -> None:
        super()._check_params()
        check_number("sigma", self.sigma)
        check_flag("positive", self.positive)

    def _prepare(self, problem: Problem) -> Problem:
        if self.positive and problem.n_parts == 2:
            raise ValueError("positive=True has no meaning for complex coefficients.")
        return super()._prepare(problem).dense_if_small()

    def _group_weights(self, problem: Problem) -> Array:
        return group_weights(
            self.weights, problem.groups, problem.feature_names, problem.n_parts
        )

    def _make_solver(self, problem: Problem) -> Solver:
        weights = self._group_weights(problem)
        pursuit = BasisPursuit(problem.design, problem.groups, weights, self.positive)
        solver = partial(
            pursuit.solve, sigma=self.sigma, tol=self.tol, max_iter=self.max_iter
        )
        return OffsetRemoval(
            solver, problem.design, problem.groups, CONVEX_GAP, pilot=pursuit.pilot
        )

    def _warn(self, solutions: list[Solution], advice: str) -> None:
        check_sigma(type(self).__name__, self.sigma, solutions)
        super()._warn(solutions, advice)
