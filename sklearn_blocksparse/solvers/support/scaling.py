"""Column scaling for the priors that treat the coefficients of a group alike."""

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.units import ColumnNorms
from ...structures import Groups


def groupwise_scales(norms: ColumnNorms, groups: Groups) -> Array | None:
    """Equilibrate the columns, with one scale for a group whose norms are similar.

    Similar means within a factor of 2, or what chance gives. The correlation of
    neighbours refers to the user's coefficients, and separate scales would distort it.
    """
    max_ratio = max(2.0, norms.gaussian_ratio_bound())
    if norms.ratio() <= max_ratio:
        return None
    scales = norms.scales()
    if not groups.overlaps:
        for _, table in groups.buckets:
            own = np.ma.masked_where(norms.values[table] == 0, scales[table])
            is_similar = (own.max(axis=1) <= max_ratio * own.min(axis=1)).filled(False)
            scales[table[is_similar]] = own.mean(axis=1).filled(1.0)[is_similar, None]
    return scales


def centred_norms(design: Design) -> ColumnNorms:
    """Return each column's norm about its mean; its plain norm if nearly constant.

    A 0/1 matrix maps the constant basis vector to a long column, which must not be
    mistaken for one in other units.
    """
    (n_rows, n_columns), norms = design.shape, design.column_norms
    squares = norms.values**2
    centred = squares - design.tdot(np.ones((n_rows, 1)))[:, 0] ** 2 / n_rows
    is_varied = centred > squares / (4 * n_columns)
    return ColumnNorms(np.sqrt(np.where(is_varied, centred, squares)), norms.n_terms)
