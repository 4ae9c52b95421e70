"""Hum, drift, steps and spikes that dwarf a signal whose grid the estimator knows."""

import numpy as np
import pytest
import pywt
from sklearn.base import clone

from sklearn_blocksparse import BlockVAMP, ComplexRegressor, PatchMixture
from sklearn_blocksparse import operators as op
from sklearn_blocksparse.linalg import DenseDesign
from sklearn_blocksparse.linalg.complement import Complement
from sklearn_blocksparse.solvers.message_passing.interference import InterferenceRemoval
from sklearn_blocksparse.solvers.message_passing.vamp import MessagePassing
from sklearn_blocksparse.solvers.support.interference import InterferenceFinder
from sklearn_blocksparse.solvers.support.sharp_patterns import sharp_interference
from tests.catalogue import assert_close

pytestmark = pytest.mark.filterwarnings("error")
ECG = pywt.data.ecg()[:301].astype(float)
TIME, PHI = np.arange(301), op.make_gaussian_matrix(150, 301, random_state=0)
OTHER_PHI = op.make_gaussian_matrix(150, 301, random_state=1)
HUM = np.sin(2 * np.pi * 50 / 360 * TIME + 1)
KINDS = {
    "hum": HUM,
    "harmonics": HUM + 0.4 * np.sin(2 * np.pi * 150 / 360 * TIME),
    "wander": np.sin(TIME / 29),
    "settling": np.exp(-TIME / 100),
    "step": 1.0 * (TIME > 117),
    "spike": 17.0 * (TIME == 200),
    "hum on a slope": HUM + TIME / 100,
    "three steps": (TIME > 40) - 0.6 * (TIME > 117) + 0.8 * (TIME > 230),
    "pulse on a slope": (np.abs(TIME - 90) < 12) + TIME / 300,
    "five spikes": 8.0 * (TIME % 61 == 30) * (-1) ** TIME,
}
TREE = BlockVAMP(prior="tree", basis=op.WaveletBasis("sym6"), fit_intercept=False)
MODELS = {"PatchMixture": PatchMixture(), "BlockVAMP": TREE}


def error(model, X, signal, added=0.0, **params):
    """In decibels, for signals in rows and with noise at 1% of their spread."""
    whole = signal + signal.std() * added
    y = X @ whole.T
    y += 0.01 * signal.std() * np.random.default_rng(0).standard_normal(y.shape)
    found = clone(model).fit(X, y, **params).coef_
    return 10 * np.log10(np.mean(np.abs(found - whole) ** 2) / signal.var())


def mean_error(model, added=0.0):
    """Over two matrices, since the loss in one draw scatters by a decibel."""
    return np.mean([error(model, X, ECG, added) for X in (PHI, OTHER_PHI)])


@pytest.fixture(scope="module", params=MODELS)
def plain(request):
    return MODELS[request.param], mean_error(MODELS[request.param])


@pytest.mark.parametrize("kind", KINDS)
def test_a_million_spreads_cost_little(kind, plain):
    model, usual = plain
    assert mean_error(model, 1e6 * KINDS[kind]) < usual + 2


@pytest.mark.parametrize("starts", [(10, 97, 225), (165, 190, 206), (76, 119, 131)])
def test_steps_are_placed_through_means_of_neighbours(starts):
    # A step inside a pair gives the same y as half a step on each side of it.
    X, model = np.kron(np.eye(128), [0.5, 0.5]), PatchMixture()
    steps = (TIME[:256, None] >= starts) @ [1, -0.6, 0.8]
    assert error(model, X, ECG[:256], 1e6 * steps) < error(model, X, ECG[:256]) + 2


@pytest.mark.parametrize(
    ("smooth", "sharp", "size"),
    [
        ("hum", "five spikes", 1e3),
        ("wander", "three steps", 1e3),
        ("hum", "five spikes", 1e6),
        ("hum", "three steps", 3e6),
        ("wander", "three steps", 1e6),
    ],
)
def test_steps_and_spikes_are_found_beside_hum_or_drift(smooth, sharp, size, plain):
    model, usual = plain
    assert mean_error(model, 1e6 * KINDS[smooth] + size * KINDS[sharp]) < usual + 2


