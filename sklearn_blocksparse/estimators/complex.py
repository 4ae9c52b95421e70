"""Complex problems, solved as real ones of twice the size."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import MetaEstimatorMixin, RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._inputs import (
    check_features,
    check_matrix,
    check_sample_weight,
    check_targets,
    is_complex,
    is_operator,
)
from .._stored import StoredEstimator
from .._typing import Array, MatrixLike
from ..linalg import Centring
from ..operators import IndexableOperator, as_indexable
from .base import BlockSparseRegressor

# Multiplying by i, on a (real, imaginary) pair.
_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


def _to_pairs(values: Array) -> Array:
    """Interleave the real and imaginary parts of the rows."""
    return np.stack([values.real, values.imag], axis=1).reshape(-1, *values.shape[1:])


def _from_pairs(pairs: Array) -> Array:
    return pairs[::2] + 1j * pairs[1::2]


def _on_parts(function: Any, values: Array) -> Array:
    return function(values.real) + 1j * function(values.imag)


class _PairedOperator(IndexableOperator):
    """A complex operator, centred, as a real one on interleaved parts."""

    def __init__(self, X: MatrixLike, centring: Centring) -> None:
        super().__init__(np.float64, (2 * len(centring.scales), 2 * X.shape[1]))
        self.inner, self.centring = as_indexable(X), centring

    def _apply(self, product: Any, values: Array) -> Array:
        # A real operator may discard the imaginary part of what it is given.
        return product(values) if is_complex(self.inner) else _on_parts(product, values)

    def _matmat(self, vectors: Array) -> Array:
        image = self._apply(self.inner.matmat, _from_pairs(vectors))
        return _to_pairs(_on_parts(self.centring.apply, image))

    def _rmatmat(self, vectors: Array) -> Array:
        rows = _on_parts(self.centring.apply_adjoint, _from_pairs(vectors))
        return _to_pairs(self._apply(self.inner.rmatmat, rows))


def _paired_matrix(X: MatrixLike, centring: Centring) -> MatrixLike:
    if isinstance(X, np.ndarray):
        X = _on_parts(centring.apply, X.astype(complex))
        return np.kron(X.real, np.eye(2)) + np.kron(X.imag, _TURN)
    if sparse.issparse(X) and not centring.fit_intercept:
        return sparse.kron(X.real, np.eye(2), "csc") + sparse.kron(X.imag, _TURN, "csc")
    return _PairedOperator(X, centring)


class ComplexRegressor(MetaEstimatorMixin, RegressorMixin, StoredEstimator):
    """Any estimator of this package, for complex X, y and coefficients.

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
    active_groups_, n_iter_
        As in the estimator.
    estimator_ : estimator
        The fitted clone. Its features are the interleaved real and imaginary parts.
    n_features_in_ : int
        Number of features seen in ``fit``.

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

    def _check_features(self, X: MatrixLike, reset: bool) -> MatrixLike:
        if not is_complex(X):
            return check_features(self, X, reset=reset)
        if is_operator(X):
            check_features(self, _RealPart(X), reset=reset)
            return X
        values = sparse.csr_array(X) if sparse.issparse(X) else np.asarray(X)
        check_matrix(values.imag)
        # A frame goes on as a frame, so that its column names are recorded.
        real = X.apply(np.real) if hasattr(X, "columns") else values.real
        check_features(self, real, reset=reset)
        return values

    def fit(self, X: MatrixLike, y: Any) -> "ComplexRegressor":
        """Estimate the coefficients.

        Parameters
        ----------
        X : array-like, sparse matrix or operator of shape (n_samples, n_features)
            The sensing matrix, real or complex.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The measurements, real or complex.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        if not isinstance(self.estimator, BlockSparseRegressor):
            raise ValueError(
                "estimator must be one of sklearn_blocksparse's; put a search or a "
                f"pipeline around the ComplexRegressor. Got {self.estimator!r}."
            )
        checked, model = self._check_features(X, reset=True), clone(self.estimator)
        if is_complex(X) or is_complex(y):
            self._fit_pairs(model, checked, _check_complex_targets(y, checked.shape[0]))
        else:
            model.fit(X, y)
            self.coef_, self.intercept_ = model.coef_, model.intercept_
        self.estimator_ = model
        self.active_groups_, self.n_iter_ = model.active_groups_, model.n_iter_
        return self

    def _fit_pairs(self, model: BlockSparseRegressor, X: MatrixLike, y: Array) -> None:
        model._check_params()
        centring = Centring(len(y), model.fit_intercept)
        targets = _on_parts(centring.apply, y.reshape(len(y), -1))
        model._unpaired = len(y), getattr(self, "feature_names_in_", None)
        model.set_params(fit_intercept=False)
        model.fit(
            _paired_matrix(X, centring), _to_pairs(targets).reshape(-1, *y.shape[1:])
        )
        is_single = X.dtype in (np.complex64, np.float32) and not is_operator(X)
        self.coef_ = _from_pairs(model.coef_.T).T.astype("F" if is_single else "D")
        offset = np.mean(y - self._product(X), axis=0) * centring.fit_intercept
        self.intercept_ = offset.astype(self.coef_.dtype)

    def _product(self, X: MatrixLike) -> Array:
        if not is_operator(X):
            return X @ self.coef_.T
        multiply = as_indexable(X).dot
        if is_complex(X) or not is_complex(self.coef_):
            return multiply(self.coef_.T)
        return _on_parts(multiply, self.coef_.T)

    def predict(self, X: MatrixLike) -> Array:
        """Return ``X @ coef_.T + intercept_``.

        Parameters
        ----------
        X : array-like, sparse matrix or operator of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        """
        check_is_fitted(self, "coef_")
        return self._product(self._check_features(X, reset=False)) + self.intercept_

    def score(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
        """Return ``1 - sum |error|^2 / sum |y - mean|^2``, averaged over signals.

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
        y = _check_complex_targets(y, n_samples).reshape(n_samples, -1)
        weights = check_sample_weight(sample_weight, n_samples)
        mean = np.average(y, axis=0, weights=weights)
        return r2_score(
            _to_pairs(y - mean),
            _to_pairs(predicted.reshape(n_samples, -1) - mean),
            sample_weight=None if weights is None else weights.repeat(2),
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.multi_output = True
        return tags


class _RealPart(IndexableOperator):
    """Lets the checks for real operators look at a complex one."""

    def __init__(self, X: MatrixLike) -> None:
        super().__init__(np.float64, X.shape)
        self.inner = as_indexable(X)

    def _matmat(self, vectors: Array) -> Array:
        return self.inner.matmat(vectors.astype(complex)).real


def _check_complex_targets(y: Any, n_samples: int) -> Array:
    if not is_complex(y):
        return check_targets(y, n_samples)
    return _on_parts(lambda part: check_targets(part, n_samples), np.asarray(y))
