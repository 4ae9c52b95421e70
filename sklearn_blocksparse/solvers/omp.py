"""Block orthogonal matching pursuit (Eldar, Kuppinger and Bolcskei, 2010)."""

from math import prod

import numpy as np

from .._typing import Array
from ..linalg import DenseDesign, Design
from ..linalg.cholesky import whiteners
from ..linalg.design import SLAB_ENTRIES, slabs
from ..linalg.least_squares import column_energies
from ..structures import Groups
from .model_order import EXACT_FIT, description_length
from .solution import Solution, Tick, no_tick

# A direction with less than this share of its energy outside the span is not new.
_DEPENDENT = 1e-11
_PATIENCE = 30
_LARGE_ENTRIES = 2**18


class GroupScores:
    """The energy of a residual's projection on each group's span."""

    def __init__(self, design: Design, groups: Groups) -> None:
        self.design, self.groups = design, groups
        tables = [table for _, table in groups.buckets]
        self.whiteners = [whiteners(grams) for grams in design.block_grams(tables)]
        # The search is one pass over X, at the speed of memory. For lone features
        # nothing amplifies rounding, so half the bytes are enough to find the best.
        self.unit_columns: Array | None = None
        is_large = (
            isinstance(design, DenseDesign) and design.array.size > _LARGE_ENTRIES
        )
        if is_large and groups.is_contiguous and groups.n_latent == len(groups):
            self.unit_columns = np.empty_like(design.to_array(), np.float32)
            scales = self.whiteners[0].ravel()
            np.multiply(
                design.to_array(), scales, self.unit_columns, casting="same_kind"
            )

    def __call__(self, residual: Array) -> Array:
        if self.unit_columns is not None:
            norm = np.linalg.norm(residual)
            cosines = (residual / norm).astype(np.float32).T @ self.unit_columns
            return norm**2 * column_energies(cosines).astype(np.float64)
        correlation, scores = self.design.tdot(residual), np.empty(len(self.groups))
        for (ids, table), white in zip(
            self.groups.buckets, self.whiteners, strict=True
        ):
            if table.shape[1] == 1:
                inside = white * correlation[table]
            else:
                inside = white.transpose(0, 2, 1) @ correlation[table]
            scores[ids] = np.einsum("gdt,gdt->g", inside, inside)
        return scores


class _GrowingFactor:
    """A matrix T for which ``X[:, columns] @ T`` is orthonormal, grown by groups."""

    def __init__(self, design: Design) -> None:
        self.design, self.columns = design, np.zeros(0, dtype=np.intp)
        self.active = design.restrict(self.columns)
        self._buffer = np.zeros((0, 0))
        self.matrix = self._buffer

    def add(self, columns: Array) -> bool:
        """Add a group's columns, and say whether the span grew."""
        block = self.design.restrict(columns)
        if not block.has_cheap_columns and prod(block.shape) <= SLAB_ENTRIES:
            block = DenseDesign(block.to_array())
        white = whiteners(block.gram())
        shared, rest = (
            np.empty((self.matrix.shape[1], len(white))),
            np.empty(white.shape),
        )
        for part in slabs(len(white), block.shape[0]):
            directions = block.dot(white[:, part])
            shared[:, part] = self.matrix.T @ self.active.tdot(directions)
            rest[:, part] = white.T @ block.tdot(directions)
        rest -= shared.T @ shared
        values, vectors = np.linalg.eigh(rest)
        fresh = vectors[:, values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT])
        if fresh.size == 0:
            return False
        (size, rank), old = self.matrix.shape, self.matrix
        self.columns = np.concatenate([self.columns, columns])
        if len(self.columns) > len(self._buffer):
            self._buffer = np.zeros((3 * len(self.columns) // 2 + 16,) * 2)
            self._buffer[:size, :rank] = old
        self.matrix = self._buffer[: len(self.columns), : rank + fresh.shape[1]]
        self.matrix[:size, rank:] = -old @ (shared @ fresh)
        self.matrix[size:, rank:] = white @ fresh
        self.active = self.design.restrict(self.columns)
        return True

    def refit(self, coef: Array, residual: Array) -> Array:
        """Return the least-squares fit, given an earlier one and its residual."""
        step = self.matrix @ (self.matrix.T @ self.active.tdot(residual))
        step[: len(coef)] += coef
        return step


def block_omp(
    scores: GroupScores,
    targets: Array,
    *,
    n_nonzero: int | None,
    sigma: float | None,
    max_columns: int,
    tick: Tick = no_tick,
) -> Solution:
    """Add the best group and refit, until a count or a residual norm is reached.

    With neither given, return the fit of least description length on the way.
    """
    design, groups = scores.design, scores.groups
    factor, is_used = _GrowingFactor(design), np.zeros(len(groups), dtype=bool)
    coef, residual = np.zeros((0, targets.shape[1])), targets
    energy = float(np.vdot(targets, targets))
    noise = EXACT_FIT * energy
    best_cost, best_count, best_coef = np.inf, 0, coef
    count, is_cut_short = 0, False
    while True:
        cost = -float(count)
        if n_nonzero is None and sigma is None:
            rank = factor.matrix.shape[1]
            cost = float(
                description_length(
                    energy, rank, count, targets=targets, n_groups=len(groups)
                )
            )
        if cost < best_cost:
            best_cost, best_count, best_coef = cost, count, coef
        if count == n_nonzero or energy <= max(noise, (sigma or 0.0) ** 2):
            break
        if count - best_count > max(_PATIENCE, best_count // 4):
            break
        gains = scores(residual)
        gains[is_used] = 0.0
        chosen = np.array([gains.argmax()])
        is_cut_short = len(coef) + groups.sizes[chosen[0]] > max_columns
        if gains[chosen[0]] <= noise or is_cut_short:
            break
        tick()
        is_used[chosen] = True
        if factor.add(groups.columns(chosen)):
            coef = factor.refit(coef, residual)
            residual = targets - factor.active.dot(coef)
            count, energy = count + 1, float(np.vdot(residual, residual))
    if len(best_coef) == len(coef):
        # One more pass removes the error of working with Gram matrices.
        best_coef = factor.refit(coef, residual)
    full = np.zeros((design.shape[1], targets.shape[1]))
    full[factor.columns[: len(best_coef)]] = best_coef
    return Solution(full, best_count, not is_cut_short)
