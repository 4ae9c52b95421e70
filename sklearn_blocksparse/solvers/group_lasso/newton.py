"""Projected Newton steps on one variable per group.

The group lasso equals minimising, over ``gamma >= 0``, the smooth convex function
``y' (I + sum_g gamma_g X_g X_g')^-1 y / 2 + sum_g gamma_g penalty_g^2 / 2``.
"""

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import cholesky_solve, shifted_cholesky
from ...linalg.precision import DOUBLE
from .duality import Certificate, certify
from .ridge import Ridge, RidgeData
from .working_set import WorkingSet

_MAX_HALVINGS = 12
_MAX_BOUND_PASSES = 8


class Point:
    """The objective and its derivatives at one ``gamma``."""

    def __init__(
        self,
        data: list[RidgeData],
        penalties: Array,
        gamma: Array,
        signs: Array | None,
        known: Ridge | None = None,
    ) -> None:
        self.groups, self.penalties, self.gamma = data[0].work.groups, penalties, gamma
        self.positive = signs is not None
        variances = gamma.repeat(self.groups.sizes)
        if signs is None:
            self.ridges = [data[0].solve(variances, known)]
            self.coef, self.correlation = (
                self.ridges[0].coef,
                self.ridges[0].correlation,
            )
        else:
            pairs = zip(data, signs.T, strict=True)
            self.ridges = [part.solve_positive(variances, on) for part, on in pairs]
            self.coef = np.hstack([ridge.coef for ridge in self.ridges])
            self.correlation = np.hstack([ridge.correlation for ridge in self.ridges])
        self.misfit = sum(ridge.misfit for ridge in self.ridges)
        self.value = 0.5 * (self.misfit + gamma @ penalties**2)

    def certificate(self) -> Certificate:
        energy = max(self.misfit - float(np.vdot(self.coef, self.correlation)), 0.0)
        return certify(
            self.groups,
            self.penalties,
            self.coef,
            self.correlation,
            energy,
            self.positive,
        )

    def hessian(self, free: Array) -> Array:
        total = np.zeros((len(free), len(free)))
        for ridge in self.ridges:
            for pull in ridge.correlation.T:
                pull = np.maximum(pull, 0.0) if self.positive else pull
                total += ridge.curvature(pull, free)
        return total


def newton(
    work: WorkingSet,
    penalties: Array,
    targets: Array,
    coef: Array,
    last: Point | None,
    *,
    positive: bool,
    tol: float,
    max_steps: int,
) -> tuple[Point, bool]:
    """Improve ``coef`` on a working set; say whether steps still make progress.

    ``last`` is where ``coef`` came from, if the set has only grown since.
    """
    parts = np.hsplit(targets, targets.shape[1]) if positive else [targets]
    data = [RidgeData(work, part) for part in parts]
    slack = DOUBLE.resolution * float(np.vdot(targets, targets))
    if last is None or positive:
        gamma = work.groups.latent_norms(coef) / penalties
        point = Point(data, penalties, gamma, coef > 0 if positive else None)
    else:
        gamma = np.concatenate([last.gamma, np.zeros(len(penalties) - len(last.gamma))])
        point = Point(data, penalties, gamma, None, last.ridges[0])
    damping = 1e-10
    for _ in range(max_steps):
        certificate = point.certificate()
        if certificate.meets(tol):
            break
        free = ((point.gamma > 0) | (certificate.pressure > 1)).nonzero()[0]
        pressure, squares = certificate.pressure[free], penalties[free] ** 2
        descent = 0.5 * squares * (pressure**2 - 1)
        hessian = point.hessian(free)
        # 1 / pressure is nearly linear in gamma, so its root is the better aim.
        aim = squares * pressure**2 * (pressure - 1)
        signs = point.correlation > 0 if positive else None
        for attempt in range(_MAX_HALVINGS):
            step = _bounded_step(hessian, aim, point.gamma[free], damping)
            if descent @ step > 0:
                gamma = point.gamma.copy()
                gamma[free] += step
                trial = Point(data, penalties, gamma, signs)
                if trial.value <= point.value - 1e-4 * (descent @ step) + slack:
                    break
            aim = descent
            damping = max(10 * damping, 1e-3) if attempt else damping
        else:
            return point, False
        point, damping = trial, max(0.1 * damping, 1e-12)
    return point, True


def _bounded_step(hessian: Array, aim: Array, gamma: Array, damping: float) -> Array:
    """Solve the damped Newton system, holding at zero the groups that reach it."""
    diagonal = hessian.diagonal()
    # A group without curvature has no correlation left, and is not needed.
    held = diagonal <= 0
    for _ in range(_MAX_BOUND_PASSES):
        step, moving = -gamma * held, (~held).nonzero()[0]
        rows = hessian.take(moving, 0)
        factor = shifted_cholesky(rows.take(moving, 1), damping * diagonal[moving])
        step[moving] = cholesky_solve(factor, aim[moving] - rows @ step)
        crossing = step < -gamma
        if not crossing.any():
            break
        held |= crossing
    return np.maximum(step, -gamma)
