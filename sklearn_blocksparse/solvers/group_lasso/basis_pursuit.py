"""Least weighted group norm with ``||y - X w|| <= sigma``, by a few group lassos."""

import numpy as np

from ..._typing import Array
from ...linalg import DenseDesign, Design, PseudoInverse, least_squares
from ...structures import Groups
from ..solution import Solution, Tick, no_tick
from .duality import correlation_errors
from .kernel import Fit, Kernel
from .weighted import Reduction

# The penalty falls from the first share of its largest useful value to the second.
_FIRST_LEVEL, _LAST_LEVEL = 1e-2, 1e-5
_LOWEST_LEVEL = 1e-11
_INNER_ROUNDS = 200


class BasisPursuit:
    """The work on X that signals share."""

    def __init__(self, design: Design, groups: Groups, weights: Array) -> None:
        self.reduction = Reduction(design, groups, weights == 0)
        self.design, self.groups = self.reduction.design, self.reduction.groups
        self.weights = weights[self.reduction.kept]
        self.faint = design.precision.faint
        self.inverse = PseudoInverse(design)

    def solve(
        self,
        targets: Array,
        *,
        sigma: float,
        tol: float,
        max_iter: int,
        tick: Tick = no_tick,
    ) -> Solution:
        """Solve to a relative duality gap of ``tol``.

        If no w gets within ``sigma``, choose among the least-squares solutions.
        """
        reachable, sigma, solved = self.inverse.reachable(targets, sigma)
        exact = self.faint * float(np.linalg.norm(targets))
        y = self.reduction.targets(reachable)
        if not len(self.weights) or np.linalg.norm(y) <= max(sigma, exact):
            return self.reduction.solution(targets, None, 1, True)
        correlation = self.groups.to_latent(self.design.tdot(y))
        top = float(np.max(self.groups.latent_norms(correlation) / self.weights))
        kernel = Kernel(self.design, self.groups)
        if sigma <= max(1e-7 * np.linalg.norm(targets), exact):
            result = self._interpolate(kernel, y, top, tol, max_iter, tick)
        else:
            result = self._denoise(kernel, y, top, sigma, tol, max_iter, tick)
        solution = self.reduction.solution(targets, *result)
        solution.solved &= solved
        return solution

    def _norm(self, coef: Array) -> float:
        return float(self.weights @ self.groups.latent_norms(coef))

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
            fit = kernel.solve(
                y + level * multiplier,
                level * self.weights,
                coef,
                tol=max(inner_tol, 0.1 * tol),
                max_iter=_INNER_ROUNDS,
            )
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
        groups, coef = self.groups, fit.coef.copy()
        rows = groups.positions(np.flatnonzero(groups.latent_norms(coef)))
        support = self.design.restrict(groups.index[rows])
        coef[rows] = least_squares(support, y, coef[rows])
        if np.linalg.norm(y - support.dot(coef[rows])) > self.faint * np.linalg.norm(y):
            return fit.coef, np.inf
        norms = groups.latent_norms(coef)
        norms[self.weights * norms < 0.1 * self.faint * (self.weights @ norms)] = 0.0
        coef[(norms == 0).repeat(groups.sizes)] = 0.0
        bound = float(np.vdot(multiplier, y) / fit.certificate.pressure.max())
        if isinstance(support, DenseDesign) and len(rows) <= len(y):
            # Make the multiplier meet the optimality conditions on the support.
            ids = np.flatnonzero(norms)
            rows = groups.positions(ids)
            slopes = (self.weights[ids] / norms[ids]).repeat(groups.sizes[ids])
            transposed = DenseDesign(self.design.columns(groups.index[rows]).T)
            sharper = least_squares(
                transposed, slopes[:, None] * coef[rows], multiplier
            )
            bound = max(bound, self._lower_bound(y, sharper))
        return coef, 1 - bound / self._norm(coef)

    def _lower_bound(self, y: Array, multiplier: Array) -> float:
        errors = correlation_errors(self.design, float(np.linalg.norm(multiplier)))
        correlation = np.maximum(np.abs(self.design.tdot(multiplier)) - errors, 0.0)
        correlation = self.groups.to_latent(correlation)
        pressure = np.max(self.groups.latent_norms(correlation) / self.weights)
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
            fit = kernel.solve(
                y, level * self.weights, coef, tol=0.01 * tol, max_iter=_INNER_ROUNDS
            )
            coef, distance = fit.coef, float(np.linalg.norm(fit.residual))
            norm, scale = self._norm(coef), level * fit.certificate.pressure.max()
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
