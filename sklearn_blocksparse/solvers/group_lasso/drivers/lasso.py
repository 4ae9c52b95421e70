"""From the penalty that the user states to the engine's, and from its fits back."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...._typing import Array
from ....linalg import Design
from ....linalg.cholesky import inverse_or_zero
from ....linalg.compression import RowCompression
from ....structures import Groups
from ...solution import Solution, Tick, no_tick
from ..terms.datafit import Datafit, Point
from ..terms.duality import Fit
from ..terms.layout import as_batch, dots, to_rows, totals
from ..terms.penalty import Penalty
from ..terms.regulariser import Regulariser
from .reduction import EPSILON_WEIGHT, Reduction
from .splitting import least_squares_solver
from .working_set import WorkingSetSolver

DEFAULT_TOL = 1e-8
# Rounding, divided by an epsilon weight, can keep the relative gap this high.
_EPSILON_WEIGHT_TOL = 1e-6
# Where a non-convex penalty is flat, its slope is the tolerance (within these limits)
# times its slope at zero. That also keeps the coefficients of separable classes finite.
_MIN_SLOPE_LIMITS = 1e-6, 1e-2
# Below this fraction of its slope at zero, a non-convex penalty counts as flat.
_FLAT_SLOPE = 0.5
# An alpha at which every penalised group is zero, whatever the data.
_HUGE_ALPHA = 1e100
# So near the largest alpha, the empty model is optimal but for rounding.
_NEAR_LARGEST = 1e-7


@dataclass
class Fits:
    """A batch's fits under the user's penalty, and the convex ones that led to them."""

    datafit: Datafit
    fit: Fit
    convex: Fit
    converged: Array


@dataclass
class LassoSolver:
    """Solves group lassos on one X, for any targets and alphas, in some folds.

    Attributes
    ----------
    design, groups, regulariser
        The objective is the datafit over ``n_samples``, plus the regulariser.
    rows : Datafit
        That of each fold, as yet without targets. A batch runs through the folds once
        for each alpha. Least squares on all rows has its weights in ``design``.
    n_samples : ndarray of shape (n_folds, 1)
        The total weight of each fold.
    scales, means : ndarray or None
        ``design`` is the user's X less its (parts, features) means, times the scales.
    compression : RowCompression or None
        If given, ``design`` is its padded one, with far fewer rows than the targets.
    """

    design: Design
    groups: Groups
    regulariser: Regulariser
    rows: Datafit
    n_samples: Array
    scales: Array | None = None
    means: Array | None = None
    compression: RowCompression | None = None

    def __post_init__(self) -> None:
        terms, weights = self.regulariser, self.regulariser.weights
        # Unpenalised groups can be projected out of plain least squares only.
        is_plain = self.rows.weights is None and not (terms.positive or terms.ridge)
        is_free = (weights == 0) & is_plain
        self.reduction = Reduction(self.design, self.groups, is_free, np.isinf(weights))
        self.weights = (1 - terms.l1_ratio) * weights[self.reduction.kept]
        self.is_penalised = weights[self.reduction.kept] > 0

    def compressed(self, targets: Array) -> Array:
        """Return the targets on the rows of ``design``."""
        return self.compression.padded_targets(targets) if self.compression else targets

    def engine(self, relax_tol: bool, n_signals: int = 1) -> WorkingSetSolver:
        """Return a fresh solver, so that no result depends on earlier ones."""
        design, groups = self.reduction.design, self.reduction.groups
        if self.rows.weights is None and n_signals == 1:
            return least_squares_solver(design, groups, relax_tol)
        return WorkingSetSolver(design, groups, relax_tol and self.rows.loss is None)

    def solve(
        self,
        targets: Array,
        alpha: Array,
        start: Array | None = None,
        *,
        is_joint: bool,
        tol: float | None,
        max_iter: int,
        tick: Tick = no_tick,
    ) -> list[Solution]:
        """Solve on all rows for each column of the targets, or jointly for all.

        ``alpha`` and the user's latent ``start`` have an entry for each column.
        """
        targets = self.compressed(targets)
        signals = [targets] if is_joint else np.hsplit(targets, targets.shape[1])
        if not len(self.weights):
            return [self._solution(y, None, 0) for y in signals]
        alphas, engine = alpha[: len(signals)], self.engine(tol is None, len(signals))
        batch = np.concatenate(
            [as_batch(self.reduction.targets(y)) for y in signals], 1
        )
        if start is not None:
            start = self.from_user(as_batch(start) if is_joint else start.T[None])
        tols = np.full(len(alphas), DEFAULT_TOL if tol is None else tol)
        fits = self.fit(engine, batch, alphas, tols, start, max_iter, tick)
        if (has_traces := self._has_only_traces(fits.fit, tols)).any():
            # From the largest alpha up, every alpha has the same solution.
            largest = self._largest_alphas(batch)
            is_empty = has_traces & (alphas >= (1 - _NEAR_LARGEST) * largest)
            alphas = np.where(is_empty, _HUGE_ALPHA, alphas)
            start = fits.convex.coef * ~to_rows(
                engine.groups, is_empty[:, None] & self.is_penalised
            )
            fits = self.fit(engine, batch, alphas, tols, start, max_iter, tick)
        return [self._solution(y, fits, k) for k, y in enumerate(signals)]

    def _has_only_traces(self, fit: Fit, tols: Array) -> Array:
        """Mask the fits whose penalised groups may be left over from the iterations."""
        terms = fit.penalty.strengths * fit.certificate.norms * self.is_penalised
        shares = terms.sum(axis=1) * inverse_or_zero(fit.certificate.objective[:, 0])
        return (shares > 0) & (shares < 10 * np.sqrt(tols))

    def fit(
        self,
        engine: WorkingSetSolver,
        targets: Array,
        alphas: Array,
        tols: Array,
        start: Array | None,
        max_iter: int,
        tick: Tick = no_tick,
    ) -> Fits:
        """Solve for each alpha in each fold, given targets for each or for all."""
        datafit = replace(self.rows, targets=targets).repeated(len(alphas))
        n_samples = np.tile(self.n_samples, (len(alphas), 1))
        alphas, tols = (v.repeat(len(self.n_samples))[:, None] for v in (alphas, tols))
        penalty = self._penalty(datafit, n_samples, alphas)
        limits: dict[str, Any] = {"max_iter": max_iter, "tick": tick}
        fit = convex = engine.solve(datafit, penalty, start, tol=tols, **limits)
        if self.regulariser.nonconvex is not None and alphas.all():
            terms = self._curvature(datafit), n_samples, tols
            tangent = partial(self._tangent, penalty, *terms)
            fit = engine.iterate(datafit, convex, tols, tangent=tangent, **limits)
        if fit.penalty.reach is not None or not self.weights.all():
            tols = np.maximum(tols, _EPSILON_WEIGHT_TOL)
        return Fits(datafit, fit, convex, fit.certificate.meets(tols))

    def _penalty(self, datafit: Datafit, n_samples: Array, alphas: Array) -> Penalty:
        """Return the convex penalty on the summed loss."""
        terms, groups = self.regulariser, self.reduction.groups
        strengths, ones = n_samples * alphas * self.weights, np.ones(len(groups))
        l1 = n_samples * alphas * terms.l1_ratio * self.is_penalised
        ridge = n_samples * terms.ridge * ones if terms.ridge else None
        penalty = Penalty(
            groups, strengths, l1 if l1.any() else None, ridge, terms.positive
        )
        if strengths.all():
            return penalty
        if (is_flat := strengths + l1 == 0).any():
            penalty.reach = is_flat * self._reach / np.sqrt(self._curvature(datafit))
        # A zero strength is replaced by an epsilon, far below any l1 penalty.
        epsilons = self._epsilons * self._null_norms(datafit, len(strengths))
        epsilons = np.where(l1 > 0, np.minimum(epsilons, EPSILON_WEIGHT * l1), epsilons)
        # Only a group that cannot correlate with y is still at zero.
        epsilons = np.where(epsilons > 0, epsilons, 1.0)
        return replace(penalty, strengths=np.where(strengths > 0, strengths, epsilons))

    @cached_property
    def _epsilons(self) -> Array:
        """The strength of each group if unpenalised, for a residual of norm one."""
        norms = self.groups.to_latent(
            np.where(self.column_norms > 0, self.column_norms, np.inf)
        )
        least = np.minimum.reduceat(norms, self.groups.starts)[self.reduction.kept]
        return EPSILON_WEIGHT * np.where(np.isfinite(least), least, 0.0)

    @cached_property
    def _reach(self) -> Array:
        """One over the root mean squared norm of each group's columns."""
        squares = (self.groups.sum(self.column_norms**2) / self.groups.sizes)[
            self.reduction.kept
        ]
        return 1 / np.sqrt(np.where(squares > 0, squares, 1.0))

    def _curvature(self, datafit: Datafit) -> Array:
        """Return the curvature of each loss, to which the concavity is relative."""
        if datafit.loss is None or datafit.weights is None:
            return np.ones((1, 1))
        targets = datafit.targets[:, 0].T
        return np.array([[datafit.loss.curvature(targets, w)] for w in datafit.weights])

    def _tangent(
        self,
        convex: Penalty,
        curvature: Array,
        n_samples: Array,
        tols: Array,
        at: Array,
    ) -> Penalty:
        """Return the convex tangent of the non-convex penalty at some norms."""
        assert self.regulariser.nonconvex is not None
        lam = convex.strengths / n_samples
        pair = self.regulariser.nonconvex.tangents(
            (curvature * at).ravel(), lam.ravel()
        )
        slopes, offsets = (np.reshape(part, lam.shape) for part in pair)
        slopes = np.maximum(slopes, np.clip(tols, *_MIN_SLOPE_LIMITS) * lam)
        strengths = np.where(self.weights > 0, n_samples * slopes, convex.strengths)
        l1 = 0.0 if convex.l1 is None else convex.l1
        is_flat = strengths + l1 < _FLAT_SLOPE * (convex.strengths + l1)
        reach = (is_flat | ~self.is_penalised) * self._reach / np.sqrt(curvature)
        constant = n_samples * totals(offsets) / curvature
        return replace(convex, strengths=strengths, reach=reach, constant=constant)

    def to_user(self, coef: Array, datafit: Datafit) -> Array:
        """Return the latent coefficients in the user's units, if none is free."""
        latent, index = (
            np.zeros((*coef.shape[:2], self.groups.n_latent)),
            self.groups.index,
        )
        latent[..., self.reduction.rows] = coef
        latent = latent if self.scales is None else latent * self.scales[index]
        return latent if datafit.scales is None else latent * datafit.scales[:, index]

    def from_user(self, latent: Array) -> Array:
        """Undo ``to_user``, on all rows."""
        if self.scales is not None:
            latent = latent * inverse_or_zero(self.scales)[self.groups.index]
        return latent[..., self.reduction.rows]

    def _solution(self, targets: Array, fits: Fits | None, problem: int) -> Solution:
        """Return one fit on all rows; ``fits`` is None if no group is left to solve."""
        if fits is None:
            solution = self.reduction.solution(targets, None, 1, True)
            point, gap = self._empty_model(as_batch(targets)), 0.0
        else:
            fit, converged = fits.fit, bool(fits.converged[problem])
            coef, n_iter = fit.coef[:, problem].T, int(fit.n_iter[problem, 0])
            solution = self.reduction.solution(targets, coef, n_iter, converged)
            point, gap = fit.point, fit.certificate.gap[problem, 0]
        solution.details["dual_gap"] = float(gap / self.n_samples[0, 0])
        if self.scales is not None and solution.latent is not None:
            scales = self.scales[:, None]
            solution.latent = solution.latent * self.groups.to_latent(scales)
            solution.coef = solution.coef * scales
        if self.rows.loss is not None:
            intercept = point.intercept[:, problem, 0]
            if self.means is not None:
                intercept = intercept - self.means[0] @ solution.coef
                # Only the differences between classes matter.
                intercept -= intercept.mean() * self.rows.loss.couples_columns
            solution.intercept = intercept
        return solution

    def solutions(self, targets: Array, fits: Fits) -> list[Solution]:
        """Return the fits of one signal on all rows, in the user's units."""
        return [self._solution(targets, fits, k) for k in range(len(fits.converged))]

    def largest_alpha(self, targets: Array) -> float:
        """Return the least alpha at which every penalised group is zero."""
        batch = as_batch(self.reduction.targets(self.compressed(targets)))
        return float(self._largest_alphas(batch)[0])

    def _largest_alphas(self, targets: Array) -> Array:
        l1_ratio, ones = self.regulariser.l1_ratio, np.ones((targets.shape[1], 1))
        if not self.is_penalised.any():
            return 0 * ones[:, 0]
        datafit = replace(self.rows, targets=targets).repeated(len(ones))
        engine = WorkingSetSolver(self.reduction.design, self.reduction.groups)
        penalty = self._penalty(datafit, self.n_samples, _HUGE_ALPHA * ones)
        fit = engine.solve(datafit, penalty, tol=DEFAULT_TOL, max_iter=100)
        if not l1_ratio:
            ratios = fit.certificate.dual_norm_ratios
            return ratios[:, self.is_penalised].max(axis=1) * _HUGE_ALPHA
        # With an l1 term there is no closed form: bisect, on a log scale.
        high = np.abs(fit.correlation).max(axis=(0, 2))[:, None] / (
            l1_ratio * self.n_samples
        )
        low, exists, unit = (
            0 * high,
            high[:, 0] > 0,
            self._penalty(datafit, self.n_samples, high + (high == 0)),
        )
        factor = ones
        for _ in range(60):
            trial = np.where(low > 0, np.sqrt(low * factor), factor / 16)
            ratios = unit.scaled(trial).dual_norm_ratios(fit.correlation)
            is_zero = ratios[:, self.is_penalised].max(axis=1, keepdims=True) <= 1
            low, factor = (
                np.where(is_zero, low, trial),
                np.where(is_zero, trial, factor),
            )
        return (factor * high)[:, 0] * exists

    @cached_property
    def column_norms(self) -> Array:
        """The norm of each column, once the intercept is taken out."""
        return self.design.column_norms.values

    @cached_property
    def weighted_group_norms(self) -> Array:
        """Each group's norm in X over its weight: how readily it enters by chance."""
        group_norms = np.sqrt(self.groups.sum(self.column_norms**2))
        return group_norms * inverse_or_zero(self.regulariser.weights)

    def _empty_model(self, targets: Array) -> Point:
        datafit = replace(self.rows, targets=targets).repeated(1)
        return datafit.evaluate(np.zeros(targets.shape), 0.0)

    def _null_norms(self, datafit: Datafit, n_problems: int) -> Array:
        shape = len(datafit.targets), n_problems, self.design.shape[0]
        residual = datafit.evaluate(np.zeros(shape), 1e-3).residual
        return np.sqrt(dots(residual, residual))

    def null_residual_norm(self, targets: Array) -> float:
        """Return the norm of the residual when every coefficient is zero."""
        return float(np.linalg.norm(self._empty_model(as_batch(targets)).residual))
