"""Groups of one size, stacked in 3-D arrays so that no loop runs over groups."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cholesky_banded

from ..._typing import Array
from ...linalg import Design
from ...linalg.ar1 import ar1_factor, lags


class GroupStack:
    """Groups that each get a copy of their columns.

    ``ids`` are the groups' numbers and ``table[i]`` their columns in the design.
    With ``keep``, the dense columns are stored and not fetched for every use.
    """

    def __init__(
        self, design: Design, ids: Array, table: Array, keep: bool, n_parts: int
    ) -> None:
        self.design, self.ids, self.table = design, ids, table
        self.size, self.n_parts = table.shape[1], n_parts
        self.columns = self._needed_columns()
        self._kept: Array | None = None
        if keep:
            self._kept = self.rows()

    def _needed_columns(self) -> Array:
        return self.table.ravel()

    def rows(self) -> Array:
        """Return the stack's columns of X, transposed."""
        if self._kept is not None:
            return self._kept
        return np.ascontiguousarray(self.design.columns(self.columns).T)

    def covariance_root(self, gamma: Array, r: float) -> Array:
        """Return H' for which the stack adds ``H H'`` to C."""
        rows, L = self.rows(), ar1_factor(r, self.size, self.n_parts)
        factors = np.sqrt(gamma)[:, None, None] * L.T
        return (factors @ self.by_group(rows)).reshape(rows.shape)

    def block_grams(self, rows: Array) -> Array:
        """Return each group's diagonal block of ``rows @ rows.T``."""
        stacked = self.by_group(rows)
        return stacked @ stacked.transpose(0, 2, 1)

    @cached_property
    def grams(self) -> Array:
        """Each group's ``X_i' X_i``."""
        return self.block_grams(self.rows())

    def by_group(self, values: Array) -> Array:
        """Arrange one row per needed column as (groups, size, -1)."""
        return values.reshape(*self.table.shape, -1)


class WindowStack(GroupStack):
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
        n_columns = len(self.columns)
        gamma_at_start = np.zeros(n_columns)
        gamma_at_start[self.where[:, 0]] = gamma
        band = np.empty((self.size, n_columns))
        for lag in range(self.size):
            # Sum gamma over the windows that hold both columns of a pair.
            total = np.convolve(gamma_at_start, np.ones(self.size - lag))[:n_columns]
            band[lag] = r**lag * total
        factor = cholesky_banded(band, lower=True, check_finite=False)
        weights = np.ascontiguousarray(factor.T)[:, None, :]
        return (weights @ self._next_rows(self.rows()))[:, 0]

    def block_grams(self, rows: Array) -> Array:
        band = (self._next_rows(rows) @ rows[:, :, None])[:, :, 0]
        first = np.minimum(self.where[:, :, None], self.where[:, None, :])
        return band[first, lags(self.size)]

    def by_group(self, values: Array) -> Array:
        return values[self.where]
