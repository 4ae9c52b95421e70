"""The Gaussian messages that the LMMSE stage and the denoiser exchange."""

from typing import NamedTuple

from ..._typing import Array


class Gaussian(NamedTuple):
    """Each signal is ``mean`` plus white Gaussian errors of ``variance``."""

    mean: Array  # (n_signals, n_features)
    variance: Array  # (n_signals, 1)

    def select(self, signals: Array) -> "Gaussian":
        """Return the distribution of some of the signals."""
        return Gaussian(self.mean[signals], self.variance[signals])


def extrinsic(posterior: Gaussian, message: Gaussian) -> Gaussian:
    """Divide a posterior by the message that it came from (the Onsager correction)."""
    # The denoiser's divergence. The clip keeps the new variance positive and finite.
    alpha = (posterior.variance / message.variance).clip(1e-6, 0.98)
    mean = message.mean * -alpha
    mean += posterior.mean
    mean *= 1 / (1 - alpha)
    return Gaussian(mean, message.variance * alpha / (1 - alpha))


def row_products(first: Array, second: Array) -> Array:
    """Return the inner product of each pair of rows, as a column."""
    return (first[:, None] @ second[:, :, None])[:, 0]


def row_energies(rows: Array) -> Array:
    """Return the squared norm of each row, as a column."""
    return row_products(rows, rows)
