"""Weights are relative precisions, and a row of weight zero is absent."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import sklearn_blocksparse as sb
from tests.catalogue import assert_close, build, having, small_problem

X, y, coef = small_problem(n_rows=60)
WEIGHTS = np.random.default_rng(0).uniform(0.2, 3, 60)


def fixed_folds(name, samples):
    """Folds that do not move when other samples are left out."""
    at = np.arange(len(samples))
    folds = [(at[samples % 3 != k], at[samples % 3 == k]) for k in range(3)]
    return {"cv": folds} if name.endswith("CV") else {}


@having()
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array, aslinearoperator])
def test_a_row_of_weight_zero_is_absent(name, convert):
    present = np.flatnonzero(np.arange(60) % 4)
    weights, with_outliers = np.zeros(60), np.full(60, 1e6)
    weights[present], with_outliers[present] = WEIGHTS[present], y[present]
    model = build(name, **fixed_folds(name, np.arange(60)))
    model.fit(convert(X), with_outliers, 1e3 * weights)
    expected = build(name, **fixed_folds(name, present))
    expected.fit(X[present], y[present], WEIGHTS[present])
    assert_close(model.coef_, expected.coef_, 1e-4)
    assert_close(model.predict(X), expected.predict(X), 1e-4)
    if hasattr(model, "posterior_"):
        stds = [each.predict(X, return_std=True)[1] for each in (model, expected)]
        assert_close(*stds, 1e-4)


@having()
def test_weights_scale_the_rows(name):
    if name.endswith("CV"):
        pytest.skip("Each fold rescales its weights.")
    roots = np.sqrt(WEIGHTS / WEIGHTS.mean())
    weighted = build(name, fit_intercept=False).fit(X, y, WEIGHTS)
    scaled = build(name, fit_intercept=False).fit(roots[:, None] * X, roots * y)
    assert_close(weighted.coef_, scaled.coef_)


@having()
def test_complex_weights(name):
    Z, target = X * np.exp(1j * np.arange(60))[:, None], y * np.exp(1j * np.arange(60))
    present = np.arange(1, 60)
    model = sb.ComplexRegressor(build(name, **fixed_folds(name, np.arange(60))))
    model.fit(Z, np.r_[50j, target[1:]], np.r_[0, WEIGHTS[1:]])
    expected = sb.ComplexRegressor(build(name, **fixed_folds(name, present)))
    expected.fit(Z[1:], target[1:], WEIGHTS[1:])
    assert_close(model.predict(Z), expected.predict(Z), 1e-4)
    residual = target[1:] - expected.predict(Z[1:])
    assert abs(WEIGHTS[1:] @ residual) < 1e-9


def test_lam_is_the_noise_variance_at_the_mean_weight():
    rng = np.random.default_rng(0)
    A, precisions = rng.standard_normal((2000, 8)), rng.uniform(1, 99, 2000)
    noisy = A[:, 0] + rng.standard_normal(2000) / np.sqrt(precisions)
    assert sb.BSBL().fit(A, noisy, precisions).lam_ == pytest.approx(1 / 50, rel=0.1)
