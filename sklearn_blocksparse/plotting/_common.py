"""What the displays share."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._extras import import_extra
from .._typing import Array
from ..estimators.complex import ComplexRegressor
from ..structures import Groups


def axes(ax: Any, **figure: Any) -> Any:
    """Return ``ax``, or the axes of a new figure."""
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot").subplots(layout="constrained", **figure)[1]


def final_estimator(estimator: Any) -> Any:
    """Return the fitted estimator inside a search or at the end of a pipeline."""
    while isinstance(estimator, Pipeline) or hasattr(estimator, "best_estimator_"):
        is_pipeline = isinstance(estimator, Pipeline)
        estimator = estimator[-1] if is_pipeline else estimator.best_estimator_
    check_is_fitted(estimator)
    if not hasattr(getattr(estimator, "estimator_", estimator), "group_sizes_"):
        raise ValueError(
            f"estimator must be one of sklearn_blocksparse's; got {estimator!r}."
        )
    return estimator


def fitted_groups(estimator: Any) -> Groups:
    """Return the groups that an estimator was fitted with."""
    model = (
        estimator.estimator_ if isinstance(estimator, ComplexRegressor) else estimator
    )
    parts = model.n_features_in_ // estimator.n_features_in_
    index = model.group_columns_[::parts] // parts
    return Groups(model.group_sizes_ // parts, index, model.group_labels_)


def one_signal(values: Any, target: int) -> Array:
    """Return the row of one signal; complex values count by their modulus."""
    rows = np.atleast_2d(values)
    if not 0 <= target < len(rows):
        raise ValueError(f"target must be from 0 to {len(rows) - 1}; got {target!r}.")
    return np.abs(rows[target]) if np.iscomplexobj(rows) else rows[target]
