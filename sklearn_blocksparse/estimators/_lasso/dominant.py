"""Cross-validating beside a dominant component, such as a recording's offset."""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import inverse_or_zero
from ...linalg.krylov import column_energies
from ...operators.paired import from_pairs
from ...solvers.support.translation import translations
from .._core.problem import Problem
from .objective import Objective

# A column that leaves less than this share of the energy of y would add a dozen knots
# or more to the curve, and make the problems at the others stiff.
_SMALL_REST = 3e-3


def signals_of_one_column(problem: Problem) -> list[Array]:
    """Return the signals that are all but one column of X, as an offset is in a basis.

    One product tells that. Other dominant parts show only when a curve vanishes.
    """
    # A table's offset goes to the intercept, and centring X here would hold a copy.
    if problem.fit_intercept or not problem.is_least_squares:
        return []
    design, y = problem.design, problem.targets
    if not design.has_cheap_norms:
        return []
    weights = inverse_or_zero(design.column_norms.values**2)[:, None]
    explained = (weights * design.tdot(y) ** 2).max(axis=0)
    is_one = explained > (1 - _SMALL_REST) * column_energies(y)
    return [columns for columns in problem.signal_columns if is_one[columns].all()]


def without_dominant_parts(
    objective: Objective, problem: Problem, signals: list[Array]
) -> Problem | None:
    """Return the problem with most of those parts taken out of some signals, if any.

    The folds' residuals are the same at every alpha of the new, lower grid.
    """
    terms, groups = objective.regulariser, problem.groups
    # A likelihood or a ridge changes under a translation.
    if objective.loss is not None or terms.ridge or not signals:
        return None
    shift = np.zeros((groups.n_latent, problem.targets.shape[1]))
    for columns in signals:
        y = problem.targets[:, columns]
        found = translations(problem.design, groups, y, positive=terms.positive)
        if translation := next(found, None):
            shift[:, columns] = translation.shift
    shift[np.isinf(terms.weights).repeat(groups.sizes)] = 0.0
    if not shift.any():
        return None
    rest = problem.raw_targets - problem.raw_design.dot(groups.to_features(shift))
    rest = rest if problem.n_parts == 1 else from_pairs(rest)
    return replace(problem, y=rest.reshape(problem.y.shape))
