"""Simulated recovery problems with a known signal. Each returns ``(Phi, y, coef)``."""

from typing import TypeAlias

import numpy as np

from ._params import check_count, check_integer, make_rng
from ._typing import Array, GroupsLike, Seed
from .operators import make_gaussian_matrix
from .structures import parse_groups

__all__ = [
    "make_block_sparse",
    "make_clustered_sparse",
    "make_ensemble",
    "make_tree_sparse",
]

Correlation: TypeAlias = float | tuple[float, float]
Planted: TypeAlias = tuple[Array, Array, Array]


def _draw_block(size: int, correlation: Correlation, rng: np.random.Generator) -> Array:
    """Draw a stationary AR(1) process of unit variance."""
    bounds = np.atleast_1d(correlation)
    if bounds.shape not in ((1,), (2,)) or not (np.abs(bounds) <= 1).all():
        raise ValueError(
            "correlation must be a number from -1 to 1, or a pair of them; got "
            f"{correlation!r}."
        )
    r = rng.uniform(bounds.min(), bounds.max())
    values = rng.standard_normal(size)
    for i in range(1, size):
        values[i] = r * values[i - 1] + np.sqrt(1 - r**2) * values[i]
    return values


def _measure(
    coef: Array, n_measurements: int, snr: float | None, rng: np.random.Generator
) -> Planted:
    Phi = make_gaussian_matrix(n_measurements, coef.shape[-1], random_state=rng)
    y = Phi @ coef.T
    if snr is not None:
        if not snr > -np.inf:
            raise ValueError(f"snr must be a number of dB or None; got {snr!r}.")
        noise = rng.standard_normal(y.shape)
        ratio = np.linalg.norm(y, axis=0) / np.linalg.norm(noise, axis=0)
        y += noise * ratio * 10 ** (-snr / 20)
    return Phi, y, coef


def make_block_sparse(
    n_measurements: int = 128,
    n_features: int = 512,
    *,
    groups: GroupsLike = 8,
    n_nonzero: int = 7,
    correlation: Correlation = 0.0,
    snr: float | None = None,
    random_state: Seed = None,
) -> Planted:
    """Simulate random measurements of a signal that is zero outside a few blocks.

    Parameters
    ----------
    n_measurements, n_features : int, default=128, 512
        The shape of ``Phi``, whose columns have norm one.
    groups : int, sequence, dict or None, default=8
        The blocks, in any form that the estimators take.
    n_nonzero : int, default=7
        The number of active blocks.
    correlation : float or pair of floats, default=0.0
        The correlation between neighbouring values in a block, or a range from which
        each block's is drawn.
    snr : float or None, default=None
        The energy of ``Phi @ coef`` over the noise's, in dB. None adds no noise.
    random_state : int, Generator, RandomState or None, default=None
        The seed.

    Returns
    -------
    Phi : ndarray of shape (n_measurements, n_features)
        The sensing matrix.
    y : ndarray of shape (n_measurements,)
        The measurements.
    coef : ndarray of shape (n_features,)
        The true signal, whose non-zero values are Gaussian.

    See Also
    --------
    make_ensemble : Several signals with the same blocks.
    make_clustered_sparse : Runs that may start and end anywhere.

    Examples
    --------
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> Phi, y, coef = make_block_sparse(40, 100, groups=4, n_nonzero=3)
    >>> int((coef != 0).sum())
    12
    """
    Phi, y, coef = make_ensemble(
        n_measurements,
        n_features,
        n_signals=1,
        groups=groups,
        n_nonzero=n_nonzero,
        correlation=correlation,
        snr=snr,
        random_state=random_state,
    )
    return Phi, y[:, 0], coef[0]


def make_ensemble(
    n_measurements: int = 128,
    n_features: int = 512,
    *,
    n_signals: int = 8,
    groups: GroupsLike = 8,
    n_nonzero: int = 7,
    correlation: Correlation = 0.0,
    snr: float | None = None,
    random_state: Seed = None,
) -> Planted:
    """Simulate measurements of several signals that have the same active blocks.

    Parameters
    ----------
    n_measurements, n_features : int, default=128, 512
        The shape of ``Phi``.
    n_signals : int, default=8
        The number of signals. Their values are independent.
    groups, n_nonzero, correlation, snr, random_state
        As in :func:`make_block_sparse`.

    Returns
    -------
    Phi : ndarray of shape (n_measurements, n_features)
        The sensing matrix.
    y : ndarray of shape (n_measurements, n_signals)
        The measurements.
    coef : ndarray of shape (n_signals, n_features)
        The true signals.

    See Also
    --------
    BlockVAMP, BSBL : Recover them together, with ``shared_support=True``.

    Examples
    --------
    >>> from sklearn_blocksparse.datasets import make_ensemble
    >>> Phi, y, coef = make_ensemble(n_signals=3, random_state=0)
    >>> y.shape, coef.shape
    ((128, 3), (3, 512))
    """
    check_integer("n_features", n_features)
    check_integer("n_signals", n_signals)
    rng, blocks = make_rng(random_state), parse_groups(groups, n_features)
    check_count("n_nonzero", n_nonzero, len(blocks), "the number of groups")
    coef = np.zeros((n_signals, n_features))
    for block in rng.choice(len(blocks), (n_nonzero, 1), replace=False):
        columns = blocks.columns(block)
        for signal in coef:
            signal[columns] += _draw_block(len(columns), correlation, rng)
    return _measure(coef, n_measurements, snr, rng)


