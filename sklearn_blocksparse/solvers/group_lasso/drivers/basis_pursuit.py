"""Least weighted group norm with ``||y - X w|| <= sigma``, by a few group lassos.

Each lasso has ``lam`` times the norm as its penalty. Splitting takes over from a lasso
whose support is too large for Newton's method.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ...._typing import Array
from ....linalg import DenseDesign, Design, PseudoInverse, least_squares
from ....structures import Groups
from ...solution import Solution, Tick, no_tick
from ...support.discrepancy import attainable_sigma, reached_sigma
from ..steps.large_support import is_large_operator
from ..terms.datafit import Datafit
from ..terms.duality import Fit, correlation_errors
from ..terms.layout import as_batch
from ..terms.penalty import Penalty
from ..terms.regulariser import Regulariser
from .lasso import LassoSolver
from .reduction import EPSILON_WEIGHT, Reduction
from .splitting import (
    PrimalDualSolver,
    basis_pursuit_by_splitting,
    least_squares_solver,
    value_of,
)
from .working_set import WorkingSetSolver

_DEFAULT_TOL, _LASSO_MAX_ITER = 1e-6, 200
# The secant cannot resolve a sigma below this fraction of y, so it is taken as zero.
_NEGLIGIBLE_SIGMA = 1e-7
# Fractions of the largest lam. A lower one takes fewer but harder lassos, so it falls
# from the first to the second, and to the third only while y is not fitted.
_FIRST_LAM, _LAST_LAM, _LOWEST_LAM = 1e-2, 1e-5, 1e-11
# At the lowest, rounding rules the lassos, and more steps than this gain nothing.
_STEPS_AT_LOWEST_LAM = 3

# The latent coefficients, the number of iterations, and whether they converged.
_Result: TypeAlias = tuple[Array, int, bool]


class BasisPursuit:
    """Solves group basis pursuit on one X, for any targets and ``sigma``."""

    def __init__(
        self, design: Design, groups: Groups, weights: Array, positive: bool
    ) -> None:
        is_free = (weights == 0) & (not positive)
        self.reduction = Reduction(design, groups, is_free, np.isinf(weights))
        self.design, self.groups = self.reduction.design, self.reduction.groups
        weights = weights[self.reduction.kept]
        least = weights[weights > 0].min() if weights.any() else 1.0
        strengths = np.maximum(weights, EPSILON_WEIGHT * least)
        self.penalty = Penalty(self.groups, strengths[None], positive=positive)
        self.is_unpenalised = weights == 0
        self.solve_error = design.precision.solve_error
        self.inverse = PseudoInverse(self.reduction.allowed_design)

    def solve(
        self,
        targets: Array,
        *,
        sigma: float,
        tol: float | None,
        max_iter: int,
        tick: Tick = no_tick,
    ) -> Solution:
        """Solve to a relative duality gap of ``tol``.

        If no w gets within ``sigma``, choose among the least-squares solutions.
        """
        sigma, is_attained = attainable_sigma(self.inverse, targets, sigma)
        feasible_targets, radius, solved = self._feasible_problem(targets, sigma)
        rounding = self.solve_error * float(np.linalg.norm(targets))
        y = self.reduction.targets(feasible_targets)
        if not len(self.reduction.kept) or np.linalg.norm(y) <= max(radius, rounding):
            solution = self.reduction.solution(targets, None, 1, converged=True)
        else:
            radius *= radius > rounding
            result = self._solve(y, radius, tol, max_iter, tick)
            solution = self.reduction.solution(targets, *result)
            solution.solved &= solved and is_attained
        solution.details["sigma"] = reached_sigma(
            self.design, targets, feasible_targets, sigma
        )
        return solution

    def pilot(self, targets: Array) -> Array:
        """Return least squares on the groups that a rough lasso finds."""
        y, coef = self.reduction.targets(targets), np.zeros((self.groups.n_latent, 1))
        if len(self.reduction.kept) and y.any() and not is_large_operator(self.design):
            solver, datafit = (
                WorkingSetSolver(self.design, self.groups),
                Datafit(as_batch(y)),
            )
            zero = solver.evaluate(datafit, self.penalty, None)
            lam = _FIRST_LAM * zero.certificate.dual_norm_ratios.max() or 1.0
            fit = solver.solve(datafit, self.penalty.scaled(lam), tol=1e-2, max_iter=10)
            rows = self.groups.positions(np.flatnonzero(fit.certificate.norms))
            if 0 < len(rows) < len(y):
                coef[rows] = least_squares(
                    self.design.restrict(self.groups.index[rows]), y
                )
        kept = self.penalty.soft_threshold(coef) if coef.any() else None
        return self.reduction.solution(targets, kept, 1, True).coef

    def _solve(
        self, y: Array, sigma: float, tol: float | None, max_iter: int, tick: Tick
    ) -> _Result:
        """Solve a feasible problem, by the method that suits it."""
        solver = least_squares_solver(self.design, self.groups, relax_tol=True)
        if sigma <= _NEGLIGIBLE_SIGMA * np.linalg.norm(y):
            sigma = 0.0
        zero = solver.evaluate(Datafit(as_batch(y)), self.penalty, None)
        lam_max = float(zero.certificate.dual_norm_ratios.max())
        limits = _DEFAULT_TOL if tol is None else tol, max_iter, tick

        def splitting(lasso: Fit, lam: float) -> _Result:
            return basis_pursuit_by_splitting(
                solver, self.penalty, y, sigma, tol is None, *limits, lasso, lam
            )

        if isinstance(solver, PrimalDualSolver):
            return splitting(zero, 1.0)
        if sigma:
            return self._secant(solver, splitting, y, sigma, lam_max, *limits)
        return self._augmented_lagrangian(solver, splitting, y, lam_max, *limits)

    def _feasible_problem(self, y: Array, sigma: float) -> tuple[Array, float, bool]:
        """Return a y and a ``sigma`` that can be met, and whether that is certain."""
        design, n_columns = self.inverse.design, self.inverse.design.shape[1]
        if not self.penalty.positive or is_large_operator(design) or not n_columns:
            return self.inverse.feasible_problem(y, sigma)
        coef, converged = _nonnegative_least_squares(design, y)
        closest = design.dot(coef)
        if np.linalg.norm(y - closest) < sigma:
            return y, sigma, True
        return closest, 0.0, converged

    def _augmented_lagrangian(
        self,
        solver: WorkingSetSolver,
        splitting: Callable[[Fit, float], _Result],
        y: Array,
        lam_max: float,
        tol: float,
        max_iter: int,
        tick: Tick,
    ) -> _Result:
        """Solve for ``sigma = 0``, with a falling lam."""
        lasso = partial(solver.solve, max_iter=_LASSO_MAX_ITER)
        lam, inner_tol = _FIRST_LAM * lam_max, 1e-2
        coef, dual, n_at_lowest = None, np.zeros(y.shape), 0
        scale = lam_max / self.design.column_norms.ratio()
        for n_iter in range(1, max_iter + 1):
            tick()
            datafit, penalty = (
                Datafit(as_batch(y + lam * dual)),
                self.penalty.scaled(lam),
            )
            fit = lasso(datafit, penalty, coef, tol=max(inner_tol, 0.1 * tol))
            if solver.is_beyond_newton(datafit, fit):
                return splitting(fit, lam)
            coef, dual = fit.coef, fit.point.residual[:, 0].T / lam
            polished, gap = self._polish(y, fit, dual)
            if gap <= tol:
                return polished, n_iter, True
            n_at_lowest += lam < 2 * _LOWEST_LAM * scale
            if n_at_lowest == _STEPS_AT_LOWEST_LAM:
                break
            lowest = scale * (_LAST_LAM if np.isfinite(gap) else _LOWEST_LAM)
            lam, inner_tol = max(0.1 * lam, min(lam, lowest)), 0.03 * inner_tol
        return polished, n_iter, False

    def _polish(self, y: Array, fit: Fit, dual: Array) -> tuple[Array, float]:
        """Fit y exactly on the support; return that and its relative duality gap."""
        groups, penalty, lasso = self.groups, self.penalty, fit.coef[:, 0].T
        is_active = groups.to_rows(fit.certificate.norms[0]) > 0
        rows = np.flatnonzero(lasso if penalty.positive else is_active)
        support, coef = self.design.restrict(groups.index[rows]), lasso.copy()
        coef[rows] = penalty.soft_threshold(least_squares(support, y, coef[rows]))
        residual = y - support.dot(coef[rows])
        if np.linalg.norm(residual) > self.solve_error * np.linalg.norm(y):
            return lasso, np.inf
        terms = penalty.strengths[0] * groups.latent_norms(coef)
        is_significant = terms >= 0.1 * self.solve_error * terms.sum()
        is_kept = groups.to_rows(is_significant | self.is_unpenalised)
        coef *= is_kept
        lower = float(np.vdot(dual, y) / fit.certificate.dual_norm_ratios.max())
        if isinstance(support, DenseDesign) and len(rows) <= len(y):
            # Make the dual vector meet the optimality conditions on the support.
            rows = rows[is_kept[rows, 0]]
            transposed = DenseDesign(self.design.columns(groups.index[rows]).T)
            dual = least_squares(transposed, penalty.subgradient(coef.T).T[rows], dual)
            lower = max(lower, self._dual_value(y, dual))
        return coef, 1 - lower / value_of(penalty, coef)

    def _dual_value(self, y: Array, dual: Array) -> float:
        errors = correlation_errors(self.design, float(np.linalg.norm(dual)))
        correlation = self.design.tdot(dual).T
        correlation -= np.clip(correlation, -errors, errors)
        ratio = self.penalty.dual_norm_ratios(correlation[:, self.groups.index]).max()
        return float(np.vdot(dual, y) / ratio) if ratio else 0.0

    def _secant(
        self,
        solver: WorkingSetSolver,
        splitting: Callable[[Fit, float], _Result],
        y: Array,
        sigma: float,
        lam_max: float,
        tol: float,
        max_iter: int,
        tick: Tick,
    ) -> _Result:
        """Find the lam whose residual has norm ``sigma``, by a safeguarded secant."""
        # On a fixed support the squared residual, rss, is nearly linear in t = lam^2.
        lasso = partial(solver.solve, tol=0.01 * tol, max_iter=_LASSO_MAX_ITER)
        datafit, start, low, high = Datafit(as_batch(y)), None, 0.0, lam_max**2
        last_t, last_rss = high, float(np.vdot(y, y))
        t = max(sigma**2 / last_rss, 0.01) * high
        for n_iter in range(1, max_iter + 1):
            tick()
            lam = np.sqrt(t)
            fit = lasso(datafit, self.penalty.scaled(lam), start)
            if solver.is_beyond_newton(datafit, fit):
                return splitting(fit, lam)
            start, coef, residual = (
                fit.coef,
                fit.coef[:, 0].T,
                fit.point.residual[:, 0].T,
            )
            distance = float(np.linalg.norm(residual))
            dual_norm = lam * fit.certificate.dual_norm_ratios.max()
            lower = (np.vdot(residual, y) - sigma * distance) / dual_norm
            norm = value_of(self.penalty, coef)
            scale = _feasible_scale(y, y - residual, sigma)
            if scale * norm - lower <= tol * norm:
                return scale * coef, n_iter, True
            rss = distance**2
            low, high = (t, high) if rss < sigma**2 else (low, t)
            slope = (rss - last_rss) / (t - last_t or 1.0)
            last_t, last_rss = t, rss
            secant = t + (sigma**2 - rss) / slope if slope > 0 else 0.0
            fallback = np.sqrt(low * high) if low else high * sigma**2 / rss
            t = max(secant if low < secant < high else fallback, 0.01 * t)
        return coef, max_iter, False


def _nonnegative_least_squares(design: Design, y: Array) -> tuple[Array, bool]:
    """Solve it as a lasso without a penalty; also return whether that converged."""
    n_columns = design.shape[1]
    regulariser = Regulariser(np.zeros(n_columns), positive=True)
    lasso = LassoSolver(
        design, Groups.blocks(n_columns), regulariser, Datafit(y), np.ones((1, 1))
    )
    limits: dict[str, Any] = {"tol": 1e-8, "max_iter": 5 * _LASSO_MAX_ITER}
    (nnls,) = lasso.solve(y, np.zeros(1), is_joint=True, **limits)
    rows, coef = np.flatnonzero(nnls.coef), nnls.coef
    coef[rows] = np.maximum(least_squares(design.restrict(rows), y, coef[rows]), 0)
    return coef, nnls.converged


def _feasible_scale(y: Array, fitted: Array, sigma: float) -> float:
    """The least factor on a fit that brings it within ``sigma``; NaN if none does."""
    square = float(np.vdot(fitted, fitted))
    closest = float(np.vdot(fitted, y)) / square if square else 0.0
    slack = (1 - 1e-10) * sigma**2 - np.sum((y - closest * fitted) ** 2)
    return closest - np.sqrt(slack / square) if slack >= 0 and square else np.nan
