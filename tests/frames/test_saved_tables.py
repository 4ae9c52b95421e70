"""A table as people save it gives the model of the clean table, or a message."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sklearn_blocksparse as sb
from tests.catalogue import assert_close

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RNG = np.random.default_rng(0)
DAYS = pd.Timestamp("2023") + pd.to_timedelta(RNG.integers(0, 365, 200), "D")
SHARES = RNG.integers(50, 100, 200)


def one(cells):
    return pd.DataFrame({"c": cells})


def test_every_well_filled_level_gets_its_own_effect():
    effects = np.random.default_rng(0).normal(size=200)
    towns = np.arange(2000) % 200
    frame = one([f"town {k}" for k in towns])
    model = sb.table_pipeline(sb.GroupLasso(alpha=1e-6)).fit(frame, effects[towns])
    assert_close(model.predict(frame), effects[towns], 1e-3)


def test_levels_past_the_limit_are_named():
    with pytest.warns(UserWarning, match="'c' has 1001 levels.*max_categories"):
        encoder = sb.GroupEncoder().fit(one([f"z{k % 1001}" for k in range(5005)]))
    assert len(encoder.get_feature_names_out()) == 999


def test_case_and_spaces_make_no_new_level():
    clean = one(["Oslo", "Lima", "Pune"] * 20)
    messy = pd.concat([clean[:54], one(["OSLO ", " lima", "pUNE"] * 2)])
    encoder = sb.GroupEncoder().fit(messy)
    assert list(encoder.get_feature_names_out()) == ["c::Oslo", "c::Pune"]
    expected = sb.GroupEncoder().fit_transform(clean)
    assert_close(encoder.transform(messy), expected)
    assert_close(encoder.transform(one(["oslo"])), expected[:1])


@pytest.mark.parametrize(
    "table",
    [
        lambda codes: pd.DataFrame({"shop_id": pd.array(codes, dtype="Int64")}),
        lambda codes: pl.DataFrame({"shop_id": codes}),
        lambda codes: pa.table({"shop_id": codes}),
    ],
)
def test_a_null_leaves_long_codes_apart(table):
    codes = [10**18 + k % 4 for k in range(40)]
    encoder = sb.GroupEncoder()
    expected = encoder.fit_transform(table(codes))[:4]
    assert expected.shape == (4, 3)
    assert_close(encoder.transform(table([*codes[:4], None]))[:4], expected)


@pytest.mark.parametrize(
    ("fitted", "new", "same", "message"),
    [
        (DAYS.strftime("%d/%m/%Y"), "12/25/2023", "25/12/2023", "12/25/2023. contra"),
        ([f"{k},5" for k in SHARES], "70.5", "70,5", "'70.5' contradicts"),
        ([f"{k}%" for k in SHARES], "70", "70%", "bare 70"),
        ([f"{k}%" for k in SHARES], 70, 0.7, "bare 70"),
        (SHARES / 100, "70%", 0.7, "no percentages in fit"),
    ],
)
def test_new_cells_that_contradict_the_format_are_named(fitted, new, same, message):
    encoder = sb.GroupEncoder().fit(one(fitted))
    with pytest.warns(UserWarning, match=f"'c'.*{message}"):
        columns = encoder.transform(one([new]))
    assert_close(columns, encoder.transform(one([same])))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([*SHARES, -9999, -9999], "-9999, far from"),
        ([*SHARES, 999], "999, far from"),
        ([*DAYS.strftime("%Y-%m-%d"), "9999-12-31"], "9999-12-31"),
        ([*DAYS.strftime("%m/%d/%y"), "03/14/67"], "'03/14/67'.*future"),
    ],
)
def test_what_is_truly_ambiguous_is_named_in_fit_and_later(cells, message):
    with pytest.warns(UserWarning, match=f"'c'.*{message}"):
        sb.GroupEncoder().fit(one(cells))
    encoder = sb.GroupEncoder().fit(one(cells[:200]))
    with pytest.warns(UserWarning, match=f"'c'.*{message}"):
        encoder.transform(one(cells[-1:]))


def test_new_frames_are_matched_by_name():
    frame = pd.DataFrame({"day": DAYS, "share": SHARES, "void": None})
    with pytest.warns(UserWarning, match="dropped 'void'"):
        model = sb.table_pipeline(sb.GroupLasso()).fit(frame, SHARES)
    new = frame[["share", "day"]].assign(extra="x")
    for table in (new, pl.from_pandas(new), pa.Table.from_pandas(new)):
        assert_close(model.predict(table), model.predict(frame))
    assert sb.SelectGroups(model).transform(new).equals(frame[["share"]])
    with pytest.raises(ValueError, match="lacks columns.*'day'"):
        model.predict(frame.drop(columns="day"))


def test_a_spline_goes_on_straight():
    frame, y = one(pd.date_range("2020", periods=500)), 0.1 * np.arange(500)
    model = sb.table_pipeline(sb.GroupLasso(alpha=1e-6), splines=4)
    assert_close(model.fit(frame[:400], y[:400]).predict(frame), y, 1e-4)


def test_a_pickle_holds_arrays_and_only_the_levels_in_use():
    names = [f"patient {k}" for k in range(150)] + ["north", "south"] * 25
    stored = pickle.dumps(sb.GroupEncoder(4).fit(one(names).assign(x=SHARES)))
    assert b"north" in stored
    for private in (b"patient", b"scipy", b"sklearn.", b"pandas"):
        assert private not in stored


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_selected_columns_keep_their_dtypes_in_pandas(convert):
    frame = pd.DataFrame({"share": SHARES, "x": SHARES**0.5, "day": DAYS})
    for estimator, table in [
        (sb.table_pipeline(sb.GroupLasso(alpha=0)), frame),
        (sb.GroupLasso(alpha=0), frame[["share", "x"]]),
    ]:
        selector = sb.SelectGroups(estimator).set_output(transform="pandas")
        kept = selector.fit_transform(convert(table), np.sin(SHARES))
        pd.testing.assert_frame_equal(kept, table)


def test_a_target_with_decimal_commas_is_told_so():
    with pytest.raises(ValueError, match="'1,5'.*decimal comma") as error:
        sb.GroupLassoCV().fit(np.eye(2), ["1,5", "2"])
    assert "Logistic" not in str(error.value)
