"""The columns of the working set, in the metric that solves each group exactly.

A rotation inside a group leaves its norm alone. So a group of correlated columns is
turned to the eigenvectors of its Gram matrix, and each gets a step size of its own.
"""

import numpy as np
from scipy import sparse

from ...._typing import Array
from ....linalg import Design
from ....linalg.design import chunks
from ....structures import Groups
from ..terms.datafit import Datafit, Hessian
from ..terms.layout import by_columns, to_rows
from ..terms.penalty import Metric

# A group keeps one step size if the mean square of its eigenvalues is at most this,
# their mean being one. The proximal step then has a closed form.
_ISOTROPIC = 1.25
# So does the whole set, if all its eigenvalues lie within these limits.
_MILD = 0.33, 2.2
# Larger groups are not rotated, since that would cost more than it saves.
_MAX_ROTATED = 64
# Longer steps in weaker directions would stiffen the set, and slow the strong ones.
_MIN_EIGENVALUE = 0.2
# Groups are dropped once the set holds this many times those that are selected.
_SLACK = 1.25
# The buffer has room for this many times its columns, since growing it is a copy.
_GROWTH = 2
# A product with X and X' takes as long as so many columns of a Gram matrix.
_GRAM_COLUMNS_PER_PRODUCT = 12


class WorkingColumns:
    """The groups ``ids`` and their latent ``rows``, each divided by its ``rms`` norm.

    A dense X is copied in single precision. That is enough, since only changes of the
    coefficients are multiplied by it, and its errors shrink as they do.
    """

    def __init__(self, design: Design, groups: Groups) -> None:
        self.design, self.all_groups = design, groups
        self.is_dense = design.has_cheap_columns
        self.ids = np.zeros(0, np.intp)
        self.rms, self.eigenvalues = np.zeros(0), np.zeros(0)
        self._buffer = np.empty((0, design.shape[0]), np.float32)
        # Each row of the rotation: its entries, and how far from the diagonal they lie.
        width = groups.sizes[groups.sizes <= _MAX_ROTATED].max(initial=1)
        self._entries, self._shifts = np.zeros((0, width)), np.zeros((0, width), int)

    def include(self, selected: Array, datafit: Datafit, may_rotate: bool) -> None:
        """Add the groups of a mask, and drop the others if they are many."""
        is_kept, missing = selected[self.ids], selected.copy()
        missing[self.ids] = False
        if len(self.ids) > _SLACK * np.count_nonzero(selected):
            self._keep(is_kept)
        elif not missing.any():
            return
        if len(new := np.flatnonzero(missing)):
            # Groups of one size are handled together.
            sizes = self.all_groups.sizes[new]
            self._reserve(len(self.eigenvalues) + sizes.sum())
            for size in np.unique(sizes):
                self._append(new[sizes == size], size, datafit, may_rotate)
        self._lay_out(datafit)

    def _keep(self, is_kept: Array) -> None:
        rows = np.flatnonzero(is_kept.repeat(self.groups.sizes))
        self.ids, self.rms = self.ids[is_kept], self.rms[is_kept]
        self.eigenvalues = self.eigenvalues[rows]
        self._entries, self._shifts = self._entries[rows], self._shifts[rows]
        for part in chunks(len(rows) * self.is_dense, 16 * self.design.shape[0]):
            self._buffer[part] = self._buffer[rows[part]]

    def _reserve(self, n_columns: int) -> None:
        if self.is_dense and n_columns > len(self._buffer):
            capacity = min(_GROWTH * n_columns, self.all_groups.n_latent)
            used, old = len(self.eigenvalues), self._buffer
            self._buffer = np.empty((capacity, old.shape[1]), np.float32)
            self._buffer[:used] = old[:used]

    def _append(self, ids: Array, size: int, datafit: Datafit, rotate: bool) -> None:
        index, used = self.all_groups.columns(ids), len(self.eigenvalues)
        squares = self._extract(index, size) if self.is_dense else None
        if squares is None:
            squares = self.design.column_norms.values[index].reshape(-1, size) ** 2
        means = squares.mean(axis=1, keepdims=True)
        means[means == 0] = 1.0
        values, entries = (
            squares / means,
            np.zeros((len(ids), size, self._entries.shape[1])),
        )
        shifts, entries[:, :, 0] = np.zeros(entries.shape, int), 1.0
        is_even = np.mean(values**2, axis=1) <= _ISOTROPIC
        if self.is_dense and rotate and 1 < size <= _MAX_ROTATED:
            blocks = self._buffer[used : used + len(index)].reshape(len(ids), size, -1)
            grams = blocks @ blocks.transpose(0, 2, 1)
            is_even = np.einsum("gij,gij->g", grams, grams) <= _ISOTROPIC * size
            if len(uneven := np.flatnonzero(~is_even)):
                values[uneven], vectors = np.linalg.eigh(grams[uneven].astype(float))
                entries[uneven, :, :size] = rotations = vectors.transpose(0, 2, 1)
                shifts[uneven, :, :size] = np.arange(size) - np.arange(size)[:, None]
                # A fold's scales come before the rotation, which then stays apart.
                for part in chunks(
                    len(uneven) * (datafit.scales is None), 16 * blocks[0].size
                ):
                    turned = rotations[part].astype(np.float32) @ blocks[uneven[part]]
                    blocks[uneven[part]] = turned
        values[is_even] = 1.0
        self.ids = np.concatenate([self.ids, ids])
        self.rms = np.concatenate([self.rms, np.sqrt(means[:, 0])])
        values = np.maximum(values.ravel(), _MIN_EIGENVALUE)
        self.eigenvalues = np.concatenate([self.eigenvalues, values])
        self._entries = np.concatenate([self._entries, entries.reshape(len(index), -1)])
        self._shifts = np.concatenate([self._shifts, shifts.reshape(len(index), -1)])

    def _extract(self, index: Array, size: int) -> Array:
        """Append some groups' columns to the buffer, and return their squared norms."""
        n_rows, squares = self.design.shape[0], np.empty((len(index) // size, size))
        blocks = self._buffer[len(self.eigenvalues) :][: len(index)]
        blocks = blocks.reshape(-1, size, n_rows)
        for part in chunks(len(blocks), 32 * size * n_rows):
            columns = np.empty(blocks[part].shape)
            flat = columns.reshape(-1, n_rows)
            self.design.write_columns(index.reshape(-1, size)[part].ravel(), flat)
            squares[part] = np.einsum("gin,gin->gi", columns, columns)
            means = squares[part].mean(axis=1)
            scales = 1 / np.sqrt(np.where(means > 0, means, 1.0))
            np.multiply(columns, scales[:, None, None], blocks[part], casting="unsafe")
        return squares

    def _lay_out(self, datafit: Datafit) -> None:
        self.groups = groups = Groups(self.all_groups.sizes[self.ids])
        self.rows = self.all_groups.positions(self.ids)
        self.features = self.all_groups.index[self.rows]
        self.is_even = bool(
            self.eigenvalues.min() > _MILD[0] and self.eigenvalues.max() < _MILD[1]
        )
        self._grams: dict[int, Array] = {}
        self._n_products = 0
        self._rotation = self._inverse = None
        if self._shifts.any():
            n_rows, width = self._entries.shape
            indices = (self._shifts + np.arange(n_rows)[:, None]).ravel()
            parts = self._entries.ravel(), indices, width * np.arange(n_rows + 1)
            self._rotation = sparse.csr_array(parts, (n_rows, n_rows))
            self._inverse = self._rotation.T
        if self.is_dense:
            self._Xt = self._buffer[: len(self.rows)]
        else:
            scales = to_rows(groups, 1 / self.rms)
            self._implicit = self.design.restrict(self.features).scaled(scales)

    def metric(self, dtype: type) -> Metric:
        """Return the diagonal of the Gram matrix, or its mean within each group."""
        if self.is_even:
            return Metric(1.0)
        rows: Array = self.eigenvalues.astype(dtype)
        return Metric(np.maximum.reduceat(rows, self.groups.starts), rows)

    def rotate(self, values: Array, back: bool = False) -> Array:
        """Turn latent rows to the eigenvectors of their groups, or back."""
        rotation = self._inverse if back else self._rotation
        return values if rotation is None else by_columns(rotation.__matmul__, values)

    def dot(self, coef: Array, scales: Array | None) -> Array:
        """Return the product with rotated coefficients, under the folds' scales."""
        coef = self._to_columns(coef, scales)
        if not self.is_dense:
            return by_columns(self._implicit.dot, coef)
        return (coef.reshape(-1, len(self._Xt)) @ self._Xt).reshape(*coef.shape[:2], -1)

    def _tdot(self, residual: Array) -> Array:
        if not self.is_dense:
            return by_columns(self._implicit.tdot, residual)
        return by_columns(self._Xt.__matmul__, residual.astype(np.float32, copy=False))

    def _to_columns(self, coef: Array, scales: Array | None) -> Array:
        coef = coef if scales is None else self.rotate(coef, back=True) * scales
        return coef.astype(np.float32, copy=False) if self.is_dense else coef

    def curve(
        self, coef: Array, hessian: Hessian, scales: Array | None, grams: Array | None
    ) -> Array:
        """Return ``X' H X coef``, by Gram matrices if ``grams`` gave some."""
        self._n_products += 1
        if grams is None:
            product = self._tdot(hessian.dot(self.dot(coef, scales)))
        elif grams.ndim == 2:
            product = self._to_columns(coef, scales) @ grams
        else:
            by_problem = self._to_columns(coef, scales).transpose(1, 0, 2)
            product = (by_problem @ grams).transpose(1, 0, 2)
        if scales is not None:
            product = self.rotate(product * scales)
        return product.astype(coef.dtype, copy=False)

    def grams(self, hessian: Hessian, folds: Array) -> Array | None:
        """Return the Gram matrix of each least-squares problem, or one for all.

        They are formed if they are smaller than the columns, and once doing without
        them has cost as much as they do.
        """
        n_columns, distinct = len(self.rows), set(folds[:, 0].tolist())
        if not self.is_dense or n_columns * len(folds) > self.design.shape[0]:
            return None
        missing = distinct - self._grams.keys()
        if missing and _GRAM_COLUMNS_PER_PRODUCT * self._n_products < n_columns:
            return None
        for fold in missing:
            self._grams[fold] = self._gram(hessian, int(np.argmax(folds == fold)))
        if len(distinct) == 1:
            return self._grams[distinct.pop()]
        return np.array([self._grams[fold] for fold in folds[:, 0]])

    def _gram(self, hessian: Hessian, problem: int) -> Array:
        if hessian.weights is None:
            return self._Xt @ self._Xt.T
        weights, gram = hessian.weights[problem], 0 * self._Xt[:, :1]
        for part in chunks(len(weights), 4 * len(self._Xt)):
            root = self._Xt[:, part] * np.sqrt(weights[part])
            gram = gram + root @ root.T
        for first in range(step := hessian.n_intercepts):
            sums = self._Xt[:, first::step] @ weights[first::step]
            gram -= np.outer(sums, sums / weights[first::step].sum())
        return gram
