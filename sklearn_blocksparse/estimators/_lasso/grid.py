"""The grid of alphas: its values, which one wins, and when it was too short."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._inputs import check_weights
from ..._params import check_integer, check_number, is_integer
from ..._typing import Array
from ..._warnings import warn
from ...exceptions import GridWarning, IllConditionedWarning
from ...linalg.cholesky import inverse_or_zero
from ...solvers.group_lasso import LassoSolver

# A group cannot enter if even this clear a correlation with y would not admit it. That
# is blamed on its units only if its norm is below this fraction of the largest.
_CLEAR_CORRELATION, _SMALL_NORM = 0.1, 0.03


def is_count(alphas: Any) -> bool:
    """Whether the ``alphas`` parameter is a number of alphas, and not their values."""
    return alphas is None or is_integer(alphas)


def check_grid(alphas: Any, eps: Any) -> None:
    """Check the parameters that describe a grid."""
    check_number("eps", eps, positive=True, below=1, optional=True)
    if is_count(alphas):
        check_integer("alphas", alphas, optional=True)
        return
    expected = "alphas must be a count or a list of positive numbers"
    if np.ndim(alphas) != 1 or not len(alphas):
        raise ValueError(f"{expected}; got {alphas!r}.")
    if not check_weights("alphas", alphas, len(alphas), "step").all():
        raise ValueError(f"{expected}; got a zero.")


def make_grid(alphas: Any, eps: float, largest: float) -> Array:
    """Return the alphas in falling order."""
    if is_count(alphas):
        # With nothing to explain, every alpha gives the same fit.
        return (largest or 1.0) * np.geomspace(1, eps, alphas or 100)
    return np.sort(np.asarray(alphas, dtype=np.float64))[::-1]


def standard_errors(losses: Array) -> Array:
    """Return the standard error of each alpha's mean loss; zero for a single fold."""
    n_folds = losses.shape[1]
    return losses.std(axis=1, ddof=min(1, n_folds - 1)) / np.sqrt(n_folds)


def choose(mean: Array, errors: Array, rule: str) -> int:
    """Return the index of the winning alpha, given mean losses and standard errors."""
    best = int(mean.argmin())
    return best if rule == "min" else int(np.argmax(mean <= mean[best] + errors[best]))


def warn_if_unconverged(n_failures: int, where: str) -> None:
    """Warn once if the fits at some alphas did not converge."""
    if n_failures:
        warn(
            f"The group lasso did not converge at {n_failures} alphas on {where}. "
            "Raise max_iter or tol.",
            ConvergenceWarning,
        )


def warn_if_an_end_wins(grid: Array, mean: Array, largest: float) -> None:
    """Warn if the least mean loss is at an end, beyond which the fit would change."""
    best = int(mean.argmin())
    is_at_end = best == len(grid) - 1 or best == 0 and grid[0] < 0.999 * largest
    if len(grid) > 1 and is_at_end:
        end, side = ("smallest", "below") if best else ("largest", "above")
        warn(
            f"The {end} alpha of the grid, {grid[best]:.3g}, has the least held-out "
            f"loss, and a better one may lie {side} it. Leave alphas and eps at their "
            "defaults to let the data end the grid.",
            GridWarning,
        )


def warn_if_scales_differ(solver: LassoSolver, targets: Array, last: float) -> bool:
    """Warn, and return True, if the grid ends before most groups are large enough."""
    groups = solver.groups
    column_weights = inverse_or_zero(solver.regulariser.weights).repeat(groups.sizes)
    # The alpha at which a column of norm one would enter, if clearly correlated with y.
    entry = _CLEAR_CORRELATION * solver.null_residual_norm(targets) / solver.n_samples
    needed = last / entry if entry else 0.0
    for what, norms in [
        ("groups", solver.weighted_group_norms),
        ("columns", groups.to_latent(solver.column_norms) * column_weights),
    ]:
        count = np.sum((norms > 0) & (norms < min(needed, _SMALL_NORM * norms.max())))
        are_most_small = count >= np.count_nonzero(norms) / 2
        if count and are_most_small:
            warn(
                f"The columns of X differ so much in scale that {count} of "
                f"{len(norms)} {what} can hardly enter before the grid of alphas ends. "
                "Pass standardize=True, or put a StandardScaler first.",
                IllConditionedWarning,
            )
            return True
    return False
