"""The learning rules for gamma, the noise variance and the correlation."""

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import inverse_or_zero
from .posterior import Posterior

# The bound on |r|, which keeps B well away from singular.
_MAX_CORRELATION = 0.99


def em_gamma(posterior: Posterior) -> Array:
    """Expectation maximisation, equation (4)."""
    gamma, sizes = posterior.gamma, posterior.model.groups.sizes
    factor = 1 + gamma * (posterior.misfit_slope - posterior.log_det_slope) / sizes
    return gamma * np.maximum(factor, 0.0)


def bo_gamma(posterior: Posterior) -> Array:
    """Bound optimisation, equation (13)."""
    ratio = posterior.misfit_slope * inverse_or_zero(posterior.log_det_slope)
    return posterior.gamma * np.sqrt(ratio)


def fixed_point_gamma(posterior: Posterior) -> Array:
    """MacKay's rule: the same fixed points, and twice the step of equation (13)."""
    inverse = inverse_or_zero(posterior.log_det_slope)
    return posterior.gamma * posterior.misfit_slope * inverse


def block_diagonal_noise(posterior: Posterior) -> float:
    """Equation (6), which leaves out the covariance between groups."""
    trace = 0.0
    for stats in posterior.statistics:
        gamma, B = stats.gamma[:, None, None], stats.B
        covariance = gamma * (B - gamma * (B @ stats.S @ B))
        trace += float(np.vdot(covariance, stats.stack.grams))
    return (posterior.residual_energy + trace) / posterior.model.n_rows


def residual_noise(posterior: Posterior) -> float:
    """The residual's energy over its degrees of freedom: the fixed point of (5)."""
    model = posterior.model
    # lam Tr(C^-1) is the rows minus the model's dof, free of cancellation.
    residual_dof = posterior.lam * np.linalg.norm(posterior.whitener) ** 2
    residual_dof += model.n_rows - len(posterior.whitener)
    return float(posterior.residual_energy / residual_dof)


def correlation(posterior: Posterior) -> float:
    """The AR(1) coefficient of equations (7) to (9)."""
    diagonal = subdiagonal = 0.0
    for stats in posterior.statistics:
        size, lag, B = stats.stack.size, stats.stack.n_parts, stats.B
        if size == lag:
            continue
        count, _, n_targets = stats.Q.shape
        scaled = np.sqrt(stats.gamma)[:, None, None] * stats.BQ
        scaled = scaled.transpose(1, 0, 2).reshape(size, -1)
        explained = stats.gamma @ stats.S.reshape(count, -1)
        moment = count * B - B @ explained.reshape(size, size) @ B
        moment += scaled @ scaled.T / n_targets
        diagonal += moment.trace() / size
        subdiagonal += moment.trace(lag) / (size - lag)
    r = subdiagonal / diagonal if diagonal > 0 else posterior.r
    return float(min(max(r, -_MAX_CORRELATION), _MAX_CORRELATION))
