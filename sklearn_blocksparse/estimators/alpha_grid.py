"""The grid of alphas: where it ends, which alpha wins, and when to doubt it."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from .._inputs import check_weights
from .._params import check_integer, check_number, is_integer
from .._typing import Array
from ..exceptions import GridWarning, IllConditionedWarning
from ..linalg.cholesky import inverse_or_zero
from ..solvers.group_lasso.weighted import DEFAULT_TOL, WeightedLasso

# An open grid is explored at these shares of the largest alpha.
KNOTS = 0.75 ** np.arange(125)
# The loss has turned up once it is this much above its least, so many knots later.
_RISE, _KNOTS_PAST = 0.02, 4
# It is flat if so many knots, a factor of ten, have gained less than this share.
_FLAT_GAIN, _KNOTS_FLAT = 1e-3, 8
_LONGEST_DELAY = 16
# After so many knots, a factor of 1000, folds whose training loss is this share of
# their held-out loss have only noise left to fit.
_KNOTS_DEEP, _OVERFITTED = 24, 1e-3
# This gap ranks the alphas as exact fits do, down to this share of the largest alpha.
_RANKING_TOL, _LOW_SHARE = 1e-2, 0.03
# A group is out of reach if it is this small beside the largest, and this correlation
# with y would not let it in.
_CLEAR_COSINE, _SMALL_SCALE = 0.1, 0.03


def is_count(alphas: Any) -> bool:
    """Whether the ``alphas`` parameter leaves the values to us."""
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


def ranking_tols(tol: float | None) -> Array:
    """Return the duality gap at each knot that is enough to rank it."""
    # Where the loss is small the penalty makes up the objective, and hides its errors.
    return np.maximum(
        _RANKING_TOL * np.minimum(KNOTS / _LOW_SHARE, 1), tol or DEFAULT_TOL
    )


@dataclass(frozen=True)
class Turning:
    """The rule for where an open grid ends.

    ``negligible`` is the share of the first loss that counts as none, and ``delay`` the
    knots by which the usual group enters later than the most favoured one.
    """

    negligible: float
    delay: int

    @classmethod
    def of(cls, lasso: WeightedLasso, negligible: float) -> "Turning":
        """A large idle group can raise the loss before the real ones get their turn."""
        reaches = lasso.reaches[lasso.reaches > 0]
        lead = reaches.max() / np.median(reaches) if len(reaches) else 1.0
        return cls(
            negligible, min(int(np.log(lead) / -np.log(KNOTS[1])), _LONGEST_DELAY)
        )

    def is_reached(
        self, losses: Array, leaves_signal: bool, training_loss: float
    ) -> bool:
        """Whether lower knots are unlikely to beat the best of these losses.

        ``leaves_signal`` and ``training_loss`` describe the last fit.
        """
        least = losses.min()
        if len(losses) == len(KNOTS) or least <= self.negligible * losses[0]:
            return True
        if len(losses) > _KNOTS_DEEP and training_loss < _OVERFITTED * least:
            return True
        # Small columns enter late, long after the loss has levelled off.
        if leaves_signal:
            return False
        # While nothing beats the empty model, the real groups may not have entered.
        wait = _KNOTS_PAST + self.delay * (1 if losses.argmin() else 2)
        is_past = len(losses) - 1 - losses.argmin() >= wait
        earlier = losses[: -_KNOTS_FLAT - self.delay].min(initial=np.inf)
        has_risen = is_past and losses[-1] > (1 + _RISE) * least
        return bool(has_risen or earlier < (1 + _FLAT_GAIN) * least)


def between_knots(losses: Array, shares: Array) -> Array:
    """Interpolate each fold's losses at the first knots to some shares among them."""
    logs = np.log(np.maximum(losses, np.finfo(float).tiny))
    curves = PchipInterpolator(-np.log(KNOTS[: len(losses)]), logs)
    return np.exp(curves(-np.log(shares))) * losses.any(axis=0)


def standard_errors(losses: Array) -> Array:
    """Return the standard error of each alpha's mean loss; zero for a single fold."""
    n_folds = losses.shape[1]
    return losses.std(axis=1, ddof=min(1, n_folds - 1)) / np.sqrt(n_folds)


def choose(losses: Array, rule: str) -> int:
    """Return the place of the winning alpha, given (alphas, folds) losses."""
    mean = losses.mean(axis=1)
    best = int(mean.argmin())
    if rule == "min":
        return best
    return int(np.argmax(mean <= mean[best] + standard_errors(losses[[best]])))


def warn_if_an_end_wins(grid: Array, losses: Array, largest: float) -> None:
    """Warn if the least loss is at an end, beyond which the fit would change."""
    best = choose(losses, "min")
    if len(grid) > 1 and (
        best == len(grid) - 1 or best == 0 and grid[0] < 0.999 * largest
    ):
        end, side = ("smallest", "below") if best else ("largest", "above")
        warnings.warn(
            f"The {end} alpha of the grid, {grid[best]:.3g}, has the least held-out "
            f"loss, and a better one may lie {side} it. Leave alphas and eps at their "
            "defaults to let the data end the grid.",
            GridWarning,
            stacklevel=7,
        )


def warn_if_out_of_reach(
    lasso: WeightedLasso, targets: Array, last_alpha: float
) -> None:
    """Warn if a few large groups set a grid that ends before most others can enter."""
    groups, rule = lasso.groups, lasso.regulariser
    ease = inverse_or_zero(rule.weights)
    # The alpha at which a column of norm one would enter, if clearly correlated with y.
    reach = _CLEAR_COSINE * lasso.first_error(targets) / lasso.n_samples
    least = last_alpha / reach if reach else 0.0
    for what, sizes in [
        ("groups", lasso.reaches),
        ("columns", groups.to_latent(lasso.norms) * ease.repeat(groups.sizes)),
    ]:
        count = np.sum((sizes > 0) & (sizes < min(least, _SMALL_SCALE * sizes.max())))
        if 0 < 2 * count >= np.count_nonzero(sizes):
            warnings.warn(
                f"The columns of X differ so much in scale that {count} of "
                f"{len(sizes)} {what} can hardly enter before the grid of alphas ends. "
                "Pass standardize=True, or put a StandardScaler first.",
                IllConditionedWarning,
                stacklevel=7,
            )
            return
