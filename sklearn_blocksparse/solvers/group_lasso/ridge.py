"""Ridge regression with a prior variance per column: the inner step of Newton.

With ``C = I + X diag(variances) X'`` the residual is ``C^-1 y``. Each class gives
the correlations ``X' C^-1 y`` and the curvature ``V' C^-1 V``, where column g of V
is group g's columns times their correlations.
"""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import (
    cholesky_if_safe,
    cholesky_solve,
    lower_solve,
    routine,
    shifted_cholesky,
)
from ...linalg.design import slabs
from ...structures import Groups
from .penalty import Penalty
from .working_set import COLUMN_SPACE_RATIO, WorkingSet

_SINGLE_PRECISION_ENTRIES = 2**16
_SINGLE_PRECISION_DIAGONAL = 1e3
_REFINEMENTS = 4
# A pivot below this share of its diagonal entry loses too many digits of the residual.
_STIFF = 1e-4
# Above this variance times energy, moving the prior's mean drowns the targets.
_STIFF_MEAN = 1e4


def _sum_rows(groups: Groups, weights: Array, rows: Array) -> Array:
    """Return one weighted sum of rows per group."""
    count = len(groups)
    if count < len(rows) and groups.is_even:
        stacked = rows.reshape(count, -1, rows.shape[1])
        return (weights.reshape(count, 1, -1) @ stacked)[:, 0]
    return groups.sum_latent(weights[:, None] * rows)


class _InColumnSpace:
    def __init__(
        self, data: "RidgeData", variances: Array, active: Array, tilt: Any = 0.0
    ) -> None:
        """``tilt`` is a linear term of the objective, on the active columns."""
        self.work = data.work
        self.active = active
        pull = data.projections[active] - tilt
        gram = data.work.gram()
        part = None if len(active) == len(gram) else active
        self.factor = shifted_cholesky(gram, 1 / variances[active], part)
        self.coef = np.zeros(data.projections.shape)
        self.coef[active] = solved = cholesky_solve(self.factor, pull)
        self.correlation = data.projections - gram @ self.coef
        # Free of the cancellation in the line above.
        self.correlation[active] = solved / variances[active, None] + tilt
        self.misfit = data.energy - float(np.vdot(pull, solved))

    def extend(self, data: "RidgeData") -> None:
        """Take in the columns that joined the working set, with variance zero."""
        known, gram = len(self.coef), data.work.gram()
        added = data.projections[known:] - gram[known:, :known] @ self.coef
        self.correlation = np.concatenate([self.correlation, added])
        self.coef = np.concatenate([self.coef, np.zeros(added.shape)])

    def curvature(self, pull: Array, free: Array) -> Array:
        groups = self.work.groups
        mixed = _sum_rows(groups, pull, self.work.gram())[free]
        direct = groups.sum_latent((mixed * pull).T)[free]
        white = lower_solve(self.factor, mixed.take(self.active, 1).T)
        return direct - white.T @ white


