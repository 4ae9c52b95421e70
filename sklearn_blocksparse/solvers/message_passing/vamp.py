"""A whole fit: iterate, form the estimate, try an exact fit, and name any failure."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...linalg.rank import IndependentRows
from ...structures import Groups
from ..solution import Solution, Tick, no_tick
from ..support.diagnosis import coherence
from ..support.exact import exact_fit, leading_groups
from .cycle_spinning import CycleSpinning
from .denoiser import Denoiser
from .gaussian import Gaussian, extrinsic, row_energies, row_products
from .lmmse import LMMSEStage
from .loop import State, iterate
from .posterior import final_posterior

# An exact fit is tried below this estimated NMSE.
_EXACT_FIT_NMSE = 1e-5
# A converged fit has at most this reduced chi-square, plus four standard errors. Above
# it, the residual contradicts the estimated variances.
_MAX_FINAL_CHI_SQUARE = 2.0
# The failure of a fit whose columns are too far from random.
UNSUITED = "unsuited"


@dataclass
class MessagePassing:
    """The solver of ``BlockVAMP``: its settings, and the work on X that signals share.

    Attributes
    ----------
    make_denoiser : callable
        Called with ``n_joint_signals``, the number of signals that share one support.
    shifts : (n_shifts, synthesis, shape) or None
        The settings of cycle spinning.
    scales : ndarray or None
        The factors by which the columns of the stage's X were scaled.
    """

    stage: LMMSEStage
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
        nonzero = np.flatnonzero(self.stage.power(measurements))
        solutions = [self._zero_solution(y) for y in targets.T]
        if len(nonzero):
            for state in iterate(
                self.stage,
                self._denoiser(len(nonzero) if self.shared_support else 1),
                measurements[nonzero],
                self.lam,
                stop_jointly=self.shared_support or self.shared_prior,
                max_iter=self.max_iter,
                tol=self.tol,
                tick=tick,
            ):
                signals = nonzero[state.signals]
                finished = self._finish(state, targets[:, signals])
                for signal, solution in zip(signals, finished, strict=True):
                    solutions[signal] = solution
        return [_joined(solutions, nonzero)] if self.shared_support else solutions

    def _denoiser(self, n_joint_signals: int) -> Denoiser | CycleSpinning:
        if self.shifts is None:
            return self.make_denoiser(n_joint_signals=n_joint_signals)
        n_shifts, synthesis, shape = self.shifts
        denoisers = [
            self.make_denoiser(n_joint_signals=n_joint_signals) for _ in range(n_shifts)
        ]
        return CycleSpinning(denoisers, synthesis, shape)

    def _zero_solution(self, y: Array) -> Solution:
        n_features = self.stage.design.shape[1]
        details = {
            "lam": float(np.mean(y**2) if self.lam is None else self.lam),
            "variance": np.zeros(n_features),
            "inclusion_probability": np.zeros(len(self.groups)),
        }
        return Solution(np.zeros((n_features, 1)), 1, True, details)

    def _finish(self, state: State, targets: Array) -> Iterator[Solution]:
        """Yield the solution of each signal that has stopped."""
        # The relative standard error of a variance that is estimated from the rows.
        standard_error = np.sqrt(2 / self.stage.n_rows)
        coef, variance, inclusion, is_sparse = self._estimate(state, standard_error)
        noise = self._noise_variance(state, coef, is_sparse)
        errors, n_iter = variance.sum(axis=1), state.n_iter.item(0)
        may_be_exact = errors < _EXACT_FIT_NMSE * row_energies(coef)[:, 0]
        max_chi_square = _MAX_FINAL_CHI_SQUARE * (1 + 4 * standard_error)
        converged = (state.converged & (state.chi_square < max_chi_square))[:, 0]
        # Repeated wide oscillations show that the errors are not the white ones that
        # VAMP assumes, even if damping then brings the iteration to rest.
        oscillated = state.n_oscillations[:, 0] >= 2
        if self.shared_support:
            oscillated[:] = oscillated.mean() > 0.5
        for t, y in enumerate(targets.T[:, :, None]):
            details = {
                "lam": float(noise[t] if self.lam is None else self.lam),
                "variance": variance[t],
                "inclusion_probability": inclusion[t].copy(),
            }
            fit = Solution(coef[t][:, None], n_iter, converged[t], details)
            is_exact = may_be_exact[t] and not self.lam and self._try_exact_fit(fit, y)
            if not is_exact:
                is_misfit = state.chi_square[t, 0] >= max_chi_square
                fit.failure = self._failure(
                    fit, y, is_misfit, oscillated[t], is_sparse[t]
                )
                fit.converged = not fit.failure
            if self.scales is not None:
                fit.coef = fit.coef * self.scales[:, None]
                details["variance"] = details["variance"] * self.scales**2
            yield fit

    def _estimate(
        self, state: State, standard_error: float
    ) -> tuple[Array, Array, Array, Array]:
        """Return coefficients, variances, inclusion probabilities and a sparse mask."""
        denoiser, message = state.denoiser, state.best_message
        plain = denoiser if isinstance(denoiser, Denoiser) else denoiser.denoisers[0]
        is_averaged = plain is not denoiser
        # The variance was fitted to these same rows, which leaves it a little low.
        inflated = Gaussian(message.mean, message.variance * (1 + standard_error))
        (mean, variance), inclusion, is_sparse = final_posterior(plain, inflated)
        inclusion = np.broadcast_to(inclusion, (len(mean), len(self.groups)))
        is_sparse = np.broadcast_to(is_sparse & (not is_averaged), len(mean))

        coef = np.where(self.groups.spread(inclusion.T > 0.5).T, mean, 0.0)
        variance += is_sparse[:, None] * (mean - coef) ** 2
        if not is_sparse.all():
            # End on the LMMSE stage, which fits a compressible signal's small values.
            if is_averaged:
                prior = extrinsic(denoiser(message), message)
            else:
                posterior = Gaussian(mean, variance.mean(axis=1, keepdims=True))
                prior = extrinsic(posterior, inflated)
            dense = self.stage.posterior_mean(state.y, prior, state.best_noise)
            coef = np.where(is_sparse[:, None], coef, dense)
        if not state.converged.all():
            coef = np.where(state.converged, coef, self._shrunk(mean, state.y))
        return coef, variance, inclusion, is_sparse

    def _shrunk(self, mean: Array, y: Array) -> Array:
        """Shrink a mean that may have diverged by the factor that fits y best."""
        fitted = y - self.stage.residual(y, mean)
        factor = row_products(fitted, y) * inverse_or_zero(row_energies(fitted))
        return factor.clip(0.0, 1.0) * mean

    def _noise_variance(self, state: State, coef: Array, is_sparse: Array) -> Array:
        """Use a sparse signal's residual, since its weak states absorb some noise."""
        dof = self.stage.n_rows - np.count_nonzero(coef, axis=1)
        is_reliable = is_sparse & (dof > 0.25 * self.stage.n_rows)
        rss = row_energies(self.stage.residual(state.y, coef))[:, 0]
        return np.where(is_reliable, rss / np.maximum(dof, 1), state.best_noise[:, 0])

    def _try_exact_fit(self, solution: Solution, y: Array) -> bool:
        """Put least squares on the plausible groups into ``solution``, if it fits y."""
        groups, details = self.groups, solution.details
        support = np.flatnonzero(details["inclusion_probability"] > 0.1)
        n_columns = int(groups.sizes[support].sum())
        n_rows = self.rows.count(n_columns)
        if n_columns >= n_rows:
            # The support has false groups, but they are its weakest.
            energies = groups.energies(solution.coef)[:, 0]
            support = leading_groups(groups, energies, n_rows)
        coef = exact_fit(self.stage.design, groups, support, y, solution.coef)
        if coef is not None:
            solution.coef, solution.converged = coef, True
            details["inclusion_probability"] = 1.0 * groups.energies(coef).any(axis=1)
            details["lam"], details["variance"] = 0.0, np.zeros(len(coef))
        return coef is not None

    def _failure(
        self,
        solution: Solution,
        y: Array,
        is_misfit: bool,
        oscillated: bool,
        is_sparse: bool,
    ) -> str:
        """Name the cause, if a fit cannot be trusted: "max_iter", "lam" or unsuited.

        On coherent columns VAMP can converge to wrong ones, and be sure of them.
        """
        if oscillated:
            return UNSUITED
        if not solution.converged:
            if solution.n_iter == self.max_iter:
                return "max_iter"
            return "lam" if is_misfit and self.lam is not None else UNSUITED
        design, coef = self.stage.design, solution.coef
        if not (is_sparse and design.has_cheap_norms):
            return ""
        found = coherence(design, self.groups, coef, y - design.dot(coef))
        return UNSUITED if found.across else ""


def _joined(solutions: list[Solution], nonzero: Array) -> Solution:
    """Merge the solutions of signals that share a support."""
    fitted = [solutions[t].details for t in nonzero] or [solutions[0].details]
    inclusion = np.max([each["inclusion_probability"] for each in fitted], axis=0)
    details = {
        "lam": float(np.mean([each["lam"] for each in fitted])),
        "variance": np.array([solution.details["variance"] for solution in solutions]),
        "inclusion_probability": inclusion,
    }
    return Solution(
        np.hstack([solution.coef for solution in solutions]),
        max(solution.n_iter for solution in solutions),
        all(solution.converged for solution in solutions),
        details,
        failure=max(solution.failure for solution in solutions),
    )
