"""Ridge regression with a prior variance per column: the inner step of Newton.

With ``C = I + X diag(variances) X'`` the residual is ``C^-1 y``. Each class gives
the correlations ``X' C^-1 y`` and the curvature ``V' C^-1 V``, where column g of V
is group g's columns times their correlations.
"""

import numpy as np
from scipy.linalg import blas

from ..._typing import Array
from ...linalg.cholesky import cholesky_solve, lower_solve, shifted_cholesky
from ...structures import Groups
from .working_set import COLUMN_SPACE_RATIO, WorkingSet


def _sum_rows(groups: Groups, weights: Array, rows: Array) -> Array:
    """Return one weighted sum of rows per group."""
    count = len(groups)
    if count < len(rows) and groups.is_even:
        stacked = rows.reshape(count, -1, rows.shape[1])
        return (weights.reshape(count, 1, -1) @ stacked)[:, 0]
    return groups.sum_latent(weights[:, None] * rows)


class _InColumnSpace:
    def __init__(self, data: "RidgeData", variances: Array, active: Array) -> None:
        self.work, self.active = data.work, active
        self.gram = gram = data.work.gram()
        block = gram.take(active, 0).take(active, 1)
        self.factor = shifted_cholesky(block, 1 / variances[active])
        self.coef = np.zeros(data.projections.shape)
        self.coef[active] = solved = cholesky_solve(
            self.factor, data.projections[active]
        )
        self.correlation = data.projections - gram @ self.coef
        # Free of the cancellation in the line above.
        self.correlation[active] = solved / variances[active, None]
        self.misfit = data.energy - float(np.vdot(data.projections, self.coef))

    def curvature(self, pull: Array, free: Array) -> Array:
        groups = self.work.groups
        mixed = _sum_rows(groups, pull, self.gram)[free]
        direct = groups.sum_latent((mixed * pull).T)[free]
        white = lower_solve(self.factor, mixed.take(self.active, 1).T)
        return direct - white.T @ white


class _InRowSpace:
    def __init__(self, data: "RidgeData", variances: Array, active: Array) -> None:
        self.work, rows = data.work, data.work.rows
        roots = rows[active]
        roots *= np.sqrt(variances[active])[:, None]
        self.factor = shifted_cholesky(blas.dsyrk(1.0, roots.T, lower=1), 1.0)
        residual = cholesky_solve(self.factor, data.targets)
        self.correlation = rows @ residual
        self.coef = variances[:, None] * self.correlation
        self.misfit = float(np.vdot(data.targets, residual))

    def curvature(self, pull: Array, free: Array) -> Array:
        directions = _sum_rows(self.work.groups, pull, self.work.rows)[free]
        white = lower_solve(self.factor, directions.T)
        return white.T @ white


class RidgeData:
    """A working set with its targets."""

    def __init__(self, work: WorkingSet, targets: Array) -> None:
        self.work, self.targets = work, targets
        self.projections = work.rows @ targets
        self.energy = float(np.vdot(targets, targets))

    def solve(self, variances: Array) -> _InColumnSpace | _InRowSpace:
        """Solve in whichever space is the smaller."""
        active, (size, n_rows) = variances.nonzero()[0], self.work.rows.shape
        if size <= COLUMN_SPACE_RATIO * n_rows or len(active) < 0.5 * n_rows:
            return _InColumnSpace(self, variances, active)
        return _InRowSpace(self, variances, active)

    def solve_positive(
        self, variances: Array, guess: Array
    ) -> _InColumnSpace | _InRowSpace:
        """Solve one target with ``coef >= 0``, by block principal pivoting."""
        allowed, fewest, patience = guess & (variances > 0), len(guess) + 1, 0
        noise = 1e-14 * np.abs(self.projections).max()
        for _ in range(20 + 3 * len(guess)):
            ridge = self.solve(variances * allowed)
            pull = ridge.correlation[:, 0]
            wrong = np.where(allowed, pull < 0, (pull > noise) & (variances > 0))
            count = np.count_nonzero(wrong)
            if count == 0:
                break
            fewest, patience = (count, 3) if count < fewest else (fewest, patience - 1)
            # Flipping one column at a time is slow, but cannot cycle.
            flipped = wrong.nonzero()[0]
            allowed[flipped if patience > 0 else flipped[-1]] ^= True
        ridge.coef = np.maximum(ridge.coef, 0.0)
        return ridge
