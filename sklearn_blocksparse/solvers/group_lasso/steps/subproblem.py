"""The subproblem on a working set: FISTA while it is the cheaper, then Newton."""

from itertools import islice

import numpy as np

from ...._typing import Array
from ....linalg import Design
from ....structures import Groups
from ..terms.duality import Fit
from ..terms.penalty import Penalty
from .fista import CHECK_EVERY, Fista, Iterates
from .newton import newton
from .working_columns import ImplicitColumns, WorkingSet

# Newton's memory limits: the side of a Cholesky factor, and entries of an implicit X.
_MAX_CHOLESKY_SIDE, _MAX_EXTRACTED_ENTRIES = 4096, 2**23
# Below this relative gap, Newton's method needs only a few factorisations.
_NEWTON_GAP = 3e-2
# They cost as much as the first number of FISTA steps, plus the square of their side in
# units of the second; and the third times more if they need active sets.
_NEWTON_OVERHEAD, _NEWTON_SIDE, _ACTIVE_SET_FACTOR = 12, 50, 3
# FISTA seldom finishes in fewer steps, so it is skipped if Newton costs no more.
_MIN_FISTA_STEPS = 24
# In multiples of Newton's cost: what FISTA may spend to reach ``_NEWTON_GAP`` (and as
# much again to finish), and what it spends before its rate is a fair estimate.
_FISTA_BUDGET, _FISTA_TRIAL = 3, 0.2
# FISTA needs a lower gap than Newton to leave irrelevant groups at zero, so a loose
# tolerance is multiplied by this.
_LOOSE_TOL_FACTOR = 0.15


class SubproblemSolver:
    """Solves the subproblems on one X, and remembers which method suits it."""

    def __init__(self, design: Design, groups: Groups) -> None:
        self.design, self.groups = design, groups
        self.working_set, self.fista = WorkingSet(design, groups), Fista()
        # Whether FISTA has failed to reach ``_NEWTON_GAP``, and to finish from there.
        self.fista_has_stalled = self._fista_ends_slowly = False

    def reweight(self, design: Design) -> None:
        """Go on with other sample weights on the same columns."""
        self.design = self.working_set.design = design
        self.working_set.clear()
        # This set serves one subproblem only, so it forms a Gram matrix only once
        # doing without has cost three times as much.
        self.working_set.gram_break_even = 3

    def solve(
        self,
        targets: Array,
        penalty: Penalty,
        fit: Fit,
        selected: Array,
        tol: float,
        guess: Array | None = None,
    ) -> tuple[Array, Array]:
        """Improve ``fit``, or ``guess``, on the selected groups; the others are zero.

        Return the coefficients and their residual.
        """
        ids, coef = selected.nonzero()[0], np.zeros(fit.coef.shape)
        # Extracting columns from an implicit X is costly, and waits until FISTA stalls.
        may_extract = self.design.has_cheap_columns or self.fista_has_stalled
        if may_extract and self.newton_is_affordable(ids, penalty):
            self.working_set.include(selected)
            part = self._fista_then_newton(targets, penalty, fit, tol, guess)
            coef[self.working_set.rows] = part
            return coef, targets - self.working_set.Xt.T @ part
        columns = ImplicitColumns(self.design, self.groups, ids)
        penalty = penalty.subset(ids, columns.groups)
        part, converged = _run_fista(self.fista.run(columns, penalty, fit, guess), tol)
        self.fista_has_stalled |= not converged
        coef[columns.rows] = part
        return coef, targets - columns.design.dot(part)

    def newton_is_affordable(self, ids: Array, penalty: Penalty) -> bool:
        """Whether Newton's method on these groups stays within its memory limits."""
        n_rows, n_columns = self.design.shape[0], int(self.groups.sizes[ids].sum())
        side = n_columns if penalty.l1 else min(n_rows, n_columns)
        if max(side, len(ids)) > _MAX_CHOLESKY_SIDE:
            return False
        return (
            self.design.has_cheap_columns
            or n_rows * n_columns <= _MAX_EXTRACTED_ENTRIES
        )

    def _fista_then_newton(
        self,
        targets: Array,
        penalty: Penalty,
        fit: Fit,
        tol: float,
        guess: Array | None,
    ) -> Array:
        """Return the coefficients of the working set's columns."""
        columns = self.working_set
        penalty = penalty.subset(columns.ids, columns.groups)
        coef = (fit.coef if guess is None else guess)[columns.rows]
        is_warm = fit.certificate.relative_gap < 0.1 or guess is not None
        only_polishes = is_warm and tol < _NEWTON_GAP
        is_slow = self.fista_has_stalled or (self._fista_ends_slowly and only_polishes)
        if not is_slow and self._newton_cost(penalty, len(coef)) > _MIN_FISTA_STEPS:
            iterates = self.fista.run(columns, penalty, fit, guess)
            fista_tol = tol * (_LOOSE_TOL_FACTOR if tol > _NEWTON_GAP else 1)
            coef, converged = self._while_cheaper(iterates, penalty, fista_tol)
            if converged:
                return coef
        coef, has_stalled = newton(columns, penalty, targets, coef, tol)
        if not has_stalled:
            return coef
        guess = np.zeros(fit.coef.shape)
        guess[columns.rows] = coef
        return _run_fista(self.fista.run(columns, penalty, fit, guess), tol)[0]

    def _while_cheaper(
        self, iterates: Iterates, penalty: Penalty, tol: float
    ) -> tuple[Array, bool]:
        """Run FISTA until it meets ``tol``, or Newton's method would finish sooner."""
        gaps: list[float] = []
        for coef, certificate in iterates:
            if certificate.meets(tol):
                return coef, True
            gaps.append(min([certificate.relative_gap, *gaps[-1:]]))
            n_active = np.count_nonzero(coef) / coef.shape[1]
            # Costs are counted in checks of the gap from here on.
            newton_cost = self._newton_cost(penalty, n_active) / CHECK_EVERY
            spent, recent = len(gaps) / newton_cost, gaps[-4:]
            if gaps[-1] > _NEWTON_GAP:
                if spent > _FISTA_BUDGET:
                    self.fista_has_stalled = True
                    break
            elif len(recent) > 1 and spent > _FISTA_TRIAL:
                # Go on if, at its recent rate, FISTA finishes within Newton's cost.
                decay = (recent[-1] / recent[0]) ** (newton_cost / (len(recent) - 1))
                if gaps[-1] * decay > tol or spent > 2 * _FISTA_BUDGET:
                    self._fista_ends_slowly = True
                    break
        return coef, False

    def _newton_cost(self, penalty: Penalty, n_active: float) -> float:
        """Return the rough cost of Newton's method from nearby, in FISTA steps."""
        side = min(n_active, self.design.shape[0])
        cost = _NEWTON_OVERHEAD + (side / _NEWTON_SIDE) ** 2
        return cost * (_ACTIVE_SET_FACTOR if penalty.is_sparse_within_groups else 1)


def _run_fista(
    iterates: Iterates, tol: float, max_steps: int = 300
) -> tuple[Array, bool]:
    """Run FISTA until it meets ``tol``. Return the coefficients, and whether it did."""
    for coef, certificate in islice(iterates, max_steps // CHECK_EVERY):
        if certificate.meets(tol):
            return coef, True
    return coef, False
