import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import (
    Lasso,
    LassoCV,
    LinearRegression,
    MultiTaskLasso,
    lasso_path,
)
from sklearn.model_selection import KFold

from sklearn_blocksparse import (
    GroupBasisPursuit,
    GroupLasso,
    GroupLassoCV,
    group_lasso_path,
)
from sklearn_blocksparse.solvers.group_lasso.steps import subproblem
from tests.catalogue import assert_close
from tests.solvers.group_lasso.objectives import group_norms


def make_data(n_rows, correlation=0.0, n_features=60):
    rng = np.random.default_rng(n_rows)
    X = np.sqrt(1 - correlation) * rng.standard_normal((n_rows, n_features))
    X += np.sqrt(correlation) * rng.standard_normal((n_rows, 1))
    return X, X[:, :10] @ rng.standard_normal(10) + 0.3 * rng.standard_normal(
        n_rows
    ) + 2


FREE = [0, 1, 2, 0.5, 0, 3, 1, 1, 1, 1, 1, 1]
CASES = {
    "blocks": {"groups": 5},
    "singles": {},
    "uneven": {"groups": [1, 9, 3, 30, 17]},
    "scattered": {"groups": np.arange(60) % 7},
    "weighted": {"groups": 5, "weights": FREE},
    "positive": {"groups": 5, "positive": True},
    "positive_free": {"groups": 5, "positive": True, "weights": FREE},
    "overlap": {"groups": [range(i, i + 10) for i in range(0, 55, 5)]},
}
shapes = pytest.mark.parametrize(
    ("n_rows", "correlation"), [(25, 0), (100, 0), (25, 0.99), (100, 0.99)]
)


def latent_problem(model, X):
    """Return cvxpy's latent vector, residual map and penalty for a fitted model."""
    z = cp.Variable(len(model.group_columns_), nonneg=getattr(model, "positive", False))
    groups = np.split(np.arange(z.size), np.cumsum(model.group_sizes_)[:-1])
    weights = np.ones(len(groups)) if model.weights is None else np.array(model.weights)
    penalty = weights @ group_norms(z, groups)
    return z, X[:, model.group_columns_] @ z, penalty


@shapes
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("alpha", [0.2, 1e-3])
def test_group_lasso_matches_cvxpy(case, n_rows, correlation, alpha):
    X, y = make_data(n_rows, correlation)
    weights = np.linspace(0, 2, n_rows)
    model = GroupLasso(alpha=alpha, **CASES[case]).fit(X, y, weights)
    (z, fitted, penalty), b = latent_problem(model, X), cp.Variable()
    errors = cp.multiply(np.sqrt(weights), y - fitted - b)
    objective = cp.sum_squares(errors) / (2 * n_rows) + alpha * penalty
    best = cp.Problem(cp.Minimize(objective)).solve("CLARABEL", tol_gap_abs=1e-11)
    z.value = getattr(model, "latent_coef_", model.coef_[model.group_columns_])
    b.value = model.intercept_
    assert objective.value == pytest.approx(best, rel=1e-6)
    promised = 1e-6 if case == "positive_free" else 1e-8
    assert 0 <= model.dual_gap_ <= 1.1 * promised * best + 1e-13 * np.var(y)


@shapes
@pytest.mark.parametrize("case", ["blocks", "singles", "uneven", "weighted"])
@pytest.mark.parametrize("slack", [0, 0.01, 1])
def test_basis_pursuit_matches_cvxpy(case, n_rows, correlation, slack):
    X, y = make_data(n_rows, correlation)
    reachable = X @ np.linalg.lstsq(X, y, rcond=None)[0]
    least = np.linalg.norm(y - reachable)
    sigma = np.hypot(least, slack) if slack else 0
    model = GroupBasisPursuit(sigma=sigma, fit_intercept=False, **CASES[case]).fit(X, y)
    z, fitted, penalty = latent_problem(model, X)
    near = cp.norm(fitted - reachable) <= slack if slack else fitted == reachable
    best = cp.Problem(cp.Minimize(penalty), [near]).solve("CLARABEL")
    z.value = model.coef_
    assert penalty.value == pytest.approx(best, rel=1e-5)
    assert np.linalg.norm(y - model.predict(X)) <= max(sigma, least) + 1e-8


@pytest.mark.parametrize("case", CASES)
def test_gradient_steps_alone_reach_the_newton_solution(case, monkeypatch):
    X, y = make_data(100)
    model = GroupLasso(alpha=0.05, **CASES[case])
    expected = model.fit(X, y).coef_
    monkeypatch.setattr(subproblem, "_MAX_CHOLESKY_SIDE", 0)
    assert_close(model.fit(aslinearoperator(X), y).coef_, expected)


@pytest.mark.parametrize("positive", [False, True])
def test_equals_scikit_learn(positive):
    X, y = make_data(40)
    theirs = Lasso(0.05, positive=positive, tol=1e-14, max_iter=10**5).fit(X, y)
    ours = GroupLasso(alpha=0.05, positive=positive).fit(X, y)
    assert_close(ours.coef_, theirs.coef_, 1e-6)
    assert np.array_equal(ours.coef_ != 0, theirs.coef_ != 0)


