"""What a signal may look like: groups, trees, clusters and norm balls."""

from .balls import L1Ball, L2Ball, LinfBall, TVBall
from .base import Structure
from .clusters import Clusters
from .groups import Groups
from .parsing import parse_groups
from .prefix import by_prefix
from .tree import WaveletTree

__all__ = [
    "Clusters",
    "Groups",
    "L1Ball",
    "L2Ball",
    "LinfBall",
    "Structure",
    "TVBall",
    "WaveletTree",
    "by_prefix",
    "parse_groups",
]
