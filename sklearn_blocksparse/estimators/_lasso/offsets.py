"""Offsets: known terms of the linear predictor, such as the log of an exposure."""

from typing import Any

import numpy as np
from scipy.special import kl_div, softmax

from ..._typing import Array

# Offsets with a narrower range than this, a 400-fold one in exposure, may well be logs.
_WIDE_OFFSET = 6.0
# Counts follow the offset itself if that leaves this share of the deviance, or less.
_MUCH_BETTER = 0.3


def check_offset(offset: Any, n_samples: int, width: int) -> Array:
    """Return a finite (n_samples, width) array. A single number serves every row."""
    try:
        if np.iscomplexobj(offset) or np.asarray(offset).dtype.kind in "Mm":
            raise TypeError
        values = np.array(offset, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError("offset must hold real numbers, none missing.") from None
    if not values.ndim:
        values = np.full((n_samples, width), values)
    shape = (n_samples,) if width == 1 else (n_samples, width)
    if values.shape not in (shape, (n_samples, width)):
        columns = "" if width == 1 else ", and a column for each class in classes_"
        raise ValueError(
            f"offset must have shape {shape}: an entry for each row of X{columns}; "
            f"got {values.shape}."
        )
    values = values.reshape(n_samples, width)
    if len(rows := np.flatnonzero(~np.isfinite(values).all(axis=1))):
        raise ValueError(
            f"offset is NaN or infinite in {len(rows)} rows, the first at position "
            f"{rows[0]}. The log of a zero exposure is so; drop such rows."
        )
    return values


def refuse_exposure(offset: Array, counts: Array, weights: Array) -> None:
    """Refuse an offset that the counts follow, when they should follow its ``exp``."""
    offset, counts, weights = (each[weights > 0] for each in (offset, counts, weights))
    if offset.min() < 0 or np.ptp(offset) < _WIDE_OFFSET:
        return

    def deviance(exposures: Array) -> float:
        exposures = np.maximum(exposures, np.finfo(float).tiny)
        expected = exposures * (weights @ counts) / (weights @ exposures)
        return float(weights @ kl_div(counts, expected))

    if deviance(offset) < _MUCH_BETTER * deviance(softmax(offset)):
        raise ValueError(
            f"offset runs from {offset.min():g} to {offset.max():g}, and the counts do "
            "not grow like exp(offset). If it is an exposure, such as days or people, "
            "pass its log: offset=np.log(exposure)."
        )


def require_offset(model: Any, offset: Any) -> None:
    """Refuse to go on without an offset, if the model was fitted with one."""
    # A model that an earlier release stored lacks the attribute.
    if offset is None and getattr(model, "_has_offset", False):
        raise ValueError(
            f"{type(model).__name__} was fitted with an offset, so it needs that of "
            "these rows too. Pass offset=..., or offset=0 to leave it out on purpose. "
            "A search or cross-validation passes it on only with sklearn.set_config("
            "enable_metadata_routing=True) and scoring=None."
        )
