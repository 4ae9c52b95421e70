"""Telling whether a fit that meets y on a wide X has fitted noise.

Least squares on the fit's leading groups leaves either noise or the small values of a
compressible signal. Those passed through X, so they are weak in the directions where X
is weak, while noise is white. The two differ only as much as X amplifies noise: the
test sees the cases that do harm, and is blind where the rows are orthogonal.
"""

import numpy as np
from scipy.linalg import qr

from ..._typing import Array
from ...linalg import DenseDesign, Design
from ...linalg.cholesky import inverse_or_zero
from ...linalg.krylov import column_energies
from ...linalg.precision import DOUBLE, SINGLE
from ...linalg.rank import IndependentRows
from ...structures import Groups
from .criteria import ModelSelectionCriterion
from .refit import nested_fits

# The residual is noise if it takes coefficients of this many times the energy that a
# signal's would have. On random columns noise takes 1 / (1 - rows / columns) times.
_MIN_AMPLIFICATION = 1.6
# With fewer rows, chance can reach that. With more, the test's factors are too dear.
_MIN_ROWS, _MAX_ROWS = 40, 1024


def is_testable(design: Design) -> bool:
    """Whether X is wide, yet square enough to amplify noise, and cheap to factor."""
    n_rows, n_columns = design.shape
    amplifies = n_rows < n_columns < n_rows / (1 - 1 / _MIN_AMPLIFICATION)
    return amplifies and _MIN_ROWS <= n_rows <= _MAX_ROWS and design.has_cheap_norms


def fitted_noise(
    X: Array, atoms: Array, groups: Groups, y: Array, coef: Array
) -> float:
    """Return the norm of the noise in ``y``, or 0 if it shows none.

    ``atoms @ coef`` is the fit. The atoms are the columns of X, or sums of them if the
    signal is sparse in another basis.
    """
    design = DenseDesign(atoms)
    criterion = ModelSelectionCriterion(IndependentRows(design, y), y, len(groups))
    norms = groups.norms(coef)
    ranked = np.argsort(-norms)
    norms[ranked[groups.sizes[ranked].cumsum() > len(y) // 2]] = 0.0
    ranked, counts, ranks, rss = nested_fits(design, groups, criterion, norms, coef)
    best = criterion.description_length(rss, ranks, counts).argmin()
    if rss[best] <= SINGLE.eps**2 * criterion.total:
        return 0.0
    leading = atoms[:, groups.columns(ranked[: counts[best]])]
    complement = qr(leading)[0][:, leading.shape[1] :].T
    rest, residual = complement @ X, complement @ y
    # In a table of mixed units, it is the columns' effects that are alike.
    for weights in (1.0, inverse_or_zero(column_energies(X))):
        if not _is_white((rest * weights) @ rest.T, residual):
            return 0.0
    return float(np.sqrt(rss[best] * len(y) / len(rest)))


def _is_white(gram: Array, residual: Array) -> bool:
    """Whether a residual is more like white noise than like a vector of that Gram."""
    values, vectors = np.linalg.eigh(gram)
    in_range = values > DOUBLE.gram_rank * values[-1]
    energies, values = (vectors.T @ residual)[in_range, 0] ** 2, values[in_range]
    if len(values) < _MIN_ROWS // 2:
        return False
    # The energy of the coefficients that fit it, over that of a signal of its size.
    amplifications = values.mean() / values
    least = max(_MIN_AMPLIFICATION, np.sqrt(amplifications.mean()))
    return bool(amplifications @ energies > least * energies.sum())
