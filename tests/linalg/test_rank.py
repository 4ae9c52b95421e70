import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sklearn_blocksparse as sb
from sklearn_blocksparse.linalg import as_design
from sklearn_blocksparse.linalg.rank import IndependentRows, merge_duplicates
from sklearn_blocksparse.operators import SubsampledDCT


def count(X, y, width=0):
    return IndependentRows(as_design(X), y[:, None]).count(width)


@pytest.mark.parametrize(
    "kind", [np.asarray, np.float32, sparse.csr_array, aslinearoperator]
)
@pytest.mark.parametrize("shape", [(40, 90), (150, 400), (300, 140)])
def test_rows_count_unless_both_x_and_y_vanish(kind, shape):
    rng, rank = np.random.default_rng(0), 2 * min(shape) // 3
    mixing = rng.standard_normal((shape[0], rank))
    X = (
        mixing
        @ rng.standard_normal((rank, shape[1]))
        * 10 ** rng.uniform(-4, 4, shape[1])
    )
    y = mixing @ rng.standard_normal(rank)
    assert count(kind(X), y) == rank
    assert count(kind(X), y + 0.01 * rng.standard_normal(len(y))) == len(y)


def test_one_lost_direction_is_found_once_a_support_could_feel_it():
    rng = np.random.default_rng(0)
    both = rng.standard_normal((300, 901))
    both -= both.mean(axis=0)
    assert count(both[:, 1:], both[:, 0], width=280) == 299


def test_a_noiseless_table_with_dependent_columns_keeps_its_rows():
    rng = np.random.default_rng(0)
    X = np.hstack([np.eye(k)[rng.integers(k, size=500)] for k in (2, 3, 3, 4, 2)])
    y = X @ rng.standard_normal(14)
    assert count(X, y) == 500
    for table in (X, X[:, 2:5]):
        y = table @ rng.standard_normal(table.shape[1])
        for model in (sb.BSBL(), sb.BlockOMP(), sb.SubspacePursuit()):
            assert model.fit(table, y).score(table, y) > 1 - 1e-9


@pytest.mark.parametrize("order", [np.arange(12), np.arange(12)[::-1]])
def test_a_noiseless_table_is_recognised_in_any_column_order(order):
    rng = np.random.default_rng(0)
    category = rng.integers(11, size=200)
    X = np.c_[np.eye(11)[category], rng.standard_normal(11)[category]][:, order]
    y = rng.standard_normal(11)[category]
    assert merge_duplicates(as_design(X), y[:, None], np.ones(200)) is None


def test_repeated_measurements_are_no_table_whichever_columns_are_binary():
    rng = np.random.default_rng(0)
    X = np.c_[rng.integers(2, size=(10, 8)), rng.standard_normal((10, 22))]
    X, y = np.tile(X, (4, 1)), np.tile(rng.standard_normal((10, 1)), (4, 1))
    for columns in (X, X[:, ::-1]):
        assert (
            np.count_nonzero(merge_duplicates(as_design(columns), y, np.ones(40))) == 10
        )


def test_a_large_operator_is_judged_from_a_few_products():
    inner, calls = SubsampledDCT(4000, 2**14, random_state=0), []

    def counted(product):
        return lambda vector: calls.append(1) or product(vector)

    sound = LinearOperator(
        inner.shape, counted(inner.matvec), counted(inner.rmatvec), float
    )
    y = np.random.default_rng(0).standard_normal(4000)
    assert count(sound, y) == 4000 and len(calls) < 15
    rows = np.arange(6000) % 4000
    assert 3500 < count(inner[rows], y[rows]) <= 4000


def test_copies_are_merged_but_coincidences_are_not():
    rng = np.random.default_rng(0)
    draw, ones = rng.integers(200, size=200), np.ones(200)
    indicators, normal = rng.integers(2, size=(200, 4)), rng.normal(size=(200, 4))
    for X, y in [(normal, indicators[:, :1]), (indicators, normal[:, :1])]:
        merged = merge_duplicates(as_design(X[draw]), y[draw], ones)
        assert sorted(merged[merged > 0]) == sorted(
            np.unique(draw, return_counts=True)[1]
        )
    assert (
        merge_duplicates(as_design(indicators[:, 1:]), indicators[:, :1], ones) is None
    )
