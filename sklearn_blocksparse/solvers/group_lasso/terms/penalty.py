"""The convex penalty and its proximal operator."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...._typing import Array
from ....linalg.cholesky import inverse_or_zero
from ....structures import Groups
from ...batch import Batch
from .layout import group_norms, group_sums, over_width, to_rows, totals

# This keeps zero over zero from a group without correlation, even in single precision.
_TINY = 1e-30


@dataclass
class Penalty(Batch):
    """``sum_g strength_g ||w_g|| + l1_g ||w_g||_1 + ridge_g ||w_g||^2 / 2``.

    Each term has a value per problem and group, and every strength is above zero. With
    ``positive``, w must not be negative. ``constant`` is added, and matters only as
    part of what a gap is relative to.

    A group is *flat* if its penalty is next to nothing. Its ``reach`` is then the norm
    at which it would change the datafit by a half; that of any other group is zero.
    """

    signal_axis: ClassVar[int] = -2

    groups: Groups
    strengths: Array
    l1: Array | None = None
    ridge: Array | None = None
    positive: bool = False
    reach: Array | None = None
    constant: Array | float = 0.0

    @cached_property
    def row_l1(self) -> Array | float:
        """The strength of the l1 term on each latent row."""
        return 0.0 if self.l1 is None else to_rows(self.groups, self.l1)

    @property
    def is_sparse_within_groups(self) -> bool:
        """Whether single coefficients of an active group can be exactly zero."""
        return self.positive or self.l1 is not None

    def subset(self, index: Any, groups: Groups) -> Penalty:
        """Return the penalty of ``strengths[index]``, which ``groups`` lays out."""
        terms = self.strengths, self.l1, self.ridge, self.reach
        strengths, l1, ridge, reach = (t if t is None else t[index] for t in terms)
        assert strengths is not None
        return Penalty(groups, strengths, l1, ridge, self.positive, reach)

    def scaled(self, factor: Array | float) -> Penalty:
        """Return the penalty with its norms scaled, and the ridge as it is."""
        l1 = None if self.l1 is None else factor * self.l1
        return replace(self, strengths=factor * self.strengths, l1=l1)

    def in_units(self, factors: Array, unit: Array, dtype: type) -> Penalty:
        """Return the penalty of ``factors * w``, over ``unit`` squared."""
        slope = 1 / (factors * unit**2)
        strengths = np.clip(self.strengths * slope, _TINY**0.5, _TINY**-0.5)
        return Penalty(
            self.groups,
            strengths.astype(dtype),
            None if self.l1 is None else (self.l1 * slope).astype(dtype),
            None
            if self.ridge is None
            else (self.ridge * slope / factors).astype(dtype),
            self.positive,
            None if self.reach is None else (self.reach * factors * unit).astype(dtype),
        )

    def norm_terms(self, coef: Array, norms: Array | None = None) -> Array:
        """Return the value without the ridge and the constant."""
        norms = group_norms(self.groups, coef) if norms is None else norms
        value = totals(self.strengths * norms)
        return value if self.l1 is None else value + self.l1_term(coef)

    def l1_term(self, coef: Array) -> Array:
        """Return the value of the l1 term."""
        return totals(self.row_l1 * over_width(np.abs(coef)))

    def subgradient(self, coef: Array) -> Array:
        """Return the gradient of ``norm_terms``, with zeros where it has none."""
        ratios = self.strengths * inverse_or_zero(group_norms(self.groups, coef))
        return to_rows(self.groups, ratios) * coef + self.row_l1 * np.sign(coef)

    def soft_threshold(self, values: Array) -> Array:
        """Apply the proximal operator of the l1 term and the sign constraint."""
        if self.positive:
            return np.maximum(values - self.row_l1, 0)
        if self.l1 is None:
            return values
        return values - np.minimum(np.maximum(values, -self.row_l1), self.row_l1)

    def dual_norm_ratios(self, correlation: Array) -> Array:
        """Return each group's correlation norm over its penalty: at most 1 if optimal.

        The correlation, divided by the largest ratio above 1, is dual feasible.
        """
        norms = group_norms(self.groups, self.soft_threshold(correlation))
        if self.l1 is None:
            return norms / self.strengths
        return (norms + self.l1) * (norms > 0) / (self.strengths + self.l1)

    def prox(self, pull: Array, metric: Metric, norms: Array) -> tuple[Array, Array]:
        """Minimise ``w' M w / 2 - pull' w`` plus the penalty; return w and its norms.

        Where M differs inside a group, the norm h of the result solves
        ``sum(pull^2 / (M h + strength)^2) = 1``. That gets one Newton step from
        ``norms``, so an iteration that passes them on has the exact fixed point.
        """
        groups, pull = self.groups, self.soft_threshold(pull)
        if self.ridge is not None:
            rows = (
                None
                if metric.rows is None
                else metric.rows + to_rows(groups, self.ridge)
            )
            metric = Metric(metric.largest + self.ridge, rows)
        squares = over_width(pull * pull)
        lengths = np.sqrt(group_sums(groups, squares))
        least = np.maximum(lengths - self.strengths, 0) / metric.largest
        if metric.rows is None:
            return pull * to_rows(groups, least / (lengths + _TINY)), least
        norms, strengths = np.maximum(norms, least), self._row_strengths
        inverse = 1 / (metric.rows * to_rows(groups, norms) + strengths)
        squares *= inverse
        squares *= inverse
        total = group_sums(groups, squares)
        inverse *= metric.rows
        slope = group_sums(groups, squares * inverse) + _TINY
        norms += total * (np.sqrt(total) - 1) / slope
        norms = np.maximum(norms, least) * (least > 0)
        row_norms = to_rows(groups, norms)
        return pull * (row_norms / (metric.rows * row_norms + strengths)), norms

    @cached_property
    def _row_strengths(self) -> Array:
        return to_rows(self.groups, self.strengths)


@dataclass
class Metric:
    """A diagonal matrix: each group's ``largest`` entry, and all if some differ."""

    largest: Array | float
    rows: Array | None = None

    @property
    def diagonal(self) -> Array | float:
        """What multiplies the latent rows, if the groups share their ``largest``."""
        return self.largest if self.rows is None else self.rows

    def scaled(self, factor: Array | float) -> Metric:
        """Return a multiple."""
        return Metric(
            factor * self.largest, None if self.rows is None else factor * self.rows
        )
