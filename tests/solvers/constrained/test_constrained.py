import cvxpy as cp
import numpy as np
import pytest

from sklearn_blocksparse import (
    ConstrainedLasso,
    FusedLasso,
    NormedPursuit,
    TVBasisPursuit,
)
from sklearn_blocksparse.linalg import splitting
from sklearn_blocksparse.structures import L1Ball, L2Ball, LinfBall, TVBall
from tests.catalogue import assert_close


def norm_of(w, norm, shape=(48,)):
    if norm != "tv":
        return cp.norm(w, {"l1": 1, "l2": 2, "linf": "inf"}[norm])
    grid = np.eye(48).reshape(*shape, 48)
    steps = [
        np.diff(grid, axis=a, append=grid.take([-1], a)).reshape(48, 48)
        for a in range(len(shape))
    ]
    return cp.sum(cp.norm(cp.vstack([step @ w for step in steps]), 2, axis=0))


def make_data(n_rows):
    rng = np.random.default_rng(n_rows)
    X = rng.standard_normal((n_rows, 48)) + rng.standard_normal((n_rows, 1))
    return X, X @ np.repeat([0, 2, -1, 0, 0, 1], 8) + rng.standard_normal(n_rows)


OPTIMA = {}


def assert_optimal(w, coef, objective, constraints, key=None, tol=1e-5):
    """Compare with CVXPY. Calls with the same ``key`` state the same problem."""
    if key is None or key not in OPTIMA:
        OPTIMA[key] = cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL")
    best = OPTIMA[key]
    w.value = coef
    assert objective.value == pytest.approx(best, rel=tol)
    assert all(np.max(constraint.violation()) < 1e-8 for constraint in constraints)


BALLS = [
    ("l1", 15, (48,)),
    ("l2", 3, (48,)),
    ("linf", 0.5, (48,)),
    ("tv", 3, (48,)),
    ("tv", 12, (6, 8)),
    ("tv", 20, (3, 4, 4)),
]
rows = pytest.mark.parametrize("n_rows", [24, 90])
balls = pytest.mark.parametrize(("norm", "lam", "shape"), BALLS)


@pytest.fixture(params=["direct", "linearised"])
def accuracy(request, monkeypatch):
    if request.param == "linearised":
        monkeypatch.setattr(splitting, "_MAX_DIRECT_COLUMNS", 0)
    return {
        "fit_intercept": False,
        "tol": 1e-7 if request.param == "linearised" else None,
    }


@rows
@balls
def test_constrained_lasso(n_rows, norm, lam, shape, accuracy):
    (X, y), w = make_data(n_rows), cp.Variable(48)
    coef = ConstrainedLasso(norm, lam=lam, shape=shape, **accuracy).fit(X, y).coef_
    constraints, key = [norm_of(w, norm, shape) <= lam], (norm, n_rows, lam, shape)
    assert_optimal(w, coef, cp.sum_squares(y - X @ w), constraints, key)


@rows
@balls
def test_normed_pursuit_is_optimal_on_its_support(n_rows, norm, lam, shape):
    (X, y), w = make_data(n_rows), cp.Variable(48)
    model = NormedPursuit(
        8, n_nonzero=2, norm=norm, lam=lam, shape=shape, fit_intercept=False
    )
    off = ~np.isin(np.arange(48) // 8, model.fit(X, y).active_groups_)
    constraints = [norm_of(w, norm, shape) <= lam, w[off] == 0]
    assert_optimal(w, model.coef_, cp.sum_squares(y - X @ w), constraints)


@rows
@pytest.mark.parametrize("shape", [(48,), (6, 8)])
def test_fused_lasso(n_rows, shape, accuracy):
    (X, y), w = make_data(n_rows), cp.Variable(48)
    coef = FusedLasso(15, lam_tv=6, shape=shape, **accuracy).fit(X, y).coef_
    constraints = [cp.norm1(w) <= 15, norm_of(w, "tv", shape) <= 6]
    key = ("fused", n_rows, shape)
    assert_optimal(w, coef, cp.sum_squares(y - X @ w), constraints, key)


@pytest.mark.parametrize(("n_rows", "sigma"), [(24, 0), (24, 4), (90, 10)])
@pytest.mark.parametrize("shape", [(48,), (6, 8)])
def test_tv_basis_pursuit(n_rows, sigma, shape, accuracy):
    (X, y), w = make_data(n_rows), cp.Variable(48)
    # Linearised steps on the 1-D linear programme need more than the default count.
    model = TVBasisPursuit(sigma, shape=shape, max_iter=200_000, **accuracy)
    coef = model.fit(X, y).coef_
    near = cp.norm(y - X @ w) <= sigma if sigma else X @ w == y
    assert_optimal(w, coef, norm_of(w, "tv", shape), [near], (sigma, n_rows, shape))


def test_zero_radius():
    X, y = make_data(24)
    assert not ConstrainedLasso(lam=0).fit(X, y).coef_.any()
    flat = ConstrainedLasso("tv", lam=0, fit_intercept=False).fit(X, y).coef_
    assert_close(flat, np.full(48, X.sum(axis=1) @ y / np.sum(X.sum(axis=1) ** 2)))


@balls
@pytest.mark.parametrize("support", [None, np.arange(48) % 7 < 5])
def test_projections_are_nearest_and_idempotent(norm, lam, shape, support):
    plain = {"l1": L1Ball, "l2": L2Ball, "linf": LinfBall}
    ball = TVBall(lam, shape) if norm == "tv" else plain[norm](lam)
    signal, w = np.random.default_rng(0).standard_normal(48) + 1, cp.Variable(48)
    projection = ball.project(signal, support)
    constraints = [norm_of(w, norm, shape) <= lam] + (
        [] if support is None else [w[~support] == 0]
    )
    assert_optimal(w, projection, cp.sum_squares(w - signal), constraints)
    assert_close(ball.project(projection, support), projection, 1e-7)
