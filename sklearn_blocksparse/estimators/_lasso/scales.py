"""The scales of a table's columns: standardising them, and warning when they differ."""

import numpy as np
from scipy import sparse

from ..._inputs import is_operator
from ..._typing import Array
from ..._warnings import warn
from ...exceptions import IllConditionedWarning
from ...linalg.cholesky import inverse_or_zero
from ...linalg.precision import DOUBLE, SINGLE, was_float32
from ...solvers.group_lasso.terms.regulariser import MCP, SCAD, Regulariser
from .._core.problem import Problem

# A float32 column is constant if its standard deviation is under this fraction of its
# mean. A sum of a hundred shares stays below it, and 15 distinct values exceed it.
_FLOAT32_ROUNDING = 4 * SINGLE.eps
# Beyond this ratio of two columns' scales, an alpha that admits the small one hardly
# penalises the large one. Indicators beside standardised columns stay well below it.
_MAX_SCALE_RATIO = 50.0
# On columns of this standard deviation, MCP and SCAD bend a hundred times too late.
_MAX_NONCONVEX_SCALE = 10.0
# A filter or a normalised sensing matrix, in an orthonormal basis, has no column of a
# norm above this. The largest column of a raw table has a far greater one.
_MAX_SENSING_NORM = 2.0
_CURE = "Pass standardize=True, or put a StandardScaler first."


def standard_deviations(problem: Problem) -> Array:
    """Return each column's; zero if it is constant but for rounding."""
    X, (means, norms) = problem.X, problem.column_moments
    # An operator's products mix its columns, so rounding is relative to the largest.
    deviations = norms.values if is_operator(X) else norms.exact
    deviations = deviations / np.sqrt(problem.n_samples)
    means = np.linalg.norm(means, axis=0)
    is_constant = deviations <= _FLOAT32_ROUNDING * means
    if X.dtype not in ("f4", "c8"):
        for column in np.flatnonzero(is_constant & (deviations > 0)):
            is_constant[column] = was_float32(problem.raw_design.columns(np.r_[column]))
    return np.where(
        is_constant | (deviations <= DOUBLE.rounding * means), 0, deviations
    )


def standardising_scales(problem: Problem) -> Array:
    """Return one over each column's standard deviation.

    A constant column gets zero, or one if it has to stand in for the intercept.
    """
    scales = inverse_or_zero(standard_deviations(problem))
    return scales if problem.fit_intercept else np.where(scales > 0, scales, 1.0)


def warn_if_units_matter(problem: Problem, regulariser: Regulariser) -> None:
    """Warn if the units of a table's columns defeat a penalty on their coefficients."""
    if message := why_units_matter(problem, regulariser):
        warn(message, IllConditionedWarning)


def why_units_matter(problem: Problem, regulariser: Regulariser) -> str:
    """Return the text of that warning, or "" if they do not."""
    groups, weights = problem.groups, regulariser.weights
    is_penalised = (weights > 0) & np.isfinite(weights)
    if not (_may_be_table(problem) and is_penalised.any()):
        return ""
    columns = groups.index[is_penalised.repeat(groups.sizes)]
    weights = weights[is_penalised].repeat(groups.sizes[is_penalised])
    # The solver has computed these norms, so sound input costs no pass over X.
    is_plain = problem.is_least_squares
    norms = (problem.design.column_norms if is_plain else problem.centred_norms).exact
    if norms.max() <= _MAX_SENSING_NORM and not _is_surely_table(problem):
        return ""
    is_large = norms[columns].min() > _MAX_NONCONVEX_SCALE * np.sqrt(problem.n_samples)
    may_not_bend = is_large and regulariser.nonconvex in (MCP(), SCAD())
    if _ratio(problem, norms[columns]) <= _MAX_SCALE_RATIO and not may_not_bend:
        return ""
    deviations = standard_deviations(problem)
    varies = deviations[columns] > 0
    columns, weights = columns[varies], weights[varies]
    scales = deviations[columns]
    # Rare indicators and splines share a range, and weights may make up for units.
    measures = scales, _ranges(problem)[columns // problem.n_parts], scales / weights
    if min(_ratio(problem, values) for values in measures) > _MAX_SCALE_RATIO:
        small, large = (
            f"{deviations[column]:.3g} ({_name(problem, column // problem.n_parts)})"
            for column in columns[[scales.argmin(), scales.argmax()]]
        )
        return (
            f"The columns of X differ in scale, with standard deviations from {small} "
            f"to {large}. The penalty keeps the large ones and drops the small ones, "
            f"whether or not they matter. {_CURE}"
        )
    if may_not_bend and len(scales) and scales.min() > _MAX_NONCONVEX_SCALE:
        return (
            f"The columns of X have a scale of {scales.min():.3g} or more, at which "
            f"the default concavity makes the penalty a lasso. {_CURE}"
        )
    return ""


def _is_surely_table(problem: Problem) -> bool:
    """Whether X has names, labels, counts or too many rows to be a sensing matrix."""
    has_names = problem.feature_names is not None
    is_tall = len(problem.y) >= 2 * problem.n_features
    return has_names or is_tall or not problem.is_least_squares


def _may_be_table(problem: Problem) -> bool:
    """In a sensing matrix times a basis, unequal norms are physics and not units."""
    if is_operator(problem.X):
        return False
    return problem.fit_intercept or _is_surely_table(problem)


def _ratio(problem: Problem, scales: Array) -> float:
    """The largest scale over the least; over the median if X may be a sensing matrix.

    Such a matrix may all but miss some functions of a basis.
    """
    if not len(scales := scales[scales > 0]):
        return 1.0
    small = scales.min() if _is_surely_table(problem) else np.median(scales)
    return float(scales.max() / small)


def _ranges(problem: Problem) -> Array:
    X = problem.X
    if sparse.issparse(X):
        X = abs(X) if np.iscomplexobj(X) else X
        return (X.max(axis=0) - X.min(axis=0)).toarray().ravel()
    return np.hypot(np.ptp(X.real, axis=0), np.ptp(X.imag, axis=0))


def _name(problem: Problem, column: int) -> str:
    names = problem.feature_names
    return f"column {column}" if names is None else repr(str(names[column]))
