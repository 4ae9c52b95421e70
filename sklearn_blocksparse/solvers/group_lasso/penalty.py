"""The convex penalty: all that the solvers know of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import inverse_or_zero
from ...linalg.precision import DOUBLE
from ...structures import Groups

_MAX_ROOT_STEPS = 50
_DWARFING = 100.0


@dataclass(frozen=True)
class Penalty:
    """``sum_g strength_g ||w_g|| + l1 ||w||_1 + ridge ||w||^2 / 2``, on latent w.

    Every strength is above zero. With ``positive``, w must not be negative.
    ``constant`` is added, and matters only as part of what a gap is relative to.
    """

    groups: Groups
    strengths: Array
    l1: float = 0.0
    ridge: float = 0.0
    positive: bool = False
    constant: float = 0.0

    @property
    def has_kinks(self) -> bool:
        """Whether single coefficients of an active group can rest at zero."""
        return self.positive or self.l1 > 0

    @property
    def is_mostly_l1(self) -> bool:
        """Whether a group's own term would be lost in a sum with the l1 term."""
        return self.l1 > _DWARFING * self.strengths.min()

    def on(self, ids: Array, groups: Groups) -> Penalty:
        """Return the penalty of some groups, which ``groups`` lays out."""
        return Penalty(
            groups,
            self.strengths[ids],
            self.l1,
            self.ridge,
            self.positive,
            self.constant,
        )

    def times(self, factor: float) -> Penalty:
        """Return the penalty with its norms scaled, and the ridge as it is."""
        return replace(self, strengths=factor * self.strengths, l1=factor * self.l1)

    def of_norms(self, coef: Array) -> float:
        """Return the value without the ridge and the constant."""
        value = float(self.strengths @ self.groups.latent_norms(coef))
        return value + self.l1 * float(np.abs(coef).sum()) if self.l1 else value

    def __call__(self, coef: Array) -> float:
        return (
            self.constant
            + self.of_norms(coef)
            + 0.5 * self.ridge * float(np.vdot(coef, coef))
        )

    def slopes(self, coef: Array) -> Array:
        """Return the gradient of ``of_norms``, with zeros where it has none."""
        ratios = self.strengths * inverse_or_zero(self.groups.latent_norms(coef))
        return ratios.repeat(self.groups.sizes)[:, None] * coef + self.l1 * np.sign(
            coef
        )

    def pull(self, values: Array, step: Any = 1.0) -> Array:
        """Return what the sign constraint and the l1 term leave of a correlation."""
        if self.positive:
            return np.maximum(values - step * self.l1, 0.0)
        if self.l1:
            return values - np.clip(values, -step * self.l1, step * self.l1)
        return values

    def pressures(self, correlation: Array) -> Array:
        """Return each group's correlation over its penalty: at most one if optimal.

        The correlation, divided by the largest pressure above one, is dual feasible.
        """
        norms = self.groups.latent_norms(self.pull(correlation))
        if self.l1:
            return (norms + self.l1) * (norms > 0) / (self.strengths + self.l1)
        return norms / self.strengths


class Shrinkage:
    """The proximal map of a penalty, with a ``rate`` of its own for each row."""

    def __init__(self, penalty: Penalty, rates: Array) -> None:
        self.penalty, self.groups, self.rates = penalty, penalty.groups, rates
        self.group_rates = np.maximum.reduceat(rates[:, 0], self.groups.starts)
        largest = self.group_rates.repeat(self.groups.sizes)[:, None]
        self.is_mixed = bool(((rates > 0) & (rates < largest)).any())
        # A group of zero columns has no rate, and any threshold keeps it at zero.
        self.thresholds = np.where(
            self.group_rates > 0, self.group_rates * penalty.strengths, 1.0
        )

    def __call__(self, values: Array, step: float) -> Array:
        penalty, groups, thresholds = self.penalty, self.groups, step * self.thresholds
        if penalty.has_kinks:
            values = penalty.pull(values, step * self.rates)
        if penalty.ridge:
            values = values / (1 + step * penalty.ridge * self.rates)
            thresholds /= 1 + step * penalty.ridge * self.group_rates
        norms = groups.latent_norms(values)
        if self.is_mixed:
            return self._mixed(values, step, np.maximum(norms - thresholds, 0.0))
        kept = 1 - thresholds / np.maximum(norms, thresholds)
        return values * groups.to_rows(kept)

    def _mixed(self, values: Array, step: float, norms: Array) -> Array:
        """Row j becomes ``v_j n / (n + t_j)``, where n is the norm of the result."""
        groups, steps = self.groups, step * self.rates
        thresholds = groups.to_rows(self.penalty.strengths) * steps
        thresholds /= 1 + self.penalty.ridge * steps
        for _ in range(_MAX_ROOT_STEPS):
            # Newton's steps on 1 / ||v / (n + t)|| rise to where it is 1.
            inverse = inverse_or_zero(groups.to_rows(norms) + thresholds)
            squares = np.sum((values * inverse) ** 2, axis=1)
            energy, slope = map(groups.sum_latent, (squares, squares * inverse[:, 0]))
            rise = (
                np.maximum(np.sqrt(energy) - 1, 0.0) * energy * inverse_or_zero(slope)
            )
            if not (rise > DOUBLE.rounding * norms).any():
                break
            norms = norms + rise
        return values * (groups.to_rows(norms) * inverse)
