"""ADMM for ``min_w sum_j f_j(K_j w)``, where each f_j has a proximal operator."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._typing import Array
from .cholesky import generalised_inverse
from .design import Design
from .krylov import power_iteration

# The most columns for which the linear step is solved exactly, by a dense inverse. An
# implicit X has the lower limit, since each column of its Gram matrix costs products.
_MAX_DIRECT_COLUMNS, _IMPLICIT_DIRECT_WIDTH = 2500, 1024
# The default tolerance with an exact linear step, and with the slower linearised one.
_DIRECT_TOL, _LINEARISED_TOL = 1e-8, 1e-5
# An eigenvalue of X'X this many times the rest, as the mean of a 0/1 mask gives, would
# set the step size for all directions. It is treated apart.
_OUTLIER_RATIO = 10.0

# prox(v, t) minimises f(z) + sum (z - v)^2 / (2 t), for one t or one per row.
Step: TypeAlias = float | Array
Prox: TypeAlias = Callable[[Array, Step], Array]


def default_tol(design: Design) -> float:
    """Return the accuracy that ADMM can reach on this X in reasonable time."""
    tol = _DIRECT_TOL if is_direct(design) else _LINEARISED_TOL
    return max(tol, design.precision.rounding)


def is_direct(design: Design) -> bool:
    """Whether ADMM solves its linear step exactly, and so reaches high accuracy."""
    width = _MAX_DIRECT_COLUMNS if design.has_cheap_columns else _IMPLICIT_DIRECT_WIDTH
    return design.shape[1] <= width


class Stack:
    """The maps ``K_j`` as one matrix, each scaled to a mean eigenvalue of one.

    An exact linear step weights the first map ``emphasis`` times more than the rest.
    ``row_sizes`` equilibrates the rows of the other maps, where their norms differ.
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
        self.slowdown = 1.0
        row_scales: list[Step] = [1.0] * len(designs)
        maps = list(designs)
        for j, sizes in enumerate(row_sizes or [], start=1):
            row_scales[j] = 1 / sizes
            maps[j] = designs[j].transposed().scaled(1 / sizes.ravel()).transposed()
        is_exact = is_direct(designs[0])
        gains = self._factorise(maps, emphasis) if is_exact else self._linearise(maps)
        # Each map, with its rows in the stack and their scale.
        self.blocks, stop = [], 0
        for design, scale, gain in zip(designs, row_scales, gains, strict=True):
            start, stop = stop, stop + design.shape[0]
            self.blocks.append(
                (design, slice(start, stop), scale * float(gain) ** -0.5)
            )

    def _factorise(self, designs: list[Design], emphasis: float) -> list[float]:
        """Invert ``K' K``, and return the squared scale (gain) of each map."""
        total, gains = np.zeros((self.width, self.width)), list[float]()
        for design in designs:
            gram = design.gram()
            gain = gram.trace() / min(design.shape)
            gains.append((gain if gain > 0 else 1.0) / (1.0 if gains else emphasis))
            total += gram / gains[-1]
        self.inverse = generalised_inverse(total)
        return gains

    def _linearise(self, designs: list[Design]) -> list[float]:
        """Return each map's largest eigenvalue, apart from an outlier of the first."""
        X, others = designs[0], designs[1:]
        gain, direction = power_iteration(X, 12)
        mean = np.sum(X.column_norms.values**2) / min(X.shape)
        if gain > _OUTLIER_RATIO * mean:
            second = power_iteration(X, 12, direction)[0]
            if gain > _OUTLIER_RATIO * second > 0:
                self.outlier, gain = (direction, gain / second), second
            self.slowdown = max(1.0, gain / (4 * mean))
        return [gain or 1.0, *(power_iteration(d, 12)[0] or 1.0 for d in others)]

    def dot(self, coef: Array) -> Array:
        """Return ``K w``."""
        return np.concatenate([s * design.dot(coef) for design, _, s in self.blocks])

    def split(self, values: Array) -> list[Array]:
        """Return each map's rows, in that map's own scale."""
        return [values[part] / scale for _, part, scale in self.blocks]

    def correction(self, residual: Array) -> Array:
        """Return a step of w towards ``K w = v``, given ``v - K w``."""
        gradient = np.zeros((self.width, 1))
        for design, part, scale in self.blocks:
            gradient += design.tdot(scale * residual[part])
        if self.inverse is not None:
            return self.inverse @ gradient
        # K'K is bounded by the number of maps: this is linearised ADMM.
        n_maps = len(self.blocks)
        if self.outlier is not None:
            direction, excess = self.outlier
            component = direction * np.vdot(direction, gradient)
            gradient -= component * excess / (n_maps + excess)
        return gradient / n_maps

    def prox(self, proxes: list[Prox], values: Array, step: float) -> Array:
        """Apply each map's proximal operator to its rows, in that map's own scale."""
        pairs = zip(proxes, self.blocks, strict=True)
        return np.concatenate(
            [s * prox(values[part] / s, step / s**2) for prox, (_, part, s) in pairs]
        )


