"""Errors name their cause, warnings name the caller, and tables keep their names."""

import warnings

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

import sklearn_blocksparse as sb
from sklearn_blocksparse.linalg.threads import _is_numpys
from tests.catalogue import assert_close, small_problem

X, y, _ = small_problem()
COLUMNS = {f"c{j}": X[:, j].copy() for j in range(6)}


def arrow(kind):
    return lambda columns: getattr(pytest.importorskip("pyarrow"), kind)(columns)


@pytest.mark.parametrize("phase", [1, 1j])
@pytest.mark.parametrize(
    "make", [pd.DataFrame, pl.DataFrame, arrow("table"), arrow("record_batch")]
)
def test_containers_keep_their_names(make, phase):
    model = sb.ComplexRegressor(sb.BlockOMP({"g": ["c0", "c3"]}, n_nonzero=1))
    model.fit(make(COLUMNS), phase * X[:, 3])
    assert list(model.feature_names_in_) == list(COLUMNS)
    assert_close(model.predict(make(COLUMNS)), phase * X[:, 3])
    with pytest.raises(ValueError, match="same order"):
        model.predict(make(dict(reversed(COLUMNS.items()))))
    with pytest.raises(ValueError, match="Column 'town' of X is not numeric"):
        model.fit(make(COLUMNS | {"town": ["Oslo"] * len(y)}), y)


@pytest.mark.parametrize("dtype", [str, object, "category", "string"])
@pytest.mark.parametrize("model", [sb.BSBL(), sb.PoissonGroupLasso()])
def test_labels_point_to_the_classifier(model, dtype):
    labels = pd.Series(np.where(y > 0, "up", "down"), dtype=dtype)
    with pytest.raises(ValueError, match="text '(up|down)'.*LogisticGroupLasso"):
        model.fit(X, labels)


def test_transposed_input():
    with pytest.raises(ValueError, match=r"y\.T"):
        sb.BlockOMP().fit(X, np.array([y, y]))
    with pytest.raises(ValueError, match=r"X\.T"):
        sb.BlockOMP().fit(X.T, y)
    with pytest.raises(ValueError, match=r"X\.T"):
        sb.BlockOMP().fit(X, y).predict(X.T)


def test_weights_may_be_numbers_of_dtype_object():
    def fit(rows, groups):
        return sb.GroupLasso(4, alpha=0.003, weights=groups).fit(X, y, rows).coef_

    rows, groups = np.linspace(0.1, 3, len(y)), np.linspace(1, 2, 12)
    assert_close(fit(rows.astype(object), groups.astype(object)), fit(rows, groups))
    for wrong in ("2", None, pd.NA, 1j):
        with pytest.raises(ValueError, match="sample_weight must hold"):
            fit(np.array([wrong, *rows[1:]], dtype=object), groups)


HASTY = sb.GroupLasso(4, alpha=1e-5, max_iter=1, tol=1e-14)
HASTY_CV = sb.GroupLassoCV(4, alphas=3, eps=1e-3, cv=2, max_iter=1, tol=1e-14, n_jobs=2)


@pytest.mark.parametrize(
    "call",
    [
        lambda: make_pipeline(sb.SelectGroups(HASTY), sb.BlockOMP()).fit(X, y),
        lambda: GridSearchCV(make_pipeline(HASTY), {}, cv=2).fit(X, y),
        lambda: cross_val_score(TransformedTargetRegressor(HASTY), X, y, cv=2),
        lambda: sb.ComplexRegressor(HASTY_CV).fit(X, y * (1 + 1j)),
        lambda: sb.BlockOMP().fit(pd.DataFrame(COLUMNS), y).score(X[:, :6], y),
        lambda: sb.BlockOMP().fit(X[:, :6], y).predict(pd.DataFrame(COLUMNS)),
    ],
)
def test_warnings_point_at_the_callers_line(call):
    with (
        joblib.parallel_config("threading"),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        call()
    places = {(each.filename, each.lineno) for each in caught}
    assert places == {(__file__, call.__code__.co_firstlineno)}


def test_numpys_blas_is_found_by_its_folder(monkeypatch, tmp_path):
    site = tmp_path / "numpy-env" / "site-packages"
    monkeypatch.setattr(np, "__file__", str(site / "numpy" / "__init__.py"))
    folders = ["numpy.libs", "numpy/.dylibs", "scipy.libs", "numpy_extra.libs"]
    found = [_is_numpys(str(site / folder / "openblas.so")) for folder in folders]
    assert found == [True, True, False, False]


@pytest.mark.parametrize(
    "model",
    [sb.BSBL(), sb.PoissonGroupLasso(), sb.SelectGroups(sb.LogisticGroupLasso())],
)
def test_groups_passed_to_fit_are_sent_to_the_constructor(model):
    with pytest.raises(TypeError, match=r"constructor: \w+\(groups=...\)"):
        model.fit(X, y > 0, groups=np.arange(48) // 4)
    assert not model.get_metadata_routing().consumes("fit", ["groups"])
