"""What the estimators of classes and counts share."""

from abc import abstractmethod
from typing import Any, TypeVar

from sklearn.utils.validation import column_or_1d

from .._inputs import check_features
from .._typing import Array, MatrixLike
from ._docs import fill_docstring
from .cross_validation import CrossValidated
from .penalised import BaseGroupLasso
from .problem import Problem, UncentredProblem
from .splits import route_to_splitter

Fitted = TypeVar("Fitted", bound="BaseLikelihood")


class BaseLikelihood(BaseGroupLasso):
    """A group lasso with one target, whose loss is a likelihood."""

    _problem_class = UncentredProblem

    @abstractmethod
    def _encode(
        self, y: Array, sample_weight: Any, n_samples: int
    ) -> tuple[Array, Any]:
        """Check a 1-D y, and return the targets and the weights that the loss takes."""

    def _checked_problem(self, X: MatrixLike, y: Any, sample_weight: Any) -> Problem:
        self._check_params()
        X = check_features(self, X, reset=True)
        if y is None:
            raise ValueError("fit requires y to be passed, but the target y is None.")
        y, weights = self._encode(column_or_1d(y, warn=True), sample_weight, X.shape[0])
        return self._make_problem(
            X, y, weights, getattr(self, "feature_names_in_", None)
        )

    def _shares_support(self) -> bool:
        return True

    def _scores(self, X: MatrixLike) -> Array:
        return self._predict(self._check_fitted_features(X))

    @fill_docstring
    def fit(self: Fitted, X: MatrixLike, y: Any, sample_weight: Any = None) -> Fitted:
        """Estimate the coefficients.

        Parameters
        ----------
        {table_arguments}

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight)


class CrossValidatedLikelihood(CrossValidated, BaseLikelihood):
    """The same, with ``alpha`` chosen by cross-validation."""

    @fill_docstring
    def fit(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, **params: Any
    ) -> "CrossValidatedLikelihood":
        """Choose alpha, and estimate the coefficients.

        Parameters
        ----------
        {table_arguments}
        {split_params}

        Returns
        -------
        self : object
            The fitted estimator.
        """
        split_params = route_to_splitter(self, self.cv, sample_weight, params)
        return self._fit(X, y, sample_weight, **split_params)
