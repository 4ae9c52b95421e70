"""PatchMixture on recordings, photographs and scans, as users hold them."""

import pickle

import numpy as np
import pylops
import pytest
import pywt
from scipy import ndimage, sparse
from scipy.interpolate import CubicSpline, griddata
from scipy.sparse.linalg import aslinearoperator
from sklearn.model_selection import GridSearchCV, ShuffleSplit

from sklearn_blocksparse import BlockVAMP, ComplexRegressor, PatchMixture
from sklearn_blocksparse import operators as op
from sklearn_blocksparse.exceptions import MeasurementWarning, PoorFitWarning
from sklearn_blocksparse.plotting import PatchDisplay
from tests.catalogue import assert_close

pytestmark = pytest.mark.filterwarnings(
    "error::sklearn_blocksparse.exceptions.PoorFitWarning"
)
ECG = pywt.data.ecg().astype(float)
KNOWN = np.random.default_rng(0).random(len(ECG)) < 0.5
PHOTO = pywt.data.camera().reshape(256, 2, 256, 2).mean(axis=(1, 3))[40:101, 110:157]


def decibels(truth, estimate):
    return 10 * np.log10(truth.var() / np.mean(np.abs(estimate - truth) ** 2))


def pixels(shape, fraction=0.4):
    return np.random.default_rng(0).random(shape) < fraction


@pytest.fixture(scope="module")
def ecg_fit():
    return PatchMixture().fit(op.Mask(KNOWN), ECG[KNOWN])


@pytest.fixture(scope="module")
def colour_fit():
    photo = np.dstack([PHOTO, 0.5 * PHOTO + 40, 255 * (PHOTO / 255) ** 2])
    known = pixels(PHOTO.shape)
    return photo, known, PatchMixture().fit(op.Mask(known, 3), photo[known].ravel())


def test_missing_samples_beat_a_spline(ecg_fit):
    spline = CubicSpline(np.flatnonzero(KNOWN), ECG[KNOWN])(np.arange(len(ECG)))
    assert decibels(ECG, ecg_fit.signal_) > decibels(ECG, spline) + 2
    assert ecg_fit.held_out_score_ > 0.99


def test_noiseless_data_are_fitted_closely(colour_fit):
    photo, known, model = colour_fit
    assert model.lam_ == 0
    assert_close(model.signal_[known], photo[known], 1e-7)
    # The recording has noise of its own, which lam=0 keeps.
    exact = PatchMixture(lam=0).fit(op.Mask(KNOWN), ECG[KNOWN])
    assert_close(exact.signal_[KNOWN], ECG[KNOWN], 1e-7)


def test_a_regular_grid_is_not_learned_as_signal():
    known = np.arange(len(ECG)) % 3 == 0
    linear = np.interp(np.arange(len(ECG)), np.flatnonzero(known), ECG[known])
    found = PatchMixture().fit(op.Mask(known), ECG[known]).signal_
    assert decibels(ECG, found) > decibels(ECG, linear) + 3


def test_random_sums_of_any_length_beat_message_passing():
    Phi = op.make_sparse_binary_matrix(128, 512, random_state=0)
    vamp = BlockVAMP(prior="tree", basis=op.WaveletBasis("sym6"), fit_intercept=False)
    rival = vamp.fit(Phi, Phi @ ECG.reshape(2, 512).T).coef_.ravel()[:1001]
    frames = op.Framewise(Phi, 1001)
    found = PatchMixture().fit(frames, frames @ ECG[:1001]).signal_
    assert decibels(ECG[:1001], found) > decibels(ECG[:1001], rival)


def test_a_colour_photograph_beats_cubic_interpolation(colour_fit):
    photo, known, model = colour_fit
    cubic = griddata(
        np.argwhere(known), photo[known], tuple(np.indices(known.shape)), "cubic"
    )
    inside = np.isfinite(cubic)
    assert model.signal_.shape == photo.shape
    assert (
        decibels(photo[inside], model.signal_[inside])
        > decibels(photo[inside], cubic[inside]) + 0.5
    )


@pytest.mark.parametrize("kernel", [np.ones((3, 3)) / 9, np.eye(4) / 4])
def test_a_blur_is_undone_and_its_noise_found(kernel):
    blurred = ndimage.convolve(PHOTO, kernel)
    blurred += 2 * np.random.default_rng(0).standard_normal(PHOTO.shape)
    model = PatchMixture().fit(op.Convolution(kernel, PHOTO.shape), blurred.ravel())
    assert decibels(PHOTO, model.signal_) > decibels(PHOTO, blurred) + 4
    assert model.lam_ == pytest.approx(4, rel=0.5)


