"""What we add after a paper's greedy algorithm: a better support, and a check.

OMP, ZAP and the pursuits rank groups by raw correlation. That is sound for incoherent
columns in groups of one length, whose coefficients are of like size, and such a fit is
left as it is if its count was given. A count that was chosen is always checked.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from ..._typing import Array
from ...linalg import Design, PseudoInverse
from ...linalg.krylov import column_energies
from ...linalg.rank import IndependentRows
from ...structures import Groups
from ..solution import Solution, Tick, as_list, no_tick
from ..support.criteria import ModelSelectionCriterion
from ..support.diagnosis import amplifies_noise, coherence
from ..support.local_search import LocalSearch, SearchObjective, is_affordable
from ..support.refit import fit_groups
from ..support.scores import GroupScores
from .reselection import needs_reselection, reselected
from .shrinkage import RidgePosterior

# Each move of the search factors a matrix per group. This bounds the sum of the cubed
# group sizes, and so the time of a move.
_MAX_FLOPS_PER_MOVE = 2**35


@dataclass
class RefinedPursuit:
    """Runs a greedy ``method`` on ``design``, then refines and checks its fits.

    Attributes
    ----------
    scales : ndarray or None
        Turns the coefficients of ``design`` into the user's.
    refine : bool
        Whether to search for a better support.
    n_nonzero, sigma : number or None
        The count of groups, and the bound on the residual norm, that were asked for.
    resume : callable or None
        Reruns a pursuit from the refined fit, to restore its structure or norm bound.
    is_bounded : bool
        Whether a norm bound, and not least squares, gives the coefficients.
    scores : GroupScores or None
        The method's own scores, if it whitens each group and so is immune to
        correlation inside groups.
    stalls_at : float
        The fraction of the rows from which a given count can stall ``method``.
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
    scores: GroupScores | None = None
    stalls_at: float = 1.0

    def __call__(self, targets: Array, tick: Tick = no_tick) -> list[Solution]:
        solutions = as_list(self.method(targets, tick=tick))
        coef = np.concatenate([solution.coef for solution in solutions], axis=1)
        residual = targets - self.design.sparse_dot(coef)
        is_exact = self._is_exact(coef, residual, targets)
        # Signals that share a support have one solution.
        width = targets.shape[1] // len(solutions)
        for t, solution in enumerate(solutions):
            own = slice(t * width, (t + 1) * width)
            if not is_exact[own].all():
                y = targets[:, own]
                solutions[t] = self._improve(solution, y, residual[:, own], tick)
        if self.scales is not None:
            for solution in solutions:
                solution.coef = solution.coef * self.scales[:, None]
        return solutions

    def _is_exact(self, coef: Array, residual: Array, targets: Array) -> Array:
        """Mask the signals fitted exactly, by too few columns for an accident."""
        rounding = self.design.precision.solve_error**2 * column_energies(targets)
        is_exact = column_energies(residual) <= rounding
        if is_exact.any():
            is_exact &= np.count_nonzero(coef, axis=0) <= len(targets) // 4
        return is_exact

    def _improve(
        self, solution: Solution, targets: Array, residual: Array, tick: Tick
    ) -> Solution:
        """Search locally, select again and check, where X or the fit calls for it."""
        found = coherence(self.design, self.groups, solution.coef, residual)
        is_coherent = found.across or found.inside
        chooses_count = self.n_nonzero is None and self.sigma is None
        may_use_ridge = is_coherent and chooses_count and self.resume is None
        whitens_groups = self.scores is not None
        is_misranked = (
            found.across
            or self.groups.has_mixed_sizes
            or (found.inside and not whitens_groups)
        )
        if self.refine and (is_misranked or may_use_ridge) and self._can_search:
            solution = self._search(solution, targets, may_use_ridge, tick)
            if solution.is_shrunk:
                return solution
        solution = self._reselect(solution, targets, tick)
        # Of a large operator, too few columns were tested to rule out coherence.
        if is_coherent or not self.design.has_cheap_norms:
            return self._check_conditioning(solution, targets)
        return solution

    def _reselect(self, solution: Solution, targets: Array, tick: Tick) -> Solution:
        """Find the groups that much larger ones have hidden."""
        design, groups, count = self.design, self.groups, self.n_nonzero
        # A pursuit can restore a norm bound afterwards, if its count stays the same.
        may_reselect = self.resume is None or (self.is_bounded and count)
        if not (self.refine and self.sigma is None and may_reselect):
            return solution
        coef = solution.coef
        if not needs_reselection(design, groups, coef, bool(count), self.stalls_at):
            return solution
        exact_tol = design.precision.solve_error**2
        criterion = ModelSelectionCriterion(self.rows, targets, len(groups), exact_tol)
        coef = reselected(design, groups, criterion, coef, count)
        if self.resume is None:
            return replace(solution, coef=coef)
        if coef is solution.coef:
            return solution
        fits = solution, self.resume(targets, start=coef, tick=tick)
        return min(fits, key=lambda fit: np.sum((targets - design.dot(fit.coef)) ** 2))

    def _search(
        self, greedy: Solution, targets: Array, may_use_ridge: bool, tick: Tick
    ) -> Solution:
        """Return the local search's fit, unless the greedy one is better."""
        design, groups = self.design, self.groups
        # IncrementalFit's diagonal jitter hides a residual much smaller than this.
        exact_tol = 100 * design.precision.dependence
        criterion = ModelSelectionCriterion(self.rows, targets, len(groups), exact_tol)
        goal = SearchObjective(criterion, self.n_nonzero, self.sigma)
        support = groups.support(greedy.coef)
        starts_from_greedy = self._is_affordable(support)
        starts = [np.zeros(0, np.intp)]
        if starts_from_greedy and len(support):
            starts.append(support)
        search = LocalSearch(self._scores, goal, tick)
        fit, is_ridge = search.search(starts), False
        if may_use_ridge and not criterion.is_exact(fit.rss):
            ridge = cache(partial(RidgePosterior, design, groups, criterion))
            fit = search.select_count(fit, lambda other: ridge(other.ids).cost)
            is_ridge = ridge(fit.ids).shrinks_appreciably

        # The search ends at a local optimum, wherever the greedy method stopped.
        new = replace(greedy, converged=True, solved=True)
        if is_ridge:
            posterior = ridge(fit.ids)
            new.coef, new.amplifies_noise = posterior.coef, posterior.is_uncertain
            new.is_shrunk = True
        else:
            new.coef, new.solved = fit_groups(
                design, groups, np.array(fit.ids, np.intp), targets, cutoff=self._cutoff
            )
        if self.resume is not None:
            new = self.resume(targets, start=new.coef, tick=tick)
        # The search cannot end worse than its start. So the greedy fit competes only if
        # it was no start, if a pursuit has resumed since, or if it is exact.
        rss, cost = self._rss_and_cost(greedy, goal)
        greedy_may_win = (
            self.resume or not starts_from_greedy or criterion.is_exact(rss)
        )
        if greedy_may_win and cost <= self._rss_and_cost(new, goal)[1]:
            return greedy
        return new

    def _check_conditioning(self, solution: Solution, targets: Array) -> Solution:
        """Record whether ill-conditioned columns amplify the noise."""
        if solution.solved and not self.is_bounded:
            columns = self.groups.columns(self.groups.support(solution.coef))
            part, coef = self.design.restrict(columns), solution.coef[columns]
            inverse = PseudoInverse(part, tol=1e-3, cutoff=self._cutoff)
            residual = targets - part.dot(coef)
            is_amplified = amplifies_noise(inverse, coef, residual, self.rows.count())
            solution.amplifies_noise = bool(is_amplified.any())
        return solution

    def _rss_and_cost(
        self, solution: Solution, goal: SearchObjective
    ) -> tuple[float, tuple[float, float]]:
        """The residual sum of squares, and the cost that the search minimises."""
        residual = goal.criterion.targets - self.design.sparse_dot(solution.coef)
        rss, support = float(np.sum(residual**2)), self.groups.support(solution.coef)
        return rss, goal.cost(rss, int(self._scores.ranks[support].sum()), len(support))

    @cached_property
    def _scores(self) -> GroupScores:
        return self.scores or GroupScores(self.design, self.groups)

    @property
    def _cutoff(self) -> float:
        """Relative singular values below this are differences of near duplicates."""
        return np.sqrt(10 * self.design.precision.gram_rank)

    @cached_property
    def _can_search(self) -> bool:
        sizes = self.groups.sizes
        if sizes.min() >= self.rows.count() or np.sum(sizes**3.0) > _MAX_FLOPS_PER_MOVE:
            return False
        return self._is_affordable(np.argsort(sizes)[: self.n_nonzero or 0])

    def _is_affordable(self, support: Array) -> bool:
        n_columns = self.groups.sizes[support].sum()
        return is_affordable(self.design.shape[1], n_columns, len(support))
