"""The group lasso for Poisson regression."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import RegressorMixin
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.utils.validation import column_or_1d

from .._inputs import check_sample_weight, check_targets
from .._typing import Array, GroupsLike, MatrixLike
from .._warnings import warn
from ..linalg.precision import DOUBLE
from ..solvers.group_lasso.terms.losses import Loss, Poisson
from ._core.docs import fill_docstring
from ._core.problem import Problem
from ._core.summary import FitSummary
from ._lasso.base import AtOneAlpha, BaseLikelihood
from ._lasso.offsets import check_offset, refuse_exposure
from ._lasso.search import CrossValidated, fit_with_offset


class BasePoisson(RegressorMixin, BaseLikelihood):
    """Checks the counts, predicts and scores."""

    def _summary(self, n_features: int) -> FitSummary:
        return replace(super()._summary(n_features), is_poisson=True)

    def _loss(self, problem: Problem) -> Loss:
        return Poisson()

    def _prepare(self, problem: Problem) -> Problem:
        if problem.offset is not None:
            refuse_exposure(problem.offset[:, 0], problem.y, problem.weights)
        return super()._prepare(problem)

    def _encode(self, y: Array, sample_weight: Any, n: int) -> tuple[Array, Any]:
        y = check_targets(y, n)
        if y.min() < 0:
            raise ValueError(
                f"y must hold counts or rates, but one is negative: {y.min():g}."
            )
        return y, sample_weight

    def predict(self, X: MatrixLike, offset: Any = None) -> Array:
        """Return the expected counts, ``exp(X @ coef_ + intercept_ + offset)``."""
        return np.exp(self._scores(X, offset))

    def score(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, offset: Any = None
    ) -> float:
        """Return D^2, the fraction of the Poisson deviance that the model explains.

        The baseline has only an intercept and the offset. If that already fits exactly,
        as when all counts are zero, the score is 0 and a warning is raised.
        """
        loss, scores = Poisson(), self._scores(X, offset).astype(np.float64)[:, None]
        counts = self._encode(column_or_1d(y), None, len(scores))[0][:, None]
        weights = check_sample_weight(sample_weight, len(scores))
        weights = np.ones(len(scores)) if weights is None else weights
        offset = check_offset(0 if offset is None else offset, *scores.shape)
        counts, scores, offset, weights = (
            each[weights > 0] for each in (counts, scores, offset, weights)
        )
        exposures = softmax(offset)
        expected = exposures * (weights @ counts) / (weights @ exposures)
        if np.allclose(counts, expected, rtol=DOUBLE.rounding, atol=0):
            warn(
                "All counts in y are equal, or in proportion to exp(offset), so there "
                "is no deviance to explain, and the score is 0. "
                'scoring="neg_mean_poisson_deviance" has no such gap.',
                UndefinedMetricWarning,
            )
            return 0.0
        deviance, null_deviance = (
            weights @ loss(counts, s) for s in (scores, loss.link(expected))
        )
        return float(1 - deviance / null_deviance)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


@fill_docstring
class PoissonGroupLasso(AtOneAlpha, BasePoisson):
    """Poisson regression that keeps or drops whole groups of features.

    The expected count is ``exp(z)``, where ``z = X @ w + intercept + offset``. The fit
    minimises the mean of ``exp(z) - y * z`` plus the penalty

    {penalty_formula}

    With "mcp" or "scad", the norm at which the penalty levels off is divided by the
    mean count, so that ``concavity`` has the same effect on large and small counts.

    Parameters
    ----------
    {groups}
    alpha : float, default=0.01
        The strength of the penalty; a larger one keeps fewer groups. It depends on the
        units of X and y, so let :class:`PoissonGroupLassoCV` choose it.
    {weights}
    {lasso_parameters}
    {warm_start}
    {fit_intercept}
    {verbose}

    Attributes
    ----------
    {poisson_attributes}
    {likelihood_attributes}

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
class PoissonGroupLassoCV(CrossValidated, BasePoisson):
    """:class:`PoissonGroupLasso`, with ``alpha`` chosen by the held-out deviance.

    If ``cv`` is an integer, the non-zero counts are spread evenly over the folds.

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
    {likelihood_attributes}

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

    fit = fit_with_offset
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
        l1_ratio: float | Sequence[float] = 0.0,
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
