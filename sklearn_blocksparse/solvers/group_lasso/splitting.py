"""The lasso and basis pursuit by splitting: where it starts, and when it stops."""

from itertools import islice

import numpy as np

from ..._typing import Array
from ...linalg import Design, PseudoInverse
from ...linalg.cholesky import inverse_or_zero
from ...linalg.least_squares import leading_direction
from ...linalg.orthogonal import has_flat_spectrum, orthogonal_row_energies
from ...linalg.probes import probe_rng
from ...structures import Groups
from ..solution import Tick
from .crowding import IMAGE_TOL, is_crowded, is_large_operator
from .duality import Fit
from .kernel import Kernel
from .penalty import Penalty
from .primal_dual import Iterate, primal_dual, squared_error, within

# Each round of ``max_iter`` is worth this many looks at the iterate.
_LOOKS_PER_ROUND = 10
# A repair cannot keep the signs too, so y may then be missed by this share of the gap.
_CLIPPED = 0.01
# The mean of the iterates leans on about the last one in so many.
_RECENT = 4


def make_kernel(design: Design, groups: Groups, may_settle: bool) -> Kernel:
    """Return the kernel that suits X."""
    if is_large_operator(design):
        energies = orthogonal_row_energies(design)
        if energies is None and has_flat_spectrum(design):
            energies = np.full((1, 1), leading_direction(design, 10)[0])
        if energies is not None:
            return SplittingKernel(design, groups, may_settle, energies)
    return Kernel(design, groups, may_settle)


class SplittingKernel(Kernel):
    """The lasso on a large operator, whose ``X X'`` is about ``row_energies``."""

    # The projection does not mind how small the penalty is.
    _stage_ratio = np.inf

    def __init__(
        self, design: Design, groups: Groups, may_settle: bool, row_energies: Array
    ) -> None:
        super().__init__(design, groups, may_settle)
        self.row_energies = row_energies
        # Rows may repeat each other, as the mirrored samples of a real signal do.
        image = design.dot(probe_rng().standard_normal((design.shape[1], 1)))
        self.n_rows = float(np.sum(image**2 * inverse_or_zero(row_energies)))

    def _iterate(
        self,
        targets: Array,
        penalty: Penalty,
        fit: Fit,
        guess: Array | None,
        tol: float,
        max_iter: int,
        tick: Tick,
    ) -> Fit:
        if fit.certificate.meets(tol):
            return fit
        start = _feasible_start(fit, 1.0)
        steps = primal_dual(
            self.design, self.row_energies, targets, penalty, squared_error, start
        )
        best, count = fit, -1
        for now in islice(steps, _LOOKS_PER_ROUND * max_iter):
            tick()
            count += 1
            fit = self._from_iterate(targets, penalty, now)
            if is_done := fit.certificate.meets(tol):
                break
            best = min(best, fit, key=lambda fit: fit.certificate.objective)
        last = fit if is_done else best
        fit = self._from_residual(targets, penalty, last.coef, last.residual)
        # The multiplier gives a closer bound than the residual does.
        fit.certificate, fit.n_iter = last.certificate, 1 + count // _LOOKS_PER_ROUND
        return fit

    def _from_iterate(self, targets: Array, penalty: Penalty, now: Iterate) -> Fit:
        def divergence(scale: float) -> float:
            return 0.5 * float(np.sum((now.residual - scale * now.multiplier) ** 2))

        return self._certified(
            targets, penalty, now.coef, now.residual, now.correlation, divergence
        )


def _feasible_start(fit: Fit, level: float) -> Iterate:
    """Start from a lasso's fit, whose penalty was ``level`` times the new one."""
    scale = 1 / level / max(1.0, fit.certificate.pressure.max())
    return Iterate(
        fit.coef, fit.residual, scale * fit.residual, scale * fit.correlation
    )


def split_pursuit(
    kernel: Kernel,
    penalty: Penalty,
    y: Array,
    sigma: float,
    lasso: Fit,
    level: float,
    *,
    tol: float,
    max_iter: int,
    tick: Tick,
) -> tuple[Array, int, bool]:
    """Minimise the penalty within ``sigma`` of y, from a lasso's fit and its level."""
    design, groups = kernel.design, kernel.groups
    if isinstance(kernel, SplittingKernel):
        energies = kernel.row_energies
    else:
        energies = np.full((1, 1), leading_direction(design, 30)[0])
    start = _feasible_start(lasso, level)
    steps = primal_dual(design, energies, y, penalty, within(sigma), start)
    size, next_repair, bound = float(np.linalg.norm(y)), 0.0, 0.0
    mean = start
    for count, now in enumerate(islice(steps, _LOOKS_PER_ROUND * max_iter)):
        tick()
        crowded = is_crowded(penalty, now.coef, kernel.n_rows)
        enough = max(tol, IMAGE_TOL * (crowded and kernel.may_settle))
        # The multiplier circles its limit, so that a mean gives a far closer bound.
        mean = mean.towards(now, _RECENT / (count + _RECENT))
        bound = max(bound, *(_lower_bound(penalty, y, sigma, at) for at in (now, mean)))
        if count < next_repair or abs(penalty(now.coef) - bound) > enough * bound:
            continue
        coef, next_repair = _repaired(design, penalty, now, sigma, crowded), 1.1 * count
        excess = np.linalg.norm(y - design.dot(groups.to_features(coef))) - sigma
        room = _CLIPPED * enough if penalty.positive else design.precision.faint
        if penalty(coef) - bound <= enough * bound and excess <= room * size:
            return coef, 1 + count // _LOOKS_PER_ROUND, True
    return _repaired(design, penalty, now, sigma, True), max_iter, False


def _lower_bound(penalty: Penalty, y: Array, sigma: float, at: Iterate) -> float:
    value = np.vdot(at.multiplier, y) - sigma * np.linalg.norm(at.multiplier)
    return float(value / (penalty.pressures(at.correlation).max() or 1.0))


def _repaired(
    design: Design, penalty: Penalty, now: Iterate, sigma: float, uses_all: bool
) -> Array:
    """Move to within ``sigma``, on all columns or on the support alone."""
    groups, coef, faint = penalty.groups, now.coef.copy(), design.precision.faint
    rows = np.flatnonzero((coef[:, 0] != 0) | uses_all)
    inverse = PseudoInverse(design.restrict(groups.index[rows]))
    coef[rows] += inverse.within(now.residual, sigma)[0]
    norms = groups.latent_norms(coef)
    return penalty.pull(coef) * groups.to_rows(norms > 0.1 * faint * norms.max())
