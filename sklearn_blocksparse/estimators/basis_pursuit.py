"""Basis pursuit over groups."""

from functools import partial
from typing import Any

from .._params import check_flag, check_number
from .._typing import GroupsLike
from ..solvers.group_lasso.basis_pursuit import BasisPursuit
from ._docs import fill_docstring
from .base import BlockSparseRegressor
from .problem import Problem, group_weights
from .signals import Solver


@fill_docstring
class GroupBasisPursuit(BlockSparseRegressor):
    r"""The mixed l2/l1 programme, and its denoising form.

    .. math::

        \min_w \sum_g \text{weight}_g \|w_g\|_2
        \quad \text{subject to} \quad \|y - X w\|_2 \le \sigma

    With ``groups=None`` this is basis pursuit (BP or BPDN). If no ``w`` gets that
    close, it chooses among the least-squares solutions.

    Parameters
    ----------
    {groups}
    sigma : float, default=0.0
        The residual norm allowed, in the unit of y.
    {weights}
    positive : bool, default=False
        Whether the coefficients must be non-negative.
    max_iter : int, default=100
        The most group lasso problems to solve on the way; for an image, the most
        hundreds of splitting steps.
    tol : float or None, default=None
        Stop when the duality gap is at most this share of the objective. None is 1e-6,
        or 2e-3 for an image, whose support is too large for Newton's method.
    {common_parameters}

    Attributes
    ----------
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

    _tol_is_optional = _prefers_dense = True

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

    def _make_solver(self, problem: Problem) -> Solver:
        if self.positive and problem.n_parts == 2:
            raise ValueError("positive=True has no meaning for complex coefficients.")
        weights = group_weights(self.weights, problem.groups)
        pursuit = BasisPursuit(problem.design, problem.groups, weights, self.positive)
        return partial(
            pursuit.solve, sigma=self.sigma, tol=self.tol, max_iter=self.max_iter
        )
