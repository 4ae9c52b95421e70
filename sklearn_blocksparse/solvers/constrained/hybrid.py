"""ADMM, with the barrier method as a fallback."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..._typing import Array
from ...linalg import Design, least_squares
from ...linalg.derived import ProductDesign
from ...linalg.design import equilibrate
from ...linalg.splitting import Stack
from ...structures.balls import L1Ball, NormBall
from ..solution import Solution

# Column norms within this ratio do not slow ADMM. Beyond it X is badly scaled.
_MAX_NORM_RATIO = 10.0
# Each Newton step of the barrier method factors a dense matrix of this side at most.
_MAX_BARRIER_FEATURES = 2500
# ADMM's steps are far cheaper, so it gets this many before the barrier method starts.
_ADMM_PATIENCE = 3000
# A fit that leaves less than this fraction of y dominates it. The tolerance is then
# measured against the second number times the rest, down to what rounding allows.
DOMINANT_REST, _REST_MARGIN = 2e-3, 10.0
# The values of a rough ``K w`` that may dominate: those above this fraction of the
# largest. Fitting them is cheap if they need no more than so many columns.
_LARGE_VALUE, _MAX_DOMINANT_COLUMNS = 1e-3, 128
# Rough iterates that miss y by more than this fraction have found no dominant part.
_ROUGH_MISFIT = 0.01

# A ball, and the linear map K after which its norm is taken.
Norm: TypeAlias = tuple[NormBall, Design]
# Solves to a tolerance within a number of iterations. ADMM also takes ``dominant``, the
# coefficients to start from if there are any, and ``abandons``.
Method: TypeAlias = Callable[..., Solution]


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
        self,
        admm: Method,
        barrier: Method,
        y: Array,
        tol: float,
        max_iter: int,
        guess: Array | None = None,
    ) -> Solution:
        """Run ADMM, and the barrier method if X is badly scaled or ADMM is slow.

        A dominant component would fill the tolerance and hide the rest of y. If
        ``guess`` is one, or rough iterates show one, ADMM starts from it.
        """
        if self.allows_barrier and self.scales is not None:
            return barrier(tol, max_iter)
        limit = min(max_iter, _ADMM_PATIENCE) if self.allows_barrier else max_iter
        first_tol = self._tolerance(tol, y, guess)
        leading, leading_tol = None, tol

        def abandons(copies: list[Array]) -> bool:
            nonlocal leading, leading_tol
            if np.linalg.norm(y - copies[0]) > _ROUGH_MISFIT * np.linalg.norm(y):
                return False
            leading = self._leading_fit(y, copies[-1])
            leading_tol = self._tolerance(tol, y, leading)
            # It must dominate also what the guess left.
            return leading_tol < _REST_MARGIN * DOMINANT_REST * first_tol

        first = admm(first_tol, limit, guess if first_tol < tol else None, abandons)
        if not first.converged and (n_iter := first.n_iter) < limit:  # Abandoned.
            first = admm(leading_tol, limit - n_iter, leading, None)
            first.n_iter += n_iter
        if first.converged or first.n_iter == max_iter:
            return first
        second = barrier(tol, max_iter - first.n_iter)
        second.n_iter += first.n_iter
        return second

    def _tolerance(self, tol: float, y: Array, coef: Array | None) -> float:
        """Return ``tol``, lowered if some coefficients dominate y but leave a rest."""
        rest = 1.0 if coef is None else self._rest(y, coef)
        precision = self.design.precision
        if not 10 * precision.solve_error < rest < DOMINANT_REST:
            return tol
        return min(tol, max(_REST_MARGIN * rest * tol, 10 * precision.resolution))

    def _rest(self, y: Array, coef: Array) -> float:
        """Return the fraction of y that some coefficients leave."""
        return float(np.linalg.norm(y - self.design.dot(coef)) / np.linalg.norm(y))

    def _leading_fit(self, y: Array, analysed: Array) -> Array | None:
        """Return least squares on the large values of the last norm's ``K w``."""
        if not self.norms or not isinstance(ball := self.norms[-1][0], L1Ball):
            return None
        lengths, (n_rows, n_columns) = ball.lengths(analysed), self.design.shape
        is_large = lengths > _LARGE_VALUE * lengths.max()
        is_whole_signal = ball.n_parts * len(lengths) == n_columns
        if not is_whole_signal or 2 * np.count_nonzero(is_large) > n_rows:
            return None
        span = ball.span(is_large)
        if not 0 < span.shape[1] <= _MAX_DOMINANT_COLUMNS:
            return None
        span = sparse.csc_array(sparse.kron(span, np.eye(ball.n_parts), "csc"))
        return span @ least_squares(ProductDesign(self.design, span), y)
