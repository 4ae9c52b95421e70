"""Least weighted group norm with ``||y - X w|| <= sigma``, by a few group lassos."""

from typing import Any

import numpy as np

from ..._typing import Array
from ...linalg import DenseDesign, Design, PseudoInverse, least_squares
from ...structures import Groups
from ..solution import Solution, Tick, no_tick
from .crowding import is_large_operator
from .duality import Fit, correlation_errors
from .kernel import Kernel
from .penalty import Penalty
from .reduction import TOKEN, Reduction
from .regulariser import Regulariser
from .splitting import SplittingKernel, make_kernel, split_pursuit
from .weighted import WeightedLasso

_DEFAULT_TOL = 1e-6
# The penalty falls from the first share of its largest useful value to the second.
_FIRST_LEVEL, _LAST_LEVEL = 1e-2, 1e-5
_LOWEST_LEVEL = 1e-11
_INNER_ROUNDS = 200


class _Outgrown(Exception):
    """The support of this fit, at this level, is too large for Newton's method."""


class BasisPursuit:
    """The work on X that signals share."""

    def __init__(
        self, design: Design, groups: Groups, weights: Array, positive: bool
    ) -> None:
        is_free = (weights == 0) & (not positive)
        self.reduction = Reduction(design, groups, is_free, np.isinf(weights))
        self.design, self.groups = self.reduction.design, self.reduction.groups
        weights = weights[self.reduction.kept]
        token = TOKEN * (weights[weights > 0].min() if weights.any() else 1.0)
        self.penalty = Penalty(
            self.groups, np.maximum(weights, token), positive=positive
        )
        self.is_token = weights == 0
        self.faint = design.precision.faint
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
        reachable, sigma, solved = self._reachable(targets, sigma)
        exact = self.faint * float(np.linalg.norm(targets))
        y = self.reduction.targets(reachable)
        if not len(self.reduction.kept) or np.linalg.norm(y) <= max(sigma, exact):
            return self.reduction.solution(targets, None, 1, True)
        sigma *= sigma > max(1e-7 * np.linalg.norm(targets), exact)
        kernel = make_kernel(self.design, self.groups, may_settle=True)
        fit = kernel.assess(y, self.penalty, None)
        top = float(fit.certificate.pressure.max())
        limits: dict[str, Any] = {"max_iter": max_iter, "tick": tick}
        limits["tol"] = _DEFAULT_TOL if tol is None else tol
        try:
            if isinstance(kernel, SplittingKernel):
                raise _Outgrown(fit, 1.0)
            if sigma:
                result = self._denoise(kernel, y, top, sigma, **limits)
            else:
                result = self._interpolate(kernel, y, top, **limits)
        except _Outgrown as lasso:
            kernel.may_settle = tol is None
            result = split_pursuit(
                kernel, self.penalty, y, sigma, *lasso.args, **limits
            )
        solution = self.reduction.solution(targets, *result)
        solution.solved &= solved
        return solution

    def _reachable(self, targets: Array, sigma: float) -> tuple[Array, float, bool]:
        """Return a y and a ``sigma`` that can be met, and whether that is certain."""
        design = self.inverse.design
        if (
            not self.penalty.positive
            or is_large_operator(design)
            or not design.shape[1]
        ):
            return self.inverse.reachable(targets, sigma)
        singles = Groups.blocks(design.shape[1])
        free = Regulariser(np.zeros(len(singles)), positive=True)
        found = WeightedLasso(design, singles, free, 1.0).solve(
            targets, np.zeros(1), tol=1e-8, max_iter=5 * _INNER_ROUNDS
        )
        rows = np.flatnonzero(found.coef)
        support = design.restrict(rows)
        closest = support.dot(
            np.maximum(least_squares(support, targets, found.coef[rows]), 0)
        )
        if np.linalg.norm(targets - closest) < sigma:
            return targets, sigma, True
        return closest, 0.0, found.converged

    def _lasso(
        self, kernel: Kernel, y: Array, level: float, start: Array | None, tol: float
    ) -> Fit:
        penalty = self.penalty.times(level)
        fit = kernel.solve(y, penalty, start, tol=tol, max_iter=_INNER_ROUNDS)
        if kernel.is_beyond_newton(penalty, fit.coef):
            raise _Outgrown(fit, level)
        return fit

    def _interpolate(
        self,
        kernel: Kernel,
        y: Array,
        top: float,
        tol: float,
        max_iter: int,
        tick: Tick,
    ) -> tuple[Array, int, bool]:
        """The augmented Lagrangian method, with a falling penalty."""
        level, inner_tol = _FIRST_LEVEL * top, 1e-2
        coef, multiplier = None, np.zeros(y.shape)
        for n_iter in range(1, max_iter + 1):
            tick()
            shifted = y + level * multiplier
            fit = self._lasso(kernel, shifted, level, coef, max(inner_tol, 0.1 * tol))
            coef, multiplier = fit.coef, fit.residual / level
            polished, gap = self._polish(y, fit, multiplier)
            if gap <= tol:
                return polished, n_iter, True
            # A support that cannot fit y lacks groups that need a lower penalty.
            lowest = _LAST_LEVEL if np.isfinite(gap) else _LOWEST_LEVEL
            lowest *= top / self.design.column_norms.ratio()
            level = max(0.1 * level, min(level, lowest))
            inner_tol *= 0.03
        return polished, max_iter, False

    def _polish(self, y: Array, fit: Fit, multiplier: Array) -> tuple[Array, float]:
        """Fit y exactly on the support; return that and its relative duality gap."""
        groups, penalty = self.groups, self.penalty
        is_active = groups.to_rows(groups.latent_norms(fit.coef)) > 0
        rows = np.flatnonzero(fit.coef if penalty.positive else is_active)
        support, coef = self.design.restrict(groups.index[rows]), fit.coef.copy()
        coef[rows] = penalty.pull(least_squares(support, y, coef[rows]))
        if np.linalg.norm(y - support.dot(coef[rows])) > self.faint * np.linalg.norm(y):
            return fit.coef, np.inf
        shares = penalty.strengths * groups.latent_norms(coef)
        is_kept = groups.to_rows(
            (shares >= 0.1 * self.faint * shares.sum()) | self.is_token
        )
        coef *= is_kept
        bound = float(np.vdot(multiplier, y) / fit.certificate.pressure.max())
        if isinstance(support, DenseDesign) and len(rows) <= len(y):
            # Make the multiplier meet the optimality conditions on the support.
            rows = rows[is_kept[rows, 0]]
            transposed = DenseDesign(self.design.columns(groups.index[rows]).T)
            sharper = least_squares(transposed, penalty.slopes(coef)[rows], multiplier)
            bound = max(bound, self._lower_bound(y, sharper))
        return coef, 1 - bound / penalty(coef)

    def _lower_bound(self, y: Array, multiplier: Array) -> float:
        errors = correlation_errors(self.design, float(np.linalg.norm(multiplier)))
        correlation = self.design.tdot(multiplier)
        correlation -= np.clip(correlation, -errors, errors)
        pressure = self.penalty.pressures(self.groups.to_latent(correlation)).max()
        return float(np.vdot(multiplier, y) / pressure) if pressure else 0.0

    def _denoise(
        self,
        kernel: Kernel,
        y: Array,
        top: float,
        sigma: float,
        tol: float,
        max_iter: int,
        tick: Tick,
    ) -> tuple[Array, int, bool]:
        """Find the penalty whose residual has norm ``sigma``, by a guarded secant."""
        # On a fixed support the squared residual is near linear in the squared level.
        low, high, last = 0.0, top**2, (top**2, float(np.vdot(y, y)))
        aim = sigma**2
        square, coef = max(aim / last[1], 0.01) * high, None
        for n_iter in range(1, max_iter + 1):
            tick()
            level = np.sqrt(square)
            fit = self._lasso(kernel, y, level, coef, 0.01 * tol)
            coef, distance = fit.coef, float(np.linalg.norm(fit.residual))
            norm, scale = self.penalty(coef), level * fit.certificate.pressure.max()
            bound = (np.vdot(fit.residual, y) - sigma * distance) / scale
            stretch = _stretch_to_reach(y, y - fit.residual, sigma)
            if stretch * norm - bound <= tol * norm:
                return stretch * coef, n_iter, True
            low, high = (square, high) if distance**2 < aim else (low, square)
            slope = (distance**2 - last[1]) / (square - last[0] or 1.0)
            last = square, distance**2
            guess = square + (aim - distance**2) / slope if slope > 0 else 0.0
            fallback = np.sqrt(low * high) if low else high * aim / distance**2
            square = max(guess if low < guess < high else fallback, 0.01 * square)
        assert coef is not None
        return coef, max_iter, False


def _stretch_to_reach(y: Array, fitted: Array, sigma: float) -> float:
    """The least factor on a fit that brings it within ``sigma``; NaN if none does."""
    energy = float(np.vdot(fitted, fitted))
    best = float(np.vdot(fitted, y)) / energy if energy else 0.0
    room = (1 - 1e-10) * sigma**2 - np.sum((y - best * fitted) ** 2)
    return best - np.sqrt(room / energy) if room >= 0 and energy else np.nan
