"""Every threshold for rank and rounding, given the precision of the products of X.

Each has a floor that suits float64, and rises when the products are less accurate. A
relative pivot is the fraction of a column's squared norm outside the span of those
before it.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Array


@dataclass(frozen=True)
class Precision:
    """The thresholds that follow from ``eps``, the relative error of a product."""

    eps: float

    @property
    def resolution(self) -> float:
        """The fraction of a sum below which a term is lost to rounding."""
        return max(1e-14, 2 * self.eps)

    @property
    def rounding(self) -> float:
        """A result below this fraction of its inputs' norm is rounding error."""
        return max(1e-12, 10 * self.eps)

    @property
    def exact_fit(self) -> float:
        """A squared residual below this fraction of ``||y||^2`` is an exact fit."""
        return self.rounding**2

    @property
    def solve_error(self) -> float:
        """The relative error that rounding leaves after an iterative solve."""
        return max(1e-9, 50 * self.eps)

    @property
    def gram_rank(self) -> float:
        """The smallest relative eigenvalue or pivot that a Gram matrix resolves."""
        return max(1e-13, 5 * self.eps)

    @property
    def dependence(self) -> float:
        """A column or row whose relative pivot is below this is linearly dependent.

        The floor covers data that were once stored in float32.
        """
        return max(1e-11, 10 * self.eps)

    @property
    def safe_pivot(self) -> float:
        """The smallest relative pivot at which the normal equations are accurate."""
        return max(1e-8, 100 * self.eps)

    @property
    def noise_floor(self) -> float:
        """Noise whose squared norm is below this fraction of ``||y||^2`` is none."""
        return max(1e-10, self.exact_fit)


DOUBLE = Precision(float(np.finfo(np.float64).eps))
SINGLE = Precision(float(np.finfo(np.float32).eps))


def precision_for(error: float) -> Precision:
    """Return the precision of products that were seen to have this relative error."""
    if error <= DOUBLE.rounding:
        return DOUBLE
    return Precision(max(SINGLE.eps, error))


def was_float32(values: Array) -> bool:
    """Whether these were once rounded to float32, whatever their dtype is now."""
    with np.errstate(over="ignore"):
        return bool((values == values.astype(np.float32)).all() and (values % 1).any())
