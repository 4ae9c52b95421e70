"""The penalty as the user states it, and the curves that bend it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._typing import Array


class Bend(Protocol):
    """A concave penalty on a group's norm, whose slope at zero is the group's level."""

    def tangents(self, norms: Array, levels: Array) -> tuple[Array, Array]:
        """Return the slope at each norm, and the height of that tangent at zero."""


@dataclass(frozen=True)
class MCP:
    """The minimax concave penalty of Zhang (2010), flat from ``concavity`` levels."""

    concavity: float = 3.0

    def tangents(self, norms: Array, levels: Array) -> tuple[Array, Array]:
        bent = np.minimum(norms, self.concavity * levels)
        return levels - bent / self.concavity, bent**2 / (2 * self.concavity)


@dataclass(frozen=True)
class SCAD:
    """The penalty of Fan and Li (2001): the lasso's for one level, and then bent."""

    concavity: float = 3.7

    def tangents(self, norms: Array, levels: Array) -> tuple[Array, Array]:
        bent = np.clip(norms, levels, self.concavity * levels)
        length = self.concavity - 1
        return levels - (bent - levels) / length, (bent**2 - levels**2) / (2 * length)


@dataclass(frozen=True)
class Regulariser:
    """The penalty, for any alpha.

    It is ``alpha ((1 - l1_ratio) sum weight_g ||w_g|| + l1_ratio ||w||_1)`` plus
    ``ridge ||w||^2 / 2``.
    An infinite weight excludes its group, and ``bend`` bends the group term.
    """

    weights: Array
    l1_ratio: float = 0.0
    ridge: float = 0.0
    positive: bool = False
    bend: Bend | None = None
