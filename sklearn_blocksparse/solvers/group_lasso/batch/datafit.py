"""The datafits of a batch of problems."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...._typing import Array
from ...batch import Batch
from ..terms.losses import Loss
from .penalty import dots


@dataclass
class BatchDatafit(Batch):
    """A weighted loss of ``baseline + scores``. No ``loss`` is half the squared error.

    The baseline holds the scores of the empty model, and None is zero.
    """

    signal_axis: ClassVar[int] = -2

    loss: Loss | None
    targets: Array
    weights: Array
    baseline: Array | None = None

    def residual(self, scores: Array) -> Array:
        """Return minus the gradient in the scores."""
        if self.loss is not None:
            scores = self.loss.mean(self._stack(scores)).reshape(scores.shape)
        return self.weights * (self.targets - scores)

    def losses(self, scores: Array) -> Array:
        """Return the unweighted loss of each sample and problem."""
        if self.loss is None:
            errors = self.targets - scores
            return 0.5 * np.einsum("ibk,ibk->ib", errors, errors)[:, :, None]
        targets = self.targets.reshape(-1, scores.shape[2])
        return self.loss(targets, self._stack(scores)).reshape(len(scores), -1, 1)

    def total(self, losses: Array) -> Array:
        """Return each problem's weighted sum of ``losses``, as a column."""
        return dots(self.weights, losses)

    def added_losses(self, scores: Array, own: Array, test: Array) -> Array:
        """Return, by alpha and fold, what test rows add to the training rows' loss.

        Coupled rows have no losses of their own, and are charged this instead (Verweij
        and van Houwelingen). ``own`` and ``test`` are (rows, folds) weights.
        """
        assert self.loss is not None
        totals, n_alphas = [], scores.shape[1] // own.shape[1]
        for weights in (own, own + test):
            loss = self.loss.weighted(weights.astype(scores.dtype, order="C"), n_alphas)
            losses = replace(self, loss=loss).losses(scores)
            by_fold = losses.reshape(len(scores), n_alphas, -1)
            totals.append(np.einsum("iaf,if->af", by_fold, weights))
        return self.loss.reported_factor * (totals[1] - totals[0]) / test.sum(axis=0)

    def _stack(self, scores: Array) -> Array:
        """To a loss, the problems pass for more samples."""
        scores = scores if self.baseline is None else scores + self.baseline
        return scores.reshape(-1, scores.shape[2])