def test_wandering_baselines_cost_little():
    """Their fits have steep polynomials, or slow tones that are nearly dependent."""
    rng, usual, losses = np.random.default_rng(0), error(TREE, PHI, ECG), []
    for _ in range(40):
        phases = np.outer(TIME / 301, rng.uniform(1, 12, 3)) + rng.uniform(0, 6, 3)
        losses += [error(TREE, PHI, ECG, 1e6 * np.sin(phases).sum(axis=1)) - usual]
    assert np.mean(losses) < 1
    assert np.max(losses) < 3


def test_hum_a_few_times_the_signal_costs_little(plain):
    model, usual = plain
    assert mean_error(model, 4 * HUM) < usual + 1


@pytest.mark.parametrize("name", MODELS)
def test_weights_an_intercept_and_units_do_not_matter(name):
    model = clone(MODELS[name]).set_params(fit_intercept=True)
    X, weights = 1e-7 * (PHI + 0.02), np.arange(150) % 8 > 0
    whole = 1e9 * (ECG + 1e6 * HUM)
    clean, found = (
        clone(model).fit(X, np.where(weights, X @ x + 5e3, -1e12), weights).coef_ - x
        for x in (1e9 * ECG, whole)
    )
    assert found.std() < 1.3 * clean.std()


@pytest.mark.parametrize("name", MODELS)
def test_a_complex_carrier_or_steps_cost_little(name):
    model, signal = ComplexRegressor(MODELS[name]), ECG + 1j * ECG[::-1]
    X = PHI + 1j * OTHER_PHI
    usual = error(model, X, signal)
    for added in np.exp(-0.9j * TIME), (1 - 2j) * KINDS["three steps"]:
        assert error(model, X, signal, 1e6 * added) < usual + 2


@pytest.mark.parametrize("shared_prior", [False, True])
def test_frames_may_differ_in_their_hum(shared_prior):
    frames = pywt.data.ecg()[:903].reshape(3, 301).astype(float)
    hums = np.array([1e5 * HUM, 0 * HUM, 1e3 * np.cos(2 * np.pi * 50 / 360 * TIME)])
    model = clone(TREE).set_params(shared_prior=shared_prior)
    assert error(model, PHI, frames, hums) < error(model, PHI, frames) + 1


@pytest.mark.parametrize("shared_prior", [False, True])
def test_one_frame_of_several_may_have_steps(shared_prior):
    frames = pywt.data.ecg()[:602].reshape(2, 301).astype(float)
    steps = np.outer([0, 1e5], KINDS["three steps"])
    model = clone(TREE).set_params(shared_prior=shared_prior)
    assert error(model, PHI, frames, steps) < error(model, PHI, frames) + 1


def test_a_recovery_that_shows_steps_is_cut_short(monkeypatch):
    counts, finish = [], MessagePassing._finish

    def counted(self, state, *args):
        counts.append(state.n_iter.item())
        return finish(self, state, *args)

    monkeypatch.setattr(MessagePassing, "_finish", counted)
    error(TREE, PHI, ECG, 1e6 * KINDS["three steps"])
    spoiled, blind = counts
    assert spoiled == 10 < blind


@pytest.mark.parametrize("shared", [[], ["shared_prior"], ["shared_support"]])
@pytest.mark.parametrize("hum", [0, 1e6])
def test_a_false_sign_of_steps_changes_nothing(shared, hum, monkeypatch):
    frames = pywt.data.ecg()[:903].reshape(3, 301) + np.outer([0, hum, 0], HUM)
    model = clone(TREE).set_params(**dict.fromkeys(shared, True))
    usual = clone(model).fit(PHI, PHI @ frames.T).coef_ - frames
    monkeypatch.setattr(
        InterferenceRemoval, "_looks_sharp", lambda _, w: np.arange(w.shape[1]) == 0
    )
    assert_close(model.fit(PHI, PHI @ frames.T).coef_ - frames, usual)


