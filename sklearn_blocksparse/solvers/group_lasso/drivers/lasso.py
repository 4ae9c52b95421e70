"""From the penalty that the user states to the solver's, along a path of alphas."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...._typing import Array
from ....linalg import Design
from ....linalg.cholesky import inverse_or_zero
from ....linalg.precision import DOUBLE
from ....structures import Groups
from ...solution import Solution, Tick, no_tick
from ..terms.duality import Fit
from ..terms.likelihood import Likelihood
from ..terms.penalty import Penalty
from ..terms.regulariser import NonConvexPenalty, Regulariser
from .nonconvex import local_linear_approximation
from .path import follow_path
from .prox_newton import ProxNewtonSolver
from .reduction import EPSILON_WEIGHT, Reduction
from .splitting import least_squares_solver
from .working_set import WorkingSetSolver

DEFAULT_TOL = 1e-8
# Rounding, divided by an epsilon weight, can keep the relative gap this high.
_EPSILON_WEIGHT_TOL = 1e-6
# Where a non-convex penalty is flat, its slope is the tolerance (within these limits)
# times its slope at zero. That also keeps the coefficients of separable classes finite.
MIN_SLOPE_LIMITS = 1e-6, 1e-2
# An alpha at which every penalised group is zero, whatever the data.
_HUGE_ALPHA = 1e100


@dataclass
class LassoSolver:
    """Solves group lassos on one X, for any targets and alphas.

    The objective is the datafit over ``n_samples``, plus the regulariser. The datafit
    is half the squared error, unless there is a ``likelihood``. ``scales`` turn the
    coefficients of ``design`` into the user's.
    """

    design: Design
    groups: Groups
    regulariser: Regulariser
    n_samples: float
    likelihood: Likelihood | None = None
    scales: Array | None = None

    def __post_init__(self) -> None:
        terms, weights = self.regulariser, self.regulariser.weights
        # Unpenalised groups can be projected out of plain least squares only.
        extras = terms.positive or terms.ridge or self.likelihood
        is_free = (weights == 0) & (not extras)
        self.reduction = Reduction(self.design, self.groups, is_free, np.isinf(weights))
        self.weights = (1 - terms.l1_ratio) * weights[self.reduction.kept]
        self.is_penalised = weights[self.reduction.kept] > 0

    def solve(
        self,
        targets: Array,
        alpha: Array,
        start: Array | None = None,
        *,
        tol: float | None,
        max_iter: int,
        tick: Tick = no_tick,
    ) -> Solution:
        """Solve for one alpha, given once per target."""
        # Near the largest alpha, a warm start or an unpenalised group could leave tiny
        # values in zero groups. From there up, every alpha has the same solution.
        alpha = alpha[:1]
        may_leave_trace = start is not None or not self.weights.all()
        largest = self.largest_alpha(targets) if may_leave_trace else 0.0
        if alpha[0] >= (1 - DOUBLE.rounding) * largest > 0:
            alpha, start = np.array([_HUGE_ALPHA]), None
        path = self.path(targets, alpha, start, tol=tol, max_iter=max_iter, tick=tick)
        return next(path)

    def path(
        self,
        targets: Array,
        alphas: Array,
        start: Array | None = None,
        *,
        tol: float | Array | None,
        max_iter: int,
        tick: Tick = no_tick,
    ) -> Iterator[Solution]:
        """Solve for each alpha in turn, from the user's latent ``start`` if given.

        ``tol`` may hold one tolerance for each.
        """
        if not len(self.weights):
            yield from (self._solution(targets, None, True) for _ in alphas)
            return
        y, solver = self.reduction.targets(targets), self._solver(tol is None)
        if start is not None:
            if self.scales is not None:
                start = start * self.groups.to_latent(
                    inverse_or_zero(self.scales)[:, None]
                )
            start = start[self.reduction.rows]
        y_norm, nonconvex = self.null_residual_norm(y), self.regulariser.nonconvex
        tols = np.broadcast_to(DEFAULT_TOL if tol is None else tol, len(alphas))
        penalty_at = partial(self._penalty, y_norm=y_norm)
        fits = follow_path(solver, y, penalty_at, alphas, tols, start, max_iter, tick)
        curvature = self.curvature(targets)
        for alpha, fit_tol, fit in zip(alphas, tols.tolist(), fits, strict=True):
            if nonconvex is not None and alpha:
                tangent_at = partial(
                    self._tangent, nonconvex, curvature, alpha, y_norm, fit_tol
                )
                fit = local_linear_approximation(
                    solver, y, tangent_at, fit, fit_tol, max_iter, tick
                )
            if nonconvex is not None or not (alpha and self.weights.all()):
                fit_tol = max(fit_tol, _EPSILON_WEIGHT_TOL)
            yield self._solution(targets, fit, fit.certificate.meets(fit_tol))

    def curvature(self, targets: Array) -> float:
        """Return the curvature of the loss, to which the concavity is relative."""
        glm = self.likelihood
        return glm.loss.curvature(targets, glm.weights[:, 0]) if glm else 1.0

    def _solver(self, relax_tol: bool) -> WorkingSetSolver:
        design, groups = self.reduction.design, self.reduction.groups
        if self.likelihood is None:
            return least_squares_solver(design, groups, relax_tol)
        return ProxNewtonSolver(design, groups, self.likelihood)

    def _penalty(
        self, alpha: float, y_norm: float, slopes: Array | None = None
    ) -> Penalty:
        """The penalty on the summed loss; ``y_norm`` is the ``null_residual_norm``."""
        terms, groups, n = self.regulariser, self.reduction.groups, self.n_samples
        strengths = n * (alpha * self.weights if slopes is None else slopes)
        l1 = n * alpha * terms.l1_ratio
        if not strengths.all():
            # A zero strength is replaced by an epsilon far below the l1 penalty.
            limit = np.where(self.is_penalised, EPSILON_WEIGHT * l1 or np.inf, np.inf)
            epsilon = np.minimum(self._epsilons * y_norm, limit)
            strengths = np.where(strengths > 0, strengths, epsilon)
            # Only a group that cannot correlate with y is still at zero.
            strengths[strengths == 0] = 1.0
        is_free = ~self.is_penalised if l1 and not self.is_penalised.all() else None
        ridge = n * terms.ridge
        return Penalty(groups, strengths, l1, ridge, terms.positive, is_free=is_free)

    @cached_property
    def _epsilons(self) -> Array:
        """The strength of each group if unpenalised, for targets of norm one."""
        norms = self.groups.to_latent(
            np.where(self.column_norms > 0, self.column_norms, np.inf)
        )
        least = np.minimum.reduceat(norms, self.groups.starts)[self.reduction.kept]
        return EPSILON_WEIGHT * np.where(np.isfinite(least), least, 0.0)

    def _tangent(
        self,
        of: NonConvexPenalty,
        curvature: float,
        alpha: float,
        y_norm: float,
        tol: float,
        at: Array,
    ) -> Penalty:
        """The convex penalty that is tangent to a non-convex one at some norms."""
        lam = alpha * self.weights
        slopes, offsets = of.tangents(curvature * at, lam)
        slopes = np.maximum(slopes, np.clip(tol, *MIN_SLOPE_LIMITS) * lam)
        penalty = self._penalty(alpha, y_norm, slopes)
        return replace(penalty, constant=self.n_samples * offsets.sum() / curvature)

    def _solution(self, targets: Array, fit: Fit | None, converged: bool) -> Solution:
        """A fit in the user's units; None if every group is unpenalised or excluded."""
        coef, n_iter = (fit.coef, fit.n_iter) if fit else (None, 1)
        solution = self.reduction.solution(targets, coef, n_iter, converged)
        gap = fit.certificate.gap if fit else 0.0
        solution.details["dual_gap"] = gap / self.n_samples
        if self.likelihood and fit:
            solution.intercept = fit.intercept
        elif likelihood := self.likelihood:
            _, solution.intercept = likelihood.empty_model(targets)
        if self.scales is not None and solution.latent is not None:
            scales = self.scales[:, None]
            solution.latent = solution.latent * self.groups.to_latent(scales)
            solution.coef = solution.coef * scales
        return solution

    def largest_alpha(self, targets: Array) -> float:
        """Return the least alpha at which every penalised group is zero."""
        l1_ratio = self.regulariser.l1_ratio
        if not self.is_penalised.any():
            return 0.0
        y = self.reduction.targets(targets)
        y_norm = self.null_residual_norm(y)
        penalty = self._penalty(_HUGE_ALPHA, y_norm)
        fit = self._solver(False).solve(y, penalty, tol=DEFAULT_TOL, max_iter=100)
        if not l1_ratio:
            ratios = fit.certificate.dual_norm_ratios
            return float(ratios[self.is_penalised].max() * _HUGE_ALPHA)
        # With an l1 term there is no closed form: bisect, on a log scale.
        low, high = 0.0, np.abs(fit.correlation).max() / (l1_ratio * self.n_samples)
        for _ in range(60 if high else 0):
            alpha = np.sqrt(low * high) if low else high / 16
            ratios = self._penalty(alpha, y_norm).dual_norm_ratios(fit.correlation)
            low, high = (
                (low, alpha) if ratios[self.is_penalised].max() <= 1 else (alpha, high)
            )
        return float(high)

    @cached_property
    def column_norms(self) -> Array:
        """The norm of each column, once the intercept is taken out."""
        glm = self.likelihood
        return (glm.centred_norms if glm else self.design.column_norms).values

    @cached_property
    def weighted_group_norms(self) -> Array:
        """Each group's norm in X over its weight: how readily it enters by chance."""
        group_norms = np.sqrt(self.groups.sum(self.column_norms**2))
        return group_norms * inverse_or_zero(self.regulariser.weights)

    def null_residual_norm(self, targets: Array) -> float:
        """Return the norm of the residual when every coefficient is zero."""
        if self.likelihood is None:
            return float(np.linalg.norm(targets))
        return self.likelihood.null_residual_norm(targets)
