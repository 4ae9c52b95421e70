"""Feature selection by whole groups."""

from copy import copy
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.feature_selection import SelectorMixin
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)
from sklearn.utils.validation import check_is_fitted

from .._columns import column_labels, record_columns, take_fitted_columns
from .._params import check_flag
from .._stored import StoredEstimator
from .._typing import Array, MatrixLike
from ..frames.columns import as_table, to_pandas
from ..structures import Groups
from ._core.docs import fill_docstring
from ._core.steps import split_steps
from .base import BlockSparseEstimator
from .encoder import GroupEncoder

_NOT_FITTED = (
    "The %(name)s inside SelectGroups is not fitted. Fit it, or fit the selector with "
    "prefit=False. A search or cross-validation clones a fitted model into an unfitted "
    "one, unless it is wrapped in sklearn.frozen.FrozenEstimator."
)


@fill_docstring
class SelectGroups(MetaEstimatorMixin, SelectorMixin, StoredEstimator):
    """A transformer that keeps every column of the groups that an estimator keeps.

    Use it in place of ``SelectFromModel``, which thresholds single coefficients and so
    can keep only part of a group.

    Parameters
    ----------
    estimator : estimator of this package, a ``table_pipeline``, or a search over one
        With several signals, a group stays if any uses it. A ``table_pipeline``
        selects columns of the raw frame, which ``transform`` leaves as they are.
    prefit : bool, default=False
        Whether ``fit`` takes the estimator as it was fitted, instead of fitting a
        clone. A fitted estimator also serves ``transform`` without any ``fit``.
        Where the selector is cloned, as in a search, wrap it in ``FrozenEstimator``.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone, or with ``prefit`` the estimator itself.
    active_groups_ : ndarray
        The labels of the groups that are kept.
    support_ : ndarray of shape (n_features,)
        The mask of their columns.
    n_features_in_ : int
        Number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Column names seen in ``fit``, when X had them.

    See Also
    --------
    {GroupLassoCV}
    {LogisticGroupLassoCV}
    {BSBL}

    Examples
    --------
    >>> from sklearn_blocksparse import BSBL, SelectGroups
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> X, y, w = make_block_sparse(80, 40, groups=4, n_nonzero=2, random_state=0)
    >>> SelectGroups(BSBL(4)).fit_transform(X, y).shape
    (80, 8)
    """

    def __init__(self, estimator: Any, *, prefit: bool = False) -> None:
        self.estimator = estimator
        self.prefit = prefit

    def fit(self, X: MatrixLike, y: Any = None, **params: Any) -> "SelectGroups":
        """Fit the estimator, and record which groups it keeps.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The table of features.
        y : array-like
            The targets, as the estimator takes them.
        **params : dict
            Passed to the estimator's ``fit``, such as ``sample_weight``.

        Returns
        -------
        self : object
            The fitted selector.
        """
        check_flag("prefit", self.prefit)
        _check_estimator(self.estimator)
        if self.prefit:
            return self._select(self.estimator)
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "fit", **params).estimator.fit
        return self._select(clone(self.estimator).fit(X, y, **params))

    def _select(self, fitted: Any) -> "SelectGroups":
        """Note the groups of a fitted estimator, and their columns."""
        encoders, outer = split_steps(fitted)
        check_is_fitted(outer, msg=_NOT_FITTED)
        model = getattr(outer, "estimator_", outer)
        # A robust fit has a model for each signal, and all have the same groups.
        model = model[0] if isinstance(model, list) else model
        is_real = getattr(model, "n_features_in_", 0) == outer.n_features_in_
        if not (is_real and hasattr(model, "group_labels_")):
            raise ValueError(
                f"estimator has no groups of real columns to keep: {fitted!r}."
            )
        active = outer.active_groups_
        labels = np.concatenate(active) if isinstance(active, list) else active
        is_active = np.isin(model.group_labels_, labels)
        groups = Groups(model.group_sizes_, model.group_columns_)
        columns = groups.columns(is_active.nonzero()[0])
        first = encoders[0] if encoders else outer
        if encoders:
            columns = first._source_positions()[columns]
        names = getattr(first, "feature_names_in_", None)
        record_columns(self, names, first.n_features_in_)
        self.estimator_, self.active_groups_ = fitted, model.group_labels_[is_active]
        self.support_ = np.isin(np.arange(first.n_features_in_), columns)
        return self

    def _fitted(self) -> "SelectGroups":
        """Return the selector, or if only its estimator is fitted, a fitted copy."""
        if hasattr(self, "support_"):
            return self
        _check_estimator(self.estimator)
        return copy(self)._select(self.estimator)

    def _get_support_mask(self) -> Array:
        return self._fitted().support_

    def transform(self, X: MatrixLike) -> Any:
        """Return the columns of X that are in the kept groups."""
        selector = self._fitted()
        # scikit-learn would turn another library's frame into one of a single dtype.
        if column_labels(X) and self._output_container() == "pandas":
            X = to_pandas(X)
        if not split_steps(selector.estimator_)[0]:
            return super(SelectGroups, selector).transform(X)
        kept = np.flatnonzero(selector.support_)
        return take_fitted_columns(selector, as_table(X), kept)

    def _output_container(self) -> str:
        own = getattr(self, "_sklearn_output_config", {})
        return own.get("transform", get_config()["transform_output"])

    def inverse_transform(self, X: MatrixLike) -> Any:
        """Return X with zeros in place of the columns that were dropped."""
        selector = self._fitted()
        if split_steps(selector.estimator_)[0]:
            raise ValueError(
                "The dropped columns of a raw table cannot be filled with zeros. Use "
                "the frame's own reindex, with feature_names_in_."
            )
        return super(SelectGroups, selector).inverse_transform(X)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns that are kept."""
        return super(SelectGroups, self._fitted()).get_feature_names_out(input_features)

    def get_metadata_routing(self) -> Any:
        """Return the router, which passes metadata to the estimator."""
        mapping = MethodMapping().add(caller="fit", callee="fit")
        return MetadataRouter(owner=type(self).__name__).add(
            estimator=self.estimator, method_mapping=mapping
        )

    def __sklearn_tags__(self) -> Any:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags.sparse = inner.input_tags.sparse
        tags.input_tags.allow_nan = isinstance(self.estimator, Pipeline)
        tags.target_tags = inner.target_tags
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _check_estimator(estimator: Any) -> None:
    """Require one of ours without a basis, inside any wrappers and one encoder."""
    transformers, model = split_steps(estimator)
    while hasattr(model, "estimator"):
        more, model = split_steps(model.estimator)
        transformers += more
    if (
        not isinstance(model, BlockSparseEstimator)
        or getattr(model, "basis", None)
        or [isinstance(step, GroupEncoder) for step in transformers] not in ([], [True])
    ):
        raise ValueError(
            "estimator must be one of sklearn_blocksparse's, with no basis, or a "
            f"table_pipeline, or a search over one; got {estimator!r}."
        )
