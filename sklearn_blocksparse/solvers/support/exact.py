"""The finish for noiseless data: rank the groups, fit least squares, test the fit."""

import numpy as np

from ..._typing import Array
from ...linalg import Design, least_squares
from ...linalg.cholesky import cholesky_if_safe, cholesky_solve
from ...structures import Groups

# The fraction of the rows that the fitted columns may fill. A support that fills them
# all fits any y, so only the remaining rows can show that a fit is exact.
_MAX_ROW_FRACTION = 0.75


def leading_groups(
    groups: Groups, scores: Array, n_rows: int, min_spare_rows: int = 0
) -> Array:
    """Return the groups of highest positive score that leave rows to test a fit."""
    ranked = np.argsort(-scores)[: np.count_nonzero(scores)]
    max_columns = min(_MAX_ROW_FRACTION * n_rows, n_rows - min_spare_rows)
    return ranked[groups.sizes[ranked].cumsum() <= max_columns]


def exact_fit(
    design: Design,
    groups: Groups,
    support: Array,
    targets: Array,
    start: Array | None = None,
    *,
    min_pivot: float | None = None,
) -> Array | None:
    """Return least squares on the groups of ``support`` if it fits y, else None.

    ``start`` is a warm start. With ``min_pivot``, the attempt costs one Cholesky
    factorisation, and fails unless each relative squared pivot exceeds that value.
    """
    columns = groups.columns(support)
    part = design.restrict(columns)
    if min_pivot is None:
        values = least_squares(part, targets, None if start is None else start[columns])
    elif (factor := cholesky_if_safe(part.gram(), min_pivot)) is not None:
        values = cholesky_solve(factor, part.tdot(targets))
    else:
        return None
    residual_norm = np.linalg.norm(targets - part.dot(values))
    if not residual_norm <= design.precision.solve_error * np.linalg.norm(targets):
        return None
    coef = np.zeros((design.shape[1], targets.shape[1]))
    coef[columns] = values
    return without_rounding_errors(design, groups, targets, coef)


def without_rounding_errors(
    design: Design, groups: Groups, targets: Array, coef: Array
) -> Array:
    """Zero the groups to which an exact fit gives nothing but rounding errors."""
    norms, tol = groups.norms(coef), design.precision.solve_error
    is_negligible = (norms > 0) & (norms < tol * norms.max())
    if is_negligible.any():
        pruned = coef * groups.spread(~is_negligible)[:, None]
        if np.linalg.norm(design.dot(coef - pruned)) <= tol * np.linalg.norm(targets):
            return pruned
    return coef
