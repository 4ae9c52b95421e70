"""ADMM, with the barrier method as a fallback."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

from ...linalg import Design
from ...linalg.design import equilibrate
from ...linalg.splitting import Stack
from ...structures.balls import NormBall
from ..solution import Solution

# Column norms within this ratio do not slow ADMM. Beyond it X is badly scaled.
_MAX_NORM_RATIO = 10.0
# Each Newton step of the barrier method factors a dense matrix of this side at most.
_MAX_BARRIER_FEATURES = 2500
# ADMM's steps are far cheaper, so it gets this many before the barrier method starts.
_ADMM_PATIENCE = 3000

# A ball, and the linear map K after which its norm is taken.
Norm: TypeAlias = tuple[NormBall, Design]
# Solves to a tolerance, within a number of iterations.
Method: TypeAlias = Callable[[float, int], Solution]


class HybridSolver:
    """The base of the solvers for a problem in ``X w`` and in norms of ``K w``.

    ADMM works on ``equilibrated``, whose coefficients times ``coef_scales`` are w.
    Its linear step weights X by ``data_weight``.
    """

    def __init__(
        self, design: Design, norms: list[Norm], data_weight: float = 1.0
    ) -> None:
        self.design, self.norms, self.data_weight = design, norms, data_weight
        self.equilibrated, self.scales = design, None
        if design.column_norms.ratio() > _MAX_NORM_RATIO:
            self.equilibrated, self.scales = equilibrate(design)
        self.coef_scales = 1.0 if self.scales is None else self.scales[:, None]
        self.allows_barrier = design.shape[1] <= _MAX_BARRIER_FEATURES

    @cached_property
    def stack(self) -> Stack:
        """X and each K, as ADMM sees them."""
        if self.scales is None:
            return Stack([self.design, *(K for _, K in self.norms)], self.data_weight)
        maps = [K.scaled(self.scales) for _, K in self.norms]
        row_sizes = [ball.row_sizes(K, self.scales) for ball, K in self.norms]
        return Stack([self.equilibrated, *maps], self.data_weight, row_sizes)

    def admm_then_barrier(
        self, admm: Method, barrier: Method, tol: float, max_iter: int
    ) -> Solution:
        """Run ADMM, and the barrier method if X is badly scaled or ADMM is slow."""
        if self.allows_barrier and self.scales is not None:
            return barrier(tol, max_iter)
        limit = min(max_iter, _ADMM_PATIENCE) if self.allows_barrier else max_iter
        first = admm(tol, limit)
        if first.converged or first.n_iter == max_iter:
            return first
        second = barrier(tol, max_iter - first.n_iter)
        second.n_iter += first.n_iter
        return second
