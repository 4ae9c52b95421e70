"""The columns of a pandas, polars or Arrow table, or of an array, and their cells."""

import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._columns import column_labels
from .._extras import import_extra
from .._typing import Array

# Text that stands for no value in any column.
_BLANKS = {"", "n/a", "#n/a", "nan", "null", "<na>"}
# These do so only among numbers and dates, since "none" or "NA" may be a level.
_PLACEHOLDERS = re.compile(r"n\.?a\.?|none|nil|nat|missing|\\n|[-–—.?*]+|#.+[!?]", re.I)
# A byte order mark, a space of no width, and the padding of fixed-width exports.
_INVISIBLE = "\ufeff\u200b\0"


@dataclass(frozen=True)
class Column:
    """A pandas series. ``categories`` is a list, perhaps empty, if it has any."""

    name: str
    series: Any
    categories: list[Any] | None = None

    @cached_property
    def distinct(self) -> tuple[list[Any], Array]:
        """The distinct cells, as numbers or tidy text, and each row's; -1 if blank."""
        series = self.series
        if series.dtype == object:
            # Lists and the like cannot be hashed.
            series = series.map(_number_or_text, na_action="ignore")
        codes, uniques = series.factorize()
        cells = [_tidy(cell) for cell in uniques.tolist()]
        is_kept = np.array([cell is not None for cell in cells], dtype=bool)
        places = np.append(np.where(is_kept, is_kept.cumsum() - 1, -1), -1)
        return [cell for cell in cells if cell is not None], places[codes]


def _number_or_text(cell: Any) -> Any:
    if isinstance(cell, str | Real | Decimal | np.bool_):
        return cell
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def _tidy(cell: Any) -> Any:
    if type(cell) is not str and not isinstance(cell := _number_or_text(cell), str):
        return cell if cell == cell else None
    text = " ".join(unicodedata.normalize("NFC", cell).strip(_INVISIBLE).split())
    return None if text.lower() in _BLANKS else text


def is_placeholder(cell: Any) -> bool:
    """Whether a cell says that there is no number or date."""
    return isinstance(cell, str) and bool(_PLACEHOLDERS.fullmatch(cell))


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


def to_pandas(table: Any) -> Any:
    """Return a table as a pandas frame, in which integers beside nulls stay whole."""
    pd = import_extra("pandas")
    if not hasattr(type(table), "to_pandas"):
        return pd.DataFrame(table, copy=False)
    frame = table.to_pandas(integer_object_nulls=True)
    for name, column in frame.loc[:, frame.dtypes == "O"].items():
        if pd.api.types.infer_dtype(column) in ("integer", "boolean"):
            frame[name] = pd.array(column.tolist())
    return frame


def split_columns(table: Any, names: Any) -> list[Column]:
    """Return the columns of what ``as_table`` returned."""
    columns = []
    for name, (_, series) in zip(names, to_pandas(table).items(), strict=True):
        if series.dtype.kind == "c":
            raise ValueError(
                f"Column {name!r} has dtype {series.dtype}, which cannot be encoded. "
                "Split it into columns of real numbers, text or dates."
            )
        categories = None
        if series.dtype == "category":
            # In polars and Arrow, unordered categories are listed as they came.
            has_order = series.cat.ordered or hasattr(table, "iloc")
            categories = list(map(_tidy, series.cat.categories)) if has_order else []
        columns.append(Column(name, series, categories))
    return columns
