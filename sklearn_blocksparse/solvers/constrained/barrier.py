"""An interior-point method, for a few thousand unknowns in any units.

Newton's method is blind to the scale of each column and to their correlation, which
both stall a splitting method. It minimises ``pressure * objective + barriers`` for a
rising pressure, and the duality gap is then at most ``degree / pressure``.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Array, MatrixLike
from ...linalg import Design
from ...linalg.cholesky import cholesky_solve, inverse_or_zero, shifted_cholesky
from ...structures.balls import L1Ball, L2Ball, NormBall
from ..solution import Tick

MAX_WIDTH = 2500
_GROWTH, _CENTRED = 20.0, 0.25
_MAX_HALVINGS, _MAX_CENTRING = 50, 200
# Once rounding stops the method, a gap this many times the aim still passes.
_STALL_SLACK = 1e3


class Local(NamedTuple):
    """A term's gradient in w, and its Hessian as ``matrix + outer(spike, spike)``."""

    gradient: Array
    matrix: Array
    spike: Array


class Term(ABC):
    """A function of ``z = K w + offset``, at some pressure."""

    degree = 0

    def __init__(self, design: Design, offset: Array | float = 0.0) -> None:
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
    def value(self, z: Array, pressure: float) -> float:
        """Return the term, which is infinite outside its domain."""

    @abstractmethod
    def local(self, z: Array, pressure: float) -> Local:
        """Return its derivatives."""


class Misfit(Term):
    """The objective ``||z||^2 / 2``."""

    def objective(self, z: Array) -> float:
        return 0.5 * float(np.vdot(z, z))

    def value(self, z: Array, pressure: float) -> float:
        return pressure * self.objective(z)

    def local(self, z: Array, pressure: float) -> Local:
        gradient = pressure * self.design.tdot(z)
        return Local(gradient, pressure * self.gram, 0 * gradient)


class InsideSphere(Term):
    """The barrier of ``||z|| <= radius``."""

    degree = 2

    def __init__(
        self, radius: float, design: Design, offset: Array | float = 0.0
    ) -> None:
        super().__init__(design, offset)
        self.radius = radius

    def value(self, z: Array, pressure: float) -> float:
        room = self.radius**2 - np.vdot(z, z)
        return -np.log(room) if room > 0 else np.inf

    def local(self, z: Array, pressure: float) -> Local:
        slope = 2 / (self.radius**2 - np.vdot(z, z))
        gradient = slope * self.design.tdot(z)
        return Local(gradient, slope * self.gram, gradient)


class _OfLengths(Term):
    """A function of the length of z at each point of a signal."""

    def __init__(
        self, ball: NormBall, design: Design, offset: Array | float = 0.0
    ) -> None:
        super().__init__(design, offset)
        self.ball, rows = ball, np.arange(design.shape[0])
        table = ball.by_point(rows)
        self.point_of_row = np.empty(len(rows), dtype=np.intp)
        self.point_of_row[table] = np.arange(table.shape[1])[:, None]
        self.degree = 2 * table.shape[1] + 1
        matrix = design.to_array()
        is_sparse = np.count_nonzero(matrix) < 0.02 * matrix.size
        self.matrix: MatrixLike = sparse.csr_array(matrix) if is_sparse else matrix

    def _local(self, z: Array, across: Array, along: Array, spike: Array) -> Local:
        """Assemble the derivatives from the curvature across and along each vector."""
        point, K, z = self.point_of_row, self.matrix, z[:, 0]
        if len(point) == len(along):
            curvature = sparse.diags(along[point])
        else:
            unit = z * inverse_or_zero(self.ball.lengths(z))[point]
            units = sparse.csr_array((unit, (np.arange(len(z)), point)))
            curvature = sparse.diags(across[point])
            curvature += units @ sparse.diags(along - across) @ units.T
        hessian = K.T @ (curvature @ K)
        return Local(
            K.T @ (across[point] * z)[:, None],
            hessian.toarray() if sparse.issparse(hessian) else hessian,
            K.T @ (spike[point] * z)[:, None],
        )


class InsideBox(_OfLengths):
    """The barrier of ``length <= radius`` at every point."""

    def value(self, z: Array, pressure: float) -> float:
        room = self.ball.radius**2 - self.ball.lengths(z) ** 2
        return -np.log(room).sum() if (room > 0).all() else np.inf

    def local(self, z: Array, pressure: float) -> Local:
        squares = self.ball.lengths(z) ** 2
        slope = 2 / (self.ball.radius**2 - squares)
        return self._local(z, slope, slope + slope**2 * squares, 0 * slope)


