"""Turning a dense estimate into least squares on its significant groups."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..._typing import Array
from ...linalg import Design, PseudoInverse, least_squares
from ...linalg.cholesky import cholesky_if_safe, cholesky_solve
from ...linalg.rank import IndependentRows
from ...structures import Groups
from ..solution import Solution
from .criteria import ModelSelectionCriterion
from .exact import exact_fit, without_rounding_errors

# One factor scores every count, but needs dense columns. A sparse or matrix-free X is
# asked for at most this many entries; beyond that only a few counts are fitted.
_MAX_DENSE_ENTRIES = 2**18
# From a good start, a few steps of conjugate gradients give two digits of the RSS.
_ROUGH_TOL, _ROUGH_STEPS = 0.03, 10
# Above this relative pivot, refined normal equations are as accurate as a QR.
_MIN_PIVOT = 1e-4
# Every re-ranking must lower the criterion, so this only bounds the time.
_MAX_RERANKINGS = 10


def fit_groups(
    design: Design,
    groups: Groups,
    support: Array,
    targets: Array,
    start: Array | None = None,
    cutoff: float = 0.0,
) -> tuple[Array, bool]:
    """Return least squares on some groups, and whether the solve converged."""
    columns = groups.columns(support)
    inverse = PseudoInverse(design.restrict(columns), cutoff=cutoff)
    coef = np.zeros((design.shape[1], targets.shape[1]))
    coef[columns] = inverse.solve(targets, None if start is None else start[columns])
    solved = bool(inverse.has_converged(targets, coef[columns]).all())
    return without_rounding_errors(design, groups, targets, coef), solved


def refit_leading_groups(
    design: Design,
    groups: Groups,
    rows: IndependentRows,
    targets: Array,
    solution: Solution,
) -> None:
    """Rank a solution's groups by norm, and refit the count that the criterion picks.

    While that helps, a gradient step from the fit re-ranks the groups: it brings
    up the small ones that the estimate left among its errors.
    """
    estimate, norms = solution.coef, groups.norms(solution.coef)
    # Without noise there is usually a wide gap in the norms, with the support above it.
    support = np.flatnonzero(norms > 1e-2 * norms.max())
    has_gap = np.count_nonzero(norms > 1e-3 * norms.max()) == len(support)
    is_sparse = has_gap and groups.sizes[support].sum() <= rows.count() // 2
    coef = exact_fit(design, groups, support, targets) if is_sparse else None
    if coef is not None:
        solution.coef, solution.solved = coef, True
        return
    criterion = ModelSelectionCriterion(rows, targets, len(groups))
    best_cost, was_solved = np.inf, solution.solved
    for _ in range(_MAX_RERANKINGS):
        support, cost = _select_support(design, groups, criterion, estimate)
        if cost >= best_cost - 1e-6:
            break
        coef, solved = fit_groups(design, groups, support, targets)
        best_cost, solution.coef, solution.solved = cost, coef, solved and was_solved
        residual = targets - design.dot(coef)
        rss = np.vdot(residual, residual)
        if criterion.is_exact(rss):
            break
        gradient = design.tdot(residual)
        if rows.count() >= design.shape[1] or not gradient.any():
            break
        # The step is an estimate of one over the mean squared column norm.
        step = design.shape[1] / rows.count() * rss / np.vdot(gradient, gradient)
        estimate = coef + step * gradient


def _select_support(
    design: Design, groups: Groups, criterion: ModelSelectionCriterion, estimate: Array
) -> tuple[Array, float]:
    """The leading groups of least description length, and that length."""
    norms = groups.norms(estimate)
    ranked, counts, ranks, rss = nested_fits(design, groups, criterion, norms)
    if len(counts) == 1:
        return ranked[:1], 0.0
    costs = criterion.description_length(rss, ranks, counts)
    return ranked[: counts[costs.argmin()]], float(costs.min())


def has_dense_fits(design: Design, n_columns: int) -> bool:
    """Whether ``nested_fits`` scores every count of groups, up to so many columns."""
    return design.has_cheap_columns or n_columns * design.shape[0] <= _MAX_DENSE_ENTRIES


def nested_fits(
    design: Design,
    groups: Groups,
    criterion: ModelSelectionCriterion,
    norms: Array,
    start: Array | None = None,
) -> tuple[Array, Array, Array, Array]:
    """Rank groups by norm; return them, some counts, and each count's rank and RSS.

    With ``start``, a rough fit, only its groups are ranked, and the RSS is rough too.
    """
    ranked, targets = np.argsort(-norms, kind="stable"), criterion.targets
    ranked = ranked if start is None else ranked[: np.count_nonzero(norms)]
    n_columns = np.concatenate([[0], groups.sizes[ranked].cumsum()])
    # Supports that fill the rows fit any y, so they cannot be told apart.
    limit = int(np.count_nonzero(n_columns[1:] < criterion.rows.count(n_columns[-1])))
    if has_dense_fits(design, n_columns[limit]):
        counts = np.arange(limit + 1)
        block = design.columns(groups.columns(ranked[:limit]))
        rss = _nested_rss(block, targets)[n_columns[counts]]
        return ranked, counts, n_columns[counts], rss

    def rss_of(count: Any) -> float:
        columns = groups.columns(ranked[:count])
        part = design.restrict(columns)
        if start is None:
            coef = least_squares(part, targets)
        else:
            inverse = PseudoInverse(part, _ROUGH_TOL, max_steps=_ROUGH_STEPS)
            coef = inverse.solve(targets, start[columns])
        return float(np.sum((targets - part.dot(coef)) ** 2))

    counts = _candidate_counts(norms[ranked], limit)
    return ranked, counts, n_columns[counts], np.array([rss_of(n) for n in counts])


def _nested_rss(block: Array, target: Array) -> Array:
    """The residual sum of squares after fitting the first 0, 1, 2, ... columns."""
    n_columns = block.shape[1]
    if (factor := cholesky_if_safe(block.T @ block, _MIN_PIVOT)) is not None:
        # The factor is R of a QR at a third of the cost, and R times the fit is Q' y.
        coef = cholesky_solve(factor, block.T @ target)
        coef += cholesky_solve(factor, block.T @ (target - block @ coef))
        rotated = np.vstack([factor.T @ coef, target - block @ coef])
    else:
        lwork = 64 * (n_columns + target.shape[1])
        packed = lapack.dgeqrf(np.hstack([block, target]), lwork=lwork)[0]
        rotated = np.triu(packed[:, n_columns:], -n_columns)
    energies = np.append(np.sum(rotated**2, axis=1), 0.0)
    return energies[::-1].cumsum()[::-1][: n_columns + 1]


def _candidate_counts(sorted_norms: Array, limit: int) -> Array:
    """The counts at the four widest gaps in the norms, and a geometric grid."""
    norms = np.append(sorted_norms, 0.0)[: limit + 1]
    at_gaps = 1 + np.argsort(np.diff(np.log(norms + 1e-12 * norms[0] + 1e-300)))[:4]
    return np.unique(np.concatenate([[0], at_gaps, limit // 4 ** np.arange(1, 5)]))
