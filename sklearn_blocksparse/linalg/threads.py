"""Keeping the BLAS thread pools of NumPy and SciPy out of each other's way.

Their wheels each bring an OpenBLAS whose idle threads spin. A loop that alternates
between the two then runs many times slower than on one thread.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from threading import current_thread, main_thread
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

# Below this many entries of X, no product is long enough to gain from threads.
_SMALL_ENTRIES = 2**20


def _is_numpys(path: str) -> bool:
    """Whether NumPy's wheel brought a library: it lies in the package or beside it."""
    package = os.path.realpath(os.path.dirname(np.__file__))
    folders = package + os.sep, package + ".libs" + os.sep
    return os.path.realpath(path).startswith(folders)


@cache
def _pools(except_numpy: bool) -> Any:
    """The loaded BLAS libraries, or all of them but NumPy's."""
    blas = ThreadpoolController().select(user_api="blas")
    paths = [pool.filepath for pool in blas.lib_controllers]
    paths.sort(key=lambda path: not _is_numpys(path))
    return blas.select(filepath=paths[except_numpy:])


def _is_threaded(pools: Any) -> bool:
    return any(pool.get_num_threads() != 1 for pool in pools.lib_controllers)


@contextmanager
def blas_threads(shape: tuple[int, int]) -> Iterator[None]:
    """Leave threads to one pool at most, and to none when X is small.

    A limit holds for the whole process, and threadpoolctl heeds only the thread that
    set it until that thread's ``with`` ends. So only the main thread sets one.
    """
    pools, limit = _pools(int(shape[0]) * int(shape[1]) >= _SMALL_ENTRIES), None
    if current_thread() is main_thread() and _is_threaded(pools):
        limit = pools.limit(limits=1)
    # If another thread is in control, nothing was set and nothing may be restored.
    with nullcontext() if limit is None or _is_threaded(pools) else limit:
        yield