@pytest.mark.parametrize("by_weight", [False, True])
def test_a_blur_of_a_scene_that_goes_on_beyond_the_frame(by_weight):
    bell = np.exp(-(np.arange(-5, 6) ** 2) / 5)
    blur = op.Convolution(np.outer(bell, bell) / bell.sum() ** 2, PHOTO.shape)
    blurred = np.round(blur @ PHOTO.ravel())
    seen = np.pad(np.ones(np.subtract(PHOTO.shape, 10), bool), 5).ravel()
    if by_weight:
        model = PatchMixture().fit(blur, blurred, sample_weight=seen)
    else:
        model = PatchMixture().fit(blur[seen], blurred[seen])
    truth = PHOTO.ravel()[seen]
    assert decibels(truth, model.coef_[seen]) > decibels(truth, blurred[seen]) + 3


@pytest.mark.parametrize("seed", [3, 5])
def test_the_zeros_of_a_filter_do_not_turn_noise_into_tones(seed):
    blur = op.Convolution(np.hanning(7) / 3, len(ECG))
    y = blur @ ECG + 0.03 * ECG.std() * np.random.default_rng(seed).normal(size=1024)
    assert decibels(ECG, PatchMixture().fit(blur, y).coef_) > decibels(ECG, y)


@pytest.mark.parametrize(
    "signal",
    [np.c_[ECG, 500 - ECG][:400], np.dstack([PHOTO, 0.8 * PHOTO, PHOTO + 9])[:16, :20]],
    ids=["leads", "colours"],
)
def test_a_mask_for_each_channel_is_not_taken_for_a_further_dimension(signal):
    known, (*grid, n_channels) = pixels(signal.shape, 0.6), signal.shape
    rows = op.Mask(np.ones(grid, bool), n_channels)[known.ravel()]
    expected = PatchMixture().fit(rows, signal[known]).signal_
    restored = PatchMixture().fit(op.Mask(known), signal[known]).signal_
    assert restored.shape == signal.shape
    assert decibels(expected, restored) > decibels(signal, restored) + 10
    with pytest.warns(MeasurementWarning, match="first axis seems to hold channels"):
        PatchMixture().fit(op.Mask(known.T), signal.T[known.T])
    volume = PatchMixture(signal.T.shape, n_channels=1)
    assert volume.fit(op.Mask(known.T), signal.T[known.T]).patches_.shape[-1] == 1


@pytest.mark.filterwarnings("error::sklearn_blocksparse.exceptions.MeasurementWarning")
def test_a_gap_that_no_patch_bridges_warns_and_its_cure_works():
    time = np.arange(1200)
    chord = sum(np.sin(pitch * time + 4 * np.sin(time / 150)) for pitch in (0.3, 0.47))
    known = (time < 600) | (time >= 640)
    with pytest.warns(MeasurementWarning, match="raise patch_size from 32"):
        short = PatchMixture().fit(op.Mask(known), chord[known]).signal_
    long = PatchMixture(patch_size=80).fit(op.Mask(known), chord[known]).signal_
    gap = ~known
    assert decibels(chord[gap], long[gap]) > decibels(chord[gap], short[gap]) + 3


def test_a_scan_from_several_coils():
    rng, (rows, columns) = np.random.default_rng(0), np.indices(PHOTO.shape) / 60
    image = PHOTO * np.exp(1j * (rows + columns**2)) * (rows > 0.1)
    maps = np.array([np.exp(k * (1j * columns - rows / 2)) for k in range(-2, 2)])
    maps *= (rows > 0.1) / np.linalg.norm(maps, axis=0)
    mask = (
        rng.random(PHOTO.shape)
        < 0.004 / ((rows - 0.5) ** 2 + (columns - 0.38) ** 2 + 1e-3) + 0.1
    )
    Phi = op.MultiCoil(maps, mask)
    y = Phi @ image.ravel() + rng.standard_normal((Phi.shape[0], 2)) @ [1, 1j]
    model = ComplexRegressor(PatchMixture()).fit(Phi, y)
    zero_filled = (Phi.H @ y).reshape(image.shape)
    assert decibels(image, model.signal_) > decibels(image, zero_filled) + 6
    assert not model.signal_[rows <= 0.1].any()
    assert model.estimator_.lam_ == pytest.approx(1, rel=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_found_beside_huge_low_frequencies(seed):
    rng = np.random.default_rng(seed)
    radius = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, PHOTO.shape), indexing="ij"))
    Phi = op.SubsampledFourier(rng.random(PHOTO.shape) < np.exp(-4 * radius), real=True)
    sigma = 0.3 * PHOTO.std()
    y = Phi @ PHOTO.ravel() + sigma * rng.standard_normal(Phi.shape[0])
    found, told = (PatchMixture(lam=lam).fit(Phi, y) for lam in (None, sigma**2))
    assert found.lam_ == pytest.approx(sigma**2, rel=0.5)
    assert decibels(PHOTO, found.signal_) > decibels(PHOTO, told.signal_) - 0.5


