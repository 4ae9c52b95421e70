"""Rejected rows that form a pattern, and so may be signal. Outliers are scattered."""

import numpy as np
from scipy.spatial import KDTree

from ..._typing import Array
from .reweighting import Fit

# Fewer rejected rows show no pattern.
_MIN_REJECTED = 10
# Rejected samples lie together if this much more of their nearest neighbours are
# rejected than of all samples.
_N_NEIGHBOURS, _MAX_EXCESS = 4, 0.15


def pattern_of_rejections(fit: Fit) -> str:
    """Describe the pattern of the rows that a fit rejected; empty if there is none."""
    data = fit.data
    y, is_rejected = data.y[data.present], fit.weights[data.present] == 0
    if np.count_nonzero(is_rejected) < _MIN_REJECTED:
        return ""
    _, values, counts = np.unique(y, return_inverse=True, return_counts=True, axis=0)
    is_unusual = values.ravel() != counts.argmax()
    if is_unusual.mean() < 0.5 < is_rejected[is_unusual].mean():
        return (
            "y mostly has one value, and they are most of the other rows. If those are "
            "real, fit without RobustRegressor, or model whether y has that value with "
            "LogisticGroupLassoCV."
        )
    points = data.sampled_points(fit.model)
    if points is not None and _lie_together(points[data.present], is_rejected):
        return (
            "They lie next to each other, as text, thin lines or sharp peaks do, and "
            "are erased from the result. If they are real, fit without RobustRegressor."
        )
    return ""


def _lie_together(points: Array, is_rejected: Array) -> bool:
    # The last coordinate is the channel, and other channels are no neighbours.
    points = np.column_stack([points[:, :-1], points[:, -1] * 2 * points.max()])
    nearest = KDTree(points).query(points[is_rejected], 1 + _N_NEIGHBOURS)[1][:, 1:]
    return bool(is_rejected[nearest].mean() > is_rejected.mean() + _MAX_EXCESS)
