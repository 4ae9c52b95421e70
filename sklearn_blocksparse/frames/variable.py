"""One source column, and the scaled group of columns that it becomes."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from .._typing import Array
from . import suspects
from .columns import Column
from .expansions import BLANK, OTHER, LevelExpansion, NumberExpansion, as_level
from .notation import Notation

# Groups of all sizes are equally likely to enter on noise at the penalty that lets in
# this share of the noise. No scaling makes them so at every penalty. The alpha that
# predicts best lets in more than this, and the one-standard-error rule less.
_ENTRY_CHANCE = 0.2
# A direction with less than this share of a group's largest variance is rounding.
_NEGLIGIBLE_VARIANCE = 1e-9
# Values this many units in the last place apart are one value, computed in two ways.
_ROUNDING_STEPS = 4
# Row numbers span at most this many times the rows that a training fold keeps of them.
_ROW_NUMBER_SPAN = 2.5
# Times may count the rows too, and are variables.
_TIME_NAME = re.compile(r"(?i)year|month|week|day|hour|time|date|(^|[\W_])(t|age)$")
MISSING = "(missing)"


class Unusable(Exception):
    """A column cannot serve as a variable, for the reason given."""


class Encoded(NamedTuple):
    """A (parts, distinct values) table, and which of its columns each row has."""

    table: Array
    rows: Array


class Variable:
    """The encoding of one source column.

    Its columns are centred and uncorrelated, with the standard deviation ``scale``.
    On noise, the squared norm of their correlation with y is then chi-squared.

    Attributes
    ----------
    name : str
        The source column.
    notation : Notation
        How its cells are read.
    expansion : NumberExpansion or LevelExpansion
        Its columns before ``mean`` is subtracted and ``whitening`` applied.
    has_missing : bool
        Whether a last column marks the missing values.
    """

    expansion: LevelExpansion | NumberExpansion

    def __init__(self, name: str, notation: Notation) -> None:
        self.name, self.notation = name, notation

    def fit_numbers(self, column: Column, values: Array, splines: int) -> None:
        """Learn the expansion of floats, or raise ``Unusable``."""
        known = values[~np.isnan(values)]
        if not len(known):
            raise Unusable("empty")
        if self.notation.kind == "number":
            if _counts_rows(column, known):
                raise Unusable("an identifier; cast it to float to keep it")
            suspects.warn_of_total(self.name, values)
        suspects.warn_of_missing_codes(self.name, self.notation.kind, known)
        is_single = str(column.series.dtype).lower().startswith("float32")
        eps = float(np.finfo(np.float32 if is_single else np.float64).eps)
        self.expansion = NumberExpansion(known, splines, _ROUNDING_STEPS * eps)

    def fit_levels(self, column: Column, min_count: int, most: int | None) -> Array:
        """Learn the levels, and return each row's code; or raise ``Unusable``."""
        counts = _count_levels(column)
        if not counts:
            raise Unusable("empty")
        if len(counts) == counts.total() > 2:
            raise Unusable("an identifier")
        order = column.categories or []
        self.expansion = LevelExpansion(counts, order, min_count, most)
        if len(counts) > 1 and not self.expansion.parts:
            raise Unusable("all levels are rare")
        n_filled = sum(count >= min_count for count in counts.values())
        suspects.warn_of_many_levels(self.name, n_filled, most)
        return self._codes(column)

    def fit_transform(self, values: Array, min_count: int) -> Encoded:
        """Learn the scaling of floats or codes, and return their columns."""
        # A box that is ticked or left blank varies only in being missing.
        needed = min_count if self.expansion.parts else 1
        self.has_missing = bool(self.is_missing(values).sum() >= needed)
        if not self.parts:
            raise Unusable("constant")
        rows, expanded = self._expand(values)
        counts = np.bincount(rows).astype(np.float64)
        is_known = ~np.isnan(expanded)
        n_known = counts @ is_known
        self.mean = counts @ np.where(is_known, expanded, 0) / n_known
        centred = self._centre(expanded)
        covariance = (centred.T * counts) @ centred
        spreads = np.sqrt(covariance.diagonal() / n_known)
        spreads[spreads == 0] = 1.0
        correlation = covariance / np.outer(spreads, spreads) / len(values)
        variances, directions = np.linalg.eigh(correlation)
        is_real = variances > _NEGLIGIBLE_VARIANCE * variances[-1]
        variances, directions = variances[is_real], directions[:, is_real]
        quantiles = chdtri([1, len(variances)], _ENTRY_CHANCE)
        self.scale = float(np.sqrt(quantiles[0] / quantiles[1]))
        # Of all whitenings, the symmetric one keeps each column nearest to its name.
        symmetric = (directions / np.sqrt(variances)) @ directions.T
        self.whitening = self.scale * symmetric / spreads[:, None]
        return Encoded(self.whitening.T @ centred.T, rows)

    @property
    def parts(self) -> list[str]:
        """The name of each column, without the source's."""
        return self.expansion.parts + [MISSING] * self.has_missing

    def is_missing(self, values: Array) -> Array:
        """Mask the floats or codes that stand for no value."""
        return values == BLANK if self.notation.kind == "category" else np.isnan(values)

    def read(self, column: Column, values: Array | None) -> Array:
        """Return the floats or codes of new rows, and warn if they are unusual."""
        if isinstance(fitted := self.expansion, LevelExpansion):
            values = self._codes(column)
            if not fitted.has_rare:
                suspects.warn_of_new_levels(column, values == OTHER)
        else:
            assert values is not None
            kind, known = self.notation.kind, values[~np.isnan(values)]
            seen = fitted.low, fitted.high
            suspects.warn_of_missing_codes(self.name, kind, known, seen)
        if not self.has_missing:
            suspects.warn_of_no_values(self.name, self.is_missing(values))
        return values

    def encode(self, values: Array) -> Encoded:
        """Return the columns for floats, or for the codes of levels."""
        rows, expanded = self._expand(values)
        return Encoded(self.whitening.T @ self._centre(expanded).T, rows)

    def _centre(self, expanded: Array) -> Array:
        """Subtract the means in place, and impute them."""
        expanded -= self.mean
        expanded[np.isnan(expanded)] = 0
        return expanded

    def _codes(self, column: Column) -> Array:
        assert isinstance(self.expansion, LevelExpansion)
        cells, rows = column.distinct
        codes = [self.expansion.code(as_level(cell)) for cell in cells]
        return np.array([*codes, BLANK])[rows]

    def _expand(self, values: Array) -> tuple[Array, Array]:
        """Return each value's row in a table of unscaled columns, and that table."""
        rows = np.arange(len(values))
        if self.notation.kind == "category":
            values, rows = np.arange(OTHER, values.max() + 1), values - OTHER
        size, is_missing = len(self.expansion.parts), self.is_missing(values)
        expanded = np.full((len(values), len(self.parts)), np.nan, order="F")
        expanded[~is_missing, :size] = self.expansion.expand(values[~is_missing])
        expanded[:, size:] = is_missing[:, None]
        return rows, expanded

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 3 held a StandardScaler, which came before the whitening.
        if (scaler := state.pop("scaler", None)) is not None:
            state["mean"] = scaler.mean_
            state["whitening"] = state["whitening"] / scaler.scale_[:, None]
        vars(self).update(state)


