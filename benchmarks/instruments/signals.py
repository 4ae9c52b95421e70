"""The signals and instruments. Photographs are real; coils and the long ECG are not."""

import numpy as np
import pywt
from matplotlib.cbook import get_sample_data
from scipy import fft, ndimage
from scipy.interpolate import CubicSpline
from skimage import data, transform

from sklearn_blocksparse.operators import Convolution, Mask, SubsampledFourier

GREY = ["camera", "astronaut", "coffee", "chelsea", "coins", "brick"]
COLOUR = ["astronaut", "coffee", "chelsea", "rocket"]


def decibels(truth, peak, estimate):
    error = np.reshape(estimate, truth.shape) - truth
    return 10 * np.log10(peak**2 / np.mean(error**2))


def photograph(name, side=256, is_grey=True):
    """The central square of one of scikit-image's pictures, with its channels last."""
    image = np.atleast_3d(getattr(data, name)()).astype(float)
    short = min(image.shape[:2])
    top, left = ((length - short) // 2 for length in image.shape[:2])
    image = image[top : top + short, left : left + short]
    image = transform.resize(image, (side, side), anti_aliasing=short > side)
    return image.mean(axis=2, keepdims=True) if is_grey else image


def star_fields():
    """Three pieces of the Hubble deep field, on a sky that is nearly black."""
    sky = data.hubble_deep_field().mean(axis=2, keepdims=True)
    pieces = [
        sky[start : start + 128, start : start + 128] for start in (100, 350, 600)
    ]
    return [np.clip(each - np.median(each), 0, None) + 2 for each in pieces]


def variable_density(shape, fraction, rng):
    """A mask whose density falls with the squared frequency; the zero one is first."""
    radius = np.hypot(fft.fftfreq(shape[0])[:, None], fft.fftfreq(shape[1]))
    draws = rng.random(shape) * (radius + 0.01) ** 2
    return draws < np.quantile(draws, fraction)


def measured(image, kind, seed):
    """Return an operator and y, with noise of 1/32 of the spread (a blur: 1/100)."""
    rng, (*grid, n_channels) = np.random.default_rng(seed), image.shape
    if kind == "30% of the pixels":
        Phi = Mask(rng.random(grid) < 0.3, n_channels)
    elif kind == "10% of the frequencies":
        Phi = SubsampledFourier(variable_density(grid, 0.1, rng), real=True)
    else:
        bell = np.exp(-0.5 * (np.arange(-6, 7) / 1.6) ** 2)
        Phi = Convolution(np.outer(bell, bell) / bell.sum() ** 2, grid, n_channels)
    noise = image.std() * 10 ** (-(40 if kind == "a blur" else 30) / 20)
    return Phi, Phi @ image.ravel() + noise * rng.standard_normal(Phi.shape[0])


def centred_fft(images, inverse=False):
    shifted = fft.ifftshift(images, (-2, -1))
    transformed = (fft.ifft2 if inverse else fft.fft2)(shifted, norm="ortho")
    return fft.fftshift(transformed, (-2, -1))


def head():
    """matplotlib's MRI slice."""
    with get_sample_data("s1045.ima.gz") as file:
        return np.frombuffer(file.read(), ">u2").reshape(256, 256).astype(float)


def simulated_scan(seed=0, n_coils=8):
    """A slice of a head, with a smooth phase, simulated coils and 1% noise."""
    image = head()[16:240, 32:224]
    rng, (rows, columns) = np.random.default_rng(seed), np.indices(image.shape)
    place = (columns / image.shape[1] - 0.5) + 1j * (rows / image.shape[0] - 0.5)
    offsets = (
        place - 0.75 * np.exp(2j * np.pi * np.arange(n_coils) / n_coils)[:, None, None]
    )
    maps = 1 / offsets
    maps /= np.linalg.norm(maps, axis=0)
    kspace = centred_fft(maps * image * np.exp(4j * np.abs(place) ** 2))
    kspace += 0.01 * image.max() * (rng.standard_normal((*kspace.shape, 2)) @ [1, 1j])
    lines = variable_density((1, image.shape[1]), 0.25, rng).repeat(len(image), axis=0)
    masks = {
        "a quarter of the points": variable_density(image.shape, 1 / 4, rng),
        "an eighth of the points": variable_density(image.shape, 1 / 8, rng),
        "a quarter of the lines": lines,
    }
    return kspace, maps, {name: fft.fftshift(mask) for name, mask in masks.items()}


def simulated_ecg(n_samples, seed=0):
    """PyWavelets' three beats, repeated at a wandering pace and size, with noise."""
    rng, record = np.random.default_rng(seed), pywt.data.ecg().astype(float)
    record -= np.linspace(record[0], record[-1], len(record))

    def wander(scale):
        slow = ndimage.gaussian_filter1d(rng.standard_normal(n_samples), 300)
        return 1 + scale * slow / slow.std()

    beats = CubicSpline(np.arange(len(record)), record)
    ecg = wander(0.1) * beats(np.cumsum(wander(0.1)) % (len(record) - 1))
    return ecg + 0.02 * ecg.std() * rng.standard_normal(n_samples)


def recordings():
    with get_sample_data("membrane.dat") as file:
        membrane = np.frombuffer(file.read(), np.float32).astype(float)
    return {
        "PyWavelets' ECG": pywt.data.ecg().astype(float),
        "a simulated ECG": simulated_ecg(20480),
        "a membrane potential": membrane,
    }
