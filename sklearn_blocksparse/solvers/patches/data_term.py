"""The weighted squared error of the measurements, and what it tells of X."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from ..._typing import Array
from ...linalg import Design
from ...linalg.probes import probe_rng


@dataclass(frozen=True)
class DataTerm:
    """``sum weights (y - X x - intercept)^2``, for signals of one ``shape``.

    Attributes
    ----------
    design : Design
        X, before weights and centring. It may compute in the precision of its input.
    weights : ndarray of shape (n_samples, 1)
        Rows are arranged as (n_samples, n_parts).
    ridge_inverse : callable or None
        Maps ``(v, shift)`` to ``(X' X + shift I)^-1 v``, for a preconditioner.
    lacks_rows : bool
        Whether ``ridge_inverse`` counts rows that X lacks or that have no weight, or
        is otherwise only approximate.
    rings : bool
        Whether inverting X turns noise into tones, at the zeros of a 1-D filter. A
        mixture would learn them as signal, and the data cannot remove them.
    """

    design: Design
    shape: tuple[int, ...]
    weights: Array
    fit_intercept: bool
    ridge_inverse: Callable[[Array, float], Array] | None
    lacks_rows: bool = False
    rings: bool = False

    def centred(self, rows: Array) -> Array:
        """Remove the best intercept, if there is one."""
        if not self.fit_intercept:
            return rows
        shares = (self.weights / self.weights.sum()).astype(rows.dtype)
        # A constant leaves exact zeros once one of its own values is subtracted.
        rows = rows - rows[shares.argmax()]
        return rows - shares.T @ rows

    def forward(self, signal: Array) -> Array:
        """Return the centred measurements of a signal, in its precision."""
        rows = self.design.dot(signal.reshape(-1, 1)).reshape(len(self.weights), -1)
        return self.centred(rows).astype(signal.dtype, copy=False)

    def back_project(self, rows: Array) -> Array:
        """Return ``X' W r`` for centred rows."""
        weighted = (rows * self.weights).astype(rows.dtype, copy=False)
        signal = self.design.tdot(weighted.reshape(-1, 1)).reshape(self.shape)
        return signal.astype(rows.dtype, copy=False)

    def normal(self, signal: Array) -> Array:
        """Return ``X' W X x``."""
        return self.back_project(self.forward(signal))

    def reweighted(self, factors: Array) -> "DataTerm":
        """Return the term with each sample's weight times a factor."""
        return replace(self, weights=self.weights * factors)

    def with_weights(self, weights: Array) -> "DataTerm":
        """Return the term with other weights, which ``ridge_inverse`` ignores."""
        if np.array_equal(weights, self.weights):
            return self
        is_uneven = weights.max() > 2 * weights.min()
        return replace(self, weights=weights, lacks_rows=self.lacks_rows or is_uneven)

    @cached_property
    def probe(self) -> Array:
        """A white signal. It has no mean, whose gain through a 0/1 matrix is huge."""
        probe = probe_rng().standard_normal(self.shape)
        return probe - probe.mean(axis=tuple(range(probe.ndim - 1)))

    @cached_property
    def probe_image(self) -> Array:
        """``X' W X`` times the probe."""
        return self.normal(self.probe)

    @cached_property
    def gain(self) -> float:
        """A typical non-zero eigenvalue of ``X' W X``; zero if X measures nothing."""
        image = self.probe_image
        curvature = float(np.vdot(self.probe, image))
        return float(np.vdot(image, image)) / curvature if curvature > 0 else 0.0

    @cached_property
    def coverage(self) -> float:
        """The mean eigenvalue over ``gain``: for a mask, the fraction that it keeps."""
        curvature = np.vdot(self.probe, self.probe_image)
        return float(curvature / np.vdot(self.probe, self.probe)) / self.gain

    @cached_property
    def aliasing(self) -> float:
        """The strongest wave in the back-projection of a constant, over the constant.

        It is 1 for samples on a regular grid, and near 0 for random ones.
        """
        plain = replace(self, fit_intercept=False)
        image = plain.normal(np.ones(self.shape))
        spectrum = np.abs(fft.rfftn(image, axes=range(image.ndim - 1))).sum(axis=-1)
        floor = 1e-6 * self.gain * image.size  # For an X without the zero frequency.
        return float(spectrum.ravel()[1:].max(initial=0) / (spectrum.flat[0] + floor))

    def channel_asymmetry(self, n_parts: int) -> float:
        """Return how much ``X' W X`` changes when the channels are rotated by one.

        It is 0 if all are measured alike, and near 1 for a mask per channel.
        """
        rotated = self.normal(np.roll(self.probe, n_parts, axis=-1))
        image = np.roll(self.probe_image, n_parts, axis=-1)
        return float(np.linalg.norm(rotated - image) / np.linalg.norm(image))
