"""Taking the columns out of a pandas, polars or Arrow table, or out of an array."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._columns import column_labels
from .._typing import Array
from .cells import as_level, clean


@dataclass(frozen=True)
class Column:
    """One raw column. ``categories`` is a list, perhaps empty, if its dtype has any."""

    name: str
    values: Array
    categories: list[str] | None = None

    @cached_property
    def distinct(self) -> tuple[list[Any], Array]:
        """The distinct cells, cleaned, and the position of each row among them."""
        if self.values.dtype != object:
            cells, codes = np.unique(self.values, return_inverse=True)
            return [clean(cell) for cell in cells], codes
        seen: dict[Any, int] = {}
        hashable = (
            cell if cell.__hash__ and type(cell) is not tuple else str(cell)
            for cell in self.values
        )
        codes = np.array([seen.setdefault(cell, len(seen)) for cell in hashable])
        return [clean(cell) for cell in seen], codes

    @cached_property
    def texts(self) -> list[str]:
        """The distinct cells that are text."""
        cells = self.distinct[0] if self.values.dtype.kind in "OSUT" else []
        return [cell for cell in cells if isinstance(cell, str)]


def as_table(X: Any) -> Any:
    """Return a data frame as it is, and anything else as a 2-D array."""
    if hasattr(type(X), "collect"):
        raise TypeError("X is a lazy frame; pass X.collect().")
    if column_labels(X) or hasattr(type(X), "columns"):
        if not min(X.shape):
            raise ValueError(f"X has no rows or no columns; its shape is {X.shape}.")
        return X
    # Without this, NumPy would turn the numbers in a list of rows into text.
    dtype = object if isinstance(X, list | tuple) else None
    return check_array(X, dtype=dtype, ensure_all_finite=False, input_name="X")


def split_columns(table: Any, names: Array) -> list[Column]:
    """Return the columns of what ``as_table`` returned."""
    if isinstance(table, np.ndarray):
        series = list(table.T)
    elif hasattr(table, "iloc"):
        series = [table.iloc[:, j] for j in range(len(names))]
    else:
        series = [table[label] for label in column_labels(table)]
    return [_column(*each) for each in zip(names, series, strict=True)]


def _column(name: str, series: Any) -> Column:
    dtype = series.dtype if hasattr(series, "dtype") else series.type
    is_categorical = str(dtype).lower().startswith(("categor", "enum", "dictionary"))
    values = np.asarray(series)
    if is_categorical and hasattr(series, "to_pylist"):
        values = np.array(series.to_pylist(), dtype=object)  # This keeps Arrow's nulls.
    if values.ndim != 1 or values.dtype.kind in "cV":
        raise ValueError(
            f"Column {name!r} has dtype {dtype}, which cannot be encoded. Split it "
            "into columns of real numbers, text or dates."
        )
    if not is_categorical:
        return Column(name, values)
    # A polars Categorical has no order of its own; pandas' and an Enum have.
    has_order = str(dtype).startswith(("category", "Enum"))
    listed = dtype.categories if has_order else []
    return Column(name, values, [as_level(clean(level)) for level in listed])


def take_columns(table: Any, positions: Array) -> Any:
    """Return some columns of what ``as_table`` returned, in the same container."""
    if isinstance(table, np.ndarray):
        return table[:, positions]
    if hasattr(table, "iloc"):
        return table.iloc[:, positions]
    labels = column_labels(table)
    return (
        table[:, positions.tolist()]
        if hasattr(table, "dtypes")
        else table.select([labels[j] for j in positions])
    )
