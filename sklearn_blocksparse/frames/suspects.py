"""Warnings of values that can be encoded, but are unlikely to be what was meant."""

from typing import Any

import numpy as np

from .._typing import Array
from .._warnings import warn
from .columns import Column
from .dates import has_short_year

# In fewer rows, each of these signs arises by chance.
ENOUGH_ROWS = 20
# Where no level was rare in fitting, this share of new ones is more than chance.
_NEW_SHARE = 0.2
# A total and the sum of its rounded terms differ by less than this, relatively.
_TOTAL_TOLERANCE = 1e-6
# Chance gives fewer empty rows than this in the tables that are warned of.
_RARELY = 0.01
# Text in this many first rows may be the header, below a title or an empty row.
_HEADER_ROWS = 3
# What files write for "no value": runs of nines, and the ends of some calendars.
_NINES = 10.0 ** np.arange(2, 10) - 1
_END_DATES = ["0001-01-01", "1899-12-30", "1900-01-01", "2999-12-31", "9999-12-31"]
_MISSING_CODES = {
    "number": np.r_[-_NINES, _NINES],
    "date": np.array(_END_DATES, "M8[D]").astype(float),
}
# The default of ``max_categories``. A lower one is meant, and gets no warning.
MANY_LEVELS = 1000


def warn_of_unreadable(column: Column, kind: str, unread: list[Any]) -> None:
    """Quote some of the distinct cells that count as missing for want of a reading."""
    cells, codes = column.distinct
    quoted = ", ".join(repr(str(cells[k])) for k in unread[:3])
    rows = np.flatnonzero(np.isin(codes, unread))
    advice = "Correct them, or make the column categorical."
    if rows[-1] < _HEADER_ROWS:
        advice += " If this is a header or a row of units, skip it in the file."
    warn(
        f"Column {column.name!r} holds {kind}s, but {len(rows)} of its {len(codes)} "
        "cells cannot be read as such and count as missing: "
        f"{quoted}{' and more' * (len(unread) > 3)}. {advice}"
    )


def warn_of_short_years(name: str, cells: list[Any], days: Array) -> None:
    """Warn if a year of two digits was read as one that is yet to come."""
    next_year = (np.datetime64("today", "Y") + 1).astype("M8[D]").astype(float)
    future = (str(cells[k]) for k in np.flatnonzero(days >= next_year))
    if cell := next(filter(has_short_year, future), None):
        warn(
            f"Column {name!r} has years of two digits, and {cell!r} was read as a date "
            "in the future. If it is a century earlier, write the years in full."
        )


def warn_of_missing_codes(name: str, kind: str, known: Array, seen: Any = None) -> None:
    """Warn of a value such as -9999, far from the others or from the range ``seen``."""
    ends = np.array([known.min(), known.max()] if len(known) else [])
    ends = ends[np.isin(np.trunc(ends), _MISSING_CODES.get(kind, []))]
    rest = known[~np.isin(known, ends)] if seen is None else np.array(seen)
    if not len(rest):
        return
    for end in ends[np.maximum(rest.min() - ends, ends - rest.max()) > np.ptp(rest)]:
        shown = f"{end:.10g}" if kind == "number" else np.datetime64(int(end), "D")
        warn(
            f"Column {name!r} holds {shown}, far from all its other values. If that "
            "stands for a missing value, replace it by None."
        )


def warn_of_many_levels(name: str, n_filled: int, most: int | None) -> None:
    """Warn if levels that are not rare were pooled."""
    if most and n_filled > most >= MANY_LEVELS:
        warn(
            f"Column {name!r} has {n_filled} levels that are not rare, and all but the "
            f"commonest {most - 1} were pooled. Raise max_categories, if memory allows."
        )


def warn_of_total(name: str, values: Array) -> None:
    """Warn if one value is the sum of all the others."""
    known = np.nan_to_num(values)
    row = int(np.abs(known).argmax())
    is_total = abs(known.sum() - 2 * known[row]) <= _TOTAL_TOLERANCE * abs(known[row])
    if is_total and np.count_nonzero(known) >= ENOUGH_ROWS:
        warn(
            f"In column {name!r}, row {row} (from 0) is the sum of the other rows. If "
            "that is a row of totals, leave it out."
        )


def warn_of_thousands(name: str, values: Array) -> None:
    """Warn if floats in a table with decimal commas may have been "1.234" in a file."""
    fractions = np.abs(values[values % 1 != 0])
    thousands = np.round(1000 * fractions, 6)
    could_be = (thousands % 1 == 0) & (fractions > 1) & (fractions < 1000)
    if len(fractions) and could_be.all() and (thousands % 10).any():
        warn(
            f"Column {name!r} holds numbers such as {fractions[0]:.3f}, in a table "
            "with decimal commas. If its points marked thousands, read the file "
            'again as text, or with decimal="," and thousands=".".'
        )


def warn_of_no_values(name: str, is_missing: Array) -> None:
    """Warn if a column that had values in fitting has none."""
    if is_missing.all() and len(is_missing) >= ENOUGH_ROWS:
        warn(f"Column {name!r} has no values in these rows, though it had in fit.")


def warn_of_empty_rows(is_missing: Array) -> None:
    """Warn of rows without any value, if the columns' gaps do not explain them."""
    rows = np.flatnonzero(is_missing.all(axis=1))
    shares = np.mean(np.delete(is_missing, rows, axis=0), axis=0)
    if len(rows) and len(shares) > 1 and len(is_missing) * shares.prod() < _RARELY:
        warn(
            f"In {len(rows)} of the rows of X, the first at position {rows[0]}, every "
            "column that the model uses is empty. If those are blank lines of a file, "
            "leave them out."
        )


def warn_of_new_levels(column: Column, is_new: Array) -> None:
    """Warn of many new levels, in a column that had no rare ones."""
    if is_new.sum() > _NEW_SHARE * max(len(is_new), ENOUGH_ROWS):
        cells, codes = column.distinct
        warn(
            f"Column {column.name!r} has levels that fit did not see, such as "
            f"{cells[codes[is_new.argmax()]]!r}, in {is_new.sum()} rows. They get the "
            "effect of an average level. Check their spelling."
        )
