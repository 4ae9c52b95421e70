"""Deciding what a raw column holds and how it is written, and then reading it."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np

from .._typing import Array
from .._warnings import warn
from . import suspects
from .columns import Column, is_placeholder
from .dates import in_days, in_hours, read_dates, read_times
from .expansions import as_level
from .numbers import read_numbers

_KIND_OF_DTYPE = {"f": "number", "i": "number", "u": "number", "M": "date", "m": "time"}
# The option that says which of a cell's two readings is meant, and its values for them.
_OPTIONS: dict[str, tuple[str, Any, Any]] = {
    "number": ("decimal", ".", ","),
    "date": ("dayfirst", False, True),
}
# Up to this many numbers beside other text are levels, as in "0", "1", "2", "3+".
_FEW_NUMBERS = 10
# Beyond that, a column is read if this share of its distinct cells can be. Seats such
# as "12A" and "12B" fall short of it. So many of the cells are tried.
_MOSTLY, _SAMPLE = 0.7, 300
# Codes such as "00420" keep their zeros, and quantities do not.
_PADDED_CODE = re.compile(r"0\d+")
# Whole numbers under such a name are labels.
_KEY_NAME = re.compile(r"(?i:(^|[\W_])(id|uuid|key)$|^id[\W_])|[a-z]I[Dd]$")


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
        What is written with the numbers, or some. One with another unit is unreadable.
    """

    kind: str
    decimal: str | None = None
    dayfirst: bool | None = None
    unit: str | None = None


class Readings:
    """The values of some cells: the ``usual`` ones, and those under the other option.

    NaN marks a cell that is unreadable.
    """

    def __init__(self, cells: list[Any], kind: str, unit: str | None = None) -> None:
        self.cells, self.units, self.unit = cells, np.full(len(cells), ""), unit
        if kind == "date":
            self.usual, self.other = read_dates(list(map(str, cells)))
        elif kind == "time":
            self.usual = self.other = read_times(list(map(str, cells)))
        else:
            self.usual, self.other, self.units = read_numbers(cells)
            counts = Counter(self.units[self.is_read & (self.units != "")])
            self.unit = unit or max(counts, key=counts.__getitem__, default=None)
            is_foreign = (self.units != "") & (self.units != self.unit)
            self.usual[is_foreign] = self.other[is_foreign] = np.nan

    @property
    def is_read(self) -> Array:
        """Mask the cells that have a reading."""
        return ~(np.isnan(self.usual) & np.isnan(self.other))

    def needed(self, choices: list[Any]) -> Any:
        """Return the choice that some cells need, unless others need the other one."""
        fails = [
            bool(np.isnan(v[self.is_read]).any()) for v in (self.usual, self.other)
        ]
        return choices[fails.index(False)] if sum(fails) == 1 else None


def kind_of(column: Column) -> str:
    """Return what a column holds."""
    if column.categories is not None or _is_key(column):
        return "category"
    if column.series.dtype.kind in _KIND_OF_DTYPE:
        return _KIND_OF_DTYPE[column.series.dtype.kind]
    cells = column.distinct[0]
    cells = [
        c for c in cells[:: ceil(len(cells) / _SAMPLE) or 1] if not is_placeholder(c)
    ]
    texts = [cell for cell in cells if isinstance(cell, str)]
    are_codes = any(map(_PADDED_CODE.fullmatch, texts)) and all(map(str.isdigit, texts))
    if are_codes or all(isinstance(cell, bool | np.bool_) for cell in cells):
        return "category"
    counts = {k: Readings(cells, k).is_read.sum() for k in ("number", "date", "time")}
    kind = max(counts, key=counts.__getitem__)
    enough = max(_FEW_NUMBERS, _MOSTLY * len(cells))
    return kind if counts[kind] == len(cells) or counts[kind] > enough else "category"


def _is_key(column: Column) -> bool:
    return bool(_KEY_NAME.search(column.name.strip())) and all(
        as_level(cell).lstrip("-").isdigit() for cell in column.distinct[0]
    )


