"""Removing the unpenalised groups, and the excluded ones, from a problem."""

import numpy as np

from ...._typing import Array
from ....linalg import Design, PseudoInverse
from ....linalg.derived import DeflatedDesign
from ....structures import Groups
from ...solution import Solution

# An unpenalised group that cannot be projected out gets this fraction of the largest
# penalty that could matter to it, which moves the objective by about its square.
EPSILON_WEIGHT = 1e-7


class Reduction:
    """The problem left once least squares has fitted the free (unpenalised) groups."""

    def __init__(
        self, design: Design, groups: Groups, is_free: Array, is_excluded: Array
    ) -> None:
        self.full_design, self.full_groups = design, groups
        self.design, self.groups = design, groups
        self.is_excluded = is_excluded
        self.kept = np.flatnonzero(~(is_free | is_excluded))
        free = np.flatnonzero(is_free)
        self.rows, self.free_rows = groups.positions(self.kept), groups.positions(free)
        self.deflated: DeflatedDesign | None = None
        if len(free):
            inverse = PseudoInverse(design.restrict(groups.index[self.free_rows]))
            self.design = self.deflated = DeflatedDesign(design, inverse)
        if 0 < len(self.kept) < len(groups):
            self.groups = groups.subset(self.kept)

    @property
    def allowed_design(self) -> Design:
        """The columns of X that are not excluded."""
        if not self.is_excluded.any():
            return self.full_design
        allowed = np.flatnonzero(~self.is_excluded)
        return self.full_design.restrict(self.full_groups.columns(allowed))

    def targets(self, targets: Array) -> Array:
        """Return what the free groups leave of the targets, beyond rounding."""
        if self.deflated is None:
            return targets
        residual = self.deflated.deflate(targets)
        rounding = 10 * self.design.precision.resolution * np.linalg.norm(targets)
        return residual * (np.linalg.norm(residual) > rounding)

    def solution(
        self, targets: Array, coef: Array | None, n_iter: int, converged: bool
    ) -> Solution:
        """Complete the kept groups' latent ``coef`` (None is zero) with the rest."""
        groups = self.full_groups
        latent = np.zeros((groups.n_latent, targets.shape[1]))
        solved = True
        if coef is not None:
            latent[self.rows] = coef
        if self.deflated is not None:
            residual = targets - self.full_design.dot(groups.to_features(latent))
            inverse = self.deflated.removed
            latent[self.free_rows] = free = inverse.solve(residual)
            solved = bool(inverse.has_converged(residual, free).all())
        active = np.flatnonzero(groups.latent_norms(latent))
        return Solution(
            groups.to_features(latent), n_iter, converged, {}, active, latent, solved
        )
