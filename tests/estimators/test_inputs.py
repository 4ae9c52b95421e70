"""Operators, many signals, large input and the fitted state, in every estimator."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pylops
import pytest
from scipy import sparse
from sklearn.model_selection import KFold, cross_val_score

import sklearn_blocksparse as sb
from sklearn_blocksparse.operators import SubsampledDCT, as_indexable
from tests.catalogue import (
    ESTIMATORS,
    NAMES,
    assert_close,
    build,
    having,
    small_problem,
)


def test_the_suite_covers_every_estimator():
    assert {type(build(name)) for name in NAMES} == set(ESTIMATORS)


@having()
def test_operators_cross_validate(name):
    X, y, _ = small_problem()
    operator = as_indexable(pylops.MatrixMult(X))
    # The training rows of the first fold are contiguous, and those of the second not.
    folds = list(KFold(6).split(X))[:2]
    scores = cross_val_score(build(name), operator, y, cv=folds, error_score="raise")
    assert_close(scores, cross_val_score(build(name), X, y, cv=folds), 1e-3)


@having()
def test_many_signals_equal_a_loop(name):
    X, y, _ = small_problem()
    Y = np.column_stack(
        [y, np.zeros(len(y)), X[:, 8:12].sum(axis=1) - 0.9 * X[:, 1] + 3]
    )
    loop = [build(name).fit(X, column) for column in Y.T]
    for n_jobs in (None, 2):
        model = build(name, n_jobs=n_jobs).fit(X, Y)
        assert_close(model.coef_, [each.coef_ for each in loop])
        assert_close(model.intercept_, [each.intercept_ for each in loop])
        assert model.predict(X).shape == Y.shape
        assert list(model.active_groups_[0]) == list(loop[0].active_groups_)


@having()
def test_fitted_state_is_plain_and_survives_pickle(name):
    X, y, _ = small_problem(n_rows=400)
    model = build(name, y_unit=3).fit(X, y)

    def is_plain(value):
        if isinstance(value, dict | list | tuple):
            return all(
                map(is_plain, value.values() if isinstance(value, dict) else value)
            )
        return type(value).__module__ in ("builtins", "numpy")

    assert is_plain(vars(model))
    stored = pickle.dumps(model)
    assert len(stored) < X.nbytes / 4
    assert np.array_equal(pickle.loads(stored).predict(X), model.predict(X))


@having()
def test_refit_forgets_the_first_fit(name):
    X, y, _ = small_problem()
    model = build(name).fit(pd.DataFrame(X[:, :40]).add_prefix("f"), np.c_[y, y])
    model.set_params(fit_intercept=False).fit(X, y)
    fresh = build(name, fit_intercept=False).fit(X, y)
    assert vars(model).keys() == vars(fresh).keys()
    assert np.array_equal(model.coef_, fresh.coef_)


@having()
def test_verbose_shows_a_bar(name, capsys):
    X, y, _ = small_problem()
    build(name).fit(X, y)
    assert capsys.readouterr().err == ""
    build(name, verbose=True).fit(X, np.c_[y, -y])
    assert "2/2" in capsys.readouterr().err


@pytest.mark.parametrize("cls", ESTIMATORS)
def test_defaults_give_a_useful_fit(cls):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((160, 20))
    y = X[:, 4:8] @ [9.0, 8, -7, 10] + rng.standard_normal(160) + 5
    y -= 5 * (not cls().get_params().get("fit_intercept", True))
    assert cls().fit(X[:100], y[:100]).score(X[100:], y[100:]) > 0.95


@pytest.mark.parametrize(
    "model",
    [
        sb.BSBL(8),
        sb.BlockOMP(8, n_nonzero=2),
        sb.GroupLasso(8, alpha=1e-3),
        sb.GroupBasisPursuit(8),
        sb.SubspacePursuit(8, n_nonzero=2),
        sb.ModelIHT(8, n_nonzero=2),
        sb.BlockZAP(8),
    ],
    ids=lambda model: type(model).__name__,
)
def test_large_sparse_input_is_not_densified(model):
    X = sparse.random(400, 40_000, density=0.02, random_state=np.random.default_rng(0))
    X.data -= 0.5
    y = X @ np.r_[np.ones(8), np.zeros(X.shape[1] - 8)] + 1
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 8 * np.prod(X.shape)
    assert 0 in model.active_groups_


@pytest.mark.parametrize(
    "model",
    [
        sb.BlockOMP(16),
        sb.BlockZAP(16),
        sb.GroupBasisPursuit(16),
        sb.ModelCoSaMP(16, n_nonzero=12),
        sb.ModelIHT(16, n_nonzero=12),
        sb.SubspacePursuit(16, n_nonzero=12),
    ],
    ids=lambda model: type(model).__name__,
)
def test_matrix_free_recovery(model):
    Phi, rng = SubsampledDCT(4200, 2**14, random_state=0), np.random.default_rng(0)
    coef = np.zeros((2**10, 16))
    coef[rng.choice(2**10, 12, replace=False)] = rng.standard_normal((12, 16))
    model.fit(Phi, Phi @ coef.ravel() + 1)
    assert_close(model.coef_, coef.ravel(), 1e-7)
    assert len(model.active_groups_) == 12
