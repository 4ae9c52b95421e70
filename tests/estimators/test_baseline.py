"""An offset, drift and mains hum beside a signal whose grid the estimator knows."""

import numpy as np
import pytest
import pywt
from scipy.sparse.linalg import LinearOperator
from sklearn.base import clone

from sklearn_blocksparse import BlockVAMP, ComplexRegressor, PatchMixture
from sklearn_blocksparse import operators as op
from sklearn_blocksparse.linalg import DenseDesign
from sklearn_blocksparse.linalg.complement import Complement
from sklearn_blocksparse.solvers.support.baseline import Baselines
from sklearn_blocksparse.solvers.support.hum import find_hums
from tests.catalogue import assert_close

pytestmark = pytest.mark.filterwarnings("error")
ECG = pywt.data.ecg()[:301].astype(float)
TIME, PHI = np.arange(301), op.make_gaussian_matrix(150, 301, random_state=0)
OTHER_PHI = op.make_gaussian_matrix(150, 301, random_state=1)
HUM = np.sin(2 * np.pi * 50 / 360 * TIME + 1)
KINDS = {
    "offset": 1e6 * np.ones(301),
    "hum": 100 * HUM,
    "weak hum": 4 * HUM,
    "harmonics": 100 * HUM + 40 * np.sin(2 * np.pi * 150 / 360 * TIME),
    "wander": 100 * np.sin(TIME / 90),
    "settling": 100 * np.exp(-TIME / 200),
    "hum on a slope": 50 * HUM + TIME / 3,
}
TREE = BlockVAMP(prior="tree", basis=op.WaveletBasis("sym6"), fit_intercept=False)
MODELS = {"PatchMixture": PatchMixture(), "BlockVAMP": TREE}


def error(model, X, signal, added=0.0):
    """In decibels, for signals in rows and with noise at 1% of their spread."""
    whole = signal + signal.std() * added
    y = X @ whole.T
    y += 0.01 * signal.std() * np.random.default_rng(0).standard_normal(y.shape)
    found = clone(model).fit(X, y).coef_
    return 10 * np.log10(np.mean(np.abs(found - whole) ** 2) / signal.var())


def mean_error(model, added=0.0):
    """Over two matrices, since the loss in one draw scatters by a decibel."""
    return np.mean([error(model, X, ECG, added) for X in (PHI, OTHER_PHI)])


@pytest.fixture(scope="module", params=MODELS)
def plain(request):
    return MODELS[request.param], mean_error(MODELS[request.param])


@pytest.mark.parametrize("kind", KINDS)
def test_a_baseline_costs_little(kind, plain):
    model, usual = plain
    allowed = 1 if kind == "offset" else 1.5
    assert mean_error(model, KINDS[kind]) < usual + allowed


@pytest.mark.parametrize("name", MODELS)
def test_weights_an_intercept_and_units_do_not_matter(name):
    model = clone(MODELS[name]).set_params(fit_intercept=True)
    X, weights = 1e-7 * (PHI + 0.02), np.arange(150) % 8 > 0
    whole = 1e9 * (ECG + 100 * ECG.std() * HUM)
    clean, found = (
        clone(model).fit(X, np.where(weights, X @ x + 5e3, -1e12), weights).coef_ - x
        for x in (1e9 * ECG, whole)
    )
    assert found.std() < 1.3 * clean.std()


@pytest.mark.parametrize("name", MODELS)
def test_a_complex_offset_or_hum_costs_little(name):
    model, signal = ComplexRegressor(MODELS[name]), ECG + 1j * ECG[::-1]
    X = PHI + 1j * OTHER_PHI
    usual = error(model, X, signal)
    for added in 1e6 - 2e5j, 100 * np.exp(-0.9j * TIME):
        assert error(model, X, signal, added) < usual + 2


@pytest.mark.parametrize("shared_prior", [False, True])
def test_frames_may_differ_in_their_hum(shared_prior):
    frames = pywt.data.ecg()[:903].reshape(3, 301).astype(float)
    hums = np.array([100 * HUM, 0 * HUM, 10 * np.cos(2 * np.pi * 50 / 360 * TIME)])
    model = clone(TREE).set_params(shared_prior=shared_prior)
    assert error(model, PHI, frames, hums) < error(model, PHI, frames) + 1


