"""A solver, a loss and a penalty can be added as docs/architecture.md teaches."""

from functools import partial

import numpy as np
import pytest
from sklearn.base import RegressorMixin
from sklearn.linear_model import Ridge

import sklearn_blocksparse as sb
from sklearn_blocksparse.estimators._lasso.base import (
    NONCONVEX_PENALTIES,
    AtOneAlpha,
    BaseLikelihood,
)
from sklearn_blocksparse.estimators._lasso.search import CrossValidated
from sklearn_blocksparse.estimators.base import BlockSparseRegressor
from sklearn_blocksparse.solvers import Solution, no_tick
from sklearn_blocksparse.solvers.group_lasso.terms.losses import Loss
from sklearn_blocksparse.solvers.group_lasso.terms.regulariser import MCP
from tests.catalogue import assert_close, small_problem


def solve_ridge(design, gram, targets, tick=no_tick):
    tick()
    coef = np.linalg.solve(gram, design.tdot(targets))
    return Solution(coef, 1, True, {"size": np.linalg.norm(coef)})


class OwnRidge(BlockSparseRegressor):
    def __init__(self, alpha=1.0, *, fit_intercept=True, n_jobs=None, verbose=False):
        self.alpha, self.fit_intercept = alpha, fit_intercept
        self.n_jobs, self.verbose = n_jobs, verbose

    def _check_params(self):
        super()._check_params()
        if self.alpha <= 0:
            raise ValueError("alpha must be positive.")

    def _make_solver(self, problem):
        gram = problem.design.gram() + self.alpha * np.eye(problem.design.shape[1])
        return partial(solve_ridge, problem.design, gram)


def test_a_solver():
    X, y, _ = small_problem()
    Y = np.c_[y, 1 - 2 * y]
    model = OwnRidge(0.5).fit(X, Y)
    assert_close(model.coef_, Ridge(0.5).fit(X, Y).coef_, 1e-9)
    assert_close(model.size_, np.linalg.norm(model.coef_, axis=1), 1e-12)
    wrapped = sb.ComplexRegressor(OwnRidge(0.5)).fit(X, 1j * y)
    assert_close(wrapped.coef_, 1j * model.coef_[0], 1e-9)
    with pytest.raises(ValueError, match="alpha must"):
        OwnRidge(0).fit(X, y)


class Gaussian(Loss):
    reported_factor = 2.0

    def mean(self, scores):
        return scores

    def link(self, mean):
        return mean

    def variance(self, mean):
        return np.ones(mean.shape)

    def __call__(self, targets, scores):
        return 0.5 * (targets - scores)[:, 0] ** 2


class BaseGaussian(RegressorMixin, BaseLikelihood):
    def _loss(self, problem):
        return Gaussian()

    def _encode(self, y, sample_weight, n_samples):
        return y, sample_weight


class GaussianLasso(AtOneAlpha, BaseGaussian):
    __init__ = sb.PoissonGroupLasso.__init__


class GaussianLassoCV(CrossValidated, BaseGaussian):
    __init__ = sb.PoissonGroupLassoCV.__init__


@pytest.mark.parametrize(
    ("own", "ours", "params"),
    [
        (GaussianLasso, sb.GroupLasso, {"alpha": 1e-3}),
        (GaussianLassoCV, sb.GroupLassoCV, {"alphas": [1e-2, 1e-3], "cv": 2}),
    ],
)
def test_a_loss(own, ours, params):
    X, y, _ = small_problem()
    expected = ours(4, **params).fit(X, y + 5).coef_
    assert_close(own(4, **params).fit(X, y + 5).coef_, expected, 1e-3)


def test_a_concave_penalty(monkeypatch):
    class Flatter:
        def tangents(self, norms, levels):
            return MCP(100.0).tangents(norms, levels)

    monkeypatch.setitem(NONCONVEX_PENALTIES, "flatter", Flatter)
    X, y, _ = small_problem()
    expected = sb.GroupLasso(4, alpha=1e-3, penalty="mcp", concavity=100.0).fit(X, y)
    model = sb.GroupLasso(4, alpha=1e-3, penalty="flatter").fit(X, y)
    assert np.array_equal(model.coef_, expected.coef_)
