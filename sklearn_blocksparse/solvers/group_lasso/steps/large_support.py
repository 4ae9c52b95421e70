"""When a support is too large for Newton's method, and what accuracy is then enough."""

import numpy as np

from ...._typing import Array
from ....linalg import Design
from ..terms.penalty import Penalty

# The relative gap at which an image has stopped changing, by hundredths of a decibel.
IMAGE_TOL = 2e-3
# Each column of an operator costs a product: too much, from this many rows up.
_LARGE_OPERATOR_ROWS = 1000
# The largest groups, up to this fraction of the penalty, count as the support. The
# rest are tiny values that a first-order method has not yet set to zero.
_SUPPORT_FRACTION = 0.995


def is_large_operator(design: Design) -> bool:
    """Whether X is matrix-free, and of the size of an image."""
    is_cheap = design.has_cheap_columns or design.has_cheap_norms
    return design.shape[0] >= _LARGE_OPERATOR_ROWS and not is_cheap


def has_large_support(penalty: Penalty, norms: Array, n_rows: float) -> Array:
    """Mask the supports that exceed half the rows, which makes convergence slow."""
    cumulative = -np.sort(-penalty.strengths * norms).cumsum(axis=-1)
    n_groups = np.sum(cumulative < _SUPPORT_FRACTION * cumulative[..., -1:], axis=-1)
    return 2 * n_groups * penalty.groups.sizes.mean() > n_rows
