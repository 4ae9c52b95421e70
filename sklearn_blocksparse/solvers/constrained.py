"""Least squares inside norm balls, and least total variation near the data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array
from ..linalg import DenseDesign, Design, PseudoInverse, least_squares
from ..linalg.derived import Identity
from ..linalg.splitting import Prox, Stack, admm, is_direct
from ..structures.balls import L1Ball, L2Ball, LinfBall, NormBall, TVBall
from . import active_set
from .solution import Solution, Tick, no_tick

_SHORTCUTS: dict[type, Callable[..., Array | None]] = {
    L1Ball: active_set.in_l1_ball,
    L2Ball: active_set.in_l2_ball,
    LinfBall: active_set.in_linf_ball,
}
# A map this small is applied faster as a dense matrix.
_SMALL_ENTRIES = 2**16
_EQUALITY_EMPHASIS = 30.0
# The default accuracy with and without an exact linear step.
_DIRECT_TOL, _LINEARISED_TOL = 1e-8, 1e-5


@dataclass
class Bound:
    """The constraint that ``analysis @ w`` lies in the simple set of a ball."""

    ball: NormBall
    analysis: Design

    def restrict(self, columns: Array) -> "Bound":
        """Return the bound on signals that are zero off some columns."""
        analysis = self.analysis.restrict(columns)
        is_small = analysis.gram_is_cheap and np.prod(analysis.shape) <= _SMALL_ENTRIES
        if is_small and not isinstance(analysis, Identity):
            analysis = DenseDesign(analysis.to_array())
        return Bound(self.ball, analysis)

    def holds(self, coef: Array) -> bool:
        """Whether ``coef`` is inside."""
        return self.ball.measure(self.analysis.dot(coef)) <= self.ball.radius


class ConstrainedLeastSquares:
    """Minimises ``||y - X w||`` inside every bound. Signals share the work on X."""

    def __init__(self, design: Design, bounds: list[Bound]) -> None:
        self.design, self.bounds = design, bounds
        self.plain = [b.ball for b in bounds if isinstance(b.analysis, Identity)]

    @cached_property
    def _inverse(self) -> PseudoInverse:
        return PseudoInverse(self.design)

    @cached_property
    def _gram(self) -> Array:
        return self.design.gram()

    @cached_property
    def _stack(self) -> Stack:
        return Stack([self.design, *(bound.analysis for bound in self.bounds)])

    def _solve_exactly(self, targets: Array) -> Array | None:
        if not (
            self.design.shape[1] and targets.any() and all(b.radius for b in self.plain)
        ):
            return np.zeros((self.design.shape[1], 1))
        if not is_direct(self.design):
            return None
        free = self._inverse.solve(targets)
        if all(bound.holds(free) for bound in self.bounds):
            return free
        if len(self.bounds) > 1 or not self.plain or self.plain[0].n_parts > 1:
            return None
        ball, pull = self.plain[0], self.design.tdot(targets)[:, 0]
        coef = _SHORTCUTS[type(ball)](self._gram, pull, free[:, 0], ball.radius)
        return None if coef is None else coef[:, None]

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
        if (exact := self._solve_exactly(targets)) is not None:
            return Solution(exact, 1, True)
        if tol is None:
            tol = _DIRECT_TOL if is_direct(self.design) else _LINEARISED_TOL
        if start is None:
            start = np.zeros((self.design.shape[1], 1))
        proxes: list[Prox] = [lambda v, t: (v + t * targets) / (1 + t)]
        proxes += [bound.ball.clip for bound in self.bounds]
        coef, copies, n_iter, converged = admm(
            self._stack, proxes, start, step=3.0, tol=tol, max_iter=max_iter, tick=tick
        )
        for bound, copy in zip(self.bounds, copies[1:], strict=True):
            if isinstance(bound.analysis, Identity):
                # Only the projected copy has exact zeros.
                coef = copy
        for bound in self.bounds:
            coef = bound.ball.pull_inside(coef, bound.analysis, bool(self.plain))
        return Solution(coef, n_iter, converged)


class LeastVariation:
    """Minimises the total variation with ``||y - X w|| <= sigma``.

    If no w gets that close, it chooses among the least-squares solutions.
    """

    def __init__(self, design: Design, variation: TVBall, sigma: float) -> None:
        self.design, self.variation, self.sigma = design, variation, sigma
        width, n_parts = design.shape[1], variation.n_parts
        self.inverse = PseudoInverse(design)
        emphasis = 1.0 if sigma else _EQUALITY_EMPHASIS
        self.stack = Stack([design, variation.analysis(width)], emphasis)
        self.flat = np.tile(np.eye(n_parts), (width // n_parts, 1))
        self.flat_image = design.dot(self.flat)
        # An X that is blind to constants leaves only rounding in that image.
        typical = design.dot(np.random.default_rng(0).standard_normal((width, 1)))
        if np.linalg.norm(self.flat_image) < 1e-12 * np.linalg.norm(typical):
            self.flat_image = np.zeros(self.flat_image.shape)

    def solve(
        self, targets: Array, *, tol: float | None, max_iter: int, tick: Tick = no_tick
    ) -> Solution:
        """Solve for one signal."""
        y, sigma = self.inverse.reachable(targets, self.sigma)
        level = least_squares(DenseDesign(self.flat_image), y)
        misfit = np.linalg.norm(y - self.flat_image @ level)
        if misfit <= sigma + 1e-12 * np.linalg.norm(targets):
            return Solution(self.flat @ level, 1, True)
        if tol is None:
            # A linear programme gains its last digit only slowly.
            tol = 10 * _DIRECT_TOL if is_direct(self.design) else _LINEARISED_TOL

        near, start = L2Ball(sigma), self.inverse(y)
        # The unit of the variation is free: this one makes a step of 1 about right.
        unit = 0.1 * np.abs(start).mean() * np.vdot(y, y) / np.vdot(start, start)
        proxes: list[Prox] = [
            lambda v, t: y + near.clip(v - y),
            lambda v, t: self.variation.shrink(v, t * unit),
        ]
        coef, _, n_iter, converged = admm(
            self.stack, proxes, start, step=1.0, tol=tol, max_iter=max_iter, tick=tick
        )
        residual = y - self.design.dot(coef)
        coef = coef + self.inverse(residual - near.clip(residual))
        return Solution(coef, n_iter, converged)
