"""The group lasso for Cox's proportional hazards model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from .._inputs import check_sample_weight, check_targets, refuses
from .._params import check_choice
from .._typing import Array, GroupsLike, MatrixLike
from .._warnings import warn
from ..solvers import Solution
from ..solvers.group_lasso.terms.cox import Cox
from ..solvers.group_lasso.terms.risk_sets import RiskSets
from ._core.docs import fill_docstring
from ._core.problem import Problem
from ._lasso.base import AtOneAlpha, BaseLikelihood
from ._lasso.search import CrossValidated, fit_with_offset
from ._lasso.survival import check_survival, concordant_pairs, in_days

_refuses_strata = refuses(
    "strata",
    lambda model: (
        "Strata are not supported: all rows share one baseline hazard. Fit "
        "each stratum by itself, or make it a column of X whose group has weight 0."
    ),
)


class BaseCox(BaseLikelihood):
    """Reads the times and events, predicts risks and curves, and scores."""

    ties: str
    # The baseline hazard acts as an intercept: only the centred columns matter.
    fit_intercept = True
    fit = _refuses_strata(BaseLikelihood.fit)

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("ties", self.ties, ["efron", "breslow"])

    def _check_input(self, *data: Any, **options: Any) -> Problem:
        X, y, sample_weight = data
        times, events = check_survival(y)
        problem = super()._check_input(X, events, sample_weight, **options)
        return replace(problem, risk_sets=RiskSets(times, events > 0))

    def _encode(self, y: Array, sample_weight: Any, n: int) -> tuple[Array, Any]:
        y, weights = check_targets(y, n), check_sample_weight(sample_weight, n)
        if not np.average(y, weights=weights):
            where = " that have weight" if y.any() else ""
            raise ValueError(
                f"y has no events{where}, and censored times alone say nothing about "
                "the hazard. An event is 1 or True, and a censored time 0 or False."
            )
        return y, sample_weight

    def _loss(self, problem: Problem) -> Cox:
        assert problem.risk_sets is not None
        return Cox(problem.risk_sets, self.ties == "efron")

    def _store(self, problem: Problem, solutions: list[Solution]) -> None:
        super()._store(problem, solutions)
        self.intercept_ = self.coef_.dtype.type(0)
        scores = problem.design.sparse_dot(self.coef_[:, None].astype(np.float64))
        scores = scores if problem.offset is None else scores + problem.offset
        loss = self._loss(problem).weighted(problem.weights[:, None])
        self.event_times_, self.log_baseline_hazard_ = loss.baseline(scores)

    def predict(self, X: MatrixLike, offset: Any = None) -> Array:
        """Return the log hazard ratios, ``X @ coef_ + offset``; higher is riskier."""
        return self._scores(X, offset)

    @fill_docstring
    def predict_cumulative_hazard_function(
        self, X: MatrixLike, times: Any = None, offset: Any = None
    ) -> Array:
        """Return each row's cumulative hazard at some times.

        Parameters
        ----------
        {curve_arguments}

        Returns
        -------
        hazards : ndarray of shape (n_samples, n_times), or (n_samples,) for one time
            Minus the log of ``predict_survival_function``.
        """
        scores = self._scores(X, offset)
        times = self.event_times_ if times is None else in_days(np.asarray(times))
        if times.dtype.kind not in "iuf" or times.ndim > 1 or not np.all(times >= 0):
            raise ValueError(
                "times must be a number or a list of numbers, none negative or missing."
            )
        n_passed = np.searchsorted(self.event_times_, times, side="right")
        baseline = np.r_[-np.inf, self.log_baseline_hazard_][n_passed]
        with np.errstate(over="ignore"):
            return np.exp(np.add.outer(scores, baseline))

    @fill_docstring
    def predict_survival_function(
        self, X: MatrixLike, times: Any = None, offset: Any = None
    ) -> Array:
        """Return each row's probability of having had no event by some times.

        Parameters
        ----------
        {curve_arguments}

        Returns
        -------
        survival : ndarray of shape (n_samples, n_times), or (n_samples,) for one time
            Step functions, which fall at ``event_times_`` and are flat after the last.
        """
        return np.exp(-self.predict_cumulative_hazard_function(X, times, offset))

    def score(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, offset: Any = None
    ) -> float:
        """Return Harrell's concordance index: 1 is a perfect ranking, and 0.5 chance.

        Two rows are comparable if one has its event while the other is still at risk.
        The index is the fraction of such pairs in which the first has the higher
        predicted risk. Equal risks count half, and a pair's weight is the product of
        its rows'. With no comparable pair the score is 0.5, and a warning is raised.
        """
        scores, (times, events) = self._scores(X, offset), check_survival(y)
        sets = RiskSets(times, check_targets(events, len(scores)) > 0)
        weights = check_sample_weight(sample_weight, len(scores))
        weights = np.ones(len(scores)) if weights is None else weights
        right, total = concordant_pairs(sets, scores, weights)
        if total:
            return right / total
        warn(
            "No row of y outlasts an event, so there is no pair to rank, and the score "
            "is 0.5.",
            UndefinedMetricWarning,
        )
        return 0.5

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


@fill_docstring
class CoxGroupLasso(AtOneAlpha, BaseCox):
    """Cox regression of survival times that keeps or drops whole groups of features.

    It minimises the negative log partial likelihood per sample, plus the penalty

    {penalty_formula}

    ``y`` is two columns (time, event), or a structured array as in scikit-survival.
    With "mcp" or "scad", the norm at which the penalty levels off is divided by the
    fraction of the rows that have an event.

    Parameters
    ----------
    {groups}
    alpha : float, default=0.01
        The strength of the penalty; a larger one keeps fewer groups. It depends on the
        units of X, so let :class:`CoxGroupLassoCV` choose it.
    {ties}
    {weights}
    {lasso_parameters}
    {warm_start}
    {verbose}

    Attributes
    ----------
    {cox_attributes}
    {likelihood_attributes}

    See Also
    --------
    {CoxGroupLassoCV}
    {PoissonGroupLasso}

    References
    ----------
    {lasso_paper}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import CoxGroupLasso
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((300, 12))
    >>> time = rng.exponential(np.exp(-0.5 * X[:, 3:6].sum(axis=1)))
    >>> y = np.column_stack([np.minimum(time, 2), time < 2])
    >>> CoxGroupLasso(3, alpha=0.2).fit(X, y).active_groups_.tolist()
    [1]
    """

    def __init__(
        self,
        groups: GroupsLike = None,
        *,
        alpha: float = 0.01,
        ties: str = "efron",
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
        verbose: bool = False,
    ) -> None:
        self.groups = groups
        self.alpha = alpha
        self.ties = ties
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
        self.verbose = verbose


@fill_docstring
class CoxGroupLassoCV(CrossValidated, BaseCox):
    """:class:`CoxGroupLasso`, with ``alpha`` chosen by cross-validation.

    The folds are scored by the cross-validated partial likelihood. If ``cv`` is an
    integer, they are balanced in their events and times. A splitter is given the events
    as its ``y``. The standard errors are those of the gain over the empty model.

    Parameters
    ----------
    {groups}
    {alphas}
    {cv_parameters}
    {ties}
    {weights}
    {lasso_parameters}
    {fold_jobs}
    {verbose}

    Attributes
    ----------
    {cv_attributes}
    loss_path_ : ndarray of shape (n_alphas, n_folds)
        What each fold's test rows add to the partial likelihood deviance of its
        training rows, divided by their weight.
    {cox_attributes}
    {likelihood_attributes}

    See Also
    --------
    {CoxGroupLasso}
    {GroupLassoCV}
    {SelectGroups}

    References
    ----------
    {lasso_paper}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import CoxGroupLassoCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((300, 12))
    >>> time = rng.exponential(np.exp(-0.5 * X[:, 3:6].sum(axis=1)))
    >>> y = np.column_stack([np.minimum(time, 2), time < 2])
    >>> CoxGroupLassoCV(3, rule="1se").fit(X, y).active_groups_.tolist()
    [1]
    """

    fit = _refuses_strata(fit_with_offset)
    _loss_name = "partial likelihood deviance"
    # The loss falls without end if the times can be ranked perfectly.
    _negligible_loss = 1e-2

    def __init__(
        self,
        groups: GroupsLike = None,
        *,
        alphas: Any = 100,
        eps: float | None = None,
        cv: Any = None,
        rule: str = "min",
        ties: str = "efron",
        weights: Any = None,
        l1_ratio: float | Sequence[float] = 0.0,
        ridge: float = 0.0,
        penalty: str = "l21",
        concavity: float | None = None,
        standardize: bool = False,
        positive: bool = False,
        max_iter: int = 1000,
        tol: float | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.groups = groups
        self.alphas = alphas
        self.eps = eps
        self.cv = cv
        self.rule = rule
        self.ties = ties
        self.weights = weights
        self.l1_ratio = l1_ratio
        self.ridge = ridge
        self.penalty = penalty
        self.concavity = concavity
        self.standardize = standardize
        self.positive = positive
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
