"""The learning rules for gamma, the noise variance and the correlation."""

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import inverse_or_zero
from .posterior import Posterior

MAX_CORRELATION = 0.99


def em_gamma(posterior: Posterior) -> Array:
    """Expectation maximisation, equation (4)."""
    gamma, sizes = posterior.gamma, posterior.model.groups.sizes
    factor = 1 + gamma * (posterior.demand - posterior.capacity) / sizes
    return gamma * np.maximum(factor, 0.0)


def bo_gamma(posterior: Posterior) -> Array:
    """Bound optimisation, equation (13)."""
    ratio = posterior.demand * inverse_or_zero(posterior.capacity)
    return posterior.gamma * np.sqrt(ratio)


def fixed_point_gamma(posterior: Posterior) -> Array:
    """MacKay's rule: the same fixed points, and twice the step of equation (13)."""
    return posterior.gamma * posterior.demand * inverse_or_zero(posterior.capacity)


def block_diagonal_noise(posterior: Posterior) -> float:
    """Equation (6), which leaves out the covariance between groups."""
    spread = 0.0
    for blocks in posterior.blocks:
        gamma, B = blocks.gamma[:, None, None], blocks.B
        covariance = gamma * (B - gamma * (B @ blocks.precision @ B))
        spread += float(np.vdot(covariance, blocks.panel.grams))
    return (posterior.residual_energy + spread) / posterior.model.n_rows


def residual_noise(posterior: Posterior) -> float:
    """The residual's energy over its degrees of freedom: the fixed point of (5)."""
    model = posterior.model
    # lam Tr(C^-1) is the rows minus the freedom used, free of cancellation.
    spare = posterior.lam * np.linalg.norm(posterior.whitener) ** 2
    spare += model.n_rows - len(posterior.whitener)
    return float(posterior.residual_energy / spare)


def correlation(posterior: Posterior) -> float:
    """The AR(1) coefficient of equations (7) to (9)."""
    diagonal = subdiagonal = 0.0
    for blocks in posterior.blocks:
        size, lag, B = blocks.panel.size, blocks.panel.n_parts, blocks.B
        if size == lag:
            continue
        count, _, n_targets = blocks.pull.shape
        scaled = np.sqrt(blocks.gamma)[:, None, None] * blocks.smoothed_pull
        scaled = scaled.transpose(1, 0, 2).reshape(size, -1)
        explained = blocks.gamma @ blocks.precision.reshape(count, -1)
        moment = count * B - B @ explained.reshape(size, size) @ B
        moment += scaled @ scaled.T / n_targets
        diagonal += moment.trace() / size
        subdiagonal += moment.trace(lag) / (size - lag)
    return clip_correlation(subdiagonal / diagonal) if diagonal > 0 else posterior.r


def clip_correlation(r: float) -> float:
    """Keep B well away from singular."""
    return float(min(max(r, -MAX_CORRELATION), MAX_CORRELATION))
