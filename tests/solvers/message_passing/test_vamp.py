import warnings

import numpy as np
import pytest
import pywt
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge

import sklearn_blocksparse as sb
from benchmarks import problems
from benchmarks.matrices import planted
from sklearn_blocksparse.datasets import (
    make_block_sparse,
    make_clustered_sparse,
    make_ensemble,
    make_tree_sparse,
)
from sklearn_blocksparse.linalg import as_design
from sklearn_blocksparse.linalg.rank import IndependentRows
from sklearn_blocksparse.metrics import nmse, snr
from sklearn_blocksparse.operators import (
    DCTBasis,
    SubsampledDCT,
    WaveletBasis,
    make_gaussian_matrix,
    make_sparse_binary_matrix,
)
from sklearn_blocksparse.solvers.message_passing import stages
from sklearn_blocksparse.solvers.message_passing.gaussian import Gaussian
from sklearn_blocksparse.solvers.message_passing.priors import tree
from tests.catalogue import assert_close


def vamp(*groups, **params):
    return sb.BlockVAMP(*groups, **{"fit_intercept": False} | params)


@pytest.mark.parametrize("kind", ["wide", "tall", "orthogonal", "iterative"])
def test_each_lmmse_stage_gives_the_gaussian_posterior(kind):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((50, 20) if kind == "tall" else (20, 50))
    X = 3 * np.linalg.qr(X.T)[0].T if kind == "orthogonal" else X
    design, y = as_design(X), rng.standard_normal((len(X), 1))
    stage = stages.orthogonal_stage(design) or stages.Factored(
        design, IndependentRows(design, y)
    )
    stage = stages.Iterative(design) if kind == "iterative" else stage
    assert isinstance(stage, stages.OrthogonalRows) == (kind == "orthogonal")
    message = Gaussian(rng.standard_normal((1, X.shape[1])), np.array([[0.7]]))
    precision = X.T @ X / 0.2 + np.eye(X.shape[1]) / 0.7
    expected = np.linalg.solve(precision, X.T @ y / 0.2 + message.mean.T / 0.7)
    mean = stage.posterior_mean(stage.measurements(y), message, np.array([[0.2]]))
    assert_close(mean.T, expected, 1e-2 if kind == "iterative" else 1e-9)


def test_noisy_blocks_are_as_good_as_with_the_oracle():
    errors = []
    for seed in range(20):
        # The three noise levels of a seed share X and w, and so one fit.
        X, _, w = problems.bsbl_noisy(seed)
        Y = np.column_stack([problems.bsbl_noisy(seed, db)[1] for db in (5, 15, 25)])
        models = vamp(8), sb.OracleLeastSquares(w != 0, fit_intercept=False)
        errors.append([[nmse(w, coef) for coef in m.fit(X, Y).coef_] for m in models])
    ours, oracle = 10 * np.log10(np.mean(errors, axis=0))
    assert (ours < oracle + 0.3).all()


@pytest.mark.parametrize(
    ("model", "make"),
    [
        (vamp(8), lambda **k: make_block_sparse(**k)),
        (
            vamp([3, 9] * 30),
            lambda **k: make_block_sparse(120, 360, groups=[3, 9] * 30, **k),
        ),
        (vamp(prior="clusters"), lambda **k: make_clustered_sparse(130, **k)),
        (vamp(prior="tree"), lambda **k: make_tree_sparse(120, **k)),
    ],
)
def test_sparse_signals_get_zeros_and_noiseless_ones_are_exact(model, make):
    X, y, w = make(random_state=0)
    assert_close(model.fit(X, y).coef_, w, 1e-12)
    assert model.lam_ == 0 and np.array_equal(model.coef_ != 0, w != 0)
    X, y, w = make(snr=30, random_state=0)
    assert snr(w, model.fit(X, y).coef_) > 26
    assert np.count_nonzero(model.coef_) < 1.3 * np.count_nonzero(w)
    assert model.lam_ == pytest.approx(np.mean((y - X @ w) ** 2), rel=0.4)


