"""Groups of one size, and their posterior moments under a mixture of Gaussians."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array


@dataclass
class Bucket:
    """Groups of one size, in coordinates where their prior is diagonal."""

    where: Array | slice  # their columns in the tables
    table: Array  # (size, groups): their features
    values: Array  # (signals, size, groups), in units of the noise
    squares: Array
    vectors: Array | None
    priors: Array  # (signals, states, size): each state's variances

    def turned_back(self, values: Array) -> Array:
        """Return values on the prior's axes as values of the features."""
        return values if self.vectors is None else self.vectors @ values

    @cached_property
    def losses(self) -> Array:
        """The share that each state takes off a value: (signals, size, states)."""
        return (1 / (1 + self.priors)).astype(np.float32).swapaxes(1, 2)

    def total_variance(self, chances: Array, taken: Array) -> Array:
        """Return each signal's summed variance, given the mean that is ``taken``."""
        energies = self.squares @ chances.swapaxes(1, 2)
        counts = chances.sum(axis=2)[:, None]
        terms = self.losses**2 * energies + (1 - self.losses) * counts
        flat = taken.reshape(len(taken), 1, -1)
        return terms.sum(axis=(1, 2))[:, None] - (flat @ flat.swapaxes(1, 2))[:, 0]

    def variances(self, chances: Array, removed: Array) -> Array:
        """Return each feature's variance, given what is ``removed`` on average."""
        within = (1 - self.losses) @ chances
        if self.vectors is None:
            return within + (self.losses**2 @ chances) * self.squares - removed**2
        total = self.vectors**2 @ within
        for state in np.flatnonzero(chances.any(axis=(0, 2))):
            other = (self.vectors * self.losses[:, None, :, state]) @ self.values
            other -= removed
            other *= other
            other *= chances[:, state, None]
            total += other
        return total

    def lag_moments(self, chances: Array, mean: Array, lag: int) -> Array:
        """Sum the moments at lag 0 and at ``lag``, each over its group's variance."""
        assert self.vectors is not None
        ladder = self.priors.mean(axis=2, keepdims=True)
        # A state that hardly stands out from the noise says nothing of the correlation.
        trust = (ladder > 1) / np.maximum(ladder, 1)
        gains = (trust * self.priors / (1 + self.priors)).astype(np.float32)
        weighted = gains.swapaxes(1, 2) @ chances
        moment = (weighted * self.values) @ mean.swapaxes(1, 2)
        moment += weighted.sum(axis=2, keepdims=True) * np.eye(
            len(self.table), dtype=np.float32
        )
        moment = self.vectors @ moment @ self.vectors.swapaxes(1, 2)
        both_sides = moment.trace(lag, 1, 2) + moment.trace(-lag, 1, 2)
        size = len(self.table)
        return np.array([moment.trace(0, 1, 2) / size, both_sides / (2 * (size - lag))])
