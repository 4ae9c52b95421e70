"""A quick fit on a few groups, from which a dominant component can be told."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ...linalg import Design, PseudoInverse
from ...linalg.krylov import cgls
from ...linalg.probes import probe_rng
from ...structures import Groups

# An iterative solve takes at most so many steps.
MAX_STEPS = 25


@dataclass(frozen=True)
class PilotFit:
    """A state of stagewise OMP: choose groups by ``correlations``, and ``refit``.

    Attributes
    ----------
    coef : ndarray
        The latent coefficients.
    rows, inverse : ndarray and PseudoInverse, or None
        The latent rows of the last refit, and unless it was rough, their inverse.
    """

    design: Design
    groups: Groups
    targets: Array
    coef: Array
    residual: Array
    rows: Array | None = None
    inverse: PseudoInverse | None = None

    @classmethod
    def start(
        cls, design: Design, groups: Groups, targets: Array, coef: Array | None = None
    ) -> PilotFit:
        """Begin at some latent coefficients, or at zero."""
        if coef is None:
            coef, residual = np.zeros((groups.n_latent, targets.shape[1])), targets
        else:
            residual = targets - design.dot(groups.to_features(coef))
        return cls(design, groups, targets, coef, residual)

    @property
    def feature_coef(self) -> Array:
        """The coefficients of the columns of X."""
        return self.groups.to_features(self.coef)

    def correlations(self) -> Array:
        """Return the norm of each group's products with the residual."""
        return self.groups.norms(self.design.tdot(self.residual))

    def refit(self, ids: Array, rough: tuple[float, int] | None = None) -> PilotFit:
        """Return least squares on some groups.

        ``rough`` is a tolerance and a number of steps. With it, columns that cost a
        product each get plain conjugate gradients, which need no Gram matrix or norms.
        """
        rows, coef = self.groups.positions(ids), np.zeros(self.coef.shape)
        part, start = self.design.restrict(self.groups.index[rows]), self.coef[rows]
        inverse = None
        if rough and not self.design.has_cheap_norms:
            coef[rows] = cgls(part, self.targets, rough[0], start, rough[1])
        else:
            inverse = PseudoInverse(part, max_steps=MAX_STEPS)
            coef[rows] = inverse.solve(self.targets, start)
        residual = self.targets - part.dot(coef[rows])
        return replace(self, coef=coef, residual=residual, rows=rows, inverse=inverse)

    def noise_responses(self, n_probes: int) -> Array:
        """Return what the last refit, which was not rough, makes of white noises."""
        assert self.inverse is not None
        probes = probe_rng().standard_normal((len(self.targets), n_probes))
        latent = np.zeros((len(self.coef), n_probes))
        latent[self.rows] = self.inverse(probes)
        return self.groups.to_features(latent)
