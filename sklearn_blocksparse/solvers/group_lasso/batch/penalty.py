"""The penalties of a batch of problems: their proximal operator and duality gaps."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...._typing import Array
from ....structures import Groups
from ...batch import Batch


def dots(left: Array, right: Array) -> Array:
    """Return each problem's inner product, as a column."""
    products = (left * right).reshape(len(left), -1)
    # BLAS sums down the short rows faster than NumPy does.
    sums = np.ones(len(left), products.dtype) @ products
    return (
        sums[:, None]
        if right.shape[2] == 1
        else sums.reshape(right.shape[1:]).sum(1)[:, None]
    )


def group_norms(groups: Groups, latent: Array) -> Array:
    """Return the (groups, problems, 1) norms."""
    if latent.shape[::2] == (len(groups), 1):
        return np.abs(latent)
    if not groups.is_regular:
        squares = groups.sum_latent(np.einsum("ibk,ibk->ib", latent, latent))
        return np.sqrt(squares)[:, :, None]
    squares = np.empty((len(groups), latent.shape[1]), latent.dtype)
    blocks, last = latent[: groups.starts[-1]], latent[groups.starts[-1] :]
    blocks = blocks.reshape(-1, groups.sizes[0], *latent.shape[1:])
    np.einsum("gibk,gibk->gb", blocks, blocks, out=squares[:-1])
    np.einsum("ibk,ibk->b", last, last, out=squares[-1])
    return np.sqrt(squares, out=squares)[:, :, None]


@dataclass
class BatchPenalty(Batch):
    """``Penalty`` for each problem. Every term has a value per group and problem.

    ``l1_bounds`` hold, for each latent row, the interval that the l1 term and the sign
    constraint send to zero. Where a group's penalty is zero or flat, no scaling makes
    the residual dual feasible, and ``inverse_strengths`` is zero.
    """

    signal_axis: ClassVar[int] = -2

    groups: Groups
    strengths: Array
    inverse_strengths: Array
    constant: Array
    l1: Array | None = None
    l1_bounds: Array | None = None
    ridge: Array | None = None

    def subset(self, ids: Array, groups: Groups) -> "BatchPenalty":
        """Return the penalty of the groups ``ids``, which ``groups`` lays out."""
        bounds = self.l1_bounds
        return BatchPenalty(
            groups,
            self.strengths[ids],
            self.inverse_strengths[ids],
            self.constant,
            None if self.l1 is None else self.l1[ids],
            None if bounds is None else bounds[:, self.groups.positions(ids)],
            None if self.ridge is None else self.ridge[ids],
        )

    def _to_rows(self, per_group: Array) -> Array:
        groups = self.groups
        is_plain = groups.n_latent == len(groups)
        return per_group if is_plain else per_group.repeat(groups.sizes, axis=0)

    def _soft_threshold(self, values: Array, step: Array | float) -> Array:
        if self.l1_bounds is None:
            return values
        lower, upper = step * self.l1_bounds
        return values - np.minimum(np.maximum(values, lower), upper)

    def prox(self, values: Array, step: Array | float) -> Array:
        """Apply the proximal operator, with a step per problem, overwriting values."""
        values = self._soft_threshold(values, step)
        norms = group_norms(self.groups, values)
        # fmax gives zero for a group of norm zero, whose ratio may be NaN.
        shrinkage = np.fmax(1 - step * self.strengths / norms, 0)
        if self.ridge is not None:
            shrinkage /= 1 + step * self.ridge
        values *= self._to_rows(shrinkage)
        return values

    def beyond_ridge(self, correlation: Array, coef: Array) -> Array:
        """Return the part of the correlations that the ridge does not balance."""
        if self.ridge is None:
            return correlation
        return correlation - self._to_rows(self.ridge) * coef

    def certify(
        self, coef: Array, correlation: Array, datafit: Array, step: Array
    ) -> tuple[Array, Array, Array]:
        """Return each problem's duality gap and objective, and the groups' violations.

        A violation is the dual norm ratio minus one. The gap is exact for least
        squares, and holds to second order for a likelihood. A flat group adds what it
        could gain by growing as large as the largest group, and by one more step.
        """
        norms, smooth = group_norms(self.groups, coef), datafit
        correlation = self.beyond_ridge(correlation, coef)
        if self.ridge is not None:
            smooth = datafit + 0.5 * dots(self.ridge * norms, norms)
        norm_terms = dots(self.strengths, norms)
        if self.l1 is not None:
            norm_terms += dots(self._to_rows(self.l1), np.abs(coef).sum(2)[..., None])
        beyond_l1 = group_norms(self.groups, self._soft_threshold(correlation, 1.0))
        excess = beyond_l1 - self.strengths
        violations = excess * self.inverse_strengths
        if self.l1 is not None:
            violations[beyond_l1 == 0] = -1
        scale = 1 / (1 + violations.max(axis=0, initial=0))
        gap = (1 - scale) ** 2 * smooth + norm_terms - scale * dots(coef, correlation)
        flat_excess = np.maximum(excess, 0) * (self.inverse_strengths == 0)
        gap += dots(flat_excess, norms.max(axis=0) + step * flat_excess)
        return gap, smooth + norm_terms + self.constant, violations
