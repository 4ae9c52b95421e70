"""A local search over supports, which adds, swaps and drops whole groups.

Each move is judged by the residual after refitting, so neither a neighbour that has
been explained already nor a twin looks useful.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ..._typing import Array
from ..solution import Tick
from .model_order import Judge
from .scores import GroupScores
from .span import Span

# Limits on the table of overlaps: its entries, and those read in one sweep of swaps.
_MAX_ENTRIES, _MAX_SWEEP = 2**23, 2**30
# How many groups past its best the search adds, or drops, before it turns back.
_OVERSHOOT = 3
_MAX_ROUNDS, _MAX_SWEEPS = 10, 30
_LEAST_GAIN = 1e-6


@dataclass
class Goal:
    """What the user asked for: a count, a residual norm, or else the briefest fit."""

    judge: Judge
    n_nonzero: int | None = None
    sigma: float | None = None

    @property
    def is_open(self) -> bool:
        """Whether the number of groups is for the search to choose."""
        return self.n_nonzero is None and self.sigma is None

    def cost(self, energy: float, width: int, count: int) -> tuple[float, float]:
        """Rate a fit: by its distance from what was asked, then by its quality."""
        judge = self.judge
        if self.is_open:
            return 0.0, float(judge.description_length(energy, width, count))
        limit = min(self.n_nonzero or judge.n_groups, judge.n_groups)
        is_enough = judge.is_exact(energy) or energy <= (self.sigma or 0.0) ** 2
        distance = (
            count - limit - 1 if is_enough and count <= limit else abs(count - limit)
        )
        return distance, float(judge.prediction_error(energy, width))


def is_affordable(n_columns: int, width: int, count: int) -> bool:
    """Whether the search can work with ``count`` groups of ``width`` columns in all."""
    entries = n_columns * int(width)
    return entries <= _MAX_ENTRIES and entries * int(count) <= _MAX_SWEEP


@dataclass
class Exchange:
    """The search for one signal, or one ensemble."""

    scores: GroupScores
    goal: Goal
    tick: Tick

    def search(self, starts: list[Array]) -> Span:
        """Return the best fit that is reached from any of these supports."""
        empty = Span.empty(self.scores, self.goal.judge.targets)
        spans = (reduce(Span.with_group, start.tolist(), empty) for start in starts)
        return min(map(self._improve, spans), key=self._cost)

    def recount(self, span: Span, cost: Callable[[Span], Any]) -> Span:
        """Return the fit, among those with more or fewer groups, of least ``cost``."""
        walks = self._larger(span), self._smaller(span)
        return min((_walk(span, walk, cost)[0] for walk in walks), key=cost)

    def _cost(self, span: Span) -> tuple[float, float]:
        return self.goal.cost(span.energy, span.width, len(span.ids))

    def _improve(self, span: Span) -> Span:
        span = self._grow(span)[0]
        for _ in range(_MAX_ROUNDS):
            span = self._swap(span)
            # Going past the best count and back escapes traps that one swap cannot.
            grown, overgrown = self._grow(span)
            rivals = [grown, self._shrink(span)]
            for trial in (self._shrink(overgrown), next(self._smaller(span), span)):
                is_new = set(trial.ids) != set(span.ids)
                is_due = self.goal.n_nonzero in (None, len(trial.ids))
                rivals.append(self._swap(trial) if is_new and is_due else trial)
            best = min(rivals, key=self._cost)
            distance, quality = self._cost(span)
            if self._cost(best) >= (distance, quality - _LEAST_GAIN):
                break
            span = best
        return span

    def _best_addition(self, span: Span, dropped: int | None = None) -> int | None:
        """The group that most lowers the prediction error, or None if none helps."""
        judge, ranks = self.goal.judge, self.scores.ranks
        after = span.energies_after_adding(dropped)
        width = span.width - (0 if dropped is None else ranks[dropped])
        helps = after < span.energy - judge.exact_share * judge.total
        if dropped is not None:
            helps = np.isfinite(after)
        errors = np.where(helps, judge.prediction_error(after, width + ranks), np.inf)
        if not helps.any() or dropped is not None and errors[dropped] <= errors.min():
            return None
        return int(errors.argmin())

    def _grow(self, span: Span) -> tuple[Span, Span]:
        return _walk(span, self._larger(span), self._cost)

    def _shrink(self, span: Span) -> Span:
        return _walk(span, self._smaller(span), self._cost)[0]

    def _larger(self, span: Span) -> Iterator[Span]:
        n_rows, n_columns = self.scores.design.shape
        while span.width < n_rows and (group := self._best_addition(span)) is not None:
            self.tick()
            width = len(span.to_basis) + self.scores.groups.sizes[group]
            if not is_affordable(n_columns, width, len(span.ids) + 1):
                return
            yield (span := span.with_group(group))

    def _smaller(self, span: Span) -> Iterator[Span]:
        while span.ids:
            after = np.array([span.energy_after_dropping(i) for i in span.ids])
            widths = span.width - self.scores.ranks[list(span.ids)]
            errors = self.goal.judge.prediction_error(after, widths)
            yield (span := span.without_group(span.ids[errors.argmin()]))

    def _swap(self, span: Span) -> Span:
        """Replace each group in turn by its best substitute, until none has one."""
        for _ in range(_MAX_SWEEPS):
            self.tick()
            before = span
            for group in before.ids:
                if (substitute := self._best_addition(span, group)) is not None:
                    swapped = span.without_group(group).with_group(substitute)
                    distance, quality = self._cost(span)
                    if self._cost(swapped) < (distance, quality - _LEAST_GAIN):
                        span = swapped
            if span is before:
                break
        return span


def _walk(
    start: Span, steps: Iterator[Span], cost: Callable[[Span], Any]
) -> tuple[Span, Span]:
    """Take steps until they have long stopped helping; return the best and the last."""
    best, last, least = start, start, cost(start)
    for last in steps:
        if (value := cost(last)) < least:
            best, least = last, value
        if abs(len(last.ids) - len(best.ids)) >= max(_OVERSHOOT, len(best.ids) // 4):
            break
    return best, last
