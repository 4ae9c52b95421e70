"""Exact least squares in an l1, l2 or l-infinity ball, for a few columns.

Each function takes the Gram matrix, ``X' y``, and the ordinary least-squares solution,
which lies outside the ball. It returns None if it fails, and the caller then iterates.
"""

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import cholesky_if_safe, cholesky_solve, shifted_cholesky
from ...linalg.precision import DOUBLE

# Exchanging many variables at once can cycle, so the number of exchanges is capped.
_MAX_PIVOTS = 30
# A ridge penalty takes under ten steps, unless rounding stalls them.
_MAX_NEWTON_STEPS = 30
# A variable enters the active set only on a violation larger than rounding.
_KKT_MARGIN = 1 + 1e-10


def _solve_on(gram: Array, index: Array, rhs: Array) -> Array | None:
    """Solve a principal subsystem, or return None if it is nearly singular."""
    block = gram.take(index, 0).take(index, 1)
    factor = cholesky_if_safe(block, 100 * DOUBLE.dependence)
    return None if factor is None else cholesky_solve(factor, rhs)


def in_l1_ball(gram: Array, Xty: Array, ols: Array, radius: float) -> Array | None:
    """Guess the signs, solve on that face of the ball, and correct the guess."""
    signs = np.sign(ols)
    for _ in range(_MAX_PIVOTS):
        active = signs.nonzero()[0]
        solved = _solve_on(gram, active, np.column_stack([Xty[active], signs[active]]))
        if solved is None or not len(active):
            return None
        l1_norm, slope = signs[active] @ solved
        multiplier = (l1_norm - radius) / slope
        coef = np.zeros(len(Xty))
        coef[active] = solved[:, 0] - multiplier * solved[:, 1]
        correlation = Xty - gram @ coef
        leaving = coef * signs < 0
        entering = (signs == 0) & (np.abs(correlation) > _KKT_MARGIN * multiplier)
        if not (leaving.any() or entering.any()):
            return coef if multiplier >= 0 else None
        signs = np.where(entering, np.sign(correlation), signs * ~leaving)
    return None


def in_linf_ball(gram: Array, Xty: Array, ols: Array, radius: float) -> Array | None:
    """Guess which values sit at the bound, solve for the rest, and correct."""
    signs = np.sign(ols) * (np.abs(ols) > radius)
    for _ in range(_MAX_PIVOTS):
        coef, inside = radius * signs, (signs == 0).nonzero()[0]
        solved = _solve_on(gram, inside, (Xty - gram @ coef)[inside])
        if solved is None:
            return None
        coef[inside] = solved
        leaving = signs * (Xty - gram @ coef) < 0
        entering = np.abs(coef) > _KKT_MARGIN * radius
        if not (leaving.any() or entering.any()):
            return np.clip(coef, -radius, radius)
        signs = np.where(entering, np.sign(coef), signs * ~leaving)
    return None


def in_l2_ball(gram: Array, Xty: Array, ols: Array, radius: float) -> Array | None:
    """Find the ridge penalty whose solution has norm ``radius``.

    Newton's method on one over the norm converges from below (Moré and Sorensen, 1983).
    """
    ridge = DOUBLE.gram_rank * min(gram.diagonal().max(), np.linalg.norm(Xty) / radius)
    for n_steps in range(_MAX_NEWTON_STEPS):
        factor = shifted_cholesky(gram, ridge)
        coef = cholesky_solve(factor, Xty)
        if (excess := np.linalg.norm(coef) / radius - 1) <= DOUBLE.resolution:
            return coef if n_steps else None
        ridge += excess * (coef @ coef) / (coef @ cholesky_solve(factor, coef))
    return None
