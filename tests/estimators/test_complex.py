import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.base import clone
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV, KFold

import sklearn_blocksparse as sb
from sklearn_blocksparse.metrics import nmse
from sklearn_blocksparse.operators import DCTBasis, as_indexable
from tests.catalogue import assert_close, build, having, small_problem


def complex_problem():
    (real, y, coef), imaginary = small_problem(), small_problem(5)[0]
    X = (real + 1j * imaginary) / np.sqrt(2)
    noise = y - real @ coef
    coef = coef * np.exp(0.1j * np.arange(48) + 1j)
    return X, X @ coef + noise + (2 - 1j), coef


@having()
def test_every_estimator_takes_every_complex_matrix(name):
    X, y, coef = complex_problem()
    params = {"support": coef != 0} if name == "OracleLeastSquares" else {}
    model = sb.ComplexRegressor(build(name, **params)).fit(X, y)
    # So short a signal gets a Gaussian prior from PatchMixture, which knows no blocks.
    # A quarter of it is in the null space of X.
    bound = 0.35 if name == "PatchMixture" else 0.1
    assert nmse(coef, model.coef_) < bound
    assert abs(model.intercept_ - (2 - 1j)) < bound
    assert model.score(X, y) > 0.9
    for other in (
        sparse.csr_array(X),
        aslinearoperator(X),
        pd.DataFrame(X),
        X.tolist(),
    ):
        refitted = clone(model).fit(other, y)
        assert_close(refitted.coef_, model.coef_, 1e-4)
        assert_close(refitted.predict(other), model.predict(X), 1e-4)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_group_lasso_matches_cvxpy(convert, fit_intercept):
    X, y, _ = complex_problem()
    w, b = cp.Variable(48, complex=True), cp.Variable(complex=True)
    loss = cp.sum_squares(y - X @ w - b * fit_intercept) / (2 * len(y))
    penalty = sum(cp.norm(w[i : i + 4]) for i in range(0, 48, 4))
    cp.Problem(cp.Minimize(loss + 0.01 * penalty)).solve(solver="CLARABEL")
    lasso = sb.GroupLasso(4, alpha=0.01, fit_intercept=fit_intercept)
    assert_close(sb.ComplexRegressor(lasso).fit(convert(X), y).coef_, w.value, 1e-3)


@pytest.mark.parametrize("norm", ["l1", "linf", "tv"])
def test_norms_are_of_the_moduli(norm):
    X, y, _ = complex_problem()
    w = cp.Variable(48, complex=True)
    size = {
        "l1": cp.sum(cp.abs(w)),
        "linf": 9 * cp.max(cp.abs(w)),
        "tv": cp.sum(cp.abs(w[1:] - w[:-1])),
    }
    best = cp.Problem(cp.Minimize(cp.sum_squares(y - X @ w)), [size[norm] <= 3])
    inner = sb.ConstrainedLasso(
        norm, lam=1 / 3 if norm == "linf" else 3, fit_intercept=False
    )
    residual = y - sb.ComplexRegressor(inner).fit(X, y).predict(X)
    assert np.vdot(residual, residual).real == pytest.approx(
        best.solve("CLARABEL"), 1e-5
    )


def test_basis_and_real_operator_with_many_complex_signals():
    X, _, coef = complex_problem()
    signals = DCTBasis().inverse_transform(np.array([coef, 1j * coef]))
    model = sb.ComplexRegressor(sb.NormedPursuit(4, n_nonzero=2, basis=DCTBasis()))
    assert_close(model.fit(aslinearoperator(X.real), X.real @ signals.T).coef_, signals)


def test_search_reaches_nested_parameters():
    X, y, _ = complex_problem()
    model = sb.ComplexRegressor(sb.BlockOMP(4))
    search = GridSearchCV(
        model, {"estimator__n_nonzero": [1, 2, 6]}, error_score="raise"
    )
    assert search.fit(as_indexable(X), y).best_params_ == {"estimator__n_nonzero": 2}


