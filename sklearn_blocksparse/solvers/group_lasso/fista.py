"""Accelerated proximal gradient steps, which need only products with X."""

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...structures import Groups
from .duality import certify

_CHECK_EVERY = 10


def fista(
    design: Design,
    groups: Groups,
    penalties: Array,
    targets: Array,
    coef: Array,
    *,
    positive: bool,
    tol: float,
    max_steps: int,
) -> tuple[Array, bool]:
    """Improve ``coef``, with restarts and backtracking; say if ``tol`` was met."""
    # Steps in proportion to each group's scale make its units irrelevant.
    probes = np.random.default_rng(0).standard_normal((design.shape[0], 8))
    metric = groups.latent_norms(design.tdot(probes)) ** 2 / (8 * groups.sizes)
    rate = inverse_or_zero(metric)
    row_metric = metric.repeat(groups.sizes)[:, None]
    row_rate, thresholds = inverse_or_zero(row_metric), rate * penalties

    residual = targets - design.dot(coef)
    ahead, ahead_residual, momentum, step = coef, residual, 1.0, 1.0
    for count in range(1, max_steps + 1):
        direction = row_rate * design.tdot(ahead_residual)
        while True:
            new = _shrink(ahead + step * direction, groups, step * thresholds, positive)
            move = new - ahead
            image, weighted = design.dot(move), row_metric * move
            if not step * np.vdot(image, image) > np.vdot(move, weighted):
                break
            step *= 0.6
        new_residual = ahead_residual - image
        if count % _CHECK_EVERY == 0:
            new_residual = targets - design.dot(new)
            energy = float(np.vdot(new_residual, new_residual))
            correlation = design.tdot(new_residual)
            if certify(groups, penalties, new, correlation, energy, positive).meets(
                tol
            ):
                return new, True
        change = new - coef
        momentum = 1.0 if np.vdot(weighted, change) < 0 else momentum
        previous, momentum = momentum, (1 + np.sqrt(1 + 4 * momentum**2)) / 2
        ahead = new + (previous - 1) / momentum * change
        ahead_residual = new_residual + (previous - 1) / momentum * (
            new_residual - residual
        )
        coef, residual, step = new, new_residual, 1.05 * step
    return coef, False


def _shrink(values: Array, groups: Groups, thresholds: Array, positive: bool) -> Array:
    values = np.maximum(values, 0.0) if positive else values
    norms = groups.latent_norms(values)
    kept = np.maximum(norms - thresholds, 0.0) * inverse_or_zero(norms)
    return values * kept.repeat(groups.sizes)[:, None]
