"""Measurements that cannot give the signal draw a warning that names the cause."""

import numpy as np
import pytest
import pywt
from numpy.fft import fft2, fftfreq, fftshift, ifftshift
from scipy import sparse

import sklearn_blocksparse as sb
from benchmarks.matrices import planted
from benchmarks.problems import camera
from sklearn_blocksparse.exceptions import MeasurementWarning
from sklearn_blocksparse.operators import (
    Convolution,
    DCTBasis,
    Mask,
    MultiCoil,
    SubsampledFourier,
    WaveletBasis,
)
from tests.catalogue import assert_close

pytestmark = pytest.mark.filterwarnings(
    "error::sklearn_blocksparse.exceptions.MeasurementWarning"
)

PLAIN = {"fit_intercept": False}
SHAPE = (15, 16)
IMAGE = camera(16)[:15].astype(float)
BASIS = DCTBasis(SHAPE)
rng = np.random.default_rng(0)
MASK = rng.random(SHAPE) * np.hypot(fftfreq(15)[:, None], fftfreq(16)) ** 2 < 0.03
KNOWN = rng.random(SHAPE) < 0.6
KSPACE = fft2(IMAGE, norm="ortho")
CENTRED = fftshift(fft2(ifftshift(IMAGE), norm="ortho"))

RECOVERERS = {
    "variation": lambda: sb.TVBasisPursuit(shape=SHAPE, tol=1e-2),
    "ball": lambda: sb.ConstrainedLasso("tv", lam=IMAGE.max(), shape=SHAPE, tol=1e-2),
    "fused": lambda: sb.FusedLasso(lam_tv=IMAGE.max(), shape=SHAPE, tol=1e-2),
    "basis": lambda: sb.NormedPursuit(n_nonzero=5, basis=BASIS),
    "patches": lambda: sb.PatchMixture(SHAPE, denoiser=lambda image, _: image),
    "transform": lambda: sb.GroupLasso(alpha=0.1, tol=1e-2),
}
recoverers = pytest.mark.parametrize("name", RECOVERERS)


def fit(name, X, y, **params):
    model = RECOVERERS[name]().set_params(**{**PLAIN, **params})
    X = BASIS.transform(X) if name == "transform" else X
    return sb.ComplexRegressor(model).fit(X, y)


@recoverers
def test_a_mask_without_the_zero_frequency(name):
    X = SubsampledFourier(MASK & (np.arange(240).reshape(SHAPE) > 0), real=True)
    with pytest.warns(MeasurementWarning, match="Add the zero frequency"):
        fit(name, X, X @ IMAGE.ravel())


def test_any_matrix_that_hides_the_mean_warns_unless_the_signal_is_sparse():
    X = np.random.default_rng(0).standard_normal((30, 60))
    X -= X.mean(axis=1, keepdims=True)
    w = np.repeat([0.0, 2, 0], [20, 4, 36])
    with pytest.warns(MeasurementWarning, match="constant signal to zero"):
        sb.TVBasisPursuit(**PLAIN).fit(1e6 * X, X @ w)
    assert_close(sb.GroupBasisPursuit(**PLAIN).fit(X, X @ w).coef_, w)


@recoverers
def test_an_intercept_that_takes_the_mean(name):
    with pytest.warns(MeasurementWarning, match="fit_intercept=False"):
        fit(name, Mask(KNOWN), IMAGE[KNOWN], fit_intercept=True)


def test_an_intercept_is_harmless_if_there_is_no_mean_or_x_tells_it_apart():
    y = IMAGE[KNOWN]
    fit("variation", Mask(KNOWN), y - y.mean(), fit_intercept=True)
    X = sparse.diags(np.linspace(1, 2, 240)).tocsr()[KNOWN.ravel()]
    fit("variation", X, X @ IMAGE.ravel(), fit_intercept=True)


