"""Replacing a tall problem by a square one with the same residual norms."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._typing import Array
from .cholesky import inverse_or_zero, lower_solve
from .design import Design
from .kinds import DenseDesign


@dataclass
class RowCompression:
    """``X = Q R`` with orthonormal Q, which is never formed."""

    source: Design
    design: DenseDesign
    pivots: Array
    triangle: Array

    def targets(self, targets: Array) -> tuple[Array, float]:
        """Return ``Q' y`` and the energy of y outside the range of X."""
        inside = np.zeros((self.design.shape[0], targets.shape[1]))
        correlations = self.source.tdot(targets)[self.pivots]
        inside[: len(self.pivots)] = lower_solve(self.triangle, correlations)
        outside = np.vdot(targets, targets) - np.vdot(inside, inside)
        return inside, max(float(outside), 0.0)


def compress_rows(design: Design, least_share: float | None = None) -> RowCompression:
    """Find R by a pivoted Cholesky factorisation of the Gram matrix.

    A column adds to the rank if over ``least_share`` of its energy is new.
    """
    gram = design.gram()
    norms = np.sqrt(np.maximum(gram.diagonal(), 0.0))
    scale = inverse_or_zero(norms)
    gram *= scale
    gram *= scale[:, None]
    factor, order, rank, _ = lapack.dpstrf(
        gram.T, tol=least_share or design.precision.gram_rank, lower=1, overwrite_a=1
    )
    order = order - 1
    factor = np.tril(factor[:, :rank]) * norms[order, None]
    columns = np.zeros((len(order), max(rank, 1)))
    columns[order, :rank] = factor
    triangle = np.asfortranarray(factor[:rank])
    return RowCompression(design, DenseDesign(columns.T), order[:rank], triangle)
