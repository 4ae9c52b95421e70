"""Groups of one size, handled together so that no loop runs over groups."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cholesky_banded

from ..._typing import Array
from ...linalg import Design
from ...linalg.ar1 import ar1_factor, lags
from ...linalg.design import slabs
from ...structures import Groups


class Panel:
    """Groups that each get a copy of their columns.

    ``ids`` are the groups' numbers and ``table[i]`` their columns in the design.
    """

    def __init__(
        self, design: Design, ids: Array, table: Array, keep: bool, n_parts: int
    ) -> None:
        self.design, self.ids, self.table = design, ids, table
        self.size, self.n_parts = table.shape[1], n_parts
        self.columns = self._needed_columns()
        self._kept = self._fetch() if keep else None

    def _needed_columns(self) -> Array:
        return self.table.ravel()

    def _fetch(self) -> Array:
        return np.ascontiguousarray(self.design.columns(self.columns).T)

    def rows(self) -> Array:
        """Return the panel's columns of X, transposed."""
        return self._fetch() if self._kept is None else self._kept

    def covariance_root(self, gamma: Array, r: float) -> Array:
        """Return H' for which the panel adds ``H H'`` to C."""
        rows = self.rows()
        if r == 0 or self.size == self.n_parts:
            return rows * np.sqrt(gamma).repeat(self.size)[:, None]
        factors = (
            np.sqrt(gamma)[:, None, None] * ar1_factor(r, self.size, self.n_parts).T
        )
        return (factors @ rows.reshape(*self.table.shape, -1)).reshape(rows.shape)

    def block_grams(self, rows: Array) -> Array:
        """Return each group's diagonal block of ``rows @ rows.T``."""
        stacked = rows.reshape(*self.table.shape, -1)
        if self.size == 1:
            return np.einsum("gim,gim->g", stacked, stacked)[:, None, None]
        return stacked @ stacked.transpose(0, 2, 1)

    @cached_property
    def grams(self) -> Array:
        """Each group's ``X_i' X_i``."""
        return self.block_grams(self.rows())

    def by_group(self, values: Array) -> Array:
        """Arrange one row per needed column as (groups, size, -1)."""
        return values.reshape(*self.table.shape, -1)


class WindowPanel(Panel):
    """Sliding windows, which share their columns: the prior is then banded."""

    def _needed_columns(self) -> Array:
        columns, where = np.unique(self.table, return_inverse=True)
        self.where = where.reshape(self.table.shape)
        return columns

    def _next_rows(self, rows: Array) -> Array:
        """View, for each row, it and the next ``size - 1`` as (rows, size, -1)."""
        padded = np.concatenate([rows, np.zeros((self.size - 1, rows.shape[1]))])
        return sliding_window_view(padded, self.size, axis=0).transpose(0, 2, 1)

    def covariance_root(self, gamma: Array, r: float) -> Array:
        width = len(self.columns)
        at_start = np.zeros(width)
        at_start[self.where[:, 0]] = gamma
        band = np.empty((self.size, width))
        for lag in range(self.size):
            cover = np.convolve(at_start, np.ones(self.size - lag))[:width]
            band[lag] = r**lag * cover
        factor = cholesky_banded(band, lower=True, check_finite=False)
        weights = np.ascontiguousarray(factor.T)[:, None, :]
        return (weights @ self._next_rows(self.rows()))[:, 0]

    def block_grams(self, rows: Array) -> Array:
        band = (self._next_rows(rows) @ rows[:, :, None])[:, :, 0]
        first = np.minimum(self.where[:, :, None], self.where[:, None, :])
        return band[first, lags(self.size)]

    def by_group(self, values: Array) -> Array:
        return values[self.where]


def make_panels(
    design: Design,
    groups: Groups,
    chosen: Array,
    *,
    sliding: bool,
    keep: bool,
    n_parts: int,
    position: Array | None = None,
) -> list[Panel]:
    """Arrange the groups of a mask; ``position`` maps features to design columns."""
    kind = WindowPanel if sliding else Panel
    panels = []
    for ids, table in groups.buckets:
        wanted = chosen[ids]
        ids, table = ids[wanted], table[wanted]
        table = table if position is None else position[table]
        entries = design.shape[0] * (1 if sliding else table.shape[1])
        for part in slabs(len(ids), entries):
            panels.append(kind(design, ids[part], table[part], keep, n_parts))
    return panels
