"""Turning a dense estimate into least squares on its significant groups."""

import numpy as np
from scipy.linalg import lapack

from .._typing import Array
from ..linalg import DenseDesign, Design, least_squares
from ..linalg.least_squares import least_squares_each
from ..structures import Groups
from .model_order import EXACT_FIT, description_length

# Dense entries that a lazy X may be asked for, to rate every support at once.
_DENSE_ENTRIES = 2**18
_GAPS_TRIED = 4
_FAINT = 1e-9
_OBVIOUS = 0.01
_MAX_RERANKINGS = 10


def refit_leading_groups(
    design: Design, groups: Groups, targets: Array, estimate: Array
) -> Array:
    """Rank the groups by their norm, and fit as many as describe y most briefly.

    While that helps, a gradient step from the fit re-ranks the groups: it brings
    up the small ones that the estimate left among its errors.
    """
    exact = EXACT_FIT * np.vdot(targets, targets)
    # Without noise, the groups that stand out usually fit y.
    norms = groups.latent_norms(groups.to_latent(estimate))
    obvious = np.flatnonzero(norms > _OBVIOUS * norms.max())
    is_gap = np.count_nonzero(norms > 0.1 * _OBVIOUS * norms.max()) == len(obvious)
    if is_gap and groups.sizes[obvious].sum() <= len(targets) // 2:
        coef = _fit(design, groups, obvious, targets)
        if np.sum((targets - design.sparse_dot(coef)) ** 2) <= exact:
            return without_rounding_errors(design, groups, targets, coef)
    least_cost, coef = np.inf, estimate
    for _ in range(_MAX_RERANKINGS):
        chosen, cost = _best_leading_groups(design, groups, targets, estimate)
        if cost >= least_cost - 1e-6:
            break
        least_cost, coef = cost, _fit(design, groups, chosen, targets)
        residual = targets - design.dot(coef)
        if np.vdot(residual, residual) <= exact:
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


def refit_supports(
    design: Design, groups: Groups, targets: Array, estimate: Array, shared: bool
) -> Array:
    """Return least squares on each signal's support, or on their common one."""
    coef, energy = np.zeros(estimate.shape), groups.energies(estimate)
    pending = [slice(None)] if shared else [slice(t, t + 1) for t in range(len(coef.T))]
    if len(pending) > 1 and isinstance(design, DenseDesign):
        coef, is_solved = least_squares_each(design, groups.spread(energy > 0), targets)
        fitted = groups.energies(coef)
        is_solved &= ((energy == 0) | (fitted > _FAINT**2 * fitted.max(axis=0))).all(
            axis=0
        )
        pending = [pending[t] for t in np.flatnonzero(~is_solved)]
    for part in pending:
        columns = groups.columns(np.flatnonzero(energy[:, part].any(axis=1)))
        y, start = targets[:, part], estimate[columns, part]
        coef[columns, part] = least_squares(design.restrict(columns), y, start)
        coef[:, part] = without_rounding_errors(design, groups, y, coef[:, part])
    return coef


def without_rounding_errors(
    design: Design, groups: Groups, targets: Array, coef: Array
) -> Array:
    """Zero the groups to which an exact fit gives nothing but rounding errors."""
    norms = groups.latent_norms(groups.to_latent(coef))
    faint = (norms > 0) & (norms < _FAINT * norms.max())
    if faint.any():
        lean = coef * groups.spread(~faint)[:, None]
        if np.linalg.norm(design.dot(coef - lean)) <= _FAINT * np.linalg.norm(targets):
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
