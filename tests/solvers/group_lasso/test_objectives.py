"""Each loss under each penalty, against cvxpy, scikit-learn and stationarity."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model

import sklearn_blocksparse as sb
from tests.catalogue import assert_close
from tests.solvers.group_lasso.objectives import (
    AT_ONE_ALPHA,
    LOSSES,
    ours_and_least,
    respond,
)

losses = pytest.mark.parametrize("loss", LOSSES)
SIZES = [4, 4, 1, 9, 2, 10]
TABLES = {
    "wide": (24, 0.0, 1.0, np.asarray),
    "tall": (90, 0.0, 1.0, np.asarray),
    "correlated": (50, 0.95, 1.0, aslinearoperator),
    "sparse": (70, 0.0, 0.3, sparse.csr_array),
}
PENALTIES = {
    "plain": {},
    "sparse group": {"l1_ratio": 0.4},
    "ridge": {"ridge": 0.05, "fit_intercept": False},
    "standardised": {"standardize": True, "weights": [1, 2, 0, np.inf, 0.5, 1]},
    "all": {"l1_ratio": 0.7, "ridge": 0.01, "positive": True, "standardize": True},
}


def make_table(loss, kind="tall"):
    n_rows, correlation, density, _ = TABLES[kind]
    rng = np.random.default_rng(n_rows)
    X = np.sqrt(1 - correlation) * rng.standard_normal((n_rows, 30))
    X += np.sqrt(correlation) * rng.standard_normal((n_rows, 1))
    X *= (rng.random(X.shape) < density) * rng.uniform(0.5, 2, 30)
    return X, respond(loss, X[:, :8] @ rng.uniform(-0.5, 1, 8))


@losses
@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("penalty", PENALTIES)
def test_the_objective_is_cvxpys(loss, kind, penalty):
    X, y = make_table(loss, kind)
    weights = np.linspace(0, 2, len(y))
    model = AT_ONE_ALPHA[loss](SIZES, alpha=0.02, **PENALTIES[penalty])
    model.fit(TABLES[kind][-1](X), y, weights)
    ours, least = ours_and_least(loss, model, X, y, weights)
    assert ours == pytest.approx(least, rel=1e-6)
    assert 0 <= model.dual_gap_ <= 1e-6 * least


@losses
def test_the_gap_bounds_the_excess_of_a_rough_fit(loss):
    X, y = make_table(loss, "correlated")
    model = AT_ONE_ALPHA[loss](SIZES, alpha=0.005, l1_ratio=0.2, tol=0.5).fit(X, y)
    ours, least = ours_and_least(loss, model, X, y)
    assert 1e-6 * least < ours - least <= model.dual_gap_ <= 0.5 * ours


def loss_gradient(loss, model, X, y):
    if loss in ("squared", "poisson"):
        errors = (model.predict(X) - y)[:, None]
    else:
        errors = model.predict_proba(X) - np.eye(y.max() + 1)[y]
    return X.T @ errors[:, loss == "binary" :] / len(y)


@losses
@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_nonconvex_penalties_are_stationary_and_tend_to_the_lasso(loss, penalty):
    (X, y), alpha, gamma = make_table(loss), 0.1, 6.0
    X[:, -6:] *= 0.1
    model = AT_ONE_ALPHA[loss](3, alpha=alpha, ridge=0.02, tol=1e-12)
    lasso = model.fit(X, y).coef_
    model.set_params(penalty=penalty, concavity=gamma).fit(X, y)
    coef = np.atleast_2d(model.coef_).T.reshape(10, -1)
    correlation = -loss_gradient(loss, model, X, y).reshape(10, -1) - 0.02 * coef
    norms = np.linalg.norm(coef, axis=1)
    reach = gamma * alpha - norms * (y.mean() if loss == "poisson" else 1)
    slopes = np.clip(reach / (gamma - (penalty == "scad")), 0, alpha)
    on = norms > 0
    assert slopes.min() < 0.9 * alpha
    np.testing.assert_allclose(
        correlation[on], (slopes[on] / norms[on])[:, None] * coef[on], atol=1e-4 * alpha
    )
    assert np.linalg.norm(correlation[~on], axis=1).max() <= alpha
    assert_close(model.set_params(concavity=1e8).fit(X, y).coef_, lasso)


EXACT = {"tol": 1e-12, "max_iter": 10**5}
NEWTON = EXACT | {"solver": "newton-cholesky"}


@pytest.mark.parametrize(
    ("loss", "params", "theirs"),
    [
        ("squared", {"alpha": 0.05, "l1_ratio": 1}, linear_model.Lasso(0.05, **EXACT)),
        (
            "squared",
            {"alpha": 0.03, "l1_ratio": 1, "ridge": 0.07},
            linear_model.ElasticNet(0.1, l1_ratio=0.3, **EXACT),
        ),
        *(
            (
                loss,
                {"alpha": 0, "ridge": 0.1},
                linear_model.LogisticRegression(C=1 / 9, **EXACT),
            )
            for loss in ("binary", "multinomial")
        ),
        (
            "poisson",
            {"alpha": 0, "ridge": 0.1},
            linear_model.PoissonRegressor(alpha=0.1, **NEWTON),
        ),
        ("poisson", {"alpha": 0}, linear_model.PoissonRegressor(alpha=0, **NEWTON)),
    ],
)
def test_limits_equal_scikit_learn(loss, params, theirs):
    X, y = make_table(loss)
    weights = np.linspace(0.5, 1.5, len(y))
    ours = AT_ONE_ALPHA[loss](5, tol=1e-12, **params).fit(X, y, weights)
    theirs.fit(X, y, sample_weight=weights)
    assert_close(ours.coef_, theirs.coef_)
    assert_close(ours.intercept_, theirs.intercept_)
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y))


def test_weights_by_size():
    X, y = make_table("squared")
    model = sb.GroupLasso(SIZES, alpha=0.05, weights=np.sqrt(SIZES))
    expected = model.fit(X, y).coef_
    assert_close(model.set_params(weights="sqrt_size").fit(X, y).coef_, expected)


@losses
def test_a_large_sparse_table_is_standardised_without_filling_it(loss):
    rng, shape = np.random.default_rng(0), (3000, 4000)
    X = sparse.csr_array(
        (rng.random(40_000), rng.integers(shape, size=(40_000, 2)).T), shape
    )
    y = respond(loss, X[:, :40] @ np.ones(40))
    model = AT_ONE_ALPHA[loss](
        10, alpha=1.0 if loss == "poisson" else 0.08, standardize=True
    )
    tracemalloc.start()
    coef = model.fit(X, y).coef_
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.2 * 8 * np.prod(shape)
    assert set(range(4)) <= set(model.active_groups_)
    units = 10 ** rng.uniform(-4, 4, shape[1])
    assert_close(model.fit(X @ sparse.diags(units), y).coef_ * units, coef, 1e-3)


@pytest.mark.parametrize("n_rows", [20, 60])
@pytest.mark.parametrize("slack", [0, 1])
@pytest.mark.parametrize("weights", [None, [0, 1, 2, np.inf, 1, 1]])
def test_positive_basis_pursuit_matches_cvxpy(n_rows, slack, weights):
    rng = np.random.default_rng(n_rows)
    X = rng.standard_normal((n_rows, 30))
    y = X[:, :12] @ rng.uniform(-0.2, 1, 12)
    allowed = np.isfinite(weights or np.ones(6)).repeat(5)
    closest = X[:, allowed] @ nnls(X[:, allowed], y)[0]
    sigma = slack and np.linalg.norm(y - closest) + slack
    model = sb.GroupBasisPursuit(
        5, sigma=sigma, weights=weights, positive=True, fit_intercept=False
    ).fit(X, y)
    w = cp.Variable(30, nonneg=True)
    norms = cp.norm(cp.reshape(w, (6, 5), "C"), axis=1)
    penalty = np.nan_to_num(weights or np.ones(6), posinf=0) @ norms
    near = cp.norm(y - X @ w) <= sigma if slack else X @ w == closest
    bounds = [near, cp.multiply(~allowed, w) == 0]
    least = cp.Problem(cp.Minimize(penalty), bounds).solve("CLARABEL")
    w.value = model.coef_
    assert penalty.value == pytest.approx(least, rel=1e-5)
    assert all(np.max(bound.violation()) < 1e-6 for bound in bounds)
