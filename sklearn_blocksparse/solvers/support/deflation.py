"""Running any least-squares solver on y less its dominant component."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import inverse_or_zero
from ...linalg.krylov import column_energies
from ..solution import Solution, Tick, as_list, no_tick
from .dominant import HIDDEN_SHARE, DominantGroups
from .translation import translations

# A fit that leaves less than this share of the energy of y, and signal in it, may have
# been stopped by dominant groups that the first test missed.
_SMALL_SHARE = 0.03
# A fit that leaves so many times what a second one leaves was cut short by a tolerance.
_CLOSER = 2.0


def add_excess(solution: Solution, excess: Array) -> None:
    """Turn the solution for the deflated y into that for the whole."""
    solution.coef = solution.coef + excess


@dataclass
class Deflation:
    """Subtracts the excess of dominant groups, runs ``solver``, and adds it back.

    An ordinary signal costs three more products. What the first test and the pilot fit
    miss is found from the solver's own fit, at the price of a second solve.

    Attributes
    ----------
    gap : float
        The gap at which a pilot fit takes groups for dominant.
    is_joint : bool
        Whether the signals share one support.
    is_quick : bool
        Whether, on a large operator, a second solve costs less than any pilot fit.
    has_count : bool
        Whether the solver is told how many groups to keep.
    restore : callable
        Adds the excess to a solution, and to those of its details that depend on it.
    """

    solver: Callable[..., Solution | list[Solution]]
    dominant: DominantGroups
    gap: float
    is_joint: bool = False
    is_quick: bool = False
    has_count: bool = False
    restore: Callable[[Solution, Array], None] = add_excess

    def __call__(self, targets: Array, tick: Tick = no_tick) -> list[Solution]:
        dominant, columns = self.dominant, np.arange(targets.shape[1])
        signals = columns[None] if self.is_joint else columns[:, None]
        excess = np.zeros((dominant.design.shape[1], len(columns)))
        looks = self._has_pilot or not self.is_quick
        is_suspect = dominant.is_suspect(targets) if looks else columns < 0
        for own in signals[is_suspect[signals].any(axis=1)]:
            excess[:, own] = self._first_excess(targets[:, own])
        solutions = self._solve(targets, excess, tick)

        coef = np.hstack([solution.coef for solution in solutions])
        more = self._missed(
            dominant.residual(targets, excess), coef - excess, signals, is_suspect
        )
        for own, first in zip(signals, solutions, strict=True):
            if first.is_graded and self.has_count:
                more[:, own] = 0.0
            elif first.is_graded and more[:, own].any():
                # Such a fit sees past dominant groups, once it has found any other.
                whole, y = excess[:, own] + more[:, own], targets[:, own]
                more[:, own] *= not dominant.has_signal_beside(whole, y, first.coef)
        if len(again := np.flatnonzero(more[:, signals].any(axis=(0, 2)))):
            excess, columns = excess + more, signals[again].ravel()
            second = self._solve(targets[:, columns], excess[:, columns], tick)
            for t, own, new in zip(again, signals[again], second, strict=True):
                if self._is_better(new, solutions[t], excess[:, own], targets[:, own]):
                    solutions[t] = new
        return solutions

    def _is_better(self, new: Solution, old: Solution, excess: Array, y: Array) -> bool:
        """A sparse signal in faint noise looks dominant too, and may need no help."""
        left = [np.sum(self.dominant.residual(y, fit.coef) ** 2) for fit in (new, old)]
        is_closer = _CLOSER * left[0] < left[1]
        return is_closer or self.dominant.has_signal_beside(excess, y, new.coef)

    @property
    def _has_pilot(self) -> bool:
        """On a large operator a pilot fit would cost as much as the solve."""
        return not self.gap or self.dominant.design.has_cheap_norms

    def _first_excess(self, targets: Array) -> Array:
        """The excess that a pilot fit shows, or else the lasso's rougher one."""
        design, groups = self.dominant.design, self.dominant.groups
        if self._has_pilot:
            return self.dominant.from_pilot(targets, self.gap)
        if found := next(translations(design, groups, targets), None):
            return groups.to_features(found.shift)
        return np.zeros((design.shape[1], 1))

    def _missed(
        self, targets: Array, coef: Array, signals: Array, had_pilot: Array
    ) -> Array:
        """The excess that shows only in a fit of the targets."""
        dominant, excess = self.dominant, np.zeros(coef.shape)
        residual = dominant.residual(targets, coef)
        left = column_energies(residual) * inverse_or_zero(column_energies(targets))
        is_hidden, is_underfit = left < HIDDEN_SHARE, ~had_pilot & (left < _SMALL_SHARE)
        if (is_underfit := is_underfit & ~is_hidden & self._has_pilot).any():
            is_underfit &= dominant.holds_signal(residual)
        for own in signals[(is_hidden | is_underfit)[signals].any(axis=1)]:
            y, fit = targets[:, own], coef[:, own]
            if is_underfit[own].any():
                excess[:, own] = dominant.from_pilot(y, self.gap)
            else:
                excess[:, own] = dominant.from_fit(y, fit, residual[:, own])
        return excess

    def _solve(
        self, targets: Array, excess: Array, tick: Tick, is_retry: bool = False
    ) -> list[Solution]:
        """Solve for the targets less their excess, and restore that."""
        dominant, groups = self.dominant, self.dominant.groups
        deflated = dominant.residual(targets, excess)
        solutions = as_list(self.solver(deflated, tick=tick))
        for t in np.flatnonzero(
            [excess.any()] if self.is_joint else excess.any(axis=0)
        ):
            own = slice(None) if self.is_joint else slice(t, t + 1)
            part = excess[:, own].copy()
            lost = np.setdiff1d(groups.support(part), groups.support(solutions[t].coef))
            if not len(lost):
                self.restore(solutions[t], part)
                continue
            # The sum would break a count or a structure, so leave more of these groups,
            # and if that does not get them selected, all.
            columns, energy = groups.columns(lost), np.sum(deflated[:, own] ** 2)
            less = dominant.beyond(part, lost, energy, 0.0)
            part[columns] = 0.0 if is_retry else less[columns]
            (solutions[t],) = self._solve(targets[:, own], part, tick, is_retry=True)
        return solutions
