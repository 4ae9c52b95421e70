"""Recovery of a live recording, one frame at a time."""

from math import ceil
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import NotFittedError

from .._inputs import check_features, check_matrix, is_operator
from .._params import check_integer, make_rng
from .._stored import StoredEstimator
from .._typing import Array, MatrixLike, Seed
from ..linalg import as_design
from ..linalg.precision import SINGLE
from ..linalg.threads import blas_threads
from ..operators import Framewise
from ..solvers.patches.frames import Filters, decode, learn
from .patch_mixture import PatchMixture

# Each component stores a covariance of a whole frame while it is learned.
_MAX_FRAME = 2048
# Frames are decoded so many at a time, which keeps their scores in the cache.
_BATCH = 256


class FrameDecoder(ClassNamePrefixFeaturesOutMixin, TransformerMixin, StoredEstimator):
    """A transformer that learns a recording once, and then recovers each new frame.

    A sensor sends ``Phi @ frame`` for every frame of a recording. ``fit`` learns a
    Gaussian mixture of the frames, from a minute or so of those sums or from clean
    samples. ``transform`` then recovers a frame by a few matrix products, with no
    iteration. Offsets and units change nothing, and there is nothing to tune.

    Parameters
    ----------
    Phi : array-like, sparse matrix or operator of shape (n_sums, frame_length)
        The real matrix that measures each frame of each channel.
    n_channels : int, default=1
        The number of leads. Sums and samples have them on a third axis. In two
        dimensions they are interleaved, as ``reshape(n_frames, -1)`` leaves them.
    n_components : int, default=32
        The maximum number of mixture components. A short recording gets fewer.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the mixture.

    Attributes
    ----------
    n_components_ : int
        The number of components that were learned.
    n_features_in_ : int
        The length of a row of X: ``n_sums * n_channels``.
    feature_names_in_ : ndarray of shape (n_features,)
        Column names seen in ``fit``, when X had them.

    See Also
    --------
    PatchMixture : Recovers a whole recording, better but far more slowly.

    References
    ----------
    G. Yu and G. Sapiro, "Statistical compressed sensing of Gaussian mixture models",
    IEEE Trans. Signal Process., 2011.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import FrameDecoder
    >>> from sklearn_blocksparse.metrics import snr
    >>> frames = (np.sin(np.arange(3200) / 7) ** 9).reshape(100, 32)
    >>> Phi = np.random.default_rng(0).standard_normal((12, 32))
    >>> decoder = FrameDecoder(Phi).fit(frames[:80] @ Phi.T, frames[:80])
    >>> snr(frames[80:].ravel(), decoder.transform(frames[80:] @ Phi.T).ravel()) > 30
    True
    """

    def __init__(
        self,
        Phi: MatrixLike,
        *,
        n_channels: int = 1,
        n_components: int = 32,
        random_state: Seed = 0,
    ) -> None:
        self.Phi = Phi
        self.n_channels = n_channels
        self.n_components = n_components
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> "FrameDecoder":
        """Learn from consecutive frames.

        Parameters
        ----------
        X : array-like of shape (n_frames, n_sums[, n_channels])
            Each frame's measurements.
        y : array-like of shape (n_frames, frame_length[, n_channels]), default=None
            Their clean samples. Without them, ``PatchMixture`` recovers the frames
            first. One label for each frame, as a pipeline passes on, is ignored.

        Returns
        -------
        self : object
            The fitted decoder.
        """
        check_integer("n_channels", self.n_channels)
        check_integer("n_components", self.n_components)
        Phi, X = self._check_data(X)
        seed = int(make_rng(self.random_state).integers(2**31))
        samples, noise = self._training_samples(Phi, X, y, seed)
        left, values, rows = np.linalg.svd(Phi, full_matrices=False)
        is_kept = values > SINGLE.rounding * values[0]
        self._Phi, rows = Phi, rows[is_kept]
        self._to_orthonormal = left[:, is_kept] / values[is_kept]
        self._level = rows.sum(axis=1)
        # Where the sums do not see a constant, it stays that of the training frames.
        energy = self._level @ self._level
        self._to_level = self._level / max(energy, SINGLE.rounding * Phi.shape[1])

        self._offsets = samples.mean(axis=(1, 2))
        samples = samples - self._offsets[:, None, None]
        self._mixing = _channel_mixing(samples.reshape(len(samples), -1))
        self._unmixing = np.linalg.inv(self._mixing)
        # On this grid, the frames are the same in any units and on any offset.
        frames = np.round(np.tensordot(self._unmixing, samples, 1) * 2**16) / 2**16
        noise = self._unmixing**2 @ noise * np.mean(values[is_kept] ** -2.0)
        with blas_threads(Phi.shape):
            sums = self._standardised(X)[0]
            filters = learn(frames, sums, rows, noise, self.n_components, seed)
        self._filters, self.n_components_ = tuple(filters), len(filters.costs)
        self._n_features_out = Phi.shape[1] * self.n_channels
        return self

    def _check_data(self, X: Any) -> tuple[Array, Array]:
        Phi = as_design(check_matrix(self.Phi)).to_array().copy()
        if Phi.shape[1] > _MAX_FRAME or not Phi.any():
            raise ValueError(
                f"Phi must measure a frame of at most {_MAX_FRAME} samples, and not be "
                f"all zeros; got shape {Phi.shape}. PatchMixture takes longer frames."
            )
        X = self._rows(X, reset=True)
        if X.shape[1] != len(Phi) * self.n_channels or len(X) < 2:
            raise ValueError(
                f"X must have a row for each of two frames or more, with {len(Phi)} "
                f"sums for each of n_channels={self.n_channels}; got shape {X.shape}."
            )
        return Phi, X

    def _rows(self, X: Any, reset: bool) -> Array:
        X = check_features(self, self._interleaved(X), reset=reset)
        if is_operator(X) or not isinstance(X, np.ndarray):
            raise TypeError(
                "X must be a dense array of measurements, one frame to a row."
            )
        return X

    def _interleaved(self, frames: Any) -> Any:
        """Return frames in two dimensions, if their channels are on a third."""
        if np.ndim(frames) != 3:
            return frames
        if np.shape(frames)[2] != self.n_channels:
            raise ValueError(
                f"The last of three axes must hold the n_channels={self.n_channels} "
                f"leads; got shape {np.shape(frames)}."
            )
        return np.reshape(frames, (len(frames), -1))

    def _shaped(self, frames: Array, n_dimensions: int) -> Array:
        return frames if n_dimensions == 3 else frames.reshape(len(frames), -1)

    def _training_samples(
        self, Phi: Array, X: Array, y: Any, seed: int
    ) -> tuple[Array, Array]:
        """Return (channels, frames, samples), and the noise of each channel's sums."""
        shape = len(X), Phi.shape[1], self.n_channels
        if y is None or np.size(y) == len(X):
            sensor = Framewise(Phi, shape[0] * shape[1], n_channels=self.n_channels)
            y = PatchMixture(random_state=seed).fit(sensor, X.ravel()).coef_
        elif np.size(y) != np.prod(shape) or len(y) % len(X):
            raise ValueError(
                f"y must hold the clean samples, {shape[1] * shape[2]} for each of the "
                f"{len(X)} frames, with the leads last; got shape {np.shape(y)}."
            )
        samples = check_matrix(np.reshape(y, (len(X), -1))).astype(np.float64)
        samples = samples.reshape(shape).transpose(2, 0, 1)
        return samples, np.mean(
            (self._by_channel(X) - samples @ Phi.T) ** 2, axis=(1, 2)
        )

    def _by_channel(self, rows: Array) -> Array:
        return rows.reshape(len(rows), -1, self.n_channels).transpose(2, 0, 1)

    def _standardised(self, X: Array) -> tuple[Array, Array]:
        """Return the sums that the mixture sees, and the levels that they lack."""
        sums = self._by_channel(X) @ self._to_orthonormal
        sums -= self._offsets[:, None, None] * self._level
        levels = (sums @ self._to_level)[..., None]
        sums -= levels * self._level
        unmixed = self._unmixing @ sums.reshape(len(sums), -1)
        return unmixed.reshape(sums.shape), levels + self._offsets[:, None, None]

    def transform(self, X: Any, return_std: bool = False) -> Any:
        """Recover frames from their measurements. Each row is decoded by itself.

        Parameters
        ----------
        X : array-like of shape (n_frames, n_sums[, n_channels])
            Each frame's measurements.
        return_std : bool, default=False
            Whether to return error bars too.

        Returns
        -------
        samples : ndarray of shape (n_frames, frame_length[, n_channels])
            The frames, with as many dimensions as X.
        std : ndarray of that shape
            With ``return_std``, each sample's standard error. It is large in a frame
            unlike those seen in ``fit``.
        """
        self._check_is_fitted()
        n_dimensions, X = np.ndim(X), self._rows(X, reset=False)
        mean, std = np.empty((2, len(X), self._Phi.shape[1], self.n_channels))
        for batch in range(ceil(len(X) / _BATCH)):
            part = slice(batch * _BATCH, (batch + 1) * _BATCH)
            sums, levels = self._standardised(X[part])
            frames, variances = decode(Filters(*self._filters), sums, return_std)
            mean[part] = frames.transpose(1, 2, 0) @ self._mixing.T
            mean[part] += levels.transpose(1, 2, 0)
            if return_std:
                std[part] = np.sqrt(variances.transpose(1, 2, 0) @ self._mixing.T**2)
        samples = self._shaped(mean, n_dimensions)
        return (samples, std.reshape(samples.shape)) if return_std else samples

    def inverse_transform(self, X: Any) -> Array:
        """Return the measurements of some frames, given a row of samples for each."""
        self._check_is_fitted()
        samples = check_matrix(self._interleaved(X))
        if samples.shape[1] != self._n_features_out:
            raise ValueError(
                f"X must have {self._n_features_out} samples in a row; got shape "
                f"{samples.shape}."
            )
        sums = self._by_channel(samples) @ self._Phi.T
        return self._shaped(sums.transpose(1, 2, 0), np.ndim(X))

    def _check_is_fitted(self) -> None:
        # scikit-learn's own check would take a tenth of a frame's time.
        if not hasattr(self, "n_components_"):
            raise NotFittedError("This FrameDecoder is not fitted yet. Call fit first.")


def _channel_mixing(recording: Array) -> Array:
    """Return the matrix that makes the channels, in any units, of uncorrelated ones.

    The weaker of those keep a variance below one, so that they count for less.
    """
    spreads = recording.std(axis=1)
    spreads[spreads == 0] = 1.0
    scaled = recording / spreads[:, None]
    values, vectors = np.linalg.eigh(np.round(scaled @ scaled.T / scaled.shape[1], 6))
    return spreads[:, None] * vectors * np.sqrt(max(values[-1], 1.0))
