"""Least squares inside norm balls."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array
from ...linalg import DenseDesign, Design, PseudoInverse
from ...linalg.derived import Identity
from ...linalg.design import in_even_units
from ...linalg.splitting import Prox, Stack, admm, default_tol, is_direct
from ...structures.balls import L1Ball, L2Ball, LinfBall, NormBall
from ..solution import Solution, Tick, no_tick
from . import active_set, barrier

_SHORTCUTS: dict[type, Callable[..., Array | None]] = {
    L1Ball: active_set.in_l1_ball,
    L2Ball: active_set.in_l2_ball,
    LinfBall: active_set.in_linf_ball,
}
# A map this small is applied faster as a dense matrix.
_SMALL_ENTRIES = 2**16
# After this many steps of ADMM, a problem small enough for Newton's method gets it.
ADMM_PATIENCE = 3000
# Column norms within this ratio do not slow ADMM.
_HARMLESS_RATIO = 10.0
# Moving the last iterate into the balls may change the fit by this many times tol.
_REPAIR = 100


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


def in_mixed_units(design: Design) -> tuple[Design, Array | None]:
    """As ``in_even_units``, but only for norms so unlike that they slow ADMM."""
    if design.column_norms.ratio() <= _HARMLESS_RATIO:
        return design, None
    return in_even_units(design)


def make_stack(
    even: Design, scales: Array | None, bounds: list[Bound], emphasis: float = 1.0
) -> Stack:
    """Stack X and the maps of the bounds, on coefficients in the units of ``even``."""
    if scales is None:
        return Stack([even, *(bound.analysis for bound in bounds)], emphasis)
    maps = [bound.analysis.scaled(scales) for bound in bounds]
    sizes = [bound.ball.row_sizes(bound.analysis, scales) for bound in bounds]
    return Stack([even, *maps], emphasis, sizes)


class ConstrainedLeastSquares:
    """Minimises ``||y - X w||`` inside every bound. Signals share the work on X."""

    def __init__(self, design: Design, bounds: list[Bound]) -> None:
        self.design, self.bounds = design, bounds
        self.even, self.scales = in_mixed_units(design)
        self.plain = [b.ball for b in bounds if isinstance(b.analysis, Identity)]

    @cached_property
    def _inverse(self) -> PseudoInverse:
        return PseudoInverse(self.design)

    @cached_property
    def _gram(self) -> Array:
        return self.design.gram()

    @cached_property
    def _stack(self) -> Stack:
        return make_stack(self.even, self.scales, self.bounds)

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
        if self.scales is not None:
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
        tol = default_tol(self.design) if tol is None else tol
        if start is None:
            start = np.zeros((self.design.shape[1], 1))
        # A ball of radius zero has no inside for a barrier to keep to.
        has_inside = bool(self.bounds) and all(b.ball.radius for b in self.bounds)
        if not has_inside or self.design.shape[1] > barrier.MAX_WIDTH:
            return self._split(targets, start, tol, max_iter, tick)
        spent = 0
        if self.scales is None:
            solution = self._split(
                targets, start, tol, min(max_iter, ADMM_PATIENCE), tick
            )
            if solution.converged or (spent := solution.n_iter) == max_iter:
                return solution
        solution = self._follow_path(targets, tol, max_iter - spent, tick)
        solution.n_iter += spent
        return solution

    def _split(
        self, targets: Array, start: Array, tol: float, max_iter: int, tick: Tick
    ) -> Solution:
        scales = 1.0 if self.scales is None else self.scales[:, None]
        proxes: list[Prox] = [lambda v, t: (v + t * targets) / (1 + t)]
        proxes += [bound.ball.clip for bound in self.bounds]

        def finished(coef: Array, copies: list[Array]) -> Array:
            coef = scales * coef
            for bound, copy in zip(self.bounds, copies[1:], strict=True):
                # Only the projected copy has exact zeros.
                coef = copy if isinstance(bound.analysis, Identity) else coef
            return self._inside(coef)

        def survives_finishing(coef: Array, copies: list[Array]) -> bool:
            damage = self.design.dot(finished(coef, copies) - scales * coef)
            return bool(
                np.linalg.norm(damage) <= _REPAIR * tol * np.linalg.norm(targets)
            )

        coef, copies, n_iter, converged = admm(
            self._stack,
            proxes,
            start / scales,
            step=3.0,
            tol=tol,
            max_iter=max_iter,
            tick=tick,
            accepts=survives_finishing,
        )
        return Solution(finished(coef, copies), n_iter, converged)

    def _inside(self, coef: Array) -> Array:
        stiffness = None if self.scales is None else self.scales**-2
        for bound in self.bounds:
            coef = bound.ball.pull_inside(
                coef, bound.analysis, bool(self.plain), stiffness
            )
        return coef

    def _follow_path(
        self, targets: Array, tol: float, max_iter: int, tick: Tick
    ) -> Solution:
        misfit = barrier.Misfit(self.design, -targets)
        misfit.gram = self._gram
        terms = [barrier.barrier_of(b.ball, b.analysis) for b in self.bounds]
        floor = self.design.precision.faint**2 * misfit.objective(targets)
        coef, n_iter, converged = barrier.minimise(
            [misfit, *terms],
            np.zeros((self.design.shape[1], 1)),
            tol=tol,
            floor=floor,
            max_iter=max_iter,
            tick=tick,
        )
        for ball in self.plain:
            if isinstance(ball, L1Ball):
                coef = self._with_zeros(ball, misfit, coef, tol, floor)
        return Solution(coef, n_iter, converged)

    def _with_zeros(
        self,
        ball: L1Ball,
        misfit: barrier.Misfit,
        coef: Array,
        tol: float,
        floor: float,
    ) -> Array:
        """Zero as many of the traces that a barrier leaves as cost no accuracy."""
        most = (1 + tol) * misfit.objective(misfit.image(coef)) + floor
        effects = ball.lengths(coef * self.design.column_norms.values[:, None])
        for share in 10.0 ** np.arange(-3, -14, -1):
            is_kept = (effects > share * effects.max()).repeat(ball.n_parts)
            lean = self._inside(coef * is_kept[:, None])
            if misfit.objective(misfit.image(lean)) <= most:
                return lean
        return coef
