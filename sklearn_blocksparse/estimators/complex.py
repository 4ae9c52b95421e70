"""Complex problems, solved as real ones of twice the size."""

from typing import Any

import numpy as np
from sklearn.base import MetaEstimatorMixin, RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._columns import record_columns
from .._inputs import (
    check_complex_features,
    check_complex_targets,
    check_sample_weight,
    is_complex,
    is_operator,
)
from .._stored import StoredEstimator
from .._typing import Array, MatrixLike
from .._warnings import warn
from ..linalg import as_design
from ..operators.paired import complex_product, from_pairs, paired_matrix, to_pairs
from ._core.docs import fill_docstring
from ._core.summary import FitSummary
from ._lasso.splits import route_to_splitter, splitter_router
from .base import BlockSparseRegressor
from .bayesian import BaseBayesian


@fill_docstring
class ComplexRegressor(MetaEstimatorMixin, RegressorMixin, StoredEstimator):
    """A wrapper that fits a least-squares estimator of this package to complex data.

    The objective is the estimator's own, with the modulus as the absolute value. The
    real and imaginary parts of a coefficient are kept or dropped together. Parameters
    keep their meaning, but where ``lam`` is a noise variance, it is that of the real
    part alone. Real X and y are passed to the estimator unchanged.

    Parameters
    ----------
    estimator : estimator of this package
        Its parameters are reachable as ``estimator__<name>``.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The complex coefficients.
    intercept_ : complex or ndarray of shape (n_targets,)
        The intercept.
    coef_std_ : ndarray of the shape of ``coef_``
        For a Bayesian estimator, the posterior standard deviation of each coefficient.
    signal_ : ndarray
        For ``PatchMixture``, ``coef_`` in the shape of the signal.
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

        {returns_self}
        """
        if not isinstance(self.estimator, BlockSparseRegressor):
            raise ValueError(
                "estimator must be one of sklearn_blocksparse's least-squares "
                "estimators; put a search or a pipeline around the ComplexRegressor. "
                f"Got {self.estimator!r}."
            )
        model = clone(self.estimator)
        cv = getattr(model, "cv", None)
        split_params = route_to_splitter(self, cv, sample_weight, params)
        problem = model._fit(
            X, y, sample_weight, split_params=split_params, allow_complex=True
        )
        record_columns(self, problem.feature_names, problem.n_features)
        if problem.n_parts == 1:
            self.coef_, self.intercept_ = model.coef_, model.intercept_
        else:
            # The clone has two features for each name.
            if problem.feature_names is not None:
                delattr(model, "feature_names_in_")
            self.coef_ = from_pairs(model.coef_.T).T
            offsets = problem.intercept(np.atleast_2d(model.coef_).T)
            offset = from_pairs(offsets)[0].astype(self.coef_.dtype)
            self.intercept_ = offset[0] if problem.y.ndim == 1 else offset
        self.estimator_ = model
        self.active_groups_, self.n_iter_ = model.active_groups_, model.n_iter_
        return self

    @property
    def coef_std_(self) -> Array:
        """For a Bayesian estimator, each coefficient's standard deviation."""
        std = self.estimator_.coef_std_
        is_paired = is_complex(self.coef_)
        return np.hypot(std[..., ::2], std[..., 1::2]) if is_paired else std

    @property
    def signal_(self) -> Array:
        """For ``PatchMixture``, ``coef_`` in the shape of the signal."""
        shape = self.estimator_.signal_.shape
        return self.coef_.reshape(shape[:-1] if is_complex(self.coef_) else shape)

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
            The standard deviation of a new measurement, noise included.
        """
        check_is_fitted(self, "coef_")
        X = check_complex_features(self, X, reset=False)
        mean = self._product(X) + self.intercept_
        return (mean, self._std(X).reshape(mean.shape)) if return_std else mean

    def _summary(self, n_features: int) -> FitSummary:
        return self.estimator_._summary(n_features)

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
        if model.fit_intercept and not model._posteriors()[0]["intercept_share"]:
            warn(
                "This model was stored without the means of X, so its standard "
                "deviation takes them as zero. Fit it again for the exact one.",
            )
        variance = model._predictive_variance(as_design(paired_matrix(X)))
        return np.sqrt(variance[::2] + variance[1::2])

    def score(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
        """Return the coefficient of determination, averaged over the signals.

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
            ``1 - sum(abs(y - y_pred) ** 2) / sum(abs(y - y.mean()) ** 2)``; 1 is best.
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
