"""The outer loop: solve on a working set, then add the groups that violate most."""

from collections.abc import Callable

import numpy as np

from ...._typing import Array
from ....linalg import Design
from ....linalg.precision import DOUBLE
from ....structures import Groups
from ...solution import Tick, no_tick
from ..steps.large_support import IMAGE_TOL, has_large_support, is_large_operator
from ..steps.subproblem import SubproblemSolver
from ..terms.duality import Fit, certify, correlation_errors
from ..terms.penalty import Penalty

# At least this many groups may enter at once: fewer would not repay the pass over X.
_MIN_NEW_GROUPS = 12
# A group enters above this dual norm ratio: just below 1 it is likely to violate next.
_ENTRY_RATIO = 0.95
# While many groups wait to enter, a subproblem need only shrink the gap by this factor.
_INEXACT_DECREASE = 0.8
# Iterations in a row that lower neither the objective nor the gap, before giving up.
_MAX_STALLS = 5
# A penalty further below the correlations than this is lost in rounding.
_MAX_RATIO = 1e16


class WorkingSetSolver:
    """Minimises half the squared error plus a penalty. Solves on one X share work.

    With ``relax_tol``, a fit that is beyond Newton's method stops at ``IMAGE_TOL``.
    """

    # From zero, a penalty this far below the correlations would let in far too many
    # groups. It is approached by continuation, through a few larger penalties.
    _continuation_ratio = 200.0

    def __init__(self, design: Design, groups: Groups, relax_tol: bool = False) -> None:
        self.design, self.groups, self.relax_tol = design, groups, relax_tol
        self.subproblem = SubproblemSolver(design, groups)
        self.n_independent_rows = float(design.shape[0])
        # Allowing for rounding needs the column norms, so float64 waits for a stall.
        self._allows_rounding = design.precision != DOUBLE

    def solve(
        self,
        targets: Array,
        penalty: Penalty,
        start: Array | None = None,
        *,
        tol: float,
        max_iter: int,
        tick: Tick = no_tick,
    ) -> Fit:
        """Iterate until the relative duality gap is at most ``tol``."""
        fit = self.evaluate(targets, penalty, start)
        if start is not None:
            return self.iterate(targets, penalty, fit, tol, max_iter, tick)
        return self._by_continuation(targets, penalty, fit, tol, max_iter, tick)

    def _by_continuation(
        self,
        targets: Array,
        penalty: Penalty,
        fit: Fit,
        tol: float,
        max_iter: int,
        tick: Tick,
    ) -> Fit:
        """Go on from a distant fit, through a few larger penalties."""
        factor = min(fit.certificate.dual_norm_ratios.max(), _MAX_RATIO)
        n_iter = fit.n_iter
        while factor > self._continuation_ratio:
            factor /= self._continuation_ratio**0.5
            larger = penalty.scaled(factor)
            fit = self.recertify(targets, larger, fit)
            fit = self.iterate(targets, larger, fit, 0.01, max_iter - n_iter, tick)
            n_iter += fit.n_iter
            fit = self.recertify(targets, penalty, fit)
        fit = self.iterate(targets, penalty, fit, tol, max_iter - n_iter, tick)
        fit.n_iter += n_iter
        return fit

    def iterate(
        self,
        targets: Array,
        penalty: Penalty,
        fit: Fit,
        tol: float,
        max_iter: int,
        tick: Tick,
        guess: Array | None = None,
    ) -> Fit:
        """Go on from a fit that is certified under this penalty.

        It chooses the first working set, whose subproblem starts at ``guess`` if given.
        """
        best, n_iter, n_stalls, least_gap = fit, 0, 0, np.inf
        while not fit.certificate.meets(tol) and n_iter < max_iter:
            tick()
            n_iter += 1
            final_tol = max(tol, fit.certificate.atol / fit.certificate.objective)
            selected, inner_tol = self._select_working_set(fit, final_tol)
            fit = self._step(targets, penalty, fit, selected, inner_tol, guess)
            gap, guess = fit.certificate.gap, None
            is_better = fit.certificate.objective < best.certificate.objective
            # A full solve that does not halve the gap may be limited by rounding.
            self._allows_rounding |= inner_tol <= final_tol and gap > 0.5 * least_gap
            n_stalls = 0 if is_better or gap < least_gap else n_stalls + 1
            best, least_gap = fit if is_better else best, min(gap, least_gap)
            self.subproblem.fista_has_stalled |= n_stalls > 0
            if n_stalls == _MAX_STALLS:
                break
        fit = fit if fit.certificate.meets(tol) else best
        fit.n_iter = n_iter
        return fit

    def _select_working_set(self, fit: Fit, tol: float) -> tuple[Array, float]:
        """Return a mask of the groups to work on, and the subproblem's tolerance."""
        selected = self.groups.latent_norms(fit.coef) > 0
        ratios = np.where(selected, 0.0, fit.certificate.dual_norm_ratios)
        n_active = int(np.count_nonzero(selected))
        n_rows, n_columns = self.design.shape
        group_size = self.groups.n_latent / len(self.groups)
        # The Gram matrix of this many groups costs less than a pass over X.
        n_affordable = np.sqrt(10 * n_columns) / group_size
        n_new = int(max(_MIN_NEW_GROUPS, n_active, n_affordable))
        candidates = np.argsort(-ratios)
        # An operator's product costs the same however few groups take part.
        if not is_large_operator(self.design) or self.subproblem.fista_has_stalled:
            candidates = candidates[:n_new]
        selected[candidates[ratios[candidates] > _ENTRY_RATIO]] = True
        # Solve fully if this set may be the last, or if that is cheaper than a pass.
        is_cheap = ((n_active + n_new) * group_size) ** 3 < 100 * n_rows * n_columns
        if np.count_nonzero(ratios > 1) <= (n_new if is_cheap else 0.4 * n_new):
            return selected, 0.5 * tol
        gap = min(1.0, fit.certificate.relative_gap)
        return selected, max(0.5 * tol, _INEXACT_DECREASE * gap)

    def _step(
        self,
        targets: Array,
        penalty: Penalty,
        fit: Fit,
        selected: Array,
        tol: float,
        guess: Array | None,
    ) -> Fit:
        """Solve the subproblem on the selected groups, and certify on all."""
        solution = self.subproblem.solve(targets, penalty, fit, selected, tol, guess)
        return self._from_residual(targets, penalty, *solution)

    def evaluate(self, targets: Array, penalty: Penalty, coef: Array | None) -> Fit:
        """Return the certified fit of some coefficients; None is zero."""
        if coef is None:
            coef, residual = np.zeros((self.groups.n_latent, targets.shape[1])), targets
        else:
            residual = targets - self.design.dot(self.groups.to_features(coef))
        return self._from_residual(targets, penalty, coef, residual)

    def recertify(self, targets: Array, penalty: Penalty, fit: Fit) -> Fit:
        """Certify a fit under another penalty, which needs no pass over X."""
        return self._certify(targets, penalty, fit.coef, fit.residual, fit.correlation)

    def _from_residual(
        self, targets: Array, penalty: Penalty, coef: Array, residual: Array
    ) -> Fit:
        correlation = self.groups.to_latent(self.design.tdot(residual))
        return self._certify(targets, penalty, coef, residual, correlation)

    def _certify(
        self,
        targets: Array,
        penalty: Penalty,
        coef: Array,
        residual: Array,
        correlation: Array,
        datafit_gap: Callable[[float], float] | None = None,
    ) -> Fit:
        yty = float(np.vdot(targets, targets))
        datafit = 0.5 * float(np.vdot(residual, residual))
        errors = self._correlation_errors(np.sqrt(yty), coef)
        certificate = certify(penalty, coef, correlation, datafit, errors, datafit_gap)
        certificate.atol = DOUBLE.resolution * yty
        if self.relax_tol and self.is_beyond_newton(penalty, coef):
            certificate.atol += IMAGE_TOL * certificate.objective
        return Fit(coef, residual, correlation, datafit, certificate)

    def _correlation_errors(self, target_norm: float, coef: Array) -> Array | None:
        """Bound the rounding error of each correlation; None if that is not needed."""
        if not self._allows_rounding:
            return None
        column_norms = self.groups.to_latent(self.design.column_norms.values[:, None])
        norm = target_norm + float(np.linalg.norm(column_norms * coef))
        return self.groups.to_latent(correlation_errors(self.design, norm))

    def is_beyond_newton(self, penalty: Penalty, coef: Array) -> bool:
        """Whether a support is so large that only slow first-order steps can fit it."""
        if not has_large_support(penalty, coef, self.n_independent_rows):
            return False
        if is_large_operator(self.design):
            return True
        active, inner = self.groups.latent_norms(coef).nonzero()[0], self.subproblem
        return inner.fista_has_stalled and not inner.newton_is_affordable(
            active, penalty
        )