def read_columns(
    columns: list[Column], notations: list[Notation], is_new: bool = False
) -> list[tuple[Array | None, Notation]]:
    """Return each column's floats, or None for a category, and its settled notation.

    What a notation leaves open is taken from its column, or else from the others.
    """
    readings = [
        None
        if each.kind in ("category", _KIND_OF_DTYPE.get(column.series.dtype.kind))
        else Readings(column.distinct[0], each.kind, each.unit)
        for column, each in zip(columns, notations, strict=True)
    ]
    for kind, (option, *choices) in _OPTIONS.items():
        own = [getattr(each, option) for each in notations]
        for k, reading in enumerate(readings):
            if own[k] is None and reading and notations[k].kind == kind:
                own[k] = reading.needed(choices)
        shown = set(own) - {None}
        common: Any = shown.pop() if len(shown) == 1 else None
        notations = [
            replace(each, **{option: common if choice is None else choice})
            for each, choice in zip(notations, own, strict=True)
        ]
    results: list[tuple[Array | None, Notation]] = []
    for column, each, reading in zip(columns, notations, readings, strict=True):
        if each.kind == "category":
            results.append((None, each))
            continue
        if reading:
            values, each = _from_cells(column, each, reading, is_new)
        else:
            values = _from_dtype(column, each)
        if np.isinf(values).any():
            raise ValueError(
                f"Column {column.name!r} holds infinity. Replace it by NaN, which "
                "counts as missing, or by a finite number."
            )
        results.append((values, each))
    return results


def _from_dtype(column: Column, notation: Notation) -> Array:
    if notation.kind != "number":
        return (in_days if notation.kind == "date" else in_hours)(column.series)
    values = column.series.to_numpy(np.float64, na_value=np.nan)
    if notation.decimal == ",":
        suspects.warn_of_thousands(column.name, values[np.isfinite(values)])
    return _bare_percentages(column.name, values) if notation.unit == "%" else values


def _from_cells(
    column: Column, notation: Notation, readings: Readings, is_new: bool
) -> tuple[Array, Notation]:
    (cells, codes), values = column.distinct, readings.usual
    if notation.kind in _OPTIONS:
        values, notation = _choose_reading(column.name, notation, readings)
    unread = np.flatnonzero(~readings.is_read)
    if quoted := [k for k in unread if not is_placeholder(cells[k])]:
        suspects.warn_of_unreadable(column, notation.kind, quoted)
    if notation.kind == "date":
        suspects.warn_of_short_years(column.name, cells, values)
    if readings.unit == "%":
        is_bare = readings.units == ""
        values[~is_bare] /= 100
        values[is_bare] = _bare_percentages(column.name, values[is_bare])
        if is_new and notation.unit != "%":
            warn(
                f"Column {column.name!r} had no percentages in fit, and now 70% is "
                "read as 0.7. If fit saw that as 70, remove the signs."
            )
    return np.append(values, np.nan)[codes], replace(notation, unit=readings.unit)


def _choose_reading(
    name: str, notation: Notation, readings: Readings
) -> tuple[Array, Notation]:
    """Give each cell its column's reading, or else the only one that it has."""
    option, usual, other = _OPTIONS[notation.kind]
    if getattr(notation, option) is None and (cell := _ambiguous_cell(readings)):
        warn(
            f"Column {name!r} is ambiguous: {cell!r} was read as with {option}="
            f"{usual!r}. Pass that or {option}={other!r} to say which."
        )
        notation = replace(notation, **{option: usual})
    choice, values = getattr(notation, option), [readings.usual, readings.other]
    own, second = values[::-1] if choice == other else values
    is_contrary = np.isnan(own) & readings.is_read
    if is_contrary.any() and choice is not None:
        warn(
            f"Column {name!r} is read with {option}={choice!r}, which "
            f"{readings.cells[is_contrary.argmax()]!r} contradicts. Cells beside it "
            "that have two readings may be misread. Write them all alike."
        )
    return np.where(is_contrary, second, own), notation


def _ambiguous_cell(readings: Readings) -> str | None:
    """Return a cell whose two readings differ."""
    differs = np.flatnonzero(np.abs(readings.usual - readings.other) > 0)
    texts = [readings.cells[k] for k in differs]
    # "1.234" is taken at face value, unless it stands beside the likes of "950".
    if texts and not any(str(cell).isdigit() for cell in readings.cells):
        texts = [text for text in texts if not re.fullmatch(r"\D*\d+\.\d+\D*", text)]
    return texts[0] if texts else None


def _bare_percentages(name: str, values: Array) -> Array:
    """Read numbers that lack their column's "%". A spreadsheet stores 70% as 0.7."""
    is_whole = np.abs(values) > 1
    if is_whole.any():
        warn(
            f"Column {name!r} holds percentages, so a bare {values[is_whole][0]:g} was "
            "read as one. Up to 1 it would be a fraction. Write the sign on every cell."
        )
    return np.where(is_whole, values / 100, values)
