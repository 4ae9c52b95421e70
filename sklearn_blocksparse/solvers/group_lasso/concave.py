"""Concave penalties, by the local linear approximation of Zou and Li (2008)."""

from collections.abc import Callable
from dataclasses import replace

from ..._typing import Array
from ..solution import Tick
from .duality import Fit
from .kernel import Kernel
from .penalty import Penalty


def descend_tangents(
    kernel: Kernel,
    targets: Array,
    tangent_at: Callable[[Array], Penalty],
    fit: Fit,
    *,
    tol: float,
    max_iter: int,
    tick: Tick,
) -> Fit:
    """Solve under the tangent at the last norms, until a fit is optimal under its own.

    The result's certificate is under its own tangent, and so measures stationarity.
    """
    n_iter, last = 0, None
    while True:
        penalty = tangent_at(kernel.groups.latent_norms(fit.coef))
        fit = kernel.reprice(targets, penalty, fit)
        # The kernel hands back the same coefficients when it cannot improve them.
        if fit.certificate.meets(tol) or n_iter >= max_iter or fit.coef is last:
            return replace(fit, n_iter=n_iter)
        last = fit.coef
        fit = kernel.follow(
            targets, penalty, fit, tol=tol, max_iter=max_iter - n_iter, tick=tick
        )
        n_iter += fit.n_iter
