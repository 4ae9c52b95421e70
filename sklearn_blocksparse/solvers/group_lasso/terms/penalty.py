"""The convex penalty and its proximal operator."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...._typing import Array
from ....linalg.cholesky import inverse_or_zero
from ....linalg.precision import DOUBLE
from ....structures import Groups


@dataclass(frozen=True)
class Penalty:
    """``sum_g strength_g ||w_g|| + l1 ||w||_1 + ridge ||w||^2 / 2``, on latent w.

    Every strength is above zero. With ``positive``, w must not be negative.
    ``constant`` is added, and matters only as part of what a gap is relative to.
    The groups marked in ``is_free`` have no l1 term.
    """

    groups: Groups
    strengths: Array
    l1: float = 0.0
    ridge: float = 0.0
    positive: bool = False
    constant: float = 0.0
    is_free: Array | None = None

    @cached_property
    def row_l1(self) -> Array | float:
        """The strength of the l1 term: a number, or a column with one for each row."""
        if self.is_free is None:
            return self.l1
        return self.groups.to_rows(self.l1 * ~self.is_free)

    @property
    def is_sparse_within_groups(self) -> bool:
        """Whether single coefficients of an active group can be exactly zero."""
        return self.positive or self.l1 > 0

    def subset(self, ids: Array, groups: Groups) -> Penalty:
        """Return the penalty of the groups ``ids``, which ``groups`` lays out."""
        is_free = None if self.is_free is None else self.is_free[ids]
        return replace(
            self, groups=groups, strengths=self.strengths[ids], is_free=is_free
        )

    def scaled(self, factor: float) -> Penalty:
        """Return the penalty with its norms scaled, and the ridge as it is."""
        return replace(self, strengths=factor * self.strengths, l1=factor * self.l1)

    def norm_terms(self, coef: Array) -> float:
        """Return the value without the ridge and the constant."""
        value = float(self.strengths @ self.groups.latent_norms(coef))
        return value + self.l1_term(coef)

    def l1_term(self, coef: Array) -> float:
        """Return the value of the l1 term."""
        return float((self.row_l1 * np.abs(coef)).sum()) if self.l1 else 0.0

    def __call__(self, coef: Array) -> float:
        ridge_term = 0.5 * self.ridge * float(np.vdot(coef, coef))
        return self.constant + self.norm_terms(coef) + ridge_term

    def subgradient(self, coef: Array) -> Array:
        """Return the gradient of ``norm_terms``, with zeros where it has none."""
        ratios = self.strengths * inverse_or_zero(self.groups.latent_norms(coef))
        return self.groups.to_rows(ratios) * coef + self.row_l1 * np.sign(coef)

    def soft_threshold(self, values: Array, step: float | Array = 1.0) -> Array:
        """Apply the proximal operator of the l1 term and the sign constraint."""
        if self.positive:
            return np.maximum(values - step * self.row_l1, 0.0)
        if self.l1:
            return values - np.clip(values, -step * self.row_l1, step * self.row_l1)
        return values

    def dual_norm_ratios(self, correlation: Array) -> Array:
        """Return each group's correlation norm over its penalty: at most 1 if optimal.

        The correlation, divided by the largest ratio above 1, is dual feasible.
        """
        norms = self.groups.latent_norms(self.soft_threshold(correlation))
        if self.l1:
            l1 = self.l1 if self.is_free is None else self.l1 * ~self.is_free
            return (norms + l1) * (norms > 0) / (self.strengths + l1)
        return norms / self.strengths


class ProximalOperator:
    """The proximal operator of a penalty, with the step scaled for each row."""

    def __init__(self, penalty: Penalty, scales: Array) -> None:
        self.penalty, self.groups, self.scales = penalty, penalty.groups, scales
        self.group_scales = np.maximum.reduceat(scales[:, 0], self.groups.starts)
        largest = self.groups.to_rows(self.group_scales)
        self.has_closed_form = not ((scales > 0) & (scales < largest)).any()
        # A group of zero columns has scale zero, and any threshold keeps it at zero.
        thresholds = self.group_scales * penalty.strengths
        self.thresholds = np.where(self.group_scales > 0, thresholds, 1.0)

    def __call__(self, values: Array, step: float) -> Array:
        penalty, groups, thresholds = self.penalty, self.groups, step * self.thresholds
        if penalty.is_sparse_within_groups:
            values = penalty.soft_threshold(values, step * self.scales)
        if penalty.ridge:
            values = values / (1 + step * penalty.ridge * self.scales)
            thresholds /= 1 + step * penalty.ridge * self.group_scales
        norms = groups.latent_norms(values)
        if self.has_closed_form:
            shrinkage = 1 - thresholds / np.maximum(norms, thresholds)
            return values * groups.to_rows(shrinkage)
        return self._by_root_finding(values, step, np.maximum(norms - thresholds, 0.0))

    def _by_root_finding(self, values: Array, step: float, norms: Array) -> Array:
        """Row j becomes ``v_j n / (n + t_j)``, where n is the norm of the result."""
        groups, steps = self.groups, step * self.scales
        thresholds = groups.to_rows(self.penalty.strengths) * steps
        thresholds /= 1 + self.penalty.ridge * steps
        for _ in range(50):
            # Newton's method on 1 / ||v / (n + t)|| = 1 converges from below.
            inverse = inverse_or_zero(groups.to_rows(norms) + thresholds)
            squares = np.sum((values * inverse) ** 2, axis=1)
            total, slope = map(groups.sum_latent, (squares, squares * inverse[:, 0]))
            rise = np.maximum(np.sqrt(total) - 1, 0.0) * total * inverse_or_zero(slope)
            if not (rise > DOUBLE.rounding * norms).any():
                break
            norms = norms + rise
        return values * (groups.to_rows(norms) * inverse)
