"""Solving beside an offset of unknown direction, as in ``basis.transform(Phi)``.

This is no intercept: it is part of the signal, and a few huge groups hold it.
Tolerances and noise floors are relative to y, so a solver finds those groups and may
stop there. Their *excess* is most of their coefficients: y without it has the same
support and the same noise, and no huge group.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...linalg.krylov import column_energies
from ...structures import Groups
from ..solution import Solution, as_list

# A few groups are huge if each has this many times the energy of the *rest*: the others
# and the residual. A convex solver suffers only once that nears its rounding errors.
GAP, CONVEX_GAP = 100.0, 1e8
# A sparse signal in faint noise has that gap too. So several groups that are all of the
# fit need this one.
_GAP_ABOVE_RESIDUAL = 3e4


@dataclass
class OffsetRemoval:
    """Runs ``solver``; if its fit has huge groups, runs it again without their excess.

    ``design`` maps the solver's coefficients to its targets. A first fit that is far
    off gives a rough excess, which the next of ``n_rounds`` corrects. A ``pilot`` is
    a cheap fit of one signal, which spares a solver that is slow beside huge groups.
    """

    solver: Callable[..., Solution | list[Solution]]
    design: Design
    groups: Groups
    gap: float = GAP
    n_rounds: int = 2
    pilot: Callable[[Array], Array] | None = None

    def __call__(self, targets: Array, **options: Any) -> list[Solution]:
        if self.pilot is not None:
            rough = Solution(self.pilot(targets), 1, True)
            removed = excess(self.design, self.groups, targets, rough.coef, self.gap)
            if removed.any():
                smaller = targets - self.design.dot(removed)
                (fit,) = replace(self, pilot=None)(smaller, **options)
                if self._better(rough, fit, removed, targets) is fit:
                    return [fit]
        first = as_list(self.solver(targets, **options))
        if not self.n_rounds:
            return first
        signals = np.hsplit(targets, len(first))
        excesses = [
            excess(self.design, self.groups, y, fit.coef, self.gap)
            for fit, y in zip(first, signals, strict=True)
        ]
        if not np.any(excesses):
            return first
        options.pop("start", None)  # A warm start has the offset in it.
        smaller = targets - self.design.dot(np.hstack(excesses))
        second = replace(self, n_rounds=self.n_rounds - 1, pilot=None)(
            smaller, **options
        )
        return list(map(self._better, first, second, excesses, signals))

    def _better(
        self, first: Solution, second: Solution, removed: Array, y: Array
    ) -> Solution:
        """Return the second fit with its excess added back, unless it is no gain."""
        huge = self.groups.support(removed)
        if not (len(huge) and np.isin(huge, self.groups.support(second.coef)).all()):
            return first
        _add(second, removed, self.groups)
        if len(self.groups.support(first.coef)) > len(huge):
            return second
        # The residual was either noise, or a signal that the first solve did not see.
        before, after = (
            np.sum((y - self.design.dot(fit.coef)) ** 2) for fit in (first, second)
        )
        return second if after < before / 2 else first


def excess(design: Design, groups: Groups, y: Array, coef: Array, gap: float) -> Array:
    """Return most of the huge groups of a fit to y; zeros if it has none."""
    if groups.overlaps:
        groups = Groups.blocks(groups.n_features)
    fitted = design.sparse_dot(coef)
    residual, squares = y - fitted, column_energies(coef.T)
    if np.vdot(fitted, fitted) < gap * np.vdot(residual, residual):
        return np.zeros(coef.shape)
    if design.has_cheap_norms:
        energies = groups.sum(design.column_norms.values**2 * squares)
    else:  # The columns of a large operator are taken to have one norm.
        energies = groups.sum(squares) * np.vdot(fitted, fitted) / (squares.sum() or 1)
    ids = np.argsort(energies)[np.count_nonzero(energies == 0) :]
    rising = energies[ids]
    rests = np.vdot(residual, residual) + np.r_[0, rising.cumsum()[:-1]]
    gaps = np.full(len(rising), gap)
    if len(rising) > 1:
        gaps[0] = max(gap, _GAP_ABOVE_RESIDUAL)
    is_rounding = rests <= design.precision.solve_error**2 * np.vdot(y, y)
    are_few = groups.sizes[ids][::-1].cumsum()[::-1] <= len(y) / 2
    above_a_gap = np.flatnonzero((rising > gaps * rests) & are_few & ~is_rounding)
    if not len(above_a_gap):
        return np.zeros(coef.shape)
    weakest = above_a_gap[0]
    # What is kept lies midway in the gap: sure to be selected, and too small to harm.
    kept = gap**0.5 * rests[weakest]
    factors = 1 - np.sqrt(kept * inverse_or_zero(energies))
    return coef * groups.spread(factors * (energies >= rising[weakest]))[:, None]


def _add(solution: Solution, removed: Array, groups: Groups) -> None:
    """Add the excess to the coefficients, and to what else a solver tells of them."""
    part, whole = solution.coef, solution.coef + removed
    solution.coef = whole
    if solution.latent is not None:
        growth = np.divide(whole, part, out=np.ones(part.shape), where=part != 0)
        solution.latent = solution.latent * groups.to_latent(growth)
    if "gamma" in solution.details:
        before, after = groups.joint_energies(part), groups.joint_energies(whole)
        growth = after * inverse_or_zero(before)
        solution.details["gamma"] = solution.details["gamma"] * growth
