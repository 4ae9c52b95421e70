"""Times, events and exposures in the forms that analysts bring."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import sklearn_blocksparse as sb
from tests.catalogue import assert_close

RNG = np.random.default_rng(0)
X = RNG.standard_normal((200, 3))
DAYS, EVENTS = np.ceil(90 * RNG.exponential(np.exp(-X[:, 0]))), RNG.random(200) < 0.7
FRAME = pd.DataFrame({"time": pd.to_timedelta(DAYS, "D"), "event": EVENTS})


@pytest.mark.parametrize(
    "y",
    [
        FRAME,
        pl.from_pandas(FRAME),
        FRAME.to_numpy(),
        FRAME.to_records(index=False),
        np.column_stack([FRAME.time, EVENTS]),
    ],
)
def test_durations_are_times_in_days(y):
    model, right = (
        sb.CoxGroupLasso().fit(X, each) for each in (y, np.c_[DAYS, EVENTS])
    )
    assert_close(
        model.predict_survival_function(X, pd.to_timedelta([10, 50], "D")),
        right.predict_survival_function(X, [10, 50]),
    )


@pytest.mark.parametrize("kind", [sb.CoxGroupLasso, sb.CoxGroupLassoCV])
def test_late_entry_and_strata_are_refused_by_name(kind):
    with pytest.raises(ValueError, match="late entry"):
        kind().fit(X, np.c_[DAYS // 3, DAYS, EVENTS])
    with pytest.raises(TypeError, match="Strata are not supported"):
        kind().fit(X, FRAME, strata=EVENTS)


@pytest.mark.parametrize("longest", [12, 365, 1e6])
def test_an_exposure_is_told_from_its_log(longest):
    rng = np.random.default_rng(0)
    exposure = rng.uniform(1, longest, 200)
    y = rng.poisson(5 * exposure / longest * np.exp(0.5 * X[:, 0]))
    with pytest.raises(ValueError, match="pass its log"):
        sb.PoissonGroupLassoCV().fit(X, y, offset=exposure)
    model = sb.PoissonGroupLasso().fit(X, y, offset=np.log(exposure))
    assert model.coef_[0] == pytest.approx(0.5, abs=0.1)