def test_steps_stay_exactly_sparse_in_haar_wavelets():
    basis, steps = op.WaveletBasis("haar"), KINDS["three steps"]
    found = clone(TREE).set_params(basis=basis).fit(PHI, PHI @ steps).basis_coef_
    assert np.array_equal(found != 0, np.abs(basis.analyse(steps)) > 1e-9)


def test_cosines_lose_a_tone_between_their_frequencies():
    model = BlockVAMP(basis=op.DCTBasis(), fit_intercept=False)
    # Left in, it would cost over 100 dB. These cosines barely recover an ECG at all.
    assert error(model, PHI, ECG, 1e6 * HUM) < error(model, PHI, ECG) + 6


@pytest.mark.parametrize(
    ("start", "size"), [(24, 1e6), (32, 1e6), (64, 1e6), (200, 1e6), (200, 3e3)]
)
def test_huge_wavelets_are_not_taken_for_a_tone_or_spikes(start, size, monkeypatch):
    monkeypatch.delattr(InterferenceRemoval, "_without")
    coef = np.zeros(301)
    coef[start : start + 4] = size
    packet = TREE.basis.inverse_transform(coef)
    assert error(TREE, PHI, ECG, packet) < error(TREE, PHI, ECG) + 2


@pytest.mark.parametrize("kind", ["hum", "five spikes"])
def test_interference_is_found_beneath_a_huge_wavelet(kind):
    wavelet = TREE.basis.inverse_transform(1e7 * (TIME == 64))
    assert mean_error(TREE, wavelet + 100 * KINDS[kind]) < mean_error(TREE) + 2


def test_a_signal_that_is_sparse_in_the_basis_stays_sparse():
    coef, basis = np.zeros(301), op.DCTBasis()
    coef[[7, 60, 95, 200]] = 1, 1e3, -2, 0.5
    y = PHI @ basis.inverse_transform(coef)
    found = BlockVAMP(basis=basis, fit_intercept=False).fit(PHI, y).basis_coef_
    assert np.flatnonzero(found).tolist() == [7, 60, 95, 200]
    assert_close(found, coef, 1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_stripes_across_a_photograph_cost_little(name):
    photo = pywt.data.camera()[100:292:6, 150:348:6].astype(float)
    stripes = 1e6 * np.cos(np.tensordot([0.7, -2.5], np.indices(photo.shape), 1))
    X = op.SubsampledDCT(photo.size // 2, photo.size, random_state=0)
    settings = {"basis__shape" if name == "BlockVAMP" else "shape": photo.shape}
    model = clone(MODELS[name]).set_params(**settings)
    usual = error(model, X, photo.ravel())
    assert error(model, X, photo.ravel(), stripes.ravel()) < usual + 1


@pytest.mark.parametrize("known", [TIME % 2 == 0, TIME * 37 % 11 < 6, TIME % 90 < 84])
def test_hum_is_filled_in_between_known_samples(known):
    model, X = PatchMixture(), op.Mask(known)
    assert error(model, X, ECG, 1e4 * HUM) < error(model, X, ECG) + 1.5


@pytest.mark.parametrize(
    "signal",
    [ECG, np.tanh((TIME - 150) / 10), np.exp(-(((TIME - 99) / 2) ** 2)), TIME * 0.0],
)
def test_steep_slopes_and_narrow_peaks_are_signal(signal):
    finder = InterferenceFinder(DenseDesign(PHI), (301, 1), np.eye(1), tone_share=0.5)
    noise = 0.05 * signal.std() * np.random.default_rng(0).standard_normal((150, 1))
    y = PHI @ signal[:, None] + noise
    assert finder(y) is None
    assert sharp_interference(finder, y - 0.9 * noise, signal, None) is None


def test_the_complement_is_orthonormal_and_blind_to_its_columns():
    columns = np.random.default_rng(0).standard_normal((9, 3))
    rows = Complement(columns)
    assert_close(rows.dot(rows.tdot(np.eye(6))), np.eye(6))
    assert np.abs(rows.dot(columns)).max() < 1e-14
