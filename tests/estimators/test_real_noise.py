"""PatchMixture on the noise of cameras and scanners, in mixed units, and in bounds."""

import io

import numpy as np
import pytest
import pywt
from matplotlib.cbook import get_sample_data
from PIL import Image
from scipy import ndimage
from sklearn.datasets import load_sample_image

from sklearn_blocksparse import ComplexRegressor, PatchMixture
from sklearn_blocksparse.operators import Convolution, Mask, MultiCoil
from sklearn_blocksparse.solvers.patches.noise import Spectrum
from sklearn_blocksparse.solvers.patches.picture_noise import (
    Law,
    Patches,
    flat_spectrum,
    stop_band_variance,
)
from tests.catalogue import assert_close

pytestmark = pytest.mark.filterwarnings("error")
SCENE = pywt.data.camera().astype(float)
CROP = np.s_[90:162, 200:272]
GREY = SCENE[CROP][..., None]
with get_sample_data("grace_hopper.jpg") as file:
    COLOUR = np.array(Image.open(file).reduce(4))[10:74, 30:94].astype(float)
BELL = np.exp(-((np.arange(9) - 4) ** 2) / 4.5)
DISC = np.hypot(*np.mgrid[-3:4, -3:4]) <= 3
KERNELS = {
    "gaussian": np.outer(BELL, BELL) / BELL.sum() ** 2,
    "defocus": DISC / DISC.sum(),
    "motion": np.eye(7) / 7,
}


def gain(truth, given, found):
    """The decibels by which a result is better than what was given."""
    errors = [np.mean((truth - x.reshape(truth.shape)) ** 2) for x in (given, found)]
    return 10 * np.log10(errors[0] / errors[1])


def normal(shape):
    return np.random.default_rng(0).standard_normal(shape)


def through_jpeg(image, quality=75):
    saved = io.BytesIO()
    Image.fromarray(image.round().astype(np.uint8)).save(saved, "JPEG", quality=quality)
    return np.array(Image.open(saved))


def denoised(noisy, weights=None, **params):
    X = Mask(np.ones(noisy.shape[:2], bool), noisy.shape[2])
    return PatchMixture(**params).fit(X, noisy.ravel(), weights)


