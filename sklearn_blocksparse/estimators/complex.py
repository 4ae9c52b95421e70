"""Complex problems, solved as real ones of twice the size."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import MetaEstimatorMixin, RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._inputs import (
    check_complex_features,
    check_complex_targets,
    check_sample_weight,
    is_complex,
    is_operator,
)
from .._stored import StoredEstimator
from .._typing import Array, MatrixLike
from ..linalg import as_design
from ..operators.paired import complex_product, from_pairs, paired_matrix, to_pairs
from ._docs import fill_docstring
from .base import BlockSparseRegressor
from .bayesian import BaseBayesian
from .splits import route_to_splitter, splitter_router


@fill_docstring
class ComplexRegressor(MetaEstimatorMixin, RegressorMixin, StoredEstimator):
    """Any least-squares estimator of this package, for complex data.

    The objective is the estimator's own, with moduli in place of magnitudes. The
    real and imaginary parts of a coefficient share its group. Parameters keep their
    meaning; ``lam`` of the Bayesian estimators is the variance of each part of the
    noise. Real X and y go to the estimator unchanged.

    Parameters
    ----------
    estimator : estimator of this package
        Its parameters are reachable as ``estimator__<name>``.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The complex coefficients.
    intercept_ : complex or ndarray of shape (n_targets,)
        The offset.
    coef_std_ : ndarray of the shape of ``coef_``
        For a Bayesian estimator, the root of each coefficient's mean squared error.
    active_groups_, n_iter_
        As in the estimator.
    estimator_ : estimator
        The fitted clone. Its features are the interleaved real and imaginary parts.
    n_features_in_ : int
        Number of features seen in ``fit``.

    See Also
    --------
    {BSBL}
    {GroupLasso}
    {TVBasisPursuit}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import BSBL, ComplexRegressor
    >>> rng = np.random.default_rng(0)
    >>> Phi, w = np.exp(2j * np.pi * rng.random((20, 60))), np.zeros(60, complex)
    >>> w[8:12] = [1, 1j, -1 + 1j, 2]
    >>> np.allclose(ComplexRegressor(BSBL(4)).fit(Phi, Phi @ w).coef_, w)
    True
    """

    def __init__(self, estimator: BlockSparseRegressor) -> None:
        self.estimator = estimator

    @fill_docstring
    def fit(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, **params: Any
    ) -> "ComplexRegressor":
        """Estimate the coefficients.

        Parameters
        ----------
        X : array-like, sparse matrix or operator of shape (n_samples, n_features)
            The sensing matrix, real or complex.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The measurements, real or complex.
        {sample_weight}
        {split_params}

        Returns
        -------
        self : object
            The fitted estimator.
        """
        if not isinstance(self.estimator, BlockSparseRegressor):
            raise ValueError(
                "estimator must be one of sklearn_blocksparse's, of least squares; put "
                "a search or a pipeline around the ComplexRegressor. Got "
                f"{self.estimator!r}."
            )
        X, model = check_complex_features(self, X, reset=True), clone(self.estimator)
        y = check_complex_targets(y, X.shape[0])
        model._check_params()
        names = getattr(self, "feature_names_in_", None)
        problem = model._make_problem(
            X, y.astype(complex) if is_complex(X) else y, sample_weight, names
        )
        cv = getattr(model, "cv", None)
        model._fit_problem(
            problem, **route_to_splitter(self, cv, sample_weight, params)
        )
        if problem.n_parts == 1:
            self.coef_, self.intercept_ = model.coef_, model.intercept_
            if names is not None:
                model.feature_names_in_ = names
        else:
            self.coef_ = from_pairs(model.coef_.T).T
            offsets = problem.intercept(np.atleast_2d(model.coef_).T)
            offset = from_pairs(offsets)[0].astype(self.coef_.dtype)
            self.intercept_ = offset[0] if y.ndim == 1 else offset
        self.estimator_ = model
        self.active_groups_, self.n_iter_ = model.active_groups_, model.n_iter_
        return self

    @property
    def coef_std_(self) -> Array:
        """For a Bayesian estimator, each coefficient's root mean squared error."""
        std = self.estimator_.coef_std_
        return (
            np.hypot(std[..., ::2], std[..., 1::2]) if is_complex(self.coef_) else std
        )

    def predict(self, X: MatrixLike, return_std: bool = False) -> Any:
        """Return ``X @ coef_.T + intercept_``, and optionally its standard deviation.

        Parameters
        ----------
        X : array-like, sparse matrix or operator of shape (n_samples, n_features)
            The rows to predict.
        return_std : bool, default=False
            Whether to return the standard deviation too. It needs ``BSBL`` or
            ``EBSBL``.

        Returns
        -------
        y_mean : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        y_std : real ndarray of the same shape
            The root mean squared modulus of the error on a new measurement.
        """
        check_is_fitted(self, "coef_")
        X = check_complex_features(self, X, reset=False)
        mean = self._product(X) + self.intercept_
        return (mean, self._std(X).reshape(mean.shape)) if return_std else mean

    def _product(self, X: MatrixLike) -> Array:
        if not is_operator(X):
            return X @ self.coef_.T
        columns = np.atleast_2d(self.coef_).T
        if is_complex(X) or is_complex(columns):
            product = complex_product(X, columns.astype(complex))
        else:
            product = as_design(X).dot(columns.astype(float))
        return product[:, 0] if self.coef_.ndim == 1 else product

    def _std(self, X: MatrixLike) -> Array:
        model = self.estimator_
        if not isinstance(model, BaseBayesian):
            raise ValueError(
                "return_std needs a Bayesian posterior, from BSBL or EBSBL; got "
                f"{model!r}."
            )
        if not is_complex(self.coef_):
            if is_complex(X):
                raise ValueError("return_std needs a real X after a fit on real data.")
            return np.sqrt(model._predictive_variance(as_design(X)))
        if model.fit_intercept and not model._knows_its_means():
            warnings.warn(
                "This model was stored without the means of X, so its standard "
                "deviation takes them as zero. Fit it again for the exact one.",
                stacklevel=3,
            )
        variance = model._predictive_variance(as_design(paired_matrix(X)))
        return np.sqrt(variance[::2] + variance[1::2])

    def score(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
        r"""Return the signals' mean of :math:`1 - \|y - \hat y\|^2 / \|y - \bar y\|^2`.

        Parameters
        ----------
        X : array-like, sparse matrix or operator of shape (n_samples, n_features)
            The test rows.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The true values.
        sample_weight : array-like of shape (n_samples,) or None, default=None
            Weights on the samples.

        Returns
        -------
        score : float
            The coefficient of determination; 1 is a perfect fit.
        """
        predicted = self.predict(X)
        n_samples = len(predicted)
        y = check_complex_targets(y, n_samples).reshape(n_samples, -1)
        weights = check_sample_weight(sample_weight, n_samples)
        mean = np.average(y, axis=0, weights=weights)
        return r2_score(
            to_pairs(y - mean),
            to_pairs(predicted.reshape(n_samples, -1) - mean),
            sample_weight=None if weights is None else weights.repeat(2),
        )

    def get_metadata_routing(self) -> Any:
        """Return the router, which passes metadata to the estimator's splitter."""
        return splitter_router(self, getattr(self.estimator, "cv", None))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        inner = state.get("estimator_")
        # Format 1 centred the data here, and switched the clone's intercept off.
        if isinstance(inner, BlockSparseRegressor) and is_complex(state["coef_"]):
            inner.fit_intercept |= bool(np.any(state["intercept_"]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.multi_output = True
        return tags
