"""The columns that stand for one variable, before they are scaled.

A row without a usable value is NaN in all of them.
"""

import re
from collections import Counter
from typing import Any

import numpy as np
from sklearn.preprocessing import SplineTransformer

from .._typing import Array
from .columns import is_placeholder

# Beyond these quantiles a spline goes on as a straight line. A cubic there would be
# set by a few extreme rows.
_BOUNDARY_KNOTS = 0.025, 0.975
_CUBIC = 3
RARE = "(rare)"
# The codes of a missing cell, and of a level that has no effect of its own.
BLANK, OTHER = -1, -2


class NumberExpansion:
    """A number as itself, or as B-splines with knots at its quantiles.

    Attributes
    ----------
    low, high : float
        The range seen in fitting.
    n_distinct : int
        The number of distinct values; 1 if they differ only by rounding.
    parts : list of str
        The name of each column.
    knots : ndarray or None
        On the range scaled to run from 0 to 1. None is a straight line.
    quartiles : tuple of float
        For a spline, the lower and the upper; the range if they are equal.
    limits : tuple of float
        On that scale, where the splines go flat.
    """

    def __init__(self, known: Array, splines: int, rounding: float) -> None:
        self.low, self.high = float(known.min()), float(known.max())
        is_constant = self.high - self.low <= rounding * np.abs(known).max()
        self.n_distinct = 1 if is_constant else len(np.unique(known))
        size = min(max(splines, 1), self.n_distinct - 1)
        self.parts, self.limits = ["value"] * size, (-np.inf, np.inf)
        self.knots: Array | None = None
        if size > 1:
            degree, x = min(size, _CUBIC), self._unit_range(known)
            levels = np.linspace(*_BOUNDARY_KNOTS, size - degree + 2)
            knots = np.quantile(x, levels)
            if len(np.unique(knots)) < len(knots):
                knots = np.quantile(np.unique(x), levels)
            self.knots, (lower, upper) = knots, np.quantile(known, [0.25, 0.75])
            self.quartiles = (lower, upper) if lower < upper else (self.low, self.high)
            self.parts = [f"spline {k + 1}" for k in range(size)]

    def _unit_range(self, values: Array) -> Array:
        return (values - self.low) / (self.high - self.low)

    def expand(self, known: Array) -> Array:
        """Return the columns."""
        if not (self.parts and len(known)):
            return np.empty((len(known), len(self.parts)))
        x = self._unit_range(known)[:, None]
        if self.knots is None:
            return x
        splines = SplineTransformer(
            degree=min(len(self.parts), _CUBIC),
            knots=self.knots[:, None],
            extrapolation="linear",
            include_bias=False,
        ).set_output(transform="default")
        return splines.fit(self.knots[:, None]).transform(x.clip(*self.limits))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 3 held a SplineTransformer, and was flat beyond the range.
        if "splines" in state:
            splines = state.pop("splines")
            state["knots"] = None if splines is None else splines.knots.ravel()
        vars(self).update({"limits": (0.0, 1.0)} | state)
        if self.knots is not None and "quartiles" not in state:
            # The knots are quantiles, between which those are estimated.
            levels = np.linspace(*_BOUNDARY_KNOTS, len(self.knots))
            shares = np.interp([0.25, 0.75], levels, self.knots)
            self.quartiles = tuple(self.low + shares * (self.high - self.low))


class LevelExpansion:
    """A category as one indicator for each level but one, with the rare ones pooled.

    Attributes
    ----------
    levels : list of str
        Those that have an effect of their own, in order, and then the pool.
    codes : dict
        For the spellings of those levels, their positions. Rare ones are not stored.
    kept : list of int
        The levels that have a column.
    parts : list of str
        The name of each column.
    has_rare : bool
        Whether fitting saw other levels.
    """

    def __init__(
        self, counts: Counter[str], order: list[Any], min_count: int, most: int | None
    ) -> None:
        """``counts`` are the rows of each level, and ``most`` includes the pool."""
        place = {as_level(level): k for k, level in enumerate(order)}
        is_binary = len(counts) <= 2
        own = [level for level, n in counts.items() if n >= min_count or is_binary]
        own.sort(key=lambda level: (place.get(level, 0), _natural_key(level), level))
        if most and not is_binary and len(own) + (len(own) < len(counts)) > most:
            commonest = set(sorted(own, key=counts.__getitem__)[1 - most :])
            own = [level for level in own if level in commonest]
        sizes = [counts[level] for level in own]
        n_pooled = counts.total() - sum(sizes)
        self.levels, self.has_rare = own, n_pooled > 0
        self._list_spellings(list(counts))
        # A pool that is itself rare gets no effect, unless it is all that varies.
        if n_pooled and (n_pooled >= min_count or len(own) == 1):
            self.levels, sizes = [*own, RARE], [*sizes, n_pooled]
        # Leaving out the commonest level keeps each scaled column nearest its own.
        reference = 0 if is_binary or not sizes else np.argmax(sizes)
        self.kept = [k for k in range(len(self.levels)) if k != reference]
        self.parts = [self.levels[k] for k in self.kept]

    def _list_spellings(self, seen: list[str]) -> None:
        own = {level: k for k, level in enumerate(self.levels) if level != RARE}
        self.codes = {level.casefold(): k for level, k in own.items()}
        # Another reader of the same file may give booleans as numbers.
        if set(seen) <= {"False", "True"}:
            self.codes |= {str(int(level == "True")): k for level, k in own.items()}
        # These rare levels would otherwise pass for a blank, or for another level.
        rare = [s for s in seen if is_placeholder(s) or s.casefold() in self.codes]
        self.codes |= dict.fromkeys(rare, OTHER) | own

    def code(self, level: str) -> int:
        """Return the position of a level, or ``OTHER`` or ``BLANK``."""
        unknown = BLANK if is_placeholder(level) else OTHER
        return self.codes.get(level, self.codes.get(level.casefold(), unknown))

    def expand(self, codes: Array) -> Array:
        """Return the columns. A new level joins the pool, if there is one."""
        if self.levels[-1] == RARE:
            codes = np.where(codes == OTHER, len(self.levels) - 1, codes)
        return np.where(codes[:, None] == OTHER, np.nan, codes[:, None] == self.kept)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 3 held a OneHotEncoder, and every level that it had seen.
        state.pop("one_hot", None)
        seen = state.pop("seen", None)
        vars(self).update(state)
        if seen is not None:
            self.has_rare = not seen <= set(self.levels)
            self._list_spellings(list(seen))


def as_level(cell: Any) -> str:
    """Return the text of a level, which is the same for 2, 2.0, "2" and "2.0"."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    text = str(cell)
    if text.endswith(".0") and text[:-2].lstrip("-").isdigit():
        return text[:-2]
    return text.title() if text.lower() in ("true", "false") else text


def _natural_key(level: str) -> list[Any]:
    """Sort "week 9" before "week 10"."""
    pieces = re.split(r"([0-9]{1,18})", level.casefold())
    return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)]
