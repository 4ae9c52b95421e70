"""Separation: unpenalised columns along which a likelihood rises without end."""

import numpy as np

from ..._typing import Array
from ..._warnings import warn
from ...exceptions import IllConditionedWarning
from ...linalg import PseudoInverse
from ...linalg.cholesky import inverse_or_zero
from ...solvers import Solution
from ...solvers.group_lasso.terms.layout import as_batch
from ...solvers.group_lasso.terms.quadratic import ReweightedDesign
from ...solvers.group_lasso.terms.root import Root
from .._core.problem import Problem
from .objective import Objective

# A Newton step moves no score at a maximum of the likelihood, and under separation it
# moves some by one or more, however far they have come. This lies between the two.
_DIVERGING_STEP = 0.7
# The step is computed only if a sample's variance is below this fraction of the empty
# model's. A separated fit goes far lower, unless it is loose or its rows are coupled.
_SMALL_VARIANCE = 0.05
# The step needs few digits, so conjugate gradients are cut short. Directions weaker
# than the cutoff are the rounding errors of collinear columns.
_MAX_CG_STEPS, _CUTOFF = 200, 1e-6
# A group is named if it has this fraction of the largest group's part in the step.
_NAMED_SHARE, _MAX_NAMED = 0.3, 5


def warn_if_separated(
    problem: Problem, objective: Objective, solution: Solution, is_unpenalised: Array
) -> None:
    """Warn if only the solver's tolerance keeps some unpenalised groups finite."""
    groups, coef = problem.groups, solution.coef
    is_free = groups.to_features(1.0 * groups.to_rows(is_unpenalised))[:, 0] > 0
    columns = np.flatnonzero(is_free & coef.any(axis=1))
    if not len(columns):
        return
    datafit = objective.rows(problem, np.ones((1, len(problem.y)))).repeated(1)
    loss = datafit.loss
    assert loss is not None
    scores = problem.design.sparse_dot(coef) + solution.intercept
    scores = scores if problem.offset is None else scores + problem.offset
    present = problem.weights > 0
    variances = loss.variance(loss.mean(scores))[present]
    average = problem.weights @ problem.targets / problem.n_samples
    is_extreme = variances < _SMALL_VARIANCE * loss.variance(average[None])
    if not (is_extreme.any() or loss.couples_rows):
        return
    root = datafit.hessian_root(as_batch(scores))
    coef_step, score_step = _newton_step(problem, root, columns)
    moves = np.ptp(score_step, axis=1) if loss.couples_columns else score_step[:, 0]
    if loss.couples_rows:
        # Only differences count, and only between rows that the loss depends on.
        present &= loss.mean(0 * scores)[:, 0] > 0
        moves = moves - np.quantile(moves[present], 0.5, method="lower")
    if not (count := np.sum(np.abs(moves[present]) > _DIVERGING_STEP)):
        return
    parts = groups.norms(coef_step) * is_unpenalised
    named = np.argsort(-parts)[:_MAX_NAMED]
    labels = groups.labels[named[parts[named] >= _NAMED_SHARE * parts.max()]].tolist()
    warn(
        f"Separation: the groups {labels} fit {count} samples perfectly, as a rare "
        "level with a single outcome does, and the penalty does not bound them. Their "
        f"coefficients are arbitrarily large, and predict {loss.extreme_prediction}. "
        'Pass ridge above 0 or merge rare levels, or use penalty="l21" with alpha and '
        "weights above 0.",
        IllConditionedWarning,
    )


def _newton_step(problem: Problem, root: Root, columns: Array) -> tuple[Array, Array]:
    """Return the likelihood's step in standardised coefficients, and in the scores."""
    norms = problem.centred_norms.exact[columns]
    design = problem.design.restrict(columns).scaled(inverse_or_zero(norms))
    inverse = PseudoInverse(
        ReweightedDesign(design, root),
        cutoff=_CUTOFF,
        max_steps=_MAX_CG_STEPS,
    )
    step = inverse.solve(root.residual.reshape(-1, 1)).reshape(len(columns), -1)
    coef_step, score_step = (
        np.zeros((problem.n_features, step.shape[1])),
        design.dot(step),
    )
    coef_step[columns] = step
    return coef_step, score_step + root.intercept_step(score_step)
