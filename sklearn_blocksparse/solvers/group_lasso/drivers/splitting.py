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
from ..terms.datafit import Datafit, Hessian, Point
from ..terms.duality import Fit
from ..terms.layout import as_batch, dots, group_norms
from ..terms.penalty import Penalty
from .working_set import Tangent, WorkingSetSolver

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
    """One lasso on a large operator, whose ``X X'`` is about ``diag(row_bounds)``."""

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
        datafit: Datafit,
        fit: Fit,
        tol: Array | float,
        max_iter: int,
        tick: Tick,
        tangent: Tangent | None = None,
    ) -> Fit:
        start, targets = _dual_feasible_start(fit, 1.0), datafit.targets[:, 0].T
        while True:
            if tangent is not None:
                penalty = tangent(fit.certificate.norms)
                fit = self._from_iterate(datafit, penalty, start, fit.n_iter)
            if fit.certificate.meets(tol) or fit.n_iter >= max_iter:
                return fit
            iterates = primal_dual(
                self.design,
                self.row_bounds,
                targets,
                fit.penalty,
                squared_error_prox,
                start,
            )
            n_before, n_checks = (
                fit.n_iter,
                _CHECKS_PER_ITER * (max_iter - fit.n_iter.item()),
            )
            for count, now in enumerate(islice(iterates, n_checks)):
                tick()
                n_iter = n_before + 1 + count // _CHECKS_PER_ITER
                new = self._from_iterate(datafit, fit.penalty, now, n_iter)
                has_met = new.certificate.meets(tol)
                if has_met or new.certificate.objective < fit.certificate.objective:
                    fit, start = new, now
                if has_met:
                    break
            fit.n_iter = n_iter

    def _from_iterate(
        self, datafit: Datafit, penalty: Penalty, now: Iterate, n_iter: Array
    ) -> Fit:
        """The dual vector gives a tighter bound than the residual does."""
        coef, residual, dual, correlation = map(as_batch, now)

        def datafit_gap(scale: Array) -> Array:
            difference = residual - scale * dual
            return 0.5 * dots(difference, difference)

        value, product = 0.5 * dots(residual, residual), datafit.targets - residual
        point = Point(product, np.zeros((1, 1, 1)), residual, value, Hessian(None, 0))
        parts = coef, point, correlation, n_iter
        return self._certified(datafit, penalty, *parts, datafit_gap)


def _dual_feasible_start(fit: Fit, lam: float) -> Iterate:
    """Start from a lasso's fit, whose penalty was ``lam`` times the new one."""
    scale = 1 / lam / max(1.0, fit.certificate.dual_norm_ratios.max())
    coef, residual, correlation = (
        each[:, 0].T for each in (fit.coef, fit.point.residual, fit.correlation)
    )
    return Iterate(coef, residual, scale * residual, scale * correlation)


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
        norms = group_norms(groups, now.coef.T)
        is_large = has_large_support(penalty, norms, solver.n_independent_rows).item()
        gap_tol = max(tol, IMAGE_TOL) if is_large and relax_tol else tol
        # The dual vector circles its limit, so that a mean gives a far tighter bound.
        mean = mean.towards(now, _AVERAGING / (count + _AVERAGING))
        lower = max(lower, *(_dual_value(penalty, y, sigma, at) for at in (now, mean)))
        if (
            count < next_projection
            or abs(value_of(penalty, now.coef) - lower) > gap_tol * lower
        ):
            continue
        coef = _make_feasible(design, penalty, now, sigma, is_large)
        next_projection = 1.1 * count  # Each costs a least-squares solve.
        excess = np.linalg.norm(y - design.dot(groups.to_features(coef))) - sigma
        rounding = design.precision.solve_error
        slack = _POSITIVE_SLACK * gap_tol if penalty.positive else rounding
        if (
            value_of(penalty, coef) - lower <= gap_tol * lower
            and excess <= slack * y_norm
        ):
            return coef, 1 + count // _CHECKS_PER_ITER, True
    return _make_feasible(design, penalty, now, sigma, True), max_iter, False


def value_of(penalty: Penalty, coef: Array) -> float:
    """Return the penalty of one problem's (rows, width) coefficients."""
    return float(penalty.norm_terms(coef.T).item())


def _dual_value(penalty: Penalty, y: Array, sigma: float, at: Iterate) -> float:
    value = np.vdot(at.dual, y) - sigma * np.linalg.norm(at.dual)
    return float(value / (penalty.dual_norm_ratios(at.correlation.T).max() or 1.0))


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
