"""An offset in a basis, which a few huge groups hold, must cost no accuracy."""

import numpy as np
import pytest
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator
from sklearn.base import clone

import sklearn_blocksparse as sb
from sklearn_blocksparse.operators import (
    DCTBasis,
    WaveletBasis,
    make_sparse_binary_matrix,
)
from sklearn_blocksparse.solvers.solution import as_list
from sklearn_blocksparse.solvers.support.offset import OffsetRemoval
from sklearn_blocksparse.structures import WaveletTree

pytestmark = pytest.mark.filterwarnings("error")

MODELS = [
    sb.BlockOMP(4),
    sb.BlockOMP(4, n_nonzero=6),
    sb.BlockZAP(4),
    sb.SubspacePursuit(4),
    sb.ModelCoSaMP(4),
    sb.ModelIHT(4, n_nonzero=6),
    sb.BSBL(4),
    sb.BSBL(4, solver="bo"),
    sb.BSBL(4, solver="em"),
    sb.BSBL(4, solver="l1"),
    sb.EBSBL(),
    sb.BlockVAMP(4),
    sb.BlockVAMP(prior="clusters"),
]


def planted(n_huge=1, seed=0, rho=0.0):
    """Return X, six groups, some of them alone at the same norm, and noise."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((90, 160))
    for j in range(1, 160):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    w, huge = np.zeros((2, 40, 4))
    ids = rng.choice(40, 6, replace=False)
    w[ids] = rng.standard_normal((6, 4))
    huge[ids[:n_huge]] = w[ids[:n_huge]]
    huge *= np.linalg.norm(w) / np.linalg.norm(huge)
    return X, w.ravel(), huge.ravel(), 0.1 * rng.standard_normal(90)


def recording(n):
    t = np.arange(n) / n
    x = 0.3 * np.sin(9 * t) + sum(np.exp(-np.abs(t - c) / 0.02) for c in (0.2, 0.7))
    return (x - x.mean()) / x.std()


def error_db(model, X, w, noise=0.0):
    coef = model.fit(X, X @ w.T + noise).coef_
    return 20 * np.log10(np.linalg.norm(coef - w))


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_huge_group_costs_neither_accuracy_nor_iterations(model):
    X, w, huge, noise = planted()
    model = clone(model)
    plain, n_iter = error_db(model, X, w, noise), model.n_iter_
    for size in (300, 1e6):
        assert error_db(model, X, w + size * huge, noise) < plain + 1
        assert model.n_iter_ <= 2 * n_iter


@pytest.mark.parametrize("model", [MODELS[i] for i in (0, 2, 5, 6, 11)], ids=repr)
def test_noiseless_data_with_huge_groups_are_recovered_exactly(model):
    X, w, huge, _ = planted(n_huge=3)
    coef = clone(model).fit(X, X @ (w + 1e6 * huge)).coef_
    np.testing.assert_allclose(coef - 1e6 * huge, w, atol=1e-6)
    np.testing.assert_array_equal(coef != 0, w != 0)


@pytest.mark.parametrize("basis", [WaveletBasis("sym6"), DCTBasis()], ids=repr)
@pytest.mark.parametrize(
    "model", [sb.BlockOMP(4), sb.BlockZAP(4), sb.BSBL(4)], ids=repr
)
def test_an_offset_in_a_basis(model, basis):
    X = basis.transform(make_sparse_binary_matrix(128, 256, random_state=0))
    model = clone(model).set_params(fit_intercept=False)
    errors = [
        error_db(model, X, basis.analyse(recording(256) + c)) for c in (0, 30, 1e6)
    ]
    assert max(errors[1:]) < errors[0] + 1


def test_complex_data():
    (X, w, huge, noise), (other, *_) = planted(), planted(seed=1)
    Z, w = X + 1j * other, w * np.exp(1j * np.arange(160))
    for inner in (sb.BlockOMP(4), sb.BSBL(4), sb.BlockVAMP(4)):
        model = sb.ComplexRegressor(inner)
        plain = error_db(model, Z, w, noise)
        assert error_db(model, Z, w + (1e6 - 1e6j) * huge, noise) < plain + 1


@pytest.mark.parametrize("shared", [False, True])
def test_several_signals_of_which_one_has_a_huge_group(shared):
    X, w, huge, noise = planted(seed=1)
    W, noise = np.array([w, w * np.cos(np.arange(160))]), np.c_[noise, noise[::-1]]
    for model in (sb.ModelIHT(4, n_nonzero=6), sb.BlockVAMP(4), sb.BSBL(4)):
        plain = error_db(model.set_params(shared_support=shared), X, W, noise)
        assert error_db(model, X, W + np.outer([0, 1e6], huge), noise) < plain + 1


def test_a_large_operator():
    rng, n = np.random.default_rng(0), 4096
    rows, signs = rng.choice(n, 1024, replace=False), rng.choice([-1, 1], n)
    X = LinearOperator(
        (1024, n),
        lambda v: dct(signs * v, norm="ortho")[rows],
        lambda v: signs * idct(np.bincount(rows, v, n), norm="ortho"),
        dtype=float,
    )
    w, noise = np.zeros(n), 1e-3 * rng.standard_normal(1024)
    w[::64] = rng.standard_normal(64)
    for model in (sb.BlockVAMP(), sb.ModelIHT(n_nonzero=64)):
        plain = error_db(model.set_params(fit_intercept=False), X, w, noise)
        assert error_db(model, X, w + 1e7 * np.eye(1, n)[0], noise) < plain + 1


def test_a_count_and_a_structure_still_hold():
    X, w, _, noise = planted()
    X, w = X[:, :128], w[:128].copy()
    w[100] = 1e5  # a leaf, which costs its seven ancestors
    model = sb.ModelIHT(n_nonzero=12, structure=WaveletTree()).fit(X, X @ w + noise)
    support = np.flatnonzero(model.coef_)
    assert 100 in support and len(support) <= 12
    assert set(support // 2) <= set(support)


def test_bsbl_reports_the_variances_of_the_whole_signal():
    X, w, huge, noise = planted()
    w = w + 1e6 * huge
    model = sb.BSBL(4).fit(X, X @ w + noise)
    powers = np.mean(w.reshape(-1, 4) ** 2, axis=1)
    np.testing.assert_allclose(model.gamma_, powers, rtol=0.5)
    assert 0.5 < model.lam_ / noise.var() < 2
    assert 0.5 < np.linalg.norm(model.coef_ - w) / np.linalg.norm(model.coef_std_) < 2


@pytest.mark.parametrize("level", [0.0, 1e-5, 1.0])
def test_a_sparse_signal_in_noise_is_not_taken_for_an_offset(level, monkeypatch):
    X, w, _, noise = planted()
    y = X @ np.abs(w) + level * noise  # one sign, as an offset has
    found = [clone(model).fit(X, y).coef_ for model in (MODELS[0], MODELS[6])]
    monkeypatch.setattr(
        OffsetRemoval, "__call__", lambda self, y, **_: as_list(self.solver(y))
    )
    for model, coef in zip((MODELS[0], MODELS[6]), found, strict=True):
        np.testing.assert_array_equal(clone(model).fit(X, y).coef_, coef)


@pytest.mark.parametrize(
    "model", [sb.BlockOMP(n_nonzero=3), sb.SubspacePursuit(n_nonzero=3)], ids=repr
)
def test_sources_with_smooth_fields_are_not_taken_for_an_offset(model):
    """Correlated columns put most of y along the first source that is found."""
    rng, n_exact = np.random.default_rng(0), 0
    sensors, places = rng.normal(size=(2, 200, 3))
    sensors = sensors[:60] / np.linalg.norm(sensors[:60], axis=1, keepdims=True)
    places *= 0.8 / np.linalg.norm(places, axis=1, keepdims=True)
    X = 1 / np.linalg.norm(sensors[:, None] - places, axis=2)
    for _ in range(10):
        w = np.zeros(200)
        w[rng.choice(200, 3, replace=False)] = rng.uniform(0.5, 1.5, 3)
        found = clone(model).set_params(fit_intercept=False).fit(X, X @ w).coef_
        n_exact += np.allclose(found, w, atol=1e-6)
    assert n_exact >= 9
