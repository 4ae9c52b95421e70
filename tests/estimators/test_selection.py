import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV

import sklearn_blocksparse as sb
from benchmarks.selection import N_REAL, kept_variables
from sklearn_blocksparse.operators import DCTBasis
from tests.catalogue import small_problem

X, y, _ = small_problem(n_rows=80)
TABLE = pd.DataFrame(X, columns=[f"v{j // 4}_{j % 4}" for j in range(48)])


@pytest.mark.parametrize(
    "estimator",
    [
        sb.BSBL(sb.by_prefix),
        sb.GroupLasso(sb.by_prefix, alpha=0.004, l1_ratio=0.9),
        GridSearchCV(sb.BlockOMP(sb.by_prefix), {"n_nonzero": [1, 2]}),
    ],
)
def test_whole_groups_are_kept_with_their_names(estimator):
    selector = sb.SelectGroups(estimator).set_output(transform="pandas")
    expected = TABLE.filter(regex="v[05]_")
    pd.testing.assert_frame_equal(selector.fit_transform(TABLE, y), expected)
    assert selector.active_groups_.tolist() == ["v0", "v5"]


def test_a_group_stays_if_any_signal_uses_it():
    selector = sb.SelectGroups(sb.BlockOMP(4, n_nonzero=1)).fit(X, X[:, [1, 9]])
    assert selector.get_support(indices=True).tolist() == [0, 1, 2, 3, 8, 9, 10, 11]


def test_a_basis_has_no_columns_to_keep():
    with pytest.raises(ValueError, match="no basis"):
        sb.SelectGroups(sb.BlockVAMP(basis=DCTBasis())).fit(X, y)


def test_mcp_within_a_standard_error_drops_the_noise():
    model = sb.GroupLassoCV(sb.by_prefix, penalty="mcp", rule="1se")
    real, noise = np.sum([kept_variables(model, seed) for seed in range(10)], axis=0)
    assert real == 10 * N_REAL and noise <= 5
