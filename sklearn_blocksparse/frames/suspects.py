"""Warnings of values that can be encoded, but are unlikely to be what was meant."""

import numpy as np

from .._typing import Array
from .._warnings import warn
from .expansions import LevelExpansion

# In fewer rows, each of these signs arises by chance.
ENOUGH_ROWS = 20
# Where no level was rare in fitting, this share of new ones is more than chance.
_NEW_SHARE = 0.2
# A total and the sum of its rounded terms differ by less than this, relatively.
_TOTAL_TOLERANCE = 1e-6
# Chance gives fewer empty rows than this in the tables that are warned of.
_RARELY = 0.01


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


def warn_of_new_levels(name: str, known: Array, fitted: LevelExpansion) -> None:
    """Warn of new levels that differ from old ones in case, or are too many."""
    new = [level for level in known if level not in fitted.seen]
    spellings = {level.casefold() for level in fitted.seen}
    suspects = [level for level in new if level.casefold() in spellings]
    are_many = len(new) > _NEW_SHARE * max(len(known), ENOUGH_ROWS)
    if are_many and fitted.seen <= set(fitted.levels):
        suspects = new
    if suspects:
        warn(
            f"Column {name!r} has levels that fit did not see, such as "
            f"{suspects[0]!r}, in {len(new)} rows. They get the effect of a rare or an "
            "average level. Check their spelling."
        )
