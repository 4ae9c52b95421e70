"""How the hidden states of the groups depend on each other: one prior per file."""

from .base import Prior
from .clusters import ClusterPrior
from .independent import IndependentPrior
from .tree import TreePrior

PRIORS: dict[str, type[Prior]] = {
    "independent": IndependentPrior,
    "clusters": ClusterPrior,
    "tree": TreePrior,
}

__all__ = ["PRIORS", "ClusterPrior", "IndependentPrior", "Prior", "TreePrior"]
