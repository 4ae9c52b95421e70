"""A local search over supports, which adds, swaps and drops whole groups.

Each move is scored by the residual after refitting, so a group that is only
correlated with those already in the fit does not look useful.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ..._typing import Array
from ..solution import Tick
from .criteria import ModelSelectionCriterion
from .incremental_fit import IncrementalFit
from .scores import GroupScores

# Limits on memory and time: the entries of IncrementalFit's X' Q (64 MB), and those
# that one sweep of swaps reads.
_MAX_ENTRIES, _MAX_SWEEP_ENTRIES = 2**23, 2**30
# The cost is not unimodal in the count, so a path goes on past its best fit: by this
# many groups, or by a quarter of that fit's if that is more.
_MIN_PATIENCE = 3
# Every accepted move lowers the cost, so these only bound the time.
_MAX_ROUNDS, _MAX_SWEEPS = 10, 30


@dataclass
class SearchObjective:
    """What the user asked for: a count of groups, a residual norm, or neither."""

    criterion: ModelSelectionCriterion
    n_nonzero: int | None = None
    sigma: float | None = None

    @property
    def selects_count(self) -> bool:
        """Whether the number of groups is for the search to choose."""
        return self.n_nonzero is None and self.sigma is None

    def cost(self, rss: float, rank: int, n_active: int) -> tuple[float, float]:
        """Return a sort key: a priority by the count of groups, then a criterion."""
        criterion = self.criterion
        if self.selects_count:
            return 0.0, float(criterion.description_length(rss, rank, n_active))
        n_wanted = min(self.n_nonzero or criterion.n_groups, criterion.n_groups)
        excess = n_active - n_wanted
        # The priority is negative if the residual is small enough, and the lower the
        # sparser. Otherwise it is the priority from the count that is wanted.
        is_enough = criterion.is_exact(rss) or rss <= (self.sigma or 0.0) ** 2
        priority = excess - 1 if is_enough and excess <= 0 else abs(excess)
        return priority, float(criterion.log_gcv(rss, rank))


def is_affordable(n_features: int, n_columns: int, n_active: int) -> bool:
    """Whether the search can hold ``n_active`` groups with ``n_columns`` in all."""
    entries = n_features * int(n_columns)
    return entries <= _MAX_ENTRIES and entries * int(n_active) <= _MAX_SWEEP_ENTRIES


@dataclass
class LocalSearch:
    """The search for one signal, or for several that share a support."""

    scores: GroupScores
    goal: SearchObjective
    tick: Tick

    def search(self, starts: list[Array]) -> IncrementalFit:
        """Return the best fit that is reached from any of these supports."""
        empty = IncrementalFit.empty(self.scores, self.goal.criterion.targets)
        fits = (reduce(IncrementalFit.with_group, s.tolist(), empty) for s in starts)
        visited: set[frozenset[int]] = set()
        return min((self._improve(fit, visited) for fit in fits), key=self._cost)

    def select_count(
        self, fit: IncrementalFit, cost: Callable[[IncrementalFit], Any]
    ) -> IncrementalFit:
        """Return the fit of least ``cost`` on the forward and backward paths."""
        paths = self._forward(fit), self._backward(fit)
        return min((_follow(fit, path, cost)[0] for path in paths), key=cost)

    def _cost(self, fit: IncrementalFit) -> tuple[float, float]:
        return self.goal.cost(fit.rss, fit.rank, len(fit.ids))

    def _is_better(self, new: IncrementalFit, old: IncrementalFit) -> bool:
        """Compare with a margin, so that rounding errors cannot cause a cycle."""
        priority, score = self._cost(old)
        return self._cost(new) < (priority, score - 1e-6)

    def _improve(
        self, fit: IncrementalFit, visited: set[frozenset[int]]
    ) -> IncrementalFit:
        fit = _follow(fit, self._forward(fit), self._cost)[0]
        for _ in range(_MAX_ROUNDS):
            fit = self._swap(fit)
            if frozenset(fit.ids) in visited:
                break  # The search from another start went on from here.
            visited.add(frozenset(fit.ids))
            grown, overgrown = _follow(fit, self._forward(fit), self._cost)
            candidates = [grown, self._prune(fit)]
            # Overshooting the count, or dropping a group, escapes minima that swaps
            # alone cannot.
            for trial in (self._prune(overgrown), next(self._backward(fit), fit)):
                is_new = set(trial.ids) != set(fit.ids)
                has_count = self.goal.n_nonzero in (None, len(trial.ids))
                candidates.append(self._swap(trial) if is_new and has_count else trial)
            best = min(candidates, key=self._cost)
            if not self._is_better(best, fit):
                break
            fit = best
        return fit

    def _prune(self, fit: IncrementalFit) -> IncrementalFit:
        return _follow(fit, self._backward(fit), self._cost)[0]

    def _forward(self, fit: IncrementalFit) -> Iterator[IncrementalFit]:
        """Forward selection: add the group that gives the least GCV error."""
        scores, criterion = self.scores, self.goal.criterion
        n_rows, n_features = scores.design.shape
        while fit.rank < n_rows:
            rss = fit.rss_after_adding()
            helps = rss < fit.rss - criterion.exact_tol * criterion.total
            if not helps.any():
                return
            self.tick()
            errors = criterion.log_gcv(rss, fit.rank + scores.ranks)
            group = int(np.where(helps, errors, np.inf).argmin())
            n_columns = len(fit.to_basis) + scores.groups.sizes[group]
            if not is_affordable(n_features, n_columns, len(fit.ids) + 1):
                return
            fit = fit.with_group(group)
            yield fit

    def _backward(self, fit: IncrementalFit) -> Iterator[IncrementalFit]:
        """Backward elimination: drop the group that leaves the least GCV error."""
        while fit.ids:
            ranks = fit.rank - self.scores.ranks[list(fit.ids)]
            errors = self.goal.criterion.log_gcv(fit.rss_after_dropping(), ranks)
            fit = fit.without_group(fit.ids[errors.argmin()])
            yield fit

    def _swap(self, fit: IncrementalFit) -> IncrementalFit:
        """Replace each group in turn by its best substitute, until none has one."""
        criterion, ranks = self.goal.criterion, self.scores.ranks
        for _ in range(_MAX_SWEEPS):
            self.tick()
            before = fit
            for group in before.ids:
                rss = fit.rss_after_adding(dropped=group)
                errors = criterion.log_gcv(rss, fit.rank - ranks[group] + ranks)
                errors[~np.isfinite(rss)] = np.inf
                if errors.min() < errors[group]:
                    swapped = fit.without_group(group).with_group(int(errors.argmin()))
                    fit = swapped if self._is_better(swapped, fit) else fit
            if fit is before:
                break
        return fit


def _follow(
    start: IncrementalFit,
    path: Iterator[IncrementalFit],
    cost: Callable[[IncrementalFit], Any],
) -> tuple[IncrementalFit, IncrementalFit]:
    """Follow a path with early stopping; return its best fit and its last."""
    best, last, best_cost = start, start, cost(start)
    for last in path:
        if (value := cost(last)) < best_cost:
            best, best_cost = last, value
        if abs(len(last.ids) - len(best.ids)) >= max(_MIN_PATIENCE, len(best.ids) // 4):
            break
    return best, last
