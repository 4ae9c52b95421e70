"""Offsets in the Poisson and logistic estimators."""

import numpy as np
import pytest
import sklearn
from scipy.special import softmax
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_blocksparse as sb
from sklearn_blocksparse.exceptions import IllConditionedWarning
from sklearn_blocksparse.plotting import RegularizationPathDisplay
from tests.catalogue import assert_close

KINDS = {
    "counts": (sb.PoissonGroupLasso, sb.PoissonGroupLassoCV),
    "two": (sb.LogisticGroupLasso, sb.LogisticGroupLassoCV),
    "three": (sb.LogisticGroupLasso, sb.LogisticGroupLassoCV),
}
each_kind = pytest.mark.parametrize("kind", KINDS)


def sample(kind, n=150):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, 6)) + 1
    offset = rng.standard_normal((n, 3)) + X[:, 3:]
    scores = offset + np.outer(X[:, 0] - X[:, 1], [0.6, -0.6, 0]) - 1
    if kind == "three":
        return X, (scores + rng.gumbel(size=(n, 3))).argmax(axis=1), offset
    if kind == "two":
        return X, 1 * (scores[:, 0] > rng.logistic(size=n)), offset[:, 0]
    return X, rng.poisson(np.exp(scores[:, 0])), offset[:, 0]


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("kind", ["counts", "two"])
def test_no_penalty_gives_the_fit_of_statsmodels(kind, fit_intercept):
    sm = pytest.importorskip("statsmodels.api")
    X, y, offset = sample(kind)
    weights = 1 + np.arange(len(y)) % 3
    family = sm.families.Poisson() if kind == "counts" else sm.families.Binomial()
    design = sm.add_constant(X) if fit_intercept else X
    glm = sm.GLM(y, design, family, offset=offset, freq_weights=weights).fit()
    model = KINDS[kind][0](2, alpha=0, fit_intercept=fit_intercept)
    model.fit(X, y, weights, offset)
    assert_close(model.coef_.ravel(), glm.params[-6:])
    if kind == "two":
        assert_close(model.predict_proba(X, offset)[:, 1], glm.mu)
        right = np.average((glm.mu > 0.5) == y, weights=weights)
        assert model.score(X, y, weights, offset) == pytest.approx(right)
    else:
        assert_close(model.predict(X, offset), glm.mu)
        explained = 1 - glm.deviance / glm.null_deviance
        assert model.score(X, y, weights, offset) == pytest.approx(explained)


def test_a_multinomial_fit_meets_the_optimality_conditions():
    X, y, offset = sample("three")
    model = sb.LogisticGroupLasso(2, alpha=0.03).fit(X, y, offset=offset)
    scores = X @ model.coef_.T + model.intercept_ + offset
    assert_close(model.decision_function(X, offset), scores)
    assert_close(np.exp(model.predict_log_proba(X, offset)), softmax(scores, axis=1))
    errors = np.eye(3)[y] - softmax(scores, axis=1)
    assert np.abs(errors.mean(axis=0)).max() < 1e-9
    pull, coef = (X.T @ errors / len(y)).reshape(3, 6), model.coef_.T.reshape(3, 6)
    assert np.linalg.norm(pull, axis=1).max() < 0.03 * (1 + 1e-5)
    assert_close(pull[0], 0.03 * coef[0] / np.linalg.norm(coef[0]))


@each_kind
@pytest.mark.parametrize("shift", [0, 500])
def test_the_grid_and_the_folds_use_the_offset(kind, shift):
    X, y, offset = sample(kind)
    single, search = KINDS[kind]
    offset = offset + shift
    model = search(2, alphas=8, cv=KFold(3), tol=1e-8).fit(X, y, offset=offset)
    for factor in (1.001, 0.99):
        first = single(2, alpha=factor * model.alphas_[0]).fit(X, y, offset=offset)
        assert first.coef_.any() == (factor < 1)
    fold = single(2, alpha=model.alphas_[3]).fit(X[50:], y[50:], offset=offset[50:])
    if kind == "counts":
        loss = sklearn.metrics.mean_poisson_deviance(
            y[:50], fold.predict(X, offset)[:50]
        )
    else:
        loss = sklearn.metrics.log_loss(y[:50], fold.predict_proba(X, offset)[:50])
    assert model.loss_path_[3, 0] == pytest.approx(loss, rel=1e-4)
    rough = search(2, alphas=8, cv=KFold(3)).fit(X, y, offset=offset)
    assert_close(rough.loss_path_[:3], model.loss_path_[:3], 2e-2)


