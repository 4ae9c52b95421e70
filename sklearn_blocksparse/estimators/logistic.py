"""The group lasso for classification."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.multiclass import check_classification_targets

from .._inputs import check_sample_weight, check_targets, check_weights
from .._typing import Array, GroupsLike, MatrixLike
from ..solvers.group_lasso.terms.losses import Logistic, Loss, Multinomial
from ._core.docs import fill_docstring
from ._core.problem import Problem
from ._lasso.base import AtOneAlpha, BaseLikelihood
from ._lasso.search import CrossValidated, fit_with_offset


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA is neither equal nor unequal to itself.
        return True


class BaseLogistic(ClassifierMixin, BaseLikelihood):
    """Encodes the labels, weights the classes and predicts."""

    class_weight: Any
    __metadata_request__decision_function: ClassVar = {"offset": True}
    __metadata_request__predict_proba: ClassVar = {"offset": True}
    __metadata_request__predict_log_proba: ClassVar = {"offset": True}

    def _loss(self, problem: Problem) -> Loss:
        return Multinomial() if problem.y.shape[1] > 1 else Logistic()

    def _check_targets(self, y: Any, sample_weight: Any, n: int) -> tuple[Array, Any]:
        # In a list of strings, NumPy would turn NaN into the label "nan".
        labels = np.asarray(y, dtype=object if isinstance(y, list | tuple) else None)
        if labels.ndim and labels.dtype.kind in "OfMm":
            missing = [i for i, label in enumerate(labels.flat) if _is_missing(label)]
            if missing:
                raise ValueError(
                    f"y has {len(missing)} missing labels (None or NaN), the first at "
                    f"position {missing[0]}. Drop those rows, or give them a class."
                )
        return super()._check_targets(y, sample_weight, n)

    def _encode(self, y: Array, sample_weight: Any, n: int) -> tuple[Array, Any]:
        if y.dtype.kind in "fc":
            check_targets(y, n)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        check_targets(codes.astype(np.float64), n)
        weights = check_sample_weight(sample_weight, n)
        if self.class_weight is not None:
            factors = self._class_factors(classes, np.bincount(codes, weights))
            weights = factors[codes] * (1.0 if weights is None else weights)
        if np.count_nonzero(np.bincount(codes, weights)) < 2:
            raise ValueError(
                "y must hold at least two classes that have weight; got one class or "
                f"none, of {classes.tolist()}."
            )
        self.classes_ = classes
        one_hot = 1.0 * (codes[:, None] == np.arange(len(classes)))
        return one_hot if len(classes) > 2 else one_hot[:, 1:].copy(), weights

    def _class_factors(self, classes: Array, totals: Array) -> Array:
        given, labels = self.class_weight, classes.tolist()
        if isinstance(given, str) and given == "balanced":
            return 1 / np.where(totals > 0, totals, 1.0)
        if not isinstance(given, Mapping):
            raise ValueError(
                f'class_weight must be a dict, "balanced" or None; got {given!r}.'
            )
        # A fold of an outer search may lack a class, but a misspelt one is an error.
        if (unknown := set(given) - set(labels)) and set(labels) - set(given):
            raise ValueError(f"class_weight names classes that y lacks: {unknown}.")
        factors = [given.get(label, 1.0) for label in labels]
        return check_weights("class_weight", factors, len(labels), "class")

    @fill_docstring
    def decision_function(self, X: MatrixLike, offset: Any = None) -> Array:
        """Return the score of each class; with two classes, the log-odds of the second.

        Parameters
        ----------
        X : array-like, sparse matrix or operator of shape (n_samples, n_features)
            The rows to score.
        {offset}

        Returns
        -------
        scores : ndarray of shape (n_samples,) or (n_samples, n_classes)
            ``X @ coef_.T + intercept_ + offset``.
        """
        scores = self._scores(X, offset)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def _class_scores(self, X: MatrixLike, offset: Any = None) -> Array:
        scores = self._scores(X, offset)
        return np.hstack([0 * scores, scores]) if scores.shape[1] == 1 else scores

    def predict(self, X: MatrixLike, offset: Any = None) -> Array:
        """Return the most probable class of each row of X."""
        codes = self._class_scores(X, offset).argmax(axis=1)
        return self.classes_[codes]

    def predict_proba(self, X: MatrixLike, offset: Any = None) -> Array:
        """Return each row's probabilities, in the order of ``classes_``."""
        return softmax(self._class_scores(X, offset), axis=1)

    def predict_log_proba(self, X: MatrixLike, offset: Any = None) -> Array:
        """Return the logarithms of ``predict_proba``."""
        return log_softmax(self._class_scores(X, offset), axis=1)

    def score(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, offset: Any = None
    ) -> float:
        """Return the accuracy: the fraction of correctly classified rows."""
        # A subclass may override predict without an offset.
        labels = self.predict(X) if offset is None else self.predict(X, offset)
        return float(accuracy_score(y, labels, sample_weight=sample_weight))


@fill_docstring
class LogisticGroupLasso(AtOneAlpha, BaseLogistic):
    """Logistic regression that keeps or drops whole groups of features.

    It minimises the mean log-loss plus the penalty

    {penalty_formula}

    With more than two classes the model is multinomial, and a group's norm runs over
    all classes, so that it is kept or dropped for all of them.

    Parameters
    ----------
    {groups}
    alpha : float, default=0.01
        The strength of the penalty; a larger one keeps fewer groups. It depends on the
        units of X, so let :class:`LogisticGroupLassoCV` choose it.
    {weights}
    {lasso_parameters}
    {class_weight}
    {warm_start}
    {fit_intercept}
    {verbose}

    Attributes
    ----------
    {classifier_attributes}
    {likelihood_attributes}

    See Also
    --------
    {LogisticGroupLassoCV}
    {GroupLasso}

    References
    ----------
    {logistic_paper}

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_blocksparse import LogisticGroupLasso
    >>> X, y = load_iris(return_X_y=True)
    >>> parts = ["sepal", "sepal", "petal", "petal"]
    >>> LogisticGroupLasso(parts, alpha=0.05).fit(X, y).active_groups_.tolist()
    ['petal']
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
        class_weight: Any = None,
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
        self.class_weight = class_weight
        self.warm_start = warm_start
        self.fit_intercept = fit_intercept
        self.verbose = verbose


@fill_docstring
class LogisticGroupLassoCV(CrossValidated, BaseLogistic):
    """:class:`LogisticGroupLasso`, with ``alpha`` chosen by the held-out log-loss.

    The folds are stratified. A test sample is left out of the score if its class is
    absent from that fold's training rows.

    Parameters
    ----------
    {groups}
    {alphas}
    {cv_parameters}
    {weights}
    {lasso_parameters}
    {class_weight}
    {fit_intercept}
    {fold_jobs}
    {verbose}

    Attributes
    ----------
    {cv_attributes}
    loss_path_ : ndarray of shape (n_alphas, n_folds)
        The mean log-loss on each held-out fold.
    {classifier_attributes}
    {likelihood_attributes}

    See Also
    --------
    {LogisticGroupLasso}
    {GroupLassoCV}
    {SelectGroups}

    References
    ----------
    {logistic_paper}

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_blocksparse import LogisticGroupLassoCV
    >>> X, y = load_iris(return_X_y=True)
    >>> LogisticGroupLassoCV(2, standardize=True).fit(X, y).score(X, y) > 0.95
    True
    """

    fit = fit_with_offset
    _loss_name = "log-loss"
    # The loss of separable classes falls without end, so the grid ends sooner.
    _negligible_loss = 1e-4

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
        class_weight: Any = None,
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
        self.class_weight = class_weight
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose
