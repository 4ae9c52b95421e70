"""The products of a batch with X: on all columns, and on a working set."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._typing import Array
from ....linalg import DenseDesign, Design
from ....linalg.design import chunks
from ....structures import Groups


def dot(design: Design, coef: Array) -> Array:
    """Return ``X @ coef`` for a (columns, problems, width) array."""
    return design.dot(coef.reshape(len(coef), -1)).reshape(-1, *coef.shape[1:])


def tdot(design: Design, residual: Array) -> Array:
    """Return ``X.T @ residual`` for a (samples, problems, width) array."""
    product = design.tdot(residual.reshape(len(residual), -1))
    return product.reshape(-1, *residual.shape[1:])


def single_precision(design: Design) -> DenseDesign:
    """Return a float32 copy, from which columns are quick to take."""
    Xt = np.empty(design.shape[::-1], np.float32)
    for part in chunks(len(Xt), 16 * design.shape[0]):
        Xt[part] = design.columns(np.arange(part.start, part.stop)).T
    return DenseDesign(Xt.T)


@dataclass
class Folds:
    """The training sets. Fold f counts row i ``counts[i, f]`` times, at its weight.

    ``scales`` (columns, folds) multiply the columns, for each fold's standardisation.
    """

    weights: Array
    counts: Array
    scales: Array | None = None

    def __len__(self) -> int:
        return self.counts.shape[1]

    def all_done(self, is_done: Array) -> Array:
        """Mask the problems that are done in all folds, which leave together."""
        return is_done.reshape(-1, len(self)).all(axis=1).repeat(len(self))

    @cached_property
    def segments(self) -> list[Array]:
        """The sets of rows whose counts are the same in every fold."""
        order = np.lexsort(self.counts.T)
        changes = np.diff(self.counts[order], axis=0).any(axis=1)
        return np.split(order, 1 + np.flatnonzero(changes))


class WorkingColumns:
    """The columns of some groups, and each fold's Gram matrix of them if asked for."""

    def __init__(
        self, design: Design, groups: Groups, ids: Array, factors: Array, folds: Folds
    ) -> None:
        self.ids, self.rows = ids, groups.positions(ids)
        self.groups, self.folds = Groups(groups.sizes[ids]), folds
        index, factors = groups.index[self.rows], factors[self.rows]
        self.design = design.restrict(index)
        if isinstance(self.design, DenseDesign):
            self.design.array *= factors.astype(np.float32)
        else:
            self.design = self.design.scaled(factors)
        self.scales = None if folds.scales is None else folds.scales[index]
        self.grams: Array | None = None

    def dot(self, coef: Array) -> Array:
        """Return the scores."""
        return dot(self.design, self._cast(scale_by_fold(coef, self.scales)))

    def tdot(self, residual: Array) -> Array:
        """Return the correlations."""
        return scale_by_fold(tdot(self.design, self._cast(residual)), self.scales)

    def _cast(self, values: Array) -> Array:
        is_single = isinstance(self.design, DenseDesign)
        return values.astype(np.float32, copy=False) if is_single else values

    def form_grams(self) -> None:
        """Sum each fold's Gram matrix from those of the segments: one pass over X."""
        folds, Xt = self.folds, self.design.to_array().T
        self.grams = np.zeros((len(folds), len(Xt), len(Xt)), np.float32)
        for rows in folds.segments:
            part = Xt if len(folds.segments) == 1 else Xt.take(rows, axis=1)
            if (folds.weights != 1).any():
                part = part * np.sqrt(folds.weights[rows], dtype=np.float32)
            gram = part @ part.T
            for total, count in zip(self.grams, folds.counts[rows[0]], strict=True):
                if count:
                    total += gram if count == 1 else float(count) * gram
        if self.scales is not None:
            self.grams *= self.scales.T[:, None]
            self.grams *= self.scales.T[:, :, None]

    def gram_dot(self, coef: Array) -> Array:
        """Multiply each problem's coefficients by its fold's Gram matrix."""
        assert self.grams is not None
        n_folds, n_rows, width = len(self.grams), len(coef), coef.shape[2]
        by_fold = coef.reshape(n_rows, -1, n_folds, width).transpose(2, 0, 1, 3)
        by_fold = np.ascontiguousarray(by_fold, np.float32)
        product = self.grams @ by_fold.reshape(n_folds, n_rows, -1)
        return product.reshape(by_fold.shape).transpose(1, 2, 0, 3).reshape(coef.shape)


def scale_by_fold(values: Array, scales: Array | None) -> Array:
    """Multiply each problem's rows by its fold's column of ``scales``."""
    if scales is None:
        return values
    tiled = np.tile(scales.astype(values.dtype), values.shape[1] // scales.shape[1])
    return values * tiled[:, :, None]
