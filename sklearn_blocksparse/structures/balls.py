"""Norm balls. Each is a simple set seen through a linear map: ``||K w|| <= radius``."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._params import check_number, check_shape
from .._typing import Array
from .._warnings import warn
from ..linalg import Design
from ..linalg.cholesky import inverse_or_zero
from ..linalg.derived import Differences, Identity, on_each_part
from ..linalg.precision import DOUBLE
from ..linalg.probes import probe_rng
from ..linalg.splitting import Prox, Stack, Step, admm

# The cap on ADMM's iterations in a projection on a TV ball, which has no closed form.
_PROJECTION_STEPS = 20_000


def _l1_threshold(magnitudes: Array, radius: float, weights: Array | None) -> float:
    """Return the soft threshold at which the magnitudes sum to ``radius``.

    With ``weights``, each magnitude's threshold is that value times its weight.
    """
    threshold, count = 0.0, -1
    # Michelot's method: each pass discards values that cannot stay above it.
    while len(magnitudes) not in (count, 0):
        count = len(magnitudes)
        total = count if weights is None else weights.sum()
        threshold = max((magnitudes.sum() - radius) / total, 0.0)
        stays = magnitudes > (threshold if weights is None else threshold * weights)
        magnitudes = magnitudes[stays]
        weights = None if weights is None else weights[stays]
    return threshold


class NormBall(ABC):
    """The signals whose norm is at most ``radius``."""

    def __init__(self, radius: float, *, n_parts: int = 1) -> None:
        check_number("radius", radius)
        # Complex values are pairs of neighbours, and count by their modulus.
        self.radius, self.n_parts = radius, n_parts

    def analysis(self, n_features: int) -> Design:
        """Return the linear map K, such that the norm is a simple one of ``K w``."""
        return Identity(n_features)

    def by_point(self, analysed: Array) -> Array:
        """View ``K w`` as (axes, points, parts)."""
        return analysed.reshape(1, -1, self.n_parts)

    def lengths(self, analysed: Array) -> Array:
        """Return the length of ``K w`` at each point."""
        vectors = self.by_point(analysed)
        return np.sqrt(np.einsum("aip,aip->i", vectors, vectors))

    def _resize(self, analysed: Array, lengths: Array, wanted: Array) -> Array:
        """Rescale the vector at each point from its length to the wanted one."""
        factors = wanted * inverse_or_zero(lengths)
        return (self.by_point(analysed) * factors[:, None]).reshape(analysed.shape)

    @abstractmethod
    def measure(self, analysed: Array) -> float:
        """Return the norm, given ``K w``."""

    @abstractmethod
    def clip(self, analysed: Array, step: Step = 1.0) -> Array:
        """Project ``K w`` on the simple set; a row of larger ``step`` moves more."""

    def _point_steps(self, step: Step) -> Array | None:
        return self.by_point(step)[0, :, 0] if isinstance(step, np.ndarray) else None

    def row_sizes(self, analysis: Design, scales: Array) -> Array:
        """Return how large each row of ``K w`` is when w is of the size ``scales``."""
        signs = probe_rng().choice([-1.0, 1.0], (len(scales), 16))
        squares = np.mean(analysis.dot(scales[:, None] * signs) ** 2, axis=1)
        sizes = self.lengths(np.sqrt(squares))
        sizes[sizes == 0] = np.median(scales)
        return (np.ones(self.by_point(squares).shape) * sizes[:, None]).reshape(-1, 1)

    def norm(self, signal: Array) -> float:
        """Return the norm of a signal."""
        column = np.asarray(signal, dtype=float).reshape(-1, 1)
        return self.measure(self.analysis(len(column)).dot(column))

    def project(self, signal: Array, support: Array | None = None) -> Array:
        """Return the nearest signal in the ball that is zero off ``support``.

        ``support`` holds flat positions, or is a mask; None is everywhere.
        """
        signal = np.asarray(signal, dtype=float)
        if not np.isfinite(signal).all():
            raise ValueError("signal must not hold NaN or infinity.")
        index = np.arange(signal.size)
        index = index if support is None else index[np.ravel(support)]
        out = np.zeros(signal.size)
        out[index] = signal.ravel()[index]
        if self.norm(out) > self.radius:
            out[index] = self._project_on(index, out[index, None], signal.size)[:, 0]
        return out.reshape(signal.shape)

    def _project_on(self, index: Array, values: Array, n_features: int) -> Array:
        return self.clip(values)

    def pull_inside(
        self,
        coef: Array,
        analysis: Design,
        keep_zeros: bool = False,
        stiffness: Array | None = None,
    ) -> Array:
        """Scale down an iterative solution that slightly exceeds the radius."""
        norm = self.measure(analysis.dot(coef))
        return coef if norm <= self.radius else coef * (self.radius / norm)


class L1Ball(NormBall):
    """The set of signals ``w`` with ``sum(abs(w)) <= radius``.

    See Also
    --------
    ConstrainedLasso, NormedPursuit : Fit inside it, with ``norm="l1"``.

    Examples
    --------
    >>> from sklearn_blocksparse.structures import L1Ball
    >>> L1Ball(3.0).project([3.0, 2.0, 0.5])
    array([2., 1., 0.])
    """

    def measure(self, analysed: Array) -> float:
        """Return the summed lengths."""
        return float(self.lengths(analysed).sum())

    def clip(self, analysed: Array, step: Step = 1.0) -> Array:
        """Soft-threshold until the lengths sum to the radius."""
        lengths, weights = self.lengths(analysed), self._point_steps(step)
        shift = _l1_threshold(lengths, self.radius, weights) if self.radius else np.inf
        threshold = shift if weights is None else shift * weights
        return self._resize(analysed, lengths, np.maximum(lengths - threshold, 0.0))

    def shrink(self, analysed: Array, step: Step) -> Array:
        """Apply the proximal map of ``step`` times the norm."""
        lengths, weights = self.lengths(analysed), self._point_steps(step)
        threshold = step if weights is None else weights
        return self._resize(analysed, lengths, np.maximum(lengths - threshold, 0.0))


class L2Ball(NormBall):
    """The set of signals ``w`` whose Euclidean norm is at most ``radius``.

    See Also
    --------
    ConstrainedLasso, NormedPursuit : Fit inside it, with ``norm="l2"``.

    Examples
    --------
    >>> from sklearn_blocksparse.structures import L2Ball
    >>> L2Ball(1.0).project([3.0, 4.0])
    array([0.6, 0.8])
    """

    def measure(self, analysed: Array) -> float:
        """Return the Euclidean norm."""
        return float(np.linalg.norm(analysed))

    def clip(self, analysed: Array, step: Step = 1.0) -> Array:
        """Scale down to the radius."""
        norm = self.measure(analysed)
        if norm <= self.radius:
            return analysed
        if isinstance(step, np.ndarray) and self.radius:
            # Newton's method on the secular equation, 1 / norm = 1 / radius. That is
            # concave in the Lagrange multiplier, so the iterates rise monotonically.
            multiplier, start = 0.0, analysed
            while norm > (1 + DOUBLE.rounding) * self.radius:
                slope = np.sum(analysed**2 * step / (1 + multiplier * step)) / norm**2
                multiplier += (norm / self.radius - 1) / slope
                analysed = start / (1 + multiplier * step)
                norm = self.measure(analysed)
        return analysed * (self.radius / norm)


class LinfBall(NormBall):
    """The set of signals ``w`` with ``max(abs(w)) <= radius``.

    See Also
    --------
    ConstrainedLasso, NormedPursuit : Fit inside it, with ``norm="linf"``.

    Examples
    --------
    >>> from sklearn_blocksparse.structures import LinfBall
    >>> LinfBall(1.0).project([3.0, -0.5])
    array([ 1. , -0.5])
    """

    def measure(self, analysed: Array) -> float:
        """Return the largest magnitude."""
        return float(self.lengths(analysed).max(initial=0.0))

    def clip(self, analysed: Array, step: Step = 1.0) -> Array:
        """Clip each value."""
        lengths = self.lengths(analysed)
        return self._resize(analysed, lengths, np.minimum(lengths, self.radius))


class TVBall(L1Ball):
    """The signals or images with a total variation of at most ``radius``.

    The variation sums the length of the forward-difference gradient over all
    points (so it is isotropic), with no difference across the border.

    Parameters
    ----------
    radius : float
        The bound, in the unit of the signal.
    shape : tuple of int or None, default=None
        The shape of the image or volume. None is a 1-D signal.
    n_parts : int, default=1
        2 if neighbouring values are the real and imaginary parts of one.

    See Also
    --------
    ConstrainedLasso, NormedPursuit : Fit inside it, with ``norm="tv"``.

    Examples
    --------
    >>> from sklearn_blocksparse.structures import TVBall
    >>> TVBall(2.0).project([0.0, 0.0, 4.0, 4.0]).round(6)
    array([1., 1., 3., 3.])
    """

    def __init__(self, radius: float, shape: Any = None, *, n_parts: int = 1) -> None:
        super().__init__(radius, n_parts=n_parts)
        self.shape = None if shape is None else check_shape(shape)

    def analysis(self, n_features: int) -> Design:
        """Return the gradient operator."""
        grid = check_shape(self.shape, n_features // self.n_parts)
        return on_each_part(Differences(grid), self.n_parts)

    def by_point(self, analysed: Array) -> Array:
        """View the gradient as (axes, points, parts)."""
        return analysed.reshape(len(self.shape or (1,)), -1, self.n_parts)

    def pull_inside(
        self,
        coef: Array,
        analysis: Design,
        keep_zeros: bool = False,
        stiffness: Array | None = None,
    ) -> Array:
        """Shrink towards the nearest constant signal, or zero if none is allowed.

        ``stiffness`` weights each value in the distance to that constant.
        """
        points = coef.reshape(-1, self.n_parts)
        weights = None if stiffness is None else stiffness.reshape(points.shape)
        mean = np.average(points, axis=0, weights=weights)
        centre = np.tile(mean, len(points)).reshape(coef.shape)
        if analysis.dot(centre).any() or keep_zeros and not coef.all():
            centre = np.zeros(coef.shape)
        return centre + super().pull_inside(coef - centre, analysis)

    def _project_on(self, index: Array, values: Array, n_features: int) -> Array:
        analysis = self.analysis(n_features).restrict(index)
        stack = Stack([Identity(len(index)), analysis])
        proxes: list[Prox] = [lambda v, t: (v + t * values) / (1 + t), self.clip]
        coef, _, n_iter, converged = admm(
            stack, proxes, values, step=1.0, tol=1e-9, max_iter=_PROJECTION_STEPS
        )
        if not converged:
            warn(
                f"The projection had not settled after {n_iter} iterations. The result "
                "is inside the ball, but may not be the nearest point.",
                ConvergenceWarning,
            )
        return self.pull_inside(coef, analysis)


_PLAIN_BALLS: dict[str, type[NormBall]] = {"l1": L1Ball, "l2": L2Ball, "linf": LinfBall}
NORMS = (*_PLAIN_BALLS, "tv")


def make_ball(
    norm: str, radius: float, grid: tuple[int, ...], n_parts: int
) -> NormBall:
    """Return the ball of a named norm, for signals on a grid."""
    if norm == "tv":
        return TVBall(radius, grid, n_parts=n_parts)
    return _PLAIN_BALLS[norm](radius, n_parts=n_parts)
