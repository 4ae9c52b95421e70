"""Keeping the BLAS thread pools of NumPy and SciPy out of each other's way.

Their wheels each bring an OpenBLAS whose idle threads spin. A loop that alternates
between the two then runs many times slower than on one thread.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

from threadpoolctl import ThreadpoolController

# Below this many entries of X, no product is long enough to gain from threads.
_SMALL_ENTRIES = 2**20

_lock = Lock()
_holders = 0
_saved: list[tuple[Any, int]] = []


@cache
def _pools() -> list[Any]:
    """The loaded BLAS libraries, with NumPy's first."""
    pools = ThreadpoolController().select(user_api="blas").lib_controllers
    return sorted(pools, key=lambda pool: "numpy" not in pool.filepath)


@contextmanager
def blas_threads(shape: tuple[int, int]) -> Iterator[None]:
    """Leave threads to one pool at most, and to none when X is small."""
    global _holders
    # Fits in other threads share the setting: the last one out restores it.
    with _lock:
        if _holders == 0:
            pools = _pools()[shape[0] * shape[1] >= _SMALL_ENTRIES :]
            _saved[:] = [(pool, pool.get_num_threads()) for pool in pools]
            for pool, _ in _saved:
                pool.set_num_threads(1)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                for pool, n_threads in _saved:
                    pool.set_num_threads(n_threads)
