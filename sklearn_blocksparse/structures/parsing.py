"""Reading every form of the ``groups`` parameter."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._params import check_integer, is_integer
from .._typing import Array, GroupsLike, MatrixLike
from .groups import Groups
from .prefix import by_prefix, label_encoded_columns


def parse_groups(
    groups: GroupsLike,
    n_features: int,
    feature_names: Array | None = None,
    X: MatrixLike = None,
) -> Groups:
    """Turn the ``groups`` parameter into :class:`Groups`, or raise a ValueError.

    ``X`` is only needed for ``by_prefix``, which looks at the values too.
    """
    if groups is None:
        return Groups.blocks(n_features)
    if callable(groups):
        return _from_labels(_call_on_names(groups, feature_names, X))
    if isinstance(groups, Mapping):
        return _from_lists(dict(groups), n_features, feature_names, numbered=False)
    if is_integer(groups):
        check_integer("groups", groups)
        return Groups.blocks(n_features, int(groups))
    if not _is_collection(groups) or isinstance(groups, set | frozenset):
        raise ValueError(
            "groups must be None, a block size, a label per feature, block sizes, "
            f"lists of columns or a callable; got {groups!r}."
        )
    if getattr(groups, "shape", None) == (n_features, 1):
        groups = np.ravel(groups)
    elif hasattr(groups, "loc") and feature_names is not None:
        # A pandas Series of labels may list the features in another order.
        is_by_name = set(groups.index) == set(feature_names)
        groups = groups.loc[feature_names] if is_by_name else groups
    items = list(groups)
    if items and all(map(_is_collection, items)):
        lists = dict(enumerate(items))
        return _from_lists(lists, n_features, feature_names, numbered=True)
    if len(items) == n_features:
        return _from_labels(items)
    if all(is_integer(d) and d > 0 for d in items) and sum(items) == n_features:
        return Groups(np.array(items, dtype=np.intp))
    raise ValueError(
        f"groups has length {len(items)}, but X has {n_features} features. Expected "
        f"one label per feature, or positive block sizes that sum to {n_features}."
    )


def _is_collection(value: Any) -> bool:
    return not isinstance(value, str | bytes) and np.iterable(value)


def _call_on_names(function: Any, names: Array | None, X: MatrixLike) -> list[Any]:
    if names is None:
        raise ValueError(
            "groups is a callable, which needs feature names, but X has none. Pass a "
            'data frame; in a Pipeline call set_output(transform="pandas") and use '
            "OneHotEncoder(sparse_output=False)."
        )
    if function is by_prefix:
        return label_encoded_columns(list(names), X)
    return [function(name) for name in names]


def _clean_label(label: Any) -> Any:
    if isinstance(label, str):
        return str(label)
    if is_integer(label) or isinstance(label, Real) and float(label).is_integer():
        return int(label)  # type: ignore[call-overload]
    raise ValueError(
        "The labels in groups must be integers, whole floats or strings, and none "
        f"may be NaN or missing; got {label!r}."
    )


def _label_array(labels: Sequence[Any]) -> Array:
    if all(map(is_integer, labels)):
        return np.array(labels)
    return np.fromiter(labels, dtype=object, count=len(labels))


def _from_labels(labels: list[Any]) -> Groups:
    labels = [x if type(x) in (int, str) else _clean_label(x) for x in labels]
    distinct = sorted(set(labels), key=lambda label: (isinstance(label, str), label))
    number = {label: position for position, label in enumerate(distinct)}
    group_of = np.array([number[label] for label in labels])
    index = np.argsort(group_of, kind="stable")
    return Groups(np.bincount(group_of), index, _label_array(distinct))


def _from_lists(
    lists: dict[Any, Any], n_features: int, names: Array | None, numbered: bool
) -> Groups:
    by_name = {} if names is None else {name: j for j, name in enumerate(names)}
    members = [_resolve(*item, n_features, by_name) for item in lists.items()]
    listed = np.array([j for columns in members for j in columns], dtype=np.intp)
    unlisted = np.setdiff1d(np.arange(n_features), listed)
    labels = list(lists)
    if numbered:
        labels += range(len(lists), len(lists) + len(unlisted))
    else:
        singles = [f"x{j}" if names is None else names[j] for j in unlisted]
        labels += [f"{name} (unlisted)" if name in lists else name for name in singles]
    sizes = np.array([len(columns) for columns in members] + [1] * len(unlisted))
    return Groups(sizes, np.concatenate([listed, unlisted]), _label_array(labels))


def _resolve(
    label: Any, columns: Any, n_features: int, by_name: dict[str, int]
) -> list[int]:
    """Return the column numbers of one listed group."""
    where = f"groups[{label!r}]"
    columns = list(columns) if _is_collection(columns) else []
    if not columns:
        raise ValueError(f"{where} must be a non-empty list of columns.")
    for column in columns:
        if isinstance(column, str):
            if column not in by_name:
                reason = "is not a column of X" if by_name else "needs X to have names"
                raise ValueError(f"{where} holds the name {column!r}, which {reason}.")
        elif not is_integer(column):
            raise ValueError(f"{where} must hold indices or names; got {column!r}.")
        elif not 0 <= column < n_features:
            raise ValueError(
                f"{where} holds the index {column}, which is out of range: expected "
                f"0 to {n_features - 1}."
            )
    numbers = [by_name[c] if isinstance(c, str) else int(c) for c in columns]
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"{where} lists a column twice.")
    return numbers
