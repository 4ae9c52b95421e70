"""Degenerate data and bad input, in every estimator."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_predict

import sklearn_blocksparse as sb
from sklearn_blocksparse.operators import SubsampledDCT
from sklearn_blocksparse.structures import Clusters, WaveletTree
from tests.catalogue import assert_close, build, having, small_problem

# Total variation interpolates a coefficient that the data leave undetermined.
FILLS_GAPS = ("TVBasisPursuit", "FusedLasso", "NormedPursuit", "PatchMixture")


@having()
@pytest.mark.parametrize("value", [0.0, 0.1])
def test_constant_target(name, value):
    X, y, _ = small_problem()
    model = build(name).fit(X, np.full(len(y), value))
    assert not model.coef_.any() and len(model.active_groups_) == 0
    assert model.intercept_ == pytest.approx(value, abs=1e-15)


@having()
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array, aslinearoperator])
def test_constant_features(name, convert):
    model = build(name).fit(convert(np.full((9, 48), 0.1)), np.arange(9.0))
    assert not model.coef_.any()
    assert model.intercept_ == pytest.approx(4)


@having()
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_constant_column_and_zero_group(name, convert):
    X, _, coef = small_problem()
    X[:, 2], X[:, 8:12], X[:, 30] = 0, 0, 0.3
    y = X @ coef
    model = build(name).fit(convert(X), y)
    if name not in FILLS_GAPS:
        assert np.abs(model.coef_[[8, 9, 10, 11, 30]]).max() < 1e-8
    if name != "OracleLeastSquares":
        assert model.score(X, y) > 0.97


@having("groups")
def test_group_that_is_zero_in_one_fold(name):
    X, y, _ = small_problem(n_rows=60)
    X[20:, 8:12] = 0
    assert np.corrcoef(cross_val_predict(build(name), X, y, cv=3), y)[0, 1] > 0.97


@having("groups")
def test_duplicate_columns_and_groups(name):
    X, _, coef = small_problem()
    X[:, 1], X[:, 40:44] = X[:, 0], X[:, 20:24]
    params = {"n_nonzero": 3} if "n_nonzero" in build(name).get_params() else {}
    model = build(name, **params).fit(X, X @ coef)
    assert model.score(X, X @ coef) > 0.97
    assert model.coef_[:2].sum() == pytest.approx(1.8, abs=0.35)
    assert np.abs(model.coef_).max() < 2


@having("groups")
@pytest.mark.parametrize("n_rows", [20, 90])
def test_single_group_even_wider_than_the_rows(name, n_rows):
    X, y, _ = small_problem(n_rows=n_rows)
    model = build(name, groups=48).fit(X, y)
    assert list(model.active_groups_) == [0]
    assert model.score(X, y) > (0.9 if n_rows == 90 else 0.3)


@having("n_nonzero")
def test_n_nonzero_is_capped(name):
    X, y, _ = small_problem(n_rows=90)
    capped = build(name, n_nonzero=500).fit(X, y)
    assert_close(capped.coef_, build(name, n_nonzero=12).fit(X, y).coef_)
    assert capped.score(X, y) > 0.95


def test_fewer_rows_than_folds():
    with pytest.raises(ValueError, match="n_splits=5.*n_samples=3"):
        sb.GroupLassoCV().fit(np.eye(3), [1, 2, 3])


@having()
def test_bad_data(name):
    X, y, _ = small_problem()
    with_nan = np.where(X > 0.3, np.nan, X)
    cases = {
        "X contains NaN": (with_nan, y),
        "X contains infinity": (
            sparse.csr_array(np.nan_to_num(with_nan, nan=np.inf)),
            y,
        ),
        "y contains NaN": (X, np.r_[np.nan, y[1:]]),
        "operator X returns NaN": (aslinearoperator(with_nan), y),
        "needs an adjoint": (LinearOperator(X.shape, X.dot), y),
        "not its adjoint": (LinearOperator(X.shape, X.dot, lambda v: 2 * X.T @ v), y),
        "X has 36 rows and y has 35": (X, y[1:]),
        "Column 'city'": (pd.DataFrame(X).add_prefix("f").assign(city="Oslo"), y),
        "X is complex.*ComplexRegressor": (aslinearoperator(1j * X), y),
        "y is complex.*ComplexRegressor": (X, 1j * y),
    }
    for message, data in cases.items():
        with pytest.raises(ValueError, match=message):
            build(name).fit(*data)


@having("groups")
def test_overlap_is_used_or_refused_by_name(name):
    X, y, coef = small_problem()
    model = build(name, groups=[range(4), range(2, 8), range(20, 24)])
    if name.startswith(("BSBL", "GroupLasso")):
        assert {0, 2} <= set(model.fit(X, y).active_groups_)
        assert_close(model.coef_, coef, 0.3)
    else:
        with pytest.raises(ValueError, match=f"overlap.*{type(model).__name__}"):
            model.fit(X, y)


@having()
def test_every_parameter_is_checked(name):
    X, y, _ = small_problem()
    for parameter in build(name).get_params():
        for value in ("nonsense", -1.5, np.nan):
            with pytest.raises(ValueError, match=parameter):
                build(name, **{parameter: value}).fit(X, y)


@having("max_iter")
def test_running_out_of_iterations_warns(name):
    X, y, _ = small_problem()
    params = {"norm": "tv"} if name == "ConstrainedLasso" else {}
    params |= {"alpha": 1e-5} if name == "GroupLasso" else {}
    params |= {"alphas": [1e-5]} if name == "GroupLassoCV" else {}
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = build(name, max_iter=1, **params).fit(X, y + X[:, 5:].sum(axis=1))
    assert np.isfinite(model.coef_).all()


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        (sb.BSBL(16), "SubspacePursuit"),
        (sb.EBSBL(), "SubspacePursuit"),
        (sb.BlockOMP(16, n_nonzero=2000), "SubspacePursuit"),
        (
            sb.ModelIHT(n_nonzero=9000, structure=WaveletTree(method="exact")),
            "lagrangian",
        ),
        (sb.ModelIHT(n_nonzero=9000, structure=Clusters(50)), "groups"),
    ],
)
def test_what_cannot_fit_is_refused(model, advice):
    with pytest.raises(ValueError, match=f"too large.*limit.*{advice}"):
        model.fit(SubsampledDCT(2**15, 2**18, random_state=0), np.arange(2.0**15))
