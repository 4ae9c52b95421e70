"""Taking a large offset out of signals that are sparse in a known basis.

An offset is one direction, however many coefficients it fills. So one product finds it
for all signals, where a search for dominant groups would cost more than the solve.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.krylov import column_energies
from ...structures import Groups
from ..solution import Solution, Tick, as_list, no_tick

# An offset is removed if it leaves less than this share of the energy of y. A smaller
# one does no harm, and its estimate could put non-zeros into a sparse signal.
_MAX_REST = 0.01


@dataclass
class OffsetRemoval:
    """Runs ``solver`` on y less the signal's offset, and adds that to the fit.

    ``constants`` holds the coefficients of a constant signal, a column for each part.
    """

    solver: Callable[..., Solution | list[Solution]]
    design: Design
    groups: Groups
    constants: Array

    def __post_init__(self) -> None:
        sizes = np.abs(self.constants)
        # Tabulated wavelet filters sum to zero only to about eleven digits.
        is_real = sizes > self.design.precision.solve_error * sizes.max()
        self.constants = self.constants * is_real
        self._measured = self.design.dot(self.constants)

    def __call__(self, targets: Array, tick: Tick = no_tick) -> list[Solution]:
        offsets = np.linalg.lstsq(self._measured, targets, rcond=None)[0]
        rest = targets - self._measured @ offsets
        is_large = column_energies(rest) < _MAX_REST * column_energies(targets)
        solutions = as_list(self.solver(np.where(is_large, rest, targets), tick=tick))
        own_offsets = np.hsplit(offsets * is_large, len(solutions))
        for solution, offset in zip(solutions, own_offsets, strict=True):
            if offset.any():
                coef = self.constants @ offset
                solution.coef = solution.coef + coef
                solution.details["inclusion_probability"][self.groups.support(coef)] = 1
        return solutions
