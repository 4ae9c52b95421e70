"""The fitted estimator and encoder inside a pipeline, a search or a wrapper."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._typing import MatrixLike
from ..estimators._core.steps import split_steps
from ..estimators.encoder import GroupEncoder
from ..estimators.robust import RobustRegressor


def final_estimator(estimator: Any) -> Any:
    """Return the fitted estimator inside a search, a pipeline or a robust fit."""
    estimator = split_steps(estimator)[1]
    check_is_fitted(estimator)
    if isinstance(estimator, RobustRegressor):
        estimator = estimator.estimator_
        if isinstance(estimator, list):
            raise ValueError(
                "This RobustRegressor has a fit for each column of y. Pass one of its "
                "estimator_, or fit that column alone."
            )
    if not hasattr(getattr(estimator, "estimator_", estimator), "group_sizes_"):
        raise ValueError(
            f"estimator must be one of sklearn_blocksparse's; got {estimator!r}."
        )
    return estimator


def final_input(estimator: Any, X: MatrixLike) -> MatrixLike:
    """Return X as the last step of a fitted pipeline, or of a search, receives it."""
    for transformer in split_steps(estimator)[0]:
        X = transformer.transform(X)
    return X


def group_encoder(estimator: Any) -> GroupEncoder | None:
    """Return the encoder that feeds the last step of a pipeline, if there is one."""
    steps = split_steps(estimator)[0]
    return steps[-1] if steps and isinstance(steps[-1], GroupEncoder) else None


def variable_columns(encoder: GroupEncoder) -> dict[str, slice]:
    """Return the columns of the encoder's output that each variable became."""
    ends = np.cumsum([0, *(len(each.parts) for each in encoder._variables.values())])
    return {name: slice(*ends[k : k + 2]) for k, name in enumerate(encoder._variables)}
