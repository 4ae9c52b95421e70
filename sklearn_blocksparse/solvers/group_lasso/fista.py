"""Accelerated proximal gradient steps, which need only products with ``X' X``."""

from collections.abc import Callable, Iterator
from itertools import count
from math import sqrt

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import inverse_or_zero
from .duality import Certificate, certify
from .penalty import Penalty, Shrinkage

CHECK_EVERY = 5
# A column with less than this share of its group's mean energy is in another unit.
_MIXED = 1e-2
_FIRST_STEP, _GROWTH, _BACKTRACK = 0.5, 1.1, 0.6


class Fista:
    """Steps with restarts and backtracking, on a set of columns with these energies.

    ``product`` multiplies by ``X' X``. It is given only changes of the coefficients, so
    that single precision serves and its errors fade as the steps do.
    """

    def __init__(self) -> None:
        self.step = _FIRST_STEP

    def run(
        self,
        product: Callable[[Array], Array],
        energies: Array,
        penalty: Penalty,
        start: tuple[Array, Array, float],
        guess: Array | None = None,
    ) -> Iterator[tuple[Array, Certificate]]:
        """Yield every few steps, from coefficients with correlation and loss."""
        metric = _metric(energies, penalty)
        rates = inverse_or_zero(metric)
        shrink, (coef, pull, loss) = Shrinkage(penalty, rates), start
        if guess is not None:
            new_pull = pull - product(change := guess - coef)
            loss -= 0.5 * float(np.vdot(change, pull + new_pull))
            coef, pull = guess, new_pull
        ahead, ahead_pull, momentum = coef, pull, 1.0
        for n_steps in count(1):
            new = shrink(ahead + self.step * rates * ahead_pull, self.step)
            change, move = new - coef, new - ahead
            image, weighted = product(change), metric * move
            new_pull = pull - image
            curvature = np.vdot(move, ahead_pull - new_pull)
            if self.step * curvature > (length := np.vdot(move, weighted)):
                self.step *= _BACKTRACK
            else:
                loss -= float(np.vdot(change, pull) - 0.5 * np.vdot(change, image))
                previous = 1.0 if np.vdot(weighted, change) < 0 else momentum
                momentum = (1 + sqrt(1 + 4 * previous**2)) / 2
                share = (previous - 1) / momentum
                ahead, ahead_pull = new + share * change, new_pull - share * image
                coef, pull = new, new_pull
                if _GROWTH * self.step * curvature < length and curvature > 0:
                    self.step *= _GROWTH
            if n_steps % CHECK_EVERY == 0:
                yield coef, certify(penalty, coef, pull, max(loss, 0.0))


def _metric(energies: Array, penalty: Penalty) -> Array:
    """Return a curvature per column, so that steps do not depend on units."""
    groups = penalty.groups
    own, shared = energies[:, None], groups.sum_latent(energies) / groups.sizes
    # One value for a whole group gives the proximal map a closed form.
    is_small = (own > 0) & (own < _MIXED * groups.to_rows(shared))
    if not is_small.any():
        return groups.to_rows(shared)
    is_mixed = groups.sum_latent(1.0 * is_small[:, 0]) > 0
    return np.where(groups.to_rows(is_mixed), own, groups.to_rows(shared))
