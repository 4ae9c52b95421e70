"""The estimators inside scikit-learn's searches, pipelines and ensembles."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import StackingRegressor
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler

import sklearn_blocksparse as sb
from sklearn_blocksparse.datasets import make_clustered_sparse, make_ensemble
from sklearn_blocksparse.metrics import nmse
from sklearn_blocksparse.structures import Clusters
from tests.catalogue import assert_close, build, having, small_problem


@having()
def test_meta_estimators(name):
    X, y, _ = small_problem()
    model = build(name).fit(X, y)
    kept = SelectFromModel(build(name), threshold=0.2).fit(X, y).get_support()
    assert np.array_equal(kept, np.abs(model.coef_) >= 0.2) and kept[:4].any()
    shifted = TransformedTargetRegressor(
        build(name), transformer=StandardScaler(with_std=False)
    )
    assert_close(shifted.fit(X, y).predict(X), model.predict(X), 1e-4)
    stack = StackingRegressor([("ours", build(name))], LinearRegression(), cv=6).fit(
        X, y
    )
    assert abs(np.corrcoef(stack.predict(X), model.predict(X))[0, 1]) > 0.999


@pytest.mark.parametrize("name", ["GroupLasso", "GroupLassoCV"])
def test_metadata_routing(name):
    X, y, _ = small_problem()
    weights, subjects = np.linspace(0.1, 3, len(y)), np.arange(len(y)) % 3
    with sklearn.config_context(enable_metadata_routing=True):
        model = build(name).set_fit_request(sample_weight=True)
        model.set_score_request(sample_weight=False)
        search = GridSearchCV(model, {"groups": [4]}, cv=GroupKFold(3))
        search.fit(X, y, sample_weight=weights, groups=subjects)
    assert_close(search.best_estimator_.coef_, build(name).fit(X, y, weights).coef_)


@pytest.mark.parametrize(
    ("model", "grid"),
    [
        (sb.BSBL(4), {"lam": [1e-3, 1.0]}),
        (sb.BSBL(), {"groups": [1, 4, 16]}),
        (sb.BSBL(4), {"solver": ["auto", "em", "bo", "l1"]}),
        (sb.EBSBL(), {"h": [2, 6]}),
        (sb.SubspacePursuit(), {"n_nonzero": [4, 12]}),
        (sb.CLASH(n_nonzero=12), {"lam": [1.0, 20.0]}),
        (sb.NormedPursuit(n_nonzero=12, lam=2.0), {"norm": ["l1", "l2", "linf", "tv"]}),
        (
            sb.ModelCoSaMP(n_nonzero=12, structure=Clusters()),
            {"structure__n_clusters": [1, 3]},
        ),
    ],
)
def test_each_searched_parameter_changes_the_result(model, grid):
    Phi, y, _ = make_clustered_sparse(
        60, 64, n_nonzero=12, n_clusters=3, snr=20, random_state=0
    )
    search = GridSearchCV(model, grid, cv=4, n_jobs=2, error_score="raise").fit(Phi, y)
    scores = search.cv_results_["mean_test_score"]
    assert len(set(scores.round(6))) == len(scores)
    assert search.best_score_ > 0.8


@having("shared_support")
def test_shared_support_succeeds_where_separate_recovery_fails(name):
    n_rows = 44 if name.startswith("GroupLasso") else 36
    Phi, Y, coef = make_ensemble(n_rows, 128, groups=2, n_nonzero=8, random_state=1)
    params = {"groups": 2, "fit_intercept": False}
    params |= {"n_nonzero": 8} if "n_nonzero" in build(name).get_params() else {}
    params |= {"lam": 0.0} if name in ("BSBL-bo", "BSBL-em") else {}
    params |= {"alpha": 1e-6} if name == "GroupLasso" else {}
    params |= {"eps": None, "cv": 10} if name == "GroupLassoCV" else {}
    assert (
        nmse(coef, build(name, shared_support=True, **params).fit(Phi, Y).coef_) < 1e-5
    )
    # Separate fits are independent, so stop once the error is too large even if
    # the remaining signals are recovered exactly.
    separate = coef.copy()
    for signal, y in enumerate(Y.T):
        separate[signal] = build(name, **params).fit(Phi, y).coef_
        if nmse(coef, separate) > 1e-3:
            break
    assert nmse(coef, separate) > 1e-3


def homes():
    rng, n = np.random.default_rng(0), 150
    table = pd.DataFrame(
        {
            "home_city": rng.choice(["New_York", "New_Delhi", "Rio_de_Janeiro"], n),
            "home_type": rng.choice(["flat", "town_house", "barn"], n),
            "floor_area": rng.uniform(size=n),
            "floor_level": rng.normal(size=n),
            "floor_price": rng.normal(size=n),
            "has_lift": rng.integers(2, size=n),
            "has_pool": rng.integers(2, size=n),
        }
    )
    table.loc[0, "home_type"] = "light_house"
    y = 3.0 * (table.home_city == "New_York") + np.sin(6 * table.floor_area)
    return table, y + 0.05 * rng.normal(size=n)


@pytest.mark.filterwarnings("ignore:Found unknown categories")
@pytest.mark.parametrize("prefixed", [True, False])
@pytest.mark.parametrize("drop", [None, "first"])
@pytest.mark.parametrize("model", [sb.BSBL(sb.by_prefix), sb.BlockOMP(sb.by_prefix)])
def test_by_prefix_keeps_source_columns_together(model, drop, prefixed):
    encoder = OneHotEncoder(sparse_output=False, handle_unknown="ignore", drop=drop)
    columns = make_column_transformer(
        (encoder, ["home_city", "home_type"]),
        (SplineTransformer(), ["floor_area"]),
        remainder="passthrough",
        verbose_feature_names_out=prefixed,
    )
    pipeline = make_pipeline(columns, StandardScaler(), model).set_output(
        transform="pandas"
    )
    table, y = homes()
    folds = cross_validate(
        pickle.loads(pickle.dumps(pipeline)), table, y, cv=3, return_estimator=True
    )
    assert folds["test_score"].min() > 0.97
    for fitted in folds["estimator"]:
        sources = [label.split("__")[-1] for label in fitted[-1].group_labels_]
        assert sorted(sources) == sorted(table.columns)


def test_by_prefix_says_when_names_are_missing():
    with pytest.raises(ValueError, match="set_output"):
        make_pipeline(SplineTransformer(), sb.BSBL(sb.by_prefix)).fit(
            np.eye(4), range(4)
        )


@pytest.mark.parametrize("is_complex", [False, True])
def test_groups_of_samples_reach_the_splitter(is_complex):
    (X, y, _), subjects = small_problem(), np.arange(36) % 4
    wrap = sb.ComplexRegressor if is_complex else lambda model: model
    y = y * 1j if is_complex else y
    splits = list(GroupKFold(3).split(X, groups=subjects))
    expected = wrap(build("GroupLassoCV", cv=splits)).fit(X, y)
    model = wrap(build("GroupLassoCV", cv=GroupKFold(3)))
    for metadata in ({}, {"groups": subjects}):
        with pytest.raises(ValueError, match="groups the features.*group the samples"):
            model.fit(X, y, **metadata)
    with sklearn.config_context(enable_metadata_routing=True):
        make_pipeline(model).fit(X, y, groups=subjects)
    errors = [getattr(m, "estimator_", m).mse_path_ for m in (model, expected)]
    assert np.array_equal(*errors)


@pytest.mark.parametrize(
    "backend", ["loky", "multiprocessing", "threading", "sequential"]
)
@pytest.mark.parametrize("name", ["BlockOMP", "GroupLassoCV"])
def test_verbose_on_every_backend(name, backend, capsys):
    X, y, _ = small_problem()
    with joblib.parallel_config(backend=backend):
        model = build(name, n_jobs=2, verbose=True).fit(X, np.c_[y, -y])
    assert "100%" in capsys.readouterr().err
    assert_close(model.coef_[0], build(name).fit(X, y).coef_)
