"""What follows a greedy method: a better support where X is awkward, and a check.

The papers rank groups by raw correlation, which is sound for incoherent columns in
groups of one size. A fit that shows neither fault is left exactly as it is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from ..._typing import Array
from ...linalg import Design, PseudoInverse
from ...linalg.least_squares import column_energies
from ...linalg.rank import IndependentRows
from ...structures import Groups
from ..solution import Solution, Tick, as_list, no_tick
from .diagnosis import amplifies_noise, coherence
from .exchange import Exchange, Goal, is_affordable
from .model_order import Judge
from .refit import without_rounding_errors
from .scores import GroupScores
from .shrinkage import Shrunk

# The search factors a matrix of each group's size for every move that it rates.
_MAX_BLOCK_WORK = 2**35


@dataclass
class Finisher:
    """Runs a greedy ``method`` on ``design``, and mends and checks its fits.

    Attributes
    ----------
    scales : ndarray or None
        Turns the coefficients of ``design`` into the user's.
    refine : bool
        Whether to search for a better support.
    resume : callable or None
        Where not every support is allowed, runs a pursuit from ``start=``.
    is_bounded : bool
        Whether a norm bound, and not least squares, gives the coefficients.
    whitening : GroupScores or None
        The scores that the method itself uses, if it is blind to a group's inside.
    """

    method: Callable[..., Solution | list[Solution]]
    design: Design
    groups: Groups
    rows: IndependentRows
    scales: Array | None = None
    refine: bool = True
    n_nonzero: int | None = None
    sigma: float | None = None
    resume: Callable[..., Solution] | None = None
    is_bounded: bool = False
    whitening: GroupScores | None = None

    def __call__(self, targets: Array, tick: Tick = no_tick) -> list[Solution]:
        solutions = as_list(self.method(targets, tick=tick))
        coef = np.concatenate([solution.coef for solution in solutions], axis=1)
        residual = targets - self.design.sparse_dot(coef)
        # An exact fit on few columns cannot be bettered, and has no noise to amplify.
        least = self.design.precision.faint**2 * column_energies(targets)
        is_done = column_energies(residual) <= least
        if is_done.any():
            is_done &= np.count_nonzero(coef, axis=0) <= len(targets) // 4
        is_shared = len(solutions) < len(is_done)
        for t in np.flatnonzero(~(is_done.all() if is_shared else is_done)):
            part = slice(None) if is_shared else slice(t, t + 1)
            solutions[t] = self._finish(
                solutions[t], targets[:, part], residual[:, part], tick
            )
        if self.scales is not None:
            for solution in solutions:
                solution.coef = solution.coef * self.scales[:, None]
        return solutions

    @cached_property
    def _scores(self) -> GroupScores:
        return self.whitening or GroupScores(self.design, self.groups)

    def _finish(
        self, solution: Solution, targets: Array, residual: Array, tick: Tick
    ) -> Solution:
        across, inside = coherence(self.design, self.groups, solution.coef, residual)
        if not (across or inside or self.groups.is_uneven):
            # Too few columns of a large operator were seen to rule out trouble.
            is_cleared = self.design.has_cheap_norms
            return solution if is_cleared else self._checked(solution, targets)
        # The search's ridge hides a residual much smaller than this.
        exact_share = 100 * self.design.precision.dependent
        judge = Judge(self.rows, targets, len(self.groups), exact_share)
        goal = Goal(judge, self.n_nonzero, self.sigma)
        is_misled = across or self.groups.is_uneven or inside and not self.whitening
        may_shrink = (across or inside) and goal.is_open and self.resume is None
        if self.refine and (is_misled or may_shrink) and self._can_search:
            return self._refined(solution, goal, across or inside, may_shrink, tick)
        return self._checked(solution, targets) if across or inside else solution

    @cached_property
    def _can_search(self) -> bool:
        sizes = self.groups.sizes
        if sizes.min() >= self.rows.count() or np.sum(sizes**3.0) > _MAX_BLOCK_WORK:
            return False
        return self._is_affordable(np.argsort(sizes)[: self.n_nonzero or 0])

    def _is_affordable(self, support: Array) -> bool:
        width = self.groups.sizes[support].sum()
        return is_affordable(self.design.shape[1], width, len(support))

    def _refined(
        self,
        solution: Solution,
        goal: Goal,
        is_coherent: bool,
        may_shrink: bool,
        tick: Tick,
    ) -> Solution:
        targets, support = goal.judge.targets, self.groups.support(solution.coef)
        is_start = self._is_affordable(support)
        exchange = Exchange(self._scores, goal, tick)
        span = exchange.search(
            [support[:0], support] if is_start and len(support) else [support[:0]]
        )
        shrunk = None
        if may_shrink and not goal.judge.is_exact(span.energy):
            posterior = cache(partial(self._shrunk, goal.judge))
            span = exchange.recount(span, lambda other: posterior(other.ids).cost)
            shrunk = posterior(span.ids) if posterior(span.ids).is_worthwhile else None
        rival = self._fit(span.ids, targets, solution, shrunk)
        if self.resume is not None:
            rival = self.resume(targets, start=rival.coef, tick=tick)
        # If its support was a start, the method can lead only by fitting rounding.
        may_lead = self.resume or not is_start or self._fits_exactly(goal, solution)
        if may_lead and self._cost(goal, solution) <= self._cost(goal, rival):
            rival, shrunk = solution, None
        return self._checked(rival, targets) if is_coherent and not shrunk else rival

    def _checked(self, solution: Solution, targets: Array) -> Solution:
        if solution.solved and not self.is_bounded:
            columns = self.groups.columns(self.groups.support(solution.coef))
            inverse, coef = self._inverse(columns, tol=1e-3), solution.coef[columns]
            residual = targets - inverse.design.dot(coef)
            is_noisy = amplifies_noise(inverse, coef, residual, self.rows.count())
            solution.amplifies_noise = bool(is_noisy.any())
        return solution

    def _shrunk(self, judge: Judge, ids: tuple[int, ...]) -> Shrunk:
        columns = self.groups.columns(np.array(ids, dtype=np.intp))
        return Shrunk(self.design.restrict(columns), judge, len(ids))

    def _energy(self, targets: Array, solution: Solution) -> float:
        return float(np.sum((targets - self.design.sparse_dot(solution.coef)) ** 2))

    def _fits_exactly(self, goal: Goal, solution: Solution) -> bool:
        return goal.judge.is_exact(self._energy(goal.judge.targets, solution))

    def _cost(self, goal: Goal, solution: Solution) -> tuple[float, float]:
        support = self.groups.support(solution.coef)
        energy = self._energy(goal.judge.targets, solution)
        return goal.cost(energy, int(self._scores.ranks[support].sum()), len(support))

    def _inverse(self, columns: Array, tol: float = 0.0) -> PseudoInverse:
        """Least squares that leaves alone what near twins differ by."""
        cutoff = np.sqrt(10 * self.design.precision.gram_rank)
        return PseudoInverse(self.design.restrict(columns), tol, cutoff=cutoff)

    def _fit(
        self, ids: tuple[int, ...], targets: Array, old: Solution, shrunk: Shrunk | None
    ) -> Solution:
        columns = self.groups.columns(np.array(ids, dtype=np.intp))
        new = replace(old, coef=np.zeros(old.coef.shape), converged=True, solved=True)
        if shrunk is not None:
            new.coef[columns], new.amplifies_noise = shrunk.coef, shrunk.is_doubtful
            return new
        inverse = self._inverse(columns)
        new.coef[columns] = inverse.solve(targets)
        new.solved = bool(inverse.confirms(targets, new.coef[columns]).all())
        new.coef = without_rounding_errors(self.design, self.groups, targets, new.coef)
        return new
