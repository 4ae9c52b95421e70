"""Removing the intercept and the sample weights from a least-squares problem."""

import numpy as np
from scipy import sparse

from .._typing import Array
from .design import DenseDesign, Design, SparseDesign

# A column that varies less than this, relative to its mean, is constant.
_CONSTANT = 1e-12


class Centring:
    """A linear map on the rows after which no intercept or weight is left.

    Subtracting means would leave a direction with zero residual, which makes X
    rank-deficient and biases noise estimates. A Householder reflection moves that
    direction into the first row, and the row is dropped. The two steps together
    subtract from the other rows one anchor, between the mean and the first row.
    """

    def __init__(
        self, n_rows: int, fit_intercept: bool, weights: Array | None = None
    ) -> None:
        self.fit_intercept = fit_intercept
        self.is_weighted = weights is not None
        weights = np.ones(n_rows) if weights is None else weights
        self.shares = weights / weights.sum()
        # A lone row is kept, as a row of zeros, so that no array is empty.
        self.first = int(fit_intercept and n_rows > 1)
        self.scales = np.sqrt(weights[self.first :])
        pull = np.sqrt(self.shares[0]) / (1 + np.sqrt(self.shares[0]))
        self.anchor_shares = (1 - pull) * self.shares
        self.anchor_shares[0] += pull

    def mean(self, design: Design) -> Array:
        """Return the weighted column means; zeros without an intercept."""
        if not self.fit_intercept:
            return np.zeros(design.shape[1])
        return design.tdot(self.shares[:, None])[:, 0]

    def apply(self, rows: Array) -> Array:
        """Map a dense 2-D array. Constant columns become exact zeros."""
        if not self.fit_intercept:
            return rows * self.scales[:, None] if self.is_weighted else rows
        anchor = self.anchor_shares @ rows
        centred = rows[self.first :] - anchor
        if self.is_weighted:
            centred *= self.scales[:, None]
        spread = np.einsum("ij,ij->j", centred, centred) / len(centred)
        centred[:, spread <= (_CONSTANT * anchor) ** 2] = 0.0
        return centred

    def apply_adjoint(self, rows: Array) -> Array:
        """Apply the transpose of the map."""
        out = np.zeros((len(self.shares), rows.shape[1]))
        out[self.first :] = rows * self.scales[:, None]
        if self.fit_intercept:
            out -= np.outer(self.anchor_shares, out.sum(axis=0))
        return out

    def transform(self, design: Design) -> Design:
        """Map a design; a sparse or matrix-free one stays so."""
        if not (self.fit_intercept or self.is_weighted):
            return design
        if isinstance(design, DenseDesign):
            return DenseDesign(self.apply(design.array))
        if isinstance(design, SparseDesign):
            return self._transform_sparse(design.matrix)
        return _CentredOperator(design, self)

    def _transform_sparse(self, matrix: sparse.csc_array) -> Design:
        anchor = np.zeros(matrix.shape[1])
        if self.fit_intercept:
            # A full column may sit far from zero: shift it now, and lose no digits.
            counts = np.diff(matrix.indptr)
            row = matrix[[int(np.argmax(self.shares))], :].toarray()[0]
            matrix = matrix.copy()
            matrix.data -= np.repeat(row * (counts == matrix.shape[0]), counts)
            anchor = matrix.T @ self.anchor_shares
        matrix = matrix[self.first :, :]
        matrix = matrix.multiply(self.scales[:, None]) if self.is_weighted else matrix
        return SparseDesign(sparse.csc_array(matrix), self.scales, anchor)


class _CentredOperator(Design):
    def __init__(self, parent: Design, centring: Centring) -> None:
        self.parent, self.centring = parent, centring
        self.shape = (len(centring.scales), parent.shape[1])
        # Rounding leaves noise in a constant column; random probes expose it.
        probes = np.random.default_rng(0).standard_normal((self.shape[0], 2))
        response = np.abs(parent.tdot(centring.apply_adjoint(probes))).max(axis=1)
        noise = _CONSTANT * np.sqrt(self.shape[0]) * np.abs(centring.mean(parent))
        self.varies = (response > noise)[:, None]

    def dot(self, coef: Array) -> Array:
        return self.centring.apply(self.parent.dot(coef * self.varies))

    def tdot(self, residual: Array) -> Array:
        return self.parent.tdot(self.centring.apply_adjoint(residual)) * self.varies
