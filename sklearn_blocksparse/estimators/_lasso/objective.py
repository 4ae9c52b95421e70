"""The parameters of a penalised estimator, as a value that builds its solver."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._inputs import check_weights
from ..._params import check_choice
from ..._typing import Array
from ...linalg.cholesky import inverse_or_zero
from ...linalg.precision import DOUBLE
from ...linalg.units import ColumnNorms
from ...solvers import Solution
from ...solvers.group_lasso import LassoSolver, Likelihood
from ...solvers.group_lasso.terms.losses import Loss
from ...solvers.group_lasso.terms.regulariser import Regulariser
from ...structures import Groups
from .._core.problem import Problem
from .scales import standardising_scales


@dataclass(frozen=True)
class Objective:
    """A loss and a penalty, for any alpha and rows. No ``loss`` is squared error."""

    loss: Loss | None
    regulariser: Regulariser
    standardize: bool

    def subset(self, samples: Array) -> "Objective":
        """Return the objective of ``problem.subset(samples)``."""
        return replace(self, loss=self.loss and self.loss.subset(samples))

    def solver(self, problem: Problem) -> LassoSolver:
        """Return the solver of this objective on some data."""
        design, scales, likelihood = problem.design, None, None
        if self.standardize:
            scales = standardising_scales(problem)
            # A view would inherit norms in which the tiniest columns count as zero.
            norms = problem.centred_norms if self.loss else design.column_norms
            has_tiny = not np.array_equal(norms.values, norms.exact)
            design = design.scaled(scales) if has_tiny else design.scaled_view(scales)
        if self.loss is not None:
            norms = problem.centred_norms
            if scales is not None:
                norms = ColumnNorms(norms.exact * scales, norms.n_terms)
            likelihood = likelihood_of(self.loss, problem, norms)
        groups, n_samples = problem.groups, problem.n_samples
        return LassoSolver(
            design, groups, self.regulariser, n_samples, likelihood, scales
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


def likelihood_of(loss: Loss, problem: Problem, norms: ColumnNorms) -> Likelihood:
    """Return a loss on a problem's rows, whose centred columns have these norms."""
    weights = problem.weights[:, None]
    loss = loss.weighted(weights)
    return Likelihood(loss, weights, problem.fit_intercept, norms, problem.offset)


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