@pytest.mark.parametrize("name", ["basis", "transform"])
@pytest.mark.parametrize(
    ("mask", "centred", "y"),
    [
        (fftshift(MASK), False, CENTRED[fftshift(MASK)]),
        (MASK, True, KSPACE[MASK]),
        (MASK, False, CENTRED[fftshift(MASK)]),
        (MASK, False, CENTRED[MASK]),
        (fftshift(MASK), True, KSPACE[MASK]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*ill-conditioned")
def test_kspace_in_the_other_layout(name, mask, centred, y):
    with pytest.warns(MeasurementWarning, match=f"with centred={centred}"):
        fit(name, SubsampledFourier(mask, centred=centred), y)


def test_kspace_in_the_right_layout_is_silent():
    fit("basis", SubsampledFourier(MASK), KSPACE[MASK])
    X = SubsampledFourier(fftshift(MASK), centred=True)
    fit("transform", X[::-1], CENTRED[fftshift(MASK)][::-1])
    spikes = np.random.default_rng(0).laplace(size=240) ** 3
    sb.ComplexRegressor(sb.BlockOMP(n_nonzero=5, **PLAIN)).fit(X, X @ spikes)


def test_coils_in_the_other_layout():
    maps = np.exp(1j * np.arange(3)[:, None, None] * np.linspace(0, 1, 16))
    maps, mask = maps * np.ones(SHAPE), fftshift(MASK)
    y = MultiCoil(maps, mask) @ IMAGE.ravel()
    fit("basis", MultiCoil(maps, mask), y)
    with pytest.warns(MeasurementWarning, match="seems to be centred"):
        fit("basis", MultiCoil(maps, mask, centred=False), y)


@pytest.mark.parametrize("kind", [sb.TVBasisPursuit, sb.GroupBasisPursuit])
def test_a_sigma_that_no_fit_reaches(kind):
    rng = np.random.default_rng(0)
    X, w = rng.standard_normal((40, 10)), rng.standard_normal(10)
    y = np.c_[X @ w, X @ w + rng.standard_normal(40)]
    least = np.linalg.lstsq(X, y, rcond=None)[1][1] ** 0.5
    with pytest.warns(MeasurementWarning, match="sigma=1 on 1 of 2 signals"):
        model = kind(sigma=1.0, **PLAIN).fit(X, y)
    assert_close(model.sigma_, [1.0, least])
    assert kind(**PLAIN).fit(X.astype("f4"), y[:, 0].astype("f4")).sigma_ == 0


@pytest.mark.parametrize("sigma", [0, 0.3])
@pytest.mark.parametrize("kind", [sb.TVBasisPursuit, sb.GroupBasisPursuit])
def test_noise_after_a_blur_is_not_amplified(kind, sigma):
    X = Convolution(np.exp(-(np.linspace(-4, 4, 21) ** 2) / 2) / 6, 160)
    w = np.repeat([0, 3, 0, -2, 0], [30, 20, 40, 25, 45])
    noise = 0.1 * np.random.default_rng(0).standard_normal(160)
    X, y, norm = X @ np.eye(160), X @ w + noise, np.linalg.norm(noise)
    groups = {"groups": 5} if kind is sb.GroupBasisPursuit else {}
    tuned = kind(sigma=norm, **groups, **PLAIN).fit(X, y)
    with pytest.warns(MeasurementWarning, match="set sigma to the norm of the noise"):
        model = kind(sigma=sigma * norm, **groups, **PLAIN).fit(X, y)
    assert model.sigma_ == pytest.approx(norm, rel=0.1)
    assert np.linalg.norm(model.coef_ - w) < 1.5 * np.linalg.norm(tuned.coef_ - w)


@pytest.mark.parametrize("side", [24, 40, 100])
def test_noiseless_data_keep_their_equality(side):
    rng = np.random.default_rng(side)
    for _ in range(10):
        X, w = rng.standard_normal((side, side)).cumsum(axis=1), np.eye(side)[3]
        assert_close(sb.GroupBasisPursuit(**PLAIN).fit(X, X @ w).coef_, w)


def rolled_scan(image, centred):
    """Return an operator, and samples in its layout and with the origin moved."""
    k = np.hypot(*np.meshgrid(*map(fftfreq, image.shape), indexing="ij"))
    mask = np.random.default_rng(0).random(image.shape) * k**2 < 0.02
    right, wrong = fft2(image, norm="ortho"), fft2(ifftshift(image), norm="ortho")
    if centred:
        mask, right, wrong = fftshift(mask), fftshift(wrong), fftshift(right)
    return SubsampledFourier(mask, centred=centred), right[mask], wrong[mask]


def ellipses(shape):
    r, c = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")
    return 2.0 * (np.hypot(r, 1.2 * c) < 0.7) - (np.hypot(r - 0.1, 2 * c) < 0.3)


@pytest.mark.parametrize("centred", [True, False])
@pytest.mark.parametrize("image", [ellipses((33, 40)), ellipses((32, 32))])
def test_kspace_with_the_origin_elsewhere(image, centred):
    X, right, wrong = rolled_scan(image, centred)
    model = sb.PatchMixture(image.shape, denoiser=lambda image, _: image)
    sb.ComplexRegressor(model).fit(X, right)
    with pytest.warns(MeasurementWarning, match=r"rolls.*fftshift\(fftn\(x\)\)"):
        sb.ComplexRegressor(model).fit(X, wrong)


@pytest.mark.parametrize(
    "image",
    [
        np.pad(np.ones((8, 8)), (16, 8)),
        np.pad(np.ones((16, 16)), (16, 0)),
        np.hypot(*np.mgrid[-16:16, -16:16]) > 14,
    ],
)
def test_a_corner_or_a_dark_object_in_the_middle_is_no_roll(image):
    X, right, _ = rolled_scan(1.0 * image, True)
    model = sb.PatchMixture(image.shape, denoiser=lambda image, _: image)
    sb.ComplexRegressor(model).fit(X, right)


ECG = pywt.data.ecg()[:256].astype(float)
KEPT = np.random.default_rng(0).random(256) < 0.5


@pytest.mark.parametrize(
    "model",
    [
        sb.BlockOMP(4),
        sb.BlockZAP(4),
        sb.SubspacePursuit(4),
        sb.ModelIHT(n_nonzero=30),
        sb.BSBL(4),
        sb.BlockVAMP(4),
        sb.GroupBasisPursuit(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("X", [np.eye(256)[KEPT], Mask(KEPT)], ids=["array", "Mask"])
def test_missing_samples_in_wavelets_name_the_cure_once(model, X):
    with pytest.warns(UserWarning, match="PatchMixture") as caught:
        model.set_params(**PLAIN).fit(WaveletBasis("sym6").transform(X), ECG[KEPT])
    assert len(caught) == 1


def test_uneven_columns_are_silent_if_the_fit_is_exact_or_they_favour_the_signal():
    basis = WaveletBasis("sym6")
    X, w = basis.transform(np.eye(256)[KEPT]), np.r_[3.0, 0, -1, 2, np.zeros(252)]
    assert_close(sb.BlockOMP(**PLAIN).fit(X, X @ w).coef_, w)
    low_frequencies = DCTBasis().analyse(np.eye(256)).T[:100]
    X, y = basis.transform(low_frequencies), low_frequencies @ ECG
    sb.GroupBasisPursuit(**PLAIN).fit(X, y)


@pytest.mark.parametrize("X", [np.eye(256)[KEPT], Mask(KEPT)], ids=["array", "Mask"])
def test_cross_validation_does_not_hold_out_runs_of_samples(X):
    basis = DCTBasis()
    model = sb.GroupLassoCV(4, **PLAIN).fit(basis.transform(X), ECG[KEPT])
    assert np.std(basis.inverse_transform(model.coef_) - ECG) < 0.4 * ECG.std()


@pytest.mark.parametrize("kind", ["units across groups", "units inside groups"])
def test_mixed_units_are_not_taken_for_noise(kind):
    p = planted(kind, 0)
    sb.TVBasisPursuit(p.sigma, **PLAIN).fit(p.X, p.y)


@pytest.mark.parametrize("n_rows", [64, 112])
def test_the_small_values_of_a_recording_are_not_taken_for_noise(n_rows):
    X = np.random.default_rng(0).standard_normal((n_rows, 128))
    y = X @ ECG[128:]
    sb.TVBasisPursuit(tol=1e-3, **PLAIN).fit(X, y)
    sb.GroupBasisPursuit(4, **PLAIN).fit(WaveletBasis().transform(X), y)
