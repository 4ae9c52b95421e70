"""Measuring noise where y is itself a picture, in the places that hold no signal.

Those are its flattest patches, and the frequencies that a blur has shut out. A picture
has its channels last, and NaN where it was not measured.
"""

from dataclasses import dataclass
from functools import reduce
from math import ceil, prod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ..._typing import Array

# Fewer patches than the first tell too little of the noise; more than the second are
# not needed.
_MIN_PATCHES, _MAX_PATCHES = 400, 20_000
# A patch with this share of its samples at a limit of the range has lost some noise.
_CLIPPED_SHARE = 0.25
# The bands of frequency end at these radii, in cycles per sample.
_BAND_EDGES = 0.17, 0.3, 0.44
# A texture's power falls at least by this factor from one band to the next.
_TEXTURE_DECAY = 2.2
# The shares of the patches that count as flattest, as flat, and as fairly flat.
_FLATTEST, _FLAT, _FAIRLY_FLAT = 0.04, 0.15, 0.3
# The white part is read from this share. JPEG strips some patches of their noise, and a
# smaller share would hold only those.
_FLATTER = 0.5
# The flattest patches of a texture have under the first share of the others' power,
# and those of noise over the second.
_TEXTURE_RATIO, _NOISE_RATIO = 0.6, 0.85
# JPEG's errors look like texture. What is in doubt counts as noise up to this share of
# the mean power of all patches, which bounds the harm if it is not.
_DOUBTFUL_SHARE = 0.04
# No sample is trusted more than this many times the average one.
_MAX_PRECISION = 30.0
# The shares of a blur's greatest gain above which a frequency passes, and below which
# it may be shut out. Those form rings: at most so many, of so many frequencies or more.
_PASS_GAIN, _STOP_GAIN = 0.1, 0.02
_MAX_BANDS, _MIN_BAND = 32, 200
# A band is shut out if the signal is expected to have under this share of its power.
_LEAK = 0.5
# The noise in the pass band is at most this many times the loudest that is shut out.
_MAX_RISE = 3.0
# The bands of white noise differ by up to this factor.
_SCATTER = 1.5


@dataclass
class Patches:
    """The cosine transforms of a picture's whole patches, less their means.

    Attributes
    ----------
    coefs : ndarray of shape (n_channels, n_cosines, n_patches)
    means : ndarray of shape (n_channels, n_patches)
    bands : ndarray of shape (n_cosines,)
        The number of each cosine's band of frequency.
    """

    coefs: Array
    means: Array
    bands: Array

    @classmethod
    def of(
        cls, picture: Array, variances: Array, size: tuple[int, ...]
    ) -> "Patches | None":
        """Return a picture's patches, over the root of their samples' mean variance.

        It is None if there are too few, or if they are too small to have every band.
        """
        axes = tuple(range(len(size)))
        limits = np.nanmin(picture, axes), np.nanmax(picture, axes)
        is_clipped = (picture == limits[0]) | (picture == limits[1])
        step = ceil((picture[..., 0].size / _MAX_PATCHES) ** (1 / len(size)))
        patches, clipped, variances = (
            sliding_window_view(each, size, axes)[(np.s_[::step],) * len(size)]
            for each in (picture, is_clipped, variances)
        )
        inside = tuple(range(len(size), patches.ndim))
        is_used = np.isfinite(patches).all(inside)
        is_used &= clipped.mean(inside) < _CLIPPED_SHARE
        patches = patches[is_used]
        frequencies = np.ix_(*(np.arange(side) / (2 * side) for side in size))
        radii = np.sqrt(sum(each**2 for each in frequencies)).ravel()[1:]
        bands = np.digitize(radii, _BAND_EDGES)
        if len(patches) < _MIN_PATCHES or len(set(bands)) <= len(_BAND_EDGES):
            return None
        coefs = fft.dctn(patches, axes=range(2, patches.ndim), norm="ortho")
        coefs = coefs.reshape(len(patches), -1, prod(size)).transpose(1, 2, 0)
        deviations = np.sqrt(variances.mean(inside[1:])[is_used]).T[:, None]
        return cls(coefs[:, 1:] / deviations, coefs[:, 0] / prod(size) ** 0.5, bands)

    def by_band(self, values: Array) -> Array:
        """Average values, whose first axis is the cosines, over each band."""
        count = len(_BAND_EDGES) + 1
        return np.array([values[self.bands == band].mean(0) for band in range(count)])


