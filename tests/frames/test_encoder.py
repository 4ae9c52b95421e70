"""GroupEncoder and table_pipeline, on frames with a planted signal."""

import io
import pickle
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_blocksparse as sb
from sklearn_blocksparse.plotting import (
    EffectDisplay,
    GroupNormDisplay,
    RegularizationPathDisplay,
)
from tests.catalogue import ESTIMATORS, assert_close

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TOWNS = {"Lima": 0.0, "New_York": 2.0, "Oslo": -1.0, "a::b $x$": 1.0}


def homes(n=300):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "home_town": rng.choice(list(TOWNS), n),
            "home_area": rng.uniform(2e4, 9e4, n).round(1),
            "home_type": pd.Categorical(rng.integers(6, size=n)),
            "sold": pd.Timestamp("2020-01-01")
            + pd.to_timedelta(rng.integers(900, size=n), "D"),
            "has::lift": rng.random(n) < 0.3,
            "age": rng.integers(80, size=n),
        }
    )
    is_missing = rng.random(n) < 0.1
    y = frame.home_town.map(TOWNS) + np.where(
        is_missing, 1, (frame.home_area / 3e4) ** 2
    )
    frame.loc[is_missing, "home_area"] = np.nan
    return frame, y.to_numpy(float) + 0.05 * rng.normal(size=n)


FRAME, Y = homes()
REAL = ["home_area", "home_town"]
CSV = FRAME.drop(columns="home_type").to_csv(index=False)


@pytest.fixture(scope="module")
def model():
    return sb.table_pipeline(
        sb.GroupLassoCV(penalty="mcp", rule="1se", cv=3), splines=4
    ).fit(FRAME, Y)


@pytest.fixture
def figures():
    yield
    plt.close("all")


@pytest.mark.filterwarnings("ignore:GroupEncoder dropped")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@parametrize_with_checks([sb.GroupEncoder(3)])
def test_encoder_follows_the_scikit_learn_api(estimator, check):
    check(estimator)


def test_the_frames_own_columns_are_selected(model):
    assert list(model[-1].active_groups_) == REAL
    assert list(model[-1].group_labels_) == sorted(FRAME)
    assert pickle.loads(pickle.dumps(model)).score(FRAME, Y) > 0.995
    assert_close(model.predict(FRAME[7:8]), model.predict(FRAME)[7:8])


@pytest.mark.parametrize(
    "kind", [cls for cls in ESTIMATORS if "groups" in cls().get_params()]
)
def test_every_estimator_that_has_groups(kind):
    estimator = kind()
    if "alpha" in estimator.get_params():
        estimator.set_params(alpha=0.02)
    if "sigma" in estimator.get_params():
        estimator.set_params(sigma=1.0)  # A little above the norm of the noise.
    pipeline = sb.table_pipeline(estimator, splines=3).fit(FRAME, Y)
    assert set(REAL) <= set(pipeline[-1].active_groups_) <= set(FRAME)
    assert pipeline.score(FRAME, Y) > 0.99
    assert estimator.groups is None


@pytest.mark.parametrize(
    "read",
    [
        lambda text: pd.read_csv(text),
        lambda text: pd.read_csv(text, dtype=str, keep_default_na=False),
        lambda text: (
            pd.read_csv(text).convert_dtypes().astype({"home_town": "category"})
        ),
        lambda text: pl.read_csv(text, try_parse_dates=True),
        lambda text: pl.read_csv(text, schema_overrides={"home_town": pl.Categorical}),
        lambda text: pl.read_csv(text, infer_schema=False),
        lambda text: pytest.importorskip("pyarrow.csv").read_csv(text),
    ],
)
def test_containers_and_dtypes_do_not_matter(read):
    frame, other = FRAME.drop(columns="home_type"), read(io.BytesIO(CSV.encode()))
    encoder = sb.GroupEncoder(4)
    expected = encoder.fit_transform(frame)
    assert_close(encoder.transform(other), expected, 1e-9)
    assert_close(encoder.fit_transform(other), expected, 1e-9)
    assert_close(encoder.transform(frame), expected, 1e-9)


def test_pandas_is_an_extra(monkeypatch):
    monkeypatch.delitem(sys.modules, "pandas")
    monkeypatch.setattr(sys, "path", [])
    with pytest.raises(ImportError, match="pandas, from the 'tables' extra"):
        sb.GroupEncoder().fit(np.eye(3))


def test_a_polars_frame_is_selected_from_as_it_is():
    frame = pl.read_csv(io.BytesIO(CSV.encode()))
    pipeline = sb.table_pipeline(sb.BlockOMP(n_nonzero=2))
    assert list(pipeline.fit(frame, Y)[-1].active_groups_) == REAL
    assert sb.SelectGroups(pipeline).transform(frame).columns == REAL[::-1]


