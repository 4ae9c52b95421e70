"""Turning a dense estimate into least squares on its significant groups."""

import numpy as np
from scipy.linalg import lapack

from ..._typing import Array
from ...linalg import DenseDesign, Design, PseudoInverse
from ...linalg.least_squares import least_squares_each
from ...linalg.rank import IndependentRows
from ...structures import Groups
from ..solution import Solution
from .model_order import Judge

# Dense entries that a lazy X may be asked for, to rate every support at once.
_DENSE_ENTRIES = 2**18
_GAPS_TRIED = 4
_OBVIOUS = 0.01
_MAX_RERANKINGS = 10


def fit_groups(
    design: Design,
    groups: Groups,
    chosen: Array,
    targets: Array,
    start: Array | None = None,
) -> tuple[Array, bool]:
    """Return least squares on some groups, and whether the solve finished."""
    columns = groups.columns(chosen)
    inverse = PseudoInverse(design.restrict(columns))
    coef = np.zeros((design.shape[1], targets.shape[1]))
    coef[columns] = inverse.solve(targets, None if start is None else start[columns])
    solved = bool(inverse.confirms(targets, coef[columns]).all())
    return without_rounding_errors(design, groups, targets, coef), solved


def refit_leading_groups(
    design: Design,
    groups: Groups,
    rows: IndependentRows,
    targets: Array,
    solution: Solution,
) -> None:
    """Rank a solution's groups by norm, and fit as many as describe y most briefly.

    While that helps, a gradient step from the fit re-ranks the groups: it brings
    up the small ones that the estimate left among its errors.
    """
    judge, estimate = Judge(rows, targets, len(groups)), solution.coef
    # Without noise, the groups that stand out usually fit y.
    norms = groups.norms(estimate)
    obvious = np.flatnonzero(norms > _OBVIOUS * norms.max())
    is_gap = np.count_nonzero(norms > 0.1 * _OBVIOUS * norms.max()) == len(obvious)
    if is_gap and groups.sizes[obvious].sum() <= rows.count() // 2:
        coef, solved = fit_groups(design, groups, obvious, targets)
        if judge.is_exact(np.sum((targets - design.sparse_dot(coef)) ** 2)):
            solution.coef, solution.solved = coef, solved
            return
    least_cost, can_project = np.inf, solution.solved
    for _ in range(_MAX_RERANKINGS):
        chosen, cost = _best_leading_groups(design, groups, judge, estimate)
        if cost >= least_cost - 1e-6:
            break
        coef, solved = fit_groups(design, groups, chosen, targets)
        least_cost, solution.coef, solution.solved = cost, coef, solved and can_project
        residual = targets - design.dot(coef)
        if judge.is_exact(np.vdot(residual, residual)):
            break
        gradient = design.tdot(residual)
        if rows.count() >= design.shape[1] or not gradient.any():
            break
        # One over the mean squared column norm, as the residual sees it.
        step = design.shape[1] / rows.count() * np.vdot(residual, residual)
        estimate = coef + step / np.vdot(gradient, gradient) * gradient


def _best_leading_groups(
    design: Design, groups: Groups, judge: Judge, estimate: Array
) -> tuple[Array, float]:
    norms, targets = groups.norms(estimate), judge.targets
    ranked = np.argsort(-norms, kind="stable")
    widths = np.concatenate([[0], groups.sizes[ranked].cumsum()])
    # Supports that fill the rows fit any y, so they cannot be told apart.
    most = int(np.count_nonzero(widths[1:] < judge.rows.count(widths[-1])))
    if most == 0:
        return ranked[:1], 0.0
    if design.has_cheap_columns or widths[most] * len(targets) <= _DENSE_ENTRIES:
        counts = np.arange(most + 1)
        block = design.columns(groups.columns(ranked[:most]))
        energies = _nested_residuals(block, targets)[widths[counts]]
    else:
        counts = _counts_at_gaps(norms[ranked], most)
        fits = (fit_groups(design, groups, ranked[:n], targets)[0] for n in counts)
        energies = np.array([np.sum((targets - design.dot(w)) ** 2) for w in fits])
    costs = judge.description_length(energies, widths[counts], counts)
    return ranked[: counts[costs.argmin()]], float(costs.min())


def refit_supports(
    design: Design, groups: Groups, targets: Array, solutions: list[Solution]
) -> None:
    """Refit each solution on its support. There is one per signal, or one in all."""
    pending = list(zip(solutions, np.hsplit(targets, len(solutions)), strict=True))
    if len(solutions) > 1 and isinstance(design, DenseDesign):
        is_active = groups.energies(np.hstack([s.coef for s in solutions])) > 0
        coef, is_solved = least_squares_each(design, groups.spread(is_active), targets)
        fitted = groups.energies(coef)
        is_clear = fitted > design.precision.faint**2 * fitted.max(axis=0)
        is_solved &= (is_clear | ~is_active).all(axis=0)
        for t in np.flatnonzero(is_solved):
            solutions[t].coef = coef[:, [t]]
        pending = [pending[t] for t in np.flatnonzero(~is_solved)]
    for solution, y in pending:
        chosen = groups.support(solution.coef)
        fit = fit_groups(design, groups, chosen, y, solution.coef)
        solution.coef, solution.solved = fit if fit[1] else (solution.coef, False)


def without_rounding_errors(
    design: Design, groups: Groups, targets: Array, coef: Array
) -> Array:
    """Zero the groups to which an exact fit gives nothing but rounding errors."""
    norms, share = groups.norms(coef), design.precision.faint
    faint = (norms > 0) & (norms < share * norms.max())
    if faint.any():
        lean = coef * groups.spread(~faint)[:, None]
        if np.linalg.norm(design.dot(coef - lean)) <= share * np.linalg.norm(targets):
            return lean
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
