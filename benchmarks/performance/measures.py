"""The time and the memory of one call."""

import tracemalloc
from time import perf_counter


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
