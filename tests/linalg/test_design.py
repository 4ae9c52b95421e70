from importlib import import_module

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from sklearn_blocksparse.linalg import Centring, as_design, least_squares
from sklearn_blocksparse.linalg import kinds as kinds_module
from sklearn_blocksparse.linalg.krylov import cgls
from tests.catalogue import assert_close

kinds = pytest.mark.parametrize(
    "kind", [np.asarray, np.asfortranarray, sparse.csr_array, aslinearoperator]
)


@kinds
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("weights", [None, np.arange(9.0)])
def test_centred_designs_have_the_centred_gram_matrix(kind, fit_intercept, weights):
    X = np.random.default_rng(1).standard_normal((9, 12)).clip(0) + 50 * np.eye(12)[3]
    design = Centring(9, fit_intercept, weights).transform(as_design(kind(X)))
    centred = X - fit_intercept * np.average(X, axis=0, weights=weights)
    gram = centred.T * (1 if weights is None else weights) @ centred
    dense, table = design.to_array(), np.array([[0, 3, 3], [7, 2, 11]])
    assert_close(dense.T @ dense, gram, 1e-12)
    assert_close(design.gram(), gram, 1e-12)
    assert_close(design.row_gram(), dense @ dense.T, 1e-12)
    assert_close(
        design.block_grams([table])[0], [gram[np.ix_(t, t)] for t in table], 1e-12
    )
    assert_close(design.restrict(table[0]).dot(np.eye(3)), dense[:, table[0]], 1e-12)


@kinds
@pytest.mark.parametrize(
    ("n_rows", "n_columns", "rank"), [(30, 8, 8), (8, 30, 8), (30, 12, 5), (12, 30, 5)]
)
def test_least_squares_gives_the_solution_nearest_the_start(
    kind, n_rows, n_columns, rank
):
    rng = np.random.default_rng(rank)
    X = rng.standard_normal((n_rows, rank)) @ rng.standard_normal((rank, n_columns))
    y, start = rng.standard_normal((n_rows, 2)), rng.standard_normal((n_columns, 2))
    expected = start + np.linalg.pinv(X, 1e-10) @ (y - X @ start)
    assert_close(least_squares(as_design(kind(X)), y, start), expected, 1e-8)
    assert_close(cgls(as_design(kind(X)), y, 1e-12, start, 500), expected, 1e-8)


@kinds
@pytest.mark.parametrize("limit", [0, 2048])
def test_least_squares_in_mixed_units_and_of_deficient_rank(kind, limit, monkeypatch):
    monkeypatch.setattr(kinds_module, "_SPARSE_GRAM_SIDE", limit)
    # With this limit on dense temporaries, a small X takes the paths of a large one.
    for name in ("design", "least_squares"):
        module = import_module(f"sklearn_blocksparse.linalg.{name}")
        monkeypatch.setattr(module, "CHUNK_ENTRIES", 2**16)
    rng = np.random.default_rng(0)
    indicators = np.eye(5)[np.arange(1200) % 5]
    even = np.c_[indicators, np.ones(1200), rng.normal(size=(1200, 60))]
    y, X = rng.normal(size=(1200, 1)), even * 10 ** rng.uniform(-6, 6, 66)
    expected = even @ np.linalg.lstsq(even, y, rcond=None)[0]
    assert_close(X @ least_squares(as_design(kind(X)), y), expected, 1e-7)
