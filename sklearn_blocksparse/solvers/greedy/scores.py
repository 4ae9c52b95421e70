"""Rating groups by their span, so that units and correlation inside do not count."""

from functools import cached_property

import numpy as np

from ..._typing import Array
from ...linalg import DenseDesign, Design
from ...linalg.cholesky import whiteners
from ...linalg.least_squares import column_energies
from ...structures import Groups

_LARGE_ENTRIES = 2**18


class GroupScores:
    """The energy of a residual's projection on each group's span."""

    def __init__(self, design: Design, groups: Groups) -> None:
        self.design, self.groups = design, groups
        tables = [table for _, table in groups.buckets]
        self.whiteners = [
            whiteners(grams, design.precision) for grams in design.block_grams(tables)
        ]
        self.gram_error = design.block_gram_error
        self.ranks = np.zeros(len(groups), dtype=np.intp)
        for (ids, _), white in zip(groups.buckets, self.whiteners, strict=True):
            self.ranks[ids] = np.count_nonzero(white.any(axis=1), axis=1)

    @cached_property
    def _unit_columns(self) -> Array | None:
        """The columns in single precision, where that is enough to find the best.

        The search is one pass over X, at the speed of memory. For lone features nothing
        amplifies rounding, so half the bytes do.
        """
        design, groups = self.design, self.groups
        is_large = (
            isinstance(design, DenseDesign) and design.array.size > _LARGE_ENTRIES
        )
        if not (is_large and groups.is_contiguous and groups.n_latent == len(groups)):
            return None
        columns = np.empty_like(design.to_array(), np.float32)
        scales = self.whiteners[0].ravel()
        return np.multiply(design.to_array(), scales, columns, casting="same_kind")

    def whitened(self, correlation: Array) -> Array:
        """Turn correlations with the columns into those with each group's own basis."""
        out = np.empty(correlation.shape)
        for (_, table), white in zip(self.groups.buckets, self.whiteners, strict=True):
            if table.shape[1] == 1:
                out[table] = white * correlation[table]
            else:
                out[table] = white.transpose(0, 2, 1) @ correlation[table]
        return out

    def whitener(self, group: int) -> Array:
        """Return W for which a group's columns times W are orthonormal or zero."""
        pairs = zip(self.groups.buckets, self.whiteners, strict=True)
        size = self.groups.sizes[group]
        return next(
            w[ids.searchsorted(group)] for (ids, _), w in pairs if w.shape[1] == size
        )

    def __call__(self, residual: Array) -> Array:
        if self._unit_columns is not None:
            norm = np.linalg.norm(residual)
            cosines = (residual / norm).astype(np.float32).T @ self._unit_columns
            return norm**2 * column_energies(cosines).astype(np.float64)
        return self.groups.joint_energies(self.whitened(self.design.tdot(residual)))
