"""Judging supports: how many groups to keep, and which of unequal size."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from ..._typing import Array
from ...linalg.rank import IndependentRows

# What a fit pays for the variance of its signal, which the empty fit does not have.
VARIANCE_PRICE = 2.0


@dataclass
class Judge:
    """Rates least-squares fits of some targets. Lower is better throughout.

    A fit is known by its residual ``energy``, its ``width`` in independent columns,
    and its ``count`` of groups.
    """

    rows: IndependentRows
    targets: Array
    n_groups: int
    # A residual below this share of the energy of y counts as none.
    exact_share: float = 0.0

    def __post_init__(self) -> None:
        self.total = max(float(np.vdot(self.targets, self.targets)), 1e-300)
        self.exact_share = max(self.exact_share, self.rows.design.precision.exact_fit)

    def is_exact(self, energy: float) -> bool:
        """Whether a residual is no more than rounding."""
        return bool(energy <= self.exact_share * self.total)

    def _unexplained(self, energy: Array | float) -> Array:
        return np.clip(np.asarray(energy) / self.total, self.exact_share, 1.0)

    def description_length(
        self, energy: Array | float, width: Array | int, count: Array | int
    ) -> Array:
        """Return the cost of a fit over that of the empty one.

        This is -2 log of the evidence when the fitted and the residual subspaces each
        have a variance of their own, plus the cost of naming the active groups.
        Unlike BIC it stays finite as the support fills the rows.
        """
        n_rows = self.rows.count(int(np.max(width)))
        unexplained, fitted = self._unexplained(energy), np.minimum(width, n_rows)
        spare = n_rows - fitted
        # A fit no stronger than noise is noise: both variances are then equal.
        noise = np.minimum(n_rows * unexplained / np.maximum(spare, 1), 1.0)
        signal = np.maximum(n_rows * (1 - unexplained) / np.maximum(fitted, 1), 1.0)
        misfit = fitted * np.log(signal) + spare * np.log(noise)
        price = naming_cost(self.n_groups, count) + VARIANCE_PRICE * np.sign(count)
        return self.targets.shape[1] * misfit + price

    def prediction_error(self, energy: Array | float, width: Array | int) -> Array:
        """Return the log of the generalised cross-validation error; 0 for no fit.

        Among fits of one width it follows the residual. Among unequal ones it takes
        away what a wide group gains by its size alone.
        """
        n_rows = self.rows.count()
        spare, log_share = n_rows - np.asarray(width), np.log(self._unexplained(energy))
        error = log_share - 2 * np.log(np.maximum(spare, 1) / n_rows)
        # A fit that fills the rows predicts nothing, and is only a last resort.
        return np.where(spare > 0, error, 2 * np.log(n_rows) + 1e-6 * log_share)


def naming_cost(n_groups: int, n_active: Array | float) -> Array:
    """Twice the log of the number of ways to choose the active groups."""
    rest = n_groups - n_active
    return 2 * (gammaln(n_groups + 1) - gammaln(n_active + 1) - gammaln(rest + 1))
