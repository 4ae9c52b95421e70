"""Leaving some directions out of the rows of a least-squares problem."""

import numpy as np
from scipy import linalg

from .._typing import Array
from .derived import Composition
from .design import Design
from .kinds import DenseDesign


class Complement(Design):
    """Orthonormal rows that span all that is orthogonal to some columns.

    Unlike a projection it drops a row for each column, so the noise stays white, and
    orthogonal rows of X stay orthogonal.
    """

    def __init__(self, columns: Array) -> None:
        (self._reflectors, self._scales), _ = linalg.qr(columns, mode="raw")
        self.shape = (len(columns) - len(self._scales), len(columns))

    def dot(self, coef: Array) -> Array:
        return self._rotate("T", coef)[len(self._scales) :]

    def tdot(self, residual: Array) -> Array:
        return self._rotate("N", np.pad(residual, [(len(self._scales), 0), (0, 0)]))

    def times(self, design: Design) -> Design:
        """Return the product with a design, which stays dense if it is."""
        if isinstance(design, DenseDesign):
            return DenseDesign(self.dot(design.array))
        return Composition(self, design)

    def _rotate(self, transpose: str, vectors: Array) -> Array:
        work = 64 * vectors.shape[1]
        factors = self._reflectors, self._scales
        return linalg.lapack.dormqr("L", transpose, *factors, vectors, work)[0]
