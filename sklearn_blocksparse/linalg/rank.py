"""Counting the rows that are independent measurements.

A repeated or projected row leaves a direction in which both X and y vanish. A noise
estimate or an information criterion would take it as proof that there is no noise.
"""

from functools import cached_property

import numpy as np

from .._typing import Array
from .compression import RowCompression, compress_rows
from .design import Design, equilibrate
from .krylov import column_energies, unexplained_fraction
from .least_squares import PseudoInverse
from .probes import probe_rng

# By the shorter side of X: up to the first the rank is always computed, and up to the
# second if X is dense and wide. Beyond the third a costly Gram matrix is never formed.
_SMALL_SIDE, _SMALL_DENSE_SIDE, _MAX_GRAM_SIDE = 64, 256, 1024
# The screening test takes X to have full rank if so many conjugate-gradient steps leave
# at most this fraction of a random vector. It can thus miss that fraction of the rank.
_SCREEN_STEPS, _SCREEN_TOL = 40, 0.02
# A support over this fraction of the rows leaves so few degrees of freedom that the
# missed ones matter.
_LARGE_SUPPORT = 0.7
# Equal samples are duplicates if chance explains less than this fraction of them.
_MAX_COINCIDENCE = 1e-3


class IndependentRows:
    """The number of independent rows, computed no more exactly than a caller needs."""

    def __init__(self, design: Design, targets: Array) -> None:
        self.design, self.targets = design, targets
        self.is_wide = design.shape[0] <= design.shape[1]
        is_dense_wide = self.is_wide and design.has_cheap_columns
        self._exact_side = _SMALL_DENSE_SIDE if is_dense_wide else _SMALL_SIDE

    def count(self, width: int = 0) -> int:
        """Return the number, closely enough to assess a fit on ``width`` columns."""
        n_rows, side = self.design.shape[0], min(self.design.shape)
        if not (self.design.gram_is_cheap or side <= _MAX_GRAM_SIDE):
            return self._screened or n_rows
        is_large = self.is_wide and width > _LARGE_SUPPORT * n_rows
        if is_large or side <= self._exact_side or self._screened != n_rows:
            return n_rows if self._basis is None else self._basis.shape[1]
        return n_rows

    def record_full_rank(self, inverse: PseudoInverse) -> None:
        """Record that X has full rank, if ``inverse`` has a Cholesky factor."""
        if inverse.factor is not None:
            vars(self).update(_screened=self.design.shape[0], _basis=None)

    def exact_basis(self) -> Array | None:
        """Return orthonormal columns that span X and y; None if every row counts."""
        if not self.is_wide and self._screened == self.design.shape[0]:
            return None
        return self._basis

    @cached_property
    def _equilibrated(self) -> Design:
        return equilibrate(self.design)[0]

    @cached_property
    def _screened(self) -> int | None:
        """The count as conjugate gradients estimate it, or None if they cannot."""
        n_rows = self.design.shape[0]
        wide = self._equilibrated if self.is_wide else self._equilibrated.transposed()
        probe = probe_rng().standard_normal((wide.shape[0], 1))
        unexplained = unexplained_fraction(wide, probe, _SCREEN_TOL, _SCREEN_STEPS)
        if unexplained <= _SCREEN_TOL:
            return n_rows
        if not self.is_wide or self.design.gram_is_cheap:
            return None
        tol = wide.precision.noise_floor
        if unexplained_fraction(wide, self.targets, tol, _SCREEN_STEPS) > tol:
            return None
        # Too low a count costs little, so allow for the probe's sampling error.
        missing = unexplained * n_rows
        return max(1, int(n_rows - missing - 3 * np.sqrt(2 * missing)))

    @cached_property
    def _basis(self) -> Array | None:
        """An orthonormal basis of the range of X, if it is deficient and holds y."""
        scaled, min_pivot = self._equilibrated, self.design.precision.dependence
        if self.is_wide:
            span = compress_rows(scaled.transposed(), min_pivot).design.to_array().T
        else:
            compression = compress_rows(scaled, min_pivot)
            if not _is_limited_by_rows(compression):
                return None
            span = scaled.columns(compression.pivots)
        if span.shape[1] == len(span) or not span.any():
            return None
        basis = np.linalg.qr(span)[0]
        outside = column_energies(self.targets - basis @ (basis.T @ self.targets))
        # Where y has noise outside the range of X, those directions are real rows.
        limit = scaled.precision.noise_floor * column_energies(self.targets)
        return basis if (outside <= limit).all() else None


