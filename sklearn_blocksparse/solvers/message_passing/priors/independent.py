"""Groups whose states are independent."""

from ...._typing import Array
from .base import Prior, normalised

_EM_STEPS = 2
# Added to each state's count, so that none dies out for good.
_PSEUDO_COUNT = 1e-2


class IndependentPrior(Prior):
    """Every group draws its state from the same learned weights."""

    def start(self, weights: Array) -> None:
        self.memory["weights"] = weights

    def posterior(self, likelihood: Array) -> Array:
        for _ in range(_EM_STEPS):
            chances = normalised(likelihood * self.memory["weights"])
            counts = self.pooled(chances.sum(axis=2, keepdims=True))
            self.memory["weights"] = normalised(counts + _PSEUDO_COUNT)
        return chances
