"""The signal of least total variation near the data."""

from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from ..._typing import Array
from ...linalg import DenseDesign, Design, PseudoInverse, least_squares
from ...linalg.derived import Composition, Identity
from ...linalg.splitting import Prox, Stack, admm, default_tol, is_direct
from ...structures.balls import L2Ball, TVBall
from ..solution import Solution, Tick, no_tick
from . import barrier
from .bounded import ADMM_PATIENCE, Bound, in_mixed_units, make_stack

_EQUALITY_EMPHASIS = 30.0


class LeastVariation:
    """Minimises the total variation with ``||y - X w|| <= sigma``.

    If no w gets that close, it chooses among the least-squares solutions.
    """

    def __init__(self, design: Design, variation: TVBall, sigma: float) -> None:
        self.design, self.variation, self.sigma = design, variation, sigma
        width, n_parts = design.shape[1], variation.n_parts
        self.gradient = variation.analysis(width)
        self.even, self.scales = in_mixed_units(design)
        self.units = np.ones((1, 1)) if self.scales is None else self.scales[:, None]
        self.inverse = PseudoInverse(self.even)
        self.flat = np.tile(np.eye(n_parts), (width // n_parts, 1))
        self.flat_image = design.dot(self.flat)
        # An X that is blind to constants leaves only rounding in that image.
        rounding = design.precision.rounding * np.linalg.norm(
            design.column_norms.values
        )
        if np.linalg.norm(self.flat_image) < rounding:
            self.flat_image = np.zeros(self.flat_image.shape)

    @cached_property
    def _stack(self) -> Stack:
        emphasis = 1.0 if self.sigma else _EQUALITY_EMPHASIS
        bounds = [Bound(self.variation, self.gradient)]
        return make_stack(self.even, self.scales, bounds, emphasis)

    def solve(
        self, targets: Array, *, tol: float | None, max_iter: int, tick: Tick = no_tick
    ) -> Solution:
        """Solve for one signal."""
        y, sigma, solved = self.inverse.reachable(targets, self.sigma)
        level = least_squares(DenseDesign(self.flat_image), y)
        misfit = np.linalg.norm(y - self.flat_image @ level)
        if misfit <= sigma + self.design.precision.rounding * np.linalg.norm(targets):
            return Solution(self.flat @ level, 1, True, solved=solved)
        if tol is None:
            # A linear programme gains its last digit only slowly.
            tol = default_tol(self.design) * (10 if is_direct(self.design) else 1)
        solution, spent = None, 0
        is_small = self.design.shape[1] <= barrier.MAX_WIDTH
        if self.scales is None or not is_small:
            limit = min(max_iter, ADMM_PATIENCE) if is_small else max_iter
            solution = self._split(y, sigma, tol, limit, tick)
            spent = solution.n_iter
        if solution is None or not solution.converged and spent < max_iter:
            solution = self._follow_path(y, sigma, tol, max_iter - spent, tick)
            solution.n_iter += spent
        solution.solved &= solved
        return solution

    def _split(
        self, y: Array, sigma: float, tol: float, max_iter: int, tick: Tick
    ) -> Solution:
        near, start = L2Ball(sigma), self.inverse.within(y, sigma)[0]
        # The unit of the variation is free: this one makes a step of 1 about right.
        unit = 0.1 * np.abs(start).mean() * np.vdot(y, y) / np.vdot(start, start)
        proxes: list[Prox] = [
            lambda v, t: y + near.clip(v - y),
            lambda v, t: self.variation.shrink(v, t * unit),
        ]
        coef, _, n_iter, converged = admm(
            self._stack, proxes, start, step=1.0, tol=tol, max_iter=max_iter, tick=tick
        )
        repair, solved = self.inverse.within(y - self.even.dot(coef), sigma)
        return Solution(self.units * (coef + repair), n_iter, converged, solved=solved)

    def _follow_path(
        self, y: Array, sigma: float, tol: float, max_iter: int, tick: Tick
    ) -> Solution:
        """Start from a close fit, and stay inside ``sigma`` or in the null space."""
        design = self.design
        start = self.units * self.inverse.within(y, (1 - 1e-6) * sigma)[0]
        if sigma > design.precision.faint * np.linalg.norm(y):
            moves: Design = Identity(len(start))
            near = [barrier.InsideSphere(sigma, design, design.dot(start) - y)]
        else:
            null = null_space(self.even.to_array(), design.precision.rounding)
            moves, near = DenseDesign(self.units * null), []
        if not moves.shape[1]:
            return Solution(start, 1, True)
        variation = barrier.SummedLengths(
            self.variation, Composition(self.gradient, moves), self.gradient.dot(start)
        )
        move, n_iter, converged = barrier.minimise(
            [variation, *near],
            np.zeros((moves.shape[1], 1)),
            tol=tol,
            floor=0.0,
            max_iter=max_iter,
            tick=tick,
        )
        return Solution(start + moves.dot(move), n_iter, converged)
