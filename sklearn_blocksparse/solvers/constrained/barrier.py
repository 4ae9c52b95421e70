"""The log-barrier interior-point method, for a few thousand unknowns.

It minimises ``t * objective + barriers`` by Newton's method for a growing barrier
parameter t. At each minimum the duality gap is at most ``degree / t``. Unlike ADMM,
Newton's method is not slowed by badly scaled or correlated columns.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..._typing import Array, MatrixLike
from ...linalg import Design
from ...linalg.cholesky import cholesky_solve, inverse_or_zero, shifted_cholesky
from ...structures.balls import L1Ball, L2Ball, NormBall
from ..solution import Solution, Tick

Offset: TypeAlias = Array | float

# The factor by which t grows: a larger one needs fewer centrings, but longer ones.
_GROWTH = 20.0
# A centring ends at this squared Newton decrement, where convergence is quadratic.
_CENTRED_DECREMENT = 0.25
# A centring with more Newton steps has stalled on rounding. The fit then still counts
# as converged if its gap is within this factor of the target.
_MAX_CENTRING_STEPS, _STALLED_GAP_FACTOR = 200, 1e3


class Derivatives(NamedTuple):
    """A gradient in w, and the Hessian as ``hessian + outer(rank_one, rank_one)``."""

    gradient: Array
    hessian: Array
    rank_one: Array


class Term(ABC):
    """A term of the centring problem, as a function of ``z = K w + offset``."""

    # What the term adds to t times the duality gap.
    degree = 0

    def __init__(self, design: Design, offset: Offset = 0.0) -> None:
        self.design, self.offset = design, offset

    def image(self, coef: Array) -> Array:
        """Return z."""
        return self.design.dot(coef) + self.offset

    @cached_property
    def gram(self) -> Array:
        """``K' K``."""
        return self.design.gram()

    def objective(self, z: Array) -> float:
        """Return what the term adds to the objective; a barrier adds nothing."""
        return 0.0

    @abstractmethod
    def value(self, z: Array, t: float) -> float:
        """Return the term, which is infinite outside its domain."""

    @abstractmethod
    def derivatives(self, z: Array, t: float) -> Derivatives:
        """Return the gradient and Hessian with respect to w."""


class SquaredLoss(Term):
    """The objective ``||z||^2 / 2``."""

    def objective(self, z: Array) -> float:
        return 0.5 * float(np.vdot(z, z))

    def value(self, z: Array, t: float) -> float:
        return t * self.objective(z)

    def derivatives(self, z: Array, t: float) -> Derivatives:
        gradient = t * self.design.tdot(z)
        return Derivatives(gradient, t * self.gram, 0 * gradient)


class L2Barrier(Term):
    """The barrier of ``||z|| <= radius``."""

    degree = 2

    def __init__(self, radius: float, design: Design, offset: Offset = 0.0) -> None:
        super().__init__(design, offset)
        self.radius = radius

    def value(self, z: Array, t: float) -> float:
        margin = self.radius**2 - np.vdot(z, z)
        return -np.log(margin) if margin > 0 else np.inf

    def derivatives(self, z: Array, t: float) -> Derivatives:
        slope = 2 / (self.radius**2 - np.vdot(z, z))
        gradient = slope * self.design.tdot(z)
        return Derivatives(gradient, slope * self.gram, gradient)


class _PointwiseTerm(Term):
    """A function of the Euclidean length of z at each point of a signal."""

    def __init__(self, ball: NormBall, design: Design, offset: Offset = 0.0) -> None:
        super().__init__(design, offset)
        self.ball, rows = ball, np.arange(design.shape[0])
        table = ball.by_point(rows)
        self.point_of_row = np.empty(len(rows), dtype=np.intp)
        self.point_of_row[table] = np.arange(table.shape[1])[:, None]
        self.degree = 2 * table.shape[1] + 1
        matrix = design.to_array()
        # Identities and differences are nearly all zeros.
        is_sparse = np.count_nonzero(matrix) < 0.02 * matrix.size
        self.matrix: MatrixLike = sparse.csr_array(matrix) if is_sparse else matrix

    def _chain_rule(
        self, z: Array, across: Array, along: Array, rank_one: Array
    ) -> Derivatives:
        """Apply the chain rule, given the curvature across and along each vector."""
        point, K, z = self.point_of_row, self.matrix, z[:, 0]
        if len(point) == len(along):
            # Scalars have no direction across, whose curvature would only cancel.
            curvature = sparse.diags(along[point])
        else:
            unit = z * inverse_or_zero(self.ball.lengths(z))[point]
            units = sparse.csr_array((unit, (np.arange(len(z)), point)))
            curvature = sparse.diags(across[point])
            curvature += units @ sparse.diags(along - across) @ units.T
        hessian = K.T @ (curvature @ K)
        return Derivatives(
            K.T @ (across[point] * z)[:, None],
            hessian.toarray() if sparse.issparse(hessian) else hessian,
            K.T @ (rank_one[point] * z)[:, None],
        )


class LinfBarrier(_PointwiseTerm):
    """The barrier of ``length <= radius`` at every point."""

    def value(self, z: Array, t: float) -> float:
        margin = self.ball.radius**2 - self.ball.lengths(z) ** 2
        return -np.log(margin).sum() if (margin > 0).all() else np.inf

    def derivatives(self, z: Array, t: float) -> Derivatives:
        squares = self.ball.lengths(z) ** 2
        slope = 2 / (self.ball.radius**2 - squares)
        return self._chain_rule(z, slope, slope + slope**2 * squares, 0 * slope)


