"""Operators as users write them: NumPy integers, reused buffers, single precision."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.pipeline import make_pipeline

import sklearn_blocksparse as sb
from sklearn_blocksparse.metrics import nmse
from sklearn_blocksparse.operators import DCTBasis, SubsampledDCT, WaveletBasis
from tests.catalogue import assert_close, build, having, small_problem


def reusing_buffers(X):
    out, back = (np.empty(side, X.dtype) for side in X.shape)
    return LinearOperator(
        X.shape,
        lambda v: np.dot(X, v.astype(X.dtype), out=out),
        lambda v: np.dot(X.conj().T, v.astype(X.dtype), out=back),
        dtype=X.dtype,
    )


def with_numpy_shape(X):
    return LinearOperator(np.array(X.shape, np.int32), X.dot, X.T.dot, dtype=float)


def in_single_precision(op, output):
    """Round what goes in and what comes out, whatever the type that is returned."""

    def rounded(product):
        return lambda v: (
            product(v.astype("f4").astype(float)).astype("f4").astype(output)
        )

    return LinearOperator(
        op.shape, rounded(op.matvec), rounded(op.rmatvec), dtype=output
    )


@having()
def test_small_operators(name):
    X, y, _ = small_problem()
    dense = build(name).fit(X, y)
    single = in_single_precision(aslinearoperator(X), np.float32)
    for op, tol in [
        (reusing_buffers(X), 1e-4),
        (with_numpy_shape(X), 1e-4),
        (single, 1e-2),
    ]:
        model = build(name).fit(op, y)
        assert_close(model.coef_, dense.coef_, tol)
        assert_close(model.predict(op), dense.predict(X), tol)


def test_complex_operator_that_reuses_its_buffers():
    X, y, _ = small_problem()
    Z, Y = X * np.exp(1j * np.arange(48)), np.c_[y, 1j * y]
    model = sb.ComplexRegressor(sb.BSBL(4))
    expected = model.fit(Z, Y).predict(Z)
    assert_close(model.fit(reusing_buffers(Z), Y).predict(reusing_buffers(Z)), expected)


@pytest.mark.parametrize(
    ("output", "noise"), [(np.float32, 0.01), (float, 0.01), ("f4", 0)]
)
@pytest.mark.parametrize(
    "model",
    [
        sb.SubspacePursuit(8, n_nonzero=10),
        sb.ModelCoSaMP(8, n_nonzero=10),
        sb.ModelIHT(8, n_nonzero=10),
        sb.BlockOMP(8),
        sb.BlockZAP(8),
        sb.GroupLasso(8, alpha=2e-5),
    ],
    ids=lambda model: type(model).__name__,
)
def test_large_single_precision_operator(model, output, noise):
    rng, Phi = np.random.default_rng(0), SubsampledDCT(np.int64(1100), 4096, 0)
    coef = np.zeros((512, 8))
    coef[rng.choice(512, 10, replace=False)] = rng.standard_normal((10, 8))
    y = Phi @ coef.ravel() + noise * rng.standard_normal(1100)
    model.fit(in_single_precision(Phi, output), y)
    assert nmse(coef.ravel(), model.coef_) < 0.01
    assert isinstance(model, sb.GroupLasso) or len(model.active_groups_) == 10


@pytest.mark.parametrize("basis", [DCTBasis(), WaveletBasis("db2")])
@pytest.mark.parametrize(
    "convert", [np.asarray, sparse.csr_array, aslinearoperator, pd.DataFrame]
)
def test_bases_transform_complex_matrices(basis, convert):
    X, _, coef = small_problem()
    Z, coef = X * np.exp(1j * np.arange(48)), coef * (1 - 2j)
    y = Z @ basis.inverse_transform(coef)
    pipeline = make_pipeline(basis, sb.ComplexRegressor(sb.BlockOMP(4, n_nonzero=2)))
    assert_close(pipeline.fit(convert(Z), y)[-1].coef_, coef)


def test_an_operator_passes_through_a_pipeline_with_frames():
    X, y, _ = small_problem()
    pipeline = make_pipeline(DCTBasis(), sb.BlockOMP(4, n_nonzero=3))
    expected = pipeline.set_output(transform="pandas").fit(X, y).predict(X)
    assert isinstance(pipeline[0].transform(X), pd.DataFrame)
    op = aslinearoperator(X)
    assert_close(pipeline.fit(op, y).predict(op), expected)