@dataclass(frozen=True)
class Law:
    """Each channel's variance, ``slope * brightness + floor``, as for photon noise."""

    slopes: Array
    floors: Array
    least: Array

    @classmethod
    def of(cls, picture: Array, size: tuple[int, ...]) -> "Law | None":
        """Fit it to the fine detail of patches of some size; None if they have none.

        The slope is that of the white part alone, since texture too follows brightness.
        """
        patches = Patches.of(picture, np.ones(picture.shape), size)
        if patches is None:
            return None
        slopes, floors = np.zeros((2, picture.shape[-1]))
        for channel, brightness in enumerate(patches.means):
            *coarse, fine, finest = patches.by_band(patches.coefs[channel] ** 2)
            # The coarse bands weight each patch, so that its own noise does not.
            roughness = np.mean(coarse, axis=0)
            weights = (roughness + (np.median(roughness) or 1.0)) ** -2
            varying = brightness - np.average(brightness, weights=weights)
            moment = np.sum(weights * varying * _white_part(fine, finest))
            slope = max(moment, 0.0) / (np.sum(weights * varying**2) or 1.0)
            slopes[channel] = slope
            floors[channel] = np.average(fine - slope * brightness, weights=weights)
        least = (slopes * patches.means.mean(axis=1) + floors) / _MAX_PRECISION
        return cls(slopes, floors, least) if least.min() > 0 else None

    def variances(self, picture: Array) -> Array:
        """Return the variance of each sample of a picture."""
        return np.maximum(self.slopes * _local_mean(picture) + self.floors, self.least)


def _white_part(coarser: Array, finer: Array) -> Array:
    """Return the power that two bands surely share, whatever texture they hold."""
    return (_TEXTURE_DECAY * finer - coarser) / (_TEXTURE_DECAY - 1)


def _local_mean(picture: Array) -> Array:
    """Return the brightness around each sample."""
    is_known, widths = np.isfinite(picture), [1.5] * (picture.ndim - 1) + [0]
    total, weight = (
        ndimage.gaussian_filter(each, widths)
        for each in (np.where(is_known, picture, 0.0), 1.0 * is_known)
    )
    return total / np.maximum(weight, 1e-6)


def flat_spectrum(patches: Patches) -> tuple[Array, Array]:
    """Return orthonormal mixtures of channels, and the noise of each in each cosine."""
    coefs = patches.coefs
    energies = np.sum(coefs**2, axis=(0, 1))
    flat = coefs[:, :, energies <= np.median(energies)].reshape(len(coefs), -1)
    axes = np.linalg.eigh(flat @ flat.T)[1]
    mixed = np.tensordot(axes.T, coefs, 1)
    return axes, np.array([_noise_spectrum(patches, each**2) for each in mixed])


def _noise_spectrum(patches: Patches, power: Array) -> Array:
    """Return the power of the flat patches in each cosine, less their texture.

    Noise is equally strong in all of them, and texture is not. The more they differ,
    the less counts as noise, down to the part that is whiter than any texture.
    """
    ranked = _by_flatness(power)
    n_flattest, n_flat, n_fairly_flat, n_flatter = (
        ceil(share * power.shape[1])
        for share in (_FLATTEST, _FLAT, _FAIRLY_FLAT, _FLATTER)
    )
    flat, fairly_flat, flatter = (
        ranked[:, :n].mean(axis=1) for n in (n_flat, n_fairly_flat, n_flatter)
    )
    others = ranked[:, n_flattest:n_fairly_flat].mean()
    ratio = ranked[:, :n_flattest].mean() / (others or 1.0)
    trust = np.interp(ratio, [_TEXTURE_RATIO, _NOISE_RATIO], [0, 1])

    levels = patches.by_band(flat)
    # The spectrum of grain levels off towards low frequencies, and a texture's rises.
    highest = levels[1] * max(levels[1] / (levels[2] or np.inf), 1.0)
    flat[patches.bands == 0] *= min(highest / (levels[0] or 1.0), 1.0)
    white = _white_levels(patches.by_band(flatter))[patches.bands]
    doubtful = np.minimum(fairly_flat, _DOUBTFUL_SHARE * power.mean())
    return np.maximum(white + trust * (flat - white), doubtful)


