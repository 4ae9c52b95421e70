"""Survival data: reading times and events, and the concordance of risk scores."""

from typing import Any

import numpy as np

from ..._typing import Array
from ...solvers.group_lasso.terms.risk_sets import RiskSets

_FORMS = (
    "y must be two columns (time, event), or a structured array with those two fields, "
    "as scikit-survival makes"
)


def check_survival(y: Any) -> tuple[Array, Array]:
    """Return the times, and 1 for each that is an event or 0 if it is censored."""
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None.")
    times, events = map(_as_numbers, _two_columns(np.asarray(y)))
    for what, is_bad in [
        ("missing times", np.isnan(times)),
        ("missing events", np.isnan(events)),
        ("negative times", times < 0),
        ("infinite times", np.isinf(times)),
    ]:
        if is_bad.any():
            raise ValueError(
                f"y has {is_bad.sum()} {what}, the first at position "
                f"{is_bad.argmax()}. Each row needs the time to its event, or to the "
                "end of its follow-up if it had none. Correct those rows, or drop them."
            )
    if not _is_binary(events):
        hint = " The columns seem to be swapped." if _is_binary(times) else ""
        raise ValueError(
            f"{_FORMS}. An event is 1 or True, and a censored time 0 or False; got "
            f"{events[~np.isin(events, (0, 1))][0]:g}.{hint}"
        )
    return times, events


def _two_columns(y: Array) -> list[Array]:
    names = y.dtype.names or ()
    if len(names) == 2 and y.ndim == 1:
        first, second = (y[name] for name in names)
        # scikit-survival puts the event first, but a table's records may not.
        is_event_last = first.dtype != bool and _is_binary(second)
        return [first, second] if is_event_last else [second, first]
    if names or y.shape[1:] != (2,):
        found = f"the fields {names}" if names else f"shape {y.shape}"
        raise ValueError(f"{_FORMS}; got {found}. Try np.column_stack([time, event]).")
    return list(y.T)


def _as_numbers(column: Array) -> Array:
    try:
        if column.dtype.kind not in "cMm":
            return column.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"{_FORMS}. Both must be real numbers, none missing. Give durations in a unit "
        "such as days, and the event as True or False."
    )


def _is_binary(values: Array) -> bool:
    return values.dtype.kind in "biuf" and bool(np.isin(values, (0, 1)).all())


def concordant_pairs(
    sets: RiskSets, scores: Array, weights: Array
) -> tuple[float, float]:
    """Return the weight of the pairs that the scores rank rightly, and of all pairs.

    A pair is an event and a row that outlasts it. Equal scores are half right. The rows
    before each event's tie are narrowed down to those of its own rank, one bit at a
    time, as in a wavelet matrix. That takes O(n log n).
    """
    all_ranks = np.unique(scores, return_inverse=True)[1]
    own_ranks, own_weights = all_ranks[sets.event_rows], weights[sets.event_rows]
    ranks, weights = all_ranks[sets.order], weights[sets.order]
    spans = np.array([0 * sets.starts, sets.starts])

    def in_spans(values: Array) -> Array:
        return np.diff(np.r_[0, np.cumsum(values)][spans], axis=0)[0]

    total, lower = in_spans(weights), 0.0
    for bit in reversed(range(int(ranks.max()).bit_length())):
        is_low, is_high_event = (ranks >> bit) & 1 == 0, (own_ranks >> bit) & 1 == 1
        lower = lower + is_high_event * in_spans(weights * is_low)
        n_low = np.r_[0, np.cumsum(is_low)]
        spans = np.where(is_high_event, n_low[-1] + spans - n_low[spans], n_low[spans])
        low_first = np.argsort(~is_low, kind="stable")
        ranks, weights = ranks[low_first], weights[low_first]
    right = lower + 0.5 * in_spans(weights)
    return float(own_weights @ right), float(own_weights @ total)