class _InRowSpace:
    correlation: Array

    def __init__(
        self, data: "RidgeData", variances: Array, active: Array, tilt: Any = None
    ) -> None:
        self.work, self.variances, targets = data.work, variances[:, None], data.targets
        # A linear term moves the prior's mean away from zero.
        residual, mean = None, np.zeros(self.variances.shape)
        if tilt is not None:
            mean[active] = -self.variances[active] * tilt
            targets = targets - self.work.rows.T @ mean
        if self.work.rows.size > _SINGLE_PRECISION_ENTRIES:
            residual = self._solve_in_single_precision(targets, active)
        if residual is None:
            self.rows = self.work.rows
            residual = self._solve_in_double_precision(targets, active)
        self.residual, self.coef = residual, self.variances * self.correlation
        # This form of y' C^-1 y is stationary in the residual's error.
        self.misfit = float(np.vdot(2 * targets - residual, residual))
        self.misfit -= float(np.vdot(self.coef, self.correlation))
        if tilt is not None:
            self.coef += mean
            self.misfit += float(np.vdot(mean[active], tilt))

    def extend(self, data: "RidgeData") -> None:
        """Take in the columns that joined the working set, with variance zero."""
        added = self.work.rows[len(self.coef) :] @ self.residual
        self.correlation = np.concatenate([self.correlation, added])
        self.coef = np.concatenate([self.coef, np.zeros(added.shape)])
        is_single = self.rows.dtype == np.float32
        self.rows = self.work.single_rows() if is_single else self.work.rows

    def _covariance(self, active: Array) -> Array:
        side, dtype = self.rows.shape[1], self.rows.dtype
        total, add = np.zeros((side, side), dtype, order="F"), routine("syrk", dtype)
        for part in slabs(len(active), 4 * side):
            roots = self.rows[active[part]]
            roots *= np.sqrt(self.variances[active[part]]).astype(dtype)
            add(1.0, roots.T, 1.0, total, lower=1, overwrite_c=1)
        return total

    def _solve_in_double_precision(self, targets: Array, active: Array) -> Array:
        covariance = self._covariance(active)
        covariance.ravel(order="K")[:: len(covariance) + 1] += 1.0
        factor = cholesky_if_safe(covariance, _STIFF)
        if factor is None:
            return self._solve_by_qr(targets, active)
        self.factor, residual = factor, cholesky_solve(factor, targets)
        self.correlation = self.rows @ residual
        return residual

    def _solve_by_qr(self, targets: Array, active: Array) -> Array:
        """Factor the root of C, in which large columns do not drown the small ones."""
        deviations = np.sqrt(self.variances[active])
        root = np.vstack([deviations * self.rows[active], np.eye(len(targets))])
        order = np.argsort(-np.abs(root).max(axis=1))
        basis, triangle = np.linalg.qr(root[order])
        self.factor, both = triangle.T, np.empty((len(root), targets.shape[1]))
        both[order] = basis @ lower_solve(self.factor, targets)
        residual = both[len(active) :]
        self.correlation = self.rows @ residual
        # Free of the cancellation in the line above.
        self.correlation[active] = both[: len(active)] / deviations
        return residual

    def _solve_in_single_precision(self, targets: Array, active: Array) -> Array | None:
        """Factor at twice the speed, and refine; None if C is too ill-conditioned."""
        exact, scale = self.work.rows, np.abs(targets).max()
        with np.errstate(all="ignore"):
            self.rows = self.work.single_rows()
            covariance = self._covariance(active)
        if not 1e-6 < covariance.diagonal().max() < _SINGLE_PRECISION_DIAGONAL:
            return None
        self.factor = shifted_cholesky(covariance, 1.0)
        residual, error = np.zeros(targets.shape), targets
        for count in range(_REFINEMENTS):
            step = cholesky_solve(self.factor, (error / scale).astype(np.float32))
            residual += scale * step.astype(np.float64)
            self.correlation = exact @ residual
            if count and scale * np.linalg.norm(step) < 1e-5 * np.linalg.norm(residual):
                return residual
            error = targets - residual - exact.T @ (self.variances * self.correlation)
        return None

    def curvature(self, pull: Array, free: Array) -> Array:
        scale = np.abs(pull).max() or 1.0
        weights = (pull / scale).astype(self.rows.dtype)
        directions = _sum_rows(self.work.groups, weights, self.rows)[free]
        white = lower_solve(self.factor, directions.T)
        return scale**2 * (white.T @ white).astype(np.float64)


Ridge: TypeAlias = _InColumnSpace | _InRowSpace


class RidgeData:
    """A working set with its targets."""

    def __init__(self, work: WorkingSet, targets: Array) -> None:
        self.work, self.targets = work, targets
        self.energy = float(np.vdot(targets, targets))

    @cached_property
    def projections(self) -> Array:
        """``X' y`` on the working set."""
        return self.work.projections(self.targets)

    def solve(self, variances: Array, known: Ridge | None = None) -> Ridge:
        """Solve in the smaller space. ``known`` solved this before columns joined."""
        active, (size, n_rows) = variances.nonzero()[0], self.work.rows.shape
        is_narrow = size <= COLUMN_SPACE_RATIO * n_rows or len(active) < 0.5 * n_rows
        kind = _InColumnSpace if is_narrow else _InRowSpace
        if known is None or type(known) is not kind:
            return kind(self, variances, active)
        known.extend(self)
        return known

    def solve_tilted(self, variances: Array, signs: Array, penalty: Penalty) -> Ridge:
        """Solve with the l1 term, on the columns that have a sign."""
        variances = variances * (signs != 0)
        if not penalty.l1 or not signs.any():
            return self.solve(variances)
        active, (size, n_rows) = variances.nonzero()[0], self.work.rows.shape
        is_narrow = size <= COLUMN_SPACE_RATIO * n_rows or penalty.is_mostly_l1
        if not is_narrow:
            is_narrow = (variances * self.work.energies()).max() > _STIFF_MEAN
        kind = _InColumnSpace if is_narrow else _InRowSpace
        return kind(self, variances, active, penalty.l1 * signs[active, None])
