"""Ending the default grid of alphas once the validation loss has passed its minimum."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...solvers.group_lasso import LassoSolver

# The folds are solved at these fractions of the largest alpha. Eight knots span a
# factor of ten, which is fine enough to interpolate, and the last is near rounding.
KNOTS = 0.75 ** np.arange(125)
# The loss has risen if it is 2% above its minimum three knots later: less may be noise.
_MIN_RISE, _PATIENCE = 0.02, 3
# Each further knot is asked for in advance for this much fall in the log of the loss,
# and they come at least in pairs, since a batch has a fixed cost.
_FALL_PER_KNOT, _MIN_SEGMENT = 0.1, 2
# It has levelled off if a factor of ten in alpha has gained under 0.1%.
_MIN_GAIN, _PLATEAU_KNOTS = 1e-3, 8
# Groups of unequal norm add at most this patience, a factor of 100 in alpha.
_MAX_EXTRA_PATIENCE = 16
# A large irrelevant group can lower the loss by this much, by chance.
_CHANCE_GAIN = 0.05
# After a factor of 1000 in alpha, a training loss of 0.1% of the validation loss means
# that only noise is left to fit.
_OVERFIT_KNOTS, _OVERFIT_RATIO = 24, 1e-3


class MeanCurve(NamedTuple):
    """For each knot: the mean validation loss, and two signs from the training rows.

    ``convex_losses`` are the lasso's, from which a non-convex penalty starts. The signs
    are the folds' largest loss, and whether most of their residuals hold signal.
    """

    losses: Array
    convex_losses: Array
    training_losses: Array
    has_signal: Array


@dataclass(frozen=True)
class EarlyStopping:
    """The stopping rule. A loss below ``negligible`` times the first counts as zero."""

    negligible: float
    extra_patience: int

    @classmethod
    def for_solver(cls, solver: LassoSolver, negligible: float) -> "EarlyStopping":
        """Wait as many more knots as the median group enters after the largest.

        A large irrelevant group can raise the loss before the relevant ones enter.
        """
        norms = solver.weighted_group_norms[solver.weighted_group_norms > 0]
        lead = norms.max() / np.median(norms) if len(norms) else 1.0
        n_knots = int(np.log(lead) / -np.log(KNOTS[1]))
        return cls(negligible, min(n_knots, _MAX_EXTRA_PATIENCE))

    def end(self, curve: MeanCurve) -> int | None:
        """Return the number of knots after which the rule first holds, if it does."""
        lengths = range(2, len(curve.losses) + 1)
        return next((n for n in lengths if self._holds(curve, n)), None)

    def n_wanted(self, curve: MeanCurve) -> int:
        """Return how many more knots to solve before asking again; zero to stop."""
        if not len(curve.losses):
            return _PATIENCE + _MIN_SEGMENT
        if self.end(curve):
            return 0
        losses = curve.losses
        # A loss that still falls steeply has its minimum some knots further on.
        fall = np.log(losses[-min(2, len(losses))] / losses[-1])
        n_wanted = self._n_missing(losses) + int(np.clip(fall / _FALL_PER_KNOT, 0, 4))
        return max(n_wanted, _MIN_SEGMENT)

    def _n_missing(self, losses: Array) -> int:
        """The knots that are yet to come before a rise can count."""
        best = int(losses.argmin())
        # Until the empty model is beaten, the relevant groups may not have entered.
        is_beaten = losses[best] < (1 - _CHANCE_GAIN) * losses[0]
        patience = _PATIENCE + self.extra_patience * (1 if is_beaten else 2)
        return best + patience + 1 - len(losses)

    def _holds(self, curve: MeanCurve, length: int) -> bool:
        """Whether lower knots are unlikely to beat the best of the first few."""
        losses, training_loss = curve.losses[:length], curve.training_losses[length - 1]
        least = losses.min()
        if length == len(KNOTS) or least <= self.negligible * losses[0]:
            return True
        if length > _OVERFIT_KNOTS and training_loss < _OVERFIT_RATIO * least:
            return True
        # Columns of small norm enter late, long after the loss has levelled off.
        if curve.has_signal[length - 1]:
            return False
        # So may relevant groups after a rise, and the loss then falls again.
        # A non-convex curve has dips, so it also goes on while the lasso's falls.
        for each in (losses, curve.convex_losses[:length]):
            if each[-2] > (1 + _MIN_RISE) * each[-1]:
                return False
        if losses[-1] > (1 + _MIN_RISE) * least and self._n_missing(losses) <= 0:
            return True
        earlier = losses[: -_PLATEAU_KNOTS - self.extra_patience].min(initial=np.inf)
        return bool(earlier < (1 + _MIN_GAIN) * least)
