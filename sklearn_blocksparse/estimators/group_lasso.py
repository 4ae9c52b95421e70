"""The group lasso."""

from typing import Any

from .._typing import GroupsLike
from ._core.docs import fill_docstring
from ._lasso.base import AtOneAlpha
from .base import BlockSparseRegressor


@fill_docstring
class GroupLasso(AtOneAlpha, BlockSparseRegressor):
    r"""Linear regression that keeps or drops whole groups of features.

    It minimises half the mean squared error plus the penalty

    {penalty_formula}

    Groups may overlap. Each then has its own copy of its coefficients, and ``w`` is the
    sum of the copies, so a feature is kept if any of its groups is.

    Parameters
    ----------
    {groups}
    alpha : float, default=1.0
        The strength of the penalty; a larger one keeps fewer groups. It depends on the
        units of X and y, so let :class:`GroupLassoCV` choose it.
    {weights}
    {lasso_parameters}
    {warm_start}
    {shared_support}
    {common_parameters}

    Attributes
    ----------
    {lasso_attributes}
    {common_attributes}

    See Also
    --------
    {GroupLassoCV}
    {group_lasso_path}
    {LogisticGroupLasso}
    {PoissonGroupLasso}
    {GroupBasisPursuit}

    {large_problem_note}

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
        l1_ratio: float = 0.0,
        ridge: float = 0.0,
        penalty: str = "l21",
        concavity: float | None = None,
        standardize: bool = False,
        positive: bool = False,
        max_iter: int = 1000,
        tol: float | None = None,
        warm_start: bool = False,
        shared_support: bool = False,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.groups = groups
        self.alpha = alpha
        self.weights = weights
        self.l1_ratio = l1_ratio
        self.ridge = ridge
        self.penalty = penalty
        self.concavity = concavity
        self.standardize = standardize
        self.positive = positive
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.shared_support = shared_support
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose
