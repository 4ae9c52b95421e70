"""A Gaussian mixture that is learned from the patches that it denoises.

Each patch lies in one of a few subspaces, which is one active block of a learned
dictionary: G. Yu, G. Sapiro and S. Mallat, "Solving inverse problems with piecewise
linear estimators", IEEE Trans. Image Process., 2012. A call is one step of hard EM.
Patches are rows, real or complex, in units of the noise.
"""

from collections.abc import Callable
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array

# A component needs this many patches per dimension for a usable covariance, and gains
# nothing from more than that many.
MIN_PATCHES_PER_DIMENSION, _MAX_PATCHES_PER_DIMENSION = 4, 100
# Channels that share a patch. More would need too many patches to learn from, so many
# channels are denoised by their principal components, this many at a time.
MAX_JOINT_CHANNELS = 4
# Components that are added per call. A high noise level supports only a few.
_SPLITS_PER_CALL = 2
# The fraction of splits that go by a patch's direction; the others go by its energy.
_SPLITS_BY_DIRECTION = 0.7
# Patches that are scored at once, so that their projections stay in the cache.
_CHUNK = 2048
# A frozen mixture skips the directions with less than this share of the noise's power.
_MIN_SNR = 0.2


class Component(NamedTuple):
    """Orthonormal ``directions`` by rising ``variances``, and the count of patches."""

    directions: Array
    variances: Array
    n_patches: int


class Mixture:
    """Denoises patches, and keeps its components from call to call.

    ``map_tasks`` is ``map``, or that of a pool of threads. A mixture that ``is_frozen``
    learns no more.
    """

    is_frozen = False

    def __init__(
        self, n_components: int, rng: np.random.Generator, map_tasks: Callable[..., Any]
    ) -> None:
        self.n_components, self.rng, self.map_tasks = n_components, rng, map_tasks
        self.components: list[Component] = []

    def __call__(self, patches: Array, unit: float) -> Array:
        """Denoise patches in place, and return the weight of each in an average.

        ``unit`` is the noise level by which they were divided.
        """
        labels = self._assign(patches, unit)
        labels = labels if self.is_frozen else self._split(patches, labels)
        counts = np.bincount(labels)
        classes = np.split(labels.argsort(kind="stable"), counts.cumsum()[:-1])
        weights = np.empty(len(patches), patches.real.dtype)

        def denoise(members: Array) -> Component:
            own = patches.take(members, axis=0)
            if self.is_frozen:
                directions, variances = self._above(unit, labels[members[0]])
                gains = variances / (1 + variances)
            else:
                directions, variances, gains = _principal_components(own)
            patches[members] = (own @ directions.conj() * gains) @ directions.T
            # A patch counts by the inverse of the noise that is left in it.
            weights[members] = 1 / (1 + np.sum(gains**2))
            return Component(directions, variances * unit**2, len(members))

        components = list(self.map_tasks(denoise, filter(len, classes)))
        if not self.is_frozen:
            self.components = components
        return weights

    def copy(self, is_frozen: bool) -> "Mixture":
        """Return a mixture that starts from this one, for another thread."""
        other = Mixture(self.n_components, deepcopy(self.rng), map)
        other.components, other.is_frozen = self.components, is_frozen
        return other

    def _above(self, unit: float, label: int) -> tuple[Array, Array]:
        """Return a component's directions that show in some noise, and their SNRs."""
        directions, variances, _ = self.components[label]
        shows = variances > self.is_frozen * _MIN_SNR * unit**2
        return directions[:, shows], variances[shows] / unit**2

    def _assign(self, patches: Array, unit: float) -> Array:
        """Return each patch's likeliest component, among those that are not tiny."""
        if len(self.components) < 2:
            return np.zeros(len(patches), np.int16)
        real, filters, log_dets = patches.real.dtype, [], []
        for label in range(len(self.components)):
            directions, snr = self._above(unit, label)
            filters.append((directions.conj() * np.sqrt(snr / (1 + snr))).T)
            log_dets.append(np.log1p(snr).sum())
        scores = np.empty((len(filters), len(patches)), real)

        def score(start: int) -> None:
            chunk = np.ascontiguousarray(patches[start : start + _CHUNK].T)
            for row, matrix, log_det in zip(scores, filters, log_dets, strict=True):
                parts = (matrix @ chunk).view(real)
                energy = np.einsum("ij,ij->j", parts, parts)
                if np.iscomplexobj(chunk):
                    energy = energy[::2] + energy[1::2]
                np.subtract(energy, log_det, out=row[start : start + _CHUNK])

        list(self.map_tasks(score, range(0, len(patches), _CHUNK)))
        labels = scores.argmax(axis=0).astype(np.int16)  # These sort in linear time.
        if self.is_frozen:
            return labels
        fewest = min(patches.shape[1], len(patches) // len(filters))
        is_tiny = np.bincount(labels, minlength=len(filters)) < fewest
        moved = np.flatnonzero(is_tiny[labels])
        labels[moved] = np.where(is_tiny[:, None], -np.inf, scores[:, moved]).argmax(0)
        return labels

    def _split(self, patches: Array, labels: Array) -> Array:
        """Halve the components that hold most signal, while there is room for more."""
        n_patches, size = patches.shape
        most = min(self.n_components, n_patches // (MIN_PATCHES_PER_DIMENSION * size))
        room = most - np.count_nonzero(np.bincount(labels))
        if room <= 0:
            return labels
        parts = patches.view(patches.real.dtype)
        energies = np.einsum("ij,ij->i", parts, parts)
        information = np.log(np.maximum(energies / size, 1))
        for _ in range(min(room, _SPLITS_PER_CALL) if self.components else room):
            richest = np.bincount(labels, information + 1e-9).argmax()
            members = np.flatnonzero(labels == richest)
            key = energies[members]
            if self.rng.random() < _SPLITS_BY_DIRECTION:
                own = patches.take(members, axis=0)
                leading = np.linalg.eigh(_covariance(own)[0])[1][:, -1]
                key = np.abs(own @ leading.conj()) ** 2 / np.maximum(key, 1e-12)
            labels[members[key > np.median(key)]] = labels.max() + 1
        return labels


def _covariance(patches: Array) -> tuple[Array, int]:
    """Return the second moments of enough of the patches, and how many were used."""
    used = patches[
        :: 1 + len(patches) // (_MAX_PATCHES_PER_DIMENSION * patches.shape[1])
    ]
    return used.T @ used.conj() / len(used), len(used)


def _principal_components(patches: Array) -> tuple[Array, Array, Array]:
    """Return the directions that stand out from the noise, their variances and gains.

    Noise alone gives eigenvalues up to the Marchenko-Pastur edge. Above it, the spiked
    covariance model corrects each variance, and the Wiener gain for the direction's
    error. That is what lets a component learn from few patches.
    """
    covariance, count = _covariance(patches)
    values, vectors = np.linalg.eigh(covariance)
    aspect = len(values) / count
    is_signal = values > (1 + aspect**0.5) ** 2
    excess = values[is_signal] - 1 - aspect
    variances = (excess + np.sqrt(np.maximum(excess**2 - 4 * aspect, 0))) / 2
    captured = np.maximum(variances**2 - aspect, 0) / (variances + aspect)
    return vectors[:, is_signal], variances, captured / (captured + 1)