def test_clusters_on_a_grid():
    image, Phi = np.zeros((40, 40)), SubsampledDCT(400, 1600, 0)
    image[4:14, 20:32], image[25:35, 5:14] = np.hsplit(
        np.random.default_rng(0).standard_normal((10, 21)), [12]
    )
    y = Phi @ image.ravel() + 0.01 * np.random.default_rng(1).standard_normal(400)
    assert (
        snr(image.ravel(), vamp(prior="clusters", shape=(40, 40)).fit(Phi, y).coef_)
        > 20
    )
    assert snr(image.ravel(), vamp().fit(Phi, y).coef_) < 10


@pytest.mark.parametrize("offset", [0, 300, 1e4])
@pytest.mark.parametrize(
    "model",
    [vamp(prior="tree", basis=WaveletBasis("sym6")), vamp(32, basis=DCTBasis())],
)
def test_an_ecg_with_an_offset_through_a_binary_matrix(model, offset):
    signal = pywt.data.ecg()[:512] * 1.0
    Phi = make_sparse_binary_matrix(256, 512, random_state=0)
    assert snr(signal, model.fit(Phi, Phi @ (signal + offset)).coef_ - offset) > 27
    assert_close(model.basis.analyse(model.coef_), model.basis_coef_, 1e-9)


def test_an_image_keeps_its_small_values_and_gains_from_shifts():
    image, Phi = problems.camera(64).ravel(), SubsampledDCT(1200, 4096, 0)
    model = vamp(prior="tree", basis=WaveletBasis("sym4", shape=(64, 64)))
    plain = snr(image, model.fit(Phi, Phi @ image).coef_)
    assert plain > 20 and model.basis_coef_.all()
    assert np.mean(np.abs(model.coef_ - image) < 1.96 * model.coef_std_) > 0.88
    assert (
        snr(image, model.set_params(n_shifts=4).fit(Phi, Phi @ image).coef_) > plain + 1
    )


def test_orthonormal_rows_need_few_products_even_with_an_intercept():
    inner, calls = SubsampledDCT(3000, 2**13, 0)[::2], []
    w = make_block_sparse(1, 2**13, n_nonzero=30, random_state=0)[2]

    def counted(product):
        return lambda vector: calls.append(1) or product(vector)

    Phi = LinearOperator(
        inner.shape, counted(inner.matvec), counted(inner.rmatvec), float
    )
    y = inner @ w + 5 + 0.005 * np.random.default_rng(0).standard_normal(1500)
    model = sb.BlockVAMP(8).fit(Phi, y)
    assert snr(w, model.coef_) > 30 and model.intercept_ == pytest.approx(5, abs=0.01)
    assert len(calls) < 2 * model.n_iter_ + 15


@pytest.mark.parametrize("is_binary", [False, True])
def test_conjugate_gradients_match_the_factorisation(is_binary, monkeypatch):
    monkeypatch.setattr(stages, "_MAX_FACTORED_ENTRIES", 0)
    rng = np.random.default_rng(0)
    draw = np.ones if is_binary else rng.standard_normal
    X = sparse.random(200, 640, 0.09, random_state=rng, data_rvs=draw)
    w = np.abs(make_block_sparse(1, 640, n_nonzero=5, random_state=0)[2])
    y = X @ w + 0.1 * rng.standard_normal(200)
    iterative, dense = (snr(w, vamp(8).fit(A, y).coef_) for A in (X, X.toarray()))
    assert iterative > max(dense - 0.5, 25)


def test_a_shared_prior_helps_and_does_not_depend_on_n_jobs():
    frames = np.lib.stride_tricks.sliding_window_view(pywt.data.ecg() * 1.0, 256)[::48]
    Phi = make_sparse_binary_matrix(100, 256, random_state=0)
    model = vamp(prior="tree", basis=WaveletBasis("sym6"))
    alone = nmse(frames, model.fit(Phi, Phi @ frames.T).coef_)
    model.set_params(shared_prior=True).fit(Phi, Phi @ frames.T)
    assert nmse(frames, model.coef_) < alone
    assert model.lam_.shape == (17,) and model.inclusion_probability_.shape == (17, 256)
    parallel = clone(model).set_params(n_jobs=2).fit(Phi, Phi @ frames.T)
    assert np.array_equal(parallel.coef_, model.coef_)


