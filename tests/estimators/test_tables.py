"""Units, separation and names in the penalised estimators."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import aslinearoperator
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import d2_tweedie_score
from sklearn.preprocessing import SplineTransformer

import sklearn_blocksparse as sb
from sklearn_blocksparse.exceptions import IllConditionedWarning
from sklearn_blocksparse.operators import WaveletBasis
from tests.catalogue import assert_close
from tests.solvers.group_lasso.objectives import (
    AT_ONE_ALPHA,
    CROSS_VALIDATED,
    LOSSES,
    ours_and_least,
    respond,
)

pytestmark = pytest.mark.filterwarnings(
    "error::sklearn_blocksparse.exceptions.IllConditionedWarning"
)
losses = pytest.mark.parametrize("loss", LOSSES)
X = np.random.default_rng(0).standard_normal((200, 12))
SIGNAL = X[:, :3].sum(axis=1)
FRAME = pd.DataFrame(X, columns=list("abcdefghijkl"))
UNITS = np.r_[0.01, np.ones(10), 1e3]


@losses
def test_a_raw_table_warns_and_names_its_extremes(loss):
    y, model = respond(loss, SIGNAL), AT_ONE_ALPHA[loss](alpha=0.05)
    with pytest.warns(IllConditionedWarning, match="'a'.*'l'.*standardize=True"):
        model.fit(FRAME * UNITS, y)
    model.set_params(standardize=True).fit(FRAME * UNITS, y)
    assert_close(model.scale_ / UNITS, X.std(axis=0))
    for weights in UNITS, {"a": np.inf, "l": 0}:
        model.set_params(standardize=False, weights=weights).fit(FRAME * UNITS, y)
    assert not hasattr(model, "scale_")


@pytest.mark.parametrize(
    "fit",
    [
        lambda X, y: sb.group_lasso_path(X, y, alphas=3),
        lambda X, y: sb.GroupLassoCV(3).fit(sparse.csr_array(X), y),
        lambda X, y: sb.GroupLasso().fit(X[:10], y[:10]),
        lambda X, y: sb.ComplexRegressor(sb.GroupLasso()).fit(1j * X, y),
    ],
)
def test_every_kind_of_raw_table_warns(fit):
    with pytest.warns(IllConditionedWarning, match="standard deviations from"):
        fit(X * UNITS, SIGNAL)


@pytest.mark.parametrize("convert", [np.asarray, aslinearoperator])
def test_cross_validation_warns_once_of_units(convert):
    units, Y = np.r_[np.ones(11), 1e6], np.c_[SIGNAL, -SIGNAL] + X[:, [11]]
    with pytest.warns(IllConditionedWarning, match="standardize=True") as caught:
        sb.GroupLassoCV(eps=1e-3).fit(convert(X * units), Y)
    assert [each.category for each in caught].count(IllConditionedWarning) == 1


def test_large_columns_that_undo_the_concavity_warn():
    with pytest.warns(IllConditionedWarning, match="a lasso"):
        sb.GroupLasso(penalty="mcp").fit(1000 * X, SIGNAL)
    sb.GroupLasso(penalty="mcp", concavity=3e-6).fit(1000 * X, SIGNAL)


def test_columns_of_one_unit_do_not_warn():
    rng, basis = np.random.default_rng(0), WaveletBasis().operator(128) @ np.eye(128)
    masked, blurred = basis[rng.permutation(128)[:40]], gaussian_filter1d(basis, 6, 0)
    sb.GroupLasso(alpha=0.01).fit(masked, masked[:, 0])
    sb.GroupLasso(alpha=0.01).fit(blurred, blurred[:, 0])
    sb.GroupLasso(fit_intercept=False).fit(255 * blurred, blurred[:, 0])
    x = rng.standard_normal((5000, 1))
    table = np.c_[x, SplineTransformer().fit_transform(x), np.eye(5000, 1), 0 * x + 1e4]
    sb.GroupLasso(alpha=0.01).fit(table, x)


@losses
@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
def test_standardize_takes_any_units(loss, container, monkeypatch):
    monkeypatch.setattr(sb.estimators._core.problem, "_MAX_DENSIFIED_ENTRIES", 0)
    y, units = respond(loss, SIGNAL), np.geomspace(1e-20, 1e10, 12)
    model = AT_ONE_ALPHA[loss](3, alpha=0.01, standardize=True)
    expected = model.fit(X, y).coef_
    assert_close(model.fit(container(X * units), y).coef_ * units, expected, 1e-4)


@losses
@pytest.mark.parametrize(("dtype", "size"), [("f4", 1), ("f4", 1e9), ("f8", 0.3)])
def test_a_column_that_is_constant_but_for_float32_rounding(loss, dtype, size):
    y, size = respond(loss, SIGNAL), np.float32(size)
    column = np.where(SIGNAL > 0, size, np.nextafter(size, np.float32(0)))
    model = AT_ONE_ALPHA[loss](alpha=0.01, standardize=True, warm_start=True)
    expected = model.fit(X, y).coef_
    for _ in range(2):
        model.fit(np.c_[X, column].astype(dtype), y)
        assert not model.coef_[..., -1].any() and model.scale_[-1] == 1
        assert_close(model.coef_[..., :-1], expected, 1e-3)


def test_a_small_spread_on_a_large_offset_is_not_rounding():
    table = np.c_[X[:, 3:], 1e7 + (SIGNAL > 0), 1e9 + X[:, 0]]
    model = sb.GroupLasso(alpha=0.1, standardize=True).fit(table, SIGNAL)
    assert model.coef_[-2:].all()


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_concavity_follows_the_size_of_the_counts(penalty, unit):
    y = respond("poisson", SIGNAL)
    unshrunk = sb.PoissonGroupLasso(alpha=0).fit(X[:, :3], y).coef_
    model = sb.PoissonGroupLasso(3, alpha=0.4 * unit, penalty=penalty)
    assert_close(model.fit(X, unit * y).coef_, np.r_[unshrunk, np.zeros(9)], 1e-4)


def table_with_rare_level(loss, is_pure, n_rows=300):
    rng = np.random.default_rng(0)
    level = np.r_[[3] * 6, rng.integers(3, size=n_rows - 6)]
    table = np.c_[np.eye(4)[level], rng.standard_normal((n_rows, 4))]
    y = respond(loss, (level == 1) + table[:, 4] + rng.standard_normal(n_rows))
    y[:6] = 0 if is_pure else np.arange(6) % (2 if loss == "binary" else 3)
    return table, y


@pytest.mark.parametrize("loss", LOSSES[1:])
@pytest.mark.parametrize("n_rows", [300, 1500])
@pytest.mark.parametrize(
    "params",
    [
        {"penalty": "mcp", "standardize": True},
        {"penalty": "scad"},
        {"weights": [0, 1], "l1_ratio": 0.5},
        {"alpha": 0},
    ],
)
def test_a_pure_level_warns_of_separation(loss, n_rows, params):
    model = AT_ONE_ALPHA[loss](4, **params)
    model.fit(*table_with_rare_level(loss, False, n_rows))
    table, y = table_with_rare_level(loss, True, n_rows)
    with pytest.warns(IllConditionedWarning, match=r"Separation: .*\[0\] fit 6 "):
        model.fit(table, y)
    odds_ratios = np.exp(np.abs(model.set_params(ridge=0.01).fit(table, y).coef_))
    assert odds_ratios.max() < 1000


def test_confident_predictions_are_not_separation():
    rng = np.random.default_rng(0)
    y = 4 * SIGNAL + rng.logistic(size=200) > 0
    model = sb.LogisticGroupLassoCV(3, penalty="mcp").fit(X, y)
    assert model.predict_proba(X).min() < 1e-6


@losses
@pytest.mark.parametrize("n_rows", [200, 14])
@pytest.mark.parametrize(
    "params", [{}, {"l1_ratio": 1}, {"ridge": 0.1}, {"positive": True}]
)
@pytest.mark.filterwarnings("ignore:Separation")
def test_weight_zero_is_free_of_the_l1_term(loss, n_rows, params):
    table, y = X[:n_rows], respond(loss, SIGNAL + 0.3 * X[:, 11])[:n_rows]
    model = AT_ONE_ALPHA[loss]([3, 3, 5, 1], alpha=0.1, l1_ratio=0.5)
    model.set_params(weights=[1, 2, 1, 0], **params).fit(table, y)
    ours, least = ours_and_least(loss, model, table, y)
    assert ours == pytest.approx(least, rel=1e-5)
    assert 3 in model.active_groups_ or model.positive


@losses
def test_the_grid_starts_where_only_the_free_group_is_kept(loss):
    y, params = respond(loss, SIGNAL), {"weights": {3: 0}, "l1_ratio": 0.5}
    top = CROSS_VALIDATED[loss](3, alphas=2, eps=0.5, **params).fit(X, y).alphas_[0]
    for factor, kept in (1, [3]), (0.99, [0, 3]):
        model = AT_ONE_ALPHA[loss](3, alpha=factor * top, **params).fit(X, y)
        assert model.active_groups_.tolist() == kept


def test_weights_by_column_name():
    model = sb.GroupLasso(alpha=0.5, weights={"k": 0, "a": np.inf, 5: 0})
    assert model.fit(FRAME, SIGNAL).active_groups_.tolist() == [1, 2, 5, 10]
    paired = sb.ComplexRegressor(model).fit(FRAME, 1j * SIGNAL)
    assert paired.active_groups_.tolist() == [1, 2, 5, 10]
    for params, message in [
        ({"weights": {"z": 0}}, "do not exist"),
        ({"weights": {"a": 0}, "groups": 3}, "by itself"),
        ({"weights": {"a": 0, 0: 1}}, "twice"),
    ]:
        with pytest.raises(ValueError, match=message):
            sb.GroupLasso(**params).fit(FRAME, SIGNAL)


def test_sqrt_size_counts_complex_features():
    model = sb.GroupLasso([3, 4, 5], alpha=0.1, weights="sqrt_size")
    paired = sb.ComplexRegressor(model).fit(X, 1j * SIGNAL)
    assert_close(paired.coef_.imag, model.fit(X, SIGNAL).coef_)


def test_the_poisson_score():
    y, weights = respond("poisson", SIGNAL), np.linspace(0, 1, 200)
    model = sb.PoissonGroupLasso(3).fit(X, y)
    expected = d2_tweedie_score(y, model.predict(X), sample_weight=weights, power=1)
    assert model.score(X, y, weights) == pytest.approx(expected)
    for data in (X[y == 0], y[y == 0]), (X, y, y == 0), (X, 0 * y + 3):
        with pytest.warns(UndefinedMetricWarning, match="no deviance"):
            assert model.score(*data) == 0


@pytest.mark.parametrize("dtype", [list, object, "string", "category"])
@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_a_missing_label(dtype, gap):
    y = ["ill", "well"] * 99 + ["ill", gap]
    with pytest.raises(ValueError, match="missing .* position 199"):
        sb.LogisticGroupLassoCV().fit(
            X, y if dtype is list else pd.Series(y, dtype=dtype)
        )
