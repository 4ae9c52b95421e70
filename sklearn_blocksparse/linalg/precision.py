"""Every threshold for rank and rounding, given the precision of the products of X.

Each has a floor that suits float64, and rises when the products are rougher.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Precision:
    """The thresholds that follow from ``eps``, the relative error of a product."""

    eps: float

    @property
    def resolution(self) -> float:
        """The share of a sum below which its terms are lost."""
        return max(1e-14, 2 * self.eps)

    @property
    def rounding(self) -> float:
        """A vector below this share of those that it came from is rounding."""
        return max(1e-12, 10 * self.eps)

    @property
    def exact_fit(self) -> float:
        """A residual below this share of the energy of y is no residual."""
        return self.rounding**2

    @property
    def faint(self) -> float:
        """What is left of rounding, as a share, after an iterative solve."""
        return max(1e-9, 50 * self.eps)

    @property
    def gram_rank(self) -> float:
        """A Gram matrix cannot resolve energies below this share of its diagonal."""
        return max(1e-13, 5 * self.eps)

    @property
    def dependent(self) -> float:
        """A column or row with less than this share of its energy new is not new.

        The floor covers data that were once stored in float32.
        """
        return max(1e-11, 10 * self.eps)

    @property
    def safe_pivot(self) -> float:
        """The share of new energy in each column that the normal equations need."""
        return max(1e-8, 100 * self.eps)

    @property
    def least_noise(self) -> float:
        """Noise below this share of the energy of y counts as none."""
        return max(1e-10, self.exact_fit)


DOUBLE = Precision(float(np.finfo(np.float64).eps))
SINGLE = Precision(float(np.finfo(np.float32).eps))


def precision_for(error: float) -> Precision:
    """Return the precision of products that were seen to have this relative error."""
    if error <= DOUBLE.rounding:
        return DOUBLE
    return Precision(max(SINGLE.eps, error))