@each_kind
def test_predicting_without_the_offset_is_refused(kind):
    X, y, offset = sample(kind)
    model = KINDS[kind][0](2).fit(X, y, offset=offset)
    for name in ("predict", "predict_proba", "decision_function", "score"):
        if hasattr(model, name):
            with pytest.raises(ValueError, match="fitted with an offset"):
                getattr(model, name)(*(X, y)[: 1 + (name == "score")])
    assert np.array_equal(model.predict(X, 0), model.predict(X, 0 * offset))
    assert len(model.fit(X, y).predict(X)) == len(y)


@pytest.mark.parametrize(
    ("kind", "offset", "message"),
    [
        ("counts", np.zeros(7), r"shape \(150,\)"),
        ("three", np.zeros(150), "a column for each class"),
        ("counts", np.r_[0, -np.inf, np.zeros(148)], "position 1"),
        ("two", "years", "real numbers"),
        ("two", np.full(150, 1j), "real numbers"),
    ],
)
def test_a_bad_offset_is_named(kind, offset, message):
    X, y, _ = sample(kind)
    with pytest.raises(ValueError, match=message):
        KINDS[kind][0]().fit(X, y, offset=offset)


def test_least_squares_says_what_to_do_with_an_offset():
    X, y, offset = sample("counts")
    with pytest.raises(TypeError, match="Subtract it from y"):
        sb.GroupLassoCV().fit(X, y, offset=offset)


@each_kind
@pytest.mark.parametrize("searches", [False, True])
def test_routing_takes_the_offset_to_fit_and_score(kind, searches):
    X, y, offset = sample(kind)
    model = KINDS[kind][searches](2).set_params(**{"cv": 2} if searches else {})
    Z = StandardScaler().fit(X[75:]).transform(X)
    fitted = clone(model).fit(Z[75:], y[75:], offset=offset[75:])
    expected = pytest.approx(fitted.score(Z[:75], y[:75], offset=offset[:75]))
    cv = [(np.arange(75, 150), np.arange(75))]
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_validate(model, Z, y, cv=cv, params={"offset": offset})
        assert scores["test_score"][0] == expected
        search = GridSearchCV(model, {}, cv=cv)
        assert search.fit(Z, y, offset=offset).best_score_ == expected
        # In version 1.6 a search passes a pipeline's score no metadata of its steps.
        if not sklearn.__version__.startswith("1.6"):
            search.set_params(estimator=make_pipeline(StandardScaler(), model))
            assert search.fit(X, y, offset=offset).best_score_ == expected
        selector = sb.SelectGroups(model).fit(Z[75:], y[75:], offset=offset[75:])
        assert_close(selector.estimator_.coef_, fitted.coef_)


def test_a_table_pipeline_and_its_path_take_the_offset():
    pd, plt = pytest.importorskip("pandas"), pytest.importorskip("matplotlib.pyplot")
    X, y, offset = sample("counts")
    frame = pd.DataFrame(X, columns=list("abcdef"))
    model = sb.table_pipeline(sb.PoissonGroupLassoCV(alphas=10, rule="1se"))
    with sklearn.config_context(enable_metadata_routing=True):
        model.fit(frame, y, offset=pd.Series(offset))
        assert model.predict(frame, offset=offset).sum() == pytest.approx(y.sum())
    assert model[-1].active_groups_.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="fitted with an offset"):
        RegularizationPathDisplay.from_estimator(model, frame, y)
    display = RegularizationPathDisplay.from_estimator(model, frame, y, offset=offset)
    chosen = display.norms[:, display.alphas == model[-1].alpha_].ravel()
    assert_close(chosen, np.abs(model[-1].coef_) * model[0].scale_, 1e-3)
    plt.close(display.figure_)


@pytest.mark.parametrize("kind", ["counts", "two"])
def test_separation_is_judged_with_the_offset(kind):
    X, y, offset = sample(kind)
    model = KINDS[kind][0](alpha=0)
    model.fit(X, y, offset=3 * offset)
    level = (y == 0) & (np.cumsum(y == 0) < 6)
    with pytest.warns(IllConditionedWarning, match=r"groups \[6\]"):
        model.fit(np.c_[X, level], y, offset=offset)
