"""What the two halves of the iteration tell each other."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array


class Belief(NamedTuple):
    """Each signal is ``mean`` plus white Gaussian errors of ``variance``."""

    mean: Array  # (n_signals, n_features)
    variance: Array  # (n_signals, 1)

    def take(self, signals: Array) -> "Belief":
        """Return the belief about some of the signals."""
        return Belief(self.mean[signals], self.variance[signals])


def row_energies(rows: Array) -> Array:
    """Return the squared norm of each row, as a column."""
    return np.einsum("ij,ij->i", rows, rows)[:, None]
