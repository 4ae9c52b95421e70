"""Offsets: known terms of the linear predictor, such as the log of an exposure."""

from typing import Any

import numpy as np

from ..._typing import Array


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