class L1Objective(_PointwiseTerm):
    """The objective ``sum u``, with the barrier of ``length <= u`` at each point.

    The upper bounds u are minimised out: ``u = 1 / t + hypot(1 / t, length)``.
    """

    def objective(self, z: Array) -> float:
        return self.ball.measure(z)

    def value(self, z: Array, t: float) -> float:
        upper = 1 + np.hypot(1, t * self.ball.lengths(z))
        return float(np.sum(upper - np.log(upper)))

    def derivatives(self, z: Array, t: float) -> Derivatives:
        roots = np.hypot(1 / t, self.ball.lengths(z))
        upper = 1 / t + roots
        return self._chain_rule(z, t / upper, 1 / (upper * roots), 0 * roots)


class L1Barrier(_PointwiseTerm):
    """The barrier of ``length <= u`` and ``sum u <= radius``, minimised over u."""

    def _slack(self, lengths: Array) -> float:
        """Solve ``sum u + slack = radius``, by Newton's method from above."""
        margin, count = self.ball.radius - lengths.sum(), len(lengths) + 1
        slack, step = margin / count, np.inf
        while margin > 0 and step > 1e-13 * slack:
            roots = np.hypot(slack, lengths)
            excess = count * slack + slack**2 * np.sum(1 / (roots + lengths)) - margin
            step = excess / (count + slack * np.sum(1 / roots))
            slack -= step
        return slack

    def value(self, z: Array, t: float) -> float:
        lengths = self.ball.lengths(z)
        if (slack := self._slack(lengths)) <= 0:
            return np.inf
        return -np.log(slack * (slack + np.hypot(slack, lengths))).sum() - np.log(slack)

    def derivatives(self, z: Array, t: float) -> Derivatives:
        lengths = self.ball.lengths(z)
        slack = self._slack(lengths)
        roots = np.hypot(slack, lengths)
        upper = slack + roots
        slope = len(roots) + 1 + slack * np.sum(1 / roots)
        rank_one = 1 / (slack * roots * np.sqrt(slope))
        return self._chain_rule(z, 1 / (slack * upper), 1 / (upper * roots), rank_one)


def barrier_of(ball: NormBall, analysis: Design) -> Term:
    """Return the barrier that keeps ``analysis @ w`` inside a ball."""
    if isinstance(ball, L2Ball):
        return L2Barrier(ball.radius, analysis)
    return (L1Barrier if isinstance(ball, L1Ball) else LinfBarrier)(ball, analysis)


def minimise(
    terms: list[Term], start: Array, tol: float, atol: float, max_iter: int, tick: Tick
) -> Solution:
    """Follow the central path from a strictly feasible start.

    It stops at a duality gap of ``tol * objective + atol``.
    """

    def objective(coef: Array) -> float:
        return sum(term.objective(term.image(coef)) for term in terms)

    coef, degree = start, sum(term.degree for term in terms)
    t, gap, n_centring_steps = degree / objective(start), np.inf, 0
    for n_iter in range(1, max_iter + 1):
        tick()
        coef, decrement, has_moved = _newton_step(terms, coef, t)
        n_centring_steps += 1
        is_centred = decrement <= _CENTRED_DECREMENT
        if is_centred:
            gap, t, n_centring_steps = degree / t, _GROWTH * t, 0
        target_gap = tol * objective(coef) + atol
        if min(gap, objective(coef)) <= target_gap:
            return Solution(coef, n_iter, converged=True)
        if not (is_centred or has_moved) or n_centring_steps > _MAX_CENTRING_STEPS:
            return Solution(coef, n_iter, gap <= _STALLED_GAP_FACTOR * target_gap)
    return Solution(coef, max_iter, converged=False)


def _newton_step(terms: list[Term], coef: Array, t: float) -> tuple[Array, float, bool]:
    """Return the next point, the squared Newton decrement, and whether it moved."""
    parts = [term.derivatives(term.image(coef), t) for term in terms]
    gradient = np.sum([part.gradient for part in parts], axis=0)
    low_rank = np.hstack([part.rank_one for part in parts])
    hessian = parts[0].hessian
    for part in parts[1:]:
        hessian += part.hessian
    # The rank-one terms would swamp the factor, so Woodbury's identity adds them.
    factor = shifted_cholesky(hessian, 1.0 * (hessian.diagonal() == 0))
    solved = cholesky_solve(factor, np.hstack([gradient, low_rank]))
    ascent, corrections = solved[:, :1], solved[:, 1:]
    capacitance = np.eye(len(terms)) + low_rank.T @ corrections
    step = corrections @ np.linalg.solve(capacitance, low_rank.T @ ascent) - ascent
    decrement = abs(float(np.vdot(gradient, step)))

    def value(point: Array) -> float:
        return sum(term.value(term.image(point), t) for term in terms)

    # Armijo backtracking, down to a step as small as rounding.
    before = value(coef)
    for length in 0.5 ** np.arange(50):
        if value(coef + length * step) < before - 0.1 * length * decrement:
            return coef + length * step, decrement, True
    return coef, decrement, False
