"""Checks of the arrays that describe an instrument. Each error says what to do."""

from typing import Any

import numpy as np

from .._typing import Array
from ._precision import in_precision

# A side of a 2-D shape is taken for the channels of a recording only if the other is
# this many times longer, since a small image may have as many bands as columns.
_MIN_SAMPLES_PER_CHANNEL = 4


def check_mask(mask: Any) -> Array:
    """Return a boolean copy of a mask, which may also be given as zeros and ones."""
    mask = np.asarray(mask)
    if not 1 <= mask.ndim <= 3:
        raise ValueError(
            "mask must be an array of one to three dimensions, in the shape of the "
            f"signal without channels or coils; got shape {mask.shape}."
        )
    if mask.dtype.kind in "fc" and np.isnan(mask).any():
        raise ValueError(
            "mask must be boolean, but it holds NaN. If NaN marks the missing samples "
            "of a signal, pass ~np.isnan(signal)."
        )
    if mask.dtype.kind not in "biufcO" or not np.isin(mask, (0, 1)).all():
        raise ValueError(
            f"mask must be boolean, but it holds other values (dtype {mask.dtype}). "
            "Pass an array in the shape of the signal that is True where it is "
            "measured, such as mask > 0, and not weights or indices."
        )
    if not mask.any():
        raise ValueError(
            "mask must be True for at least one sample, but it is empty. True marks "
            "what is measured, and False what is missing."
        )
    return mask.astype(bool)


def check_finite(name: str, values: Any) -> Array:
    """Return a C-ordered copy in double precision of finite real or complex values."""
    values = np.array(values, order="C")
    if values.dtype.kind not in "biufc" or not values.size:
        raise ValueError(
            f"{name} must be an array of numbers that is not empty; got shape "
            f"{values.shape} and dtype {values.dtype}."
        )
    if not np.isfinite(values).all():
        raise ValueError(
            f"{name} must be finite, but it holds NaN or infinity. Replace those "
            "entries, for example by zeros."
        )
    return in_precision(values, single=False)


def find_channel_axis(shape: tuple[int, ...], n_channels: int) -> int | None:
    """Return the last or first axis if it looks like that of the channels."""
    if n_channels == 1 or len(shape) == 1:
        return None
    shortest = n_channels * (_MIN_SAMPLES_PER_CHANNEL if len(shape) == 2 else 1)
    if max(shape) <= shortest:
        return None
    return next((axis for axis in (-1, 0) if shape[axis] == n_channels), None)
