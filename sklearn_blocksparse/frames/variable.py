"""One source column, and the scaled group of columns that it becomes."""

import re

import numpy as np
from scipy.special import chdtri
from sklearn.preprocessing import StandardScaler

from .._typing import Array
from . import suspects
from .cells import as_level, is_placeholder
from .columns import Column
from .expansions import LevelExpansion, NumberExpansion
from .notation import Notation, read_values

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
        Its columns before scaling.
    has_missing : bool
        Whether a last column marks the missing values.
    """

    def __init__(self, name: str, notation: Notation) -> None:
        self.name, self.notation = name, notation

    def fit_transform(
        self, column: Column, splines: int, min_count: int, max_categories: int | None
    ) -> tuple[Array, Array]:
        """Return the columns and the mask of missing cells, or raise ``Unusable``."""
        values, is_missing = _read(column, self.notation)
        known = values[~is_missing]
        if not len(known):
            raise Unusable("empty")
        self.expansion: LevelExpansion | NumberExpansion
        if self.notation.kind == "category":
            order = column.categories or []
            self.expansion = LevelExpansion(known, order, min_count, max_categories)
            if len(self.expansion.seen) == len(known) > 2:
                raise Unusable("an identifier")
            if len(self.expansion.seen) > 1 and not self.expansion.parts:
                raise Unusable("all levels are rare")
        else:
            if self.notation.kind == "number":
                if _counts_rows(column, known):
                    raise Unusable("an identifier; cast it to float to keep it")
                suspects.warn_of_total(self.name, values)
            dtype = column.values.dtype
            eps = np.finfo(dtype if dtype == np.float32 else np.float64).eps
            self.expansion = NumberExpansion(
                known, splines, _ROUNDING_STEPS * float(eps)
            )
        # A box that is ticked or left blank varies only in being missing.
        needed = min_count if self.expansion.parts else 1
        self.has_missing = bool(is_missing.sum() >= needed)
        if not self.parts:
            raise Unusable("constant")

        expanded = self._expand(values, is_missing)
        self.scaler = StandardScaler().set_output(transform="default").fit(expanded)
        centred = self._centre(expanded)
        variances, directions = np.linalg.eigh(centred.T @ centred / len(centred))
        is_real = variances > _NEGLIGIBLE_VARIANCE * variances[-1]
        variances, directions = variances[is_real], directions[:, is_real]
        quantiles = chdtri([1, len(variances)], _ENTRY_CHANCE)
        self.scale = float(np.sqrt(quantiles[0] / quantiles[1]))
        # Of all whitenings, the symmetric one keeps each column nearest to its name.
        self.whitening = self.scale * (directions / np.sqrt(variances)) @ directions.T
        return centred @ self.whitening, is_missing

    @property
    def parts(self) -> list[str]:
        """The name of each column, without the source's."""
        return self.expansion.parts + [MISSING] * self.has_missing

    def transform(self, column: Column, notation: Notation) -> Array:
        """Return the columns for new rows, which may settle more of the notation."""
        values, is_missing = _read(column, notation)
        if isinstance(fitted := self.expansion, LevelExpansion):
            # Another reader of the same file may spell booleans and blanks otherwise.
            if fitted.seen <= {"False", "True"}:
                values[values == "0"], values[values == "1"] = "False", "True"
            for level in filter(is_placeholder, set(values) - fitted.seen):
                is_missing |= values == level
            suspects.warn_of_new_levels(self.name, values[~is_missing], fitted)
        if not self.has_missing:
            suspects.warn_of_no_values(self.name, is_missing)
        return self.encode(values, is_missing)

    def encode(self, values: Array, is_missing: Array) -> Array:
        """Return the columns for floats, or for the text of levels."""
        return self._centre(self._expand(values, is_missing)) @ self.whitening

    def _expand(self, values: Array, is_missing: Array) -> Array:
        size = len(self.expansion.parts)
        expanded = np.full((len(values), len(self.parts)), np.nan)
        if not is_missing.all():
            expanded[~is_missing, :size] = self.expansion.expand(values[~is_missing])
        expanded[:, size:] = is_missing[:, None]
        return expanded

    def _centre(self, expanded: Array) -> Array:
        """Standardise the columns, and impute their means."""
        return np.nan_to_num(self.scaler.transform(expanded))


def _read(column: Column, notation: Notation) -> tuple[Array, Array]:
    """Return a column as floats or as the text of levels, and where it is missing."""
    if notation.kind != "category":
        values = read_values(column, notation)
        return values, np.isnan(values)
    cells, codes = column.distinct
    levels = np.array([as_level(cell) for cell in cells], dtype=object)
    return levels[codes], np.array([cell is None for cell in cells])[codes]


def _counts_rows(column: Column, known: Array) -> bool:
    """Whether integers are all distinct, and lie too close to be so by chance."""
    if column.values.dtype.kind == "f" or _TIME_NAME.search(column.name):
        return False
    is_distinct = len(np.unique(known)) == len(known) >= suspects.ENOUGH_ROWS
    is_dense = np.ptp(known) < _ROW_NUMBER_SPAN * len(known)
    return bool(is_distinct and is_dense and not (known % 1).any())
