"""Ridge regression on a support, with the ridge that the evidence prefers.

Correlated columns spend fewer degrees of freedom than they number. Least squares pays
for them all, so it keeps too few groups and fits those too closely.
"""

import numpy as np

from ..._typing import Array
from ...linalg import Design
from .model_order import VARIANCE_PRICE, Judge, naming_cost

# The ridges tried, as shares of a column's energy.
_RIDGES = 10.0 ** np.arange(-12, 3, 0.25)
# A ridge that saves less than this share of the degrees of freedom is left out.
_WORTHWHILE = 0.05
# The posterior's share of the coefficients' energy above which they are unreliable.
_DOUBTFUL = 0.25


class Shrunk:
    """The posterior of some columns' coefficients under one Gaussian prior."""

    def __init__(self, part: Design, judge: Judge, count: int) -> None:
        n_rows, n_targets = judge.rows.count(part.shape[1]), judge.targets.shape[1]
        values, vectors = np.linalg.eigh(part.gram())
        is_live = values > part.precision.dependent * values.max(initial=0.0)
        self.values, self.vectors = values[is_live], vectors[:, is_live]
        self.pulls = self.vectors.T @ part.tdot(judge.targets)
        ridges = _RIDGES[:, None] * (self.values.mean() if count else 1.0)
        explained = np.sum(self.pulls**2, axis=1) / (self.values + ridges)
        misfits = np.maximum(1 - explained.sum(axis=1) / judge.total, judge.exact_share)
        costs = n_rows * np.log(misfits) + np.log1p(self.values / ridges).sum(axis=1)
        best = costs.argmin()
        self.ridge = ridges[best, 0]
        self.noise = misfits[best] * judge.total / n_rows
        price = naming_cost(judge.n_groups, count) + VARIANCE_PRICE * bool(count)
        # In the unit of Judge.description_length.
        self.cost = float(n_targets * costs[best] + price)

    @property
    def is_worthwhile(self) -> bool:
        """Whether the ridge changes the least-squares fit appreciably."""
        saved = np.sum(self.ridge / (self.values + self.ridge))
        return bool(saved > _WORTHWHILE * len(self.values))

    @property
    def coef(self) -> Array:
        """The posterior mean."""
        return self.vectors @ (self.pulls / (self.values + self.ridge)[:, None])

    @property
    def is_doubtful(self) -> bool:
        """Whether ill-conditioning leaves much of the coefficients undetermined."""
        is_weak = self.values < 0.05 * self.values.mean()
        spread = self.noise * np.sum(1 / (self.values + self.ridge)[is_weak])
        return bool(spread > _DOUBTFUL * np.sum(self.coef**2))
