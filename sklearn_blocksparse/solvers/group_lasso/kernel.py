"""The outer loop: solve on a few groups, then let in those that press hardest."""

from collections.abc import Callable

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.precision import DOUBLE
from ...structures import Groups
from ..solution import Tick, no_tick
from .crowding import IMAGE_TOL, is_crowded, is_large_operator
from .descent import Descent
from .duality import Fit, certify, correlation_errors
from .penalty import Penalty

_FIRST_GROUPS = 12
_NEARLY_PRESSING = 0.95
# While groups still queue to enter, a round only has to shrink the gap this much.
_ROUGH_GAIN = 0.8
_MAX_STALLS = 5
# A round that leaves more than this share of the gap may be up against rounding.
_SLOW_GAIN = 0.5


class Kernel:
    """Minimises half the squared error plus a penalty on one X, sharing work.

    With ``may_settle``, a fit that is beyond Newton's method stops at ``IMAGE_TOL``.
    """

    # Penalties this far below the correlations are approached in stages.
    _stage_ratio = 200.0

    def __init__(
        self, design: Design, groups: Groups, may_settle: bool = False
    ) -> None:
        self.design, self.groups, self.may_settle = design, groups, may_settle
        self.descent, self.n_rows = Descent(design, groups), float(design.shape[0])
        # Allowing for rounding takes the norms of the columns, so it waits for need.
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
        fit = self.assess(targets, penalty, start)
        stage = fit.certificate.pressure.max() if start is None else 1.0
        # Beyond this ratio the penalty is lost in rounding anyway.
        n_iter, stage = 0, min(stage, 1e16)
        while stage > self._stage_ratio:
            stage /= self._stage_ratio**0.5
            fit = self.follow(
                targets,
                penalty.times(stage),
                fit,
                tol=0.01,
                max_iter=max_iter,
                tick=tick,
            )
            n_iter, max_iter = n_iter + fit.n_iter, max_iter - fit.n_iter
            fit = self.reprice(targets, penalty, fit)
        fit = self._iterate(targets, penalty, fit, None, tol, max_iter, tick)
        fit.n_iter += n_iter
        return fit

    def follow(
        self,
        targets: Array,
        penalty: Penalty,
        last: Fit,
        guess: Array | None = None,
        *,
        tol: float,
        max_iter: int,
        tick: Tick = no_tick,
    ) -> Fit:
        """Solve near an earlier fit, whose correlations choose the first groups."""
        fit = self.reprice(targets, penalty, last)
        return self._iterate(targets, penalty, fit, guess, tol, max_iter, tick)

    def _iterate(
        self,
        targets: Array,
        penalty: Penalty,
        fit: Fit,
        guess: Array | None,
        tol: float,
        max_iter: int,
        tick: Tick,
    ) -> Fit:
        self.descent.forget()
        best, n_iter, stalls, least_gap = fit, 0, 0, np.inf
        while not fit.certificate.meets(tol) and n_iter < max_iter:
            tick()
            n_iter += 1
            aim = max(tol, fit.certificate.floor / fit.certificate.objective)
            wanted, inner_tol = self._choose(fit, aim)
            fit = self._descend(targets, penalty, fit, wanted, inner_tol, guess)
            guess = None
            gap = fit.certificate.gap
            is_better = fit.certificate.objective < best.certificate.objective
            self._allows_rounding |= inner_tol <= aim and gap > _SLOW_GAIN * least_gap
            stalls = 0 if is_better or gap < least_gap else stalls + 1
            best, least_gap = fit if is_better else best, min(gap, least_gap)
            self.descent.is_stiff |= stalls > 0
            if stalls == _MAX_STALLS:
                break
        fit = fit if fit.certificate.meets(tol) else best
        fit.n_iter = n_iter
        return fit

    def _descend(
        self,
        targets: Array,
        penalty: Penalty,
        fit: Fit,
        wanted: Array,
        tol: float,
        guess: Array | None,
    ) -> Fit:
        coef, residual = self.descent.improve(targets, penalty, fit, wanted, tol, guess)
        return self._from_residual(targets, penalty, coef, residual)

    def assess(self, targets: Array, penalty: Penalty, coef: Array | None) -> Fit:
        """Certify some coefficients; None is zero."""
        if coef is None:
            coef, residual = np.zeros((self.groups.n_latent, targets.shape[1])), targets
        else:
            residual = targets - self.design.dot(self.groups.to_features(coef))
        return self._from_residual(targets, penalty, coef, residual)

    def between(
        self, targets: Array, penalty: Penalty, ends: tuple[Fit, Fit], share: float
    ) -> Fit:
        """Certify the fit that lies a share of the way from one to another."""
        first, last = ((fit.coef, fit.residual, fit.correlation) for fit in ends)
        parts = (a + share * (b - a) for a, b in zip(first, last, strict=True))
        return self._certified(targets, penalty, *parts)

    def reprice(self, targets: Array, penalty: Penalty, fit: Fit) -> Fit:
        """Certify a fit under another penalty, which needs no pass over X."""
        return self._certified(
            targets, penalty, fit.coef, fit.residual, fit.correlation
        )

    def _from_residual(
        self, targets: Array, penalty: Penalty, coef: Array, residual: Array
    ) -> Fit:
        correlation = self.groups.to_latent(self.design.tdot(residual))
        return self._certified(targets, penalty, coef, residual, correlation)

    def _certified(
        self,
        targets: Array,
        penalty: Penalty,
        coef: Array,
        residual: Array,
        correlation: Array,
        divergence: Callable[[float], float] | None = None,
    ) -> Fit:
        total, loss = (float(np.vdot(v, v)) for v in (targets, residual))
        rounding = self._rounding(np.sqrt(total), coef)
        certificate = certify(
            penalty, coef, correlation, 0.5 * loss, rounding, divergence
        )
        certificate.floor = DOUBLE.resolution * total
        if self.may_settle and self.is_beyond_newton(penalty, coef):
            certificate.floor += IMAGE_TOL * certificate.objective
        return Fit(coef, residual, correlation, certificate)

    def is_beyond_newton(self, penalty: Penalty, coef: Array) -> bool:
        """Whether only gradient steps can follow a support, and they only slowly."""
        if not is_crowded(penalty, coef, self.n_rows):
            return False
        if is_large_operator(self.design):
            return True
        active = self.groups.latent_norms(coef).nonzero()[0]
        return self.descent.is_stiff and not self.descent.newton_fits(active, penalty)

    def _rounding(self, size: float, coef: Array) -> Array | None:
        """Bound the error of each correlation, for targets of a size."""
        if not self._allows_rounding:
            return None
        norms = self.groups.to_latent(self.design.column_norms.values[:, None])
        size += float(np.linalg.norm(norms * coef))
        return self.groups.to_latent(correlation_errors(self.design, size))

    def _choose(self, fit: Fit, tol: float) -> tuple[Array, float]:
        """Return a mask of the groups to work on, and the accuracy that they merit."""
        certificate = fit.certificate
        wanted = self.groups.latent_norms(fit.coef) > 0
        outsiders = np.where(wanted, 0.0, certificate.pressure)
        n_active = int(np.count_nonzero(wanted))
        n_rows, n_columns = self.design.shape
        size = self.groups.n_latent / len(self.groups)
        # The Gram matrix of this many groups costs less than a pass over X.
        affordable = np.sqrt(10 * n_columns) / size
        room = n_admitted = int(max(_FIRST_GROUPS, n_active, affordable))
        if is_large_operator(self.design) and not self.descent.is_stiff:
            # A product costs the same however few groups take part.
            n_admitted = len(wanted)
        best = np.argsort(-outsiders)[:n_admitted]
        n_pressing = np.count_nonzero(outsiders > 1)
        wanted[best[outsiders[best] > _NEARLY_PRESSING]] = True
        # Solve fully if this round may be the last, or if that is cheaper than a pass.
        is_cheap = ((n_active + room) * size) ** 3 < 100 * n_rows * n_columns
        if n_pressing <= (room if is_cheap else 0.4 * room):
            return wanted, 0.5 * tol
        return wanted, max(0.5 * tol, _ROUGH_GAIN * min(1.0, certificate.relative_gap))