def _is_limited_by_rows(compression: RowCompression) -> bool:
    """Whether a tall X is rank-deficient because it has too few independent rows.

    A redundant column then depends on all the others. A duplicate, or the last level
    of a category, depends on a few, and then an exact fit does rule out noise.
    """
    columns, pivots = compression.design.to_array(), compression.pivots
    norms = np.linalg.norm(columns, axis=0)
    redundant = np.setdiff1d(np.flatnonzero(norms), pivots)
    if len(redundant) < 2:
        return False
    weights = np.linalg.solve(columns[:, pivots], columns[:, redundant])
    is_used = np.abs(weights) * norms[pivots, None] > 1e-5 * norms[redundant]
    return bool(np.count_nonzero(is_used.mean(axis=0) > 0.9) > 1)


def merge_duplicates(design: Design, targets: Array, weights: Array) -> Array | None:
    """Return weights that merge each set of duplicate samples into its first.

    ``targets`` has a row per sample, and ``design`` one per part of a sample. Return
    None if there are no duplicates, or if equal samples may be separate measurements.
    """
    present, rng = np.flatnonzero(weights), probe_rng()
    key = np.sum(targets[present] * rng.uniform(1, 2, targets.shape[1]), axis=1)
    y_class = np.unique(key, return_inverse=True)[1]
    if y_class.max() + 1 == len(present):
        return None
    X_class = _row_classes(design, len(weights), present)
    both = X_class * len(present) + y_class
    _, first, classes = np.unique(both, return_index=True, return_inverse=True)
    if len(first) == len(present):
        return None
    # In a discrete table, samples with one X agree in y as readily as other samples do.
    same_both, same_X, same_y = _pairs(classes), _pairs(X_class), _pairs(y_class)
    differing = len(present) * (len(present) - 1) / 2 - same_X - same_y + same_both
    by_chance = (same_X - same_both) * (same_y - same_both) / max(differing, 1.0)
    is_ambiguous = by_chance > max(1.0, _MAX_COINCIDENCE * same_both)
    if is_ambiguous or _is_noiseless_table(design, len(first), len(present)):
        return None
    merged = np.zeros(len(weights))
    merged[present[first]] = np.bincount(classes, weights[present])
    return merged


def _row_classes(design: Design, n_samples: int, present: Array) -> Array:
    """Number the samples so that those with equal rows of X share a number."""
    norms = design.column_norms
    probe = probe_rng().standard_normal(design.shape[1])
    probe *= 1.0 if norms.are_alike() else norms.scales()
    key = design.dot(probe[:, None]).reshape(n_samples, -1)[present].sum(axis=1)
    order, classes = np.argsort(key), np.zeros(len(key), dtype=np.int64)
    is_step = np.diff(key[order]) > design.precision.rounding * np.abs(key).max()
    classes[order[1:]] = is_step.cumsum()
    return classes


def _pairs(classes: Array) -> float:
    """Count the pairs of samples that are in the same class."""
    counts = np.bincount(classes).astype(float)
    return float(counts @ (counts - 1) / 2)


def _is_noiseless_table(design: Design, n_distinct: int, n_samples: int) -> bool:
    """Whether the samples are a few patterns of mostly indicators, each seen often.

    Their repeats are the only evidence that y has no noise: once merged, they would
    be fitted exactly whatever y is, and a noise estimate would explain y away.
    """
    n_rows, n_columns = design.shape
    if n_distinct > min(n_columns + 1, n_samples / 3) or n_rows < n_columns:
        return False
    n_indicators = 0
    for _, columns in design.column_chunks():
        is_extreme = (columns == columns.min(axis=0)) | (columns == columns.max(axis=0))
        n_indicators += int(is_extreme.all(axis=0).sum())
    return 2 * n_indicators > n_columns
