"""Ridge regression with a prior variance per column: the inner problem of Newton.

With ``C = I + X diag(variances) X'`` the residual is ``C^-1 y``. A solution gives the
``value`` ``y' C^-1 y``, the ``correlation`` ``X' C^-1 y`` and the ``hessian``
``V' C^-1 V``, where column g of V is group g's columns times their correlations.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.linalg import blas, lapack

from ...._typing import Array
from ....linalg.cholesky import (
    cholesky_if_safe,
    cholesky_solve,
    lower_solve,
    shifted_cholesky,
)
from ....linalg.design import chunks
from ....structures import Groups
from ..terms.penalty import Penalty

# The Gram matrix is reused while C is formed anew for each solve, so the column space
# is the cheaper up to this many columns per row.
_COLUMN_SPACE_RATIO = 1.3
# In the row space, an l1 term shifts the prior's mean, and that costs digits. It is not
# used above this l1 over group strength, or this variance times squared column norm.
_MAX_L1_RATIO, _MAX_SHIFTED_VARIANCE = 100.0, 1e4
# A pivot below this fraction of its diagonal entry loses too many digits: QR is used.
_MIN_PIVOT = 1e-4
# The QR takes so many columns at a time.
_QR_BLOCK = 32


@dataclass
class DenseColumns:
    """The transposed columns of some groups, in double precision."""

    Xt: Array
    groups: Groups

    @cached_property
    def gram(self) -> Array:
        """``X' X``."""
        return self.Xt @ self.Xt.T

    @cached_property
    def squared_norms(self) -> Array:
        """The diagonal of that."""
        return np.einsum("ij,ij->i", self.Xt, self.Xt)


def prefers_column_space(
    columns: DenseColumns, penalty: Penalty, n_active: float
) -> bool:
    """Whether to factor the Gram matrix of the active columns, rather than C."""
    n_columns, n_rows = columns.Xt.shape
    if n_columns <= _COLUMN_SPACE_RATIO * n_rows or not n_active:
        return True
    if penalty.l1 is not None:
        return bool(penalty.l1.max() > _MAX_L1_RATIO * penalty.strengths.min())
    return 2 * n_active < n_rows


class RidgeProblem:
    """A working set with its targets, to be solved for many variances."""

    def __init__(self, columns: DenseColumns, penalty: Penalty, targets: Array) -> None:
        self.columns, self.penalty, self.targets = columns, penalty, targets
        self.yty = float(np.vdot(targets, targets))

    @cached_property
    def Xty(self) -> Array:
        """``X' y`` on the working set."""
        return self.columns.Xt @ self.targets

    def solve(self, variances: Array, signs: Array | None = None) -> RidgeSolution:
        """Solve on the columns that have a sign, for which the l1 term is linear."""
        variances = variances if signs is None else variances * (signs != 0)
        active, linear_term = variances.nonzero()[0], None
        by_columns = prefers_column_space(self.columns, self.penalty, len(active))
        if signs is not None and self.penalty.l1 is not None:
            linear_term = (self.penalty.row_l1 * signs)[active, None]
            if not by_columns:
                largest = (variances * self.columns.squared_norms).max()
                by_columns = largest > _MAX_SHIFTED_VARIANCE
        solution = _InColumnSpace if by_columns else _InRowSpace
        return solution(self, variances[:, None], active, linear_term)


class _InColumnSpace:
    """The solution by a factor of ``X' X + diag(1 / variances)``."""

    def __init__(
        self,
        problem: RidgeProblem,
        variances: Array,
        active: Array,
        linear: Array | None,
    ) -> None:
        self.columns, self.active = problem.columns, active
        gram, offset = self.columns.gram, 0.0 if linear is None else linear
        part = None if len(active) == len(gram) else active
        self.factor = shifted_cholesky(gram, 1 / variances[active, 0], part)
        rhs = problem.Xty[active] - offset
        self.coef = np.zeros(problem.Xty.shape)
        self.coef[active] = active_coef = cholesky_solve(self.factor, rhs)
        self.correlation = problem.Xty - gram @ self.coef
        # Free of the cancellation in the line above.
        self.correlation[active] = active_coef / variances[active] + offset
        self.value = problem.yty - float(np.vdot(rhs, active_coef))

    def hessian(self, correlation: Array, free: Array) -> Array:
        groups = self.columns.groups
        VtX = _sum_rows(groups, correlation, self.columns.gram)[free]
        VtV = groups.sum_latent((VtX * correlation).T)[free]
        whitened = lower_solve(self.factor, VtX.take(self.active, 1).T)
        return VtV - whitened.T @ whitened


