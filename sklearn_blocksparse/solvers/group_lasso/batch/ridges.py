"""The ridge solves of ADMM, for all folds of a batch by one inverse.

Far down a path many groups are active, and little but X holds their coefficients, so
gradient steps are at their slowest. But the penalty then curves about as a ridge does,
which makes a ridge solve nearly a Newton step.
"""

from contextlib import suppress

import numpy as np

from ...._typing import Array
from ....linalg import DenseDesign
from ....linalg.cholesky import cholesky, inverse_or_zero, routine
from .columns import WorkingColumns, scale_by_fold
from .penalty import BatchPenalty, group_norms

# The penalty curves in all directions of an active group but one. If these are under
# this share of the coefficients, as in a plain lasso, ADMM is no quicker than FISTA.
_MIN_CURVED = 0.3
# With more rows for each column, the inverse outgrows X, and FISTA is seldom slow.
_MAX_ROWS_PER_COLUMN = 2
# ADMM's step over the inverse of the penalty's curvature at the batch's least alpha.
# It is below one for the sake of the larger alphas.
_STEP_SHARE = 0.6
# ADMM's step over FISTA's. Below the first, FISTA is done before the inverse is repaid.
# From a few times the second, the rounding of single precision makes ADMM diverge.
_MIN_STEP_RATIO, _MAX_STEP_RATIO = 15, 500


class FoldRidges:
    """Ridge regressions of strength ``1 / step``, on each fold's rows of a dense X.

    The inverse is that of the rows' Gram matrix, from which a fold eliminates the rows
    that it lacks. ``LinAlgError`` is raised if single precision is too coarse for it.
    """

    def __init__(self, columns: WorkingColumns, step: float) -> None:
        self.columns, self.step = columns, step
        X, folds = columns.design.to_array(), columns.folds
        self.roots = np.sqrt(folds.weights, dtype=np.float32)[:, None, None]
        X = X * self.roots[:, 0] if (folds.weights != 1).any() else X
        gram = X @ X.T
        gram.flat[:: len(gram) + 1] += 1 / step
        self.inverse = _invert(gram)
        scales = columns.scales
        self.inverse_metric = None if scales is None else inverse_or_zero(scales**2)
        self.held_out = [np.flatnonzero(counts == 0) for counts in folds.counts.T]
        self.corrections = [_invert(self.inverse[i][:, i]) for i in self.held_out]

    def solve(self, centre: Array, pull: Array) -> Array:
        """Minimise ``step |X w|^2 + |w - centre|^2 - 2 pull'w`` in each fold.

        The second norm is in the units of X before a fold's own standardisation. That
        is close to the plain norm, and lets all folds share the inverse.
        """
        values = centre + scale_by_fold(pull, self.inverse_metric)
        scores, n_folds = self.roots * self.columns.dot(values), len(self.held_out)
        dual = _times(self.inverse, scores)
        # The rows that a fold lacks get the scores that leave them no residual.
        for fold, rows in enumerate(self.held_out):
            at = np.s_[rows, fold::n_folds]
            scores[at] -= _times(self.corrections[fold], dual[at])
        fitted = self.columns.tdot(self.roots * _times(self.inverse, scores))
        return values - scale_by_fold(fitted, self.inverse_metric)


def ridges_if_they_pay(
    columns: WorkingColumns, penalty: BatchPenalty, coef: Array, gradient_step: Array
) -> FoldRidges | None:
    """Return the solves for a least-squares batch at ``coef``, if ADMM suits it."""
    (n_rows, n_columns), counts = columns.design.shape, columns.folds.counts
    strengths = penalty.strengths
    if (
        n_rows > _MAX_ROWS_PER_COLUMN * n_columns
        or not isinstance(columns.design, DenseDesign)
        # ADMM leaves no exact zeros, so it serves only folds, which no user sees.
        or counts.all()
        or counts.max() > 1
        # Neither a kink nor a flat stretch of the penalty is like a ridge.
        or penalty.l1_bounds is not None
        or strengths[penalty.inverse_strengths == 0].any()
    ):
        return None
    # The penalty's curvature across a group is its strength over its norm.
    norms = group_norms(penalty.groups, coef) * (strengths > 0)
    if np.count_nonzero(coef) - np.count_nonzero(norms) < _MIN_CURVED * coef.size:
        return None
    steps = np.sort(norms.sum(axis=0) / (strengths * (norms > 0)).sum(axis=0), None)
    step = _STEP_SHARE * float(np.median(steps[-counts.shape[1] :]))
    short = float(np.median(gradient_step))
    if step > _MIN_STEP_RATIO * short:
        with suppress(np.linalg.LinAlgError):
            return FoldRidges(columns, min(step, _MAX_STEP_RATIO * short))
    return None


def _times(matrix: Array, values: Array) -> Array:
    flat = values.reshape(len(values), values.shape[1] * values.shape[2])
    return (matrix @ flat).reshape(values.shape)


def _invert(gram: Array) -> Array:
    """Return the inverse of a Gram matrix, which is overwritten."""
    if not len(gram):
        return gram
    if (factor := cholesky(gram, overwrite=True)) is None:
        raise np.linalg.LinAlgError
    lower = routine("potri", gram.dtype)(factor, lower=1, overwrite_c=1)[0]
    lower.flat[:: len(lower) + 1] /= 2
    return lower + lower.T
