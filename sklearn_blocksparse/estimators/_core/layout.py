"""A signal's shape and channels, and the gaps in what was measured of it."""

from math import prod
from typing import Any

import numpy as np
from scipy.ndimage import minimum_filter

from ..._params import check_shape
from ..._typing import Array
from ..._warnings import warn
from ...exceptions import MeasurementWarning
from ...operators import IndexableOperator
from ...operators._checks import find_channel_axis
from .problem import Problem

# Two axes this unequal are a recording's, and a third axis this short holds colours.
_RECORDING_ASPECT, _MAX_COLOURS = 16, 4


def signal_layout(
    problem: Problem, shape: Any, n_channels: int | None
) -> tuple[tuple[int, ...], int]:
    """Return the signal's shape and its number of channels; X fills in either None."""
    X, n_features = problem.X, problem.n_features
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


def warn_of_wide_gaps(is_missing: Array, patch_size: tuple[int, ...]) -> None:
    """Warn of a region without measurements that no patch can bridge."""
    # A patch of an image also reaches in from the sides, and so fills twice as much.
    sides = np.multiply(patch_size, 1 if is_missing.ndim == 1 else 2)
    sides = np.minimum(sides, is_missing.shape)
    if is_missing.any() and minimum_filter(is_missing, sides, mode="constant").any():
        warn(
            f"X measures nothing in a gap of {' x '.join(map(str, sides))} samples or "
            "more, which is too wide for a patch and will be filled with little "
            f"detail. If the signal repeats, as speech does, raise patch_size from "
            f"{max(patch_size)} to twice the width of the gap.",
            MeasurementWarning,
        )
