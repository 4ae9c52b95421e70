"""The duality gap, which certifies a solution."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...structures import Groups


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


def pressures(
    groups: Groups, penalties: Array, correlation: Array, positive: bool
) -> Array:
    """Return each group's usable correlation over its penalty."""
    pull = np.maximum(correlation, 0.0) if positive else correlation
    return groups.latent_norms(pull) / penalties


def correlation_errors(design: Design, size: float) -> Array:
    """Bound the rounding in ``X' r``, when r was computed from terms of this size."""
    return 4 * design.precision.resolution * size * design.column_norms.values[:, None]


def certify(
    groups: Groups,
    penalties: Array,
    coef: Array,
    correlation: Array,
    residual_energy: float,
    positive: bool,
    rounding: Array | None = None,
) -> Certificate:
    """Bound the suboptimality by the residual, scaled into the dual feasible set.

    ``rounding`` bounds the error of each correlation. Within it, the value nearest to
    the optimality conditions is taken.
    """
    if rounding is not None:
        slopes = penalties * inverse_or_zero(groups.latent_norms(coef))
        ideal = slopes.repeat(groups.sizes)[:, None] * coef
        correlation = np.clip(ideal, correlation - rounding, correlation + rounding)
    pressure = pressures(groups, penalties, correlation, positive)
    scale = 1 / max(1.0, pressure.max())
    penalty = float(penalties @ groups.latent_norms(coef))
    aligned = float(np.vdot(coef, correlation))
    gap = 0.5 * (1 - scale) ** 2 * residual_energy + penalty - scale * aligned
    objective = 0.5 * residual_energy + penalty
    return Certificate(max(gap, 0.0), objective, pressure)
