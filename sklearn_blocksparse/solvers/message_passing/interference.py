"""Taking interference that a known basis cannot hold out of the measurements."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.complement import Complement
from ...linalg.krylov import column_energies
from ...linalg.rank import IndependentRows
from ...structures import Groups
from ..solution import Solution, Tick, no_tick
from ..support.deflation import Deflation
from ..support.dominant import WIDE_GAP
from ..support.interference import Interference, InterferenceFinder
from ..support.patterns import Atoms
from ..support.pilot import PilotFit
from ..support.sharp_patterns import has_candidates, sharp_interference
from .loop import Screen
from .vamp import ABANDONED

# The basis holds interference if so many coefficients leave less of it than the second
# fraction of the signal's energy. A sparse signal then stays exactly sparse.
_N_COEFFICIENTS, _NEGLIGIBLE = 16, 0.25
# Those of a recovery hold all that dominates if they leave this fraction of its energy.
_HELD = 1e-6
# The tolerance and the steps of a fit that is only compared with another.
_ROUGH_SOLVE = 0.01, 5
# A tone fills many coefficients, so it is taken out as soon as it exceeds the signal.
TONE_SHARE = 0.5
# Huge steps and spikes stand out of a recovery by more, and few ECG beats do.
_PROMINENCE = 100.0


def _beyond_leading(coef: Array) -> Array:
    """Return the coefficients with the largest few set to zero."""
    rest = coef.copy()
    rest[np.argsort(-column_energies(coef.T))[:_N_COEFFICIENTS]] = 0.0
    return rest


def _is_held(coef: Array) -> bool:
    """Whether a few coefficients hold all that dominates; it may look like spikes."""
    return bool(np.sum(_beyond_leading(coef) ** 2) < _HELD * np.sum(coef**2))


def _is_abandoned(solutions: list[Solution]) -> bool:
    return any(each.failure == ABANDONED for each in solutions)


def _with_options(solver: Deflation, **options: Any) -> Deflation:
    return replace(solver, solver=partial(solver.solver, **options))


def _above_gap(coef: Array) -> Array:
    """Return the indices of the few largest coefficients, if they dwarf the others."""
    energies = column_energies(coef.T)
    ranked = np.sort(energies)
    is_gap = (ranked > WIDE_GAP * (ranked.cumsum() - ranked))[-_N_COEFFICIENTS:]
    least = ranked[-_N_COEFFICIENTS:][is_gap].min(initial=np.inf)
    return np.flatnonzero(energies >= least)


@dataclass
class InterferenceRemoval:
    """Runs ``solver``, or for a signal with interference one that is blind to it.

    Attributes
    ----------
    make_solver : callable
        Returns the solver for another design.
    design, synthesis : Design
        X times the basis, and the basis.
    is_joint : bool
        Whether the signals are solved together, and so must lose the same directions.
    """

    solver: Deflation
    make_solver: Callable[[Design, IndependentRows], Deflation]
    finder: InterferenceFinder
    design: Design
    synthesis: Design
    groups: Groups
    is_joint: bool

    def __call__(
        self, targets: Array, tick: Tick = no_tick, screens: bool = True
    ) -> list[Solution]:
        """If it ``screens``, a first recovery ends once it shows steps or spikes."""
        # The signals of one part lose the same directions.
        parts = np.hsplit(targets, 1 if self.is_joint else targets.shape[1])
        is_suspect = [True] if self.is_joint else self.finder.is_suspect(targets)
        found = [
            self._harmful(self.finder(y)) if looks else None
            for y, looks in zip(parts, is_suspect, strict=True)
        ]
        first = self._solve(parts, found, tick, self._looks_sharp if screens else None)
        coef = np.hstack([each.coef for part in first for each in part])
        fits = (np.hsplit(a, len(parts)) for a in (coef, self.synthesis.dot(coef)))
        solutions: list[Solution] = []
        for i, (own, signals) in enumerate(zip(*fits, strict=True)):
            more = self._sharp(parts[i], found[i], own, signals, is_suspect[i])
            if not (more or found[i]):
                more = self._beneath(parts[i], own)
            if more:
                solutions += self._without(more, tick)
            elif _is_abandoned(first[i]):
                solutions += self(parts[i], tick, screens=False)
            else:
                solutions += first[i]
        return solutions

    def _solve(
        self,
        parts: list[Array],
        found: list[Interference | None],
        tick: Tick,
        screen: Screen | None,
    ) -> list[list[Solution]]:
        """Solve each part; those that have no interference in one batch."""
        results = [self._without(each, tick, screen) if each else [] for each in found]
        if others := [i for i, each in enumerate(found) if not each]:
            solver = _with_options(self.solver, screen=screen)
            plain = solver(np.hstack([parts[i] for i in others]), tick=tick)
            by_part = [plain] if self.is_joint else [[each] for each in plain]
            for i, own in zip(others, by_part, strict=True):
                results[i] = own
        return results

    def _looks_sharp(self, coef: Array) -> Array:
        """Mask the columns of an estimate that may hold huge steps or spikes."""
        signals = self.synthesis.dot(coef).T
        looks = np.array([has_candidates(self.finder, x, _PROMINENCE) for x in signals])
        looks[looks] = [not _is_held(own) for own in coef.T[looks, :, None]]
        return looks

    def _beneath(self, y: Array, coef: Array) -> Interference | None:
        """Return harmful interference that a few huge coefficients hid, or None."""
        finder, ids = self.finder, _above_gap(coef)
        if not 0 < 2 * len(ids) <= finder.max_atoms:
            return None
        units = np.equal.outer(np.arange(len(coef)), ids).astype(float)
        atoms = self.synthesis.dot(units).reshape(*finder.shape, -1).sum(axis=-2)
        plain = finder.start(y)
        start = finder.refit(plain, [*plain.images, Atoms(atoms)])
        if start.is_exact or WIDE_GAP * start.rss > plain.rss:
            return None  # They may be the offset, which hides nothing.
        found = finder.pursue(start, start.rss)
        rest = self.synthesis.dot(coef - units @ coef[ids])
        more = sharp_interference(finder, y, rest, found or start, _PROMINENCE)
        return self._harmful(more or found)

    def _has_hum(self, y: Array, coef: Array) -> bool:
        """Whether y has a fast tone, perhaps beneath its leading coefficients."""
        leading = coef - _beyond_leading(coef)
        return any(map(self.finder.fast_tone, (y, y - self.design.sparse_dot(leading))))

    def _sharp(
        self,
        y: Array,
        found: Interference | None,
        coef: Array,
        signals: Array,
        is_suspect: bool,
    ) -> Interference | None:
        """Return harmful steps or spikes that a first recovery shows, or None."""
        if _is_held(coef):
            return None
        # Hum that was not found leaves jumps everywhere, so that none stands out.
        has_hum = is_suspect and not found and self._has_hum(y, coef)
        prominence = 0.0 if has_hum else _PROMINENCE
        more = sharp_interference(self.finder, y, signals, found, prominence)
        return None if more and self._is_matched(more, coef) else self._harmful(more)

    def _harmful(self, found: Interference | None) -> Interference | None:
        """Return the interference, unless the basis holds it as well."""
        is_harmless = found and (self._is_sparse(found) or self._is_outdone(found))
        return None if is_harmless else found

    def _without(
        self, found: Interference, tick: Tick, screen: Screen | None = None
    ) -> list[Solution]:
        """Solve without some signals' interference, and add it to the result."""
        if found.ignored.size:
            rows = Complement(found.ignored)
            design, y = rows.times(self.design), rows.dot(found.residual)
            solver = self.make_solver(design, IndependentRows(design, y))
            solutions = _with_options(solver, screen=screen, has_fallback=True)(y, tick)
        else:
            solutions = _with_options(self.solver, screen=screen)(found.residual, tick)
        coef = np.hstack([solution.coef for solution in solutions])
        added = self.synthesis.tdot(found.signals(self.design.dot(coef)))
        is_settled = all(each.converged for each in solutions)
        if found.ignored.size and not (is_settled or _is_abandoned(solutions)):
            # Blindness leaves a few wavelets barely measured, which can unsettle VAMP.
            # The interference is now known well enough to be subtracted.
            solutions = self.solver(found.targets - self.design.dot(added), tick=tick)
        parts = np.hsplit(added, len(solutions))
        for solution, own in zip(solutions, parts, strict=True):
            is_larger = self.groups.norms(own) > self.groups.norms(solution.coef)
            solution.details["inclusion_probability"][is_larger] = 1
            solution.coef = solution.coef + own
        return solutions

    def _is_sparse(self, found: Interference) -> bool:
        """Whether the basis holds the interference in a few coefficients."""
        coef = _beyond_leading(self.synthesis.tdot(found.signals()))
        left = np.sum(self.design.dot(coef) ** 2)
        return bool(left <= _NEGLIGIBLE * found.rss + self._rounding(found.targets))

    def _is_outdone(self, found: Interference) -> bool:
        """Whether twice as many coefficients fit better: a huge wavelet is no tone."""
        singles = Groups.blocks(self.design.shape[1], 1)
        fit, ids = PilotFit.start(self.design, singles, found.targets), np.zeros(0, int)
        for _ in range(2):
            ids = np.union1d(ids, np.argsort(-fit.correlations())[: len(found.coef)])
            fit = fit.refit(ids, _ROUGH_SOLVE)
        return bool(np.sum(fit.residual**2) < found.rss)

    def _is_matched(self, found: Interference, coef: Array) -> bool:
        """Whether a sparse fit leaves as little, as that of steps in Haar wavelets."""
        y = found.targets
        is_sparse = 2 * np.count_nonzero(coef) <= y.size
        rss = np.sum((y - self.design.dot(coef)) ** 2)
        return bool(is_sparse and rss <= found.rss + self._rounding(y))

    def _rounding(self, y: Array) -> float:
        """Return the energy that rounding errors may leave of y."""
        return float(self.design.precision.solve_error**2 * np.sum(y**2))