def deblurred(blurred, kernel, **params):
    in_frame = np.pad(np.ones(blurred.shape, bool), len(kernel) // 2)
    blur = Convolution(kernel, in_frame.shape)[in_frame.ravel()]
    return PatchMixture(**params).fit(blur, blurred.ravel()).signal_[in_frame]


@pytest.mark.parametrize("truth", [GREY, COLOUR], ids=["grey", "colour"])
@pytest.mark.parametrize(("width", "least"), [(0, 5), (0.7, 2.5)])
def test_white_noise_and_grain_are_measured_and_removed(truth, width, least):
    noise = ndimage.gaussian_filter(normal(truth.shape), (width, width, 0))
    noisy = truth + 15 * noise / noise.std()
    model = denoised(noisy)
    assert gain(truth, noisy, model.signal_) > least
    assert 0.5 < model.lam_ / 15**2 < 1.6


def test_photon_noise_is_removed_better_than_by_its_mean_variance():
    truth = 30 * (COLOUR / 255) ** 2 + 0.2
    counts = np.random.default_rng(0).poisson(truth)
    white = denoised(counts, lam=truth.mean()).signal_
    assert gain(truth, white, denoised(counts).signal_) > 0.3


def test_most_of_the_noise_in_a_fine_jpeg_is_found():
    truth = load_sample_image("china.jpg").astype(float)
    noisy = (truth + 10 * normal(truth.shape)).clip(0, 255)
    noisy = through_jpeg(noisy, quality=90).astype(float)
    variances = flat_spectrum(Patches.of(noisy, np.ones(noisy.shape), (7, 7)))[1]
    assert 0.5 < variances.mean() / np.var(noisy - truth) < 1.2


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_blurred_jpeg_is_sharpened(kernel):
    blurred = through_jpeg(ndimage.convolve(SCENE, KERNELS[kernel]))[CROP]
    assert gain(GREY, blurred, deblurred(blurred, KERNELS[kernel])) > 2


def test_a_sky_of_few_photons_is_sharpened_and_stays_in_bounds():
    rng, sky = np.random.default_rng(0), np.zeros((72, 72))
    sky[tuple(rng.integers(4, 68, (2, 30)))] = rng.uniform(50, 600, 30)
    sky = ndimage.gaussian_filter(sky, 1.2) + 0.5
    counts = rng.poisson(ndimage.convolve(sky, KERNELS["gaussian"]))
    free, bounded = (
        deblurred(counts, KERNELS["gaussian"], bounds=bounds)
        for bounds in (None, (0, None))
    )
    assert gain(sky, counts, free) > 3 and free.min() < 0 <= bounded.min()
    assert gain(sky, free, bounded) > -0.3


def test_the_rounding_of_a_smooth_drawing_is_not_amplified():
    row, column = np.mgrid[:64, :64]
    drawing = 0.7 * row + 1.5 * column + 40 * (np.hypot(row - 30, column - 25) < 9)
    blurred = ndimage.convolve(drawing, KERNELS["gaussian"]).round()
    assert gain(drawing, blurred, deblurred(blurred, KERNELS["gaussian"])) > 1


@pytest.mark.parametrize("share", [0.6, 1.0])
def test_the_units_of_channels_change_nothing(share):
    noisy, units = COLOUR + 5 * normal(COLOUR.shape), np.array([1e-6, 1, 3e4])
    known = np.random.default_rng(1).random(noisy.shape[:2]) < share
    plain, mixed = (
        PatchMixture().fit(Mask(known, 3), x[known].ravel()).signal_
        for x in (noisy, noisy * units)
    )
    assert abs(gain(COLOUR, plain, mixed / units)) < 0.2


def test_an_ecg_in_volts_is_filled_in_beside_a_pressure():
    time, ecg = np.arange(1000), pywt.data.ecg()[:1000] / 2e5
    truth = np.column_stack([ecg, 90 + 25 * np.sin(time / 52) + 0.3 * normal(1000)])
    known = np.random.default_rng(1).random(truth.shape) > 0.4
    found = PatchMixture().fit(Mask(known), truth[known]).signal_[:, 0]
    joined = np.interp(time, time[known[:, 0]], ecg[known[:, 0]])
    assert gain(ecg, joined, found) > 0


def test_a_noisy_coil_is_weighted_down():
    image, (row, column) = SCENE[100:180:2, 210:290:2], np.mgrid[-20:20, -20:20]
    maps = np.array([1 / (column + 1j * row - p) for p in (32, 32j, -32, -32j)])
    maps /= np.linalg.norm(maps, axis=0)
    X = MultiCoil(maps, (abs(column) < 4) | (column % 2 == 0))
    levels = np.repeat([2, 2, 12, 2], X.shape[0] // 4)
    y = X @ image.ravel() + levels * (normal((X.shape[0], 2)) @ [1, 1j])
    told, found = (
        ComplexRegressor(PatchMixture()).fit(X, y, weights).signal_.real
        for weights in (levels**-2.0, None)
    )
    assert gain(image, told, found) > -1


def test_a_given_lam_and_given_weights_are_honoured():
    is_loud = np.indices(GREY.shape)[1] % 24 < 12
    deviations = np.where(is_loud, 30.0, 3.0)
    noisy = GREY + deviations * normal(GREY.shape)
    untold, told = denoised(noisy), denoised(noisy, deviations.ravel() ** -2)
    assert gain(GREY, untold.signal_, told.signal_) > 3
    barely = denoised(noisy, lam=0.01)
    assert barely.lam_ == 0.01 and np.std(barely.signal_ - noisy[..., 0]) < 0.2


def test_noise_may_be_far_larger_than_the_signal():
    noisy = GREY + 30 * normal(GREY.shape)
    found = denoised(noisy, lam=1e6).signal_
    assert found.std() < GREY.std() and abs(found.mean() - GREY.mean()) < 3


def test_bounds_restore_clipped_peaks():
    time = np.arange(3000)
    phases = np.outer(time / 9 + np.sin(time / 200), [1, 2, 3, 5])
    sound = np.sin(phases) @ [1, 0.7, 0.5, 0.3] * (1.2 + np.sin(time / 130))
    level = np.quantile(abs(sound), 0.9)
    clipped, known = sound.clip(-level, level), abs(sound) < level
    low = np.where(clipped == level, level, -np.inf)
    high = np.where(clipped == -level, -level, np.inf)
    found = PatchMixture(bounds=(low, high)).fit(Mask(known), clipped[known]).signal_
    assert gain(sound, clipped, found) > 3 and np.all((low <= found) & (found <= high))


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        (0, "a pair"),
        ((1, 0), "low <= high"),
        ((np.nan, None), "without NaN"),
        ((np.zeros(5), None), r"signal's shape, \(72, 72\)"),
    ],
)
def test_bad_bounds_are_refused(bounds, message):
    with pytest.raises(ValueError, match=message):
        denoised(GREY, bounds=bounds)


def test_the_variance_law_is_that_of_the_planted_noise():
    brightness = ndimage.gaussian_filter(SCENE[::2, ::2], 6)[..., None]
    truth = 0.5 * brightness + 9
    noisy = brightness + truth**0.5 * normal(truth.shape)
    found = Law.of(noisy, (7, 7)).variances(noisy)
    assert np.median(abs(found / truth - 1)) < 0.1


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_stop_band_holds_the_planted_noise(kernel):
    noisy = ndimage.convolve(SCENE, KERNELS[kernel])[50:306, 100:356, None]
    noisy += 3 * normal(noisy.shape)
    response = np.pad(KERNELS[kernel], (0, 256 - len(KERNELS[kernel])))
    assert 0.9 < stop_band_variance(noisy, response) / 9 < 1.6


def test_whitening_is_undone_by_its_inverse():
    axes = np.linalg.qr(normal((3, 3)))[0]
    spectrum = Spectrum(axes, np.exp(normal((3, 24))), np.ones(COLOUR.shape))
    whiten, colour = spectrum.whitening((5, 5), 0.7)
    assert_close(whiten @ colour, np.eye(75))
