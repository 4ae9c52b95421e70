"""The columns of the working set: dense and cached, or left inside X."""

from math import sqrt

import numpy as np

from ...._typing import Array
from ....linalg import Design
from ....structures import Groups

# A product with X and X' takes as long as so many columns of the Gram matrix.
_GRAM_COLUMNS_PER_PRODUCT = 12
# The buffer has room for this many times its columns, since growing it is a copy. Once
# the spare part has the second number of entries, memory counts for more than that.
_GROWTH, _MAX_SPARE_ENTRIES = 8, 2**19
# Dropping groups loses the Gram matrix, so the set is rebuilt only once it holds this
# many times the groups that are selected, and more than the second number.
_REBUILD_RATIO, _MIN_REBUILT = 1.4, 20
# Products use float32 where X is large enough for memory traffic to dominate, and its
# squared column norms are far from overflow and underflow.
_FLOAT32_MIN_ENTRIES, _FLOAT32_RANGE = 2**15, (1e-15, 1e15)


class WorkingSet:
    """The groups ``ids``, their latent ``rows`` and transposed columns ``Xt``."""

    def __init__(self, design: Design, groups: Groups) -> None:
        self.design, self.all_groups = design, groups
        # The Gram matrix is formed once doing without it has cost this multiple of it.
        self.gram_break_even = 1
        self._buffer = np.empty((0, design.shape[0]))
        self._free_float32()
        self.clear()

    def _free_float32(self) -> None:
        self._Xt32 = self._buffer32 = self._buffer[:0].astype(np.float32)

    def clear(self) -> None:
        """Empty the set, but keep its memory."""
        self.ids = np.zeros(0, dtype=np.intp)
        self.Xt, self._Xt32 = self._buffer[:0], self._buffer32[:0]
        self._gram, self._n_products = np.empty((0, 0)), 0
        self._squared_norms, self._uses_float32 = np.zeros(0), False

    def include(self, selected: Array) -> None:
        """Add the groups of a mask."""
        n_still_selected = np.count_nonzero(selected[self.ids])
        if len(self.ids) > max(_REBUILD_RATIO * n_still_selected, _MIN_REBUILT):
            self.clear()
        missing = selected.copy()
        missing[self.ids] = False
        new = missing.nonzero()[0]
        if not len(new):
            return
        columns = self.all_groups.columns(new)
        used, needed = len(self.Xt), len(self.Xt) + len(columns)
        if needed > len(self._buffer):
            self._buffer = np.empty((self._capacity(needed), self.design.shape[0]))
            self._buffer[:used] = self.Xt
        self.design.write_columns(columns, self._buffer[used:needed])
        self.Xt, self.ids = self._buffer[:needed], np.concatenate([self.ids, new])
        self.groups = Groups(self.all_groups.sizes[self.ids])
        self.rows = self.all_groups.positions(self.ids)

    def _capacity(self, needed: int) -> int:
        n_rows, n_latent = self.design.shape[0], self.all_groups.n_latent
        capacity = min(_GROWTH * needed, n_latent)
        # Most columns of a tall X may enter, and a late copy would be the peak.
        if n_rows > 2 * n_latent:
            return capacity
        return min(capacity, needed + max(needed // 4, _MAX_SPARE_ENTRIES // n_rows))

    def squared_norms(self) -> Array:
        """Return the squared norm of each column, and note if they suit float32."""
        new = self.Xt[len(self._squared_norms) :]
        squares = np.concatenate([self._squared_norms, np.einsum("ij,ij->i", new, new)])
        low, high = _FLOAT32_RANGE
        if self.Xt.size > _FLOAT32_MIN_ENTRIES:
            self._uses_float32 = low < squares.mean() and squares.max() < high
        self._squared_norms = squares
        return squares

    def Xt_float32(self) -> Array:
        """Return ``Xt`` in single precision."""
        known, size = len(self._Xt32), len(self.Xt)
        if known < size:
            if size > len(self._buffer32):
                self._buffer32, known = np.empty_like(self._buffer, np.float32), 0
            self._Xt32 = self._buffer32[:size]
            self._Xt32[known:] = self.Xt[known:]
        return self._Xt32

    def gram_dot(self, coef: Array) -> Array:
        """Return ``X' X coef``, to single precision at least."""
        n_columns, n_rows = self.Xt.shape
        if 2 * n_columns < n_rows:
            self._n_products += 1
            n_missing = (n_columns**2 - len(self._gram) ** 2) / n_columns
            spent = _GRAM_COLUMNS_PER_PRODUCT * self._n_products
            if spent >= self.gram_break_even * n_missing:
                return self.gram() @ coef
        if not self._uses_float32:
            return self.Xt @ (self.Xt.T @ coef)
        Xt, scale = self.Xt_float32(), sqrt(np.vdot(coef, coef)) or 1.0
        product = Xt @ (Xt.T @ (coef / scale).astype(np.float32))
        return np.multiply(product, scale, dtype=np.float64)

    def gram(self) -> Array:
        """Return the Gram matrix, computing only what is new in it."""
        known, size = len(self._gram), len(self.Xt)
        if known < size:
            self._free_float32()
            gram, new = np.empty((size, size)), self.Xt[known:]
            gram[:known, :known] = self._gram
            self._gram, self._n_products = gram, 0
            np.matmul(new, new.T, out=gram[known:, known:])
            gram[known:, :known] = cross = new @ self.Xt[:known].T
            gram[:known, known:] = cross.T
        return self._gram


class ImplicitColumns:
    """The groups ``ids`` of an X whose columns are not extracted."""

    def __init__(self, design: Design, groups: Groups, ids: Array) -> None:
        self.groups, self.rows = Groups(groups.sizes[ids]), groups.positions(ids)
        self.design = design.restrict(groups.index[self.rows])

    def squared_norms(self) -> Array:
        """Return the squared norm of each column."""
        return self.design.column_norms.values**2

    def gram_dot(self, coef: Array) -> Array:
        """Return ``X' X coef``."""
        return self.design.tdot(self.design.dot(coef))
