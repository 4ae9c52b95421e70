"""The column norms of X: whether they differ, and the scales that equilibrate them."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy.special import chdtri, polygamma

from .._typing import Array
from .precision import DOUBLE

# The probability that the norms of a Gaussian matrix exceed the bound in either tail.
# It is small so that a sensing matrix is all but never rescaled.
_SIGNIFICANCE = 1e-4
# Gaussian norms become equal as the rows grow. A ratio this small, and this much more
# variance of the logarithms, are tolerated at any size.
_TOLERATED_RATIO, _TOLERATED_LOG_VARIANCE = 1.25, 0.01


@lru_cache(maxsize=64)
def _gaussian_bounds(n_terms: int, n_columns: int) -> tuple[float, float]:
    """Bound the ratio of Gaussian columns' norms, and the variance of their logs."""
    tail = _SIGNIFICANCE / max(n_columns, 1)
    high, low = chdtri(n_terms, [tail, 1 - tail])
    ratio = max(_TOLERATED_RATIO, float(np.sqrt(high / low)))
    variance = polygamma(1, n_terms / 2) / 4 * (1 + 6 / np.sqrt(max(n_columns, 1)))
    return ratio, float(variance) + _TOLERATED_LOG_VARIANCE


@dataclass
class ColumnNorms:
    """The norm of each column, known from ``n_terms`` rows or random probes.

    A norm that is negligible beside the largest is zero in ``values``, not ``exact``.
    """

    values: Array
    n_terms: int
    exact: Array = field(init=False)

    def __post_init__(self) -> None:
        self.exact = self.values
        # Such a column may be the rounding error of one that should be zero.
        is_zero = self.values <= 0.1 * DOUBLE.resolution * self.values.max(initial=0)
        self.values = np.where(is_zero, 0.0, self.values)

    def gaussian_ratio_bound(self) -> float:
        """The largest ratio of two norms that a Gaussian matrix would show."""
        return _gaussian_bounds(self.n_terms, len(self.values))[0]

    def are_alike(self) -> bool:
        """Whether the norms vary no more than those of a Gaussian matrix."""
        nonzero = self.values[self.values > 0]
        if (ratio := self.ratio()) <= _TOLERATED_RATIO:
            return True
        max_ratio, max_variance = _gaussian_bounds(self.n_terms, len(nonzero))
        return ratio <= max_ratio and bool(np.log(nonzero).var() <= max_variance)

    def ratio(self) -> float:
        """The largest norm over the smallest, leaving out columns of zeros."""
        nonzero = self.values[self.values > 0]
        return float(nonzero.max() / nonzero.min()) if len(nonzero) else 1.0

    def scales(self) -> Array:
        """The factors that give every column the median norm."""
        is_nonzero = self.values > 0
        median = np.median(self.values[is_nonzero])
        return median / np.where(is_nonzero, self.values, median)
