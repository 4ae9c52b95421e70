"""Dense columns of the groups under consideration, kept from round to round."""

from math import sqrt

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...structures import Groups

# Up to this many columns per row, solving in the columns' space is the cheaper.
COLUMN_SPACE_RATIO = 1.3
# An entry of a matrix-vector product takes as long as this many operations of BLAS 3.
_MATVEC_COST = 12.0
# The set is rebuilt once it holds this many times the groups that are wanted.
_STALE = 1.4
# A set of one round spends this many times as much before it buys a Gram matrix.
_BRIEF_MARKUP = 3
# Single precision pays above this size, and is safe for columns of these energies.
_SINGLE_ENTRIES, _SINGLE_ENERGIES = 2**15, (1e-15, 1e15)


class WorkingSet:
    """The groups ``ids``, their transposed columns ``rows``, and their Gram matrix."""

    def __init__(self, design: Design, groups: Groups) -> None:
        self.design, self.all_groups = design, groups
        # Whether it lasts one round only, so that a Gram matrix seldom pays.
        self.is_brief = False
        self._buffer = np.empty((0, design.shape[0]))
        self._forget_single_rows()
        self.clear()

    def _forget_single_rows(self) -> None:
        self._single = self._single_buffer = self._buffer[:0].astype(np.float32)

    def clear(self) -> None:
        """Empty the set, but keep its memory."""
        self.ids = np.zeros(0, dtype=np.intp)
        self.rows = self._buffer[:0]
        self._gram = np.empty((0, 0))
        self._single = self._single_buffer[:0]
        self._energies, self._rent, self._suits_single = np.zeros(0), 0.0, False
        self._projected: tuple[Array | None, Array] = (None, np.empty(0))

    def include(self, wanted: Array) -> bool:
        """Add the groups of a mask, and say whether the earlier ones were kept."""
        is_stale = _STALE * np.count_nonzero(wanted[self.ids]) < len(self.ids) > 20
        if is_stale:
            self.clear()
        missing = wanted.copy()
        missing[self.ids] = False
        new = missing.nonzero()[0]
        if len(new):
            self._append(new)
        return not is_stale

    def _append(self, new: Array) -> None:
        columns = self.all_groups.columns(new)
        used, needed = len(self.rows), len(self.rows) + len(columns)
        if needed > len(self._buffer):
            capacity = min(8 * needed, self.all_groups.n_latent)
            self._buffer = np.empty((capacity, self.design.shape[0]))
            self._buffer[:used] = self.rows
        self.design.write_columns(columns, self._buffer[used:needed])
        self.rows = self._buffer[:needed]
        self.ids = np.concatenate([self.ids, new])
        self.groups = Groups(self.all_groups.sizes[self.ids])

    def energies(self) -> Array:
        """Return the squared norm of each column."""
        added = self.rows[len(self._energies) :]
        self._energies = np.concatenate(
            [self._energies, np.einsum("ij,ij->i", added, added)]
        )
        low, high = _SINGLE_ENERGIES
        self._suits_single = self.rows.size > _SINGLE_ENTRIES and bool(
            low < self._energies.mean() and self._energies.max() < high
        )
        return self._energies

    def single_rows(self) -> Array:
        """Return ``rows`` in single precision."""
        known, size = len(self._single), len(self.rows)
        if known < size:
            if size > len(self._single_buffer):
                self._single_buffer, known = np.empty_like(self._buffer, np.float32), 0
            self._single = self._single_buffer[:size]
            self._single[known:] = self.rows[known:]
        return self._single

    def product(self, coef: Array) -> Array:
        """Return ``X' X coef``, to single precision at least.

        The Gram matrix is bought once as much has been spent on doing without it.
        """
        size, n_rows = self.rows.shape
        if 2 * size < n_rows:
            self._rent += self.cost_of_product()
            if self._rent >= self.cost_of_gram() * (
                _BRIEF_MARKUP if self.is_brief else 1
            ):
                return self.gram() @ coef
        if not self._suits_single:
            return self.rows @ (self.rows.T @ coef)
        rows, scale = self.single_rows(), sqrt(np.vdot(coef, coef)) or 1.0
        image = rows @ (rows.T @ (coef / scale).astype(np.float32))
        return np.multiply(image, scale, dtype=np.float64)

    def cost_of_product(self) -> float:
        """Return what ``product`` costs. A tall set's single precision halves that."""
        size, n_rows = self.rows.shape
        if 2 * size >= n_rows:
            return 2 * _MATVEC_COST * size * n_rows
        return _MATVEC_COST * size * (n_rows if self.cost_of_gram() else 2 * size)

    def cost_of_gram(self) -> float:
        """Return the operations that the Gram matrix still needs."""
        return (len(self.rows) ** 2 - len(self._gram) ** 2) * float(self.rows.shape[1])

    def projections(self, targets: Array) -> Array:
        """Return ``rows @ targets``, reusing the last call's for the same targets."""
        earlier, known = self._projected
        if earlier is not targets:
            known = np.empty((0, targets.shape[1]))
        known = np.concatenate([known, self.rows[len(known) :] @ targets])
        self._projected = targets, known
        return known

    def gram(self) -> Array:
        """Return the Gram matrix, computing only what is new in it."""
        known, size = len(self._gram), len(self.rows)
        if known < size:
            self._forget_single_rows()
            gram, new = np.empty((size, size)), self.rows[known:]
            gram[:known, :known] = self._gram
            self._gram, self._rent = gram, 0.0
            np.matmul(new, new.T, out=gram[known:, known:])
            gram[known:, :known] = cross = new @ self.rows[:known].T
            gram[:known, known:] = cross.T
        return self._gram
