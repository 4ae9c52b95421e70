"""The units in which the prior treats the coefficients of a group alike."""

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.units import ColumnNorms
from ...structures import Groups

# Columns whose norms are within this ratio are taken to be in one unit.
_ONE_UNIT = 2.0


def even_scales(norms: ColumnNorms, groups: Groups) -> Array | None:
    """Even out the columns, but leave their ratios in a group that has one unit.

    The correlation of neighbours refers to the user's coefficients, and scaling each
    column by its own norm would blur it.
    """
    one_unit = max(_ONE_UNIT, norms.ratio_by_chance())
    if norms.ratio() <= one_unit:
        return None
    scales = norms.scales()
    if not groups.overlaps:
        for _, table in groups.buckets:
            live = np.ma.masked_where(norms.values[table] == 0, scales[table])
            is_alike = (live.max(axis=1) <= one_unit * live.min(axis=1)).filled(False)
            scales[table[is_alike]] = live.mean(axis=1).filled(1.0)[is_alike, None]
    return scales


def spreads(design: Design) -> ColumnNorms:
    """Return each column's norm about its mean, unless it is little but that mean.

    Through a 0/1 matrix the constant basis vector has a long column, in no other unit.
    """
    (n_rows, n_columns), norms = design.shape, design.column_norms
    squares = norms.values**2
    spreads = squares - design.tdot(np.ones((n_rows, 1)))[:, 0] ** 2 / n_rows
    is_varied = spreads > squares / (4 * n_columns)
    return ColumnNorms(np.sqrt(np.where(is_varied, spreads, squares)), norms.n_terms)
