"""Counting the rows that are independent measurements.

A repeated or projected row leaves a direction in which both X and y vanish. A noise
estimate or an information criterion would take it as proof that there is no noise.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._typing import Array
from .cholesky import cholesky_if_safe
from .compression import RowCompression, compress_rows
from .design import Design, in_even_units
from .least_squares import PseudoInverse, column_energies, unreached_share
from .probes import probe_rng

# Sides of X up to which the rank is always worked out (further if X is dense and wide),
# and up to which it can be.
_SMALL_SIDE, _QUICK_SIDE, _AFFORDABLE_SIDE = 64, 256, 1024
# The screen passes X once it reaches all but this share of a random vector.
_UNREACHED, _SCREEN_STEPS = 0.02, 40
# A support over this share of the rows would feel the few that the screen can miss.
_CROWDED = 0.7
# Equal samples are copies if chance explains less than this share of them.
_COINCIDENT = 1e-3


class IndependentRows:
    """The number of independent rows, worked out no further than a caller needs."""

    def __init__(self, design: Design, targets: Array) -> None:
        self.design, self.targets = design, targets
        self.is_wide = design.shape[0] <= design.shape[1]
        is_quick = self.is_wide and design.has_cheap_columns
        self._exact_side = _QUICK_SIDE if is_quick else _SMALL_SIDE

    def count(self, width: int = 0) -> int:
        """Return the number, closely enough to judge a fit on ``width`` columns."""
        n_rows, side = self.design.shape[0], min(self.design.shape)
        if not (self.design.gram_is_cheap or side <= _AFFORDABLE_SIDE):
            return self._screened or n_rows
        is_crowded = self.is_wide and width > _CROWDED * n_rows
        if is_crowded or side <= self._exact_side or self._screened != n_rows:
            return n_rows if self._basis is None else self._basis.shape[1]
        return n_rows

    def confirm(self, inverse: PseudoInverse) -> None:
        """Spare all further work if a safe factor of X shows that it has full rank."""
        if inverse.factor is not None:
            vars(self).update(_screened=self.design.shape[0], _basis=None)

    def exact_basis(self) -> Array | None:
        """Return orthonormal columns that span X and y; None if every row counts."""
        is_sound = not self.is_wide and self._screened == self.design.shape[0]
        return None if is_sound else self._basis

    @cached_property
    def _even(self) -> Design:
        return in_even_units(self.design)[0]

    @cached_property
    def _screened(self) -> int | None:
        """The count as a few products suggest it, or None if they cannot tell."""
        n_rows = self.design.shape[0]
        wide = self._even if self.is_wide else self._even.transposed()
        probe = probe_rng().standard_normal((wide.shape[0], 1))
        unreached = unreached_share(wide, probe, _UNREACHED, _SCREEN_STEPS)
        if unreached <= _UNREACHED:
            return n_rows
        if not self.is_wide or self.design.gram_is_cheap:
            return None
        least = wide.precision.least_noise
        if unreached_share(wide, self.targets, least, _SCREEN_STEPS) > least:
            return None
        # Too low a count costs little, so allow for the probe's sampling error.
        missing = unreached * n_rows
        return max(1, int(n_rows - missing - 3 * np.sqrt(2 * missing)))

    @cached_property
    def _basis(self) -> Array | None:
        even, least_share = self._even, self.design.precision.dependent
        if self.is_wide:
            if _has_full_rank_part(even):
                return None
            span = compress_rows(even.transposed(), least_share).design.to_array().T
        else:
            compression = compress_rows(even, least_share)
            if not _is_bound_by_rows(compression):
                return None
            span = even.columns(compression.pivots)
        if span.shape[1] == len(span) or not span.any():
            return None
        basis = np.linalg.qr(span)[0]
        outside = column_energies(self.targets - basis @ (basis.T @ self.targets))
        # Where y has noise outside the range of X, those directions are real rows.
        limit = even.precision.least_noise * column_energies(self.targets)
        return basis if (outside <= limit).all() else None


def _has_full_rank_part(wide: Design) -> bool:
    """Whether a few more columns than rows already span the rows."""
    n_rows, n_columns = wide.shape
    if not wide.has_cheap_columns or n_columns < 2 * n_rows + 16:
        return False
    part = wide.restrict(np.linspace(0, n_columns - 1, n_rows + 16).astype(np.intp))
    return cholesky_if_safe(part.row_gram(), wide.precision.safe_pivot) is not None


def _is_bound_by_rows(compression: RowCompression) -> bool:
    """Whether a tall X lacks rank for want of rows.

    A spare column then depends on all the others. A twin, or the last level of a
    category, depends on a few, and an exact fit there does mean that there is no noise.
    """
    columns, pivots = compression.design.to_array(), compression.pivots
    norms = np.linalg.norm(columns, axis=0)
    spare = np.setdiff1d(np.flatnonzero(norms), pivots)
    if len(spare) < 2:
        return False
    weights = np.linalg.solve(columns[:, pivots], columns[:, spare])
    is_used = np.abs(weights) * norms[pivots, None] > 1e-5 * norms[spare]
    return bool(np.count_nonzero(is_used.mean(axis=0) > 0.9) > 1)


def merge_copies(design: Design, targets: Array, weights: Array) -> Array | None:
    """Return weights that give the first of each set of copied samples all of theirs.

    ``targets`` has a row per sample, and ``design`` one per part of a sample. Return
    None if no sample is a copy, or if equal ones may have been measured apart.
    """
    present, rng = np.flatnonzero(weights), probe_rng()
    key = np.sum(targets[present] * rng.uniform(1, 2, targets.shape[1]), axis=1)
    y_class = np.unique(key, return_inverse=True)[1]
    if y_class.max() + 1 == len(present):
        return None
    X_class = _row_classes(design, len(weights), present)
    _, first, owner = np.unique(
        X_class * len(present) + y_class, return_index=True, return_inverse=True
    )
    if len(first) == len(present):
        return None
    # In a discrete table, samples with one X agree in y as readily as other samples do.
    same_both, same_X, same_y = _pairs(owner), _pairs(X_class), _pairs(y_class)
    differing = len(present) * (len(present) - 1) / 2 - same_X - same_y + same_both
    by_chance = (same_X - same_both) * (same_y - same_both) / max(differing, 1.0)
    is_ambiguous = by_chance > max(1.0, _COINCIDENT * same_both)
    if is_ambiguous or _is_noiseless_table(design, present[first], weights):
        return None
    merged = np.zeros(len(weights))
    merged[present[first]] = np.bincount(owner, weights[present])
    return merged


def _row_classes(design: Design, n_samples: int, present: Array) -> Array:
    """Number the samples so that those with equal rows of X share a number."""
    norms = design.column_norms
    probe = probe_rng().standard_normal(design.shape[1])
    probe *= 1.0 if norms.are_alike() else norms.scales()
    key = design.dot(probe[:, None]).reshape(n_samples, -1)[present].sum(axis=1)
    order, classes = np.argsort(key), np.zeros(len(key), dtype=np.int64)
    is_step = np.diff(key[order]) > design.precision.rounding * np.abs(key).max()
    classes[order[1:]] = is_step.cumsum()
    return classes


def _pairs(classes: Array) -> float:
    counts = np.bincount(classes).astype(float)
    return float(counts @ (counts - 1) / 2)


def _is_noiseless_table(design: Design, distinct: Array, weights: Array) -> bool:
    """Whether the samples are a few patterns of indicators, each seen many times."""
    is_few = len(distinct) <= min(design.shape[1] + 1, np.count_nonzero(weights) / 3)
    if not is_few or design.shape[0] < design.shape[1]:
        return False
    some = design.columns(np.arange(min(design.shape[1], 8)))
    return all(len(np.unique(column)) <= 2 for column in some.T)
