"""Warnings for a convex fit whose errors on a dominant component hide the rest.

Such a fit is the optimum that was asked for, so no solver can mend it. Each test makes
a quick fit of another kind, and compares what that leaves with the convex fit's errors.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..._typing import Array
from ..._warnings import warn
from ...exceptions import PoorFitWarning
from ...linalg import Design
from ...solvers import Solution
from ...solvers.greedy.graded import is_graded, regraded
from ...solvers.support.criteria import ModelSelectionCriterion
from ...solvers.support.diagnosis import coherence
from ...solvers.support.interference import InterferenceFinder
from ...solvers.support.refit import fit_groups, has_dense_fits
from ...structures import Groups
from .problem import Problem

# So many signals get the other fit.
_MAX_TESTED = 3
# A swamped fit has groups that are only errors, so its weakest quarter has under this
# fraction of its energy.
_FAINT = 1e-5
# The other fit's groups must differ this much in energy. Too few rows for an ordinary
# signal are another matter, of which the fit itself cannot tell.
_MIN_SPREAD = 3e3
# The convex fit's errors must have this many times the energy that the other leaves.
_FAR_MORE = 30.0
# What a dominant component hides has less than this fraction of the energy of y.
_HIDDEN = 1e-2

TOO_FEW_ROWS = "X has too few rows for a convex method to see past them."


def check_sparse_fit(
    name: str,
    problem: Problem,
    solutions: list[Solution],
    weights: Array | float = 1.0,
    cause: str = TOO_FEW_ROWS,
    is_tuned: bool = False,
) -> None:
    """Warn if a greedy fit shows groups that are lost in the errors of larger ones.

    ``weights`` are those of the groups. ``is_tuned`` says that the data, and not the
    user, chose how closely it fits.
    """
    # The greedy fit would use groups that are excluded, and zeros are the cure.
    if not (np.all(weights) and np.isfinite(weights).all()):
        return
    design, (n_rows, n_columns) = problem.design, problem.design.shape
    if n_rows >= n_columns or not has_dense_fits(design, n_rows):
        return
    groups = problem.dominant_groups(design).groups
    fits = _fits(problem, solutions)
    suspects = (fit for fit in fits if _is_suspect(design, groups, *fit, is_tuned))
    if any(_is_swamped(problem, groups, *fit) for fit in islice(suspects, _MAX_TESTED)):
        warn(
            f"{name} has lost the smaller groups in its errors on some far larger "
            f"ones. {cause} BSBL and BlockOMP do better on such data.",
            PoorFitWarning,
        )


def check_variation_fit(
    name: str, problem: Problem, solutions: list[Solution], grid: tuple[int, ...]
) -> None:
    """Warn if a signal is lost in the stairs with which a fit follows interference."""
    design, parts = problem.design, np.eye(problem.n_parts)
    finder = InterferenceFinder(design, (*grid, len(parts)), parts, 1 - _HIDDEN)
    for y, coef in islice(_fits(problem, solutions), _MAX_TESTED):
        if (found := finder(y)) is None or found.is_exact:
            continue
        errors = (coef - found.signals()).reshape(-1, len(parts))
        # Errors no larger than the residual are the smoothing that was asked for.
        allowed = max(found.rss, np.sum((y - design.dot(coef)) ** 2))
        if finder.gain * len(errors) * errors.var(axis=0).sum() > _FAR_MORE * allowed:
            warn(
                f"{name} got a signal that is dwarfed by hum or a drift. Total "
                "variation follows that with stairs, whose errors hide the rest. Use "
                "PatchMixture, which fits such interference apart.",
                PoorFitWarning,
            )
            return


def _fits(problem: Problem, solutions: list[Solution]) -> Iterator[tuple[Array, Array]]:
    for own, solution in zip(problem.signal_columns, solutions, strict=True):
        yield problem.targets[:, own], solution.coef


def _is_suspect(
    design: Design, groups: Groups, y: Array, coef: Array, is_tuned: bool
) -> bool:
    """Whether a fit leaves little of y, and has faint groups that may be errors."""
    scaled = design.column_norms.values[:, None] * coef
    energies = np.sort(groups.joint_energies(scaled)[groups.support(coef)])
    if energies[: len(energies) // 4].sum() > _FAINT * energies.sum():
        return False
    rss = np.sum((y - design.sparse_dot(coef)) ** 2)
    # Groups that are fainter than the residual which the user allowed are mere noise.
    is_above_noise = is_tuned or energies[: len(energies) // 2].sum() > rss
    return bool(is_above_noise and rss < _HIDDEN * np.sum(y**2))


def _is_swamped(problem: Problem, groups: Groups, y: Array, coef: Array) -> bool:
    design, ranked = problem.design, np.argsort(-groups.norms(coef))
    leading = ranked[2 * groups.sizes[ranked].cumsum() <= len(y)]
    criterion = ModelSelectionCriterion(problem.rows, y, len(groups))
    start = fit_groups(design, groups, leading, y)[0]
    fit = regraded(design, groups, criterion, start, None)
    residual, norms = y - design.dot(fit), design.column_norms.values[:, None]
    is_dominated = is_graded(groups, norms * fit, _MIN_SPREAD)
    if not is_dominated or coherence(design, groups, fit, residual).across:
        return False
    n_rows = problem.rows.count()
    rest = np.sum(residual**2) * n_rows / (n_rows - fit.any(axis=1).sum())
    weakest = groups.joint_energies(norms * fit)[groups.support(fit)].min()
    return bool(np.sum((norms * (coef - fit)) ** 2) > max(_FAR_MORE * rest, weakest))
