"""A signal's shape and channels, and the gaps in what was measured of it."""

from math import prod
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_cdt, minimum_filter

from ..._inputs import is_operator
from ..._params import check_shape
from ..._typing import Array
from ..._warnings import warn
from ...exceptions import MeasurementWarning
from ...operators import IndexableOperator, as_indexable
from ...operators._checks import find_channel_axis
from .problem import Problem

# Two axes this unequal are a recording's, and a third axis this short holds colours.
_RECORDING_ASPECT, _MAX_COLOURS = 16, 4


def signal_layout(
    problem: Problem, shape: Any, n_channels: int | None
) -> tuple[tuple[int, ...], int]:
    """Return the signal's shape and its number of channels; X fills in either None."""
    X, n_features = problem.X, problem.n_features
    X = as_indexable(X) if is_operator(X) else X
    known = X.signal_shape if isinstance(X, IndexableOperator) else None
    if known and shape is None and X.n_channels == 1:
        if n_channels in (None, known[-1]) and _ends_in_channels(known):
            return known[:-1], known[-1]
        if n_channels is None and _ends_in_channels(known[::-1]):
            warn(
                f"X has a signal of shape {known}, whose first axis seems to hold "
                "channels. They are usually recovered better as the last axis: move "
                f"them there, or pass shape={known} and n_channels=1 if not.",
                MeasurementWarning,
            )
    n_channels = n_channels or (X.n_channels if known else None)
    if shape is None:
        shape = known or max(n_features // (n_channels or 1), 1)
    grid = check_shape(shape)
    is_ours = grid == known and n_channels == X.n_channels
    if not is_ours and len(grid) == 3 and find_channel_axis(grid, 3) is not None:
        raise ValueError(
            f"shape={shape!r} seems to include the axis of the colours. Leave it "
            "out, pass n_channels=3, and flatten the image with its colours last."
        )
    n_channels = n_channels or max(n_features // prod(grid), 1)
    if prod(grid) * n_channels != n_features:
        raise ValueError(
            f"shape={grid} with n_channels={n_channels} holds "
            f"{prod(grid) * n_channels} values, but X has {n_features} features. "
            "shape leaves out the channels."
        )
    return grid, n_channels


def _ends_in_channels(shape: tuple[int, ...]) -> bool:
    if len(shape) == 2:
        return shape[0] >= _RECORDING_ASPECT * shape[1] > _RECORDING_ASPECT
    return len(shape) == 3 and 1 < shape[2] <= _MAX_COLOURS < min(shape[:2])


def check_bounds(
    bounds: Any, shape: tuple[int, ...], with_channels: tuple[int, ...], n_parts: int
) -> tuple[Array, Array] | None:
    """Return the limits on a signal of some shape, with an axis for its channels."""
    if bounds is None:
        return None
    if not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise ValueError(f"bounds must be None or a pair (low, high); got {bounds!r}.")
    if n_parts == 2:
        raise ValueError("bounds cannot limit a complex signal; leave them at None.")
    limits = []
    for given, default in zip(bounds, (-np.inf, np.inf), strict=True):
        limit = np.asarray(default if given is None else given, float)
        if limit.shape not in ((), shape) or np.isnan(limit).any():
            raise ValueError(
                "Each of bounds must be None, a number, or an array of the signal's "
                f"shape, {shape}, without NaN; got one of shape {limit.shape}. Use "
                "-np.inf or np.inf where there is no limit."
            )
        limits.append(limit.reshape(with_channels) if limit.ndim else limit)
    low, high = limits
    if np.any((low > high) | (low == np.inf) | (high == -np.inf)):
        raise ValueError("bounds must leave room for the signal, with low <= high.")
    return low, high


def warn_of_wide_gaps(is_missing: Array, patch_size: tuple[int, ...]) -> None:
    """Warn of a region without measurements that no patch can bridge."""
    if not is_missing.any():
        return
    # A patch of an image also reaches in from the sides, and so fills twice as much.
    sides = np.multiply(patch_size, 1 if is_missing.ndim == 1 else 2)
    sides = np.minimum(sides, is_missing.shape)
    if not minimum_filter(is_missing, sides, mode="constant").any():
        return
    if is_missing.ndim == 1:
        edges = np.flatnonzero(np.diff(is_missing, prepend=False, append=False))
        gap = f"a gap of {np.max(edges[1::2] - edges[::2])} samples"
        advice = (
            f" If the signal repeats within it, raise patch_size from {patch_size[0]} "
            "to twice the length of the gap."
        )
    else:
        reach = distance_transform_cdt(np.pad(is_missing, 1)).max()
        gap, advice = f"a gap about {2 * reach - 1} samples across", ""
    warn(
        f"X measures nothing in {gap}, which is too wide for a patch and will be "
        f"filled with little detail.{advice}",
        MeasurementWarning,
    )
