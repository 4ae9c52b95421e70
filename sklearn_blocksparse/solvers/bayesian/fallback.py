"""BSBL in the place of message passing, on columns that do not suit that."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...linalg import Design, as_design
from ...structures import Groups
from ..message_passing.vamp import UNSUITED, MessagePassing
from ..solution import Solution, Tick, no_tick
from .auto import DEFAULT_TOL, bsbl_auto
from .model import Dictionary
from .variance import coefficient_variance
from .windows import ebsbl_auto

# The entries of X, and its smaller side, up to which BSBL takes no more than minutes.
_MAX_ENTRIES, _MAX_SIDE = 2**25, 2500
# The defaults of BSBL and EBSBL.
_MAX_ITER, _WINDOW = 2000, 4


@dataclass
class BayesianFallback:
    """Runs ``solver`` on ``design``, and BSBL on the signals that it does not suit.

    With ``has_clusters`` that is EBSBL, whose windows favour runs of coefficients.
    """

    solver: MessagePassing
    design: Design
    n_parts: int
    learn_correlation: bool
    has_clusters: bool

    @property
    def groups(self) -> Groups:
        """The groups of both solvers."""
        return self.solver.groups

    def __call__(self, targets: Array, tick: Tick = no_tick) -> list[Solution]:
        solutions, (n_rows, n_columns) = self.solver(targets, tick), self.design.shape
        failed = [i for i, each in enumerate(solutions) if each.failure == UNSUITED]
        size = max(n_rows * n_columns, np.sum(self.groups.sizes**2.0))
        if not failed or size > _MAX_ENTRIES or min(n_rows, n_columns) > _MAX_SIDE:
            return solutions
        groups, n_parts = self.groups, self.n_parts
        if self.has_clusters:
            groups = Groups.windows(len(groups), min(_WINDOW, len(groups)))
            groups = groups.paired() if n_parts == 2 else groups
        dense = as_design(self.design.to_array())
        sliding = self.has_clusters and n_parts == 1
        dictionary = Dictionary(
            dense, groups, targets, n_parts=n_parts, sliding=sliding
        )
        signals = np.hsplit(targets, len(solutions))
        for i in failed:
            solutions[i] = self._solve(dictionary, signals[i], tick)
        return solutions

    def _solve(self, dictionary: Dictionary, y: Array, tick: Tick) -> Solution:
        """Return BSBL's fit, with the details that message passing gives."""
        groups, lam = self.groups, self.solver.lam
        has_neighbours = dictionary.groups.sizes.max() > self.n_parts
        solve = ebsbl_auto if self.has_clusters else bsbl_auto
        fit = solve(
            dictionary,
            y,
            lam=lam,
            learn_correlation=self.learn_correlation and has_neighbours,
            max_iter=_MAX_ITER,
            tol=DEFAULT_TOL,
            tick=tick,
        )
        variance = coefficient_variance(fit.details["posterior"], groups.n_features)
        details = {
            "lam": float(fit.details["lam"] if lam is None else lam),
            "variance": np.tile(variance, (y.shape[1], 1)),
            "inclusion_probability": 1.0 * (groups.norms(fit.coef) > 0),
        }
        failure = "" if fit.converged else UNSUITED
        return Solution(fit.coef, fit.n_iter, fit.converged, details, failure=failure)