def side_by_side(groups: list[Encoded]) -> Array:
    """Return all columns, in Fortran order."""
    ends = np.cumsum([len(group.table) for group in groups])
    columns = np.empty((ends[-1], len(groups[0].rows)))
    for group, part in zip(groups, np.split(columns, ends[:-1]), strict=True):
        group.table.take(group.rows, axis=1, out=part, mode="clip")
    return columns.T


def _count_levels(column: Column) -> Counter[str]:
    """Return the rows of each level, under the commonest of its spellings."""
    cells, rows = column.distinct
    spellings, counts = Counter[str](), Counter[str]()
    for cell, count in zip(cells, np.bincount(rows + 1)[1:].tolist(), strict=True):
        spellings[as_level(cell)] += count
    names: dict[str, str] = {}
    for spelling in sorted(spellings, key=lambda each: (-spellings[each], each)):
        counts[names.setdefault(spelling.casefold(), spelling)] += spellings[spelling]
    return counts


def _counts_rows(column: Column, known: Array) -> bool:
    """Whether integers are all distinct, and lie too close to be so by chance."""
    if column.series.dtype.kind == "f" or _TIME_NAME.search(column.name):
        return False
    is_dense = np.ptp(known) < _ROW_NUMBER_SPAN * len(known) and not (known % 1).any()
    return bool(
        is_dense and len(np.unique(known)) == len(known) >= suspects.ENOUGH_ROWS
    )
