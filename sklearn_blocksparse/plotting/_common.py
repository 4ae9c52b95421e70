"""What the displays share."""

from copy import copy
from typing import Any

import numpy as np

from .._extras import import_extra
from .._inputs import check_complex_features
from .._typing import Array, MatrixLike
from ..estimators._core.problem import Problem
from ..estimators._lasso import scales
from ..estimators.complex import ComplexRegressor
from ..inspection.steps import final_estimator, group_encoder
from ..structures import Groups


def axes(ax: Any, **figure: Any) -> Any:
    """Return ``ax``, or the axes of a new figure."""
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot").subplots(layout="constrained", **figure)[1]


def recorded_deviations(estimator: Any) -> Array | None:
    """Return the columns' standard deviations, if a fit or its encoder kept them."""
    model = final_estimator(estimator)
    inner = getattr(model, "estimator_", model)
    if hasattr(inner, "scale_") or (encoder := group_encoder(estimator)) is None:
        return getattr(inner, "scale_", None)
    return encoder.scale_.repeat(inner.n_features_in_ // model.n_features_in_)


def standard_deviations(model: Any, X: MatrixLike) -> Array:
    """Return that of each column of X, or of each of its two parts in a complex fit."""
    X = check_complex_features(copy(model), X, reset=False)
    y = np.zeros(X.shape[0], dtype=model.coef_.dtype)
    deviations = scales.standard_deviations(Problem(X, y, fitted_groups(model), True))
    return np.where(deviations > 0, deviations, 1.0)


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
