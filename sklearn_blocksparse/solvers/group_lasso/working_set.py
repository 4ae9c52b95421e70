"""Dense columns of the groups under consideration, kept from round to round."""

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...structures import Groups

# Up to this many columns per row, solving in the columns' space is the cheaper.
COLUMN_SPACE_RATIO = 1.3


class WorkingSet:
    """The groups ``ids``, their transposed columns ``rows``, and their Gram matrix."""

    def __init__(self, design: Design, groups: Groups) -> None:
        self.design, self.all_groups = design, groups
        self._buffer = np.empty((0, design.shape[0]))
        self._clear()

    def _clear(self) -> None:
        self.ids = np.zeros(0, dtype=np.intp)
        self.rows = self._buffer[:0]
        self._gram = np.empty((0, 0))
        self._single = self.rows.astype(np.float32)
        self._projected: tuple[Array | None, Array] = (None, np.empty(0))

    def include(self, wanted: Array) -> bool:
        """Add the groups of a mask, and say whether the earlier ones were kept."""
        is_stale = 2 * np.count_nonzero(wanted[self.ids]) < len(self.ids) > 20
        if is_stale:
            self._clear()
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

    def single_rows(self) -> Array:
        """Return ``rows`` in single precision."""
        if len(self._single) < len(self.rows):
            new = self.rows[len(self._single) :].astype(np.float32)
            self._single = np.concatenate([self._single, new])
        return self._single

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
            gram, new = np.empty((size, size)), self.rows[known:]
            gram[:known, :known] = self._gram
            gram[known:, known:] = new @ new.T
            gram[known:, :known] = new @ self.rows[:known].T
            gram[:known, known:] = gram[known:, :known].T
            self._gram = gram
        return self._gram