def test_a_large_category_and_a_number_enter_alike_on_noise():
    rng, n = np.random.default_rng(0), 600
    shares = rng.dirichlet(np.full(30, 5.0))
    frame = pd.DataFrame({"x": rng.lognormal(size=n), "c": rng.choice(30, n, p=shares)})
    columns = sb.GroupEncoder().fit_transform(frame.astype({"c": "category"}))
    correlations = columns.T @ rng.normal(size=(n, 4000))
    number, category = abs(correlations[0]), np.linalg.norm(correlations[1:], axis=0)
    assert np.mean(category > np.quantile(number, 0.8)) == pytest.approx(0.2, abs=0.06)


def test_useless_columns_are_dropped_and_named():
    n, ids = len(FRAME), np.random.default_rng(0).permutation(len(FRAME))
    useless = {
        "void": np.nan,
        "blank": " ",
        "same": "a",
        "sum": np.resize([0.3, 0.1 + 0.2], n),
        "name": [f"P{k}" for k in ids],
        "pair": [f"P{k // 2}" for k in ids],
        "row": ids + 1000,
        "customer_id": ids * 977,
    }
    useful = {
        "year": ids + 1700,
        "pay": ids * 977,
        "ticked": np.where(ids < 50, "x", None),
    }
    with pytest.warns(UserWarning, match=r"'void' \(empty\).*'name' \(an identifier"):
        encoder = sb.GroupEncoder().fit(FRAME.assign(**useless, **useful))
    assert list(encoder.dropped_) == list(useless)
    assert list(encoder.kinds_) == [*FRAME, *useful]


def test_rare_new_and_missing_levels():
    counts = {"a": 100, "b": 50, "r": 3, "s": 4, None: 20}
    cells = np.repeat(list(counts), list(counts.values()))
    y = np.repeat([0.0, 1, 5, 5, -2], list(counts.values()))
    new = pd.DataFrame({"c": [" b", "r", "z", None]})

    def predict(rows):
        pipeline = sb.table_pipeline(sb.BlockOMP(n_nonzero=1))
        return pipeline.fit(pd.DataFrame({"c": cells[rows]}), y[rows]).predict(new)

    assert_close(predict(slice(None)), [1, 5, 5, -2])
    assert_close(predict(slice(150)), [1, 1 / 3, 1 / 3, 1 / 3])
    encoder = sb.GroupEncoder(max_categories=3).fit(FRAME[["home_type"]])
    assert len(encoder.get_feature_names_out()) == 2


def test_levels_are_matched_however_a_reader_spells_them():
    fitted = pd.DataFrame(
        {
            "shop_id": [1, 20, 3],
            "town": ["Malmö", None, "Oslo"],
            "ok": [True, False, True],
        }
    )
    new = pd.DataFrame(
        {
            "shop_id": ["1", "20.0", " 3"],
            "town": ["Malmo\u0308", "NA", "Oslo"],
            "ok": [1, 0, 1],
        }
    )
    encoder = sb.GroupEncoder().fit(pd.concat([fitted] * 5))
    assert set(encoder.kinds_.values()) == {"category"}
    assert_close(encoder.transform(new), encoder.transform(fitted))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n" + "2;1\n4;3\n" * 15 + "90;2\n", "'a', row 30.*totals"),
        ("a;b\n" + "2;1\n4;3\n" * 15 + ";\n-;-\n", "2 of the rows.*30.*blank"),
        ("a;b\n" + "1,5;1.204\n2,25;950\n" * 15, "'b'.*1.204.*thousands"),
        ("Sales;\na;1\n" + "".join(f"{k}.5;{k % 2}\n" for k in range(30)), "header"),
    ],
)
def test_signs_of_a_misread_file(text, message):
    with pytest.warns(UserWarning, match=message):
        sb.GroupEncoder().fit(pd.read_csv(io.StringIO(text), sep=";"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"age": np.nan}, "no values"),
        ({"home_town": FRAME.home_town.str[:4]}, "did not see"),
    ],
)
def test_signs_of_another_file(model, change, message):
    with pytest.warns(UserWarning, match=message):
        model.predict(FRAME.assign(**change))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME.assign(age=np.inf), "'age' holds infinity"),
        (FRAME.assign(age=1j), "'age' has dtype complex"),
        (FRAME[["age", "age"]], "several columns named 'age'"),
        (FRAME[:0], "no rows"),
        (FRAME[[]], "no columns"),
        (
            pd.read_csv(io.StringIO(CSV), sep=";").add_suffix(";"),
            "no usable.*separator",
        ),
    ],
)
def test_errors(frame, message):
    with pytest.raises(ValueError, match=message):
        sb.GroupEncoder().fit(frame)


