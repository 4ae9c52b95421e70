"""The convex family on operators of the size of an image."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import sklearn_blocksparse as sb
from benchmarks.problems import camera, dense_centre_mask
from sklearn_blocksparse.metrics import snr
from sklearn_blocksparse.operators import (
    CodedAperture,
    SubsampledDCT,
    SubsampledFourier,
    WaveletBasis,
)
from sklearn_blocksparse.solvers.group_lasso.steps import large_support
from tests.catalogue import assert_close

PLAIN = {"fit_intercept": False}
rng = np.random.default_rng(0)
SMALL = {
    "orthonormal": SubsampledDCT(40, 96, 0),
    "mirrored": SubsampledFourier(rng.random((8, 12)) < 0.4, real=True),
    "orthogonal": CodedAperture(rng.uniform(0.2, 1, (6, 4)), 4),
    "gaussian": aslinearoperator(rng.standard_normal((40, 96))),
}


@pytest.mark.parametrize("rows", SMALL)
@pytest.mark.parametrize(
    "model",
    [
        sb.GroupLasso(4, alpha=1e-3, tol=1e-10),
        sb.GroupLasso(4, alpha=1e-3, tol=1e-10, l1_ratio=0.5, positive=True),
        sb.GroupBasisPursuit(4, tol=1e-8, max_iter=1000),
        sb.GroupBasisPursuit(4, tol=1e-8, max_iter=1000, sigma=0.2),
    ],
)
def test_splitting_reaches_newtons_optimum(model, rows, monkeypatch):
    X = SMALL[rows]
    y = X @ np.random.default_rng(1).laplace(size=96) ** 2
    expected = model.set_params(**PLAIN).fit(X @ np.eye(96), y).coef_
    monkeypatch.setattr(large_support, "_LARGE_OPERATOR_ROWS", 0)
    assert_close(model.fit(X, y).coef_, expected, 2e-3)


@pytest.mark.parametrize("model", [sb.GroupLasso(alpha=1e-3), sb.GroupBasisPursuit()])
@pytest.mark.parametrize("is_complex", [False, True])
def test_defaults_end_at_image_quality(model, is_complex):
    pixels, basis = camera(64).ravel(), WaveletBasis(shape=(64, 64))
    Phi = SubsampledFourier(dense_centre_mask(64), real=not is_complex)
    X, y = basis.transform(Phi), Phi @ pixels
    qualities = []
    for tol in (None, 1e-4):
        model.set_params(tol=tol, **PLAIN)
        coef = (sb.ComplexRegressor(model) if is_complex else model).fit(X, y).coef_
        qualities.append(snr(pixels, basis.inverse_transform(coef)))
    assert qualities[0] == pytest.approx(qualities[1], abs=0.05)
    assert qualities[0] > snr(pixels, Phi.rmatvec(y)) + 0.5


def test_a_sparse_signal_is_still_recovered_exactly():
    Phi, coef = SubsampledDCT(1024, 4096, 0), np.zeros(4096)
    coef[::41] = np.random.default_rng(0).standard_normal(100)
    found = sb.GroupBasisPursuit(**PLAIN).fit(Phi, Phi @ coef).coef_
    assert_close(found, coef, 1e-8)
    assert np.array_equal(found != 0, coef != 0)
