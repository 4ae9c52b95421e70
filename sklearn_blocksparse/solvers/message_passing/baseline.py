"""Message passing on a signal in a known basis, less its offset, drift and hum.

Subtracting fitted hum leaves a trace, as large as the fit's error, that is not sparse.
So the solver gets only the rows that are blind to the tones, and their amplitudes are
corrected afterwards.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.complement import Complement
from ...linalg.krylov import column_energies
from ...linalg.rank import IndependentRows
from ...structures import Groups
from ..solution import Solution, Tick, no_tick
from ..support.baseline import Baselines
from ..support.hum import Hum, find_hums, tone_curves

_Solver: TypeAlias = Callable[[Array, Tick], list[Solution]]

# An offset is removed if it leaves less than this share of the energy of y. A smaller
# one does no harm, and its estimate could put non-zeros into a sparse signal.
_SHARE_BESIDE_OFFSET = 0.01
# Weak hum shows once y has lost the leading coefficients, one for every so many rows.
_ROWS_PER_LEADING = 8


class _Fit(NamedTuple):
    """The solutions of some signals, less a ``baseline`` of coefficients."""

    solutions: list[Solution]
    baseline: Array

    @property
    def coef(self) -> Array:
        return np.hstack([solution.coef for solution in self.solutions])

    def rank(self) -> tuple[int, float]:
        """Order fits by their failures, and then by their own estimate of the error."""
        n_failures = sum(not each.converged for each in self.solutions)
        return n_failures, sum(
            each.details["variance"].sum() for each in self.solutions
        )


@dataclass
class BaselineRemoval:
    """Runs ``solver`` on y less the baseline, and adds that to the fit.

    What looks like drift or hum may be a signal that is sparse in the basis. So a fit
    that leaves them in competes.

    Attributes
    ----------
    make_solver : callable
        Returns the solver for other rows.
    design, synthesis : Design
        X times the basis, and the basis.
    is_joint : bool
        Whether the signals are solved together, and so must lose the same rows.
    holds_tones : bool
        Whether the basis is of cosines, in which a trace is sparse.
    """

    solver: _Solver
    make_solver: Callable[[Design, IndependentRows], _Solver]
    groups: Groups
    baselines: Baselines
    design: Design
    synthesis: Design
    is_joint: bool
    holds_tones: bool

    def __call__(self, targets: Array, tick: Tick = no_tick) -> list[Solution]:
        offsets = self.synthesis.tdot(self.baselines.offsets(targets))
        # Tabulated wavelet filters sum to zero only to about eleven digits.
        sizes = np.abs(offsets)
        offsets *= sizes > self.design.precision.solve_error * sizes.max(axis=0)
        rest = targets - self.design.dot(offsets)
        limit = _SHARE_BESIDE_OFFSET * column_energies(targets)
        is_large = column_energies(rest) < limit
        y = np.where(is_large, rest, targets)
        solutions = self.solver(y, tick)
        if self.baselines.is_recording:
            solutions = self._without_drift_and_hum(solutions, y, tick)
        return self._plus(solutions, offsets * is_large)

    def _without_drift_and_hum(
        self, plain: list[Solution], y: Array, tick: Tick
    ) -> list[Solution]:
        """Solve again the signals that have either, and return the better solutions."""
        baselines, n_batches = self.baselines, 1 if self.is_joint else y.shape[1]
        batches = np.hsplit(y, n_batches)
        zeros = np.zeros((self.design.shape[1], batches[0].shape[1]))
        by_batch = [plain] if self.is_joint else [[solution] for solution in plain]
        fits = [_Fit(solutions, zeros) for solutions in by_batch]

        hums = find_hums(baselines, y, n_batches)
        drifts = np.hsplit(baselines.drift_and_hum(y, np.zeros(0)), n_batches)
        for i, (hum, drift) in enumerate(zip(hums, drifts, strict=True)):
            if hum or drift.any():
                fits[i] = min(fits[i], self._fit(batches[i], hum, tick), key=_Fit.rank)

        count = len(y) // _ROWS_PER_LEADING
        leading = np.hstack([fit.baseline + _largest(fit.coef, count) for fit in fits])
        weak_hums = find_hums(baselines, y - self.design.dot(leading), n_batches)
        for i, weak in enumerate(weak_hums):
            if weak:
                other = self._fit(batches[i], hums[i] + weak, tick)
                fits[i] = min(fits[i], other, key=_Fit.rank)
        return [solution for fit in fits for solution in self._plus(*fit)]

    def _fit(self, y: Array, hum: Hum, tick: Tick) -> _Fit:
        """Solve without some tones, and without the drift if that dominates."""
        tones = tone_curves(hum, self.baselines.shape[0])
        baseline = self.synthesis.tdot(self.baselines.drift_and_hum(y, tones))
        rest = y - self.design.dot(baseline)
        if not hum or self.holds_tones:
            return _Fit(self.solver(rest, tick), baseline)
        atoms = self.synthesis.tdot(np.kron(tones, np.eye(self.baselines.n_parts)))
        images = self.design.dot(atoms)
        rows = Complement(images)
        design, blind_y = rows.times(self.design), rows.dot(rest)
        solver = self.make_solver(design, IndependentRows(design, blind_y))
        fit = _Fit(solver(blind_y, tick), baseline)
        residual = rest - self.design.dot(fit.coef)
        correction = atoms @ np.linalg.lstsq(images, residual, rcond=None)[0]
        return fit._replace(baseline=baseline + correction)

    def _plus(self, solutions: list[Solution], coef: Array) -> list[Solution]:
        """Add coefficients in place. A group that they dominate counts as included."""
        norms = self.groups.norms
        for solution, own in zip(
            solutions, np.hsplit(coef, len(solutions)), strict=True
        ):
            if own.any():
                is_dominated = norms(own) > norms(solution.coef)
                solution.details["inclusion_probability"][is_dominated] = 1.0
                solution.coef = solution.coef + own
        return solutions


def _largest(coef: Array, count: int) -> Array:
    """Keep so many coefficients in each column."""
    sizes = np.abs(coef)
    count = min(count, len(coef))
    return coef * (sizes >= np.partition(sizes, -count, axis=0)[-count])
