"""Input that could be misread in silence is read rightly, or refused."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sklearn_blocksparse as sb
from sklearn_blocksparse.evaluation import phase_transition
from sklearn_blocksparse.plotting import GroupNormDisplay
from sklearn_blocksparse.structures import WaveletTree
from tests.catalogue import build, having, small_problem

X, y, coef = small_problem()


def test_zero_columns_do_not_change_how_by_prefix_reads_the_rest():
    table = pd.DataFrame(X[:, :4], columns=["a_1", "a_2", "b_1", "b_2"]).assign(
        c_1=0, c_2=0
    )
    assert list(sb.BlockOMP(sb.by_prefix).fit(table, y).group_labels_) == [
        "a",
        "b",
        "c",
    ]


def test_series_are_read_by_their_index():
    table = pd.DataFrame(X[:, :3], columns=["u", "v", "w"])
    groups = pd.Series({"w": "b", "u": "a", "v": "a"})
    weights = pd.Series({"b": 0, "a": 1})
    model = sb.GroupLasso(groups, alpha=9, weights=weights).fit(table, y)
    assert list(model.coef_.nonzero()[0]) == [2]


def test_a_column_of_labels_is_labels():
    assert (
        list(sb.BSBL(np.arange(48)[:, None] // 16).fit(X, y).group_sizes_) == [16] * 3
    )


def test_an_integer_mask_is_not_taken_for_indices():
    with pytest.raises(ValueError, match="distinct"):
        sb.OracleLeastSquares(1 * (coef != 0)).fit(X, y)


def test_a_constant_target_does_not_set_the_grid():
    alone = sb.group_lasso_path(X, y, 4, alphas=3)[0]
    assert sb.group_lasso_path(X, np.c_[y, 0 * y], 4, alphas=3)[0] == pytest.approx(
        alone
    )


def test_unpenalised_groups_that_explain_everything_leave_the_rest_at_zero():
    model = sb.GroupLassoCV(4, weights={0: 0}, alphas=5).fit(X, X[:, :4].sum(axis=1))
    assert list(model.active_groups_) == [0]


def test_total_variation_with_constants_in_the_null_space():
    centred = X - X.mean(axis=1, keepdims=True)
    assert not sb.TVBasisPursuit(100.0).fit(centred, y).coef_.any()


@having()
def test_magnitudes_that_would_overflow(name):
    for data in ((X, 1e160 * y), (1e160 * X, y), (X, 1e-170 * y)):
        with pytest.raises(ValueError, match="Rescale"):
            build(name).fit(*data)


def test_dates_are_named():
    table = pd.DataFrame({"day": pd.date_range("2020", periods=len(y)), "x": y})
    with pytest.raises(ValueError, match="Column 'day'"):
        sb.BSBL().fit(table, y)


def test_a_wide_sparse_group_is_not_densified():
    wide = sparse.random(100_000, 200, 1e-3, random_state=np.random.default_rng(0))
    tracemalloc.start()
    model = sb.BlockOMP(200, n_nonzero=1).fit(wide, wide @ np.ones(200))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80e6 and model.coef_ == pytest.approx(1)


def test_thin_images():
    signal = np.arange(8.0)
    assert np.array_equal(
        WaveletTree((1, 8)).project(signal, 4), WaveletTree().project(signal, 4)
    )
    kept = WaveletTree((2, 2**16)).project(np.ones(2**17), 4)
    assert np.count_nonzero(kept) == 4


def test_a_structure_needs_its_own_problems():
    with pytest.raises(ValueError, match="make_problem"):
        phase_transition(sb.ModelIHT(structure=WaveletTree()), 50, 4)


def test_pruned_overlapping_groups_get_no_bar():
    model = sb.BSBL([range(4), range(3, 7)]).fit(X, X[:, :4] @ [1, -2, 3, 2])
    assert np.count_nonzero(GroupNormDisplay.from_estimator(model).norms) == 1
