"""Telling whether the columns of X are in different units, and evening them out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import chdtri, polygamma

from .._typing import Array
from .precision import DOUBLE

_CHANCE = 1e-4
# Norms this close are alike however many rows there are.
_ALIKE, _ALIKE_VARIANCE = 1.25, 0.01


@lru_cache(maxsize=64)
def _by_chance(n_terms: int, n_columns: int) -> tuple[float, float]:
    """Bound the ratio of Gaussian columns' norms, and the variance of their logs."""
    tail = _CHANCE / max(n_columns, 1)
    high, low = chdtri(n_terms, [tail, 1 - tail])
    variance = polygamma(1, n_terms / 2) / 4 * (1 + 6 / np.sqrt(max(n_columns, 1)))
    return max(_ALIKE, float(np.sqrt(high / low))), float(variance) + _ALIKE_VARIANCE


@dataclass
class ColumnNorms:
    """The norm of each column, known from ``n_terms`` rows or random probes."""

    values: Array
    n_terms: int

    def __post_init__(self) -> None:
        # Such a column is the rounding error of one that should be zero.
        is_lost = self.values <= 0.1 * DOUBLE.resolution * self.values.max(initial=0)
        self.values = np.where(is_lost, 0.0, self.values)

    def ratio_by_chance(self) -> float:
        """The largest ratio of two norms that equal units would still explain."""
        return _by_chance(self.n_terms, len(self.values))[0]

    def are_alike(self) -> bool:
        """Whether the norms vary no more than those of a Gaussian matrix."""
        live = self.values[self.values > 0]
        if (ratio := self.ratio()) <= _ALIKE:
            return True
        most_ratio, most_variance = _by_chance(self.n_terms, len(live))
        return ratio <= most_ratio and bool(np.log(live).var() <= most_variance)

    def ratio(self) -> float:
        """The largest norm over the least, leaving out columns of zeros."""
        live = self.values[self.values > 0]
        return float(live.max() / live.min()) if len(live) else 1.0

    def scales(self) -> Array:
        """The factors that give every column the median norm."""
        is_live = self.values > 0
        typical = np.median(self.values[is_live])
        return typical / np.where(is_live, self.values, typical)
