"""Model selection criteria: how many groups to keep, and which of unequal size."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

from ..._typing import Array
from ...linalg.rank import IndependentRows

# The description length that a further level of signal must save. Chance saves less.
MIN_EVIDENCE = 10.0
# A level may end at so many counts, evenly spread in their logarithm.
_N_SPLITS = 32


@dataclass
class ModelSelectionCriterion:
    """Scores least-squares fits of some targets. Lower is better.

    A fit is described by its residual sum of squares ``rss``, the ``rank`` of its
    columns, and its number of groups ``n_active``.
    """

    rows: IndependentRows
    targets: Array
    n_groups: int
    # An RSS below this fraction of the total sum of squares counts as zero.
    exact_tol: float = 0.0

    def __post_init__(self) -> None:
        self.total = max(float(np.vdot(self.targets, self.targets)), 1e-300)
        self.exact_tol = max(self.exact_tol, self.rows.design.precision.exact_fit)

    def is_exact(self, rss: float) -> bool:
        """Whether a residual is no more than rounding error."""
        return bool(rss <= self.exact_tol * self.total)

    def _unexplained(self, rss: Array | float) -> Array:
        return np.clip(np.asarray(rss) / self.total, self.exact_tol, 1.0)

    def complexity(self, n_active: Array | int) -> Array:
        """Return the support's code length, plus AIC's 2 for the signal's variance."""
        return support_code_length(self.n_groups, n_active) + 2.0 * np.sign(n_active)

    def description_length(
        self, rss: Array | float, rank: Array | int, n_active: Array | int
    ) -> Array:
        """Return the description length of a fit, relative to the empty model.

        This is -2 log of the evidence when the fitted and the residual subspaces each
        have a variance of their own, plus the complexity of the support.
        Unlike BIC it stays finite as the support fills the rows.
        """
        n_rows = self.rows.count(int(np.max(rank)))
        deviance = _deviance(self._unexplained(rss), rank, n_rows)
        return self.targets.shape[1] * deviance + self.complexity(n_active)

    def _further_description_length(
        self, first: tuple[Any, Any, Any], rss: Array, rank: Array, n_active: Array
    ) -> Array:
        """The description length relative to ``first``, a fit on some of the groups.

        The other groups have their own variance, so those of ``first`` may be huge.
        """
        first_rss, first_rank, n_first = first
        unexplained = self._unexplained(rss) / self._unexplained(first_rss)
        n_rows = np.maximum(self.rows.count(int(np.max(rank))) - first_rank, 1)
        deviance = _deviance(unexplained, np.maximum(rank - first_rank, 0), n_rows)
        n_added = np.maximum(n_active - n_first, 0)
        complexity = support_code_length(self.n_groups - n_first, n_added) + 2.0
        return self.targets.shape[1] * deviance + complexity

    def multilevel_description_length(
        self, rss: Array, rank: Array, count: Array
    ) -> Array:
        """Return the description length of each of some growing fits, from none on.

        Their groups may fall into any number of levels, each of its own variance. With
        one variance, a few huge groups would raise the price of all the others.
        """
        costs = self.description_length(rss, rank, count)
        splits = np.unique(np.geomspace(1, len(rss), _N_SPLITS).astype(int))[:-1]
        firsts = rss[splits, None], rank[splits, None], count[splits, None]
        further = self._further_description_length(firsts, rss, rank, count)
        for split, added in zip(splits, further + MIN_EVIDENCE, strict=True):
            later = slice(split + 1, None)
            costs[later] = np.minimum(costs[later], costs[split] + added[later])
        return costs

    def log_gcv(self, rss: Array | float, rank: Array | int) -> Array:
        """Return the log of the generalised cross-validation error; 0 for no fit.

        It orders fits of equal rank as the RSS does, and otherwise discounts what a
        large group gains by its size alone.
        """
        n_rows, log_rss = self.rows.count(), np.log(self._unexplained(rss))
        residual_dof = n_rows - np.asarray(rank)
        error = log_rss - 2 * np.log(np.maximum(residual_dof, 1) / n_rows)
        # A fit that fills the rows predicts nothing, so it ranks after all others.
        return np.where(residual_dof > 0, error, 2 * np.log(n_rows) + 1e-6 * log_rss)


def _deviance(unexplained: Array, rank: Array | int, n_rows: Array | int) -> Array:
    """-2 log of the likelihood ratio of two variances, fit and residual, to one."""
    model_dof = np.minimum(rank, n_rows)
    residual_dof = n_rows - model_dof
    # A fit no stronger than noise is noise: both variances are then equal.
    noise = np.minimum(n_rows * unexplained / np.maximum(residual_dof, 1), 1.0)
    signal = np.maximum(n_rows * (1 - unexplained) / np.maximum(model_dof, 1), 1.0)
    return model_dof * np.log(signal) + residual_dof * np.log(noise)


def support_code_length(n_groups: int, n_active: Array | float) -> Array:
    """Return twice the log of the number of ways to choose the active groups."""
    rest = n_groups - n_active
    return 2 * (gammaln(n_groups + 1) - gammaln(n_active + 1) - gammaln(rest + 1))
