"""A regularisation path in every fold, several alphas at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ...._typing import Array
from ....linalg.cholesky import inverse_or_zero
from ....linalg.precision import DOUBLE
from ...solution import Solution
from ..drivers.lasso import DEFAULT_TOL, LassoSolver
from .lasso import BatchLasso, suits_batches
from .penalty import dots, group_norms
from .solver import BatchFit, Problems

# Called as newton(fold, alphas, tols, start), in the user's units.
Newton: TypeAlias = Callable[[int, Array, Array, Array | None], Iterable[Solution]]

# The largest of p squared z-scores is about 2 ln(p) by chance, and seldom this above.
_SIGNIFICANCE_MARGIN = 12.0
# Below a tight gap, Newton's method is as quick as so many steps for each alpha.
_PATH_STEPS, _TIGHT = 60, 1e-4


@dataclass
class Segment:
    """The fits at some alphas. Each array ends in the axes (alphas, folds)."""

    lasso: BatchLasso
    problems: Problems
    fit: BatchFit
    unit: float
    converged: Array
    gaps: Array
    convex: BatchFit

    def _by_fold(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-2], *self.converged.shape)

    def latent(self) -> Array:
        """Return the (rows, alphas, folds, width) coefficients, in the user's units."""
        latent = self.lasso.to_user(self.fit.coef, self.unit)
        return latent.reshape(len(latent), *self.converged.shape, -1)

    def losses(self) -> Array:
        """Return each row's deviance or squared error; the mean over the signals."""
        return self._reported * self._by_fold(self.fit.losses).astype(np.float64)

    def test_losses(self, weights: Array) -> Array:
        """Return the mean of ``losses`` under each fold's row of test weights."""
        datafit, own = self.problems.datafit, self.lasso.solver.row_weights
        if datafit.loss and datafit.loss.couples_rows:
            return datafit.added_losses(self.fit.scores, own, weights.T)
        return np.einsum("iaf,fi->af", self.losses(), weights) / weights.sum(axis=1)

    def training_losses(self) -> Array:
        """Return the mean of ``losses`` over each fold's training rows."""
        return self._reported * self._by_fold(
            self.fit.datafit / self.problems.n_samples
        )

    def objectives(self) -> Array:
        """Return the objective, on the scale of ``losses``."""
        means = self.fit.objective / self.problems.n_samples
        return self._reported * self._by_fold(means)

    @property
    def _reported(self) -> float:
        loss = self.problems.datafit.loss
        return (
            loss.reported_factor if loss else 2 * self.unit**2 / self.fit.coef.shape[2]
        )

    def has_signal(self) -> Array:
        """Whether some column correlates with the residual far beyond chance."""
        fit, datafit, solver = self.fit, self.problems.datafit, self.lasso.solver
        rss = dots(fit.residual, fit.residual) if datafit.loss else 2 * fit.datafit
        # What a ridge holds back stays in the residual at every alpha.
        excess = self.problems.convex.beyond_ridge(fit.correlation, fit.coef)
        correlation = excess * inverse_or_zero(solver.scaling.factors)[:, None, None]
        if solver.scaling.regulariser.positive:
            correlation = np.maximum(correlation, 0)
        explained = np.sum(correlation**2, axis=2, keepdims=True).max(axis=0, initial=0)
        threshold = 2 * np.log(len(correlation) + 1) + _SIGNIFICANCE_MARGIN
        is_rounding = rss <= DOUBLE.rounding * dots(datafit.targets, datafit.targets)
        is_significant = self.lasso.n_samples * explained > threshold * rss
        return self._by_fold(is_significant & ~is_rounding)


