"""The group lasso with alpha cross-validated."""

from typing import Any

from .._typing import GroupsLike, MatrixLike
from ._docs import fill_docstring
from .base import BlockSparseRegressor
from .cross_validation import CrossValidated
from .lasso_path import group_lasso_path
from .splits import route_to_splitter

# Released programs import the path function from here.
__all__ = ["GroupLassoCV", "group_lasso_path"]


@fill_docstring
class GroupLassoCV(CrossValidated, BlockSparseRegressor):
    """The group lasso, with ``alpha`` chosen by cross-validation.

    The objective is that of :class:`GroupLasso`. Each fold follows a warm-started
    path, and the chosen alpha is refitted on all the data, to ``tol``. Each column of
    a 2-D ``y`` gets a grid and an alpha of its own, unless they share a support:
    ``alpha_``, ``alphas_`` and ``mse_path_`` then have a first axis over the columns.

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
        The mean squared error on each held-out fold; for complex data, of each part.
    {lasso_attributes}
    {common_attributes}

    See Also
    --------
    {GroupLasso}
    {LogisticGroupLassoCV}
    {PoissonGroupLassoCV}
    {SelectGroups}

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
        l1_ratio: float = 0.0,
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

        Returns
        -------
        self : object
            The fitted estimator.
        """
        split_params = route_to_splitter(self, self.cv, sample_weight, params)
        return self._fit(X, y, sample_weight, **split_params)
