"""Survival data: reading times and events, and the concordance of risk scores."""

from datetime import timedelta
from typing import Any

import numpy as np

from ..._columns import column_labels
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
    times, events = _two_columns(y)
    # Stacked beside durations, True has become one tick of their clock.
    events = events.view(np.int64) if events.dtype.kind == "m" else events
    times, events = _as_numbers(in_days(times)), _as_numbers(events)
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


def in_days(times: Array) -> Array:
    """Return durations in days, and other times as they are."""
    if times.dtype == object and all(isinstance(t, timedelta) for t in times.flat):
        times = times.astype("m8[us]")
    return times / np.timedelta64(1, "D") if times.dtype.kind == "m" else times


def _two_columns(y: Any) -> list[Array]:
    if len(labels := column_labels(y)) == len(set(labels)) == 2:
        return [np.asarray(y[label]) for label in labels]
    y = np.asarray(y)
    names = y.dtype.names or ()
    if len(names) == 3 or y.shape[1:] == (3,):
        raise ValueError(
            "y has three columns. Start, stop and event mean late entry or values that "
            "change in time, and neither is supported. Leaving out the start would "
            f"bias the effects; lifelines and adelie fit such data. Here {_FORMS}."
        )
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
        f"{_FORMS}. The time must be a real number or a duration, such as the "
        "difference of two dates, and the event True or False. None may be missing."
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
