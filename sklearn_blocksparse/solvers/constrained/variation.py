"""The signal of least total variation near the data."""

from functools import partial

import numpy as np
from scipy.linalg import null_space

from ..._typing import Array
from ...linalg import DenseDesign, Design, PseudoInverse, least_squares
from ...linalg.derived import Composition, Identity
from ...linalg.splitting import Prox, admm, default_tol, is_direct
from ...structures.balls import L2Ball, TVBall
from ..solution import Solution, Tick, no_tick
from ..support.discrepancy import attainable_sigma, reached_sigma
from . import barrier
from .hybrid import HybridSolver

# The tolerance is relative to all of y, but counts the level only as far as an ordinary
# image's, which makes y about this many times larger.
_USUAL_LEVEL = 2.0


class TotalVariationMinimiser(HybridSolver):
    """Minimises the total variation subject to ``||y - X w|| <= sigma``.

    If no w gets that close, it chooses among the least-squares solutions.
    """

    def __init__(self, design: Design, variation: TVBall, sigma: float) -> None:
        self.variation, self.sigma = variation, sigma
        n_features, n_parts = design.shape[1], variation.n_parts
        self.gradient = variation.analysis(n_features)
        # An equality has no slack, so ADMM's linear step gives it more weight.
        super().__init__(design, [(variation, self.gradient)], 1.0 if sigma else 30.0)
        self.inverse = PseudoInverse(self.equilibrated)
        self.constants = np.tile(np.eye(n_parts), (n_features // n_parts, 1))
        self.row_sums = design.dot(self.constants)
        # If X maps constant signals to zero, its row sums are only rounding errors.
        norm = np.linalg.norm(design.column_norms.values)
        if np.linalg.norm(self.row_sums) < design.precision.rounding * norm:
            self.row_sums = np.zeros(self.row_sums.shape)

    def solve(
        self, targets: Array, *, tol: float | None, max_iter: int, tick: Tick = no_tick
    ) -> Solution:
        """Solve for one signal."""
        # A constant signal has no variation, so the rest does not depend on it.
        level = least_squares(DenseDesign(self.row_sums), targets)
        rest = targets - self.row_sums @ level
        rounding = self.design.precision.rounding * np.linalg.norm(targets)
        rest *= np.linalg.norm(rest) > rounding
        sigma, is_attained = attainable_sigma(self.inverse, rest, self.sigma)
        y, radius, solved = self.inverse.feasible_problem(rest, sigma)
        if np.linalg.norm(y) <= radius + rounding:
            solution = Solution(np.zeros((len(self.constants), 1)), 1, converged=True)
        else:
            if tol is None:
                # A linear programme gains its last digit only slowly.
                tol = default_tol(self.design) * (10 if is_direct(self.design) else 1)
            tol *= min(
                float(np.linalg.norm(targets) / np.linalg.norm(rest)), _USUAL_LEVEL
            )
            solution = self.admm_then_barrier(
                partial(self._admm, y, radius, tick),
                partial(self._barrier, y, radius, tick),
                tol,
                max_iter,
            )
        solution.coef = solution.coef + self.constants @ level
        solution.solved &= solved and is_attained
        feasible = targets - rest + y
        solution.details["sigma"] = reached_sigma(self.design, targets, feasible, sigma)
        return solution

    def _admm(
        self,
        y: Array,
        sigma: float,
        tick: Tick,
        tol: float,
        max_iter: int,
    ) -> Solution:
        residual_ball = L2Ball(sigma)
        start = self.inverse.solve_to_radius(y, sigma)[0]
        # Any weight of the objective has the same minimiser; this suits a step of 1.
        weight = 0.1 * np.abs(start).mean() * np.vdot(y, y) / np.vdot(start, start)
        proxes: list[Prox] = [
            lambda v, t: y + residual_ball.clip(v - y),
            lambda v, t: self.variation.shrink(v, t * weight),
        ]
        coef, _, n_iter, converged = admm(
            self.stack,
            proxes,
            start,
            step=1.0,
            tol=tol,
            max_iter=max_iter,
            tick=tick,
        )
        # ADMM is feasible only in the limit.
        residual = y - self.equilibrated.dot(coef)
        correction, solved = self.inverse.solve_to_radius(residual, sigma)
        coef = self.coef_scales * (coef + correction)
        return Solution(coef, n_iter, converged, solved=solved)

    def _barrier(
        self, y: Array, sigma: float, tick: Tick, tol: float, max_iter: int
    ) -> Solution:
        """Minimise over ``start + basis @ z``. An equality leaves X's null space."""
        design = self.design
        start = self.inverse.solve_to_radius(y, (1 - 1e-6) * sigma)[0]
        start = self.coef_scales * start
        if sigma > design.precision.solve_error * np.linalg.norm(y):
            basis: Design = Identity(len(start))
            barriers = [barrier.L2Barrier(sigma, design, design.dot(start) - y)]
        else:
            null = null_space(self.equilibrated.to_array(), design.precision.rounding)
            basis, barriers = DenseDesign(self.coef_scales * null), []
        if not basis.shape[1]:
            return Solution(start, 1, converged=True)
        variation = barrier.L1Objective(
            self.variation, Composition(self.gradient, basis), self.gradient.dot(start)
        )
        z = np.zeros((basis.shape[1], 1))
        result = barrier.minimise([variation, *barriers], z, tol, 0.0, max_iter, tick)
        result.coef = start + basis.dot(result.coef)
        return result
