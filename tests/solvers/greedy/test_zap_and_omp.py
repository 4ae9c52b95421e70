import numpy as np
import pytest
import pywt
from sklearn.linear_model import OrthogonalMatchingPursuit
from sklearn.model_selection import GridSearchCV

from benchmarks.problems import zap_blocks
from sklearn_blocksparse import BlockOMP, BlockZAP, ComplexRegressor, OracleLeastSquares
from sklearn_blocksparse.datasets import make_block_sparse
from sklearn_blocksparse.metrics import nmse
from sklearn_blocksparse.operators import (
    DCTBasis,
    SubsampledFourier,
    WaveletBasis,
    make_sparse_binary_matrix,
)
from tests.catalogue import assert_close

PAPER = {"alpha": 1, "kappa": 1, "refit": False, "fit_intercept": False}


@pytest.mark.parametrize("penalty", ["l20", "l21"])
def test_zap_equals_the_papers_table_1(penalty):
    A, y, _ = zap_blocks(0)
    pinv, kappa, reductions = np.linalg.pinv(A), 0.5, 0

    def cost(x):
        norms = np.linalg.norm(x.reshape(-1, 4), axis=1)
        return np.sum(
            norms if penalty == "l21" else np.where(norms <= 1, 2 * norms - norms**2, 1)
        )

    x = pinv @ y
    while reductions <= 4:
        norms = np.linalg.norm(x.reshape(-1, 4), axis=1).repeat(4)
        slope = 1 if penalty == "l21" else np.where(norms <= 1, 2 - 2 * norms, 0)
        new = (np.eye(100) - pinv @ A) @ (x - kappa * slope * x / norms) + pinv @ y
        if cost(new) > cost(x):
            kappa, reductions = 0.1 * kappa, reductions + 1
        x = new
    model = BlockZAP(4, **PAPER | {"kappa": 0.5}, penalty=penalty)
    assert_close(model.fit(A, y).coef_, x, 1e-8)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("n_blocks", "params", "least"), [(4, {}, 39), (6, {}, 32), (4, PAPER, 38)]
)
def test_zap_recovery_rate(n_blocks, params, least):
    model = BlockZAP(4, **{"fit_intercept": False, **params})
    trials = (zap_blocks(seed, n_blocks) for seed in range(40))
    assert sum(nmse(w, model.fit(A, y).coef_) < 1e-6 for A, y, w in trials) >= least


@pytest.mark.parametrize(("penalty", "seed"), [("l20", 2), ("l21", 7)])
def test_zap_does_not_creep_on_a_recording(penalty, seed):
    ecg, basis = pywt.data.ecg()[:512], WaveletBasis("sym6")
    Phi = make_sparse_binary_matrix(256, 512, random_state=seed)
    model = BlockZAP(4, penalty=penalty, refit=False, fit_intercept=False)
    for offset in (-ecg.mean(), 1e6 * ecg.std()):
        model.fit(basis.transform(Phi), Phi @ (ecg + offset))
        assert model.n_iter_ < 400
        assert np.std(basis.inverse_transform(model.coef_) - ecg) < 0.1 * ecg.std()


def test_zap_without_groups_finds_small_values():
    Phi, y, w = make_block_sparse(groups=1, n_nonzero=25, random_state=0)
    assert_close(BlockZAP().fit(Phi, y).coef_, w, 1e-9)


def test_theorem_1():
    n_checked = 0
    for seed in range(20):
        A, y, w = zap_blocks(seed, 3, snr=50)
        error = np.linalg.norm(BlockZAP(4, **PAPER).fit(A, y).coef_ - w)
        # Blocks have norm 2 and alpha is 1, so (13) holds and the radius d is 1.
        if error < 1:
            v, on = y - A @ w, np.linalg.pinv(A[:, w != 0])
            leak = 1 + np.linalg.norm(on @ A[:, w == 0], 2)
            bound = 2 * np.sqrt(25) * leak * np.linalg.norm(np.linalg.pinv(A) @ v)
            bound += np.linalg.norm(on @ v)
            assert error <= bound < 1
            n_checked += 1
    assert n_checked >= 18


def test_zap_on_tall_rank_deficient_data():
    A, _, w = zap_blocks(0)
    mixed = np.random.default_rng(0).standard_normal((150, 40)) @ A
    assert_close(BlockZAP(4).fit(mixed, mixed @ w).coef_, w, 1e-8)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_search_picks_a_sensible_alpha_and_kappa():
    A, y, w = zap_blocks(0, 3, snr=25)
    grid = {"alpha": [1, 1e3], "kappa": [1e-9, 0.3]}
    search = GridSearchCV(BlockZAP(4, refit=False, fit_intercept=False), grid).fit(A, y)
    assert search.best_params_ == {"alpha": 1, "kappa": 0.3}
    assert nmse(w, search.best_estimator_.coef_) < 0.02


@pytest.mark.parametrize("model", [BlockZAP(4), BlockOMP(4)])
def test_noisy_support_is_found_unaided(model):
    A, y, w = zap_blocks(1, 3, snr=25)
    assert_close(
        model.fit(A, y).coef_, OracleLeastSquares(w != 0).fit(A, y).coef_, 1e-9
    )


@pytest.mark.parametrize("stop", [{"n_nonzero": 25}, {"sigma": 0.7}])
def test_omp_equals_scikit_learn(stop):
    Phi, y, _ = make_block_sparse(snr=10, random_state=0)
    tol = stop["sigma"] ** 2 if "sigma" in stop else None
    theirs = OrthogonalMatchingPursuit(
        n_nonzero_coefs=stop.get("n_nonzero"), tol=tol, fit_intercept=False
    )
    ours = BlockOMP(**stop, fit_intercept=False)
    assert_close(ours.fit(Phi, y).coef_, theirs.fit(Phi, y).coef_, 1e-10)


def test_omp_ignores_units_and_correlation_inside_groups():
    Phi, y, _ = make_block_sparse(snr=10, random_state=0)
    rng = np.random.default_rng(0)
    mixing = (1 + 0.1 * rng.standard_normal((64, 8, 8))) * 10 ** rng.uniform(
        -5, 5, (64, 1, 8)
    )
    mixed = np.einsum("mgd,gde->mge", Phi.reshape(128, 64, 8), mixing).reshape(128, -1)
    plain, other = (BlockOMP(8, n_nonzero=10).fit(X, y) for X in (Phi, mixed))
    assert list(plain.active_groups_) == list(other.active_groups_)
    assert_close(other.predict(mixed), plain.predict(Phi))


def test_omp_never_selects_an_operators_columns_of_rounding_error():
    rng = np.random.default_rng(0)
    mask = np.fft.fftshift(rng.random((15, 16)) < 0.5)
    mask[:4] = mask[-3:] = False
    X = DCTBasis((15, 16)).transform(SubsampledFourier(mask))
    y = rng.normal(size=X.shape[0]) + 1j * rng.normal(size=X.shape[0])
    is_measured = np.linalg.norm(X @ np.eye(240), axis=0) > 1e-12
    model = ComplexRegressor(BlockOMP(n_nonzero=40, fit_intercept=False)).fit(X, y)
    assert not is_measured.all() and not model.coef_[~is_measured].any()
