"""The outer loop: solve on a few groups, then let in those that press hardest."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.precision import DOUBLE
from ...structures import Groups
from ..solution import Tick, no_tick
from .duality import Certificate, certify, correlation_errors, pressures
from .fista import fista
from .newton import Point, newton
from .working_set import WorkingSet

_FIRST_GROUPS = 12
_NEARLY_PRESSING = 0.95
# While groups still queue to enter, a round only has to shrink the gap this much.
_ROUGH_GAIN = 0.8
# Penalties this far below the correlations are approached in stages.
_STAGE_RATIO = 200
_MAX_STALLS = 5
# A round that leaves more than this share of the gap may be up against rounding.
_SLOW_GAIN = 0.5
_NEWTON_STEPS, _FISTA_STEPS = 30, 300
# Newton's limits: the side of a factor, and dense entries taken from a lazy X.
_NEWTON_SIDE, _NEWTON_ENTRIES = 4096, 2**23


@dataclass
class Fit:
    """Latent coefficients with their residual and certificate."""

    coef: Array
    residual: Array
    correlation: Array
    certificate: Certificate
    n_iter: int = 0


class Kernel:
    """Solves the group lasso on one X for positive penalties, sharing work."""

    def __init__(self, design: Design, groups: Groups, positive: bool = False) -> None:
        self.design, self.groups, self.positive = design, groups, positive
        self.work = WorkingSet(design, groups)
        self._last: Point | None = None
        # Columns of a lazy X are dear, so it gets gradient steps until they stall.
        self.wants_newton = design.has_cheap_columns
        # Allowing for rounding takes the norms of the columns, so it waits for need.
        self._allows_rounding = design.precision != DOUBLE

    def solve(
        self,
        targets: Array,
        penalties: Array,
        start: Array | None = None,
        *,
        tol: float,
        max_iter: int,
        tick: Tick = no_tick,
    ) -> Fit:
        """Iterate until the relative duality gap is at most ``tol``."""
        coef = np.zeros((self.groups.n_latent, targets.shape[1]))
        coef, residual = (coef, targets) if start is None else (start.copy(), None)
        fit = self._assess(targets, penalties, coef, residual)
        stage = fit.certificate.pressure.max() if start is None else 1.0
        # Beyond this ratio the penalty is lost in rounding anyway.
        n_iter, stage = 0, min(stage, 1e16)
        while stage > _STAGE_RATIO:
            stage /= _STAGE_RATIO**0.5
            fit = self._reprice(targets, stage * penalties, fit)
            fit = self._iterate(targets, stage * penalties, fit, 0.01, max_iter, tick)
            n_iter, max_iter = n_iter + fit.n_iter, max_iter - fit.n_iter
            fit = self._reprice(targets, penalties, fit)
        fit = self._iterate(targets, penalties, fit, tol, max_iter, tick)
        fit.n_iter += n_iter
        return fit

    def follow(
        self,
        targets: Array,
        penalties: Array,
        last: Fit,
        guess: Array,
        *,
        tol: float,
        max_iter: int,
        tick: Tick = no_tick,
    ) -> Fit:
        """Solve near an earlier fit, whose correlations choose the first groups."""
        pressure = pressures(self.groups, penalties, last.correlation, self.positive)
        if pressure.max() <= 1 and not guess.any():
            return self.solve(targets, penalties, tol=tol, max_iter=max_iter, tick=tick)
        unknown = Certificate(np.inf, 1.0, pressure)
        fit = Fit(guess.copy(), last.residual, last.correlation, unknown)
        return self._iterate(targets, penalties, fit, tol, max_iter, tick)

    def _iterate(
        self,
        targets: Array,
        penalties: Array,
        fit: Fit,
        tol: float,
        max_iter: int,
        tick: Tick,
    ) -> Fit:
        self._last = None
        n_iter, stalls, least_gap = 0, 0, np.inf
        # A start whose objective is unknown cannot be the best.
        best = fit if np.isfinite(fit.certificate.gap) else None
        while not fit.certificate.meets(tol) and n_iter < max_iter:
            tick()
            n_iter += 1
            (wanted, inner_tol), coef = self._choose(fit, tol), fit.coef.copy()
            residual = self._descend(targets, penalties, coef, wanted, inner_tol)
            fit = self._assess(targets, penalties, coef, residual)
            gap, objective = fit.certificate.gap, fit.certificate.objective
            is_better = best is None or objective < best.certificate.objective
            self._allows_rounding |= inner_tol <= tol and gap > _SLOW_GAIN * least_gap
            stalls = 0 if is_better or gap < least_gap else stalls + 1
            best, least_gap = fit if is_better else best, min(gap, least_gap)
            if stalls == _MAX_STALLS:
                break
        fit = fit if best is None or fit.certificate.meets(tol) else best
        fit.n_iter = n_iter
        return fit

    def _assess(
        self, targets: Array, penalties: Array, coef: Array, residual: Array | None
    ) -> Fit:
        groups = self.groups
        if residual is None:
            residual = targets - self.design.dot(groups.to_features(coef))
        correlation = groups.to_latent(self.design.tdot(residual))
        return self._certified(targets, penalties, coef, residual, correlation)

    def _reprice(self, targets: Array, penalties: Array, fit: Fit) -> Fit:
        """Certify a fit under other penalties, which needs no pass over X."""
        return self._certified(
            targets, penalties, fit.coef, fit.residual, fit.correlation
        )

    def _certified(
        self,
        targets: Array,
        penalties: Array,
        coef: Array,
        residual: Array,
        correlation: Array,
    ) -> Fit:
        energy = float(np.vdot(residual, residual))
        rounding = None
        total = float(np.vdot(targets, targets))
        if self._allows_rounding:
            norms = self.groups.to_latent(self.design.column_norms.values[:, None])
            size = np.sqrt(total) + np.linalg.norm(norms * coef)
            rounding = self.groups.to_latent(correlation_errors(self.design, size))
        certificate = certify(
            self.groups, penalties, coef, correlation, energy, self.positive, rounding
        )
        certificate.floor = DOUBLE.resolution * total
        return Fit(coef, residual, correlation, certificate)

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
        room = int(max(_FIRST_GROUPS, n_active, affordable))
        best = np.argsort(-outsiders)[:room]
        n_pressing = np.count_nonzero(outsiders > 1)
        wanted[best[outsiders[best] > _NEARLY_PRESSING]] = True
        # Solve fully if this round may be the last, or if that is cheaper than a pass.
        is_cheap = ((n_active + room) * size) ** 3 < 100 * n_rows * n_columns
        if n_pressing <= (room if is_cheap else 0.1 * room):
            return wanted, 0.5 * tol
        relative_gap = min(1.0, certificate.gap / certificate.objective)
        return wanted, max(0.5 * tol, _ROUGH_GAIN * relative_gap)

    def _descend(
        self, targets: Array, penalties: Array, coef: Array, wanted: Array, tol: float
    ) -> Array:
        """Improve ``coef`` in place on the wanted groups, and return the residual."""
        ids = wanted.nonzero()[0]
        if self.wants_newton and self._newton_fits(ids):
            work = self.work
            last = self._last if work.include(wanted) else None
            rows = self.groups.positions(work.ids)
            self._last, is_progressing = newton(
                work,
                penalties[work.ids],
                targets,
                coef[rows],
                last,
                positive=self.positive,
                tol=tol,
                max_steps=_NEWTON_STEPS,
            )
            coef[rows] = self._last.coef
            if is_progressing:
                return targets - work.rows.T @ coef[rows]
            wanted[work.ids] = True
            ids = wanted.nonzero()[0]
        self._last = None
        rows = self.groups.positions(ids)
        restricted = self.design.restrict(self.groups.index[rows])
        coef[rows], is_solved = fista(
            restricted,
            Groups(self.groups.sizes[ids]),
            penalties[ids],
            targets,
            coef[rows],
            positive=self.positive,
            tol=tol,
            max_steps=_FISTA_STEPS,
        )
        self.wants_newton |= not is_solved
        return targets - restricted.dot(coef[rows])

    def _newton_fits(self, ids: Array) -> bool:
        n_rows, n_columns = self.design.shape[0], int(self.groups.sizes[ids].sum())
        if max(min(n_rows, n_columns), len(ids)) > _NEWTON_SIDE:
            return False
        return self.design.has_cheap_columns or n_rows * n_columns <= _NEWTON_ENTRIES
