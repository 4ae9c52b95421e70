"""Any of our regressors, made robust to outliers by reweighting the rows."""

from typing import Any, ClassVar

import numpy as np
from sklearn.base import MetaEstimatorMixin, RegressorMixin
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from .._inputs import (
    check_against_columns,
    check_complex_features,
    check_complex_targets,
    check_features,
    check_one_target,
    check_targets,
    check_weights,
    is_complex,
)
from .._parallel import run_tasks
from .._params import check_number
from .._stored import StoredEstimator
from .._typing import Array, MatrixLike
from .._warnings import warn
from ._core.docs import fill_docstring
from ._lasso.splits import splitter_router
from ._robust.patterns import pattern_of_rejections
from ._robust.residuals import Data
from ._robust.reweighting import Fit, Reweighting
from .base import BlockSparseRegressor
from .complex import ComplexRegressor
from .poisson import BasePoisson

# With more of the rows rejected, the median residual no longer measures the noise.
_MAX_REJECTED = 0.25


@fill_docstring
class RobustRegressor(MetaEstimatorMixin, RegressorMixin, StoredEstimator):
    """Any regressor of this package, fitted without the rows that are outliers.

    It refits the estimator with less weight on large residuals until their scale stops
    falling. The last fit leaves out the rows beyond ``threshold``, and gives the others
    their full weight. Data without outliers get the estimator's own fit. Samples of a
    recording or an image are judged by their neighbours, so that true peaks are kept.

    Parameters
    ----------
    estimator : regressor of this package
        Its parameters are reachable as ``estimator__<name>``. For complex data, pass a
        ``ComplexRegressor``.
    threshold : float, default=4.5
        A row is an outlier if its residual exceeds this many robust standard
        deviations. It must be at least 2.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept.
    signal_ : ndarray
        For ``PatchMixture``, ``coef_`` in the shape of the signal.
    inlier_mask_ : bool ndarray of the shape of ``y``
        The measurements that the last fit used: neither outliers nor of weight zero.
    weights_ : ndarray of the shape of ``y``
        The sample weights of the last fit: the user's, and zero for the outliers.
    estimator_ : estimator, or a list with one per independent signal
        The last fit.
    n_fits_ : int, or ndarray with one per independent signal
        How often the estimator was fitted.
    active_groups_, n_iter_
        As in the estimator.
    n_features_in_ : int
        Number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Column names seen in ``fit``, when X had them.

    See Also
    --------
    {BSBL}
    {GroupLassoCV}
    {PatchMixture}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import BSBL, RobustRegressor
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> Phi, y, w = make_block_sparse(80, 160, groups=4, n_nonzero=4, random_state=0)
    >>> y[[3, 40]] += 10
    >>> model = RobustRegressor(BSBL(4)).fit(Phi, y)
    >>> np.flatnonzero(~model.inlier_mask_).tolist(), np.allclose(model.coef_, w)
    ([3, 40], True)
    """

    # These can only be meant for the estimator, so routing needs no request for them.
    __metadata_request__fit: ClassVar = {"offset": True}
    __metadata_request__predict: ClassVar = {"offset": True, "return_std": True}
    __metadata_request__score: ClassVar = {"offset": True}

    def __init__(self, estimator: Any, *, threshold: float = 4.5) -> None:
        self.estimator = estimator
        self.threshold = threshold

    @fill_docstring
    def fit(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, **params: Any
    ) -> "RobustRegressor":
        """Find the outliers, and fit the estimator without them.

        Parameters
        ----------
        X : array-like, sparse matrix or operator of shape (n_samples, n_features)
            The sensing matrix Phi, or the table of features.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The measurements. Each signal has its own outliers, unless the estimator
            fits the signals together: a row is then rejected from all.
        sample_weight : array-like of shape (n_samples,) or None, default=None
            The relative precision of each sample, so a row of low weight may stray
            further. One of weight zero is absent.
        **params : dict
            Passed to the estimator's ``fit``, such as the ``groups`` of a splitter.

        {returns_self}
        """
        self._check_params()
        checked_X, y, precisions = self._check_input(X, y, sample_weight)
        inner = self._inner
        is_joint = any(vars(inner).get(p) for p in ("shared_support", "shared_prior"))
        is_split = y.ndim == 2 and not is_joint
        offset = {"offset": params["offset"]} if "offset" in params else {}
        tasks = [
            (Reweighting(self.estimator, data, self.threshold, params),)
            for signal in (y.T if is_split else [y])
            for data in [Data(X, checked_X, signal, precisions, offset)]
        ]
        n_jobs = getattr(inner, "n_jobs", None) if len(tasks) > 1 else None
        results = run_tasks(
            Reweighting.run, tasks, n_jobs=n_jobs, verbose=False, unit="signal"
        )
        fits, counts = (list(each) for each in zip(*results, strict=True))
        self.n_fits_ = np.array(counts) if is_split else counts[0]
        self._store([fit.model for fit in fits], is_split)
        kept = np.column_stack([fit.weights > 0 for fit in fits])
        kept = np.broadcast_to(kept, (len(y), y[0].size))
        self.inlier_mask_ = kept.reshape(y.shape).copy()
        self.weights_ = (kept * precisions[:, None]).reshape(y.shape)
        self._warn(fits, int(np.count_nonzero(precisions)))
        return self

    @property
    def _inner(self) -> Any:
        """The estimator that holds the parameters, perhaps inside another wrapper."""
        return getattr(self.estimator, "estimator", self.estimator)

    def _check_params(self) -> None:
        kinds = BlockSparseRegressor | BasePoisson | ComplexRegressor
        if not isinstance(self.estimator, kinds):
            raise ValueError(
                "estimator must be one of sklearn_blocksparse's regressors; put a "
                "search or a pipeline around the RobustRegressor. "
                f"Got {self.estimator!r}."
            )
        check_number("threshold", self.threshold)
        if self.threshold < 2:
            raise ValueError(
                "threshold must be at least 2 standard deviations, or ordinary rows "
                f"would be rejected; got {self.threshold!r}."
            )

    def _check_input(
        self, X: MatrixLike, y: Any, sample_weight: Any
    ) -> tuple[MatrixLike, Array, Array]:
        """Return X, y and the weights, checked."""
        is_paired = isinstance(self.estimator, ComplexRegressor)
        check_X = check_complex_features if is_paired else check_features
        X = check_X(self, X, reset=True)
        check_against_columns(X, y)
        n_samples = X.shape[0]
        y = (check_complex_targets if is_paired else check_targets)(y, n_samples)
        y = y.astype(complex) if is_complex(X) else y
        if isinstance(self.estimator, BasePoisson):
            y = check_one_target(y)
        weights = 1.0 if sample_weight is None else sample_weight
        return X, y, check_weights("sample_weight", weights, n_samples, "sample")

    def _store(self, models: list[Any], is_split: bool) -> None:
        self.estimator_ = models if is_split else models[0]
        for name in ("coef_", "intercept_", "n_iter_"):
            values = [getattr(model, name) for model in models]
            setattr(self, name, np.array(values) if is_split else values[0])
        active = [model.active_groups_ for model in models]
        self.active_groups_ = active if is_split else active[0]

    def _warn(self, fits: list[Fit], n_present: int) -> None:
        """Repeat the warnings of the last fits, and report doubtful rejections."""
        for message, category in dict.fromkeys(w for f in fits for w in f.warnings):
            warn(message, category)
        n_rejected = n_present - min(np.count_nonzero(fit.weights) for fit in fits)
        if n_rejected > _MAX_REJECTED * n_present:
            warn(
                f"RobustRegressor rejected {n_rejected} of {n_present} rows as "
                f"outliers. Above {_MAX_REJECTED:.0%} the fit is unreliable. If those "
                "rows are sound, the estimator does not suit them, or their noise is "
                "larger: give them a lower sample_weight, or raise threshold."
            )
        for pattern in dict.fromkeys(filter(None, map(pattern_of_rejections, fits))):
            warn(f"The rows that RobustRegressor rejected form a pattern. {pattern}")

    @property
    def signal_(self) -> Array:
        """For ``PatchMixture``, ``coef_`` in the shape of the signal."""
        if isinstance(self.estimator_, list):
            return np.array([model.signal_ for model in self.estimator_])
        return self.estimator_.signal_

    def predict(self, X: MatrixLike, **params: Any) -> Any:
        """Return the predictions of the last fit.

        Parameters
        ----------
        X : array-like, sparse matrix or operator of shape (n_samples, n_features)
            The rows to predict.
        **params : dict
            Passed to the estimator's ``predict``, such as ``return_std``.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions, with whatever else ``params`` asked for.
        """
        check_is_fitted(self, "estimator_")
        if not isinstance(self.estimator_, list):
            return self.estimator_.predict(X, **params)
        stacked = np.stack([each.predict(X, **params) for each in self.estimator_], -1)
        return (stacked[0], stacked[1].real) if stacked.ndim == 3 else stacked

    def score(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, **params: Any
    ) -> float:
        """Return the estimator's own score, on all of these rows, outliers included.

        Parameters
        ----------
        X : array-like, sparse matrix or operator of shape (n_samples, n_features)
            The test rows.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The true values.
        sample_weight : array-like of shape (n_samples,) or None, default=None
            Weights on the samples.
        **params : dict
            Passed to the estimator's ``score``.

        Returns
        -------
        score : float
            1 is a perfect fit. Independent signals get the mean of their scores.
        """
        check_is_fitted(self, "estimator_")
        if not isinstance(self.estimator_, list):
            return self.estimator_.score(X, y, sample_weight, **params)
        signals = np.asarray(y).reshape(len(y), -1).T
        pairs = zip(self.estimator_, signals, strict=True)
        return float(np.mean([m.score(X, each, sample_weight) for m, each in pairs]))

    def get_metadata_routing(self) -> Any:
        """Return the router, which passes metadata to the estimator's splitter."""
        return splitter_router(self, getattr(self._inner, "cv", None))

    def __sklearn_tags__(self) -> Any:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags.sparse = True
        tags.target_tags, tags.regressor_tags = inner.target_tags, inner.regressor_tags
        return tags