def _white_levels(levels: Array) -> Array:
    """Return the part of each band's power that is whiter than any texture."""
    white = np.minimum(_white_part(levels[:-1], levels[1:]), levels[1:]).clip(0)
    # The power of noise does not rise with frequency.
    return np.maximum.accumulate(np.r_[white, white[-1]][::-1])[::-1]


def _by_flatness(power: Array) -> Array:
    """Sort each cosine's powers by how flat their patches are in the other cosines.

    If a cosine ranked the patches too, its low values would select themselves.
    """
    typical = np.median(power, axis=1, keepdims=True) + 1e-12 * (power.mean() or 1.0)
    relative = power / typical
    others = relative.sum(axis=0) - relative
    return np.take_along_axis(power, others.argsort(axis=1), axis=1)


def stop_band_variance(picture: Array, response: Array) -> float:
    """Return the power of the noise at the edge of the band that a blur lets through.

    ``response`` is the blur of one bright point in its middle. What leaks into the
    other bands is foretold from that one, by the inverse square law of natural
    pictures.
    """
    grid, axes = picture.shape[:-1], tuple(range(picture.ndim - 1))
    window = reduce(np.multiply.outer, (np.hanning(side + 2)[1:-1] for side in grid))
    window = window[..., None] / np.linalg.norm(window)
    varying = picture - np.sum(window * picture, axes) / window.sum()
    spectra = fft.fftn(varying * window, axes=axes).reshape(window.size, -1)[1:]
    starts = np.array(response.shape) // 2 - np.array(grid) // 2
    gain = np.abs(fft.fftn(response[tuple(map(slice, starts, starts + grid))])) ** 2
    for axis in axes:  # The window mixes neighbouring frequencies.
        gain = ndimage.convolve1d(gain, [1 / 6, 2 / 3, 1 / 6], axis, mode="wrap")
    squared_radius = reduce(np.add.outer, (fft.fftfreq(side) ** 2 for side in grid))
    gain, squared_radius = gain.ravel()[1:], squared_radius.ravel()[1:]
    leak, passes = gain / squared_radius, gain > _PASS_GAIN * gain.max()
    leak *= _loudest(spectra[passes] / np.sqrt(leak[passes, None]))

    levels, stopped = [], np.flatnonzero(gain < _STOP_GAIN * gain.max())
    n_bands = min(len(stopped) // _MIN_BAND, _MAX_BANDS)
    stopped = stopped[squared_radius[stopped].argsort()]
    for ring in np.array_split(stopped, n_bands) if n_bands else ():
        band = ring[leak[ring] <= np.median(leak[ring])]
        measured, leaked = _loudest(spectra[band]), leak[band].mean()
        if leaked < _LEAK * measured:
            # Less a standard error, or the loudest band would be so by chance.
            levels.append((measured - leaked) * (1 - np.sqrt(2 / len(band))))
    if not levels:
        return 0.0
    # Noise that rises towards the pass band, as JPEG's does, is louder still inside it.
    rise = (max(levels) / min(levels) / _SCATTER) ** 0.3
    return max(levels) * float(np.clip(rise, 1, _MAX_RISE))


def _loudest(spectra: Array) -> float:
    """Return the mean power of some frequencies, in the loudest mixture of channels."""
    return float(np.linalg.norm(spectra, 2) ** 2 / len(spectra))
