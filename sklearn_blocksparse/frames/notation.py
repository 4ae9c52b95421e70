"""Deciding what a raw column holds and how it is written, and then reading it."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array
from .._warnings import warn
from .cells import as_days, as_hours, as_level, as_number, is_placeholder, unit_of
from .columns import Column
from .suspects import warn_of_thousands

_KIND_OF_DTYPE = {"f": "number", "i": "number", "u": "number", "M": "date", "m": "time"}
# Up to this many numbers beside other text are levels, as in "0", "1", "2", "3+".
_FEW_NUMBERS = 10
# Beyond that, a column is read if this share of its distinct cells can be. Seats such
# as "12A" and "12B" fall short of it.
_MOSTLY = 0.7
# Codes such as "00420" keep their zeros, and quantities do not.
_PADDED_CODE = re.compile(r"0\d+")
# Whole numbers under such a name are labels.
_KEY_NAME = re.compile(r"(?i:(^|[\W_])(id|uuid|key)$|^id[\W_])|[a-z]I[Dd]$")
# A warning quotes this many cells.
_QUOTED = 3
# Text in this many first rows may be the header, below a title or an empty row.
_HEADER_ROWS = 3


@dataclass(frozen=True)
class Notation:
    """How a column is read. What no cell has settled is None.

    Attributes
    ----------
    kind : {"number", "date", "time", "category"}
        Dates are read in days since 1970, and times and durations in hours.
    decimal, dayfirst
        The reading of "1,234" and of "01/02/2024".
    unit : str
        What is written with most numbers. A number with another unit is unreadable.
    """

    kind: str
    decimal: str | None = None
    dayfirst: bool | None = None
    unit: str | None = None

    def parse(self, cell: Any) -> float | None:
        """Return a cell's value: NaN if it is missing, and None if it is unreadable."""
        if cell is None or is_placeholder(cell):
            return np.nan
        if self.kind == "time":
            return as_hours(cell)
        # A cell that has only one reading gets it, whatever the column's notation.
        if self.kind == "date":
            values = (
                as_days(cell, d) for d in (bool(self.dayfirst), not self.dayfirst)
            )
        elif unit_of(cell) in ("", self.unit):
            values = (
                as_number(cell, m) for m in (",." if self.decimal == "," else ".,")
            )
        else:
            return None
        return next((value for value in values if value is not None), None)


def infer_notations(
    columns: list[Column], decimal: str | None, dayfirst: bool | None
) -> list[Notation]:
    """Return each column's notation, given the user's two options."""
    given = [Notation(_kind(column), decimal, dayfirst) for column in columns]
    return settle_notations(columns, given)


def settle_notations(columns: list[Column], given: list[Notation]) -> list[Notation]:
    """Fill in what is open in each notation, from its column or else from the rest."""
    own = [_settle(*each) for each in zip(given, columns, strict=True)]
    marks = {each.decimal for each in own} - {None}
    orders = {each.dayfirst for each in own} - {None}
    mark, order = (s.pop() if len(s) == 1 else None for s in (marks, orders))
    return [_with_defaults(each, mark, order) for each in own]


def _with_defaults(notation: Notation, decimal: Any, dayfirst: Any) -> Notation:
    dayfirst = dayfirst if notation.dayfirst is None else notation.dayfirst
    return replace(notation, decimal=notation.decimal or decimal, dayfirst=dayfirst)


def _kind(column: Column) -> str:
    if column.categories is not None or _is_key(column):
        return "category"
    if column.values.dtype.kind in _KIND_OF_DTYPE:
        return _KIND_OF_DTYPE[column.values.dtype.kind]
    cells = [c for c in column.distinct[0] if c is not None and not is_placeholder(c)]
    if all(isinstance(cell, bool | np.bool_) for cell in cells) or (
        any(map(_PADDED_CODE.fullmatch, column.texts))
        and all(map(str.isdigit, column.texts))
    ):
        return "category"
    unit = _commonest_unit(column)
    for kind in ("number", "date", "time"):
        notation = Notation(kind, unit=unit)
        n_read = sum(notation.parse(cell) is not None for cell in cells)
        if n_read == len(cells) or n_read > max(_FEW_NUMBERS, _MOSTLY * len(cells)):
            return kind
    return "category"


