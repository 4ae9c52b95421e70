"""ADMM for ``min_w sum_j f_j(K_j w)``, where each f_j has a proximal map."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._typing import Array
from .cholesky import generalised_inverse
from .design import Design
from .least_squares import leading_direction

# The widest problems whose linear step is solved exactly: dense, and lazy.
_DIRECT_WIDTH, _LAZY_DIRECT_WIDTH = 2500, 1024
_MEMORY = 8
_FIRST_EPOCH = 25

# The default accuracy with and without an exact linear step.
_DIRECT_TOL, _LINEARISED_TOL = 1e-8, 1e-5
# A singular value with this many times the energy of the rest is treated apart.
_OUTLIER = 10.0

# prox(v, t) minimises f(z) + sum (z - v)^2 / (2 t), for one t or one per row.
Step: TypeAlias = float | Array
Prox: TypeAlias = Callable[[Array, Step], Array]


def default_tol(design: Design) -> float:
    """Return the accuracy that ADMM can reach on this X in reasonable time."""
    usual = _DIRECT_TOL if is_direct(design) else _LINEARISED_TOL
    return max(usual, design.precision.rounding)


def is_direct(design: Design) -> bool:
    """Whether ADMM solves its linear step exactly, and so reaches high accuracy."""
    width = _DIRECT_WIDTH if design.has_cheap_columns else _LAZY_DIRECT_WIDTH
    return design.shape[1] <= width


class Stack:
    """The maps ``K_j`` as one matrix, with each scaled to a mean gain of one.

    An exact linear step heeds the first map ``emphasis`` times more than the rest.
    ``row_sizes`` evens out the rows of the other maps, where they differ in size.
    """

    def __init__(
        self,
        designs: list[Design],
        emphasis: float = 1.0,
        row_sizes: list[Array] | None = None,
    ) -> None:
        self.width = designs[0].shape[1]
        self.inverse: Array | None = None
        self.outlier: tuple[Array, float] | None = None
        # How much smaller than usual a step is, for the same distance from optimal.
        self.sluggishness = 1.0
        evening: list[Step] = [1.0] * len(designs)
        if row_sizes is not None:
            evening[1:] = [1 / sizes for sizes in row_sizes]
        even = [
            d.transposed().scaled(e.ravel()).transposed()
            if isinstance(e, np.ndarray)
            else d
            for d, e in zip(designs, evening, strict=True)
        ]
        gains = (
            self._factorise(even, emphasis) if is_direct(even[0]) else self._bound(even)
        )
        stops = np.cumsum([design.shape[0] for design in designs])
        self.blocks = [
            (design, slice(stop - design.shape[0], stop), rows * float(gain) ** -0.5)
            for design, stop, rows, gain in zip(
                designs, stops, evening, gains, strict=True
            )
        ]

    def _factorise(self, designs: list[Design], emphasis: float) -> list[float]:
        total, gains = np.zeros((self.width, self.width)), list[float]()
        for design in designs:
            gram = design.gram()
            gain = gram.trace() / min(design.shape)
            gains.append((gain if gain > 0 else 1.0) / (1.0 if gains else emphasis))
            total += gram / gains[-1]
        self.inverse = generalised_inverse(total)
        return gains

    def _bound(self, designs: list[Design]) -> list[float]:
        """Return each map's largest gain, apart from an outlier of the first."""
        X, others = designs[0], designs[1:]
        gain, direction = leading_direction(X, 12)
        mean = np.sum(X.column_norms.values**2) / min(X.shape)
        if gain > _OUTLIER * mean:
            # The mean of a 0/1 mask would otherwise set the step for all directions.
            second = leading_direction(X, 12, direction)[0]
            if gain > _OUTLIER * second > 0:
                self.outlier, gain = (direction, gain / second), second
            self.sluggishness = max(1.0, gain / (4 * mean))
        return [gain or 1.0, *(leading_direction(d, 12)[0] or 1.0 for d in others)]

    def dot(self, coef: Array) -> Array:
        """Return ``K w``."""
        return np.concatenate([s * design.dot(coef) for design, _, s in self.blocks])

    def split(self, values: Array) -> list[Array]:
        """Return each map's rows, in that map's own scale."""
        return [values[part] / scale for _, part, scale in self.blocks]

    def correction(self, misfit: Array) -> Array:
        """Return a step of w towards ``K w = v``, given ``v - K w``."""
        pull = np.zeros((self.width, 1))
        for design, part, scale in self.blocks:
            pull += design.tdot(scale * misfit[part])
        if self.inverse is not None:
            return self.inverse @ pull
        # K'K is bounded by the number of maps: this is linearised ADMM.
        count = len(self.blocks)
        if self.outlier is not None:
            direction, excess = self.outlier
            pull -= direction * np.vdot(direction, pull) * excess / (count + excess)
        return pull / count

    def prox(self, proxes: list[Prox], values: Array, step: float) -> Array:
        """Apply each map's proximal function to its rows, in that map's own scale."""
        pairs = zip(proxes, self.blocks, strict=True)
        return np.concatenate(
            [s * prox(values[part] / s, step / s**2) for prox, (_, part, s) in pairs]
        )