class SummedLengths(_OfLengths):
    """The objective ``sum t``, with the barrier of ``length <= t`` at its best t.

    That is ``t = slack + hypot(slack, length)``, for a slack of one over the pressure.
    """

    def objective(self, z: Array) -> float:
        return self.ball.measure(z)

    def value(self, z: Array, pressure: float) -> float:
        bounds = 1 + np.hypot(1, pressure * self.ball.lengths(z))
        return float(np.sum(bounds - np.log(bounds)))

    def local(self, z: Array, pressure: float) -> Local:
        roots = np.hypot(1 / pressure, self.ball.lengths(z))
        bounds = 1 / pressure + roots
        return self._local(z, pressure / bounds, 1 / (bounds * roots), 0 * roots)


class InsideSum(_OfLengths):
    """The barrier of ``length <= t`` and ``sum t <= radius``, at the best t."""

    def _slack(self, lengths: Array) -> float:
        """Solve ``sum t + slack = radius``, by Newton's steps from above."""
        room, count = self.ball.radius - lengths.sum(), len(lengths) + 1
        slack, step = room / count, np.inf
        while room > 0 and step > 1e-13 * slack:
            roots = np.hypot(slack, lengths)
            excess = count * slack + slack**2 * np.sum(1 / (roots + lengths)) - room
            step = excess / (count + slack * np.sum(1 / roots))
            slack -= step
        return slack

    def value(self, z: Array, pressure: float) -> float:
        lengths = self.ball.lengths(z)
        if (slack := self._slack(lengths)) <= 0:
            return np.inf
        return -np.log(slack * (slack + np.hypot(slack, lengths))).sum() - np.log(slack)

    def local(self, z: Array, pressure: float) -> Local:
        lengths = self.ball.lengths(z)
        slack = self._slack(lengths)
        roots = np.hypot(slack, lengths)
        bounds, stiffness = slack + roots, len(roots) + 1 + slack * np.sum(1 / roots)
        spike = 1 / (slack * roots * np.sqrt(stiffness))
        return self._local(z, 1 / (slack * bounds), 1 / (bounds * roots), spike)


def barrier_of(ball: NormBall, analysis: Design) -> Term:
    """Return the barrier that keeps ``analysis @ w`` inside a ball."""
    if isinstance(ball, L2Ball):
        return InsideSphere(ball.radius, analysis)
    return (InsideSum if isinstance(ball, L1Ball) else InsideBox)(ball, analysis)


def minimise(
    terms: list[Term],
    start: Array,
    *,
    tol: float,
    floor: float,
    max_iter: int,
    tick: Tick,
) -> tuple[Array, int, bool]:
    """Go from inside the barriers to a gap of ``tol`` times the objective, plus floor.

    Return w, the number of Newton steps, and whether the gap was reached.
    """

    def objective(coef: Array) -> float:
        return sum(term.objective(term.image(coef)) for term in terms)

    coef, degree = start, sum(term.degree for term in terms)
    pressure, gap, n_centring = degree / objective(start), np.inf, 0
    for n_iter in range(1, max_iter + 1):
        tick()
        coef, decrement, has_moved = _newton_step(terms, coef, pressure)
        aim, n_centring = tol * objective(coef) + floor, n_centring + 1
        if decrement <= _CENTRED:
            gap, pressure, n_centring = degree / pressure, _GROWTH * pressure, 0
        if min(gap, objective(coef)) <= aim:
            return coef, n_iter, True
        if n_centring and not has_moved or n_centring > _MAX_CENTRING:
            return coef, n_iter, gap <= _STALL_SLACK * aim
    return coef, max_iter, False


def _newton_step(
    terms: list[Term], coef: Array, pressure: float
) -> tuple[Array, float, bool]:
    """Return the next point, the squared Newton decrement, and whether it moved."""
    images = [term.image(coef) for term in terms]
    parts = [term.local(z, pressure) for term, z in zip(terms, images, strict=True)]
    gradient = np.sum([part.gradient for part in parts], axis=0)
    spikes, matrix = np.hstack([part.spike for part in parts]), parts[0].matrix
    for part in parts[1:]:
        matrix += part.matrix
    # The spikes dwarf the rest, so they stay out of the factor.
    factor = shifted_cholesky(matrix, 1.0 * (matrix.diagonal() == 0))
    plain, bent = np.hsplit(cholesky_solve(factor, np.hstack([gradient, spikes])), [1])
    coupling = np.eye(len(terms)) + spikes.T @ bent
    step = bent @ np.linalg.solve(coupling, spikes.T @ plain) - plain
    decrement = abs(float(np.vdot(gradient, step)))

    def value(point: Array) -> float:
        return sum(term.value(term.image(point), pressure) for term in terms)

    before = value(coef)
    for length in 0.5 ** np.arange(_MAX_HALVINGS):
        if value(coef + length * step) < before - 0.1 * length * decrement:
            return coef + length * step, decrement, True
    return coef, decrement, False
