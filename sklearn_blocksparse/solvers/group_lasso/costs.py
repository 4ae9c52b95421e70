"""Rough costs, in operations of BLAS 3, by which a round chooses its method."""

from .penalty import Penalty
from .working_set import WorkingSet

# What the interpreter adds to a gradient step, and to a factor.
_STEP_OVERHEAD, _FACTOR_OVERHEAD = 2e6, 12e6
# The factors that Newton's method needs from nearby: without, and with signs to find.
_FACTORS, _FACTORS_WITH_SIGNS = 3, 10


def newton_in_steps(work: WorkingSet, penalty: Penalty, n_active: float) -> float:
    """Return how many gradient steps cost as much as Newton's method from nearby."""
    size, n_rows = work.rows.shape
    step = work.cost_of_product() + _STEP_OVERHEAD
    if size < n_rows or (penalty.is_mostly_l1 if penalty.l1 else 2 * n_active < n_rows):
        factor, once = n_active**2 * (n_active + 2 * len(work.ids)), work.cost_of_gram()
    else:
        factor, once = n_rows**2 * (n_rows / 2 + n_active / 2 + len(work.ids)), 0.0
    count = _FACTORS_WITH_SIGNS if penalty.has_kinks else _FACTORS
    return (once + count * (factor + _FACTOR_OVERHEAD)) / step
