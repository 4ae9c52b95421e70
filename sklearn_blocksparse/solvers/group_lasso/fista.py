"""Accelerated proximal gradient steps, which need only products with X."""

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...linalg.precision import DOUBLE
from ...linalg.probes import probe_rng
from ...structures import Groups
from .duality import certify

_CHECK_EVERY = 10
# Probes of the curvature, and the share of its group's that marks a mixed unit.
_PROBES, _MIXED = 8, 1e-3
_MAX_ROOT_STEPS = 50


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
    row_metric = _metric(design, groups)
    row_rate = inverse_or_zero(row_metric)
    thresholds = row_rate * penalties.repeat(groups.sizes)[:, None]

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
            # Momentum multiplies any mismatch between the two residuals, so both are
            # renewed: renewing one alone makes the iteration diverge.
            residual, new_residual = (targets - design.dot(w) for w in (coef, new))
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


def _metric(design: Design, groups: Groups) -> Array:
    """Return a curvature per column, so that steps do not depend on units."""
    probes = probe_rng().standard_normal((design.shape[0], _PROBES))
    own = np.mean(design.tdot(probes) ** 2, axis=1)
    shared = (groups.sum_latent(own) / groups.sizes).repeat(groups.sizes)
    # The probes are rough, so a group has one value unless its columns clearly differ.
    is_mixed = groups.sum_latent(1.0 * ((own > 0) & (own < _MIXED * shared))) > 0
    return np.where(is_mixed.repeat(groups.sizes), own, shared)[:, None]


def _shrink(values: Array, groups: Groups, thresholds: Array, positive: bool) -> Array:
    """The proximal map of the group norms, with a threshold for each row.

    Row j becomes ``v_j n / (n + t_j)``, where n is the norm of the resulting group.
    """
    values = np.maximum(values, 0.0) if positive else values
    largest = np.maximum.reduceat(thresholds[:, 0], groups.starts)
    norms = np.maximum(groups.latent_norms(values) - largest, 0.0)
    is_mixed = (
        (thresholds > 0) & (thresholds < largest.repeat(groups.sizes)[:, None])
    ).any()
    for _ in range(_MAX_ROOT_STEPS):
        spread = norms.repeat(groups.sizes)[:, None]
        inverse = inverse_or_zero(spread + thresholds)
        if not is_mixed:
            break
        # Newton's steps on one over the length of v / (n + t) rise to where it is 1.
        squares = np.sum((values * inverse) ** 2, axis=1)
        energy, slope = (
            groups.sum_latent(v) for v in (squares, squares * inverse[:, 0])
        )
        rise = np.maximum(np.sqrt(energy) - 1, 0.0) * energy * inverse_or_zero(slope)
        norms, is_mixed = norms + rise, (rise > DOUBLE.rounding * norms).any()
    return values * (spread * inverse)
