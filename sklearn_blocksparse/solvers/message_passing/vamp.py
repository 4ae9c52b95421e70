"""A whole fit: iterate, then zero, polish and check what the iteration leaves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...linalg.rank import IndependentRows
from ...structures import Groups
from ..greedy.refit import fit_groups
from ..solution import Solution, Tick, no_tick
from .audit import Audit
from .belief import Belief, row_energies, row_products
from .denoiser import Denoiser
from .linear import LinearStage
from .loop import Ending, extrinsic, iterate
from .report import Report, report
from .shifts import ShiftAverage

# Least squares is tried when the estimated error is below this share of the signal.
# One that has settled and is not sparse needs the second: an offset can give the first.
_NEARLY_EXACT, _ALL_BUT_EXACT = 1e-5, 1e-8
# The share of the rows that it may fill, when it has to choose among the groups.
_ROOM = 0.75
# The residual may be this many times what the error estimates predict.
_SURPRISE = 2.0


@dataclass
class MessagePassing:
    """The work on X that signals share, and the settings.

    Attributes
    ----------
    make_denoiser : callable
        Called with ``n_together``, the number of signals that have one support.
    shifts : (n_shifts, synthesis, shape) or None
        What :class:`ShiftAverage` needs.
    """

    stage: LinearStage
    groups: Groups
    rows: IndependentRows
    make_denoiser: Callable[..., Denoiser]
    shifts: tuple[int, Design, tuple[int, ...]] | None
    scales: Array | None
    lam: float | None
    shared_support: bool
    shared_prior: bool
    max_iter: int
    tol: float

    def __call__(self, targets: Array, tick: Tick = no_tick) -> list[Solution]:
        """Return a solution for each signal, or one for all if they share a support."""
        measurements = self.stage.measurements(targets)
        live = np.flatnonzero(self.stage.power(measurements))
        solutions = [self._nothing(y) for y in targets.T]
        if len(live):
            for ending in iterate(
                self.stage,
                self._denoiser(len(live) if self.shared_support else 1),
                measurements[live],
                self.lam,
                together=self.shared_support or self.shared_prior,
                max_iter=self.max_iter,
                tol=self.tol,
                tick=tick,
            ):
                signals = live[ending.signals]
                finished = self._finish(
                    ending, measurements[signals], targets[:, signals]
                )
                for signal, solution in zip(signals, finished, strict=True):
                    solutions[signal] = solution
        return [_joined(solutions, live)] if self.shared_support else solutions

    def _denoiser(self, n_together: int) -> Denoiser | ShiftAverage:
        if self.shifts is None:
            return self.make_denoiser(n_together=n_together)
        count, synthesis, shape = self.shifts
        parts = [self.make_denoiser(n_together=n_together) for _ in range(count)]
        return ShiftAverage(parts, synthesis, shape)

    def _nothing(self, y: Array) -> Solution:
        n_features = self.stage.design.shape[1]
        details = {
            "lam": float(np.mean(y**2) if self.lam is None else self.lam),
            "variance": np.zeros(n_features),
            "inclusion_probability": np.zeros(len(self.groups)),
        }
        return Solution(np.zeros((n_features, 1)), 1, True, details)

    def _finish(
        self, ending: Ending, measurements: Array, targets: Array
    ) -> list[Solution]:
        standard_error = np.sqrt(2 / self.stage.counts.sum())
        coef, found = self._estimate(ending, measurements, standard_error)
        is_expected = ending.surprise < _SURPRISE * (1 + 4 * standard_error)
        errors, solutions = found.posterior.variance.sum(axis=1), []
        is_dense = ending.has_settled & ~found.is_sparse
        shares = np.where(is_dense, _ALL_BUT_EXACT, _NEARLY_EXACT)
        is_close = errors < shares * row_energies(coef)[:, 0]
        noise = self._noise(ending, measurements, coef, found.is_sparse)
        swung = ending.has_swung
        if self.shared_support:
            swung = np.full(len(swung), swung.mean() > 0.5)
        for t, y in enumerate(targets.T[:, :, None]):
            details = {
                "lam": float(noise[t] if self.lam is None else self.lam),
                "variance": found.posterior.variance[t],
                "inclusion_probability": found.inclusion[t].copy(),
            }
            is_steady = ending.has_settled[t] and is_expected[t]
            solution = Solution(coef[t][:, None], ending.n_iter, is_steady, details)
            is_exact = is_close[t] and not self.lam and self._polish(solution, y)
            if is_steady and not is_exact:
                # Damping can still an iteration whose errors are not the white ones
                # that it assumes.
                has_swung = bool(swung[t])
                solution.converged = not has_swung
                if (has_swung or found.is_sparse[t]) and not self.shared_support:
                    likely = np.flatnonzero(found.inclusion[t] > 0.5)
                    solution.converged = self._audit.passes(
                        y, solution.coef, likely, errors[t], has_swung
                    )
            if self.scales is not None:
                solution.coef = solution.coef * self.scales[:, None]
                details["variance"] = details["variance"] * self.scales**2
            solutions.append(solution)
        return solutions

    def _noise(
        self, ending: Ending, measurements: Array, coef: Array, is_sparse: Array
    ) -> Array:
        """The noise variance; a sparse signal gives back what faint states took."""
        n_rows = self.stage.counts.sum()
        spare = n_rows - np.count_nonzero(coef, axis=1)
        is_clear = is_sparse & (spare > 0.25 * n_rows)
        if not is_clear.any():
            return ending.noise[:, 0]
        left = row_energies(self.stage.misfit(measurements, coef))[:, 0]
        return np.where(is_clear, left / np.maximum(spare, 1), ending.noise[:, 0])

    @cached_property
    def _audit(self) -> Audit:
        return Audit(self.stage.design, self.groups, self.rows)

    def _estimate(
        self, ending: Ending, measurements: Array, standard_error: float
    ) -> tuple[Array, Report]:
        """Return the coefficients, and their report with a row for every signal."""
        denoiser, belief = ending.denoiser, ending.belief
        is_averaged = isinstance(denoiser, ShiftAverage)
        # The variance was fitted to these same rows, which leaves it a little low.
        wary = belief._replace(variance=belief.variance * (1 + standard_error))
        (mean, variance), inclusion, is_sparse = report(
            denoiser.parts[0] if is_averaged else denoiser, wary
        )
        inclusion = np.broadcast_to(inclusion, (len(mean), len(self.groups)))
        is_sparse = np.broadcast_to(is_sparse & (not is_averaged), len(mean))

        coef = np.where(self.groups.spread(inclusion.T > 0.5).T, mean, 0.0)
        variance += is_sparse[:, None] * (mean - coef) ** 2
        if not is_sparse.all():
            # The measurements have the last word on the small values.
            own = Belief(mean, variance.mean(axis=1, keepdims=True))
            from_prior = (
                extrinsic(denoiser(belief), belief)
                if is_averaged
                else extrinsic(own, wary)
            )
            smooth = self.stage.posterior_mean(measurements, from_prior, ending.noise)
            coef = np.where(is_sparse[:, None], coef, smooth)
        if not ending.has_settled.all():
            salvaged = self._salvaged(mean, measurements, ending.noise)
            coef = np.where(ending.has_settled[:, None], coef, salvaged)
        return coef, Report(Belief(mean, variance), inclusion, is_sparse)

    def _salvaged(self, mean: Array, measurements: Array, noise: Array) -> Array:
        """Keep what explains y of an unsettled mean, and fit the rest by ridge."""
        fitted = measurements - self.stage.misfit(measurements, mean)
        overlap = row_products(fitted, measurements)
        share = np.clip(overlap * inverse_or_zero(row_energies(fitted)), 0.0, 1.0)
        rest = self.stage.power(measurements - share * fitted)
        return self.stage.posterior_mean(
            measurements, Belief(share * mean, rest), noise
        )

    def _polish(self, solution: Solution, y: Array) -> bool:
        """Take least squares on the likely groups if that is exact, and say so."""
        design, groups, details = self.stage.design, self.groups, solution.details
        likely = np.flatnonzero(details["inclusion_probability"] > 0.1)
        width = int(groups.sizes[likely].sum())
        if width >= (n_rows := self.rows.count(width)):
            # Spurious groups may have crept in, but they are the weakest.
            ranked = np.argsort(-groups.energies(solution.coef)[:, 0])
            likely = ranked[groups.sizes[ranked].cumsum() <= _ROOM * n_rows]
        coef, _ = fit_groups(design, groups, likely, y, solution.coef)
        misfit = np.linalg.norm(y - design.dot(coef))
        if is_exact := bool(misfit <= design.precision.faint * np.linalg.norm(y)):
            solution.coef, solution.converged = coef, True
            details["inclusion_probability"] = 1.0 * groups.energies(coef).any(axis=1)
            details["lam"], details["variance"] = 0.0, np.zeros(len(coef))
        return is_exact


def _joined(solutions: list[Solution], live: Array) -> Solution:
    """Make one solution of those of signals that have one support."""
    telling = [solutions[t].details for t in live] or [solutions[0].details]
    details = {
        "lam": float(np.mean([each["lam"] for each in telling])),
        "variance": np.array([solution.details["variance"] for solution in solutions]),
        "inclusion_probability": np.max(
            [each["inclusion_probability"] for each in telling], axis=0
        ),
    }
    return Solution(
        np.hstack([solution.coef for solution in solutions]),
        max(solution.n_iter for solution in solutions),
        all(solution.converged for solution in solutions),
        details,
    )
