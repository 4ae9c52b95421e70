"""Projected Newton steps on one variable per group.

The group lasso equals minimising, over ``gamma >= 0``, the smooth convex function
``y' (I + sum_g gamma_g X_g X_g')^-1 y / 2 + sum_g gamma_g strength_g^2 / 2``.
A ridge caps each variance, at ``gamma / (1 + ridge gamma)``. An l1 term or a sign
constraint stays inside, where the signs are found for each gamma.
"""

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import cholesky_solve, shifted_cholesky
from ...linalg.precision import DOUBLE
from .duality import Certificate, certify
from .penalty import Penalty
from .ridge import Ridge, RidgeData
from .signs import solve_signed
from .working_set import WorkingSet

_MAX_HALVINGS = 12
_MAX_BOUND_PASSES = 8


class Point:
    """The objective and its derivatives at one ``gamma``.

    A penalty with kinks needs the coefficients and signs of a point ``near`` this one.
    """

    def __init__(
        self,
        data: list[RidgeData],
        penalty: Penalty,
        gamma: Array,
        near: tuple[Array, Array] | None,
        known: Ridge | None = None,
    ) -> None:
        self.penalty, self.gamma = penalty, gamma
        self.kept = 1 / (1 + penalty.ridge * gamma)
        variances = (gamma * self.kept).repeat(penalty.groups.sizes)
        if near is None:
            self.ridges = [ridge := data[0].solve(variances, known)]
            self.coef, self.correlation = ridge.coef, ridge.correlation
        else:
            self.ridges = [
                solve_signed(part, variances, penalty, near[0][:, t], near[1][:, t])
                for t, part in enumerate(data)
            ]
            self.coef = np.hstack([ridge.coef for ridge in self.ridges])
            self.correlation = np.hstack([ridge.correlation for ridge in self.ridges])
        self.misfit = sum(ridge.misfit for ridge in self.ridges)
        self.value = 0.5 * (self.misfit + gamma @ penalty.strengths**2)

    def signs(self) -> Array:
        """The signs of the coefficients, and those that the idle groups would take."""
        is_idle = self.penalty.groups.to_rows(self.gamma == 0)
        return np.sign(
            np.where(is_idle, self.penalty.pull(self.correlation), self.coef)
        )

    def pressure(self, certificate: Certificate) -> Array:
        """Each group's pull over its strength: one at the optimum, if it is active."""
        penalty = self.penalty
        if not (penalty.l1 or penalty.ridge):
            return certificate.pressure
        norms = penalty.groups.latent_norms(penalty.pull(self.correlation))
        return self.kept * norms / penalty.strengths

    def certificate(self) -> Certificate:
        energy = self.misfit - float(np.vdot(self.coef, self.correlation))
        if self.penalty.l1:
            energy -= self.penalty.l1 * float(np.abs(self.coef).sum())
        return certify(self.penalty, self.coef, self.correlation, max(energy, 0.0) / 2)

    def hessian(self, free: Array, pressure: Array) -> Array:
        """Return the Hessian, once: the factors are then freed for the next point's."""
        total = np.zeros((len(free), len(free)))
        for ridge in self.ridges:
            for pull in self.penalty.pull(ridge.correlation).T:
                total += ridge.curvature(pull, free)
            del ridge.factor
        if ridge_term := self.penalty.ridge:
            kept, lengths = self.kept[free], pressure * self.penalty.strengths[free]
            total *= np.outer(kept, kept) ** 2
            total += np.diag(ridge_term * kept * lengths**2)
        return total


def newton(
    work: WorkingSet,
    penalty: Penalty,
    targets: Array,
    coef: Array,
    last: Point | None,
    *,
    tol: float,
    max_steps: int,
) -> tuple[Point, bool]:
    """Improve ``coef`` on a working set; say whether steps still make progress.

    ``last`` is where ``coef`` came from, if the set has only grown since.
    """
    is_signed, strengths = penalty.has_kinks, penalty.strengths
    parts = np.hsplit(targets, targets.shape[1]) if is_signed else [targets]
    data = [RidgeData(work, part) for part in parts]
    slack = DOUBLE.resolution * float(np.vdot(targets, targets))
    if last is None or is_signed:
        gamma = work.groups.latent_norms(coef) / strengths
        point = Point(
            data, penalty, gamma, (coef, np.sign(coef)) if is_signed else None
        )
    else:
        gamma = np.concatenate([last.gamma, np.zeros(len(strengths) - len(last.gamma))])
        point = Point(data, penalty, gamma, None, last.ridges[0])
    damping = 1e-10
    for _ in range(max_steps):
        if (certificate := point.certificate()).meets(tol):
            break
        pressure = point.pressure(certificate)
        free = ((point.gamma > 0) | (pressure > 1)).nonzero()[0]
        pressure, squares = pressure[free], strengths[free] ** 2
        descent = 0.5 * squares * (pressure**2 - 1)
        hessian = point.hessian(free, pressure)
        # 1 / pressure is nearly linear in gamma, so its root is the better aim.
        aim = squares * pressure**2 * (pressure - 1)
        near = (point.coef, point.signs()) if is_signed else None
        for attempt in range(_MAX_HALVINGS):
            step = _bounded_step(hessian, aim, point.gamma[free], damping)
            if descent @ step > 0:
                gamma = point.gamma.copy()
                gamma[free] += step
                trial = Point(data, penalty, gamma, near)
                if trial.value <= point.value - 1e-4 * (descent @ step) + slack:
                    break
                del trial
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
