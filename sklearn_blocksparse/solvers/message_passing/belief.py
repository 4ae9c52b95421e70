"""What the two halves of the iteration tell each other."""

from typing import NamedTuple

from ..._typing import Array


class Belief(NamedTuple):
    """Each signal is ``mean`` plus white Gaussian errors of ``variance``."""

    mean: Array  # (n_signals, n_features)
    variance: Array  # (n_signals, 1)

    def take(self, signals: Array) -> "Belief":
        """Return the belief about some of the signals."""
        return Belief(self.mean[signals], self.variance[signals])


def row_products(first: Array, second: Array) -> Array:
    """Return the inner product of each pair of rows, as a column."""
    return (first[:, None] @ second[:, :, None])[:, 0]


def row_energies(rows: Array) -> Array:
    """Return the squared norm of each row, as a column."""
    return row_products(rows, rows)
