"""Text that is plainly numbers or dates gets its right value, or is named."""

from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from sklearn_blocksparse.frames.columns import Column
from sklearn_blocksparse.frames.notation import Notation, kind_of, read_columns

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan
FEB_1 = (date(2024, 2, 1) - date(1970, 1, 1)).days


def column(cells):
    return Column("c", pd.Series(cells, dtype=object))


def read(*cells, **options):
    columns = [column(each) for each in cells]
    notations = [Notation(kind_of(each), **options) for each in columns]
    return pytest.approx(read_columns(columns, notations)[0][0], nan_ok=True, rel=1e-12)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "12 ", "n/a", "", None, pd.NA], [1.5, 12, NAN, NAN, NAN, NAN]),
        (["3", "NA", "-", "?", "#DIV/0!", "None"], [3, NAN, NAN, NAN, NAN, NAN]),
        (["1.234,5", "2.000", ",5"], [1234.5, 2000, 0.5]),
        (["1,234.5", "2,000", "12,34,567"], [1234.5, 2000, 1234567]),
        (["1\u202f234,5", "1\xa0000", "1'000", "'7"], [1234.5, 1000, 1000, 7]),
        (["１２．５", "7\0"], [12.5, 7]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["−2", "(3.5)", "4-", "+5", "1,5E-3"], [-2, -3.5, -4, 5, 0.0015]),
        (["$1,200.50", "-$3", "$-4", "($5)"], [1200.5, -3, -4, -5]),
        (["12,5 €", "3 €"], [12.5, 3]),
        (["12%", "7.5 %", 0.2], [0.12, 0.075, 0.2]),
        (["70 kg", "81kg", "66"], [70, 81, 66]),
        (["$7", "8", "9", "10"], [7, 8, 9, 10]),
        (["7 g", "8", "9", "10"], [7, 8, 9, 10]),
        (["3 days 04:30:00", "-1 days +23:00:00", "25:30"], [76.5, -1, 25.5]),
        (["1 day", "2 days", "1h 30min", "PT2H"], [24, 48, 1.5, 2]),
        ([1.125, "2,5", Decimal("3.25"), b"4"], [1.125, 2.5, 3.25, 4]),
        (["9:30", "1:15:00 PM", "12:00 am", time(6, 45)], [9.5, 13.25, 0, 6.75]),
        ([timedelta(days=2), pd.Timedelta("90min"), pd.NaT], [48, 1.5, NAN]),
    ],
)
def test_numbers_and_times(cells, values):
    assert read(cells) == values


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-02-01", "2024/2/13"],
        ["01/02/2024", "13/02/2024"],
        ["2/1/24", "2/13/24 12:00 AM"],
        ["01.02.2024", "13.02.24"],
        ["1-Feb-24", "13 February 2024"],
        ["01Feb2024", "13FEB2024:00:00:00"],
        ["01FEB24", "Feb 13, 24"],
        ["Thu, 01 Feb 2024 00:00:00 GMT", "Tue Feb 13 00:00:00 2024"],
        ["2024-02-01 00:00:00 UTC", "2024-02-12 19:00:00.000-0500"],
        ["Feb 2024", "Tuesday, February 13, 2024"],
        ["2024-02-01T00:00:00Z", "2024-02-13 05:30:00+05:30"],
        [pd.Period("2024-02"), date(2024, 2, 13)],
        [
            np.datetime64("2024-02-01"),
            datetime(2024, 2, 13, 1, tzinfo=timezone(timedelta(hours=1))),
        ],
    ],
)
def test_dates(cells):
    assert read(cells) == [FEB_1, FEB_1 + 12]


@pytest.mark.parametrize(
    "cells",
    [
        ["0", "1", "2", "3+"],
        ["00420", "10115"],
        ["18-25", "26-35"],
        ["1.2.10", "1.3.11"],
        ["5A", "5B", "6A"],
        ["1", "2", "2b", "3"],
        ["2018-19", "2019-20"],
        ["1000-2000", "2000-3000"],
        ["March", "May"],
        ["1st", "2nd", "3rd"],
        ["none", "NA", "some"],
        [True, False, None],
    ],
)
def test_what_is_no_quantity_is_a_category(cells):
    assert kind_of(column(cells)) == "category"


def test_stray_text_and_other_units_are_named():
    with pytest.warns(
        UserWarning, match="'c' holds numbers.*2 of its 14.*'<5', '300 g'"
    ):
        values = read([f"{k} kg" for k in range(12)] + ["<5", "300 g"])
    assert values == [*range(12), NAN, NAN]


@pytest.mark.parametrize(
    ("cells", "guess", "option", "clue", "values"),
    [
        (["1,250", "950"], [1250, 950], {"decimal": ","}, "0,5", [1.25, 950]),
        (["1.250", "950"], [1.25, 950], {"decimal": ","}, "0,5", [1250, 950]),
        (["01/02/2024"], [FEB_1 - 30], {"dayfirst": True}, "30/01/2024", [FEB_1]),
    ],
)
def test_two_readings_are_settled_or_named(cells, guess, option, clue, values):
    with pytest.warns(UserWarning, match=f"ambiguous: '{cells[0]}'.*{[*option][0]}="):
        assert read(cells) == guess
    assert read(cells, **option) == values
    assert read(cells, [clue]) == values