def test_each_signal_loses_its_own_offset_with_shifts():
    signals = ECG + ECG.std() * np.array([[0], [30], [-1e6]])
    model = clone(TREE).set_params(n_shifts=2).fit(PHI, PHI @ signals.T)
    errors = np.linalg.norm(model.coef_ - signals, axis=1)
    assert errors.max() < 1.12 * errors[0]


def test_steps_stay_exactly_sparse_in_haar_wavelets():
    steps = (TIME > 40) - 0.6 * (TIME > 117) + 0.8 * (TIME > 230)
    basis = op.WaveletBasis("haar")
    found = clone(TREE).set_params(basis=basis).fit(PHI, PHI @ steps).basis_coef_
    assert np.array_equal(found != 0, np.abs(basis.analyse(steps)) > 1e-9)


def test_tones_that_are_sparse_in_the_basis_stay_sparse():
    coef, basis = np.zeros(301), op.DCTBasis()
    coef[[7, 60, 95, 200]] = 1, 1e3, -2, 0.5
    y = PHI @ basis.inverse_transform(coef)
    found = BlockVAMP(basis=basis, fit_intercept=False).fit(PHI, y).basis_coef_
    assert np.flatnonzero(found).tolist() == [7, 60, 95, 200]
    assert_close(found, coef, 1e-9)


@pytest.mark.parametrize("known", [TIME * 37 % 11 < 6, TIME % 90 < 84])
def test_hum_is_filled_in_between_known_samples(known):
    model, X = PatchMixture(), op.Mask(known)
    assert error(model, X, ECG, 100 * HUM) < error(model, X, ECG) + 1.5


@pytest.mark.parametrize("step", [2, 3, 5])
def test_a_regular_grid_fits_no_alias_of_a_seasonal_cycle(step):
    weeks = np.arange(1500)
    noise = 0.3 * np.random.default_rng(0).standard_normal(1500)
    series = 315 + weeks / 40 + 3 * np.sin(2 * np.pi * weeks / 52.18) + noise
    known = weeks % step == 0
    found = PatchMixture().fit(op.Mask(known), series[known]).coef_
    joined = np.interp(weeks, weeks[known], series[known])
    assert np.std(found - series) < 1.1 * np.std(joined - series)


def test_the_products_that_drift_takes_do_not_grow_with_the_channels():
    def n_products(n_channels):
        rng, calls = np.random.default_rng(0), []
        mask = op.Mask(rng.random(301 * n_channels) < 0.6)
        counted = LinearOperator(
            mask.shape,
            lambda v: calls.append(1) or mask @ v,
            lambda v: mask.T @ v,
            dtype=float,
        )
        drift = np.outer(TIME / 301, rng.normal(size=n_channels)) * 30 * ECG.std()
        signal = ECG[:, None] + drift
        model = PatchMixture(n_channels=n_channels)
        model.fit(counted, mask @ signal.ravel())
        return len(calls)

    assert n_products(24) < 2 * n_products(6)


@pytest.mark.parametrize(
    "signal",
    [ECG, np.tanh((TIME - 150) / 10), np.exp(-(((TIME - 99) / 2) ** 2)), TIME * 0.0],
)
def test_beats_steep_slopes_and_narrow_peaks_are_no_hum(signal):
    noise = 0.05 * signal.std() * np.random.default_rng(0).standard_normal((150, 1))
    y = PHI @ signal[:, None] + noise
    assert find_hums(Baselines(DenseDesign(PHI), (301, 1), 1), y) == [()]


def test_the_frequencies_of_hum_are_found():
    y = PHI @ (ECG / ECG.std() + KINDS["harmonics"])[:, None]
    (hum,) = find_hums(Baselines(DenseDesign(PHI), (301, 1), 1), y)
    assert np.array(hum[:2]) * 360 / (2 * np.pi) == pytest.approx([50, 150], abs=0.02)


def test_the_complement_is_orthonormal_and_blind_to_its_columns():
    columns = np.random.default_rng(0).standard_normal((9, 3))
    rows = Complement(columns)
    assert_close(rows.dot(rows.tdot(np.eye(6))), np.eye(6))
    assert np.abs(rows.dot(columns)).max() < 1e-14
