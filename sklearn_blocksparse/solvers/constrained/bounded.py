"""Least squares inside norm balls."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._typing import Array
from ...linalg import DenseDesign, Design, PseudoInverse
from ...linalg.derived import Identity
from ...linalg.splitting import Prox, admm, default_tol, is_direct
from ...structures.balls import L1Ball, L2Ball, LinfBall, NormBall
from ..solution import Solution, Tick, no_tick
from . import active_set, barrier
from .hybrid import HybridSolver

_ACTIVE_SET_METHODS: dict[type, Callable[..., Array | None]] = {
    L1Ball: active_set.in_l1_ball,
    L2Ball: active_set.in_l2_ball,
    LinfBall: active_set.in_linf_ball,
}
# An analysis operator with so few entries is applied faster as a dense matrix.
_MAX_DENSE_ENTRIES = 2**16
# Making ADMM's last iterate feasible may change X w by this many times tol. Otherwise
# ADMM continues, since a small move of w can be a large one of the fit.
_FEASIBILITY_FACTOR = 100
# At full accuracy it is stricter, so that a signal on a huge offset is not lost.
_FULL_ACCURACY, _FULL_FEASIBILITY_FACTOR = 1e-8, 0.01


@dataclass
class Bound:
    """The constraint that ``analysis @ w`` lies in the simple set of a ball."""

    ball: NormBall
    analysis: Design

    def restrict(self, columns: Array) -> "Bound":
        """Return the bound on signals that are zero off some columns."""
        analysis = self.analysis.restrict(columns)
        is_small = np.prod(analysis.shape) <= _MAX_DENSE_ENTRIES
        if is_small and analysis.gram_is_cheap and not isinstance(analysis, Identity):
            analysis = DenseDesign(analysis.to_array())
        return Bound(self.ball, analysis)


class ConstrainedLeastSquares(HybridSolver):
    """Minimises ``||y - X w||`` inside every bound. Signals share the work on X."""

    def __init__(self, design: Design, bounds: list[Bound]) -> None:
        super().__init__(design, [(bound.ball, bound.analysis) for bound in bounds])
        self.bounds = bounds
        # The balls that bound w itself, and not its gradient.
        self.coef_balls = [b.ball for b in bounds if isinstance(b.analysis, Identity)]
        # The barrier method needs an interior, which a ball of radius zero lacks.
        self.allows_barrier &= bool(bounds) and all(b.ball.radius for b in bounds)

    @cached_property
    def _inverse(self) -> PseudoInverse:
        return PseudoInverse(self.design)

    @cached_property
    def _gram(self) -> Array:
        return self.design.gram()

    def solve(
        self,
        targets: Array,
        start: Array | None = None,
        *,
        tol: float | None,
        max_iter: int,
        tick: Tick = no_tick,
    ) -> Solution:
        """Solve for one signal."""
        zeros = np.zeros((self.design.shape[1], 1))
        is_trivial = not (len(zeros) and targets.any())
        if is_trivial or any(ball.radius == 0 for ball in self.coef_balls):
            return Solution(zeros, 1, converged=True)
        ols = self._inverse.solve(targets) if is_direct(self.design) else None
        exact = None if ols is None else self._solve_exactly(targets, ols)
        if exact is not None:
            return Solution(exact, 1, converged=True)
        return self.admm_then_barrier(
            partial(self._admm, targets, zeros if start is None else start, tick),
            partial(self._barrier, targets, zeros, tick),
            default_tol(self.design) if tol is None else tol,
            max_iter,
        )

    def _solve_exactly(self, targets: Array, ols: Array) -> Array | None:
        """Try ordinary least squares, then an active-set method if one applies."""
        if all(ball.measure(K.dot(ols)) <= ball.radius for ball, K in self.norms):
            return ols
        ball = self.bounds[0].ball
        has_one_real_ball = len(self.bounds) == 1 and ball.n_parts == 1
        if not (has_one_real_ball and self.coef_balls and self.scales is None):
            return None
        Xty = self.design.tdot(targets)[:, 0]
        coef = _ACTIVE_SET_METHODS[type(ball)](self._gram, Xty, ols[:, 0], ball.radius)
        return None if coef is None else coef[:, None]

    def _admm(
        self,
        targets: Array,
        start: Array,
        tick: Tick,
        tol: float,
        max_iter: int,
    ) -> Solution:
        proxes: list[Prox] = [lambda v, t: (v + t * targets) / (1 + t)]
        proxes += [bound.ball.clip for bound in self.bounds]
        factor = (
            _FEASIBILITY_FACTOR if tol > _FULL_ACCURACY else _FULL_FEASIBILITY_FACTOR
        )
        max_change = factor * tol * np.linalg.norm(targets)

        def feasible_point(coef: Array, copies: list[Array]) -> Array:
            coef = self.coef_scales * coef
            for bound, copy in zip(self.bounds, copies[1:], strict=True):
                # Only the projected copy has exact zeros.
                coef = copy if isinstance(bound.analysis, Identity) else coef
            return self._make_feasible(coef)

        def is_nearly_feasible(coef: Array, copies: list[Array]) -> bool:
            move = feasible_point(coef, copies) - self.coef_scales * coef
            return bool(np.linalg.norm(self.design.dot(move)) <= max_change)

        coef, copies, n_iter, converged = admm(
            self.stack,
            proxes,
            start / self.coef_scales,
            step=3.0,
            tol=tol,
            max_iter=max_iter,
            tick=tick,
            accepts=is_nearly_feasible,
        )
        return Solution(feasible_point(coef, copies), n_iter, converged)

    def _make_feasible(self, coef: Array) -> Array:
        weights = None if self.scales is None else self.scales**-2
        keep_zeros = bool(self.coef_balls)
        for bound in self.bounds:
            coef = bound.ball.pull_inside(coef, bound.analysis, keep_zeros, weights)
        return coef

    def _barrier(
        self, targets: Array, start: Array, tick: Tick, tol: float, max_iter: int
    ) -> Solution:
        loss = barrier.SquaredLoss(self.design, -targets)
        loss.gram = self._gram
        terms = [loss, *(barrier.barrier_of(b.ball, b.analysis) for b in self.bounds)]
        atol = self.design.precision.solve_error**2 * loss.objective(targets)
        result = barrier.minimise(terms, start, tol, atol, max_iter, tick)
        max_loss = (1 + tol) * loss.objective(loss.image(result.coef)) + atol
        for ball in self.coef_balls:
            if isinstance(ball, L1Ball):
                result.coef = self._sparsify(result.coef, ball, loss, max_loss)
        return result

    def _sparsify(
        self, coef: Array, ball: L1Ball, loss: barrier.SquaredLoss, max_loss: float
    ) -> Array:
        """Zero the tiny values of an interior point, as far as ``max_loss`` allows."""
        effects = ball.lengths(coef * self.design.column_norms.values[:, None])
        for threshold in 10.0 ** np.arange(-3, -14, -1):
            is_kept = (effects > threshold * effects.max()).repeat(ball.n_parts)
            sparser = self._make_feasible(coef * is_kept[:, None])
            if loss.objective(loss.image(sparser)) <= max_loss:
                return sparser
        return coef
