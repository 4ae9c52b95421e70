"""The group lasso with alpha cross-validated."""

from collections.abc import Sequence
from typing import Any

from .._typing import GroupsLike, MatrixLike
from ._core.docs import fill_docstring
from ._lasso.search import CrossValidated
from .base import BlockSparseRegressor


@fill_docstring
class GroupLassoCV(CrossValidated, BlockSparseRegressor):
    """The group lasso, with ``alpha`` chosen by cross-validation.

    The objective is that of :class:`GroupLasso`. The model is refitted on all the data
    at the chosen alpha. Each column of a 2-D ``y`` gets its own grid and alpha, unless
    ``shared_support=True``. ``alpha_``, ``alphas_`` and ``mse_path_`` then have a first
    axis over the columns of ``y``.

    Parameters
    ----------
    {groups}
    {alphas}
    {cv_parameters}
    {weights}
    {lasso_parameters}
    {shared_support}
    {fit_intercept}
    {fold_jobs}
    {verbose}

    Attributes
    ----------
    {cv_attributes}
    mse_path_ : ndarray of shape (n_alphas, n_folds)
        The mean squared error on each held-out fold. For complex data it is the mean
        over the real and imaginary parts.
    {lasso_attributes}
    {common_attributes}

    See Also
    --------
    {GroupLasso}
    {LogisticGroupLassoCV}
    {PoissonGroupLassoCV}
    {SelectGroups}

    {large_problem_note}

    References
    ----------
    {lasso_paper}

    Examples
    --------
    >>> from sklearn_blocksparse import GroupLassoCV
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> X, y, w = make_block_sparse(
    ...     100, 40, groups=4, n_nonzero=2, snr=20, random_state=0
    ... )
    >>> model = GroupLassoCV(4, alphas=20).fit(X, y)
    >>> model.mse_path_.shape, model.score(X, y) > 0.95
    ((20, 5), True)
    """

    _path_name, _loss_name = "mse_path_", "mean squared error"

    def __init__(
        self,
        groups: GroupsLike = None,
        *,
        alphas: Any = 100,
        eps: float | None = None,
        cv: Any = None,
        rule: str = "min",
        weights: Any = None,
        l1_ratio: float | Sequence[float] = 0.0,
        ridge: float = 0.0,
        penalty: str = "l21",
        concavity: float | None = None,
        standardize: bool = False,
        positive: bool = False,
        max_iter: int = 1000,
        tol: float | None = None,
        shared_support: bool = False,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.groups = groups
        self.alphas = alphas
        self.eps = eps
        self.cv = cv
        self.rule = rule
        self.weights = weights
        self.l1_ratio = l1_ratio
        self.ridge = ridge
        self.penalty = penalty
        self.concavity = concavity
        self.standardize = standardize
        self.positive = positive
        self.max_iter = max_iter
        self.tol = tol
        self.shared_support = shared_support
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

    @fill_docstring
    def fit(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, **params: Any
    ) -> "GroupLassoCV":
        """Choose alpha, and estimate the coefficients.

        Parameters
        ----------
        {fit_arguments}
        {split_params}

        {returns_self}
        """
        return super().fit(X, y, sample_weight, **params)
