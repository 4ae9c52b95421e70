"""A checked regression problem, ready for a solver."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs import (
    check_adjoint,
    check_sample_weight,
    check_targets,
    check_weights,
    is_operator,
)
from .._typing import Array, MatrixLike
from ..linalg import Centring, DenseDesign, Design, as_design
from ..structures import Groups


@dataclass
class Problem:
    """The user's data, and the same with intercept and sample weights removed."""

    X: MatrixLike
    y: Array
    sample_weight: Array | None
    groups: Groups
    design: Design
    targets: Array
    X_mean: Array
    y_mean: Array

    @property
    def n_samples(self) -> int:
        """The user's rows; ``design`` has one fewer when there is an intercept."""
        return len(self.y)

    def intercept(self, coef: Array) -> Array:
        """Return the intercepts for coefficients of shape (n_features, n_targets)."""
        return self.y_mean - self.X_mean @ coef


def make_problem(
    X: MatrixLike,
    y: object,
    groups: Groups,
    *,
    fit_intercept: bool,
    sample_weight: object = None,
) -> Problem:
    """Check y and the weights, and centre. X is already checked."""
    n_samples = X.shape[0]
    checked = check_targets(y, n_samples)
    weights = check_sample_weight(sample_weight, n_samples)
    if is_operator(X):
        check_adjoint(X)
    design, targets = as_design(X), checked.reshape(n_samples, -1)
    centring = Centring(n_samples, fit_intercept, weights)
    return Problem(
        X,
        checked,
        weights,
        groups,
        design=centring.transform(design),
        targets=centring.apply(targets),
        X_mean=centring.mean(design),
        y_mean=centring.mean(DenseDesign(targets)),
    )


def group_weights(weights: Any, groups: Groups) -> Array:
    """Return one weight per group from the ``weights`` parameter."""
    if weights is None:
        return np.ones(len(groups))
    if hasattr(weights, "to_dict") and list(weights.index) != list(range(len(weights))):
        weights = weights.to_dict()
    if isinstance(weights, Mapping):
        labels = groups.labels.tolist()
        unknown = set(weights) - set(labels)
        if unknown:
            raise ValueError(f"weights names groups that do not exist: {unknown}.")
        weights = [weights.get(label, 1.0) for label in labels]
    return check_weights("weights", weights, len(groups), "group")
