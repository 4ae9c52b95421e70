"""The columns that stand for one variable, before they are scaled.

A row without a usable value is NaN in all of them.
"""

import re
from typing import Any

import numpy as np
from sklearn.preprocessing import OneHotEncoder, SplineTransformer

from .._typing import Array

# Beyond these quantiles a spline goes on as a straight line. A cubic there would be
# set by a few extreme rows.
_BOUNDARY_KNOTS = 0.025, 0.975
_CUBIC = 3
RARE = "(rare)"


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
    """

    def __init__(self, known: Array, splines: int, rounding: float) -> None:
        self.low, self.high = float(known.min()), float(known.max())
        is_constant = self.high - self.low <= rounding * np.abs(known).max()
        self.n_distinct = 1 if is_constant else len(np.unique(known))
        size = min(max(splines, 1), self.n_distinct - 1)
        self.parts = ["value"] * size
        self.knots: Array | None = None
        if size > 1:
            degree, x = min(size, _CUBIC), self._unit_range(known)
            levels = np.linspace(*_BOUNDARY_KNOTS, size - degree + 2)
            knots = np.quantile(x, levels)
            if len(np.unique(knots)) < len(knots):
                knots = np.quantile(np.unique(x), levels)
            self.knots = knots
            self.parts = [f"spline {k + 1}" for k in range(size)]

    def _unit_range(self, values: Array) -> Array:
        return (values - self.low) / (self.high - self.low)

    def expand(self, known: Array) -> Array:
        """Return the columns. Splines keep their last value outside the range."""
        if not self.parts:
            return np.empty((len(known), 0))
        x = self._unit_range(known)[:, None]
        if self.knots is None:
            return x
        splines = SplineTransformer(
            degree=min(len(self.parts), _CUBIC),
            knots=self.knots[:, None],
            extrapolation="linear",
            include_bias=False,
        ).set_output(transform="default")
        return splines.fit(self.knots[:, None]).transform(x.clip(0, 1))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 3 held a fitted SplineTransformer, which other versions cannot run.
        if "splines" in state:
            splines = state.pop("splines")
            state["knots"] = None if splines is None else splines.knots.ravel()
        vars(self).update(state)


class LevelExpansion:
    """A category as one indicator for each level but one, with the rare ones pooled.

    Attributes
    ----------
    seen : set of str
        Every level seen in fitting.
    levels : list of str
        Those that have an effect of their own, in order, and then the pool.
    parts : list of str
        The name of each column.
    """

    def __init__(
        self, known: Array, order: list[str], min_count: int, max_categories: int | None
    ) -> None:
        self.seen = set(known)
        place = {level: k for k, level in enumerate(order)}
        ordered = sorted(self.seen, key=lambda s: (place.get(s, 0), _natural_key(s), s))
        is_binary = len(ordered) <= 2
        self.one_hot = OneHotEncoder(
            categories=[ordered],
            handle_unknown="infrequent_if_exist",
            min_frequency=None if is_binary else min_count,
            max_categories=None if is_binary else max_categories,
        ).set_output(transform="default")
        counts = np.ravel(self.one_hot.fit_transform(known[:, None]).sum(axis=0))
        rare = None if is_binary else self.one_hot.infrequent_categories_[0]
        pooled = set(() if rare is None else rare)
        self.levels = [level for level in ordered if level not in pooled]
        # A pool that is itself rare gets no effect, unless it is all that varies.
        if pooled and (counts[-1] >= min_count or len(self.levels) == 1):
            self.levels.append(RARE)
        # Leaving out the commonest level keeps each scaled column nearest its own.
        reference = 0 if is_binary else counts[: max(len(self.levels), 1)].argmax()
        self.kept = [k for k in range(len(self.levels)) if k != reference]
        self.parts = [self.levels[k] for k in self.kept]

    def expand(self, known: Array) -> Array:
        """Return the columns. A new level joins the pool, if there is one."""
        codes = self.one_hot.transform(known[:, None])[:, : len(self.levels)].toarray()
        return np.where(codes.any(axis=1, keepdims=True), codes[:, self.kept], np.nan)


def _natural_key(level: str) -> list[Any]:
    """Sort "week 9" before "week 10"."""
    pieces = re.split(r"([0-9]{1,18})", level.casefold())
    return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)]
