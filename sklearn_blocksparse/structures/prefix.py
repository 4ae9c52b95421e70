"""Tracing encoded columns back to the column that they came from."""

import re
from os.path import commonprefix

import numpy as np

from .._typing import Array

# The endings that SplineTransformer and PolynomialFeatures add.
_EXPANSION = re.compile(r"(_sp_\d+|\^\d+)$")


def by_prefix(name: str) -> str:
    """Label a feature by its source column. Use it as ``groups=by_prefix``.

    Called on one name, it drops a spline or power ending, or else the part after
    the last underscore. A name alone cannot tell ``home_city_Paris`` from
    ``city_New_York``, so an estimator also looks at the values: neighbouring
    indicator columns with a common prefix that are never on together form one
    group, and the other columns of an encoded table stand alone.

    Parameters
    ----------
    name : str
        A feature name.

    Returns
    -------
    label : str
        The prefix, with any ``transformer__`` part kept.

    See Also
    --------
    SelectGroups : Passes the kept groups on to another model.

    Examples
    --------
    >>> from sklearn_blocksparse import by_prefix
    >>> by_prefix("spline__body_mass_sp_3"), by_prefix("onehot__colour_red")
    ('spline__body_mass', 'onehot__colour')
    """
    if _EXPANSION.search(name):
        return _EXPANSION.sub("", name)
    return _shared_prefix([name]) or name


def _shared_prefix(names: list[str]) -> str:
    """The longest common start that ends before an underscore; '' if there is none."""
    transformer, mark, _ = names[0].partition("__")
    skip = len(transformer + mark) if mark else 0
    common = commonprefix(names)
    end = common.rfind("_", skip)
    return common[:end] if end > skip else ""


def _indicator_run(names: list[str], X: Array, start: int) -> int:
    """Return where the one-hot code that begins at column ``start`` stops."""
    taken = np.zeros(len(X), dtype=bool)
    for stop in range(start, len(names)):
        column = X[:, stop]
        low, high = column.min(), column.max()
        # Two values and not just 0 and 1, so that scaled indicators count.
        is_on = column > (low if low < high else 0)
        if (
            _EXPANSION.search(names[stop])
            or not ((column == low) | (column == high)).all()
            or (taken & is_on).any()
            or not _shared_prefix([names[start], names[stop]])
        ):
            return stop
        run = names[start:stop]
        if taken.all() and not names[stop].startswith(_shared_prefix(run) + "_"):
            return stop
        taken |= is_on
    return len(names)


def label_encoded_columns(names: list[str], X: Array) -> list[str]:
    """Label each column of a table by its source, from the names and the values."""
    labels = [_EXPANSION.sub("", name) for name in names]
    was_encoded = len(set(labels)) < len(labels) or any("__" in name for name in names)
    start = 0
    while start < len(names):
        stop = max(_indicator_run(names, X, start), start + 1)
        if stop > start + 1:
            labels[start:stop] = [_shared_prefix(names[start:stop])] * (stop - start)
            # Columns that are merely dead prove nothing about the rest of the table.
            was_encoded |= bool(np.ptp(X[:, start:stop], axis=0).any())
        start = stop
    return labels if was_encoded else [by_prefix(name) for name in names]
