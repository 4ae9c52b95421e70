"""The posterior for given hyperparameters, through one Cholesky factor of C."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from ..._typing import Array
from ...linalg.ar1 import ar1_matrix
from ...linalg.cholesky import shifted_cholesky
from ..solution import Solution
from .model import Model
from .stacks import GroupStack


@dataclass
class StackStatistics:
    """What the learning rules need to know of each group of a stack."""

    stack: GroupStack
    gamma: Array
    B: Array
    S: Array  # X_i' C^-1 X_i, the sparsity factor
    Q: Array  # X_i' C^-1 y, the quality factor
    BQ: Array  # B Q, which is mu_i / gamma_i

    @cached_property
    def log_det_slope(self) -> Array:
        """``Tr(B S)``: how fast ``log det C`` grows with gamma_i."""
        return self.S.reshape(len(self.gamma), -1) @ self.B.ravel()

    @cached_property
    def misfit_slope(self) -> Array:
        """``Q' B Q`` per target: how fast ``y' C^-1 y`` falls with gamma_i."""
        total = np.einsum("gdt,gdt->g", self.Q, self.BQ)
        return np.maximum(total, 0.0) / self.Q.shape[2]

    @cached_property
    def mean(self) -> Array:
        """The posterior means ``mu_i``."""
        return self.gamma[:, None, None] * self.BQ


class Posterior:
    """Everything that follows from ``gamma``, ``r`` and ``lam``."""

    def __init__(self, model: Model, gamma: Array, r: float, lam: float) -> None:
        self.model, self.gamma, self.r, self.lam = model, gamma, r, lam
        n_rows = model.design.shape[0]
        covariance = np.zeros((n_rows, n_rows), order="F")
        for stack in model.stacks:
            root = stack.covariance_root(gamma[stack.ids], r)
            blas.dsyrk(1.0, root.T, 1.0, covariance, lower=1, overwrite_c=1)
        factor = shifted_cholesky(covariance, lam)
        # Multiplying by the inverse factor is about twice as fast as solving.
        self.whitener = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
        self.white_targets = self.whitener @ model.targets
        residual = lam * (self.whitener.T @ self.white_targets)
        energy = float(np.vdot(residual, residual)) + model.discarded_energy
        self.residual_energy = energy / model.n_targets
        self.stacks = model.stacks
        self.is_noiseless = lam <= model.noise_floor

    @cached_property
    def statistics(self) -> list[StackStatistics]:
        """The statistics of the active stacks."""
        return [self.statistics_of(stack) for stack in self.stacks]

    def statistics_of(self, stack: GroupStack) -> StackStatistics:
        """Return the statistics of a stack, active or not."""
        white = blas.dtrmm(1.0, self.whitener, stack.rows().T, lower=1).T
        B = ar1_matrix(self.r, stack.size, stack.n_parts)
        Q = stack.by_group(white @ self.white_targets)
        S = stack.block_grams(white)
        return StackStatistics(stack, self.gamma[stack.ids], B, S, Q, B @ Q)

    def _per_group(self, values: list[Array]) -> Array:
        """Merge one array per stack into one over all groups; zero if inactive."""
        out = np.zeros(len(self.gamma))
        for stack, part in zip(self.stacks, values, strict=True):
            out[stack.ids] = part
        return out

    @cached_property
    def log_det_slope(self) -> Array:
        """:attr:`StackStatistics.log_det_slope` over all groups."""
        return self._per_group([stats.log_det_slope for stats in self.statistics])

    @cached_property
    def misfit_slope(self) -> Array:
        """:attr:`StackStatistics.misfit_slope` over all groups."""
        return self._per_group([stats.misfit_slope for stats in self.statistics])

    @cached_property
    def dof(self) -> Array:
        """The effective degrees of freedom of each group."""
        return self.gamma * self.log_det_slope

    @cached_property
    def coef(self) -> Array:
        """The posterior mean of the coefficients."""
        groups = self.model.groups
        latent = np.zeros((groups.n_latent, self.model.n_targets))
        for stats in self.statistics:
            rows = groups.starts[stats.stack.ids, None] + np.arange(stats.stack.size)
            latent[rows] = stats.mean
        return groups.to_features(latent)

    @property
    def cost(self) -> float:
        """The cost (3), summed over the targets."""
        model = self.model
        log_det = -2 * np.log(self.whitener.diagonal()).sum()
        log_det += (model.n_rows - len(self.whitener)) * np.log(self.lam)
        misfit = np.sum(self.white_targets**2) + model.discarded_energy / self.lam
        return float(model.n_targets * log_det + misfit)

    def is_near(self, coef: Array | None, tol: float) -> bool:
        """Whether the mean differs from ``coef`` by at most ``tol`` of its norm."""
        if coef is None:
            return False
        return bool(np.linalg.norm(self.coef - coef) <= tol * np.linalg.norm(self.coef))

    def solution(self, n_iter: int, converged: bool) -> Solution:
        """Report this posterior as the result of a fit."""
        coef, gamma, scales = self.coef, self.gamma, self.model.dictionary.scales
        if scales is not None:
            groups = self.model.groups
            coef = coef * scales[:, None]
            gamma = gamma * groups.sum(scales**2) / groups.sizes
        details = {
            "lam": 0.0 if self.is_noiseless else self.lam,
            "gamma": gamma,
            "correlation": self.r,
            "posterior": self.covariance(),
        }
        return Solution(coef, n_iter, converged, details, np.flatnonzero(gamma))

    def covariance(self) -> dict[str, Any]:
        """Store ``Sigma_x = prior - reduction reduction'`` on the active features."""
        groups, features = self.model.groups, self.model.active_features()
        rows, columns, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for stats in self.statistics:
            size = stats.stack.size
            table = np.searchsorted(features, groups.columns(stats.stack.ids))
            rows.append(table.repeat(size))
            columns.append(np.tile(table.reshape(-1, size), size).ravel())
            values.append(np.outer(stats.gamma, stats.B).ravel())
        index, n = (np.concatenate(rows), np.concatenate(columns)), len(features)
        prior = sparse.csr_array((np.concatenate(values), index), shape=(n, n))
        cross = prior @ self.model.restrict(features).to_array().T
        if (scales := self.model.dictionary.scales) is not None:
            scales = scales[features]
            cross *= scales[:, None]
            prior.data *= scales.repeat(np.diff(prior.indptr)) * scales[prior.indices]
        return {
            "features": features,
            "prior": (prior.data, prior.indices, prior.indptr),
            "reduction": cross @ self.whitener.T,
        }
