"""Exact least squares in an l1, l2 or l-infinity ball, for a few columns.

Each function takes the Gram matrix, ``X' y``, and an unconstrained solution that
lies outside the ball. It returns None if it fails, and the caller then iterates.
"""

import numpy as np
from scipy.optimize import brentq

from ..._typing import Array
from ...linalg.cholesky import cholesky_if_safe, cholesky_solve
from ...linalg.precision import DOUBLE

_MAX_PIVOTS = 30
_SLACK = 1 + 1e-10


def _solve_on(gram: Array, index: Array, rhs: Array) -> Array | None:
    block = gram.take(index, 0).take(index, 1)
    factor = cholesky_if_safe(block, 100 * DOUBLE.dependent)
    return None if factor is None else cholesky_solve(factor, rhs)


def in_l1_ball(gram: Array, pull: Array, free: Array, radius: float) -> Array | None:
    """Guess the signs, solve on that face of the ball, and correct the guess."""
    signs = np.sign(free)
    for _ in range(_MAX_PIVOTS):
        on = signs.nonzero()[0]
        solved = _solve_on(gram, on, np.column_stack([pull[on], signs[on]]))
        if solved is None or not len(on):
            return None
        reach, slope = signs[on] @ solved
        price = (reach - radius) / slope
        coef = np.zeros(len(pull))
        coef[on] = solved[:, 0] - price * solved[:, 1]
        correlation = pull - gram @ coef
        leaving = coef * signs < 0
        joining = (signs == 0) & (np.abs(correlation) > _SLACK * price)
        if not (leaving.any() or joining.any()):
            return coef if price >= 0 else None
        signs = np.where(joining, np.sign(correlation), signs * ~leaving)
    return None


def in_linf_ball(gram: Array, pull: Array, free: Array, radius: float) -> Array | None:
    """Guess which values sit at the bound, solve for the rest, and correct."""
    signs = np.sign(free) * (np.abs(free) > radius)
    for _ in range(_MAX_PIVOTS):
        coef, inside = radius * signs, (signs == 0).nonzero()[0]
        solved = _solve_on(gram, inside, (pull - gram @ coef)[inside])
        if solved is None:
            return None
        coef[inside] = solved
        leaving = signs * (pull - gram @ coef) < 0
        joining = np.abs(coef) > _SLACK * radius
        if not (leaving.any() or joining.any()):
            return np.clip(coef, -radius, radius)
        signs = np.where(joining, np.sign(coef), signs * ~leaving)
    return None


def in_l2_ball(gram: Array, pull: Array, free: Array, radius: float) -> Array | None:
    """Find the ridge whose solution has norm ``radius``."""
    values, vectors = np.linalg.eigh(gram)
    values, parts = np.maximum(values, 0.0), vectors.T @ pull
    high = 2 * np.linalg.norm(pull) / radius
    low = DOUBLE.gram_rank * min(values[-1], high)

    def excess(log_ridge: float) -> float:
        return float(np.linalg.norm(parts / (values + np.exp(log_ridge))) - radius)

    if excess(np.log(low)) <= 0:
        return None
    ridge = np.exp(brentq(excess, np.log(low), np.log(high)))
    return vectors @ (parts / (values + ridge))
