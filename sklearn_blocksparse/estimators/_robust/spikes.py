"""Spikes among the samples of a recording or an image, which may be blurred.

A fit that interpolates cannot tell a spike from a true peak. So each sample and its
nearest neighbours are modelled as a Gaussian process plus outliers. Its kernel and
amplitude come from a mixture, whose proportions are learned from the signal: a
heartbeat is a smooth curve of large amplitude, and a spike fits no curve.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.spatial import KDTree
from scipy.special import softmax

from ..._typing import Array, MatrixLike

# A local average damps one cycle over the whole signal by less than this.
_MOST_DAMPING = 0.2
# The samples in a window, of a recording and of an image. Half may be outliers.
_WINDOW_SIZES = 17, 13
# Each kernel's length in sample spacings and the polynomial that makes it Matern's:
# twice differentiable for a waveform, and not at all for texture and edges.
_KERNELS = ((2.0, (1.0, 1.0, 1 / 3)), (3.0, (1.0,)))
# Amplitudes rise by this factor, up to the second number times the noise.
_AMPLITUDE_STEP, _MAX_AMPLITUDE = 2.5, 1e5
# The lowest 30% of the differences of neighbours give the noise, even if spikes and
# edges make up the rest. The divisor allows for the signal's own share of them.
_QUIET_SHARE, _QUIET_DIFFERENCE = 0.3, 0.8
# Noiseless samples are given this fraction of their spread as noise.
_LEAST_NOISE = 1e-3
# A sample this many times the noise from both nearest neighbours needs no test.
_AGREEMENT = 5.0
# The most windows that the proportions are learned from, and the steps of EM.
_N_TRAINING_WINDOWS, _EM_STEPS = 256, 15
# A rare feature may be in no training window, so the components share this much anyway.
_PRIOR_PROPORTION = 1e-3
# The first pass expects this share of outliers, and the second what the first found.
_FIRST_RATE = 0.1
# The threshold at which a sample is rejected if it is more likely an outlier than not.
_EVEN_ODDS = 4.5
# This many covariances are inverted at once (3 MB).
_BATCH = 2048


def sampled_points(X: MatrixLike, shape: tuple[int, ...]) -> Array | None:
    """Return where each row samples a signal, if all are samples or local averages.

    The phase of a row's response to one cycle along an axis is its centre, and the
    size of that response shows that it is narrow.
    """
    sides = np.array(shape)
    angles = 2 * np.pi * np.indices(shape).reshape(len(shape), -1).T / sides
    seen = np.asarray(X @ np.c_[np.ones(len(angles)), np.cos(angles), np.sin(angles)])
    gain = seen[0, 0]
    if not (gain and np.allclose(seen[:, 0], gain, rtol=1e-3, atol=0)):
        return None
    cosines, sines = np.hsplit((seen[:, 1:] / gain).real, 2)
    if np.abs(np.hypot(cosines, sines) - 1).max() > _MOST_DAMPING:
        return None
    return (np.arctan2(sines, cosines) / (2 * np.pi) * sides).round(2) % sides


def find_spikes(points: Array, y: Array, precisions: Array, threshold: float) -> Array:
    """Mask the outliers among real values ``y``, sampled at (n, n_axes) ``points``."""
    deviations = np.abs(y - np.median(y)) * np.sqrt(precisions)
    size = _WINDOW_SIZES[points.shape[1] > 1]
    if len(y) < size or not deviations.any():
        return np.zeros(len(y), dtype=bool)
    distances, neighbours = KDTree(points).query(points, size)
    points = points / max(np.median(distances[:, 1]), 1)
    # Among repeats of a point, each must come first in its own window.
    own = np.arange(len(y))[:, None]
    neighbours = np.where(neighbours == own, neighbours[:, :1], neighbours)
    neighbours[:, :1] = own

    values, variances = y[neighbours].astype(float), 1 / precisions[neighbours]
    values -= np.median(values, axis=1, keepdims=True)
    steps = np.abs(values[:, 1:3] - values[:, :1])
    steps /= np.sqrt((variances[:, 1:3] + variances[:, :1]) / 2)
    noise = max(
        np.quantile(steps[:, 0], _QUIET_SHARE) / _QUIET_DIFFERENCE,
        _LEAST_NOISE * np.median(deviations[deviations > 0]),
    )
    typical = np.median(variances)
    windows = _Windows(
        points[neighbours], values / (noise * typical**0.5), variances / typical
    )

    suspects, rate = np.flatnonzero(steps.max(axis=1) > _AGREEMENT * noise), _FIRST_RATE
    for _ in range(2):
        if len(suspects):
            surprise = np.log((1 - rate) / rate) + (threshold**2 - _EVEN_ODDS**2) / 2
            suspects = suspects[windows.outlier_probability(suspects, surprise) > 0.5]
            rate = min(len(suspects) / len(y), _FIRST_RATE)
    return np.isin(np.arange(len(y)), suspects)


@dataclass
class _Windows:
    """Each sample's window, with itself first, in units of the typical noise."""

    points: Array
    values: Array
    variances: Array

    def __post_init__(self) -> None:
        spread = np.quantile(np.abs(self.values), 0.99) / 2
        self.spread = np.clip(spread, 10, _MAX_AMPLITUDE / 4)
        count = ceil(np.log(4 * self.spread) / np.log(_AMPLITUDE_STEP))
        self.amplitudes = _AMPLITUDE_STEP ** np.arange(count)
        self.values = self.values.clip(-10 * _MAX_AMPLITUDE, 10 * _MAX_AMPLITUDE)

    def outlier_probability(self, rows: Array, surprise: float) -> Array:
        """Judge these rows. ``surprise`` is the prior log-odds against an outlier."""
        n, size = self.values.shape
        training = np.arange(0, n, max(size // 2, n // _N_TRAINING_WINDOWS))
        costs, _ = self._explain(training, surprise)
        prior = np.zeros((len(costs), 1))
        for _ in range(_EM_STEPS):
            proportions = softmax(prior - costs, axis=0).mean(axis=1, keepdims=True)
            prior = np.log(proportions + _PRIOR_PROPORTION / len(costs))
        probabilities = []
        for batch in np.array_split(rows, ceil(len(rows) * len(costs) / _BATCH)):
            costs, is_outlier = self._explain(batch, surprise)
            probabilities.append((softmax(prior - costs, axis=0) * is_outlier).sum(0))
        return np.concatenate(probabilities)

    def _explain(self, rows: Array, surprise: float) -> tuple[Array, Array]:
        """For each component and window: its cost, and if the centre is an outlier."""
        points, values = self.points[rows], self.values[rows]
        distances = np.linalg.norm(points[:, :, None] - points[:, None], axis=-1)
        # The constant lets the window's level differ from its median.
        lags = [(distances / length, terms) for length, terms in _KERNELS]
        kernels = [1 + polyval(lag, terms) * np.exp(-lag) for lag, terms in lags]
        noise = self.variances[rows, :, None] * np.eye(values.shape[1])
        covariances = [a**2 * k + noise for k in kernels for a in self.amplitudes]
        # An outlier is Cauchy. The factors of 2 pi are left out of all densities.
        inverse_density = self.spread * (1 + (values / self.spread) ** 2)
        prices = surprise + np.log((np.pi / 2) ** 0.5 * inverse_density)
        count = len(covariances)
        costs, is_outlier = _cheapest_outliers(
            np.concatenate(covariances),
            np.tile(values, (count, 1)),
            np.tile(prices, (count, 1)),
        )
        return costs.reshape(count, -1), is_outlier[:, 0].reshape(count, -1)


def _cheapest_outliers(
    covariances: Array, values: Array, prices: Array
) -> tuple[Array, Array]:
    """Minimise the inliers' negative log-likelihood plus the outliers' prices.

    This is stepwise selection. It goes on past a rise in the cost, since spikes side by
    side hide each other, and it takes back a sample that only seemed wrong beside one.
    """
    matrix, windows = np.linalg.inv(covariances), np.arange(len(values))
    vector = np.einsum("wij,wj->wi", matrix, values)
    cost = (np.linalg.slogdet(covariances)[1] + (vector * values).sum(axis=1)) / 2
    is_outlier = np.zeros(values.shape, dtype=bool)
    least, cheapest = cost.copy(), is_outlier.copy()
    for takes_back in [False, True] * (values.shape[1] // 2):
        pivots = np.einsum("wii->wi", matrix)
        changes = (np.log(np.abs(pivots)) - vector**2 / pivots) / 2
        changes += -prices if takes_back else prices
        changes[is_outlier != takes_back] = np.inf
        chosen, change = changes.argmin(axis=1), changes.min(axis=1)
        if takes_back:
            moved = np.flatnonzero((change < 0) & (cost + change < least - 1e-6))
            part = matrix[moved], vector[moved]
            _sweep(*part, chosen[moved])
            matrix[moved], vector[moved] = part
        else:
            moved = windows
            _sweep(matrix, vector, chosen)
        is_outlier[moved, chosen[moved]] = not takes_back
        cost[moved] += change[moved]
        # A removal counts only after the chance to take another sample back.
        is_better = (cost < least) & takes_back
        least[is_better], cheapest[is_better] = cost[is_better], is_outlier[is_better]
    return least, cheapest


def _sweep(matrix: Array, vector: Array, chosen: Array) -> None:
    """Apply the sweep operator to each system in place, or undo it."""
    each = np.arange(len(chosen))
    column, entry = matrix[each, chosen], vector[each, chosen]
    pivot = column[each, chosen]
    factors = column / pivot[:, None]
    matrix -= factors[:, :, None] * column[:, None, :]
    vector -= factors * entry[:, None]
    matrix[each, chosen] = matrix[each, :, chosen] = column / np.abs(pivot)[:, None]
    matrix[each, chosen, chosen], vector[each, chosen] = -1 / pivot, entry / abs(pivot)
