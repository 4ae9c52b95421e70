"""Ridge regression with an l1 term or a sign constraint, by an active-set method.

Many coefficients enter or leave at once, but the objective never rises.
"""

import numpy as np

from ...._typing import Array
from ....linalg.cholesky import inverse_or_zero
from ....linalg.precision import DOUBLE
from .ridge import RidgeProblem, RidgeSolution

# The step lengths that are tried, beside the longest that changes no sign.
_STEP_LENGTHS = 0.5 ** np.arange(6)


def solve_with_signs(
    problem: RidgeProblem, variances: Array, coef: Array, signs: Array
) -> RidgeSolution:
    """Solve for one target, from ``coef`` and guessed signs that include its own."""
    is_allowed = variances > 0
    coef, signs = coef * is_allowed, signs * is_allowed
    rounding, visited = DOUBLE.resolution * np.abs(problem.Xty).max(), set()
    for solves_left in range(20 + 3 * len(coef), 0, -1):
        ridge = problem.solve(variances, signs)
        proposal = ridge.coef[:, 0]
        flips = signs * proposal < 0
        if (is_wrong_guess := flips & (coef == 0)).any():
            signs[is_wrong_guess] = 0.0
        elif flips.any():
            coef = _line_search(problem, variances, coef, proposal, flips)
            signs = np.sign(coef)
        else:
            violation = problem.penalty.soft_threshold(ridge.correlation[:, 0])
            violation = violation * (is_allowed & (signs == 0))
            entering = np.flatnonzero(np.abs(violation) > rounding)
            # Only rounding can lead back to the same signs.
            if not len(entering) or (key := signs.tobytes()) in visited:
                break
            visited.add(key)
            # Growing by a quarter at most keeps wrong guesses, and so solves, few.
            limit = max(8, np.count_nonzero(signs) // 4)
            entering = entering[np.argsort(-np.abs(violation[entering]))[:limit]]
            coef, signs[entering] = proposal, np.sign(violation[entering])
        if solves_left > 1:
            del ridge.factor  # Free it before the next is made.
    ridge.coef = ridge.coef * ~flips[:, None]
    return ridge


def _line_search(
    problem: RidgeProblem, variances: Array, coef: Array, proposal: Array, flips: Array
) -> Array:
    """Return the best of some points towards ``proposal``; each entry stops at zero."""
    to_zero = np.full(len(coef), np.inf)
    to_zero[flips] = coef[flips] / (coef - proposal)[flips]
    lengths = np.append(_STEP_LENGTHS[to_zero.min() < _STEP_LENGTHS], to_zero.min())
    points = (coef + lengths[:, None] * (proposal - coef)) * (
        lengths[:, None] < to_zero
    )
    values = np.sum((problem.targets.T - points @ problem.columns.Xt) ** 2, axis=1)
    values += points**2 @ inverse_or_zero(variances)
    values += 2 * (problem.penalty.row_l1 * np.abs(points)).sum(axis=1)
    return points[values.argmin()]
