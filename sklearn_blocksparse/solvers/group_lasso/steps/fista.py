"""Accelerated proximal gradient steps, which need only products with ``X' X``."""

from collections.abc import Iterator
from itertools import count
from math import sqrt
from typing import TypeAlias

import numpy as np

from ...._typing import Array
from ....linalg.cholesky import inverse_or_zero
from ....structures import Groups
from ..terms.duality import Certificate, Fit, certify
from ..terms.penalty import Penalty, ProximalOperator
from .working_columns import ImplicitColumns, WorkingSet

# Steps between duality gaps, each of which costs about as much as a small step.
CHECK_EVERY = 5
# A column with less than this fraction of its group's mean squared norm would hardly
# move under the group's step size, so that group gets one step size per column.
_SMALL_COLUMN = 1e-2
# A step of 1 suits orthogonal columns. It grows slowly, as a rejection costs a product.
_FIRST_STEP, _GROWTH, _BACKTRACK = 0.5, 1.1, 0.6

Iterates: TypeAlias = Iterator[tuple[Array, Certificate]]


class Fista:
    """FISTA with adaptive restarts and backtracking. The step size outlives a run."""

    def __init__(self) -> None:
        self.step = _FIRST_STEP

    def run(
        self,
        columns: WorkingSet | ImplicitColumns,
        penalty: Penalty,
        fit: Fit,
        guess: Array | None,
    ) -> Iterates:
        """Yield the coefficients of ``columns`` every few steps, from ``guess`` or fit.

        Only changes of the coefficients are multiplied by ``X' X``, so that single
        precision is enough: its errors shrink as the steps do.
        """
        metric = _diagonal_metric(columns.squared_norms(), penalty.groups)
        scales = inverse_or_zero(metric)
        prox, rows, datafit = (
            ProximalOperator(penalty, scales),
            columns.rows,
            fit.datafit,
        )
        coef, correlation = fit.coef[rows], fit.correlation[rows]
        if guess is not None:
            change = guess[rows] - coef
            new_correlation = correlation - columns.gram_dot(change)
            datafit -= 0.5 * float(np.vdot(change, correlation + new_correlation))
            coef, correlation = guess[rows], new_correlation
        # z is the extrapolated point, from which the gradient step is taken.
        z, z_correlation, t = coef, correlation, 1.0
        for n_steps in count(1):
            new = prox(z + self.step * scales * z_correlation, self.step)
            change, move = new - coef, new - z
            product, weighted_move = columns.gram_dot(change), metric * move
            new_correlation = correlation - product
            curvature = np.vdot(move, z_correlation - new_correlation)
            squared_length = np.vdot(move, weighted_move)
            if self.step * curvature > squared_length:
                self.step *= _BACKTRACK
            else:
                datafit -= np.vdot(change, correlation) - 0.5 * np.vdot(change, product)
                # Restart if the momentum points uphill.
                t_old = 1.0 if np.vdot(weighted_move, change) < 0 else t
                t = (1 + sqrt(1 + 4 * t_old**2)) / 2
                momentum = (t_old - 1) / t
                z = new + momentum * change
                z_correlation = new_correlation - momentum * product
                coef, correlation = new, new_correlation
                if _GROWTH * self.step * curvature < squared_length and curvature > 0:
                    self.step *= _GROWTH
            if n_steps % CHECK_EVERY == 0:
                yield coef, certify(penalty, coef, correlation, max(datafit, 0.0))


def _diagonal_metric(squared_norms: Array, groups: Groups) -> Array:
    """Return a curvature per column, so that steps do not depend on units."""
    # One value for a whole group gives the proximal operator a closed form.
    group_mean = groups.to_rows(groups.sum_latent(squared_norms) / groups.sizes)
    is_small = (squared_norms > 0) & (squared_norms < _SMALL_COLUMN * group_mean[:, 0])
    if not is_small.any():
        return group_mean
    has_small = groups.to_rows(groups.sum_latent(1.0 * is_small) > 0)
    return np.where(has_small, squared_norms[:, None], group_mean)