def test_parameters_of_the_estimator():
    lasso = sb.GroupLasso(
        alpha=0.1, weights={"age": 0, "home_town": np.inf}, standardize=True
    )
    grid = {"groupencoder__splines": [0, 3]}
    search = GridSearchCV(sb.table_pipeline(lasso), grid, cv=2).fit(FRAME, Y)
    best = search.best_estimator_[-1]
    assert {"age", "home_area"} <= set(best.active_groups_) - {"home_town"}
    assert "home_town" not in best.active_groups_ and not best.standardize
    with pytest.warns(UserWarning, match="ignores"):
        sb.table_pipeline(sb.ComplexRegressor(sb.BSBL(4)))
    with pytest.raises(ValueError, match="must have the parameter groups"):
        sb.table_pipeline(sb.FusedLasso())


class Recorder(sb.GroupLasso):
    def fit(self, X, y, offset=None):
        self.got_ = y, offset
        return self


@pytest.mark.parametrize("y", [np.zeros(300, dtype="?,f8"), np.c_[Y, Y > 2]])
def test_targets_and_fit_parameters_pass_untouched(y):
    plain = sb.table_pipeline(Recorder()).fit(FRAME, y, recorder__offset=Y)
    with sklearn.config_context(enable_metadata_routing=True):
        routed = sb.table_pipeline(Recorder().set_fit_request(offset=True))
        routed.fit(FRAME, y, offset=Y)
    for pipeline in (plain, routed):
        assert pipeline[-1].got_[0] is y and pipeline[-1].got_[1] is Y


def test_select_groups_keeps_raw_columns_of_a_fitted_model(model):
    noise, expected = Y[::-1], FRAME[REAL[::-1]]
    for selector in (
        sb.SelectGroups(model),
        sb.SelectGroups(model, prefit=True).fit(FRAME, noise),
        sb.SelectGroups(FrozenEstimator(model)).fit(FRAME, noise),
        sb.SelectGroups(sb.table_pipeline(sb.BlockOMP(n_nonzero=2))).fit(FRAME, Y),
    ):
        pd.testing.assert_frame_equal(selector.transform(FRAME), expected)
        assert list(selector.get_feature_names_out()) == list(expected)
    encoded = model[0].transform(FRAME)
    assert sb.SelectGroups(model[-1]).transform(encoded).shape == (300, 5 + 3)
    with pytest.raises(ValueError, match="filled with zeros"):
        sb.SelectGroups(model).inverse_transform(expected)
    with pytest.raises(NotFittedError, match="FrozenEstimator"):
        sb.SelectGroups(sb.BSBL(), prefit=True).fit(encoded, Y)
    with pytest.raises(ValueError, match="table_pipeline"):
        sb.SelectGroups(make_pipeline(sb.SelectGroups(sb.BSBL()), sb.BSBL())).fit(
            encoded, Y
        )


def test_effects_are_the_planted_ones(model, figures):
    display = EffectDisplay.from_estimator(model)
    display.figure_.canvas.draw()
    assert [ax.get_title() for ax in display.axes_] == REAL
    area, town = display.effects.values()
    drawn = display.axes_[0].lines[1].get_xydata()
    centre = np.mean(((FRAME.home_area / 3e4) ** 2).fillna(1))
    assert drawn[:, 1] == pytest.approx((drawn[:, 0] / 3e4) ** 2 - centre, abs=0.1)
    assert area.missing == pytest.approx(1 - centre, abs=0.05)
    expected = np.array([TOWNS[name] for name in town.values])
    assert town.effects[:, 0] == pytest.approx(
        expected - FRAME.home_town.map(TOWNS).mean(), abs=0.05
    )


def test_effects_of_every_kind_on_several_classes(figures):
    labels = np.array(["_low", "$mid$", "high"])[np.digitize(Y, [2, 5])]
    pipeline = sb.table_pipeline(sb.LogisticGroupLasso(alpha=0.002)).fit(FRAME, labels)
    display = EffectDisplay.from_estimator(pipeline, variables=FRAME.columns)
    display.figure_.canvas.draw()
    dates = display.effects["sold"].values
    assert (dates[0], dates[-1]) == (FRAME.sold.min(), FRAME.sold.max())
    assert list(display.effects["has::lift"].values) == ["False", "True"]
    legend = [text.get_text() for text in display.figure_.legends[0].get_texts()]
    assert legend == sorted(set(labels))
    empty = sb.table_pipeline(sb.GroupLasso(alpha=99)).fit(FRAME, Y)
    assert not EffectDisplay.from_estimator(empty).effects


def test_bars_and_paths_show_the_spread_of_each_effect(model, figures):
    bars = GroupNormDisplay.from_estimator(model)
    spread = FRAME.home_town.map(TOWNS).std()
    assert list(bars.labels[:2]) == REAL
    assert bars.norms[1] == pytest.approx(spread, rel=0.02)
    path = RegularizationPathDisplay.from_estimator(model, FRAME, Y)
    assert path.norms[list(path.labels).index("home_town"), -1] == pytest.approx(
        spread, rel=0.02
    )
