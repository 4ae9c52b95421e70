"""The time and the memory of one call, and the loss of a prediction."""

import tracemalloc
from time import perf_counter

import numpy as np


def timed(call, n_runs=2):
    """Return the result of a call, and its least time."""
    times = []
    for _ in range(n_runs):
        start, result = perf_counter(), call()
        times.append(perf_counter() - start)
    return result, min(times)


def peak_bytes(call):
    """Return the most memory that a call holds at once."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def mean_loss(loss, y, z):
    """The mean squared error, log-loss or Poisson deviance of some scores."""
    if loss == "poisson":
        return 2 * np.mean(y * np.log(np.maximum(y, 1e-300)) - y * z - y + np.exp(z))
    return np.mean(np.logaddexp(0, z) - y * z if loss == "logistic" else (y - z) ** 2)
