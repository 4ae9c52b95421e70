"""Tracing encoded columns back to the column that they came from."""

import re
from collections import Counter
from string import digits

from .._typing import MatrixLike
from .._warnings import warn
from .one_hot import Indicators, shared_prefix, split_by

# What separates a source column from the part, in the names of GroupEncoder.
SOURCE_MARK = "::"
# What SplineTransformer, PolynomialFeatures and the imputers add to a name.
_EXPANSION = re.compile(r"(_sp_\d+|\^\d+)$|missingindicator_")
# DictVectorizer's "source=level", but not "income_<=50K" or "bs(x, df=4)[0]".
_ASSIGNMENT = re.compile(r"[^=(]*[^=(<>!_\s](?==)")
# The warning shows this many groups, and this many columns of each.
_SHOWN = 3


def by_prefix(name: str) -> str:
    """Label a feature by its source column. Use it as ``groups=by_prefix``.

    Called on one name, it drops what follows ``::`` or ``=``, or a spline or power
    ending, or else the part after the last underscore. A name alone cannot tell
    ``home_city_Paris`` from ``city_New_York``, so an estimator also looks at the
    values: one-hot columns with a common prefix form one group, and each other column
    of an encoded table is a group by itself. The estimator warns if it joins columns
    that may be unrelated.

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
    table_pipeline : Encodes a raw table, with names that are never ambiguous.
    SelectGroups : Passes the kept groups on to another model.

    Examples
    --------
    >>> from sklearn_blocksparse import by_prefix
    >>> by_prefix("spline__body_mass_sp_3"), by_prefix("onehot__colour_red")
    ('spline__body_mass', 'onehot__colour')
    """
    source = _stated_source(name)
    return shared_prefix([name]) or name if source is None else source


def _stated_source(name: str) -> str | None:
    """The source that an encoder's own notation gives, if the name is in one."""
    if SOURCE_MARK in name:
        return name.rpartition(SOURCE_MARK)[0]
    if _EXPANSION.search(name):
        return _EXPANSION.sub("", name)
    return match[0] if (match := _ASSIGNMENT.match(name)) else None


def label_encoded_columns(names: list[str], X: MatrixLike) -> list[str]:
    """Label each column by its source, and warn of the groups that are a guess."""
    sources = [_stated_source(name) for name in names]
    labels = [
        names[j] if source is None else source for j, source in enumerate(sources)
    ]
    unmarked = {
        j: name
        for j, name in enumerate(names)
        if SOURCE_MARK not in name and not _EXPANSION.search(name)
    }
    indicators = Indicators(unmarked, X)
    codes = [
        code
        for code in indicators.one_hot_codes()
        # Only a code that covers every row shows that "=" was part of a level.
        if not any(sources[j] for j in code)
        or (indicators.is_complete(code) and len({sources[j] for j in code}) > 1)
    ]
    # Constant columns are no evidence of an encoder in the rest of the table.
    was_encoded = (
        any(indicators.count(code) for code in codes)
        or any(SOURCE_MARK in name for name in names)
        or any("__" in name for name in names)
        or len(set(labels)) < len(labels)
    )
    if was_encoded:
        guesses = _label_codes(labels, names, codes, indicators)
    else:
        # A category of two levels leaves one indicator, if its first level is dropped.
        has_dummy = any(
            indicators.count([j]) and by_prefix(names[j]) != names[j]
            for j in indicators.rows
        )
        guesses = _label_families(labels, names, has_dummy)
    if guesses:
        _warn_of_guesses(guesses, labels, names)
    return labels


def _label_codes(
    labels: list[str], names: list[str], codes: list[list[int]], indicators: Indicators
) -> list[str]:
    """Give the columns of each one-hot code one label; return the doubtful labels."""
    members = [[names[j] for j in code] for code in codes]
    short = [shared_prefix(each) for each in members]
    uses = Counter(short + labels)
    for code, each, label in zip(codes, members, short, strict=True):
        if not label or uses[label] > 1:
            label = shared_prefix(each, any_separator=True)
        for j in code:
            labels[j] = label
    sizes = Counter(labels)
    return [
        labels[code[0]]
        for code in codes
        if sizes[labels[code[0]]] > len(code) or indicators.may_be_flags(code)
    ]


def _label_families(labels: list[str], names: list[str], has_dummy: bool) -> list[str]:
    """Join names that differ after the last underscore; return the doubtful labels."""
    families = split_by(range(len(names)), lambda j: by_prefix(names[j]))
    endings = {
        prefix: frozenset(names[j][len(prefix) + 1 :] for j in columns)
        for prefix, columns in families.items()
        if len(columns) > 1
    }
    uses, guesses = Counter(endings.values()), []
    for prefix, columns in families.items():
        if prefix in endings:
            is_numbered = _is_numbering(endings[prefix])
            if has_dummy and not is_numbered and uses[endings[prefix]] == 1:
                continue
            # "x_0, x_1, ..." may equally be how all the variables are named.
            if has_dummy or not is_numbered or 2 * len(columns) > len(names):
                guesses.append(prefix)
        for j in columns:
            labels[j] = prefix
    return guesses


def _is_numbering(endings: frozenset[str]) -> bool:
    """Whether the endings count, as 1, 2 and lag1, lag2 and x, y do."""
    stems = {ending.rstrip(digits) for ending in endings}
    return len(stems) == 1 or all(len(ending) == 1 for ending in endings)


def _warn_of_guesses(guesses: list[str], labels: list[str], names: list[str]) -> None:
    def first(items: list[str]) -> str:
        return ", ".join(items[:_SHOWN] + ["..."] * (len(items) > _SHOWN))

    groups = split_by(range(len(names)), labels.__getitem__)
    joined = [
        f"{label!r} ({first([names[j] for j in groups[label]])})"
        for label in dict.fromkeys(guesses)
    ]
    warn(
        "The column names are ambiguous: by_prefix joined columns that may be separate "
        f"variables into {first(joined)}. Encode the raw table with table_pipeline, "
        'name the columns "source::part", or pass groups as a dict or a function of '
        "your own."
    )