def test_shared_support_equals_multi_task_lasso():
    X, y = make_data(40)
    Y = np.c_[y, X[:, 3] - y, X[:, :5].sum(axis=1)]
    theirs = MultiTaskLasso(0.1, tol=1e-14, max_iter=10**5).fit(X, Y)
    assert_close(
        GroupLasso(alpha=0.1, shared_support=True).fit(X, Y).coef_, theirs.coef_, 1e-6
    )


@pytest.mark.parametrize("positive", [False, True])
def test_no_penalty_is_least_squares(positive):
    X, y = make_data(100)
    theirs = LinearRegression(positive=positive).fit(X, y)
    assert_close(
        GroupLasso(5, alpha=0, positive=positive).fit(X, y).coef_, theirs.coef_
    )


@pytest.mark.parametrize("case", CASES)
def test_exactly_zero_from_the_largest_alpha_up(case):
    X, y = make_data(40)
    largest = GroupLassoCV(alphas=1, cv=2, **CASES[case]).fit(X, y).alpha_
    free = {0, 4} if "weights" in CASES[case] else set()
    model = GroupLasso(alpha=0.999 * largest, warm_start=True, **CASES[case])
    assert set(model.fit(X, y).active_groups_) - free
    for alpha in (largest, 10 * largest):
        assert set(model.set_params(alpha=alpha).fit(X, y).active_groups_) <= free


@pytest.mark.parametrize("case", ["scattered", "overlap"])
def test_warm_start_resumes(case):
    X, y = make_data(40)
    model = GroupLasso(alpha=1e-4, warm_start=True, **CASES[case])
    cold, coef = model.fit(X, np.c_[y, -y]).n_iter_, model.coef_
    assert model.fit(X, np.c_[y, -y]).n_iter_.max() == 1 < cold.min()
    assert_close(model.coef_, coef)


def test_weights_by_label():
    X, y = make_data(40)
    labels = np.repeat(["c", "a", "b"], 20)
    model = GroupLasso(labels, alpha=100, weights={"b": 0}).fit(X, y)
    assert list(model.active_groups_) == ["b"]
    with pytest.raises(ValueError, match="weights names.*'z'"):
        model.set_params(weights={"z": 1}).fit(X, y)


def test_path_and_cv_equal_scikit_learn():
    X, y = make_data(50)
    exact = {"tol": 1e-13, "max_iter": 10**6}
    alphas, coefs, _ = group_lasso_path(X, y, alphas=12, eps=0.01)
    assert alphas[0] == pytest.approx(np.abs(X.T @ y).max() / 50)
    assert_close(coefs, lasso_path(X, y, alphas=alphas, **exact)[1])
    ours = GroupLassoCV(alphas=alphas, cv=KFold(), tol=1e-8, n_jobs=2).fit(X, y)
    theirs = LassoCV(alphas=alphas, **exact).fit(X, y)
    assert_close(ours.mse_path_, theirs.mse_path_)
    assert ours.alpha_ == theirs.alpha_
    assert_close(ours.coef_, theirs.coef_)


@pytest.mark.parametrize("shared", [False, True])
def test_path_of_many_signals(shared):
    X, y = make_data(30)
    Y = np.c_[y, X[:, 20]]
    alphas, coefs, _ = group_lasso_path(X, Y, 5, alphas=6, shared_support=shared)
    model = GroupLasso(5, alpha=alphas[3], shared_support=shared, fit_intercept=False)
    assert not coefs[..., 0].any()
    assert_close(coefs[..., 3], model.fit(X, Y).coef_)


@pytest.mark.filterwarnings("ignore:GroupLassoCV did not converge")
def test_unconverged_folds_and_paths_warn():
    X, y = make_data(40)
    with pytest.warns(ConvergenceWarning, match="folds"):
        GroupLassoCV(alphas=[1e3, 1e-5], max_iter=1, tol=1e-8, n_jobs=2).fit(
            X, 0.01 * y + X.sum(1)
        )
    with pytest.warns(ConvergenceWarning, match="path"):
        group_lasso_path(X, y, alphas=[1e-3], max_iter=1)


def test_denoising_with_one_active_column():
    X = make_data(40)[0]
    sigma = 0.1 * np.linalg.norm(X[:, 0])
    model = GroupBasisPursuit(sigma=sigma, fit_intercept=False).fit(X, X[:, 0])
    assert_close(model.coef_, 0.9 * np.eye(60)[0])


def test_basis_pursuit_with_columns_in_very_different_units():
    X, y = make_data(100)
    X *= np.geomspace(1e-3, 1e3, 60)
    assert_close(
        GroupBasisPursuit().fit(X, y).coef_, np.linalg.pinv(X - X.mean(axis=0)) @ y
    )
