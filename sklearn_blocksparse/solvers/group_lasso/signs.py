"""Ridge regression with an l1 term or a sign constraint, by an active set.

Many coefficients enter or leave at once, but the objective never rises.
"""

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import inverse_or_zero
from ...linalg.precision import DOUBLE
from .penalty import Penalty
from .ridge import Ridge, RidgeData

# The shares of a step that are tried, beside the longest that changes no sign.
_SHARES = 0.5 ** np.arange(6)
_FEWEST_ENTRANTS = 8


def solve_signed(
    data: RidgeData, variances: Array, penalty: Penalty, coef: Array, signs: Array
) -> Ridge:
    """Solve for one target, from ``coef`` and guessed signs that include its own."""
    is_open = variances > 0
    coef, signs = coef * is_open, signs * is_open
    noise = DOUBLE.resolution * np.abs(data.projections).max()
    solved = set()
    for _ in range(20 + 3 * len(coef)):
        ridge = None  # Its factor is freed before the next is made.
        ridge = data.solve_tilted(variances, signs, penalty)
        aim = ridge.coef[:, 0]
        is_crossing = signs * aim < 0
        if (is_unwanted := is_crossing & (coef == 0)).any():
            signs[is_unwanted] = 0.0
        elif is_crossing.any():
            coef = _towards(data, variances, penalty.l1, coef, aim, is_crossing)
            signs = np.sign(coef)
        else:
            pull = penalty.pull(ridge.correlation[:, 0]) * (is_open & (signs == 0))
            callers = np.flatnonzero(np.abs(pull) > noise)
            # Only rounding can lead back to the same signs.
            if not len(callers) or (key := signs.tobytes()) in solved:
                break
            solved.add(key)
            room = max(_FEWEST_ENTRANTS, np.count_nonzero(signs) // 4)
            callers = callers[np.argsort(-np.abs(pull[callers]))[:room]]
            coef, signs[callers] = aim, np.sign(pull[callers])
    assert ridge is not None
    ridge.coef = ridge.coef * ~is_crossing[:, None]
    return ridge


def _towards(
    data: RidgeData,
    variances: Array,
    l1: float,
    coef: Array,
    aim: Array,
    is_crossing: Array,
) -> Array:
    """Return the best of some points on the way to ``aim``; each row stops at zero."""
    reach = np.full(len(coef), np.inf)
    reach[is_crossing] = coef[is_crossing] / (coef - aim)[is_crossing]
    shares = np.append(_SHARES[reach.min() < _SHARES], reach.min())[:, None]
    points = (coef + shares * (aim - coef)) * (shares < reach)
    misfits = np.sum((data.targets.T - points @ data.work.rows) ** 2, axis=1)
    values = (
        misfits
        + points**2 @ inverse_or_zero(variances)
        + 2 * l1 * np.abs(points).sum(axis=1)
    )
    return points[values.argmin()]
