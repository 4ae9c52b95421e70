"""The lasso and basis pursuit by primal-dual splitting: its start and its stopping."""

from functools import partial
from itertools import islice

import numpy as np

from ...._typing import Array
from ....linalg import Design, PseudoInverse
from ....linalg.cholesky import inverse_or_zero
from ....linalg.krylov import power_iteration
from ....linalg.orthogonal import is_well_conditioned, orthogonal_row_energies
from ....linalg.probes import probe_rng
from ....structures import Groups
from ...solution import Tick
from ..steps.large_support import IMAGE_TOL, has_large_support, is_large_operator
from ..steps.primal_dual import Iterate, ball_prox, primal_dual, squared_error_prox
from ..terms.duality import Fit
from ..terms.penalty import Penalty
from .working_set import WorkingSetSolver

# Steps are cheap, so one of ``max_iter`` stands for this many checks, of 10 steps each.
_CHECKS_PER_ITER = 10
# Clipping to positive values undoes part of a projection on the constraint, which may
# then be missed by this fraction of the tolerance.
_POSITIVE_SLACK = 0.01
# The running mean weights about the last 1 / this of the iterates, to forget the start.
_AVERAGING = 4


def least_squares_solver(
    design: Design, groups: Groups, relax_tol: bool
) -> WorkingSetSolver:
    """Return the lasso solver that suits X: splitting, for a large flat operator."""
    if is_large_operator(design):
        row_bounds = orthogonal_row_energies(design)
        if row_bounds is None and is_well_conditioned(design):
            row_bounds = np.full((1, 1), power_iteration(design, 10)[0])
        if row_bounds is not None:
            return PrimalDualSolver(design, groups, relax_tol, row_bounds)
    return WorkingSetSolver(design, groups, relax_tol)


class PrimalDualSolver(WorkingSetSolver):
    """The lasso on a large operator, whose ``X X'`` is about ``diag(row_bounds)``."""

    # Splitting is no slower for a small penalty, so it needs no continuation.
    _continuation_ratio = np.inf

    def __init__(
        self, design: Design, groups: Groups, relax_tol: bool, row_bounds: Array
    ) -> None:
        super().__init__(design, groups, relax_tol)
        self.row_bounds = row_bounds
        # Rows may repeat each other, as the mirrored samples of a real signal do.
        probe = design.dot(probe_rng().standard_normal((design.shape[1], 1)))
        self.n_independent_rows = float(np.sum(probe**2 * inverse_or_zero(row_bounds)))

    def iterate(
        self,
        targets: Array,
        penalty: Penalty,
        fit: Fit,
        tol: float,
        max_iter: int,
        tick: Tick,
        guess: Array | None = None,
    ) -> Fit:
        if fit.certificate.meets(tol):
            return fit
        start, best, n_checks = _dual_feasible_start(fit, 1.0), fit, 0
        iterates = primal_dual(
            self.design, self.row_bounds, targets, penalty, squared_error_prox, start
        )
        for now in islice(iterates, _CHECKS_PER_ITER * max_iter):
            tick()
            n_checks += 1
            fit = self._from_iterate(targets, penalty, now)
            if fit.certificate.meets(tol):
                best = fit
                break
            best = min(best, fit, key=lambda fit: fit.certificate.objective)
        fit = self._from_residual(targets, penalty, best.coef, best.residual)
        # The dual vector gives a tighter bound than the residual does.
        fit.certificate = best.certificate
        fit.n_iter = 1 + (n_checks - 1) // _CHECKS_PER_ITER
        return fit

    def _from_iterate(self, targets: Array, penalty: Penalty, now: Iterate) -> Fit:
        coef, residual, dual, correlation = now

        def datafit_gap(scale: float) -> float:
            return 0.5 * float(np.sum((residual - scale * dual) ** 2))

        return self._certify(targets, penalty, coef, residual, correlation, datafit_gap)


def _dual_feasible_start(fit: Fit, lam: float) -> Iterate:
    """Start from a lasso's fit, whose penalty was ``lam`` times the new one."""
    scale = 1 / lam / max(1.0, fit.certificate.dual_norm_ratios.max())
    dual, correlation = scale * fit.residual, scale * fit.correlation
    return Iterate(fit.coef, fit.residual, dual, correlation)


def basis_pursuit_by_splitting(
    solver: WorkingSetSolver,
    penalty: Penalty,
    y: Array,
    sigma: float,
    relax_tol: bool,
    tol: float,
    max_iter: int,
    tick: Tick,
    lasso: Fit,
    lam: float,
) -> tuple[Array, int, bool]:
    """Minimise the penalty within ``sigma`` of y, from the lasso's fit at ``lam``."""
    design, groups = solver.design, solver.groups
    if isinstance(solver, PrimalDualSolver):
        bounds = solver.row_bounds
    else:
        bounds = np.full((1, 1), power_iteration(design, 30)[0])
    mean = start = _dual_feasible_start(lasso, lam)
    iterates = primal_dual(design, bounds, y, penalty, partial(ball_prox, sigma), start)
    y_norm, next_projection, lower = float(np.linalg.norm(y)), 0.0, 0.0
    for count, now in enumerate(islice(iterates, _CHECKS_PER_ITER * max_iter)):
        tick()
        is_large = has_large_support(penalty, now.coef, solver.n_independent_rows)
        gap_tol = max(tol, IMAGE_TOL) if is_large and relax_tol else tol
        # The dual vector circles its limit, so that a mean gives a far tighter bound.
        mean = mean.towards(now, _AVERAGING / (count + _AVERAGING))
        lower = max(lower, *(_dual_value(penalty, y, sigma, at) for at in (now, mean)))
        if count < next_projection or abs(penalty(now.coef) - lower) > gap_tol * lower:
            continue
        coef = _make_feasible(design, penalty, now, sigma, is_large)
        next_projection = 1.1 * count  # Each costs a least-squares solve.
        excess = np.linalg.norm(y - design.dot(groups.to_features(coef))) - sigma
        rounding = design.precision.solve_error
        slack = _POSITIVE_SLACK * gap_tol if penalty.positive else rounding
        if penalty(coef) - lower <= gap_tol * lower and excess <= slack * y_norm:
            return coef, 1 + count // _CHECKS_PER_ITER, True
    return _make_feasible(design, penalty, now, sigma, True), max_iter, False


def _dual_value(penalty: Penalty, y: Array, sigma: float, at: Iterate) -> float:
    value = np.vdot(at.dual, y) - sigma * np.linalg.norm(at.dual)
    return float(value / (penalty.dual_norm_ratios(at.correlation).max() or 1.0))


def _make_feasible(
    design: Design, penalty: Penalty, now: Iterate, sigma: float, all_columns: bool
) -> Array:
    """Move to within ``sigma`` of y, on all columns or on the support alone."""
    groups, coef = penalty.groups, now.coef.copy()
    rows = np.flatnonzero((coef[:, 0] != 0) | all_columns)
    inverse = PseudoInverse(design.restrict(groups.index[rows]))
    coef[rows] += inverse.solve_to_radius(now.residual, sigma)[0]
    norms = groups.latent_norms(coef)
    is_kept = norms > 0.1 * design.precision.solve_error * norms.max()
    return penalty.soft_threshold(coef) * groups.to_rows(is_kept)
