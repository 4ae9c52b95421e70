"""Sums and products of arrays whose axes are (width, problems, rows).

The sums also take a single problem, as (width, rows).
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ...._typing import Array
from ....structures import Groups


def dots(left: Array, right: Array) -> Array:
    """Return each problem's inner product, as a column."""
    return over_width(left[..., None, :] @ right[..., None])[..., 0]


def totals(values: Array) -> Array:
    """Sum over the last axis, and keep it. BLAS does that faster than NumPy."""
    return values @ _ones((values.shape[-1], 1), values.dtype)


def over_width(values: Array) -> Array:
    """Sum over the first axis."""
    return values[0] if len(values) == 1 else values.sum(axis=0)


@lru_cache(maxsize=16)
def _ones(shape: int | tuple[int, int], dtype: np.dtype) -> Array:
    return np.ones(shape, dtype)


def group_sums(groups: Groups, values: Array) -> Array:
    """Sum the last axis within each group."""
    if (size := groups.common_size) == 1:
        return values
    if not size:
        return np.add.reduceat(values, groups.starts, axis=-1)
    sums = values.reshape(-1, size).dot(_ones(size, values.dtype))
    return sums.reshape(values.shape[:-1] + (-1,))


def group_norms(groups: Groups, latent: Array) -> Array:
    """Return each group's norm, over its rows and the width."""
    if len(latent) == groups.common_size == 1:
        return np.abs(latent[0])
    return np.sqrt(group_sums(groups, over_width(latent * latent)))


def to_rows(groups: Groups, values: Array) -> Array:
    """Give each latent row its group's value."""
    if groups.common_size == 1:
        return values
    return values.repeat(groups.common_size or groups.sizes, axis=-1)


def by_columns(product: Callable[[Array], Array], values: Array) -> Array:
    """Apply a function of (rows, signals) matrices, such as a product, to a batch."""
    result = product(values.reshape(-1, values.shape[-1]).T)
    return np.ascontiguousarray(result.T).reshape(*values.shape[:-1], -1)


def as_batch(matrix: Array) -> Array:
    """Return a (rows, width) matrix as a batch of one."""
    return np.ascontiguousarray(matrix.T)[:, None]
