"""An unconverged or ill-conditioned fit warns, and a sound one does not."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import PolynomialFeatures

import sklearn_blocksparse as sb
from benchmarks.matrices import planted
from benchmarks.problems import camera
from sklearn_blocksparse.exceptions import IllConditionedWarning
from sklearn_blocksparse.operators import SubsampledDCT, WaveletBasis
from sklearn_blocksparse.solvers.group_lasso.steps import subproblem
from sklearn_blocksparse.structures import TVBall, balls
from tests.catalogue import ill_conditioned_matrix, small_problem

PLAIN = {"fit_intercept": False}


@pytest.mark.filterwarnings("ignore:.* did not converge")
@pytest.mark.filterwarnings(
    "ignore::sklearn_blocksparse.exceptions.IllConditionedWarning"
)
@pytest.mark.parametrize(
    "model",
    [
        sb.OracleLeastSquares(),
        sb.GroupLasso(alpha=0),
        sb.ModelIHT(n_nonzero=3000, max_iter=2),
        sb.SubspacePursuit(n_nonzero=3000, max_iter=1),
        sb.BlockZAP(refit=False, max_iter=1),
        sb.TVBasisPursuit(max_iter=2),
    ],
    ids=lambda model: type(model).__name__,
)
def test_unfinished_conjugate_gradients_warn(model):
    y = np.random.default_rng(0).standard_normal(3000)
    with pytest.warns(ConvergenceWarning, match="conjugate gradients"):
        model.set_params(**PLAIN).fit(ill_conditioned_matrix(), y)


@pytest.mark.parametrize(
    "model",
    [
        sb.OracleLeastSquares(range(30)),
        sb.BlockOMP(10, n_nonzero=6),
        sb.SubspacePursuit(10, n_nonzero=6),
        sb.ModelCoSaMP(n_nonzero=40, refine=False),
        sb.BlockOMP(150),
        sb.BlockZAP(refit=False),
    ],
    ids=repr,
)
def test_columns_too_ill_conditioned_for_the_noise(model):
    p = planted("blur", 0)
    with pytest.warns(IllConditionedWarning, match="BSBL"):
        assert p.error(model.set_params(**PLAIN).fit(p.X, p.y).coef_) > 1


def test_lasso_on_an_image_operator_meets_its_optimality_conditions():
    Phi = SubsampledDCT(1024, 64**2, random_state=0)
    X, y = WaveletBasis(shape=(64, 64)).transform(Phi), Phi @ camera(64).ravel()
    coef = sb.GroupLasso(alpha=3 / 1024, tol=1e-6, **PLAIN).fit(X, y).coef_
    correlation = X.rmatvec(y - X @ coef) / 3
    assert np.abs(correlation).max() < 1 + 1e-4
    assert correlation[coef != 0] == pytest.approx(np.sign(coef[coef != 0]), abs=1e-3)


def test_the_lasso_never_returns_a_point_worse_than_its_start(monkeypatch):
    X, y, _ = small_problem()
    monkeypatch.setattr(
        subproblem.SubproblemSolver, "solve", lambda _, __, fit, *rest: fit.coef + 1e9
    )
    with pytest.warns(ConvergenceWarning):
        assert not sb.GroupLasso(4, alpha=1e-3).fit(X, y).coef_.any()


def test_no_warning_at_the_optimum_to_within_rounding():
    def flow(_, u):
        return [-u[1] - u[2], u[0] + 0.2 * u[1], 0.2 + u[2] * (u[0] - 14)]

    orbit = solve_ivp(flow, (0, 80), [9, -3, 1], t_eval=np.linspace(0, 80, 600)).y
    X = PolynomialFeatures(4, include_bias=False).fit_transform(orbit.T)
    y = flow(0, orbit)[2] + 0.1 * np.random.default_rng(0).standard_normal(600)
    norms, u = np.linalg.norm(X, axis=0), cp.Variable(X.shape[1])
    near = cp.norm(y - X / norms @ u - cp.Variable()) <= 2.6
    best = cp.Problem(cp.Minimize(cp.norm1(u / norms)), [near]).solve("CLARABEL")
    coef = sb.GroupBasisPursuit(sigma=2.6).fit(X, y).coef_
    assert np.abs(coef).sum() == pytest.approx(best, rel=1e-4)
    assert sb.GroupLasso(alpha=1e-3).fit(X, y).score(X, y) > 0.999


@pytest.mark.parametrize("norm", ["l1", "tv"])
def test_a_wide_sparse_matrix_with_one_huge_column(norm):
    rng = np.random.default_rng(0)
    X = sparse.random(1500, 2600, 0.01, random_state=rng, data_rvs=rng.standard_normal)
    units, coef = np.r_[1e6, np.ones(2599)], np.r_[5e-6, np.ones(19), np.zeros(2580)]
    X = (X @ sparse.diags(units)).tocsr()
    y = X @ coef + 0.01 * rng.standard_normal(1500)
    lam = np.abs(coef if norm == "l1" else np.diff(coef)).sum()
    model = sb.ConstrainedLasso(norm, lam=lam, **PLAIN).fit(X, y)
    assert np.linalg.norm(y - model.predict(X)) <= 1.001 * np.linalg.norm(y - X @ coef)


def test_an_unfinished_projection_warns_and_is_inside_the_ball(monkeypatch):
    monkeypatch.setattr(balls, "_PROJECTION_STEPS", 3)
    ball = TVBall(2.0)
    with pytest.warns(ConvergenceWarning, match="nearest point"):
        inside = ball.project(np.random.default_rng(0).standard_normal(50))
    assert ball.norm(inside) <= 2 + 1e-12