def test_a_shared_support_is_one_set_of_states():
    Phi, Y, W = make_ensemble(60, 256, groups=2, n_nonzero=12, snr=15, random_state=0)
    model = vamp(2, shared_support=True).fit(Phi, Y)
    assert np.array_equal(model.coef_ != 0, W != 0)
    assert (
        model.inclusion_probability_.shape == (128,)
        and model.coef_std_.shape == W.shape
    )


def test_complex_signals_in_a_basis_whatever_their_phase():
    rng = np.random.default_rng(0)
    Phi = rng.standard_normal((60, 128, 2)) @ [1, 1j]
    signal = pywt.data.ecg()[128:256] * np.exp(0.02j * np.arange(128))
    model = sb.ComplexRegressor(
        vamp(prior="tree", basis=WaveletBasis("sym4"), n_shifts=2)
    )
    plain = model.fit(Phi, Phi @ signal).coef_
    assert snr(signal, plain) > 25
    assert_close(model.fit(Phi, 1j * Phi @ signal).coef_, 1j * plain, 1e-3)


def test_probabilities_and_intervals_are_calibrated():
    draws = [
        make_block_sparse(1, 500, groups=2, n_nonzero=20, random_state=seed)
        for seed in range(60)
    ]
    X, W = (
        make_gaussian_matrix(200, 500, random_state=0),
        np.array([d[2] for d in draws]),
    )
    Y, noise = X @ W.T, np.random.default_rng(1).standard_normal((200, 60))
    model = vamp(2).fit(X, Y + 10 ** (-15 / 20) * Y.std(axis=0) * noise)
    probabilities, truths = model.inclusion_probability_, W[:, ::2] != 0
    covered = (np.abs(model.coef_ - W) < 1.96 * model.coef_std_)[W != 0]
    for low, high in [(0, 0.1), (0.1, 0.5), (0.7, 0.99), (0.99, 1)]:
        inside = (probabilities >= low) & (probabilities <= high)
        assert truths[inside].mean() == pytest.approx(
            probabilities[inside].mean(), abs=0.12
        )
    assert 0.88 < np.mean(covered) < 0.98


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_shifts": 2}, "needs a basis"),
        ({"prior": "clusters", "shape": (4, 4)}, "holds 16 values"),
    ],
)
def test_refusals(params, message):
    with pytest.raises(ValueError, match=message):
        vamp(**params).fit(np.eye(10), np.arange(10))


@pytest.mark.parametrize("seed", range(7, 11))
def test_a_fine_grid_is_solved_as_by_bsbl_and_mild_correlation_well(seed):
    rng = np.random.default_rng(seed)
    low_pass = DCTBasis().analyse(np.eye(384)).T[:128]
    mild = rng.normal(size=(128, 385))
    for X, size in [(low_pass, 1), (mild[:, 1:] + 0.6 * mild[:, :-1], 4)]:
        w = make_block_sparse(
            1, 384, groups=size, n_nonzero=20 // size, random_state=seed
        )[2]
        y = X @ w + 0.02 * np.std(X @ w) * rng.standard_normal(128)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            error = nmse(w, vamp(size).fit(X, y).coef_)
        rival = sb.BSBL(size, fit_intercept=False).fit(X, y)
        assert not caught
        assert error < (1.01 * nmse(w, rival.coef_) if X is low_pass else 1e-3)


def test_the_unconverged_answer_on_a_blur_is_still_far_sharper_than_ridge():
    trials = [planted("blur", seed) for seed in range(9)]
    X, Y = trials[0].X, np.column_stack([p.y for p in trials])

    def errors(model):
        coefs = model.fit(X, Y).coef_
        return [p.error(coef) for p, coef in zip(trials, coefs, strict=True)]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        ours = errors(vamp())
    ridges = [errors(Ridge(10.0**k, fit_intercept=False)) for k in range(-5, 1)]
    assert np.median(ours / np.min(ridges, axis=0)) < 0.25


def test_tiles_do_not_change_the_fit(monkeypatch):
    X, y, _ = problems.bsbl_noisy(0)
    whole = sb.BlockVAMP(prior="tree").fit(X, y).coef_
    monkeypatch.setattr(tree, "_TILE", 5)
    assert nmse(whole, sb.BlockVAMP(prior="tree").fit(X, y).coef_) < 1e-8
