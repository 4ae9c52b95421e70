"""Choosing how many groups to keep when the user has not said."""

import numpy as np
from scipy.special import gammaln

from .._typing import Array

# A residual this small, relative to the energy of y, is an exact fit.
EXACT_FIT = 1e-24


def description_length(
    residual_energy: Array | float,
    n_columns: Array | int,
    n_active: Array | int,
    *,
    targets: Array,
    n_groups: int,
) -> Array:
    """Score least-squares fits of ``targets`` on nested supports; lower is better.

    This is -2 log of the evidence when the fitted and the residual subspaces each
    have a variance of their own, plus the cost of naming the active groups.
    Unlike BIC it stays finite as the support fills the rows.
    """
    n_rows, n_targets = targets.shape
    total = max(float(np.vdot(targets, targets)), np.finfo(float).tiny)
    unexplained = np.clip(np.asarray(residual_energy) / total, EXACT_FIT, 1.0)
    fitted = np.minimum(n_columns, n_rows)
    spare = n_rows - fitted
    # A fit no stronger than noise is noise: both variances are then equal.
    noise = np.minimum(unexplained / np.maximum(spare, 1), 1 / n_rows)
    signal = np.maximum((1 - unexplained) / np.maximum(fitted, 1), 1 / n_rows)
    misfit = n_targets * (fitted * np.log(signal) + spare * np.log(noise))
    return misfit + naming_cost(n_groups, n_active)


def naming_cost(n_groups: int, n_active: Array | float) -> Array:
    """Twice the log of the number of ways to choose the active groups."""
    rest = n_groups - n_active
    return 2 * (gammaln(n_groups + 1) - gammaln(n_active + 1) - gammaln(rest + 1))
