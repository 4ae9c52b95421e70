"""Scoring groups by their span, so that units and correlation inside do not count."""

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import whiteners
from ...structures import Groups


def _without_rounding_columns(grams: list[Array], tol: float) -> list[Array]:
    """Zero an operator's unmeasured columns, or whitening would blow up their error."""
    diagonals = [np.einsum("gii->gi", stack) for stack in grams]
    floor = tol**2 * max(diagonal.max() for diagonal in diagonals)
    return [
        stack * (diagonal > floor)[:, :, None] * (diagonal > floor)[:, None]
        for stack, diagonal in zip(grams, diagonals, strict=True)
    ]


class GroupScores:
    """The energy of a residual's projection on each group's span."""

    def __init__(self, design: Design, groups: Groups) -> None:
        self.design, self.groups = design, groups
        grams = design.block_grams([table for _, table in groups.buckets])
        if not design.has_cheap_columns:
            grams = _without_rounding_columns(grams, design.precision.rounding)
        self.whiteners = [whiteners(stack, design.precision) for stack in grams]
        self.gram_error = design.block_gram_error
        self.ranks = np.zeros(len(groups), dtype=np.intp)
        for (ids, _), white in zip(groups.buckets, self.whiteners, strict=True):
            self.ranks[ids] = np.count_nonzero(white.any(axis=1), axis=1)

    def whitened(self, correlation: Array) -> Array:
        """Turn correlations with the columns into those with each group's own basis."""
        out = np.empty(correlation.shape)
        for (_, table), white in zip(self.groups.buckets, self.whiteners, strict=True):
            out[table] = white.transpose(0, 2, 1) @ correlation[table]
        return out

    def whitener(self, group: int) -> Array:
        """Return W for which a group's columns times W are orthonormal or zero."""
        bucket = [w.shape[1] for w in self.whiteners].index(self.groups.sizes[group])
        ids, _ = self.groups.buckets[bucket]
        return self.whiteners[bucket][ids.searchsorted(group)]

    def __call__(self, residual: Array) -> Array:
        return self.groups.joint_energies(self.whitened(self.design.tdot(residual)))
