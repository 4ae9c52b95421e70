"""Splitting, for supports that are too large for Newton's method, as an image's is.

This is the relaxed primal-dual method of Chambolle and Pock. With orthogonal rows its
dual step is the exact projection, which makes it that of Douglas and Rachford.
"""

from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np

from ...._typing import Array
from ....linalg import Design
from ....linalg.cholesky import inverse_or_zero
from ....linalg.splitting import StepBalancer
from ....structures import Groups
from ..terms.layout import group_norms
from ..terms.penalty import Metric, Penalty
from .large_support import has_large_support

# Over-relaxation speeds the method up, and converges for any value below 2.
_RELAXATION = 1.7
# A large support never settles, and nears its limit sooner with a shorter primal step.
_LARGE_SUPPORT_STEP = 0.4
# Newton steps that find the projection on a ball, when the rows differ in norm.
_BALL_STEPS = 6

# Given v and the rows' steps t, it minimises ``f*(u) + sum (t u^2 / 2 - v u)``.
DualProx: TypeAlias = Callable[[Array, Array], Array]


class Iterate(NamedTuple):
    """Latent coefficients and their residual; a dual vector and its correlation."""

    coef: Array
    residual: Array
    dual: Array
    correlation: Array

    def towards(self, other: "Iterate", fraction: float) -> "Iterate":
        """Return the iterate that lies a fraction of the way to another."""
        moved = [new - old for old, new in zip(self, other, strict=True)]
        for part, old in zip(moved, self, strict=True):
            part *= fraction
            part += old
        return Iterate(*moved)


def squared_error_prox(values: Array, steps: Array) -> Array:
    """The dual step for half the squared norm of the residual."""
    return values / (1 + steps)


def ball_prox(sigma: float, values: Array, steps: Array) -> Array:
    """The dual step for the constraint that the residual is within ``sigma``."""
    scales = inverse_or_zero(steps)
    if not sigma:
        return scales * values
    ball = Penalty(Groups(np.array([len(values)])), np.array([sigma]))
    is_even, norm = steps.min() == steps.max(), np.zeros(1)
    metric = Metric(steps.max(), None if is_even else steps[:, 0])
    for _ in range(1 if is_even else _BALL_STEPS):
        dual, norm = ball.prox((values * (steps > 0)).T, metric, norm)
    return dual.T


def primal_dual(
    design: Design,
    row_bounds: Array,
    targets: Array,
    penalty: Penalty,
    dual_prox: DualProx,
    start: Iterate,
) -> Iterator[Iterate]:
    """Yield every tenth iterate. ``diag(row_bounds)`` must be at least ``X X'``."""
    groups = penalty.groups
    penalty = penalty.subset(0, groups)
    if groups.overlaps:
        row_bounds = row_bounds * np.bincount(groups.index).max()
    # The first step is the norm of the coefficients over that of the subgradient.
    coef_norm = np.sqrt(np.sum(targets**2 * inverse_or_zero(row_bounds)))
    l1 = 0.0 if penalty.l1 is None else penalty.l1
    step = coef_norm / np.linalg.norm(penalty.strengths + l1)
    balancer = StepBalancer(min_epoch=20, exponent=0.25, limits=(0.3, 3))
    now = epoch_start = start
    for n_steps in count(1):
        pull, metric = (
            now.coef / step + now.correlation,
            Metric(1 / step),
        )
        coef = penalty.prox(pull.T, metric, np.zeros(1))[0].T
        residual = targets - design.dot(groups.to_features(coef))
        steps = step * row_bounds
        dual = dual_prox(steps * now.dual + 2 * residual - now.residual, steps)
        new = Iterate(coef, residual, dual, groups.to_latent(design.tdot(dual)))
        if n_steps % 10 == 0:
            yield new
        now = now.towards(new, _RELAXATION)
        if n_steps >= balancer.epoch_end:
            primal_move = now.coef - epoch_start.coef
            dual_move = np.sqrt(row_bounds) * (now.dual - epoch_start.dual)
            is_large = has_large_support(
                penalty, group_norms(groups, coef.T), len(targets)
            )
            bias = _LARGE_SUPPORT_STEP if is_large else 1.0
            factor = balancer.end_epoch(n_steps, primal_move, dual_move, step, bias)
            # The first epoch's moves say more about the start than about the step.
            step *= 1.0 if epoch_start is start else factor
            epoch_start = now