class _Anderson:
    """Anderson acceleration of a fixed-point iteration on flat vectors."""

    def __init__(self, length: int, memory: int = 8) -> None:
        self.images, self.errors = np.zeros((2, memory, length))
        self.gram = np.zeros((memory, memory))
        self.memory, self.count = memory, 0

    def extrapolate(self, image: Array, error: Array) -> Array:
        """Return the combination of the last images whose error is least."""
        slot, used = self.count % self.memory, min(self.count + 1, self.memory)
        self.images[slot], self.errors[slot] = image, error
        self.count += 1
        self.gram[slot, :used] = self.gram[:used, slot] = self.errors[:used] @ error
        gram = self.gram[:used, :used] / self.gram[slot, slot]
        mix = np.linalg.solve(gram + 1e-10 * gram.trace() * np.eye(used), np.ones(used))
        return (mix / mix.sum()) @ self.images[:used]


class StepBalancer:
    """Adapts a splitting method's step, so that primal and dual move equally far.

    Epochs lengthen as the iterations go on, so that the step settles. The ``exponent``
    and the ``limits`` damp each change, since one epoch's moves are a noisy measure.
    """

    def __init__(self, min_epoch: int, exponent: float, limits: tuple[float, float]):
        self.min_epoch = self.epoch_end = min_epoch
        self.exponent, self.limits = exponent, limits

    def end_epoch(
        self, n_iter: int, primal: Array, dual: Array, step: float = 1, bias: float = 1
    ) -> float:
        """Return the factor on the step, given the two moves during the epoch.

        The step is drawn to ``bias * |primal| / |dual|``; it is 1 for a scaled dual.
        """
        self.epoch_end += max(self.min_epoch, n_iter // 4)
        primal_norm, dual_norm = bias * np.linalg.norm(primal), np.linalg.norm(dual)
        if not (primal_norm and dual_norm):
            return 1.0
        return np.clip((primal_norm / dual_norm / step) ** self.exponent, *self.limits)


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
    """Return w, each term's proximal copy of ``K w``, ``n_iter`` and convergence.

    ``step`` is a first guess of primal over dual size, for the first term's scale.
    ``accepts`` must also approve a w, with its copies, before it counts as converged.
    """
    width, step = stack.width, step * float(stack.blocks[0][2]) ** 2
    # The state is w, K w, and the point v whose proximal image is the copy z.
    product = stack.dot(start)
    state, n_rows = np.concatenate([start, product, product]), len(product)
    anderson, fallback, least_error = _Anderson(len(state)), None, np.inf
    balancer = StepBalancer(min_epoch=25, exponent=0.5, limits=(0.2, 5))
    old_copy, old_dual = product, np.zeros(product.shape)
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
        error_norm = float(np.linalg.norm(error))
        distance, size = error_norm * stack.slowdown, np.linalg.norm(copy)
        converged = distance <= tol * size and accepts(coef, stack.split(copy))
        if converged:
            break
        if fallback is not None and error_norm > 2 * least_error:
            # The extrapolation failed: go back to the last plain ADMM step.
            state, fallback, anderson.count = fallback, None, 0
        elif n_iter >= balancer.epoch_end:
            factor = balancer.end_epoch(n_iter, copy - old_copy, dual - old_dual)
            step, old_copy, old_dual = step * factor, copy, dual * factor
            state = np.concatenate([coef, product, product + old_dual])
            fallback, least_error, anderson.count = None, np.inf, 0
        else:
            fallback, least_error = image, min(error_norm, least_error)
            state = anderson.extrapolate(image.ravel(), error)[:, None]
    return coef, stack.split(copy), n_iter, bool(converged)