@dataclass
class BatchPath:
    """The end of a path so far: its last two alphas, and the coefficients there.

    Once most of a segment was stiff, so would the rest be, and Newton's method goes on.
    """

    is_stiff: bool = False
    alphas: list[float] = field(default_factory=list)
    coefs: list[Array] = field(default_factory=list)
    step: Array | None = None

    def extend(
        self,
        lasso: BatchLasso,
        targets: Array,
        alphas: Array,
        tols: Array,
        max_iter: int,
        newton: Newton,
    ) -> Segment:
        """Solve the next alphas, for (samples, width) targets."""
        solver, n_folds = lasso.solver, len(lasso.solver.folds)
        # Fits by Newton's method are evaluated in double precision.
        posed = lasso.pose_path(targets, alphas, tols, not self.is_stiff)
        problems, unit, null_intercept = posed
        start = self._predict(lasso, alphas, targets.shape[1])
        step = None if self.step is None else np.tile(self.step, (len(alphas), 1))
        convex, fit = lasso.solve(
            problems, start, step, 0 if self.is_stiff else max_iter
        )
        is_met, gaps = fit.meets(problems.tol), np.maximum(fit.gap, 0, dtype=float)
        gaps = (gaps * unit**2 / problems.n_samples)[:, 0]
        if (is_stiff := ~is_met | self.is_stiff).any():
            solver.forget_columns(copy_too=True)
            coef = fit.coef.astype(np.float64)
            starts = lasso.to_user(lasso.usable_starts(convex, start), unit)
            for fold in range(n_folds):
                stiff = np.flatnonzero(is_stiff[fold::n_folds])
                if len(ids := fold + n_folds * stiff):
                    warm = starts[:, ids[0]] if starts[:, ids[0]].any() else None
                    found = newton(fold, alphas[stiff], tols[stiff], warm)
                    for i, solution in zip(ids, found, strict=True):
                        coef[:, i] = lasso.from_solution(
                            solution, fold, unit, null_intercept
                        )
                        is_met[i] = solution.converged and solution.solved
                        gaps[i] = solution.details["dual_gap"]
            problems = lasso.pose_path(targets, alphas, tols, False)[0]
            convex = fit = solver.solve(problems, coef, None, 0)
            self.is_stiff |= 2 * is_stiff.sum() > len(is_stiff)
        by_alpha = np.split(convex.coef, len(alphas), axis=1)
        self.alphas, self.coefs = (
            [*self.alphas, *alphas][-2:],
            [*self.coefs, *by_alpha][-2:],
        )
        self.step = convex.step[-n_folds:]
        shape = len(alphas), n_folds
        return Segment(
            lasso,
            problems,
            fit,
            unit,
            is_met.reshape(shape),
            gaps.reshape(shape),
            convex,
        )

    def _predict(self, lasso: BatchLasso, alphas: Array, width: int) -> Array:
        """Continue the active groups linearly in alpha, unless that goes far."""
        groups, n_folds = lasso.solver.groups, len(lasso.solver.folds)
        if not self.alphas:
            return np.zeros((groups.n_latent, len(alphas) * n_folds, width))
        last, distance = self.coefs[-1], self.alphas[-1] - self.alphas[0]
        is_active = (group_norms(groups, last) > 0).repeat(groups.sizes, axis=0)
        slope = (last - self.coefs[0]) * is_active
        ratios = (alphas - self.alphas[-1]) / distance if distance else 0 * alphas
        ratios = np.where(ratios < 2 * len(alphas), ratios, 0).astype(last.dtype)
        start = last[:, None] + ratios[:, None, None] * slope[:, None]
        start = start.reshape(len(last), -1, width)
        return lasso.solver.scaling.feasible(start)


def solve_path(
    lasso: BatchLasso,
    single: LassoSolver,
    targets: Array,
    alphas: Array,
    tol: float | None,
    max_iter: int,
) -> Iterator[Solution]:
    """Yield the fit of each alpha on all rows; ``single`` takes the stiff ones."""

    def newton(_: int, rest: Array, __: Any, start: Array | None) -> Iterator[Solution]:
        return single.path(targets, rest, start, tol=tol, max_iter=max_iter)

    lasso.solver.forget_columns()
    path, start = BatchPath(is_stiff=not suits_batches(single)), None
    size, compressed = lasso.batch_size(targets.shape[1]), lasso.compressed(targets)
    while len(alphas) and not path.is_stiff:
        now, alphas = np.split(alphas, [size])
        tols = np.full(len(now), DEFAULT_TOL if tol is None else tol)
        segment = path.extend(lasso, compressed, now, tols, max_iter, newton)
        latents = segment.latent()[:, :, 0]
        results = segment.gaps, segment.converged, segment.fit.n_iter
        yield from lasso.solutions(latents, *(each[:, 0] for each in results))
        start = latents[:, -1]
        # Along a path, Newton's method starts so near that it wins early.
        path.is_stiff |= tols[0] < _TIGHT and segment.fit.n_steps.mean() > _PATH_STEPS
    if len(alphas):
        yield from newton(0, alphas, None, start)
