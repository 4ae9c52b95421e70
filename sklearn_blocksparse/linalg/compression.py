"""Replacing a tall problem by a square one with the same residual norms."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._typing import Array
from .cholesky import inverse_or_zero, lower_solve
from .design import Design
from .kinds import DenseDesign
from .krylov import column_energies


@dataclass
class RowCompression:
    """``X = Q R`` with orthonormal Q, which is never formed."""

    source: Design
    design: DenseDesign
    pivots: Array
    triangle: Array

    def targets(self, targets: Array) -> tuple[Array, float]:
        """Return ``Q' y`` and the squared norm of y outside the range of X."""
        inside, outside = self._split(targets)
        return inside, max(float(outside.sum()), 0.0)

    def padded_design(self) -> DenseDesign:
        """Return R over a row of zeros, which stands for all the rows that went."""
        return DenseDesign(np.pad(self.design.array, ((0, 1), (0, 0))))

    def padded_targets(self, targets: Array) -> Array:
        """Return the targets whose residuals on ``padded_design`` keep their norms."""
        inside, outside = self._split(targets)
        return np.vstack([inside, np.sqrt(np.maximum(outside, 0.0))])

    def _split(self, targets: Array) -> tuple[Array, Array]:
        """Return ``Q' y``, and each column's squared norm outside the range of X."""
        inside = np.zeros((self.design.shape[0], targets.shape[1]))
        correlations = self.source.tdot(targets)[self.pivots]
        inside[: len(self.pivots)] = lower_solve(self.triangle, correlations)
        return inside, column_energies(targets) - column_energies(inside)


def compress_rows(design: Design, min_pivot: float | None = None) -> RowCompression:
    """Find R by a pivoted Cholesky factorisation of the Gram matrix.

    A column adds to the rank if its pivot is over ``min_pivot`` times its squared norm.
    """
    gram = design.gram()
    norms = np.sqrt(np.maximum(gram.diagonal(), 0.0))
    scale = inverse_or_zero(norms)
    gram *= scale
    gram *= scale[:, None]
    factor, order, rank, _ = lapack.dpstrf(
        gram.T, tol=min_pivot or design.precision.gram_rank, lower=1, overwrite_a=1
    )
    order = order - 1
    factor = np.tril(factor[:, :rank]) * norms[order, None]
    columns = np.zeros((len(order), max(rank, 1)))
    columns[order, :rank] = factor
    triangle = np.asfortranarray(factor[:rank])
    return RowCompression(design, DenseDesign(columns.T), order[:rank], triangle)