def _is_key(column: Column) -> bool:
    if not _KEY_NAME.search(column.name.strip()):
        return False
    cells = (cell for cell in column.distinct[0] if cell is not None)
    return all(as_level(cell).lstrip("-").isdigit() for cell in cells)


def _commonest_unit(column: Column) -> str:
    """The unit of most of the distinct numbers in text, or '' if most have none."""
    units = Counter(unit_of(text) for text in column.texts if not is_placeholder(text))
    return max(units, key=units.__getitem__, default="")


def _only_choice(
    texts: list[str], read: Callable[[str, Any], Any], choices: Any
) -> Any:
    """Return the choice that some cells need, unless others need the other one."""
    needed = {
        choice
        for text in texts
        for choice, other in (choices, choices[::-1])
        if read(text, choice) is not None and read(text, other) is None
    }
    return needed.pop() if len(needed) == 1 else None


def _settle(notation: Notation, column: Column) -> Notation:
    """Fill in what is open in a notation, as far as the cells of a column show it."""
    if not column.texts:
        return notation
    if notation.kind == "date":
        order = _only_choice(column.texts, as_days, (True, False))
        return _with_defaults(notation, None, order)
    if notation.kind == "number":
        if notation.unit is None:
            notation = replace(notation, unit=_commonest_unit(column))
        return _with_defaults(
            notation, _only_choice(column.texts, as_number, ".,"), None
        )
    return notation


def read_values(column: Column, notation: Notation) -> Array:
    """Return a column of numbers, dates or times as floats, with NaN where missing."""
    values, kind = column.values, column.values.dtype.kind
    if _KIND_OF_DTYPE.get(kind) != notation.kind:
        values = _parse_cells(column, notation)
    elif kind == "M":
        values = (values - np.datetime64(0, "s")) / np.timedelta64(1, "D")
    elif kind == "m":
        values = values / np.timedelta64(1, "h")
    elif notation.decimal == ",":
        warn_of_thousands(column.name, values[np.isfinite(values)])
    if np.isinf(values).any():
        raise ValueError(
            f"Column {column.name!r} holds infinity. Replace it by NaN, which counts "
            "as missing, or by a finite number."
        )
    return values.astype(np.float64)


def _parse_cells(column: Column, notation: Notation) -> Array:
    cells, codes = column.distinct
    values = [notation.parse(cell) for cell in cells]
    if unread := [i for i, value in enumerate(values) if value is None]:
        quoted = ", ".join(repr(str(cells[i])) for i in unread[:_QUOTED])
        quoted += " and more" * (len(unread) > _QUOTED)
        rows = np.flatnonzero(np.isin(codes, unread))
        advice = "Correct them, or make the column categorical."
        if rows[-1] < _HEADER_ROWS:
            advice += " If this is a header or a row of units, skip it in the file."
        warn(
            f"Column {column.name!r} holds {notation.kind}s, but {len(rows)} of its "
            f"{len(codes)} cells cannot be read as such and count as missing: "
            f"{quoted}. {advice}"
        )
    _warn_if_ambiguous(column, notation)
    return np.array(values, dtype=np.float64)[codes]


def _warn_if_ambiguous(column: Column, notation: Notation) -> None:
    texts = column.texts
    if notation.kind == "date" and notation.dayfirst is None:
        other = replace(notation, dayfirst=True)
        advice = "was read with the month first. Pass dayfirst=True or dayfirst=False"
    elif notation.kind == "number" and notation.decimal is None:
        other = replace(notation, decimal=",")
        advice = (
            'was read with "." as the decimal mark. Pass decimal="," or decimal="."'
        )
        # "1.234" is taken at face value, unless it stands beside the likes of "950".
        if not any(map(str.isdigit, texts)):
            texts = [text for text in texts if "," in text]
    else:
        return
    for text in texts:
        if not is_placeholder(text) and notation.parse(text) != other.parse(text):
            warn(
                f"Column {column.name!r} is ambiguous: {text!r} {advice} to say which."
            )
            return
