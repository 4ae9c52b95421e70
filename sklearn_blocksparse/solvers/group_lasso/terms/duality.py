"""The duality gap, which certifies a solution."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...._typing import Array
from ....linalg import Design
from .penalty import Penalty


@dataclass
class Certificate:
    """The duality gap of some coefficients. A gap below ``atol`` counts as zero."""

    gap: float
    objective: float
    dual_norm_ratios: Array
    atol: float = 0.0

    def meets(self, tol: float) -> bool:
        """Whether the gap is at most ``tol`` times the objective."""
        return self.gap <= tol * self.objective + self.atol

    @property
    def relative_gap(self) -> float:
        """The gap divided by the objective."""
        return self.gap / self.objective if self.objective > 0 else 0.0


@dataclass
class Fit:
    """Latent coefficients, with their residual, datafit value and certificate."""

    coef: Array
    residual: Array
    correlation: Array
    datafit: float
    certificate: Certificate
    # Only a likelihood needs these two. Its residual is ``weights * (y - mean)``.
    scores: Array = field(default_factory=lambda: np.empty(0))
    intercept: Array = field(default_factory=lambda: np.empty(0))
    n_iter: int = 0


def correlation_errors(design: Design, norm: float) -> Array:
    """Bound the rounding in ``X' r``, when r was computed from terms of this norm."""
    return 4 * design.precision.resolution * norm * design.column_norms.values[:, None]


def certify(
    penalty: Penalty,
    coef: Array,
    correlation: Array,
    datafit: float,
    errors: Array | None = None,
    datafit_gap: Callable[[float], float] | None = None,
) -> Certificate:
    """Compute the duality gap at the residual, scaled into the dual feasible set.

    ``datafit_gap`` gives the datafit's part of the gap for that scale; None is for
    least squares. ``errors`` bounds the rounding of each correlation. Within that
    bound, the value nearest to the optimality conditions is taken.
    """
    ridge_term = 0.0
    if penalty.ridge:
        # The ridge is the squared error of further rows, whose targets are zero.
        correlation = correlation - penalty.ridge * coef
        ridge_term = 0.5 * penalty.ridge * float(np.vdot(coef, coef))
    if errors is not None:
        optimal = penalty.subgradient(coef)
        correlation = np.clip(optimal, correlation - errors, correlation + errors)
    ratios = penalty.dual_norm_ratios(correlation)
    scale, norm_terms = 1 / max(1.0, ratios.max()), penalty.norm_terms(coef)
    gap = (1 - scale) ** 2 * datafit if datafit_gap is None else datafit_gap(scale)
    gap += (1 - scale) ** 2 * ridge_term
    gap += norm_terms - scale * float(np.vdot(coef, correlation))
    objective = datafit + ridge_term + norm_terms + penalty.constant
    return Certificate(max(gap, 0.0), objective, ratios)