class _Anderson:
    """Anderson acceleration of a fixed-point iteration on flat vectors."""

    def __init__(self, length: int) -> None:
        self.images, self.errors = np.zeros((2, _MEMORY, length))
        self.gram = np.zeros((_MEMORY, _MEMORY))
        self.count = 0

    def extrapolate(self, image: Array, error: Array) -> Array:
        slot, used = self.count % _MEMORY, min(self.count + 1, _MEMORY)
        self.images[slot], self.errors[slot] = image, error
        self.count += 1
        self.gram[slot, :used] = self.gram[:used, slot] = self.errors[:used] @ error
        gram = self.gram[:used, :used] / self.gram[slot, slot]
        mix = np.linalg.solve(gram + 1e-10 * gram.trace() * np.eye(used), np.ones(used))
        return (mix / mix.sum()) @ self.images[:used]


def admm(
    stack: Stack,
    proxes: list[Prox],
    start: Array,
    *,
    step: float,
    tol: float,
    max_iter: int,
    tick: Callable[[], object] | None = None,
    accepts: Callable[[Array, list[Array]], bool] = lambda coef, copies: True,
) -> tuple[Array, list[Array], int, bool]:
    """Return w, each term's proximal copy of ``K w``, the count, and convergence.

    ``step`` is a first guess of primal over dual size, for the first term's scale.
    ``accepts`` has the last word on a w, with its copies, that has stopped moving.
    """
    width, step = stack.width, step * float(stack.blocks[0][2]) ** 2
    # The state is w, K w, and the point v whose proximal map is z.
    product = stack.dot(start)
    state, n_rows = np.concatenate([start, product, product]), len(product)
    anderson, plain, least_error = _Anderson(len(state)), None, np.inf
    epoch_end, anchor = _FIRST_EPOCH, (product, np.zeros(product.shape))
    for n_iter in range(1, max_iter + 1):
        if tick:
            tick()
        coef, product, point = state[:width], state[width:-n_rows], state[-n_rows:]
        copy = stack.prox(proxes, point, step)
        dual = point - copy
        coef = coef + stack.correction(copy - dual - product)
        product = stack.dot(coef)
        image = np.concatenate([coef, product, product + dual])
        error = (image - state).ravel()
        # Only v counts when w is a function of it; K w never adds anything.
        error[0 if stack.inverse is not None else width : -n_rows] = 0.0
        size = float(np.linalg.norm(error))
        is_still = size * stack.sluggishness <= tol * np.linalg.norm(copy)
        if converged := is_still and accepts(coef, stack.split(copy)):
            break
        if plain is not None and size > 2 * least_error:
            state, plain, anderson.count = plain, None, 0
        elif n_iter >= epoch_end:
            # Balance the distances that the primal and the dual side have moved.
            moved = np.linalg.norm(copy - anchor[0]), np.linalg.norm(dual - anchor[1])
            change = (
                np.clip(np.sqrt(moved[0] / moved[1]), 0.2, 5) if all(moved) else 1.0
            )
            step, anchor = step * change, (copy, dual * change)
            state = np.concatenate([coef, product, product + dual * change])
            epoch_end += max(_FIRST_EPOCH, n_iter // 4)
            plain, least_error, anderson.count = None, np.inf, 0
        else:
            plain, least_error = image, min(size, least_error)
            state = anderson.extrapolate(image.ravel(), error)[:, None]
    return coef, stack.split(copy), n_iter, bool(converged)