class _InRowSpace:
    """The solution by a factor of C."""

    correlation: Array

    def __init__(
        self,
        problem: RidgeProblem,
        variances: Array,
        active: Array,
        linear: Array | None,
    ) -> None:
        self.columns, self.variances, self.active = problem.columns, variances, active
        targets, prior_mean = problem.targets, np.zeros(variances.shape)
        if linear is not None:
            prior_mean[active] = -variances[active] * linear
            targets = targets - self.columns.Xt.T @ prior_mean
        self.Xt = self.columns.Xt
        residual = self._solve(targets)
        self.coef = variances * self.correlation
        # This form of y' C^-1 y is stationary in the residual's error.
        self.value = float(np.vdot(2 * targets - residual, residual))
        self.value -= float(np.vdot(self.coef, self.correlation))
        if linear is not None:
            self.coef += prior_mean
            self.value += float(np.vdot(prior_mean[active], linear))

    def _covariance(self) -> Array:
        """Return the lower triangle of ``C - I``."""
        side = self.Xt.shape[1]
        total = np.zeros((side, side), order="F")
        for part in chunks(len(self.active), 4 * side):
            root = self.Xt[self.active[part]]
            root *= np.sqrt(self.variances[self.active[part]])
            blas.dsyrk(1.0, root.T, 1.0, total, lower=1, overwrite_c=1)
        return total

    def _solve(self, targets: Array) -> Array:
        """Set the factor and the correlation, and return the residual."""
        covariance = self._covariance()
        covariance.ravel(order="K")[:: len(covariance) + 1] += 1.0
        factor = cholesky_if_safe(covariance, _MIN_PIVOT)
        if factor is None:
            return self._solve_by_qr(targets)
        self.factor, residual = factor, cholesky_solve(factor, targets)
        self.correlation = self.Xt @ residual
        return residual

    def _solve_by_qr(self, targets: Array) -> Array:
        """Factor the root of C, in which large columns do not swamp the small ones."""
        active, deviations = self.active, np.sqrt(self.variances[self.active])
        root = np.vstack([deviations * self.Xt[active], np.eye(len(targets))])
        order = np.argsort(-np.abs(root).max(axis=1))
        # Q stays a product of reflections: to form it would cost as much again.
        n_rows, solution = len(targets), np.zeros((len(root), targets.shape[1]))
        packed, blocks, _ = lapack.dgeqrt(min(_QR_BLOCK, n_rows), root[order])
        self.factor = np.triu(packed[:n_rows]).T
        solution[:n_rows] = lower_solve(self.factor, targets)
        solution[order] = lapack.dgemqrt(packed, blocks, solution)[0]
        residual = solution[len(active) :]
        self.correlation = self.Xt @ residual
        # Free of the cancellation in the line above.
        self.correlation[active] = solution[: len(active)] / deviations
        return residual

    def hessian(self, correlation: Array, free: Array) -> Array:
        Vt = _sum_rows(self.columns.groups, correlation, self.Xt)[free]
        whitened = lower_solve(self.factor, Vt.T)
        return whitened.T @ whitened


RidgeSolution: TypeAlias = _InColumnSpace | _InRowSpace


def _sum_rows(groups: Groups, weights: Array, rows: Array) -> Array:
    """Return one weighted sum of rows per group."""
    n_groups = len(groups)
    if n_groups < len(rows) and groups.has_equal_sizes:
        stacked = rows.reshape(n_groups, -1, rows.shape[1])
        return (weights.reshape(n_groups, 1, -1) @ stacked)[:, 0]
    return groups.sum_latent(weights[:, None] * rows)
