"""The units in which a batch is solved, and its penalties in them."""

from dataclasses import replace

import numpy as np

from ...._typing import Array
from ....linalg.cholesky import inverse_or_zero
from ....structures import Groups
from ..drivers.lasso import MIN_SLOPE_LIMITS
from ..terms.regulariser import Regulariser
from .penalty import BatchPenalty, group_norms

# Below this fraction of its slope at zero, a non-convex penalty counts as flat.
_FLAT_SLOPE = 0.5


class Scaling:
    """Gives each group columns of mean squared norm one, and each target a unit.

    One step size then suits all groups, and single precision cannot overflow. The
    intercept is a last group, and the columns of an excluded group are set to zero.
    """

    def __init__(
        self, groups: Groups, regulariser: Regulariser, norms: Array, n_intercepts: int
    ) -> None:
        """``norms`` are those of all columns, the intercept's last."""
        self.regulariser, self.n_coefs = regulariser, groups.n_latent
        weights, n_groups = regulariser.weights, len(groups)
        if n_intercepts:
            index = np.r_[groups.index, groups.n_features + np.arange(n_intercepts)]
            groups = Groups(np.r_[groups.sizes, n_intercepts], index)
            weights = np.r_[weights, 0.0]
        self.groups, is_allowed = groups, np.isfinite(weights)
        self.weights = np.where(is_allowed, weights, 1.0)[:, None, None]
        self.is_coef = (np.arange(len(groups)) < n_groups)[:, None, None]
        n_varying = np.maximum(groups.sum(1.0 * (norms > 0)), 1)
        rms = np.sqrt(groups.sum(norms**2) / n_varying)
        self.rms = np.where(rms > 0, rms, 1.0)[:, None, None]
        self.row_rms = self.rms.repeat(groups.sizes, axis=0)
        # What multiplies each latent row's column of norm one.
        self.factors = groups.to_latent(norms) / self.row_rms[:, 0, 0]
        self.factors *= is_allowed.repeat(groups.sizes)

    def feasible(self, coef: Array) -> Array:
        """Return the nearest coefficients that obey the sign constraint."""
        if self.regulariser.positive:
            coefs, intercept = np.split(coef, [self.n_coefs])
            return np.concatenate([np.maximum(coefs, 0), intercept])
        return coef

    def penalty(
        self, alphas: Array, n_samples: Array, units: Array, dtype: type
    ) -> BatchPenalty:
        """Return the convex penalty. The arguments have a row for each problem."""
        terms, scale = self.regulariser, n_samples / (units * self.rms)
        slopes = (1 - terms.l1_ratio) * self.weights * alphas
        strengths = (slopes * scale).astype(dtype)
        l1 = (terms.l1_ratio * (self.weights > 0) * alphas * scale).astype(dtype)
        inverse: Array = inverse_or_zero(strengths + l1).astype(dtype)
        penalty = BatchPenalty(self.groups, strengths, inverse, 0 * strengths[0])
        if terms.l1_ratio or terms.positive:
            lower = np.where(self.is_coef & terms.positive, -np.inf, -l1)
            penalty.l1_bounds = np.array([lower, l1]).repeat(self.groups.sizes, axis=1)
            penalty.l1 = l1 if terms.l1_ratio else None
        if terms.ridge:
            ridge = terms.ridge * self.is_coef * n_samples / self.rms**2
            penalty.ridge = ridge.astype(dtype)
        return penalty

    def tangent(
        self,
        convex: BatchPenalty,
        coef: Array,
        n_samples: Array,
        curvature: Array,
        tol: Array,
    ) -> BatchPenalty:
        """Return the tangent of the non-convex penalty at some coefficients."""
        assert self.regulariser.nonconvex is not None
        # The penalty scales with the targets, so their unit can be left in.
        lam = convex.strengths * self.rms / n_samples
        at = curvature * group_norms(self.groups, coef) / self.rms
        pair = self.regulariser.nonconvex.tangents(at.ravel(), lam.ravel())
        slopes, offsets = (np.reshape(part, lam.shape) for part in pair)
        slopes = np.maximum(slopes, np.clip(tol, *MIN_SLOPE_LIMITS) * lam)
        strengths = (slopes * n_samples / self.rms).astype(coef.dtype)
        total = strengths if convex.l1 is None else strengths + convex.l1
        is_steep = total * convex.inverse_strengths > _FLAT_SLOPE
        constant = n_samples * offsets.sum(axis=0) / curvature
        return replace(
            convex,
            strengths=strengths,
            inverse_strengths=np.where(is_steep, 1 / total, 0),
            constant=constant.astype(coef.dtype),
        )
