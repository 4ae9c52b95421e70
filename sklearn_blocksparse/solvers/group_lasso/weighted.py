"""From the penalty that the user states to the kernel's, along a path of alphas."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...linalg.precision import DOUBLE
from ...structures import Groups
from ..solution import Solution, Tick, no_tick
from .concave import descend_tangents
from .duality import Fit
from .glm import GlmFit, GlmKernel, Likelihood
from .kernel import Kernel
from .path import follow_path
from .penalty import Penalty
from .reduction import TOKEN, Reduction
from .regulariser import Regulariser
from .splitting import make_kernel

DEFAULT_TOL = 1e-8
# Rounding, over so small a penalty as a token, can keep the relative gap this high.
_TOKEN_GAP = 1e-6
# Where a penalty is flat, it keeps the tolerance as a share of its slope, within these
# limits. That also keeps the coefficients of separable classes finite.
_FLAT = 1e-6, 1e-2
_ALL_OFF = 1e100
_BISECTIONS = 60
# A residual below this share of the energy of y says nothing, and the margin, in
# squared standard errors, by which a correlation must beat the largest one by chance.
_FITTED, _BEYOND_CHANCE = 1e-12, 12.0


class Step(NamedTuple):
    """One point of a path, as the user and as the kernel see it."""

    solution: Solution
    fit: Fit | None


@dataclass
class WeightedLasso:
    """The work on X that signals and alphas share.

    The objective is a loss over ``n_samples``, plus the regulariser. The loss is half
    the squared error, unless there is a ``likelihood``. ``scales`` turn the
    coefficients of ``design`` into the user's.
    """

    design: Design
    groups: Groups
    regulariser: Regulariser
    n_samples: float
    likelihood: Likelihood | None = None
    scales: Array | None = None

    def __post_init__(self) -> None:
        rule, weights = self.regulariser, self.regulariser.weights
        is_plain = not (rule.positive or rule.l1_ratio or rule.ridge or self.likelihood)
        is_free = (weights == 0) & is_plain
        self.reduction = Reduction(self.design, self.groups, is_free, np.isinf(weights))
        self.weights = (1 - rule.l1_ratio) * weights[self.reduction.kept]

    @cached_property
    def norms(self) -> Array:
        """The norm of each column, once the intercept is taken out."""
        likelihood = self.likelihood
        return (likelihood.spreads if likelihood else self.design.column_norms).values

    @cached_property
    def _tokens(self) -> Array:
        """The least strength of each group, for targets of norm one."""
        live = self.groups.to_latent(np.where(self.norms > 0, self.norms, np.inf))
        least = np.minimum.reduceat(live, self.groups.starts)[self.reduction.kept]
        return TOKEN * np.where(np.isfinite(least), least, 0.0)

    def _kernel(self, may_settle: bool) -> Kernel:
        design, groups = self.reduction.design, self.reduction.groups
        if self.likelihood is None:
            return make_kernel(design, groups, may_settle)
        return GlmKernel(design, groups, self.likelihood)

    def _penalty(
        self, alpha: float, size: float, slopes: Array | None = None
    ) -> Penalty:
        """The penalty on the summed loss; ``size`` is that of ``first_error``."""
        rule, n = self.regulariser, self.n_samples
        strengths = n * (alpha * self.weights if slopes is None else slopes)
        l1 = n * alpha * rule.l1_ratio
        if not strengths.all():
            # A token stays far below the l1 term, which the user did ask for.
            tokens = np.minimum(self._tokens * size, TOKEN * l1 or np.inf)
            strengths = np.where(strengths > 0, strengths, tokens)
            # Only a group that cannot correlate with y is still at zero.
            strengths[strengths == 0] = 1.0
        return Penalty(
            self.reduction.groups, strengths, l1, n * rule.ridge, rule.positive
        )

    def first_error(self, targets: Array) -> float:
        """Return the norm of the residual when every coefficient is zero."""
        if self.likelihood is None:
            return float(np.linalg.norm(targets))
        return self.likelihood.first_error(targets)

    def largest_alpha(self, targets: Array) -> float:
        """Return the least alpha at which every penalised group is zero."""
        ratio = self.regulariser.l1_ratio
        if not len(self.weights) or not (ratio or self.weights.any()):
            return 0.0
        reduced = self.reduction.targets(targets)
        size = self.first_error(reduced)
        fit = self._kernel(False).solve(
            reduced, self._penalty(_ALL_OFF, size), tol=DEFAULT_TOL, max_iter=100
        )
        if not ratio:
            return float(fit.certificate.pressure[self.weights > 0].max() * _ALL_OFF)
        low, high = 0.0, np.abs(fit.correlation).max() / (ratio * self.n_samples)
        for _ in range(_BISECTIONS * bool(high)):
            alpha = np.sqrt(low * high) if low else high / 16
            is_off = self._penalty(alpha, size).pressures(fit.correlation).max() <= 1
            low, high = (low, alpha) if is_off else (alpha, high)
        return float(high)

    def path(
        self,
        targets: Array,
        alphas: Array,
        start: Array | None = None,
        *,
        tol: float | Array | None,
        max_iter: int,
        tick: Tick = no_tick,
    ) -> Iterator[Step]:
        """Solve for each alpha in turn, from the user's latent ``start`` if given.

        ``tol`` may hold one tolerance for each.
        """
        reduced, kernel = self.reduction.targets(targets), self._kernel(tol is None)
        if not len(self.weights):
            yield from (Step(self._unpenalised(targets), None) for _ in alphas)
            return
        if start is not None:
            start = (start / self._units)[self.reduction.rows]
        size = self.first_error(reduced)
        tols = np.broadcast_to(DEFAULT_TOL if tol is None else tol, len(alphas))
        limits: dict[str, Any] = {"max_iter": max_iter, "tick": tick}
        penalty_at = partial(self._penalty, size=size)
        fits = follow_path(kernel, reduced, penalty_at, alphas, tols, start, **limits)
        for alpha, aim, fit in zip(alphas, tols.tolist(), fits, strict=True):
            has_tokens = not (alpha and self.weights.all())
            if self.regulariser.bend is not None and alpha:
                tangent_at = partial(self._tangent, alpha, size, np.clip(aim, *_FLAT))
                bent = descend_tangents(
                    kernel, reduced, tangent_at, fit, tol=aim, **limits
                )
                fit, has_tokens = replace(bent, n_iter=fit.n_iter + bent.n_iter), True
            converged = fit.certificate.meets(max(aim, _TOKEN_GAP * has_tokens))
            yield Step(self._solution(targets, fit, converged), fit)

    @cached_property
    def reaches(self) -> Array:
        """How readily each group enters by chance: its norm in X over its weight."""
        sizes = np.sqrt(self.groups.sum(self.norms**2))
        return sizes * inverse_or_zero(self.regulariser.weights)

    def mean_loss(self, step: Step) -> float:
        """Return a fit's mean deviance or squared error; infinite if unpenalised."""
        if (fit := step.fit) is None:
            return np.inf
        if self.likelihood is not None and isinstance(fit, GlmFit):
            return self.likelihood.loss.reported_factor * fit.loss / self.n_samples
        return float(np.mean(np.sum(fit.residual**2, axis=0))) / self.n_samples

    def leaves_signal(self, step: Step, targets: Array) -> bool:
        """Whether some column correlates with the residual far beyond chance."""
        if (fit := step.fit) is None:
            return False
        energy = float(np.vdot(fit.residual, fit.residual))
        groups = self.reduction.groups
        if energy <= _FITTED * np.var(targets, axis=0).sum() * len(targets):
            return False
        pull = (
            np.maximum(fit.correlation, 0)
            if self.regulariser.positive
            else fit.correlation
        )
        squares = np.sum(pull**2, axis=1) * inverse_or_zero(
            groups.to_latent(self.norms) ** 2
        )
        return bool(
            self.n_samples * squares.max()
            > (2 * np.log(len(squares)) + _BEYOND_CHANCE) * energy
        )

    def _tangent(
        self, alpha: float, size: float, least: float, norms: Array
    ) -> Penalty:
        """The bent penalty's tangent, with no slope below a share of its first."""
        bend, levels = self.regulariser.bend, alpha * self.weights
        assert bend is not None
        slopes, heights = bend.tangents(norms, levels)
        penalty = self._penalty(alpha, size, np.maximum(slopes, least * levels))
        return replace(penalty, constant=self.n_samples * heights.sum())

    @property
    def _units(self) -> Array | float:
        return (
            1.0 if self.scales is None else self.groups.to_latent(self.scales[:, None])
        )

    def _unpenalised(self, targets: Array) -> Solution:
        """Every group is free or excluded."""
        solution = self.reduction.solution(targets, None, 1, True)
        if self.likelihood is not None:
            solution.intercept = self.likelihood.at_best_intercept(
                targets, 0 * targets
            )[1]
        return self._in_users_units(solution, 0.0)

    def _solution(self, targets: Array, fit: Fit, converged: bool) -> Solution:
        solution = self.reduction.solution(targets, fit.coef, fit.n_iter, converged)
        solution.intercept = fit.intercept if isinstance(fit, GlmFit) else None
        return self._in_users_units(solution, fit.certificate.gap)

    def _in_users_units(self, solution: Solution, gap: float) -> Solution:
        solution.details["dual_gap"] = gap / self.n_samples
        if self.scales is not None and solution.latent is not None:
            solution.latent = solution.latent * self._units
            solution.coef = solution.coef * self.scales[:, None]
        return solution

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
        # Near the largest alpha, a warm start or a free group could leave a trace in
        # groups that are zero. From there up, every alpha has the same solution.
        may_linger = start is not None or not self.weights.all()
        if (
            may_linger
            and alpha[0] >= (1 - DOUBLE.rounding) * self.largest_alpha(targets) > 0
        ):
            alpha, start = np.array([_ALL_OFF]), None
        path = self.path(
            targets, alpha[:1], start, tol=tol, max_iter=max_iter, tick=tick
        )
        return next(path).solution
