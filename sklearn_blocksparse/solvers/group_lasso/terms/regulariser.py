"""The penalty as the user states it, and its non-convex variants."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...._typing import Array


class NonConvexPenalty(Protocol):
    """A concave penalty on each group's norm, whose slope at zero is ``lam``."""

    def tangents(self, norms: Array, lam: Array) -> tuple[Array, Array]:
        """Return the slope at each norm, and that tangent's value at zero."""


@dataclass(frozen=True)
class MCP:
    """The minimax concave penalty of Zhang (2010), flat from ``concavity * lam``."""

    concavity: float = 3.0

    def tangents(self, norms: Array, lam: Array) -> tuple[Array, Array]:
        clipped = np.minimum(norms, self.concavity * lam)
        return lam - clipped / self.concavity, clipped**2 / (2 * self.concavity)


@dataclass(frozen=True)
class SCAD:
    """The penalty of Fan and Li (2001): linear up to ``lam``, then concave."""

    concavity: float = 3.7

    def tangents(self, norms: Array, lam: Array) -> tuple[Array, Array]:
        clipped = np.clip(norms, lam, self.concavity * lam)
        width = self.concavity - 1
        return lam - (clipped - lam) / width, (clipped**2 - lam**2) / (2 * width)


@dataclass(frozen=True)
class Regulariser:
    """The penalty, for any alpha.

    It is ``alpha ((1 - l1_ratio) sum weight_g ||w_g|| + l1_ratio ||w||_1)`` plus
    ``ridge ||w||^2 / 2``. An infinite weight excludes its group, a weight of zero frees
    it of the l1 term too, and ``nonconvex`` replaces the group norm.
    """

    weights: Array
    l1_ratio: float = 0.0
    ridge: float = 0.0
    positive: bool = False
    nonconvex: NonConvexPenalty | None = None
