"""Feature selection by whole groups."""

from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)
from sklearn.utils.validation import check_is_fitted

from .._stored import StoredEstimator
from .._typing import Array, MatrixLike
from ..structures import Groups
from ._docs import fill_docstring
from .base import BlockSparseEstimator


@fill_docstring
class SelectGroups(MetaEstimatorMixin, SelectorMixin, StoredEstimator):
    """A transformer that keeps every column of the groups that an estimator keeps.

    ``SelectFromModel`` thresholds single coefficients, and so cuts through groups.

    Parameters
    ----------
    estimator : estimator of this package, or a search over one
        A clone of it is fitted. With several signals, a group stays if any uses it.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone.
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

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, X: MatrixLike, y: Any = None, **params: Any) -> "SelectGroups":
        """Fit the estimator, and note its groups.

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
        inner = getattr(self.estimator, "estimator", self.estimator)
        if not isinstance(inner, BlockSparseEstimator) or getattr(inner, "basis", None):
            raise ValueError(
                "estimator must be one of sklearn_blocksparse's, with no basis, or a "
                f"search over one; got {self.estimator!r}."
            )
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "fit", **params).estimator.fit
        fitted = clone(self.estimator).fit(X, y, **params)
        model = getattr(fitted, "best_estimator_", fitted)
        if not isinstance(model, BlockSparseEstimator):
            raise ValueError(
                f"estimator has no groups of real columns to keep: {fitted!r}."
            )
        active = model.active_groups_
        labels = np.concatenate(active) if isinstance(active, list) else active
        is_active = np.isin(model.group_labels_, labels)
        columns = Groups(model.group_sizes_, model.group_columns_).columns(
            is_active.nonzero()[0]
        )
        self.estimator_, self.active_groups_ = fitted, model.group_labels_[is_active]
        self.n_features_in_ = model.n_features_in_
        self.support_ = np.isin(np.arange(self.n_features_in_), columns)
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(model, "feature_names_in_"):
            self.feature_names_in_ = model.feature_names_in_
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self, "support_")
        return self.support_

    def get_metadata_routing(self) -> Any:
        """Return the router, which passes metadata to the estimator."""
        mapping = MethodMapping().add(caller="fit", callee="fit")
        return MetadataRouter(owner=type(self).__name__).add(
            estimator=self.estimator, method_mapping=mapping
        )

    def __sklearn_tags__(self) -> Any:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags.sparse = inner.input_tags.sparse
        tags.target_tags = inner.target_tags
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
