"""Ridge regression on a support, with the penalty that maximises the evidence.

Correlated columns have fewer effective degrees of freedom than their number. A
criterion for least squares counts them all, so it keeps too few groups and overfits.
"""

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...structures import Groups
from ..support.criteria import ModelSelectionCriterion

# The penalties tried, relative to the mean eigenvalue: from no shrinkage to nearly all.
_PENALTIES = 10.0 ** np.arange(-12, 3, 0.25)


class RidgePosterior:
    """The posterior of the coefficients of some groups, under one Gaussian prior."""

    def __init__(
        self,
        design: Design,
        groups: Groups,
        criterion: ModelSelectionCriterion,
        support: tuple[int, ...],
    ) -> None:
        self.columns = groups.columns(np.array(support, dtype=np.intp))
        self.shape = design.shape[1], criterion.targets.shape[1]
        part = design.restrict(self.columns)
        n_rows, total = criterion.rows.count(part.shape[1]), criterion.total
        values, vectors = np.linalg.eigh(part.gram())
        is_nonzero = values > part.precision.dependence * values.max(initial=0.0)
        self.values, self.vectors = values[is_nonzero], vectors[:, is_nonzero]
        self.correlation = self.vectors.T @ part.tdot(criterion.targets)
        penalties = _PENALTIES[:, None] * (self.values.mean() if support else 1.0)
        explained = np.sum(self.correlation**2, axis=1) / (self.values + penalties)
        misfits = np.maximum(1 - explained.sum(axis=1) / total, criterion.exact_tol)
        costs = n_rows * np.log(misfits) + np.log1p(self.values / penalties).sum(axis=1)
        best = costs.argmin()
        self.penalty = penalties[best, 0]
        self.penalised = self.values + self.penalty
        self.noise = misfits[best] * total / n_rows
        # Comparable with ModelSelectionCriterion.description_length.
        self.cost = self.shape[1] * costs[best] + criterion.complexity(len(support))

    @property
    def shrinks_appreciably(self) -> bool:
        """Whether the penalty removes over 5% of the degrees of freedom."""
        return bool(np.sum(self.penalty / self.penalised) > 0.05 * len(self.values))

    @property
    def coef(self) -> Array:
        """The posterior mean, over all features."""
        coef = np.zeros(self.shape)
        coef[self.columns] = self.vectors @ (self.correlation / self.penalised[:, None])
        return coef

    @property
    def is_uncertain(self) -> bool:
        """Whether small eigenvalues leave much of the coefficients undetermined."""
        is_small = self.values < 0.05 * self.values.mean()
        variance = self.noise * np.sum(1 / self.penalised[is_small])
        return bool(variance > 0.25 * np.sum(self.coef**2))
