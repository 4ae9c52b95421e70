"""The duality gap, which certifies a solution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...._typing import Array
from ....linalg import Design
from ...batch import Batch
from .datafit import Point
from .layout import dots, group_norms, to_rows, totals
from .penalty import Penalty

# A fit that is shrunk too far has a gap of only the square of its error. So the gap is
# at least this many times the slope of the objective as the whole fit grows.
_SHRINKAGE_WEIGHT = 2.5


@dataclass
class Certificate(Batch):
    """Each problem's duality gap. A gap below ``atol`` counts as zero."""

    signal_axis: ClassVar[int] = -2

    gap: Array
    objective: Array
    norms: Array
    dual_norm_ratios: Array
    atol: Array | float = 0.0

    def meets(self, tol: Array | float) -> Array:
        """Mask the problems whose gap is at most ``tol`` times the objective."""
        return (self.gap <= tol * self.objective + self.atol)[..., 0]


@dataclass
class Fit(Batch):
    """Latent coefficients, with what a pass over X tells of them under a penalty."""

    signal_axis: ClassVar[int] = -2

    coef: Array
    point: Point
    correlation: Array
    penalty: Penalty
    certificate: Certificate
    n_iter: Array


def correlation_errors(design: Design, norm: Array | float) -> Array:
    """Bound the rounding in ``X' r``, when r was computed from terms of this norm."""
    return 4 * design.precision.resolution * norm * design.stored_norms


def certify(
    penalty: Penalty,
    coef: Array,
    correlation: Array,
    datafit: Array | float,
    datafit_gap: Callable[[Array], Array] | None = None,
    errors: Array | None = None,
) -> Certificate:
    """Compute the duality gap at the residual, scaled into the dual feasible set.

    ``datafit_gap`` gives the datafit's part of the gap for that scale; None is for
    least squares. ``errors`` bounds the rounding of each correlation. Within that
    bound, the value nearest to the optimality conditions is taken.

    No scale would suit a flat group. It adds what it could gain by growing until it
    explains the whole datafit, which is the gap of the problem with that bound.
    """
    norms = group_norms(penalty.groups, coef)
    if penalty.ridge is not None:
        # The ridge is the squared error of further rows, whose targets are zero.
        correlation = correlation - to_rows(penalty.groups, penalty.ridge) * coef
    if errors is not None:
        optimal = penalty.subgradient(coef)
        correlation = np.clip(optimal, correlation - errors, correlation + errors)
    ratios = steep = penalty.dual_norm_ratios(correlation)
    if penalty.reach is not None:
        steep = ratios * (penalty.reach == 0)
    scale = 1 / np.maximum.reduce(steep, axis=-1, keepdims=True, initial=1)
    norm_terms = penalty.norm_terms(coef, norms)
    gap = (1 - scale) ** 2 * datafit if datafit_gap is None else datafit_gap(scale)
    pull = dots(coef, correlation)
    gap = gap + norm_terms - scale * pull
    gap = np.maximum(gap, _SHRINKAGE_WEIGHT * (pull - norm_terms))
    objective = datafit + norm_terms + penalty.constant
    if penalty.ridge is not None:
        ridge_term = 0.5 * totals(penalty.ridge * norms**2)
        gap, objective = gap + (1 - scale) ** 2 * ridge_term, objective + ridge_term
    if penalty.reach is not None:
        slopes = penalty.strengths + (0 if penalty.l1 is None else penalty.l1)
        excess = np.maximum(ratios - steep - 1, 0) * slopes
        gap += totals(excess * (norms + np.sqrt(2 * np.abs(datafit)) * penalty.reach))
    return Certificate(np.maximum(gap, 0), objective, norms, ratios)
