"""Non-convex penalties, by the local linear approximation of Zou and Li (2008)."""

from collections.abc import Callable
from dataclasses import replace

from ...._typing import Array
from ...solution import Tick
from ..terms.duality import Fit
from ..terms.penalty import Penalty
from .working_set import WorkingSetSolver


def local_linear_approximation(
    solver: WorkingSetSolver,
    targets: Array,
    tangent_at: Callable[[Array], Penalty],
    fit: Fit,
    tol: float,
    max_iter: int,
    tick: Tick,
) -> Fit:
    """Solve under the tangent at the last norms, until a fit is optimal under its own.

    The result's certificate is under its own tangent, and so measures stationarity.
    Its ``n_iter`` includes that of ``fit``.
    """
    n_before, n_iter, previous, groups = fit.n_iter, 0, None, solver.groups
    while True:
        penalty = tangent_at(groups.latent_norms(fit.coef))
        fit = solver.recertify(targets, penalty, fit)
        # The solver hands back the same coefficients when it cannot improve them.
        if fit.certificate.meets(tol) or n_iter >= max_iter or fit.coef is previous:
            return replace(fit, n_iter=n_before + n_iter)
        previous = fit.coef
        fit = solver.iterate(targets, penalty, fit, tol, max_iter - n_iter, tick)
        n_iter += fit.n_iter
