"""effect_table against statsmodels, and its resamples against separate fits."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.base import clone

import sklearn_blocksparse as sb
from sklearn_blocksparse.inspection import effect_table
from sklearn_blocksparse.plotting import EffectDisplay
from tests.catalogue import assert_close

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "age": RNG.uniform(20, 80, 400),
        "plan": RNG.choice(["a", "b", "c"], 400, p=[0.2, 0.5, 0.3]),
        "member": RNG.random(400) < 0.7,
        "noise": RNG.normal(size=400),
    }
)
PLAIN = 1.0 * np.c_[FRAME.age, FRAME.plan == "a", FRAME.plan == "c", ~FRAME.member]
PLAIN = np.c_[PLAIN, FRAME.noise]
SCORES = PLAIN @ [0.03, 1, -0.7, 0.5, 0] - 1.5
Y = SCORES + RNG.normal(size=400)
TIMES = np.c_[RNG.exponential(np.exp(-SCORES)), RNG.random(400) < 0.8]
WITH_ONES = sm.add_constant(PLAIN, prepend=False)


@pytest.mark.parametrize(
    ("kind", "y", "theirs"),
    [
        (sb.GroupLasso, Y, sm.OLS),
        (sb.LogisticGroupLasso, Y > 0, sm.Logit),
        (sb.PoissonGroupLasso, RNG.poisson(np.exp(SCORES)), sm.Poisson),
        (sb.CoxGroupLasso, TIMES, lambda y, X: sm.PHReg(y[:, 0], X[:, :-1], y[:, 1])),
        (sb.LogisticGroupLasso, np.digitize(Y, [-0.5, 0.7]), sm.MNLogit),
    ],
)
def test_a_vanishing_penalty_agrees_with_statsmodels(kind, y, theirs):
    table = effect_table(sb.table_pipeline(kind(alpha=1e-8)).fit(FRAME, y))
    is_commonest = table.level.isin(["b", "True"])
    assert not table.effect[is_commonest].any()
    rest, expected = table[~is_commonest], theirs(1.0 * y, WITH_ONES).fit().params[:5]
    rest = rest.sort_values("class", kind="stable") if "class" in rest else rest
    assert_close(rest.effect, expected.T.ravel(), 1e-4)
    assert ("ratio" in table) == (kind is not sb.GroupLasso)


def test_a_level_too_rare_for_an_effect_shows_what_is_predicted_for_it():
    frame = FRAME[["plan"]].copy()
    frame.loc[0, "plan"] = "d"
    model = sb.table_pipeline(sb.GroupLasso(alpha=0.01)).fit(frame, Y)
    rare, commonest = model.predict(pd.DataFrame({"plan": ["d", "b"]}))
    effects = effect_table(model).set_index("level").effect
    assert effects["(rare)"] == pytest.approx(rare - commonest)


def test_a_spline_gets_the_change_between_its_quartiles():
    model = sb.table_pipeline(sb.GroupLasso(alpha=1e-8), splines=4)
    row = effect_table(model.fit(FRAME[["age"]], FRAME.age**2)).iloc[0]
    lower, upper = FRAME.age.quantile([0.25, 0.75])
    assert row.level == f"{lower:.4g} to {upper:.4g}"
    assert row.effect == pytest.approx(upper**2 - lower**2, rel=0.01)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (sb.GroupLasso(alpha=0.1, standardize=True), Y),
        (sb.LogisticGroupLasso(alpha=0.02), Y > 0),
        (sb.CoxGroupLasso(alpha=0.04, ties="breslow"), TIMES),
    ],
)
def test_resamples_are_separate_fits_to_drawn_rows(model, y):
    table = effect_table(model.fit(PLAIN, y), PLAIN, y, n_resamples=20, random_state=1)
    seeds = np.random.default_rng(1).integers(2**63, size=20)
    drawn = [np.random.default_rng(seed).choice(400, 400) for seed in seeds]
    coefs = np.vstack([clone(model).fit(PLAIN[rows], y[rows]).coef_ for rows in drawn])
    assert_close(table[["low", "high"]].T, np.quantile(coefs, [0.025, 0.975], 0), 0.01)
    assert table.frequency.tolist() == pytest.approx(np.mean(coefs != 0, 0), abs=0.051)


def test_the_display_draws_ranges_around_its_effects():
    model = sb.table_pipeline(sb.GroupLassoCV(rule="1se"), splines=4).fit(FRAME, Y)
    display = EffectDisplay.from_estimator(model, FRAME, Y, random_state=0)
    for name, ax in zip(display.effects, display.axes_, strict=True):
        effect = display.effects[name]
        assert (
            (effect.band[0] <= effect.effects) & (effect.effects <= effect.band[1])
        ).all()
        assert ax.collections
    plt.close("all")


def test_what_resampling_cannot_use_is_named():
    model = sb.PoissonGroupLasso().fit(PLAIN, np.exp(Y), offset=np.zeros(400))
    with pytest.raises(ValueError, match="fitted with an offset"):
        effect_table(model, PLAIN, np.exp(Y))
    with pytest.raises(ValueError, match="both X and y"):
        effect_table(model, PLAIN)
    with pytest.raises(ValueError, match="Only a group lasso"):
        effect_table(sb.BSBL().fit(PLAIN, Y), PLAIN, Y)
