"""Block orthogonal matching pursuit (Eldar, Kuppinger and Bolcskei, 2010)."""

from math import prod

import numpy as np

from ..._typing import Array
from ...linalg import DenseDesign
from ...linalg.cholesky import whiteners
from ...linalg.design import CHUNK_ENTRIES, chunks
from ...linalg.rank import IndependentRows
from ..solution import Solution, Tick, no_tick
from ..support.criteria import ModelSelectionCriterion
from ..support.gram_schmidt import extend_basis
from ..support.scores import GroupScores

# The criterion can rise while true groups are missing, and fall again once they are
# in. So at least this many groups are added after its minimum.
_MIN_PATIENCE = 30


class _ActiveSet:
    """The selected columns, and ``to_basis``, which makes them orthonormal."""

    def __init__(self, scores: GroupScores) -> None:
        self.scores, self.columns = scores, np.zeros(0, dtype=np.intp)
        self.design = scores.design.restrict(self.columns)
        self.to_basis = np.zeros((0, 0))

    def add(self, group: int) -> bool:
        """Add a group if it enlarges the span, and say whether it did."""
        X, columns = self.scores.design, self.scores.groups.columns(np.array([group]))
        block = X.restrict(columns)
        if not block.has_cheap_columns and prod(block.shape) <= CHUNK_ENTRIES:
            block = DenseDesign(block.to_array())
        white = self.scores.whitener(group)
        if not X.has_cheap_norms:  # the scores may then rest on estimated Gram matrices
            white = whiteners(block.gram(), X.precision)
        n_old, rank = self.to_basis.shape
        overlap, gram = np.empty((rank, len(white))), np.empty(white.shape)
        for part in chunks(len(white), block.shape[0]):
            directions = block.dot(white[:, part])
            overlap[:, part] = self.to_basis.T @ self.design.tdot(directions)
            gram[:, part] = white.T @ block.tdot(directions)
        schur, tol = gram - overlap.T @ overlap, X.precision.dependence
        extended = extend_basis(self.to_basis, overlap, schur, tol, truncate=True)
        if extended.shape[1] == rank:
            return False
        extended[n_old:, rank:] = white @ extended[n_old:, rank:]
        self.to_basis, self.columns = extended, np.concatenate([self.columns, columns])
        self.design = X.restrict(self.columns)
        return True

    def refit(self, coef: Array, residual: Array) -> Array:
        """Return the least-squares fit, given an earlier one and its residual."""
        new = self.to_basis @ (self.to_basis.T @ self.design.tdot(residual))
        new[: len(coef)] += coef
        return new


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

    With neither given, return the fit of least description length on the path.
    """
    groups, active = scores.groups, _ActiveSet(scores)
    selects_count = n_nonzero is None and sigma is None
    # A y whose offset was subtracted still has the offset's rounding errors.
    exact_tol = scores.design.precision.solve_error**2 if selects_count else 0.0
    criterion = ModelSelectionCriterion(rows, targets, len(groups), exact_tol)
    coef, residual = np.zeros((0, targets.shape[1])), targets
    rss = float(np.vdot(targets, targets))
    negligible, is_tried = criterion.exact_tol * rss, np.zeros(len(groups), dtype=bool)
    best_cost, best_count, best_coef = np.inf, 0, coef
    count, is_out_of_memory = 0, False
    while True:
        cost, rank = -float(count), active.to_basis.shape[1]
        # The criterion cannot score a lone group that fills the rows, so that is kept.
        is_saturated = count == len(groups) == 1 and rank >= len(targets)
        if selects_count and not is_saturated:
            cost = float(criterion.description_length(rss, rank, count))
        if cost < best_cost:
            best_cost, best_count, best_coef = cost, count, coef
        if count == n_nonzero or rss <= max(negligible, (sigma or 0.0) ** 2):
            break
        if count - best_count > max(_MIN_PATIENCE, best_count // 4):
            break

        gains = np.where(is_tried, 0.0, scores(residual))
        group = int(gains.argmax())
        if groups.has_mixed_sizes:
            errors = criterion.log_gcv(rss - gains, rank + scores.ranks)
            group = int(np.where(gains > negligible, errors, np.inf).argmin())
        is_out_of_memory = len(coef) + groups.sizes[group] > max_columns
        if gains[group] <= negligible or is_out_of_memory:
            break
        tick()
        is_tried[group] = True
        if active.add(group):
            coef = active.refit(coef, residual)
            residual = targets - active.design.dot(coef)
            count, rss = count + 1, float(np.vdot(residual, residual))
    if len(best_coef) == len(coef):
        # Iterative refinement removes the error of working with Gram matrices.
        best_coef = active.refit(coef, residual)
    full = np.zeros((scores.design.shape[1], targets.shape[1]))
    full[active.columns[: len(best_coef)]] = best_coef
    return Solution(full, best_count, not is_out_of_memory)
