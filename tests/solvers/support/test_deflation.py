"""A large offset, or any other dominant component, must cost no accuracy."""

import numpy as np
import pytest
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator
from sklearn.base import clone

import sklearn_blocksparse as sb
from benchmarks import variations
from sklearn_blocksparse.operators import (
    DCTBasis,
    WaveletBasis,
    make_gaussian_matrix,
    make_sparse_binary_matrix,
)
from sklearn_blocksparse.solvers.support.deflation import Deflation
from sklearn_blocksparse.solvers.support.refit import _nested_rss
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
    sb.BlockZAP(4, alpha=1.0, refit=False),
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


def graded(largest):
    """Seven more groups, of every size. In all they fill over half of the rows."""
    X, w, _, noise = planted()
    groups = w.reshape(40, 4).copy()
    sizes = np.geomspace(3, largest, 7)[:, None] * [1, -1, -1, 1]
    groups[np.flatnonzero(~groups.any(axis=1))[::5]] = sizes
    return X, groups.ravel(), noise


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


@pytest.mark.parametrize("model", [MODELS[i] for i in (0, 2, 5, 6, 11)], ids=repr)
def test_a_second_solve_finds_what_the_first_test_misses(model, monkeypatch):
    monkeypatch.setattr(Deflation, "_has_pilot", False)
    monkeypatch.setattr(Deflation, "_first_excess", lambda self, y: 0.0)
    X, w, huge, noise = planted(n_huge=2)
    plain = error_db(clone(model), X, w, noise)
    assert error_db(clone(model), X, w + 1e6 * huge, noise) < plain + 1


@pytest.mark.parametrize("seed", [118, 248, 257, 308])
def test_a_signal_as_faint_as_float32_rounding_is_recovered(seed):
    # In these draws the spike's wavelets absorb most of what the signal puts into y.
    plain = variations.measured((256,), seed)
    spiked, model = variations.beside("spike", plain), sb.BSBL(4, fit_intercept=False)
    usual, beside = (
        p.error(p.basis.inverse_transform(model.fit(p.X, p.y).coef_))
        for p in (plain, spiked)
    )
    assert beside < 4 * usual


@pytest.mark.parametrize(
    ("model", "rho", "dtype", "n_solves"),
    [
        (sb.BSBL(4), 0.0, np.float32, 1),
        (sb.BSBL(4), 0.0, np.float64, 2),
        (sb.BlockOMP(4, n_nonzero=6), 0.95, np.float32, 1),  # in the local search
    ],
)
def test_float32_rounding_is_no_cause_for_a_second_solve(
    model, rho, dtype, n_solves, monkeypatch
):
    calls, solve = [], Deflation._solve
    monkeypatch.setattr(
        Deflation, "_solve", lambda *a, **k: calls.append(1) or solve(*a, **k)
    )
    X, w, _, noise = planted(rho=rho)
    clone(model).fit(X, (X @ w + 1e-6 * noise).astype(dtype))
    assert len(calls) == n_solves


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


def test_vamp_removes_each_signals_own_offset_with_shifts_and_an_odd_length():
    X, x = make_gaussian_matrix(100, 199, random_state=0), recording(199)
    signals = x + np.array([[0], [30], [-1e6]])
    model = sb.BlockVAMP(prior="tree", basis=WaveletBasis(), n_shifts=2)
    errors = np.linalg.norm(model.fit(X, X @ signals.T).coef_ - signals, axis=1)
    assert errors.max() < min(1.12 * errors[0], 0.1 * np.linalg.norm(x))
    assert model.n_iter_.max() <= 2 * model.n_iter_[0]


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


def test_the_local_search_sees_past_a_huge_group():
    X, w, huge, noise = planted(seed=1, rho=0.95)
    plain, searched = (sb.BlockOMP(4, n_nonzero=6, refine=on) for on in (False, True))
    oracle = error_db(sb.OracleLeastSquares(w != 0), X, w, noise)
    assert error_db(plain, X, w + 1e6 * huge, noise) > oracle + 10
    assert error_db(searched, X, w + 1e6 * huge, noise) < oracle + 0.1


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
def test_a_sparse_signal_in_noise_is_not_taken_for_dominant(level, monkeypatch):
    X, w, _, noise = planted()
    y = X @ np.abs(w) + level * noise  # one sign, as an offset has
    found = [clone(model).fit(X, y).coef_ for model in (MODELS[0], MODELS[6])]
    monkeypatch.setattr(Deflation, "__call__", lambda self, y, tick: self.solver(y))
    for model, coef in zip((MODELS[0], MODELS[6]), found, strict=True):
        np.testing.assert_array_equal(clone(model).fit(X, y).coef_, coef)


@pytest.mark.parametrize("model", [MODELS[i] for i in (0, 2, 3, 4)], ids=repr)
@pytest.mark.parametrize("largest", [1e2, 1e6])
def test_a_chosen_count_sees_past_groups_of_every_size(model, largest):
    X, w, noise = graded(largest)
    oracle = error_db(sb.OracleLeastSquares(w != 0), X, w, noise)
    assert error_db(clone(model), X, w, noise) < oracle + 0.1


@pytest.mark.parametrize(
    "model", [sb.ModelIHT(4), sb.ModelCoSaMP(4), sb.NormedPursuit(4, lam=1e7)], ids=repr
)
def test_a_given_count_sees_past_groups_of_every_size(model):
    X, w, noise = graded(1e6)
    oracle = error_db(sb.OracleLeastSquares(w != 0), X, w, noise)
    assert error_db(clone(model).set_params(n_nonzero=13), X, w, noise) < oracle + 0.1


@pytest.mark.parametrize(
    ("model", "n_rows", "n_draws"),
    [
        (sb.ModelIHT(4), 90, 4),
        (sb.ModelCoSaMP(4), 90, 4),
        (sb.SubspacePursuit(4, fit_intercept=False), 96, 30),
        (sb.NormedPursuit(4, norm="linf", lam=1e7, fit_intercept=False), 96, 30),
    ],
)
def test_a_stall_among_many_huge_groups_is_mended(model, n_rows, n_draws):
    model, n_stalls = clone(model).set_params(n_nonzero=12), 0
    for rng in map(np.random.default_rng, range(n_draws)):
        X, noise = rng.standard_normal((n_rows, 240)), 0.1 * rng.standard_normal(n_rows)
        w = np.repeat([1e6, 1, 0], [40, 8, 192]) * rng.standard_normal(240)
        truth = sb.OracleLeastSquares(w != 0, fit_intercept=model.fit_intercept)
        oracle = error_db(truth, X, w, noise)
        n_stalls += error_db(model.set_params(refine=False), X, w, noise) > oracle + 100
        assert error_db(model.set_params(refine=True), X, w, noise) < oracle + 0.1
    assert n_stalls


@pytest.mark.parametrize("closeness", [1.0, 1e-5])
@pytest.mark.parametrize("n_columns", [0, 12, 30])
def test_nested_residuals_are_accurate_beside_huge_coefficients(n_columns, closeness):
    rng = np.random.default_rng(0)
    block = rng.standard_normal((30, 1)) + closeness * rng.standard_normal((30, 30))
    y = block[:, :3] @ (1e8 * rng.standard_normal((3, 2))) + rng.normal(size=(30, 2))
    spans = [np.linalg.qr(block[:, :k])[0] for k in range(n_columns + 1)]
    expected = [np.sum((y - span @ (span.T @ y)) ** 2) for span in spans]
    found = _nested_rss(block[:, :n_columns], y)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-8)
