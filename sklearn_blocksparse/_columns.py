"""Recording the number and the names of the columns of X, and comparing them."""

from typing import Any

import numpy as np

from ._typing import Array
from ._warnings import warn

# A message lists this many names, as scikit-learn's do.
_LISTED_NAMES = 5


def column_labels(X: Any) -> list[Any]:
    """Return the column labels of a data frame or an Arrow table; else nothing."""
    # The ``columns`` of an Arrow table are its values.
    labels = X.column_names if hasattr(type(X), "column_names") else None
    labels = getattr(X, "columns", None) if labels is None else labels
    return list(labels) if np.iterable(labels) else []


def column_names(X: Any) -> Array | None:
    """Return the column labels if they are text, which makes them feature names."""
    labels = column_labels(X)
    is_text = [isinstance(label, str) for label in labels]
    if not any(is_text):
        return None
    if not all(is_text):
        raise TypeError(
            "Feature names are only supported if all input features have string names, "
            f"but X has a column named {labels[is_text.index(False)]!r}. Convert them "
            "with X.columns = X.columns.astype(str)."
        )
    return np.array([str(label) for label in labels], dtype=object)


def record_columns(estimator: Any, names: Array | None, n_features: int) -> None:
    """Set ``n_features_in_``, and set or remove ``feature_names_in_``."""
    vars(estimator).pop("feature_names_in_", None)
    if names is not None:
        estimator.feature_names_in_ = names
    estimator.n_features_in_ = int(n_features)


def compare_names(estimator: Any, names: Array | None) -> None:
    """Require the names seen in ``fit``. The words are scikit-learn's, for filters."""
    fitted = getattr(estimator, "feature_names_in_", None)
    owner = type(estimator).__name__
    if fitted is None:
        if names is not None:
            warn(f"X has feature names, but {owner} was fitted without feature names")
    elif names is None:
        warn(
            f"X does not have valid feature names, but {owner} was fitted with "
            "feature names"
        )
    elif not np.array_equal(names, fitted):
        new, old = set(names), set(fitted)
        changes = _listing("unseen at fit time", new - old)
        changes += _listing("seen at fit time, yet now missing", old - new)
        raise ValueError(
            "The feature names should match those that were passed during fit.\n"
            + (
                changes
                or "Feature names must be in the same order as they were in fit.\n"
            )
        )


def _listing(which: str, names: set[str]) -> str:
    shown = sorted(names)[:_LISTED_NAMES] + ["..."] * (len(names) > _LISTED_NAMES)
    lines = "".join(f"- {name}\n" for name in shown)
    return f"Feature names {which}:\n{lines}" if names else ""


def compare_width(estimator: Any, shape: tuple[int, ...]) -> None:
    """Require as many columns as were seen in ``fit``."""
    expected = getattr(estimator, "n_features_in_", shape[1])
    if shape[1] != expected:
        hint = " If its rows are the features, pass its transpose, X.T."
        raise ValueError(
            f"X has {shape[1]} features, but {type(estimator).__name__} is expecting "
            f"{expected} features as input.{hint if shape[0] == expected else ''}"
        )


def take_fitted_columns(estimator: Any, table: Any, positions: Array) -> Any:
    """Return the columns that had these positions in ``fit``, in the same container.

    They are found by name, if the table has names and had them in ``fit``.
    """
    labels = column_labels(table)
    if hasattr(estimator, "feature_names_in_") and str in map(type, labels):
        wanted = estimator.feature_names_in_[positions].tolist()
        positions = np.array(_find(labels, wanted), dtype=int)
    else:
        compare_names(estimator, column_names(table))
        compare_width(estimator, table.shape)
    if hasattr(table, "iloc"):
        return table.iloc[:, positions]
    if hasattr(type(table), "column_names"):
        return table.select(positions.tolist())
    return table[:, positions.tolist()]


def _find(labels: list[Any], wanted: list[str]) -> list[int]:
    if missing := sorted(set(wanted) - set(labels)):
        raise ValueError(f"X lacks columns that were used in fit: {missing}.")
    check_distinct([label for label in labels if label in wanted])
    return [labels.index(name) for name in wanted]


def check_distinct(names: Any) -> None:
    """Refuse two columns of one name."""
    distinct, counts = np.unique(names, return_counts=True)
    if (counts > 1).any():
        repeated = str(distinct[counts.argmax()])
        raise ValueError(f"X has several columns named {repeated!r}.")