def _split_at_random(total: int, n_parts: int, rng: np.random.Generator) -> Array:
    """Draw positive integers that sum to ``total``."""
    cuts = np.sort(rng.choice(total - 1, n_parts - 1, replace=False)) + 1
    return np.diff(cuts, prepend=0, append=total)


def make_clustered_sparse(
    n_measurements: int = 192,
    n_features: int = 512,
    *,
    n_nonzero: int = 48,
    n_clusters: int = 4,
    correlation: Correlation = 0.0,
    snr: float | None = None,
    random_state: Seed = None,
) -> Planted:
    """Simulate measurements of a signal whose non-zeros form runs at random places.

    Parameters
    ----------
    n_measurements, n_features : int, default=192, 512
        The shape of ``Phi``.
    n_nonzero : int, default=48
        The number of non-zero values.
    n_clusters : int, default=4
        The number of runs. They do not touch.
    correlation, snr, random_state
        As in :func:`make_block_sparse`. A correlation of 1 gives flat runs.

    Returns
    -------
    Phi, y, coef : ndarray
        As in :func:`make_block_sparse`.

    See Also
    --------
    BlockVAMP, EBSBL : Recover it without knowing the runs.

    Examples
    --------
    >>> from sklearn_blocksparse.datasets import make_clustered_sparse
    >>> Phi, y, coef = make_clustered_sparse(random_state=0)
    >>> int((coef != 0).sum())
    48
    """
    check_integer("n_features", n_features)
    check_count("n_nonzero", n_nonzero, n_features, "n_features")
    n_zeros = n_features - n_nonzero
    check_count("n_clusters", n_clusters, min(n_nonzero, n_zeros + 1), "what fits")
    rng = make_rng(random_state)
    sizes = _split_at_random(n_nonzero, n_clusters, rng)
    # Two spare zeros, cut off again below, let a run touch either end.
    gaps = _split_at_random(n_zeros + 2, n_clusters + 1, rng)
    coef = np.zeros(n_features)
    for stop, size in zip(np.cumsum(gaps[:-1] + sizes) - 1, sizes, strict=True):
        coef[stop - size : stop] = _draw_block(size, correlation, rng)
    return _measure(coef, n_measurements, snr, rng)


def make_tree_sparse(
    n_measurements: int = 128,
    n_features: int = 1024,
    *,
    n_nonzero: int = 32,
    snr: float | None = None,
    random_state: Seed = None,
) -> Planted:
    """Simulate measurements of wavelet coefficients whose non-zeros form a tree.

    Coefficient 0 is the root and ``i // 2`` is the parent of ``i``, as in a full
    1-D wavelet transform. The tree grows by one random child at a time.

    Parameters
    ----------
    n_measurements, n_features : int, default=128, 1024
        The shape of ``Phi``.
    n_nonzero : int, default=32
        The number of nodes in the tree. Their values are standard normal.
    snr, random_state
        As in :func:`make_block_sparse`.

    Returns
    -------
    Phi, y, coef : ndarray
        As in :func:`make_block_sparse`.

    See Also
    --------
    WaveletTree : The structure of these coefficients.

    Examples
    --------
    >>> from sklearn_blocksparse.datasets import make_tree_sparse
    >>> Phi, y, coef = make_tree_sparse(random_state=0)
    >>> all(coef[i // 2] != 0 for i in coef.nonzero()[0])
    True
    """
    check_integer("n_features", n_features)
    check_count("n_nonzero", n_nonzero, n_features, "n_features")
    rng = make_rng(random_state)
    coef, frontier = np.zeros(n_features), [0]
    for _ in range(n_nonzero):
        node = frontier.pop(rng.integers(len(frontier)))
        coef[node] = rng.standard_normal()
        frontier += [i for i in (2 * node, 2 * node + 1) if 0 < i < n_features]
    return _measure(coef, n_measurements, snr, rng)
