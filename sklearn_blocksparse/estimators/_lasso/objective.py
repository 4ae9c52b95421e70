"""The parameters of a penalised estimator, as a value that builds its solver."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._inputs import check_sample_weight, check_weights, is_operator
from ..._params import check_choice
from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...linalg.compression import RowCompression, compress_rows
from ...linalg.derived import Centred
from ...linalg.precision import DOUBLE
from ...linalg.units import ColumnNorms
from ...solvers import Solution
from ...solvers.group_lasso import Datafit, LassoSolver
from ...solvers.group_lasso.terms.layout import as_batch
from ...solvers.group_lasso.terms.losses import Loss
from ...solvers.group_lasso.terms.regulariser import Regulariser
from ...structures import Groups
from .._core.problem import Problem
from .scales import standardising_scales

# X is replaced by its triangular factor if it is this many times taller than wide. The
# Gram matrix for that costs about as much as one problem's passes for every 10 columns.
_TALL, _COLUMNS_PER_PROBLEM = 3, 10


@dataclass(frozen=True)
class Objective:
    """A loss and a penalty, for any alpha and rows. No ``loss`` is squared error."""

    loss: Loss | None
    regulariser: Regulariser
    standardize: bool

    def solver(
        self, problem: Problem, counts: Array | None = None, n_problems: int = 1
    ) -> LassoSolver:
        """Return the solver on all rows, or on folds that count each so many times.

        ``counts`` has a row for each fold or resample. Many problems on all rows repay
        the compression of a tall X.
        """
        scales = standardising_scales(problem) if self.standardize else None
        compression = None
        if counts is None and problem.is_least_squares:
            design, rows, means = problem.design, Datafit(problem.targets), None
            n_samples = np.full((1, 1), float(problem.n_samples))
            if compression := _compression(design, n_problems):
                design = compression.padded_design()
        else:
            design, means = centred_design(problem), problem.X_mean
            rows = self.rows(
                problem, np.ones((1, len(problem.y))) if counts is None else counts
            )
            assert rows.weights is not None
            n_samples = rows.weights.sum(axis=1, keepdims=True) / problem.n_parts
        if scales is not None:
            norms, design = design.column_norms, design.scaled_view(scales)
            # A view would inherit norms in which the tiniest columns count as zero.
            design.column_norms = ColumnNorms(norms.exact * scales, norms.n_terms)
        if scales is not None and counts is not None:
            own = [standardising_scales(_reweighted(problem, each)) for each in counts]
            rows.scales = np.array(own) * inverse_or_zero(scales)
        means = means if problem.fit_intercept else None
        return LassoSolver(
            design,
            problem.groups,
            self.regulariser,
            rows,
            n_samples,
            scales,
            means,
            compression,
        )

    def rows(self, problem: Problem, counts: Array) -> Datafit:
        """Return the datafit of the problem's own targets in some folds."""
        return Datafit(
            as_batch(problem.raw_targets),
            (problem.weights * counts).repeat(problem.n_parts, axis=1),
            self.loss,
            None if problem.offset is None else as_batch(problem.offset),
            problem.n_parts * problem.fit_intercept,
            folds=np.arange(len(counts))[:, None],
        )

    def unpenalised_groups(
        self, problem: Problem, solution: Solution, alpha: float
    ) -> Array:
        """Return whether each group could grow from a likelihood's fit at no cost."""
        terms, groups = self.regulariser, problem.groups
        is_free = (terms.weights == 0) & (not terms.ridge)
        if terms.nonconvex is None or terms.l1_ratio or terms.ridge or not self.loss:
            return is_free
        latent = np.asarray(solution.latent)
        if self.standardize:
            scales = inverse_or_zero(standardising_scales(problem))
            latent = latent * groups.to_latent(scales[:, None])
        curvature = self.loss.curvature(problem.targets, problem.weights)
        lam = alpha * np.where(np.isinf(terms.weights), 0.0, terms.weights)
        slopes, _ = terms.nonconvex.tangents(
            curvature * groups.latent_norms(latent), lam
        )
        return slopes <= DOUBLE.rounding * lam


def centred_design(problem: Problem) -> Design:
    """Return a view of X with all its rows, less its means if there is an intercept."""
    # Rough norms serve least squares on an operator, whose exact ones are costly.
    is_rough = problem.is_least_squares and is_operator(problem.X)
    norms = problem.design.column_norms if is_rough else problem.centred_norms
    return Centred(problem.raw_design, problem.X_mean, norms)


def centred_targets(problem: Problem) -> Array:
    """Return the targets on all rows; for least squares, less their means."""
    targets = problem.raw_targets
    if not problem.is_least_squares:
        return targets
    return targets - np.tile(problem.y_mean, (len(problem.y), 1))


def _compression(design: Design, n_problems: int) -> RowCompression | None:
    most = min(design.shape[0] / _TALL, _COLUMNS_PER_PROBLEM * n_problems)
    if n_problems == 1 or not design.has_cheap_columns or design.shape[1] > most:
        return None
    # A Gram matrix loses the digits that nearly dependent columns need.
    compression = compress_rows(design, design.precision.safe_pivot)
    return compression if len(compression.pivots) == design.shape[1] else None


def _reweighted(problem: Problem, counts: Array) -> Problem:
    weights = check_sample_weight(problem.weights * counts, len(counts))
    return replace(problem, sample_weight=weights)


def group_weights(
    weights: Any, groups: Groups, feature_names: Array | None = None, n_parts: int = 1
) -> Array:
    """Return one weight per group from the ``weights`` parameter.

    Each feature is ``n_parts`` columns of ``groups``: two if it is complex.
    """
    if weights is None:
        return np.ones(len(groups))
    if isinstance(weights, str):
        check_choice("weights", weights, ["sqrt_size"])
        return np.sqrt(groups.sizes / n_parts)
    if hasattr(weights, "to_dict") and list(weights.index) != list(range(len(weights))):
        weights = weights.to_dict()
    if isinstance(weights, Mapping):
        numbers = {label: i for i, label in enumerate(groups.labels.tolist())}
        if feature_names is not None:
            singles = np.flatnonzero(groups.sizes == n_parts)
            names = feature_names[groups.index[groups.starts[singles]] // n_parts]
            numbers = dict(zip(names, singles.tolist(), strict=True)) | numbers
        if unknown := set(weights) - set(numbers):
            raise ValueError(
                f"weights names groups that do not exist: {unknown}. A key is a "
                "label, or the name of a column that is a group by itself."
            )
        by_number = {numbers[key]: weight for key, weight in weights.items()}
        if len(by_number) < len(weights):
            raise ValueError(
                "weights names a group twice, by label and by column name."
            )
        weights = [by_number.get(i, 1.0) for i in range(len(groups))]
    return check_weights("weights", weights, len(groups), "group", allow_infinite=True)
