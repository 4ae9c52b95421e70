"""How close a recovered signal is to the true one."""

from typing import Any

import numpy as np

from ._params import check_number
from ._typing import Array, GroupsLike
from .structures import parse_groups

__all__ = ["nmse", "snr", "support_precision", "support_recall"]


def _check_pair(true: Any, estimate: Any) -> tuple[Array, Array]:
    # Integer images would wrap around when subtracted.
    true, estimate = np.asarray(true) * 1.0, np.asarray(estimate) * 1.0
    if true.shape != estimate.shape:
        raise ValueError(
            f"true and estimate must have one shape; got {true.shape} and "
            f"{estimate.shape}."
        )
    if not (np.isfinite(true).all() and np.isfinite(estimate).all()):
        raise ValueError("true and estimate must not hold NaN or infinity.")
    return true, estimate


def nmse(true: Any, estimate: Any) -> float:
    """Return the normalised mean squared error: the error's energy over the signal's.

    That is ``sum(abs(estimate - true) ** 2) / sum(abs(true) ** 2)``.

    Parameters
    ----------
    true, estimate : array-like of one shape
        The signals, real or complex. ``true`` must not be all zero.

    Returns
    -------
    error : float
        Zero for exact recovery, and one for an estimate of zero.

    See Also
    --------
    snr : The same in decibels.

    Examples
    --------
    >>> from sklearn_blocksparse.metrics import nmse
    >>> nmse([2.0, 0.0], [1.0, 0.0])
    0.25
    """
    true, estimate = _check_pair(true, estimate)
    if not true.any():
        raise ValueError("true is all zero, so a relative error is undefined.")
    return float(np.sum(np.abs(estimate - true) ** 2) / np.sum(np.abs(true) ** 2))


def snr(true: Any, estimate: Any) -> float:
    """Return a recovery's signal-to-noise ratio in decibels, ``-10 * log10(nmse)``.

    Parameters
    ----------
    true, estimate : array-like of one shape
        The signals, real or complex.

    Returns
    -------
    ratio : float
        20 dB is an error of a tenth of the signal's norm, and 40 dB of a hundredth. It
        is infinite for exact recovery.

    See Also
    --------
    nmse : The same as a fraction of the signal's energy.

    Examples
    --------
    >>> from sklearn_blocksparse.metrics import snr
    >>> snr([10.0, 0.0], [9.0, 0.0])
    20.0
    """
    error = nmse(true, estimate)
    return float(-10 * np.log10(error)) if error else np.inf


def _shared_fraction(
    whole: Array, other: Array, groups: GroupsLike, tol: float
) -> float:
    """The share of the support of ``whole`` that is also in that of ``other``."""
    check_number("tol", tol)
    parsed = parse_groups(groups, whole.shape[-1])
    norms = [np.sqrt(parsed.sum(np.abs(signal.T) ** 2)) for signal in (whole, other)]
    inside, also = (norm > tol * norm.max(axis=0) for norm in norms)
    return float(also[inside].mean()) if inside.any() else 1.0


def support_precision(
    true: Any, estimate: Any, *, groups: GroupsLike = None, tol: float = 0.0
) -> float:
    """Return the fraction of the selected groups that are truly active.

    Parameters
    ----------
    true, estimate : array-like of shape (n_features,) or (n_targets, n_features)
        The coefficients.
    groups : int, sequence, dict or None, default=None
        As in the estimators. None counts features.
    tol : float, default=0.0
        A group is active when its norm exceeds ``tol`` times the largest.

    Returns
    -------
    precision : float
        One when nothing is selected.

    See Also
    --------
    support_recall : How many of the active groups were found.

    Examples
    --------
    >>> from sklearn_blocksparse.metrics import support_precision
    >>> support_precision([1, 0, 0, 0], [1, 1, 0, 1], groups=2)
    0.5
    """
    true, estimate = _check_pair(true, estimate)
    return _shared_fraction(estimate, true, groups, tol)


def support_recall(
    true: Any, estimate: Any, *, groups: GroupsLike = None, tol: float = 0.0
) -> float:
    """Return the fraction of the truly active groups that are selected.

    Parameters
    ----------
    true, estimate : array-like of shape (n_features,) or (n_targets, n_features)
        The coefficients.
    groups : int, sequence, dict or None, default=None
        As in the estimators. None counts features.
    tol : float, default=0.0
        A group is active when its norm exceeds ``tol`` times the largest.

    Returns
    -------
    recall : float
        One when nothing is active.

    See Also
    --------
    support_precision : How many of the selected groups are right.

    Examples
    --------
    >>> from sklearn_blocksparse.metrics import support_recall
    >>> support_recall([1, 0, 1, 0], [1, 0, 0, 0])
    0.5
    """
    return _shared_fraction(*_check_pair(true, estimate), groups, tol)
