"""Removing the intercept and the sample weights from a least-squares problem."""

import numpy as np
from scipy import sparse

from .._typing import Array
from .design import DerivedDesign, Design, chunks
from .kinds import DenseDesign, SparseDesign
from .precision import DOUBLE
from .probes import probe_rng
from .units import ColumnNorms


class Centring:
    """A linear map of the rows that eliminates the intercept and the sample weights.

    Subtracting means would leave a direction with zero residual, which makes X
    rank-deficient and biases noise estimates. A Householder reflection moves that
    direction into the first sample, and the sample is dropped. The two steps together
    subtract from the others one offset, a weighted mean that favours the first sample.

    Samples of weight zero are dropped too. A sample is ``n_parts`` neighbouring rows,
    real and imaginary, and each part has an intercept of its own.
    """

    def __init__(
        self,
        n_samples: int,
        fit_intercept: bool,
        weights: Array | None = None,
        n_parts: int = 1,
    ) -> None:
        self.fit_intercept, self.n_parts = fit_intercept, n_parts
        self.is_weighted = weights is not None
        weights = np.ones(n_samples) if weights is None else weights
        self.weights, present = weights / weights.sum(), np.flatnonzero(weights)
        # A lone sample is kept, as zeros, so that no array is empty.
        skipped = int(fit_intercept and len(present) > 1)
        has_all = len(present) == n_samples
        self.kept = slice(skipped, None) if has_all else present[skipped:]
        self.scales = np.sqrt(weights[self.kept])
        root = np.sqrt(self.weights[present[0]])
        self.offset_weights = self.weights / (1 + root)
        self.offset_weights[present[0]] += root / (1 + root)

    def mean(self, design: Design) -> Array:
        """Return each part's weighted column means; zeros without an intercept."""
        if not self.fit_intercept:
            return np.zeros((self.n_parts, design.shape[1]))
        weights = self.weights[:, None, None] * np.eye(self.n_parts)
        return design.tdot(weights.reshape(-1, self.n_parts)).T

    def apply(self, rows: Array) -> Array:
        """Map a dense 2-D array. Constant columns become exact zeros."""
        if not (self.fit_intercept or self.is_weighted):
            return rows
        return self._apply(rows)[0]

    def _apply(self, rows: Array) -> tuple[Array, Array]:
        """Return the mapped array, and the squared norms of its columns."""
        samples = rows.reshape(len(self.weights), -1)
        offset = self.offset_weights @ samples if self.fit_intercept else 0.0
        centred = samples[self.kept] - offset
        if self.is_weighted:
            centred *= self.scales[:, None]
        squared_norms = np.einsum("ij,ij->j", centred, centred)
        is_constant = squared_norms <= len(centred) * (DOUBLE.rounding * offset) ** 2
        if is_constant.any():
            centred[:, is_constant] = squared_norms[is_constant] = 0.0
        mapped = centred.reshape(self.n_parts * len(centred), rows.shape[1])
        return mapped, squared_norms.reshape(self.n_parts, -1).sum(axis=0)

    def apply_adjoint(self, rows: Array) -> Array:
        """Apply the transpose of the map."""
        out = np.zeros((len(self.weights), self.n_parts * rows.shape[1]))
        out[self.kept] = rows.reshape(len(self.scales), -1) * self.scales[:, None]
        if self.fit_intercept:
            out -= np.outer(self.offset_weights, out.sum(axis=0))
        return out.reshape(self.n_parts * len(out), rows.shape[1])

    def transform(self, design: Design) -> Design:
        """Map a design; a sparse or matrix-free one stays so."""
        if not (self.fit_intercept or self.is_weighted):
            return design
        if isinstance(design, DenseDesign):
            return DenseDesign(*self._apply(design.array))
        if isinstance(design, SparseDesign) and self.n_parts == 1:
            return self._transform_sparse(design.matrix)
        return _CentredOperator(design, self)

    def column_norms(self, design: Design) -> ColumnNorms:
        """Return the norms of the mapped columns, without a dense copy of them."""
        if not isinstance(design, DenseDesign):
            mapped = self.transform(design)
            squares = np.maximum(mapped.squared_column_norms(), 0.0)
        else:
            parts = chunks(design.shape[1], 8 * design.shape[0])
            blocks = (design.array[:, part] for part in parts)
            squares = np.concatenate([self._apply(block)[1] for block in blocks])
        return ColumnNorms(np.sqrt(squares), design.shape[0])

    def _transform_sparse(self, matrix: sparse.csc_array) -> Design:
        offset, kept, present = np.zeros(matrix.shape[1]), self.kept, self.weights > 0
        if not present.all():
            matrix, kept = matrix[present, :], slice(-len(self.scales), None)
        if self.fit_intercept:
            # Shifting a fully stored column here avoids cancellation in each product.
            counts = np.diff(matrix.indptr)
            row = matrix[[int(np.argmax(self.weights[present]))], :].toarray()[0]
            matrix = matrix.copy()
            matrix.data -= np.repeat(row * (counts == matrix.shape[0]), counts)
            offset = matrix.T @ self.offset_weights[present]
        matrix = matrix[kept, :]
        matrix = matrix.multiply(self.scales[:, None]) if self.is_weighted else matrix
        return SparseDesign(sparse.csc_array(matrix), self.scales, offset)


class _CentredOperator(DerivedDesign):
    """A matrix-free X followed by the centring, with its constant columns zeroed."""

    def __init__(self, parent: Design, centring: Centring) -> None:
        n_rows = centring.n_parts * len(centring.scales)
        super().__init__(parent, (n_rows, parent.shape[1]))
        self.centring = centring
        # Rounding leaves noise in a constant column; random probes expose it.
        probes = probe_rng().standard_normal((n_rows, 2))
        response = np.abs(parent.tdot(centring.apply_adjoint(probes))).max(axis=1)
        means = np.abs(centring.mean(parent)).max(axis=0)
        noise = self.precision.rounding * np.sqrt(n_rows) * means
        self.varies = (response > noise)[:, None]

    def dot(self, coef: Array) -> Array:
        return self.centring.apply(self.parent.dot(coef * self.varies))

    def tdot(self, residual: Array) -> Array:
        return self.parent.tdot(self.centring.apply_adjoint(residual)) * self.varies
