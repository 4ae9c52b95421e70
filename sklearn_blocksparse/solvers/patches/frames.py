"""A Gaussian mixture on whole frames, which recovers each in closed form.

Under one matrix, each component's posterior mean is a fixed linear filter: G. Yu and
G. Sapiro, "Statistical compressed sensing of Gaussian mixture models", IEEE Trans.
Signal Process., 2011. Channels are uncorrelated and of variance about one. Each has
its own covariances, but a frame's channels share their component. The rows of the
matrix are orthonormal, and arrays of frames are (channels, frames, samples or sums).
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.cluster import MiniBatchKMeans

from ..._typing import Array

# Every shift of the recording is an example, up to so many. A component needs some.
_MAX_WINDOWS, _MIN_WINDOWS = 20_000, 100
# The weights of the pooled covariance in each component's, in windows, and the white
# floors under them, among which the likelihood of held-out frames chooses.
_SHRINKAGES, _FLOORS = (0.3, 3.0, 30.0, 300.0), np.geomspace(1e-7, 1.0, 15)
_HELD_OUT = 0.2
# The variance of a frame's level, which leaves it all but free.
_LEVEL_VARIANCE = 10.0
# Neighbouring components are both nearly right, so their likelihoods are flattened.
_TEMPERATURE = 8.0
# A component with less posterior weight is left out of a frame's mean.
_NEGLIGIBLE_WEIGHT = 1e-2


class Filters(NamedTuple):
    """What decoding needs. The first two axes are the channels and the components.

    ``whiteners`` and ``centres`` turn the sums into white scores, ``gains`` turn those
    into a frame less ``means``, and ``variances`` are what that leaves unknown.
    ``costs`` has only components: minus twice their log prior, plus log determinants.
    """

    whiteners: Array
    centres: Array
    gains: Array
    means: Array
    variances: Array
    costs: Array


class _Classes:
    """The windows of some consecutive frames, sorted into components."""

    def __init__(
        self, frames: Array, rows: Array, n_components: int, seed: int
    ) -> None:
        recording = frames.reshape(len(frames), -1).astype(np.float32)
        windows = sliding_window_view(recording, frames.shape[2], axis=1)
        # An odd step meets every phase of a frame.
        windows = windows[:, :: windows.shape[1] // _MAX_WINDOWS | 1]
        self.windows = windows - windows.mean(axis=2, keepdims=True)
        self.sums = self.windows @ rows.T.astype(np.float32)
        count = int(np.clip(windows.shape[1] // _MIN_WINDOWS, 1, n_components))
        clusters = MiniBatchKMeans(count, n_init=1, batch_size=2048, random_state=seed)
        self.labels = clusters.fit_predict(np.hstack(list(self.sums)))

    def moments(self, values: Array, shrinkage: float) -> tuple[Array, Array, Array]:
        """Return each component's count, and by channel its mean and covariance."""
        pooled = values.transpose(0, 2, 1) @ values / values.shape[1]
        labels, counts = np.unique(self.labels, return_counts=True)
        means, covariances = [], []
        for label, count in zip(labels, counts, strict=True):
            own = values[:, self.labels == label].astype(np.float64)
            means.append(own.mean(axis=1))
            own -= means[-1][:, None]
            scatter = own.transpose(0, 2, 1) @ own
            covariances.append((scatter + shrinkage * pooled) / (count + shrinkage))
        return counts, np.stack(means, axis=1), np.stack(covariances, axis=1)