def test_bands_that_a_blurred_aperture_adds_are_told_apart():
    tints = np.linspace(0.6, 1.4, 12) ** np.linspace(-1, 1, 48).reshape(-1, 1, 1)
    cube = PHOTO[:48, :, None] * tints
    mask = ndimage.gaussian_filter(pixels(cube.shape[:2], 0.5) * 1.0, 0.6)
    Phi = op.CodedAperture(mask, 12, step=2)
    restored = PatchMixture().fit(Phi, Phi @ cube.ravel()).signal_
    true_brightness = cube.mean(axis=2, keepdims=True)
    assert decibels(cube, restored) > decibels(cube, true_brightness) + 1


def test_a_volume_with_many_channels():
    grid = np.indices((11, 12, 13)) / 12
    waves = np.stack(
        [np.sin(9 * grid[0] + 5 * grid[2]), np.cos(8 * grid[1] * grid[2])], -1
    )
    volume = waves @ np.random.default_rng(0).standard_normal((2, 7)) + 100 * np.arange(
        7
    )
    known = pixels(volume.shape[:3], 0.5)
    model = PatchMixture().fit(op.Mask(known, 7), volume[known].ravel())
    assert model.signal_.shape == volume.shape
    assert np.std(model.signal_ - volume) < 0.15 * np.std(waves)


@pytest.mark.parametrize("length", [20, 127, 300])
def test_a_short_signal_gets_a_fixed_prior(length):
    curve, known = np.sin(np.arange(length) / 3), np.arange(length) % 3 != 1
    model = PatchMixture().fit(op.Mask(known), curve[known])
    linear = np.interp(np.arange(length), np.flatnonzero(known), curve[known])
    assert len(model.patches_) == 0
    assert decibels(curve, model.signal_) > decibels(curve, linear) + 3


@pytest.mark.parametrize(("spreads", "cycles"), [(1e6, 0), (1e3, 0.7)])
def test_a_huge_drift_costs_little(spreads, cycles, ecg_fit):
    time = np.linspace(0, 1, len(ECG))
    drift = spreads * ECG.std() * (time + np.sin(2 * np.pi * cycles * time))
    found = PatchMixture().fit(op.Mask(KNOWN), (ECG + drift)[KNOWN]).signal_
    assert decibels(ECG, found - drift) > decibels(ECG, ecg_fit.signal_) - 1


def test_units_and_an_offset_change_nothing(ecg_fit):
    moved = PatchMixture().fit(op.Mask(KNOWN), 1e-7 * (ECG[KNOWN] + 1e6))
    assert_close(moved.signal_ * 1e7 - 1e6, ecg_fit.signal_, 1e-7)


@pytest.mark.parametrize(
    ("convert", "scale"),
    [
        (np.asarray, 1e-20),
        (sparse.csr_array, 1e6),
        (aslinearoperator, 3),
        (pylops.MatrixMult, 1),
    ],
)
def test_any_x_in_any_scale_and_order(convert, scale, ecg_fit):
    order = np.random.default_rng(0).permutation(np.flatnonzero(KNOWN))
    model = PatchMixture().fit(convert(scale * np.eye(len(ECG))[order]), ECG[order])
    assert decibels(ECG, scale * model.signal_) > decibels(ECG, ecg_fit.signal_) - 1.5


def test_a_row_of_weight_zero_is_absent_and_an_intercept_is_found(ecg_fit):
    everything = op.Mask(np.ones(len(ECG)))
    model = PatchMixture().fit(everything, np.where(KNOWN, ECG, 1e9), KNOWN)
    assert decibels(ECG, model.signal_) > decibels(ECG, ecg_fit.signal_) - 1.5
    Phi = op.SubsampledDCT(400, len(ECG), random_state=0)
    model = PatchMixture(fit_intercept=True).fit(Phi, Phi @ ECG + 1000)
    assert model.intercept_ == pytest.approx(1000, abs=1)
    assert decibels(ECG, model.signal_) > 20


