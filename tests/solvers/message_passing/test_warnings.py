"""A wrong fit warns, and the warning names the true cause and a cure that works."""

import warnings

import numpy as np
import pytest

import sklearn_blocksparse as sb
from benchmarks.matrices import correlated_table
from sklearn_blocksparse.metrics import nmse
from sklearn_blocksparse.operators import WaveletBasis
from sklearn_blocksparse.solvers.bayesian import fallback


def message(model, X, y):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X, y)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("seed", range(6, 15))
def test_on_correlated_columns_it_is_as_good_as_bsbl(seed):
    (X, y, w), model = correlated_table(seed), sb.BlockVAMP()
    assert not message(model, X, y)
    assert nmse(w, model.coef_) < 1.2 * nmse(w, sb.BSBL().fit(X, y).coef_)
    assert np.array_equal(model.inclusion_probability_ > 0.5, model.coef_ != 0)


def test_it_warns_of_correlated_columns_that_are_too_many_for_bsbl(monkeypatch):
    monkeypatch.setattr(fallback, "_MAX_SIDE", 100)
    X, y, _ = correlated_table(6)
    assert "too alike" in message(sb.BlockVAMP(), X, y)


def test_clusters_still_help_on_correlated_columns():
    for seed in range(4):
        X = correlated_table(seed, rho=0.8)[0]
        rng, w = np.random.default_rng(seed), np.zeros(400)
        w[np.r_[40:48, 200:208, 300:308]] = rng.standard_normal(24)
        y = X @ w + 0.1 * np.std(X @ w) * rng.standard_normal(120)
        assert not message(model := sb.BlockVAMP(prior="clusters"), X, y)
        assert nmse(w, model.coef_) < nmse(w, sb.BlockOMP().fit(X, y).coef_)


@pytest.mark.parametrize("params", [{"max_iter": 2}, {"lam": 1e-4}])
def test_a_parameter_at_fault_is_named_and_the_columns_are_not_blamed(params):
    X, y, _ = correlated_table(0, (200, 80), rho=0.0)
    said = message(sb.BlockVAMP(**params), X, y)
    assert f"Raise {next(iter(params))}" in said
    assert "alike" not in said and "BSBL" not in said
    assert not message(sb.BlockVAMP(), X, y)


def test_missing_samples_are_sent_to_an_estimator_that_does_better():
    t = np.arange(256) / 256
    x = np.sin(9 * t) + 3 * np.exp(-np.abs(t - 0.4) / 0.03)
    X = np.eye(256)[np.sort(np.random.default_rng(0).choice(256, 128, replace=False))]
    model = sb.BlockVAMP(prior="tree", basis=WaveletBasis("sym6"), fit_intercept=False)
    said = message(model, X, X @ x)
    assert "PatchMixture" in said and "BSBL" not in said
    assert nmse(x, sb.PatchMixture().fit(X, X @ x).coef_) < nmse(x, model.coef_)
