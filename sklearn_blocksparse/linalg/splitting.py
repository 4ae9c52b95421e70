"""ADMM for ``min_w sum_j f_j(K_j w)``, where each f_j has a proximal map."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._typing import Array
from .cholesky import generalised_inverse
from .design import Design
from .least_squares import squared_norm_bound

# The widest problems whose linear step is solved exactly: dense, and lazy.
_DIRECT_WIDTH, _LAZY_DIRECT_WIDTH = 2500, 1024
_MEMORY = 8
_FIRST_EPOCH = 25


# prox(v, t) minimises t f(z) + ||z - v||^2 / 2.
Prox: TypeAlias = Callable[[Array, float], Array]


def is_direct(design: Design) -> bool:
    """Whether ADMM solves its linear step exactly, and so reaches high accuracy."""
    width = _DIRECT_WIDTH if design.has_cheap_columns else _LAZY_DIRECT_WIDTH
    return design.shape[1] <= width


class Stack:
    """The maps ``K_j`` as one matrix, with each scaled to a mean gain of one.

    An exact linear step heeds the first map ``emphasis`` times more than the rest.
    """

    def __init__(self, designs: list[Design], emphasis: float = 1.0) -> None:
        self.width = designs[0].shape[1]
        self.inverse: Array | None = None
        if is_direct(designs[0]):
            total, gains = np.zeros((self.width, self.width)), list[float]()
            for design in designs:
                gram = design.gram()
                gain = gram.trace() / min(design.shape)
                gains.append((gain if gain > 0 else 1.0) / (1.0 if gains else emphasis))
                total += gram / gains[-1]
            self.inverse = generalised_inverse(total)
        else:
            gains = [squared_norm_bound(design, 12) or 1.0 for design in designs]
        stops = np.cumsum([design.shape[0] for design in designs])
        self.blocks = [
            (design, slice(stop - design.shape[0], stop), float(gain) ** -0.5)
            for design, stop, gain in zip(designs, stops, gains, strict=True)
        ]

    def dot(self, coef: Array) -> Array:
        """Return ``K w``."""
        return np.concatenate([s * design.dot(coef) for design, _, s in self.blocks])

    def correction(self, misfit: Array) -> Array:
        """Return a step of w towards ``K w = v``, given ``v - K w``."""
        pull = sum(s * design.tdot(misfit[part]) for design, part, s in self.blocks)
        if self.inverse is None:
            # K'K is bounded by the number of maps: this is linearised ADMM.
            return np.asarray(pull) / len(self.blocks)
        return self.inverse @ pull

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
) -> tuple[Array, list[Array], int, bool]:
    """Return w, each term's proximal copy of ``K w``, the count, and convergence.

    ``step`` is a first guess of primal over dual size, for the first term's scale.
    """
    width, step = stack.width, step * stack.blocks[0][2] ** 2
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
        if converged := size <= tol * np.linalg.norm(copy):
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
    copies = [copy[part] / scale for _, part, scale in stack.blocks]
    return coef, copies, n_iter, bool(converged)