def test_weights_are_precisions():
    deviations = np.where(np.arange(len(ECG)) % 2, 30.0, 1.0)
    y = ECG + deviations * np.random.default_rng(0).standard_normal(len(ECG))
    plain, weighted = (
        decibels(ECG, PatchMixture().fit(op.Mask(deviations > 0), y, weights).signal_)
        for weights in (None, deviations**-2)
    )
    assert weighted > plain + 8


def test_lam_fixes_the_noise_and_can_be_searched():
    Phi = op.Mask(np.ones(len(ECG)))
    y = ECG + 8 * np.random.default_rng(0).standard_normal(len(ECG))
    cv = ShuffleSplit(1, test_size=0.3, random_state=0)
    search = GridSearchCV(PatchMixture(), {"lam": [0, 64, 6400]}, cv=cv).fit(Phi, y)
    assert search.best_estimator_.lam_ == 64
    found = PatchMixture().fit(Phi, y)
    assert found.lam_ == pytest.approx(64, rel=0.4)
    for model in (search.best_estimator_, found):
        assert decibels(ECG, model.signal_) > decibels(ECG, y) + 5


def test_jobs_and_pickles_change_nothing(ecg_fit):
    threaded = PatchMixture(n_jobs=2).fit(op.Mask(KNOWN), ECG[KNOWN])
    assert np.array_equal(pickle.loads(pickle.dumps(threaded)).signal_, ecg_fit.signal_)
    Y = np.c_[np.full(KNOWN.sum(), 3.0), ECG[KNOWN]]
    many = PatchMixture(n_jobs=2).fit(op.Mask(KNOWN), Y)
    assert_close(many.signal_, [np.full(len(ECG), 3.0), ecg_fit.signal_], 1e-9)


def test_noise_alone_warns():
    with pytest.warns(PoorFitWarning, match="explains only"):
        PatchMixture().fit(op.Mask(KNOWN), np.random.default_rng(1).random(KNOWN.sum()))


def test_a_denoiser_of_ones_own_sees_the_users_units():
    known, seen = pixels(PHOTO.shape), []

    def smooth(image, sigma):
        seen.append((image.shape, image.mean(), sigma))
        return ndimage.gaussian_filter(image, min(1.0, 0.4 + sigma / 50))

    model = PatchMixture(denoiser=smooth).fit(op.Mask(known), PHOTO[known] + 1000)
    shapes, means, sigmas = zip(*seen, strict=True)
    assert set(shapes) == {PHOTO.shape} and len(seen) == model.n_iter_
    assert means[0] == pytest.approx(PHOTO.mean() + 1000, abs=5)
    assert sigmas[0] == pytest.approx(3 * PHOTO.std(), rel=0.2)
    assert decibels(PHOTO, model.signal_ - 1000) > 8
    with pytest.raises(ValueError, match="denoiser must return"):
        model.set_params(denoiser=lambda image, _: image.T).fit(
            op.Mask(known), PHOTO[known]
        )


@pytest.mark.parametrize(
    ("params", "change", "message"),
    [
        ({}, lambda y: y.reshape(-1, 3), r"y\.ravel\(\)"),
        ({}, lambda y: y.reshape(20, 20, 3), r"y\.ravel\(\)"),
        ({}, lambda y: np.r_[np.nan, y[1:]], r"NaN.*Mask\(known\)"),
        ({"shape": (3, 20, 20)}, np.asarray, "axis of the colours"),
        ({"shape": (20, 21)}, np.asarray, "1260 values, but X has 1200"),
        ({"patch_size": (4, 4, 4)}, np.asarray, "patch_size"),
    ],
)
def test_errors_say_what_to_do(params, change, message):
    with pytest.raises(ValueError, match=message):
        PatchMixture(**params).fit(
            op.Mask(np.ones((20, 20)), 3), change(np.arange(1200.0))
        )


def test_the_display_draws_each_learned_direction(ecg_fit, colour_fit):
    for model, artists in ((ecg_fit, "lines"), (colour_fit[2], "images")):
        display = PatchDisplay.from_estimator(model, n_components=3)
        learned = model.patches_[:3].reshape(18, -1).any(axis=1)
        assert len(getattr(display.ax_, artists)) == learned.sum() > 3
        assert model.proportions_.sum() == pytest.approx(1)
    with pytest.raises(ValueError, match="has learned patches"):
        PatchDisplay.from_estimator(PatchMixture().fit(np.eye(9), np.arange(9.0)))
