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
from .panels import Panel


@dataclass
class Blocks:
    """What the learning rules need of one panel, stacked over its groups."""

    panel: Panel
    gamma: Array
    B: Array
    precision: Array  # X_i' C^-1 X_i
    pull: Array  # X_i' C^-1 y
    smoothed_pull: Array  # B X_i' C^-1 y, which is mu_i / gamma_i

    @cached_property
    def capacity(self) -> Array:
        """``Tr(B X_i' C^-1 X_i)``: how fast ``log det C`` grows with gamma_i."""
        return self.precision.reshape(len(self.gamma), -1) @ self.B.ravel()

    @cached_property
    def demand(self) -> Array:
        """``mu_i' B^-1 mu_i / gamma_i^2`` per target: how fast the misfit falls."""
        total = np.einsum("gdt,gdt->g", self.pull, self.smoothed_pull)
        return np.maximum(total, 0.0) / self.pull.shape[2]

    @cached_property
    def mean(self) -> Array:
        """The posterior means ``mu_i``."""
        return self.gamma[:, None, None] * self.smoothed_pull


class Posterior:
    """Everything that follows from ``gamma``, ``r`` and ``lam``."""

    def __init__(self, model: Model, gamma: Array, r: float, lam: float) -> None:
        self.model, self.gamma, self.r, self.lam = model, gamma, r, lam
        side = model.design.shape[0]
        covariance = np.zeros((side, side), order="F")
        for panel in model.panels:
            root = panel.covariance_root(gamma[panel.ids], r)
            blas.dsyrk(1.0, root.T, 1.0, covariance, lower=1, overwrite_c=1)
        factor = shifted_cholesky(covariance, lam)
        # Multiplying by the inverse factor is about twice as fast as solving.
        self.whitener = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
        self.white_targets = self.whitener @ model.targets
        residual = lam * (self.whitener.T @ self.white_targets)
        energy = float(np.vdot(residual, residual)) + model.outside
        self.residual_energy = energy / model.n_targets
        self.panels = model.panels

    @cached_property
    def blocks(self) -> list[Blocks]:
        """The statistics of the active panels."""
        return [self.probe(panel) for panel in self.panels]

    def probe(self, panel: Panel) -> Blocks:
        """Return the statistics of a panel, active or not."""
        white = blas.dtrmm(1.0, self.whitener, panel.rows().T, lower=1).T
        B = ar1_matrix(self.r, panel.size, panel.n_parts)
        pull = panel.by_group(white @ self.white_targets)
        precision = panel.block_grams(white)
        return Blocks(panel, self.gamma[panel.ids], B, precision, pull, B @ pull)

    def per_group(self, values: list[Array]) -> Array:
        """Merge one array per panel into one over all groups; zero if inactive."""
        out = np.zeros(len(self.gamma))
        for blocks, part in zip(self.blocks, values, strict=True):
            out[blocks.panel.ids] = part
        return out

    @cached_property
    def capacity(self) -> Array:
        """:attr:`Blocks.capacity` over all groups."""
        return self.per_group([blocks.capacity for blocks in self.blocks])

    @cached_property
    def demand(self) -> Array:
        """:attr:`Blocks.demand` over all groups."""
        return self.per_group([blocks.demand for blocks in self.blocks])

    @cached_property
    def freedom(self) -> Array:
        """The degrees of freedom that each group spends on the fit."""
        return self.gamma * self.capacity

    @cached_property
    def coef(self) -> Array:
        """The posterior mean of the coefficients."""
        groups = self.model.groups
        latent = np.zeros((groups.n_latent, self.model.n_targets))
        for blocks in self.blocks:
            rows = groups.starts[blocks.panel.ids, None] + np.arange(blocks.panel.size)
            latent[rows] = blocks.mean
        return groups.to_features(latent)

    @property
    def cost(self) -> float:
        """The cost (3), summed over the targets."""
        model = self.model
        log_det = -2 * np.log(self.whitener.diagonal()).sum()
        log_det += (model.n_rows - len(self.whitener)) * np.log(self.lam)
        misfit = np.sum(self.white_targets**2) + model.outside / self.lam
        return float(model.n_targets * log_det + misfit)

    def is_near(self, coef: Array | None, tol: float) -> bool:
        """Whether the mean differs from ``coef`` by at most ``tol`` of its norm."""
        if coef is None:
            return False
        return bool(np.linalg.norm(self.coef - coef) <= tol * np.linalg.norm(self.coef))

    def solution(self, n_iter: int, converged: bool) -> Solution:
        """Report this posterior as the result of a fit."""
        is_exact = self.lam <= self.model.noise_floor
        coef, gamma, scales = self.coef, self.gamma, self.model.dictionary.scales
        if scales is not None:
            groups = self.model.groups
            coef = coef * scales[:, None]
            gamma = gamma * groups.sum(scales**2) / groups.sizes
        details = {
            "lam": 0.0 if is_exact else self.lam,
            "gamma": gamma,
            "correlation": self.r,
            "posterior": self.covariance(),
        }
        return Solution(coef, n_iter, converged, details, np.flatnonzero(gamma))

    def covariance(self) -> dict[str, Any]:
        """Describe ``Sigma_x = Sigma_0 - V' V`` on the active features."""
        groups, features = self.model.groups, self.model.active_features()
        rows, columns, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for blocks in self.blocks:
            size = blocks.panel.size
            table = np.searchsorted(features, groups.columns(blocks.panel.ids))
            rows.append(table.repeat(size))
            columns.append(np.tile(table.reshape(-1, size), size).ravel())
            values.append(np.outer(blocks.gamma, blocks.B).ravel())
        prior = sparse.csr_array(
            (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))),
            shape=(len(features), len(features)),
        )
        spread = prior @ self.model.restrict(features).to_array().T
        if (scales := self.model.dictionary.scales) is not None:
            scales = scales[features]
            spread *= scales[:, None]
            prior.data *= scales.repeat(np.diff(prior.indptr)) * scales[prior.indices]
        return {
            "features": features,
            "prior": (prior.data, prior.indices, prior.indptr),
            "reduction": spread @ self.whitener.T,
        }
