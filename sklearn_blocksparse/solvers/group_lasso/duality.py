"""The duality gap, which certifies a solution."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...linalg import Design
from .penalty import Penalty


@dataclass
class Certificate:
    """How far some coefficients are from optimal."""

    gap: float
    objective: float
    # Each group's correlation with the residual over its penalty: at most one at
    # the optimum.
    pressure: Array
    # A gap that rounding makes meaningless.
    floor: float = 0.0

    def meets(self, tol: float) -> bool:
        """Whether the gap is at most ``tol`` times the objective."""
        return self.gap <= tol * self.objective + self.floor

    @property
    def relative_gap(self) -> float:
        """The gap as a share of the objective."""
        return self.gap / self.objective if self.objective > 0 else 0.0


@dataclass
class Fit:
    """Latent coefficients with their residual and certificate."""

    coef: Array
    residual: Array
    correlation: Array
    certificate: Certificate
    n_iter: int = 0


def correlation_errors(design: Design, size: float) -> Array:
    """Bound the rounding in ``X' r``, when r was computed from terms of this size."""
    return 4 * design.precision.resolution * size * design.column_norms.values[:, None]


def certify(
    penalty: Penalty,
    coef: Array,
    correlation: Array,
    loss: float,
    rounding: Array | None = None,
    divergence: Callable[[float], float] | None = None,
) -> Certificate:
    """Bound the suboptimality by the residual, scaled into the dual feasible set.

    ``divergence`` gives the loss's part of the gap for that scale; None suits half the
    sum of squares. ``rounding`` bounds the error of each correlation. Within it, the
    value nearest to the optimality conditions is taken.
    """
    of_ridge = 0.0
    if penalty.ridge:
        # The ridge is the squared error of further rows, whose targets are zero.
        correlation = correlation - penalty.ridge * coef
        of_ridge = 0.5 * penalty.ridge * float(np.vdot(coef, coef))
    if rounding is not None:
        ideal = penalty.slopes(coef)
        correlation = np.clip(ideal, correlation - rounding, correlation + rounding)
    pressure = penalty.pressures(correlation)
    scale, of_norms = 1 / max(1.0, pressure.max()), penalty.of_norms(coef)
    gap = (1 - scale) ** 2 * loss if divergence is None else divergence(scale)
    gap += (1 - scale) ** 2 * of_ridge
    gap += of_norms - scale * float(np.vdot(coef, correlation))
    return Certificate(
        max(gap, 0.0), loss + of_ridge + of_norms + penalty.constant, pressure
    )
