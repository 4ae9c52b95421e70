"""Turning a dense estimate into least squares on its significant groups."""

import numpy as np
from scipy.linalg import lapack

from .._typing import Array
from ..linalg import Design, least_squares
from ..structures import Groups
from .model_order import EXACT_FIT, description_length

# Dense entries that a lazy X may be asked for, to rate every support at once.
_DENSE_ENTRIES = 2**18
_GAPS_TRIED = 4
_MAX_RERANKINGS = 10


def refit_leading_groups(
    design: Design, groups: Groups, targets: Array, estimate: Array
) -> Array:
    """Rank the groups by their norm, and fit as many as describe y most briefly.

    While that helps, a gradient step from the fit re-ranks the groups: it brings
    up the small ones that the estimate left among its errors.
    """
    least_cost, coef = np.inf, estimate
    for _ in range(_MAX_RERANKINGS):
        chosen, cost = _best_leading_groups(design, groups, targets, estimate)
        if cost >= least_cost - 1e-6:
            break
        least_cost, coef = cost, _fit(design, groups, chosen, targets)
        residual = targets - design.dot(coef)
        if np.vdot(residual, residual) <= EXACT_FIT * np.vdot(targets, targets):
            return without_rounding_errors(design, groups, targets, coef)
        gradient = design.tdot(residual)
        if design.shape[0] >= design.shape[1] or not gradient.any():
            break
        # One over the mean squared column norm, as the residual sees it.
        step = design.shape[1] / design.shape[0] * np.vdot(residual, residual)
        estimate = coef + step / np.vdot(gradient, gradient) * gradient
    return coef


def _best_leading_groups(
    design: Design, groups: Groups, targets: Array, estimate: Array
) -> tuple[Array, float]:
    norms = groups.latent_norms(groups.to_latent(estimate))
    ranked = np.argsort(-norms, kind="stable")
    widths = np.concatenate([[0], groups.sizes[ranked].cumsum()])
    # Supports that fill the rows fit any y, so they cannot be told apart.
    most = int(np.count_nonzero(widths[1:] < len(targets)))
    if most == 0:
        return ranked[:1], 0.0
    if design.has_cheap_columns or widths[most] * len(targets) <= _DENSE_ENTRIES:
        counts = np.arange(most + 1)
        block = design.columns(groups.columns(ranked[:most]))
        energies = _nested_residuals(block, targets)[widths[counts]]
    else:
        counts = _counts_at_gaps(norms[ranked], most)
        fits = (_fit(design, groups, ranked[:count], targets) for count in counts)
        energies = np.array([np.sum((targets - design.dot(w)) ** 2) for w in fits])
    costs = description_length(
        energies, widths[counts], counts, targets=targets, n_groups=len(groups)
    )
    return ranked[: counts[costs.argmin()]], float(costs.min())


def without_rounding_errors(
    design: Design, groups: Groups, targets: Array, coef: Array
) -> Array:
    """Zero the groups to which an exact fit gives nothing but rounding errors."""
    norms = groups.latent_norms(groups.to_latent(coef))
    faint = (norms > 0) & (norms < 1e-9 * norms.max())
    if faint.any():
        lean = coef * groups.spread(~faint)[:, None]
        if np.linalg.norm(design.dot(coef - lean)) <= 1e-9 * np.linalg.norm(targets):
            return lean
    return coef


def _fit(design: Design, groups: Groups, chosen: Array, targets: Array) -> Array:
    columns = groups.columns(chosen)
    coef = np.zeros((design.shape[1], targets.shape[1]))
    coef[columns] = least_squares(design.restrict(columns), targets)
    return coef


def _nested_residuals(block: Array, target: Array) -> Array:
    """The residual energy after fitting the first 0, 1, 2, ... columns."""
    width = block.shape[1]
    packed = lapack.dgeqrf(np.hstack([block, target]), lwork=64 * (width + 1))[0]
    parts = np.zeros(width + 1)
    parts[: len(packed)] = packed[: width + 1, -1] ** 2
    return parts[::-1].cumsum()[::-1]


def _counts_at_gaps(norms: Array, most: int) -> Array:
    """Counts worth rating: where the sorted norms drop most, and powers of four."""
    logs = np.log(np.append(norms, 0.0)[: most + 1] + 1e-12 * norms[0] + 1e-300)
    at_gaps = 1 + np.argsort(np.diff(logs))[:_GAPS_TRIED]
    ladder = most // 4 ** np.arange(1, 5)
    return np.unique(np.concatenate([[0], at_gaps, ladder]))
