"""The model of the noise in y.

Each channel or coil has a level of its own, the variance may grow with brightness, and
neighbouring samples may be correlated. Where y is a picture, all that is measured on y.
Otherwise only the levels are found, from the errors of a first recovery.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import fft, ndimage

from ..._typing import Array
from .mixture import MAX_JOINT_CHANNELS
from .picture_noise import Law, Patches, flat_spectrum, stop_band_variance
from .sensors import Sensors

# The variance of rounding to whole numbers.
_ROUNDING = 1 / 12
# Sources whose errors are within this factor in variance keep their weights.
_ALIKE = 2.0
# No cosine is taken to have less than this share of the mean noise.
_MIN_SHARE = 0.2
# A rectangle with a shorter side has too few frequencies to show a stop band.
_MIN_FRAME = 8


@dataclass(frozen=True)
class Spectrum:
    """The noise in a patch: the ``variances`` of its cosines, in mixtures of channels.

    The mixtures are the orthonormal columns of ``axes``. A patch's mean is left out.
    ``factors`` has the shape of the signal, and multiplies the variances at each place.
    """

    axes: Array
    variances: Array
    factors: Array

    def whitening(self, size: tuple[int, ...], share: float) -> tuple[Array, Array]:
        """Return a matrix that whitens flat patches, and its inverse.

        Their noise has a variance of one. A ``share`` of it has this spectrum, and the
        rest is white.
        """
        relative = np.maximum(self.variances / self.variances.mean(), _MIN_SHARE)
        relative = np.pad(relative, [(0, 0), (1, 0)], constant_values=1).ravel()
        deviations = np.sqrt(1 + share * (relative - 1))
        cosines = (fft.dct(np.eye(side), axis=0, norm="ortho").T for side in size)
        basis = reduce(np.kron, cosines, self.axes)
        return basis / deviations @ basis.T, basis * deviations @ basis.T


@dataclass(frozen=True)
class Noise:
    """The noise, once each channel of the signal and of y is divided by its scale.

    Attributes
    ----------
    scales : ndarray of shape (n_channels,)
    row_scales, precisions : ndarray of shape (n_samples, 1)
        A row's variance is ``level`` over its precision.
    has_levels : bool
        Whether the levels of the channels and coils are known, relative to each other.
    level : float
        What is known of it before a recovery, whose errors may show more.
    law : Law or None
        How the variance grows with brightness. The precisions include it.
    spectrum : Spectrum or None
        The correlation between neighbours, if y samples the signal itself.
    """

    scales: Array
    row_scales: Array
    precisions: Array
    has_levels: bool
    level: float
    law: Law | None
    spectrum: Spectrum | None = None

    @classmethod
    def of(
        cls,
        sensors: Sensors,
        y: Array,
        rest: Array,
        patch_size: tuple[int, ...],
        lam: float | None,
        keeps_units: bool,
    ) -> "Noise":
        """Return what the user's weights and ``lam`` say, or else what y shows.

        ``rest`` is y less its baseline. With ``keeps_units`` all scales are one.
        """
        weights = sensors.term.weights
        is_present = weights > 0
        has_levels = bool(lam) or bool(np.ptp(weights[is_present]))
        picture = sensors.as_picture(y) if lam is None else None
        law = None
        if picture is not None and not has_levels:
            law = Law.of(picture, patch_size)
            if law is not None:
                weights = (
                    is_present
                    / law.variances(picture).ravel()[sensors.positions][:, None]
                )
                has_levels = True
        variances = is_present / (weights + ~is_present)

        scales, row_scales = np.ones(sensors.n_channels), np.ones(weights.shape)
        if sensors.channels is not None and not keeps_units:
            # Equal noise suits the denoiser best; failing that, equal spreads.
            sizes = variances if has_levels else rest**2
            scales = np.sqrt(sensors.channel_means(sizes.mean(axis=1)))
            scales /= scales.max()
            row_scales = scales[sensors.channels, None]
        precisions = weights * row_scales**2 if has_levels else weights
        unit = precisions[is_present].mean()
        level = (lam or 0.0) / unit
        noise = cls(scales, row_scales, precisions / unit, has_levels, level, law)
        if picture is None:
            return noise
        is_for_patches = not keeps_units and sensors.n_channels <= MAX_JOINT_CHANNELS
        return noise._on(picture, sensors, patch_size, is_for_patches)

    def _on(
        self,
        picture: Array,
        sensors: Sensors,
        size: tuple[int, ...],
        is_for_patches: bool,
    ) -> "Noise":
        """Return this noise with the level and the spectrum that a picture shows."""
        if sensors.blurs:
            return replace(self, level=self._in_stop_band(sensors, picture))
        is_present = self.precisions > 0
        factors = sensors.as_picture(1 / (self.precisions + ~is_present))
        assert factors is not None
        patches = Patches.of(picture / self.scales, factors, size)
        if patches is None:
            return self
        axes, variances = flat_spectrum(patches)
        typical = float(np.nanmean(factors))
        variances *= typical
        level = float(variances.mean())
        if not is_for_patches:
            return replace(self, level=level / typical)
        # The denoiser is told where the noise is strong, and so the rows count alike.
        spectrum = Spectrum(axes, variances, np.nan_to_num(factors / typical, nan=1.0))
        return replace(
            self, precisions=1.0 * is_present, level=level, spectrum=spectrum
        )

    def _in_stop_band(self, sensors: Sensors, picture: Array) -> float:
        """Return the level that the frequencies show which a blur has shut out."""
        is_known = np.isfinite(picture)
        frames = ndimage.find_objects(ndimage.label(is_known.any(axis=-1))[0])
        pieces = (picture[frame] / self.scales for frame in frames)
        variances = [
            stop_band_variance(piece, sensors.response)
            for piece in pieces
            if min(piece.shape[:-1]) >= _MIN_FRAME and np.isfinite(piece).all()
        ]
        variance = float(np.mean(variances or 0.0))
        if not np.any(picture[is_known] % 1):
            variance = max(variance, _ROUNDING)
        return variance / float(np.mean(1 / self.precisions[self.precisions > 0]))

    def at_least(self, level: float) -> "Noise":
        """Return this noise, but nowhere below white noise of some level."""
        if self.spectrum is None:
            return replace(self, level=max(self.level, level))
        variances = np.maximum(self.spectrum.variances, level)
        spectrum = replace(self.spectrum, variances=variances)
        return replace(self, level=float(variances.mean()), spectrum=spectrum)

    def with_levels_of(self, sensors: Sensors, errors: Array) -> "Noise":
        """Reweight the coils or channels, if their rows' squared errors differ."""
        sources, is_present = sensors.sources, self.precisions[:, 0] > 0
        if self.has_levels or sources is None:
            return self
        counts = np.bincount(sources, is_present)
        means = np.bincount(sources, errors) / np.maximum(counts, 1)
        seen = means[means > 0]
        if not len(seen) or seen.max() < _ALIKE * seen.min():
            return self
        precisions = self.precisions / np.where(means, means, seen.max())[sources, None]
        return replace(self, precisions=precisions / precisions[is_present].mean())

    def mean_variance(self) -> float:
        """Return the variance of an average row, in the units of y."""
        is_present = self.precisions > 0
        squares = self.row_scales[is_present] ** 2
        return self.level * float(np.mean(squares / self.precisions[is_present]))
