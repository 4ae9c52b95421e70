"""Taking interference that a known basis cannot hold out of the measurements."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.complement import Complement
from ...linalg.krylov import column_energies
from ...linalg.rank import IndependentRows
from ...structures import Groups
from ..solution import Solution, Tick, no_tick
from ..support.interference import Interference, InterferenceFinder
from ..support.pilot import PilotFit

Solver: TypeAlias = Callable[..., list[Solution]]

# The basis holds interference if so many coefficients leave less of it than the second
# fraction of the signal's energy. A sparse signal then stays exactly sparse.
_N_COEFFICIENTS, _NEGLIGIBLE = 16, 0.25
# The tolerance and the steps of a fit that is only compared with another.
_ROUGH_SOLVE = 0.01, 5
# A tone fills many coefficients, so it is taken out as soon as it exceeds the signal.
TONE_SHARE = 0.5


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

    solver: Solver
    make_solver: Callable[[Design, IndependentRows], Solver]
    finder: InterferenceFinder
    design: Design
    synthesis: Design
    groups: Groups
    is_joint: bool

    def __call__(self, targets: Array, tick: Tick = no_tick) -> list[Solution]:
        if self.is_joint:
            return self._without(targets, tick) or self.solver(targets, tick=tick)
        solutions = {}
        for t in np.flatnonzero(self.finder.is_suspect(targets)):
            if found := self._without(targets[:, [t]], tick):
                solutions[int(t)] = found[0]
        if others := [t for t in range(targets.shape[1]) if t not in solutions]:
            plain = self.solver(targets[:, others], tick=tick)
            solutions.update(zip(others, plain, strict=True))
        return [solutions[t] for t in sorted(solutions)]

    def _without(self, targets: Array, tick: Tick) -> list[Solution] | None:
        """Solve without the signals' interference, or return None if there is none."""
        found = self.finder(targets)
        if found is None or self._is_sparse(found) or self._is_outdone(found):
            return None
        if found.ignored.size:
            rows = Complement(found.ignored)
            design, y = rows.times(self.design), rows.dot(found.residual)
            solver = self.make_solver(design, IndependentRows(design, y))
            solutions = solver(y, tick=tick)
        else:
            solutions = self.solver(found.residual, tick=tick)
        coef = np.hstack([solution.coef for solution in solutions])
        added = self.synthesis.tdot(found.signals(self.design.dot(coef)))
        parts = np.hsplit(added, len(solutions))
        for solution, own in zip(solutions, parts, strict=True):
            is_larger = self.groups.norms(own) > self.groups.norms(solution.coef)
            solution.details["inclusion_probability"][is_larger] = 1
            solution.coef = solution.coef + own
        return solutions

    def _is_sparse(self, found: Interference) -> bool:
        """Whether the basis holds the interference in a few coefficients."""
        coef = self.synthesis.tdot(found.signals())
        coef[np.argsort(-column_energies(coef.T))[:_N_COEFFICIENTS]] = 0.0
        rounding = self.design.precision.solve_error**2 * np.sum(found.targets**2)
        left = np.sum(self.design.dot(coef) ** 2)
        return bool(left <= _NEGLIGIBLE * found.rss + rounding)

    def _is_outdone(self, found: Interference) -> bool:
        """Whether twice as many coefficients fit better: a huge wavelet is no tone."""
        singles = Groups.blocks(self.design.shape[1], 1)
        fit, ids = PilotFit.start(self.design, singles, found.targets), np.zeros(0, int)
        for _ in range(2):
            ids = np.union1d(ids, np.argsort(-fit.correlations())[: len(found.coef)])
            fit = fit.refit(ids, _ROUGH_SOLVE)
        return bool(np.sum(fit.residual**2) < found.rss)
