"""When a support is too large for Newton's method, and what accuracy is then enough."""

import numpy as np

from ..._typing import Array
from ...linalg import Design
from .penalty import Penalty

# The gap at which an image has stopped changing, by a hundredth of a decibel.
IMAGE_TOL = 2e-3
# An operator with this many rows is too dear to take apart into columns.
_MANY_ROWS = 1000
# Groups that hold this share of the penalty count as the support.
_BULK = 0.995


def is_large_operator(design: Design) -> bool:
    """Whether X is matrix-free, and of the size of an image."""
    is_cheap = design.has_cheap_columns or design.has_cheap_norms
    return design.shape[0] >= _MANY_ROWS and not is_cheap


def is_crowded(penalty: Penalty, coef: Array, n_rows: float) -> bool:
    """Whether the support fills half the rows, where the last digits come slowly."""
    groups = penalty.groups
    if 2 * np.count_nonzero(coef) < n_rows * coef.shape[1]:
        return False
    shares = np.sort(penalty.strengths * groups.latent_norms(coef))[::-1].cumsum()
    count = np.searchsorted(shares, _BULK * shares[-1])
    return bool(2 * count * groups.sizes.mean() > n_rows)
