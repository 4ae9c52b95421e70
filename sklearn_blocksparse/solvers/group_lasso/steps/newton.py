"""Projected Newton steps on one variance per group.

The group lasso equals minimising, over ``gamma >= 0``, the smooth convex function
``y' (I + sum_g gamma_g X_g X_g')^-1 y / 2 + sum_g gamma_g strength_g^2 / 2``.
A ridge shrinks each variance to ``gamma / (1 + ridge gamma)``. An l1 term or a sign
constraint stays in the inner problem, whose signs are found for each gamma.
"""

import numpy as np

from ...._typing import Array
from ....linalg.cholesky import cholesky_solve, shifted_cholesky
from ....linalg.precision import DOUBLE
from ..terms.duality import Certificate, certify
from ..terms.layout import group_norms
from ..terms.penalty import Penalty
from .active_set import solve_with_signs
from .ridge import DenseColumns, RidgeProblem

# Limits on Newton steps, on ever more damped trials of one step, and on passes that
# fix variances at zero. They bound the work: the outer loop goes on from any result.
_MAX_STEPS, _MAX_TRIALS, _MAX_BOUND_PASSES = 30, 12, 8


class _Point:
    """The objective and its derivatives at one ``gamma``.

    Sparsity within groups needs the coefficients and signs of a point to ``start`` at.
    """

    def __init__(
        self,
        problems: list[RidgeProblem],
        penalty: Penalty,
        gamma: Array,
        start: tuple[Array, Array] | None,
    ) -> None:
        self.penalty, self.gamma = penalty, gamma
        self.shrinkage = np.ones(len(gamma))
        if penalty.ridge is not None:
            self.shrinkage /= 1 + penalty.ridge * gamma
        variances = (gamma * self.shrinkage).repeat(penalty.groups.sizes)
        if start is None:
            ridge = problems[0].solve(variances)
            self.ridges = [ridge]
            self.coef, self.correlation = ridge.coef, ridge.correlation
        else:
            self.ridges = [
                solve_with_signs(problem, variances, start[0][:, t], start[1][:, t])
                for t, problem in enumerate(problems)
            ]
            self.coef = np.hstack([ridge.coef for ridge in self.ridges])
            self.correlation = np.hstack([ridge.correlation for ridge in self.ridges])
        self.inner_value = sum(ridge.value for ridge in self.ridges)
        self.value = 0.5 * (self.inner_value + gamma @ penalty.strengths**2)

    def signs(self) -> Array:
        """Return the signs of the coefficients, or those a zero group would take."""
        is_zero = self.penalty.groups.to_rows(self.gamma == 0)
        thresholded = self.penalty.soft_threshold(self.correlation.T).T
        return np.sign(np.where(is_zero, thresholded, self.coef))

    def ratios(self, certificate: Certificate) -> Array:
        """Return each correlation norm over its strength: 1 if active and optimal."""
        penalty = self.penalty
        if penalty.l1 is None and penalty.ridge is None:
            return certificate.dual_norm_ratios
        norms = group_norms(penalty.groups, penalty.soft_threshold(self.correlation.T))
        return self.shrinkage * norms / penalty.strengths

    def certificate(self) -> Certificate:
        """Return the duality gap of the coefficients, on the working set."""
        rss = self.inner_value - float(np.vdot(self.coef, self.correlation))
        if self.penalty.l1 is not None:
            rss -= self.penalty.l1_term(self.coef.T).item()
        datafit = max(rss, 0.0) / 2
        return certify(self.penalty, self.coef.T, self.correlation.T, datafit)

    def hessian(self, free: Array, ratios: Array) -> Array:
        """Return the Hessian, once: the factors are then freed for the next point's."""
        penalty, hessian = self.penalty, np.zeros((len(free), len(free)))
        for ridge in self.ridges:
            for correlation in penalty.soft_threshold(ridge.correlation.T):
                hessian += ridge.hessian(correlation, free)
            del ridge.factor
        if penalty.ridge is not None:
            shrinkage, norms = self.shrinkage[free], ratios * penalty.strengths[free]
            hessian *= np.outer(shrinkage, shrinkage) ** 2
            hessian += np.diag(penalty.ridge[free] * shrinkage * norms**2)
        return hessian


def newton(
    columns: DenseColumns, penalty: Penalty, targets: Array, coef: Array, max_gap: float
) -> tuple[Array, bool]:
    """Improve one problem's (rows, width) ``coef``; also say whether that stalled."""
    # Each target has signs of its own, and so a factor of its own.
    has_signs = penalty.is_sparse_within_groups
    parts = np.hsplit(targets, targets.shape[1]) if has_signs else [targets]
    problems = [RidgeProblem(columns, penalty, part) for part in parts]
    rounding = DOUBLE.resolution * float(np.vdot(targets, targets))
    gamma = columns.groups.latent_norms(coef) / penalty.strengths
    start = (coef, np.sign(coef)) if has_signs else None
    point, damping = _Point(problems, penalty, gamma, start), 1e-10
    for _ in range(_MAX_STEPS):
        if (certificate := point.certificate()).gap <= max_gap:
            break
        ratios = point.ratios(certificate)
        free = ((point.gamma > 0) | (ratios > 1)).nonzero()[0]
        ratios, squared_strengths = ratios[free], penalty.strengths[free] ** 2
        minus_gradient = 0.5 * squared_strengths * (ratios**2 - 1)
        hessian = point.hessian(free, ratios)
        # 1 / ratio is nearly linear in gamma, so the first trial solves 1 / ratio = 1.
        rhs = squared_strengths * ratios**2 * (ratios - 1)
        start = (point.coef, point.signs()) if has_signs else None
        for n_rejected in range(_MAX_TRIALS):
            step = _projected_step(hessian, rhs, point.gamma[free], damping)
            if (decrease := minus_gradient @ step) > 0:
                gamma = point.gamma.copy()
                gamma[free] += step
                trial = _Point(problems, penalty, gamma, start)
                if trial.value <= point.value - 1e-4 * decrease + rounding:  # Armijo
                    break
                del trial
            rhs = minus_gradient
            damping = max(10 * damping, 1e-3) if n_rejected else damping
        else:
            return point.coef, True
        point, damping = trial, max(0.1 * damping, 1e-12)
    return point.coef, False


def _projected_step(hessian: Array, rhs: Array, gamma: Array, damping: float) -> Array:
    """Solve the damped Newton system, fixing at zero the variances that reach it."""
    diagonal = hessian.diagonal()
    # A group without curvature has no correlation left, and is not needed.
    is_fixed = diagonal <= 0
    for _ in range(_MAX_BOUND_PASSES):
        step, free = -gamma * is_fixed, (~is_fixed).nonzero()[0]
        rows = hessian.take(free, 0)
        factor = shifted_cholesky(rows.take(free, 1), damping * diagonal[free])
        step[free] = cholesky_solve(factor, rhs[free] - rows @ step)
        is_negative = step < -gamma
        if not is_negative.any():
            break
        is_fixed |= is_negative
    return np.maximum(step, -gamma)