def test_score_names_and_precision():
    X, y, _ = complex_problem()
    frame = pd.DataFrame(X.astype(np.complex64)).add_prefix("f")
    groups = {"first": ["f0", "f1", "f2", "f3"]}
    model = sb.ComplexRegressor(sb.BlockOMP(groups, n_nonzero=1)).fit(frame, y)
    assert list(model.active_groups_) == ["first"]
    assert model.coef_.dtype == np.complex64
    expected = 1 - np.mean(np.abs(y - model.predict(frame)) ** 2) / np.var(y)
    assert model.score(frame, y) == pytest.approx(expected)


def test_refusals():
    X, y, _ = complex_problem()
    for message, model, data in [
        ("estimator must be", Lasso(), X),
        ("positive", sb.GroupLasso(positive=True), X),
        ("NaN", sb.BSBL(), X + np.where(X.real > 0.2, complex(0, np.nan), 0)),
    ]:
        with pytest.raises(ValueError, match=message):
            sb.ComplexRegressor(model).fit(data, y)


@pytest.mark.parametrize(
    "inner", [*(sb.BSBL(4, solver=s) for s in ("auto", "em", "bo", "l1")), sb.EBSBL()]
)
def test_a_global_phase_only_rotates_the_coefficients(inner):
    X, y, _ = complex_problem()
    y = y + 0.1 * np.exp(1j * np.arange(len(y)) ** 2)
    plain, rotated = (sb.ComplexRegressor(inner).fit(X, t * y) for t in (1, np.exp(1j)))
    assert_close(rotated.coef_, np.exp(1j) * plain.coef_, 1e-4)
    assert plain.estimator_.correlation_ == pytest.approx(
        rotated.estimator_.correlation_, abs=1e-4
    )


def test_std_equals_the_complex_formula():
    X, y, _ = complex_problem()
    (train, test), y = np.split(X + 1 - 2j, [30]), y[:30]
    model = sb.ComplexRegressor(sb.BSBL(4)).fit(train, y)
    inner, mean = model.estimator_, train.mean(axis=0)
    B = inner.correlation_ ** np.abs(np.subtract.outer(range(4), range(4)))
    prior = 2 * np.kron(np.diag(inner.gamma_), B)
    noise = 2 * inner.lam_
    A = train - mean
    gain = (
        prior @ A.conj().T @ np.linalg.inv(noise * np.eye(30) + A @ prior @ A.conj().T)
    )
    posterior = prior - gain @ A @ prior
    variance = np.diag((test - mean) @ posterior @ (test - mean).conj().T).real
    assert_close(model.coef_, gain @ (y - y.mean()))
    assert_close(model.coef_std_, np.sqrt(np.diag(posterior).real))
    for rows in (test, sparse.csr_array(test), aslinearoperator(test)):
        std = model.predict(rows, return_std=True)[1]
        assert_close(std, np.sqrt(variance + noise * (1 + 1 / 30)))
    with pytest.raises(ValueError, match="return_std needs a Bayesian"):
        sb.ComplexRegressor(sb.BlockOMP(4)).fit(train, y).predict(test, return_std=True)


def test_each_fold_is_centred_by_itself():
    X, y, _ = complex_problem()
    y[0] += 30
    search = sb.GroupLassoCV(4, alphas=[0.01], cv=KFold(3), tol=1e-8)
    model = sb.ComplexRegressor(search).fit(X, y)
    lasso = sb.ComplexRegressor(sb.GroupLasso(4, alpha=0.01))
    by_hand = [
        np.mean(np.abs(lasso.fit(X[train], y[train]).predict(X[test]) - y[test]) ** 2)
        for train, test in KFold(3).split(X)
    ]
    assert_close(2 * model.estimator_.mse_path_[0], by_hand)


@having()
def test_the_inner_estimator_holds_nothing_for_the_wrapper(name):
    X, y, _ = complex_problem()
    inner, fresh = sb.ComplexRegressor(build(name)).fit(X, y).estimator_, build(name)
    assert inner.get_params() == fresh.get_params()
    inner.fit(X.real, y.real), fresh.fit(X.real, y.real)
    assert vars(inner).keys() == vars(fresh).keys()
    assert np.array_equal(inner.coef_, fresh.coef_)
