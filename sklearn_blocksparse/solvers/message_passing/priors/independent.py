"""Groups whose states are independent."""

from ...._typing import Array
from .base import PSEUDO_COUNT, Prior, normalised


class IndependentPrior(Prior):
    """Every group draws its state from the same learned mixture weights."""

    # Per iteration. A step reuses the likelihoods, so a second one costs little.
    n_em_steps = 2

    def start(self, weights: Array) -> None:
        self.memory["weights"] = weights

    def posterior(self, likelihood: Array) -> Array:
        for _ in range(self.n_em_steps):
            responsibilities = normalised(likelihood * self.memory["weights"])
            counts = self.pooled(responsibilities.sum(axis=2, keepdims=True))
            self.memory["weights"] = normalised(counts + PSEUDO_COUNT)
        return responsibilities
