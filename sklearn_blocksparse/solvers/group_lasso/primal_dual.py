"""Splitting, for supports that are too large for Newton's method, as an image's is.

This is the relaxed primal-dual method of Chambolle and Pock. With orthogonal rows its
dual step is the exact projection, which makes it that of Douglas and Rachford.
"""

from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...structures import Groups
from .crowding import is_crowded
from .penalty import Penalty, Shrinkage

_RELAXATION, _CHECK_EVERY, _FIRST_EPOCH = 1.7, 10, 20
# A crowded support never comes to rest, and nears its limit sooner by shorter steps.
_WHEN_CROWDED = 0.4

# Given v and the rows' steps t, it minimises ``f*(u) + sum (t u^2 / 2 - v u)``.
DualStep: TypeAlias = Callable[[Array, Array], Array]


class Iterate(NamedTuple):
    """Latent coefficients and a multiplier, each with its product."""

    coef: Array
    residual: Array
    multiplier: Array
    correlation: Array

    def towards(self, other: "Iterate", share: float) -> "Iterate":
        """Return the iterate that lies a share of the way to another."""
        moved = [new - old for old, new in zip(self, other, strict=True)]
        for part, old in zip(moved, self, strict=True):
            part *= share
            part += old
        return Iterate(*moved)


def squared_error(values: Array, steps: Array) -> Array:
    """The dual step of half the squared norm of the residual."""
    return values / (1 + steps)


def within(sigma: float) -> DualStep:
    """Return the dual step of the constraint that the residual is within ``sigma``."""

    def step(values: Array, steps: Array) -> Array:
        rates = inverse_or_zero(steps)
        if not sigma:
            return rates * values
        length = Penalty(Groups(np.array([len(values)])), np.array([sigma]))
        return Shrinkage(length, rates * np.ones((len(values), 1)))(rates * values, 1.0)

    return step


def primal_dual(
    design: Design,
    row_energies: Array,
    targets: Array,
    penalty: Penalty,
    dual_step: DualStep,
    start: Iterate,
) -> Iterator[Iterate]:
    """Yield every few steps. ``diag(row_energies)`` must bound ``X X'`` from above."""
    groups = penalty.groups
    shrink = Shrinkage(penalty, np.ones((groups.n_latent, 1)))
    if groups.overlaps:
        row_energies = row_energies * np.bincount(groups.index).max()
    now = anchor = start
    # The step is the size of the coefficients over that of the penalty's slopes.
    size = np.sqrt(np.sum(targets**2 * inverse_or_zero(row_energies)))
    step = size / np.linalg.norm(penalty.strengths + penalty.l1)
    epoch_end = _FIRST_EPOCH
    for n_steps in count(1):
        coef = shrink(now.coef + step * now.correlation, step)
        residual = targets - design.dot(groups.to_features(coef))
        steps = step * row_energies
        multiplier = dual_step(
            steps * now.multiplier + 2 * residual - now.residual, steps
        )
        new = Iterate(
            coef, residual, multiplier, groups.to_latent(design.tdot(multiplier))
        )
        if n_steps % _CHECK_EVERY == 0:
            yield new
        now = now.towards(new, _RELAXATION)
        if n_steps == epoch_end:
            # Balance the distances that the two sides have moved.
            primal = np.linalg.norm(now.coef - anchor.coef)
            dual = np.linalg.norm(
                np.sqrt(row_energies) * (now.multiplier - anchor.multiplier)
            )
            if is_crowded(penalty, coef, len(targets)):
                primal *= _WHEN_CROWDED
            if primal and dual and anchor is not start:
                step *= np.clip((primal / dual / step) ** 0.25, 0.3, 3)
            anchor, epoch_end = now, n_steps + max(_FIRST_EPOCH, n_steps // 4)
