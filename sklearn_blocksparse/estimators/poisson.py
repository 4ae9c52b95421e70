"""The group lasso for counts."""

from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score

from .._inputs import check_targets
from .._typing import Array, GroupsLike, MatrixLike
from ..solvers.group_lasso.losses import Loss, Poisson
from ._docs import fill_docstring
from .likelihood import BaseLikelihood, CrossValidatedLikelihood
from .penalised import AtOneAlpha
from .problem import Problem


class BasePoisson(RegressorMixin, BaseLikelihood):
    """Checks the counts, predicts and scores."""

    def _loss(self, problem: Problem) -> Loss:
        return Poisson()

    def _encode(
        self, y: Array, sample_weight: Any, n_samples: int
    ) -> tuple[Array, Any]:
        y = check_targets(y, n_samples)
        if y.min() < 0:
            raise ValueError(
                f"y must hold counts or rates, but one is negative: {y.min():g}."
            )
        return y, sample_weight

    def predict(self, X: MatrixLike) -> Array:
        """Return the expected count of each row, ``exp(X @ coef_ + intercept_)``."""
        return np.exp(self._scores(X))

    def score(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
        """Return the share of the Poisson deviance that the model explains."""
        return float(
            d2_tweedie_score(y, self.predict(X), sample_weight=sample_weight, power=1)
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


@fill_docstring
class PoissonGroupLasso(AtOneAlpha, BasePoisson):
    """Poisson regression that keeps or drops whole groups of features.

    With :math:`z = X w + b`, it minimises the mean of :math:`e^z - y z` plus

    {penalty_formula}

    Parameters
    ----------
    {groups}
    alpha : float, default=0.01
        The strength of the penalty, in the unit of X times that of y.
    {weights}
    {lasso_parameters}
    {warm_start}
    {fit_intercept}
    {verbose}

    Attributes
    ----------
    {poisson_attributes}
    {lasso_attributes}
    {group_attributes}

    See Also
    --------
    {PoissonGroupLassoCV}
    {GroupLasso}

    References
    ----------
    {lasso_paper}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import PoissonGroupLasso
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((300, 12))
    >>> y = rng.poisson(np.exp(0.4 * X[:, 3:6].sum(axis=1)))
    >>> PoissonGroupLasso(3, alpha=0.3).fit(X, y).active_groups_.tolist()
    [1]
    """

    def __init__(
        self,
        groups: GroupsLike = None,
        *,
        alpha: float = 0.01,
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
        fit_intercept: bool = True,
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
        self.fit_intercept = fit_intercept
        self.verbose = verbose


@fill_docstring
class PoissonGroupLassoCV(CrossValidatedLikelihood, BasePoisson):
    """:class:`PoissonGroupLasso`, with ``alpha`` chosen by the held-out deviance.

    Parameters
    ----------
    {groups}
    {alphas}
    {cv_parameters}
    {weights}
    {lasso_parameters}
    {fit_intercept}
    {fold_jobs}
    {verbose}

    Attributes
    ----------
    {cv_attributes}
    loss_path_ : ndarray of shape (n_alphas, n_folds)
        The mean Poisson deviance on each held-out fold.
    {poisson_attributes}
    {lasso_attributes}
    {group_attributes}

    See Also
    --------
    {PoissonGroupLasso}
    {GroupLassoCV}
    {SelectGroups}

    References
    ----------
    {lasso_paper}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import PoissonGroupLassoCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((300, 12))
    >>> y = rng.poisson(np.exp(0.4 * X[:, 3:6].sum(axis=1)))
    >>> PoissonGroupLassoCV(3, rule="1se").fit(X, y).active_groups_.tolist()
    [1]
    """

    _loss_name = "Poisson deviance"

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
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose
