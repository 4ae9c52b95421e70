import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag, toeplitz
from sklearn.base import clone

from sklearn_blocksparse import BSBL, EBSBL, OracleLeastSquares
from sklearn_blocksparse.datasets import make_block_sparse, make_clustered_sparse
from sklearn_blocksparse.linalg import as_design
from sklearn_blocksparse.metrics import nmse, snr
from sklearn_blocksparse.operators import DCTBasis, make_sparse_binary_matrix
from sklearn_blocksparse.solvers.support.scaling import centred_norms, groupwise_scales
from sklearn_blocksparse.structures import Groups
from tests.catalogue import assert_close


def paper_posterior(Phi, y, sizes, gamma, r, lam):
    B = [toeplitz(r ** np.arange(d)) for d in sizes]
    prior = block_diag(*[g * b for g, b in zip(gamma, B, strict=True)])
    C_inverse = np.linalg.inv(lam * np.eye(len(y)) + Phi @ prior @ Phi.T)
    gain = prior @ Phi.T @ C_inverse
    return gain @ y, prior - gain @ Phi @ prior, C_inverse, B


def paper_iteration(Phi, y, sizes, gamma, r, lam, solver):
    """Equations (4), (13), (6) and (9) of Zhang and Rao, on dense matrices."""
    mu, Sigma, C_inverse, B = paper_posterior(Phi, y, sizes, gamma, r, lam)
    new_gamma, spread, m0, m1 = [], 0, 0, 0
    for i, at in enumerate(np.split(np.arange(len(mu)), np.cumsum(sizes)[:-1])):
        Sigma_i = Sigma[np.ix_(at, at)]
        Phi_i = Phi[:, at]
        B_inverse = np.linalg.inv(B[i])
        moment = Sigma_i + np.outer(mu[at], mu[at])
        if solver == "em":
            new_gamma.append(np.trace(B_inverse @ moment) / len(at))
        else:
            bound = np.trace(Phi_i.T @ C_inverse @ Phi_i @ B[i])
            new_gamma.append(np.sqrt(mu[at] @ B_inverse @ mu[at] / bound))
        spread += np.trace(Sigma_i @ Phi_i.T @ Phi_i)
        m0 += np.diag(moment / gamma[i]).mean()
        m1 += np.diag(moment / gamma[i], 1).mean()
    return new_gamma, m1 / m0, (np.sum((y - Phi @ mu) ** 2) + spread) / len(y)


def expansion(model):
    """The matrix [E_1 ... E_p] of equation (25)."""
    return np.eye(model.n_features_in_)[:, model.group_columns_]


MODELS = [
    BSBL(4),
    BSBL([2, 5, 5, 3, 9]),
    BSBL([range(9), range(6, 20), range(18, 24)]),
    EBSBL(3),
]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("solver", ["em", "bo"])
@pytest.mark.parametrize("n_rows", [15, 60])
@pytest.mark.parametrize("model", MODELS)
def test_one_iteration_equals_the_papers_equations(model, n_rows, solver):
    Phi, y, _ = make_block_sparse(
        n_rows, 24, groups=4, n_nonzero=5, correlation=0.8, snr=10, random_state=0
    )
    model = clone(model).set_params(solver=solver, fit_intercept=False)
    before, after = (clone(model).set_params(max_iter=n).fit(Phi, y) for n in (2, 3))
    A, sizes = Phi @ expansion(before), before.group_sizes_
    state = paper_iteration(
        A, y, sizes, before.gamma_, before.correlation_, before.lam_, solver
    )
    for ours, papers in zip(
        (after.gamma_, after.correlation_, after.lam_), state, strict=True
    ):
        assert_close(ours, papers, 1e-9)
    assert_close(
        after.coef_, expansion(after) @ paper_posterior(A, y, sizes, *state)[0], 1e-9
    )


@pytest.mark.parametrize("solver", ["auto", "bo", "l1"])
@pytest.mark.parametrize("model", MODELS)
def test_predictive_std_equals_the_dense_formula(model, solver):
    X, y, _ = make_block_sparse(
        50, 24, groups=4, n_nonzero=2, correlation=0.8, snr=10, random_state=1
    )
    (train, test), y = np.split(X + 1, [40]), y[:40]
    model = clone(model).set_params(solver=solver).fit(train, y)
    E, mean = expansion(model), train.mean(axis=0)
    state = model.group_sizes_, model.gamma_, model.correlation_, model.lam_
    mu, Sigma, _, _ = paper_posterior((train - mean) @ E, y - y.mean(), *state)
    Sigma = E @ Sigma @ E.T
    variance = np.diag((test - mean) @ Sigma @ (test - mean).T) + model.lam_ * (
        1 + 1 / 40
    )
    assert_close(model.coef_, E @ mu)
    assert_close(model.coef_std_, np.sqrt(np.diag(Sigma)))
    for rows in (test, sparse.csr_array(test)):
        assert_close(model.predict(rows, return_std=True)[1], np.sqrt(variance))


@pytest.mark.parametrize("shared", [True, False])
def test_std_has_a_column_per_signal(shared):
    Phi, y, _ = make_block_sparse(snr=20, random_state=0)
    model = BSBL(8, shared_support=shared).fit(Phi, np.c_[y, 10 * y])
    mean, std = model.predict(Phi[:5], return_std=True)
    assert mean.shape == std.shape == (5, 2)
    assert_close(std[:, 1], std[:, 0] * (1 if shared else 10))


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize(
    ("solver", "margin"), [("auto", 1), ("bo", 1.5), ("em", 1.5), ("l1", 3)]
)
def test_noisy_recovery_is_near_the_oracle(solver, margin, fit_intercept):
    # The paper's solvers take many more iterations, so they get a smaller problem.
    n_rows, n_columns, count = (128, 512, 7) if solver == "auto" else (72, 256, 4)
    errors = []
    for seed in range(8):
        Phi, y, w = make_block_sparse(
            n_rows,
            n_columns,
            n_nonzero=count,
            correlation=(0.8, 1),
            snr=15,
            random_state=seed,
        )
        models = (
            BSBL(8, solver=solver, fit_intercept=fit_intercept),
            OracleLeastSquares(w != 0),
        )
        errors.append([nmse(w, model.fit(Phi, y).coef_) for model in models])
    ours, oracle = 10 * np.log10(np.mean(errors, axis=0))
    assert ours < oracle + margin


@pytest.mark.parametrize(
    ("solver", "lam"), [("auto", None), ("l1", None), ("l1", 0), ("bo", 0), ("em", 0)]
)
def test_noiseless_recovery_is_exact(solver, lam):
    Phi, y, w = make_block_sparse(correlation=0.9, random_state=0)
    model = BSBL(8, solver=solver, lam=lam).fit(Phi, y)
    assert_close(model.coef_, w, 1e-6)
    assert model.lam_ == 0 and len(model.active_groups_) == 7
    assert model.correlation_ == pytest.approx(0.9, abs=0.1)


def test_as_many_non_zeros_as_rows():
    Phi, y, w = make_block_sparse(
        250, 1000, groups=25, n_nonzero=10, correlation=0.95, random_state=0
    )
    assert (
        nmse(w, BSBL(25, solver="bo", lam=0, fit_intercept=False).fit(Phi, y).coef_)
        < 1e-5
    )


def test_noise_variance_and_negative_correlation_are_learned():
    Phi, y, w = make_block_sparse(600, 200, correlation=-0.8, snr=10, random_state=0)
    model = BSBL(8).fit(Phi, y)
    assert model.lam_ == pytest.approx(np.var(y - Phi @ w), rel=0.1)
    assert model.correlation_ == pytest.approx(-0.8, abs=0.15)
    assert BSBL(8, learn_correlation=False).fit(Phi, y).correlation_ == 0


def test_windows_find_clusters_and_auto_beats_bo():
    errors = []
    for seed in range(6):
        Phi, y, w = make_clustered_sparse(
            64,
            192,
            n_nonzero=20,
            n_clusters=2,
            correlation=(0.8, 1),
            snr=15,
            random_state=seed,
        )
        errors.append(
            [nmse(w, EBSBL(solver=s).fit(Phi, y).coef_) for s in ("auto", "bo", "l1")]
        )
    auto, bo, l1 = 10 * np.log10(np.mean(errors, axis=0))
    assert auto < min(bo, -16.5) and l1 < -12


@pytest.mark.parametrize("offset", [0, 1e4])
def test_compressible_signal_with_a_dominant_block(offset):
    signal = pytest.importorskip("pywt.data").ecg()[:512] * 1.0
    Phi, basis = make_sparse_binary_matrix(256, 512, random_state=0), DCTBasis()
    model = BSBL(32, fit_intercept=False).fit(
        basis.transform(Phi), Phi @ (signal + offset)
    )
    assert snr(signal, basis.inverse_transform(model.coef_) - offset) > 26


def test_weak_effects_survive_and_noise_does_not():
    rng = np.random.default_rng(0)
    X, noise = rng.standard_normal((200, 16)), rng.standard_normal(200)
    assert len(BSBL(2).fit(X, X @ np.full(16, 0.15) + noise).active_groups_) >= 5
    assert (
        len(BSBL(4).fit(rng.standard_normal((60, 400)), noise[:60]).active_groups_) <= 1
    )


@pytest.mark.parametrize("h", [4, 7, 100])
def test_h_is_capped_at_the_width(h):
    X = np.random.default_rng(0).standard_normal((20, 3))
    y = X @ [1.0, 2.0, 1.5] + 0.1 * np.sin(np.arange(20))
    assert np.array_equal(EBSBL(h).fit(X, y).coef_, EBSBL(3).fit(X, y).coef_)


@pytest.mark.parametrize("solver", ["auto", "em", "bo", "l1"])
def test_one_of_two_identical_groups_survives_without_noise(solver):
    Phi, y, w = make_block_sparse(40, 80, groups=4, n_nonzero=3, random_state=0)
    Phi = np.c_[Phi, Phi[:, w != 0][:, :4]]
    assert_close(BSBL(4, solver=solver, lam=0).fit(Phi, y).predict(Phi), y)


def test_the_long_constant_column_of_a_binary_matrix_is_not_another_unit():
    X = DCTBasis().transform(make_sparse_binary_matrix(64, 256, random_state=0))
    groups = Groups.blocks(256, 16)
    assert groupwise_scales(centred_norms(as_design(X)), groups) is None
    X[:, 1] *= 8
    assert groupwise_scales(centred_norms(as_design(X)), groups)[1] == pytest.approx(
        1 / 8, rel=0.3
    )


@pytest.mark.parametrize("size", [1, 2, 8])
def test_a_compressible_signal_is_not_pruned_to_nothing(size):
    rng, losses = np.random.default_rng(0), []
    for _ in range(3):
        X = rng.standard_normal((100, 200))
        w = rng.standard_normal(200) * np.exp(-np.arange(200) / 30)
        fits = (BSBL(size, solver=s, fit_intercept=False) for s in ("auto", "bo"))
        ours, papers = (np.sum((m.fit(X, X @ w).coef_ - w) ** 2) for m in fits)
        losses.append(10 * np.log10(ours / papers))
    assert np.mean(losses) < 1
