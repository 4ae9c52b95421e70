"""Block orthogonal matching pursuit (Eldar, Kuppinger and Bolcskei, 2010)."""

from math import prod

import numpy as np

from ..._typing import Array
from ...linalg import DenseDesign, Design
from ...linalg.cholesky import whiteners
from ...linalg.design import SLAB_ENTRIES, slabs
from ...linalg.rank import IndependentRows
from ..solution import Solution, Tick, no_tick
from .model_order import Judge
from .scores import GroupScores

_PATIENCE = 30


class _GrowingFactor:
    """A matrix T for which ``X[:, columns] @ T`` is orthonormal, grown by groups."""

    def __init__(self, design: Design) -> None:
        self.design, self.columns = design, np.zeros(0, dtype=np.intp)
        self.active = design.restrict(self.columns)
        self._buffer = np.zeros((0, 0))
        self.matrix = self._buffer

    def add(self, columns: Array, white: Array | None) -> bool:
        """Add a group's columns and whitener, if known; say whether the span grew."""
        block = self.design.restrict(columns)
        if not block.has_cheap_columns and prod(block.shape) <= SLAB_ENTRIES:
            block = DenseDesign(block.to_array())
        if white is None:
            white = whiteners(block.gram(), self.design.precision)
        shared = np.empty((self.matrix.shape[1], len(white)))
        rest = np.empty(white.shape)
        for part in slabs(len(white), block.shape[0]):
            directions = block.dot(white[:, part])
            shared[:, part] = self.matrix.T @ self.active.tdot(directions)
            rest[:, part] = white.T @ block.tdot(directions)
        rest -= shared.T @ shared
        values, vectors = np.linalg.eigh(rest)
        is_new = values > self.design.precision.dependent
        fresh = vectors[:, is_new] / np.sqrt(values[is_new])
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
    rows: IndependentRows,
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
    judge = Judge(rows, targets, len(groups))
    noise = judge.exact_share * energy
    best_cost, best_count, best_coef = np.inf, 0, coef
    count, is_cut_short = 0, False
    while True:
        cost, rank = -float(count), factor.matrix.shape[1]
        if n_nonzero is None and sigma is None:
            cost = float(judge.description_length(energy, rank, count))
            # A lone group that fills the rows cannot be judged.
            cost = -1.0 if count == len(groups) == 1 and rank >= len(targets) else cost
        if cost < best_cost:
            best_cost, best_count, best_coef = cost, count, coef
        if count == n_nonzero or energy <= max(noise, (sigma or 0.0) ** 2):
            break
        if count - best_count > max(_PATIENCE, best_count // 4):
            break
        gains = scores(residual)
        gains[is_used] = 0.0
        chosen = np.array([gains.argmax()])
        if groups.is_uneven:
            errors = judge.prediction_error(energy - gains, rank + scores.ranks)
            chosen[0] = np.where(gains > noise, errors, np.inf).argmin()
        is_cut_short = len(coef) + groups.sizes[chosen[0]] > max_columns
        if gains[chosen[0]] <= noise or is_cut_short:
            break
        tick()
        is_used[chosen] = True
        white = scores.whitener(chosen[0]) if design.has_cheap_norms else None
        if factor.add(groups.columns(chosen), white):
            coef = factor.refit(coef, residual)
            residual = targets - factor.active.dot(coef)
            count, energy = count + 1, float(np.vdot(residual, residual))
    if len(best_coef) == len(coef):
        # One more pass removes the error of working with Gram matrices.
        best_coef = factor.refit(coef, residual)
    full = np.zeros((design.shape[1], targets.shape[1]))
    full[factor.columns[: len(best_coef)]] = best_coef
    return Solution(full, best_count, not is_cut_short)
