"""by_prefix finds the source columns, or says that the names are ambiguous."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.impute import SimpleImputer

from sklearn_blocksparse import by_prefix
from sklearn_blocksparse.structures import parse_groups

pytestmark = pytest.mark.filterwarnings("error")
N = 300


def grouped(table, container=np.asarray):
    names = table.columns.to_numpy()
    values = container(table.to_numpy(float))
    groups = parse_groups(by_prefix, len(names), names, values)
    return dict(zip(groups.labels, groups.sizes, strict=True))


def numbers(*names):
    return pd.DataFrame(np.random.default_rng(0).random((N, len(names))), columns=names)


def categories(**levels):
    rng = np.random.default_rng(1)
    return pd.DataFrame({name: rng.choice(each, N) for name, each in levels.items()})


def flags(**rows):
    return pd.DataFrame({name: np.isin(range(N), on) for name, on in rows.items()})


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("drop", [False, True])
@pytest.mark.parametrize("separator", ["_", "=", ".", "-", " ", ":", "::"])
def test_every_separator(separator, drop, container):
    table = categories(
        home_city=["Lima", "New_Delhi", "New_York", "Oslo"], home_type=list("abc")
    )
    table = numbers("home_area", "home_age").join(table)
    encoded = pd.get_dummies(table, prefix_sep=separator, drop_first=drop)
    expected = {
        "home_area": 1,
        "home_age": 1,
        "home_city": 4 - drop,
        "home_type": 3 - drop,
    }
    assert grouped(encoded, container) == expected


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_complete_codes_does_not_matter(seed):
    table = pd.get_dummies(categories(colour=["red", "tan"], colour_code=list("123")))
    shuffled = table.sample(frac=1, axis=1, random_state=seed)
    assert grouped(shuffled) == {"colour": 2, "colour_code": 3}


def test_levels_may_hold_separators():
    table = categories(
        pay=["<=50K", ">50K"], run=["a=1", "b=1", "b=2"], dose=["0.5", "0.7"]
    )
    assert grouped(pd.get_dummies(table)) == {"pay": 2, "run": 3, "dose": 2}
    assert sorted(grouped(pd.get_dummies(table, prefix_sep="__")).values()) == [2, 2, 3]


def test_numbers_stand_alone_beside_a_single_indicator():
    table = numbers("loan_sum", "loan_rate").join(categories(owner=["no", "yes"]))
    encoded = pd.get_dummies(table, drop_first=True)
    assert grouped(encoded) == {"loan_sum": 1, "loan_rate": 1, "owner": 1}


def test_missingness_goes_with_its_column():
    table = numbers("age", "body_mass", "body_fat")
    table.iloc[0, 0] = table.iloc[1, 1] = np.nan
    imputer = SimpleImputer(add_indicator=True).set_output(transform="pandas")
    assert grouped(imputer.fit_transform(table)) == {
        "age": 2,
        "body_mass": 2,
        "body_fat": 1,
    }


def test_numbered_names_are_joined_without_a_word():
    table = numbers("t_lag1", "t_lag2", "v_x", "v_y", "age")
    assert grouped(table) == {"t": 2, "v": 2, "age": 1}


@pytest.mark.parametrize(
    ("table", "label"),
    [
        (numbers("loan_sum", "loan_rate", "age", "sex", "pay"), "loan"),
        (numbers("x_0", "x_1", "x_2", "age"), "x"),
        (numbers("a_lo", "a_hi", "b_lo", "b_hi").join(flags(sex_m=[1])), "a"),
        (flags(with_lift=range(9), with_pool=range(9, 20)), "with"),
        (flags(is_male=range(150), is_pregnant=range(150, 200)), "is"),
        (flags(h_city_a=range(99), h_city_b=range(99, 200), h_type_c=[250]), "h"),
        (numbers("age").join(flags(age_lo=range(99), age_hi=range(99, N))), "age"),
    ],
)
def test_a_guess_is_named(table, label):
    with pytest.warns(UserWarning, match=f"ambiguous.*'{label}' .*{table.columns[1]}"):
        assert grouped(table)[label] > 1
