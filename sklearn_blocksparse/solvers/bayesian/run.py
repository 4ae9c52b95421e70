"""The result of iterating from one starting point."""

from typing import NamedTuple

from ..solution import Solution
from .evidence import penalised_cost
from .posterior import Posterior


class Run(NamedTuple):
    """``unpruned`` holds the cost and the degrees of freedom before any pruning."""

    posterior: Posterior
    n_iter: int
    converged: bool
    unpruned: tuple[float, float] | None = None

    @property
    def cost(self) -> float:
        """The cost by which runs on the same data are compared."""
        return penalised_cost(self.posterior)

    def solution(self) -> Solution:
        """Report this run as the result of a fit."""
        return self.posterior.solution(self.n_iter, self.converged)