def learn(
    frames: Array, sums: Array, rows: Array, noise: Array, n_components: int, seed: int
) -> Filters:
    """Return the filters for some frames and their sums, given each channel's noise."""
    n_held_out = int(_HELD_OUT * frames.shape[1])
    first = _Classes(frames[:, : -n_held_out or None], rows, n_components, seed)
    shrinkage, floors = _choose(first, sums[:, -n_held_out:], rows)
    classes = _Classes(frames, rows, n_components, seed)
    # One step of hard EM moves each window to the component that decoding would find.
    filters = _filters(classes, rows, shrinkage, floors, noise)
    parts = np.array_split(classes.sums, classes.sums.shape[1] // 500 + 1, axis=1)
    classes.labels = np.concatenate([_scores(filters, p)[1].argmin(1) for p in parts])
    return _filters(classes, rows, shrinkage, floors, noise)


def _choose(classes: _Classes, sums: Array, rows: Array) -> tuple[float, Array]:
    """Return the shrinkage, and each channel's floor, that make sums likeliest."""
    level, best = rows.sum(axis=1), (np.inf, 0.0, np.empty(0))
    for shrinkage in _SHRINKAGES:
        _, means, covariances = classes.moments(classes.sums, shrinkage)
        covariances += _LEVEL_VARIANCE * np.outer(level, level)
        values, vectors = np.linalg.eigh(covariances)
        squares = ((sums[:, None] - means[:, :, None]) @ vectors) ** 2
        spectra = np.maximum(values, 0)[..., None] + _FLOORS
        costs = squares @ (1 / spectra) + np.log(spectra).sum(axis=2, keepdims=True)
        by_floor = costs.min(axis=1).sum(axis=1)
        if (total := by_floor.min(axis=1).sum()) < best[0]:
            best = total, shrinkage, _FLOORS[by_floor.argmin(axis=1)]
    return best[1:]


def _filters(
    classes: _Classes, rows: Array, shrinkage: float, floors: Array, noise: Array
) -> Filters:
    """The part of a floor that exceeds the noise is fine detail of the signal."""
    counts, means, priors = classes.moments(classes.windows, shrinkage)
    detail = np.maximum(floors - noise, 0)[:, None, None, None]
    priors += _LEVEL_VARIANCE + detail * np.eye(rows.shape[1])
    seen = rows @ priors
    covariances = seen @ rows.T + (floors[:, None, None, None] - detail) * np.eye(
        len(rows)
    )
    values, vectors = np.linalg.eigh(covariances)
    values = np.maximum(values, floors[:, None, None])
    whiteners = vectors.swapaxes(2, 3) / np.sqrt(values)[..., None]
    centres, gains = (whiteners @ (means @ rows.T)[..., None])[..., 0], whiteners @ seen
    variances = np.einsum("ckii->cki", priors) - np.sum(gains**2, axis=2)
    costs = np.log(values).sum(axis=(0, 2)) - 2 * np.log(counts)
    parts = whiteners, centres, gains, means, np.maximum(variances, 0), costs
    return Filters(*(np.ascontiguousarray(part, np.float32) for part in parts))


def _scores(filters: Filters, sums: Array) -> tuple[Array, Array]:
    """Return the (channels, frames, components, sums) scores, and each one's cost."""
    n_channels, n_frames, n_sums = sums.shape
    stacked = filters.whiteners.reshape(n_channels, -1, n_sums).transpose(0, 2, 1)
    scores = (sums @ stacked).reshape(n_channels, n_frames, -1, n_sums)
    scores -= filters.centres[:, None]
    return scores, np.einsum("cfki,cfki->fk", scores, scores) + filters.costs


def decode(filters: Filters, sums: Array, with_variance: bool) -> tuple[Array, Array]:
    """Return the frames' posterior means, and if asked their variances.

    A component's variance grows with how badly it explains the frame's sums.
    """
    scores, costs = _scores(filters, sums.astype(np.float32))
    weights = np.exp((costs.min(axis=1, keepdims=True) - costs) / (2 * _TEMPERATURE))
    weights *= weights > _NEGLIGIBLE_WEIGHT
    weights /= weights.sum(axis=1, keepdims=True)
    mean, square = np.zeros((2, *sums.shape[:2], filters.means.shape[2]))
    for k in np.flatnonzero(weights.any(axis=0)):
        own, weight = scores[:, :, k], weights[:, k, None]
        frames = own @ filters.gains[:, k] + filters.means[:, k, None]
        mean += weight * frames
        if with_variance:
            misfit = np.maximum(np.mean(own**2, axis=2, keepdims=True), 1)
            variance = misfit * filters.variances[:, k, None]
            square += weight * (frames.astype(np.float64) ** 2 + variance)
    return mean, np.maximum(square - mean**2, 0) if with_variance else square
