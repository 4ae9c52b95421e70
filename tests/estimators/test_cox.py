"""Cox regression, against statsmodels and against loops over the risk sets."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import logsumexp, softmax
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.model_selection import GridSearchCV, KFold, TimeSeriesSplit
from sklearn.utils.estimator_checks import parametrize_with_checks
from statsmodels.duration.hazard_regression import PHReg

import sklearn_blocksparse as sb
from sklearn_blocksparse import plotting
from sklearn_blocksparse.estimators._core import problem
from sklearn_blocksparse.estimators._lasso import folds
from sklearn_blocksparse.exceptions import IllConditionedWarning
from sklearn_blocksparse.solvers.group_lasso.terms.cox import Cox
from sklearn_blocksparse.solvers.group_lasso.terms.risk_sets import RiskSets, log_cumsum
from tests.catalogue import assert_close

each_rule = pytest.mark.parametrize("ties", ["efron", "breslow"])


def sample(n=120, p=8, is_tied=True):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    time, end = rng.exponential(np.exp(X[:, 1] - X[:, 0])), rng.exponential(2, n)
    seen = np.minimum(time, end)
    y = np.c_[np.round(seen, 1) if is_tied else seen, time < end]
    return X, y, rng.choice([0, 0.5, 1, 3], n)


def by_loops(y, z, weights, ties):
    """Return the deviance over two, and minus its gradient in the scores."""
    y, total, pull = np.where(weights[:, None] > 0, y, [-1, 0]), 0.0, np.zeros(len(z))
    for time in np.unique(y[y[:, 1] > 0, 0]):
        tied, at_risk = (y[:, 0] == time) & (y[:, 1] > 0), y[:, 0] >= time
        total, pull = total - weights[tied] @ z[tied], pull + weights * tied
        for left in np.arange(tied.sum()) / tied.sum() * (ties == "efron"):
            logs = z[at_risk] + np.log((weights * (1 - left * tied))[at_risk])
            least = np.log(weights[tied].sum() * (1 - left))
            total += weights[tied].mean() * (logsumexp(logs) - least)
            pull[at_risk] -= weights[tied].mean() * softmax(logs)
    return total, pull


@each_rule
@pytest.mark.parametrize("is_tied", [True, False])
def test_no_penalty_gives_the_fit_of_statsmodels(ties, is_tied):
    X, y, _ = sample(is_tied=is_tied)
    offset = np.sin(np.arange(len(y)))
    expected = PHReg(y[:, 0], X, y[:, 1], offset=offset, ties=ties).fit()
    for alpha in (0, 1e-9):
        model = sb.CoxGroupLasso(2, alpha=alpha, ties=ties).fit(X, y, offset=offset)
        assert_close(model.coef_, expected.params)
        assert model.n_iter_ < 25


@each_rule
@pytest.mark.parametrize("spread", [1, 3000])
def test_the_loss_of_a_batch_is_that_of_each_problem(ties, spread):
    X, y, weights = sample()
    W, Z = np.c_[weights, weights[::-1], y[:, 0] < 0.5], spread * X[:, :3]
    loss = Cox(RiskSets(y[:, 0], y[:, 1] > 0), ties == "efron").weighted(W)
    values = np.sum(W * loss(None, Z.reshape(-1, 1)).reshape(W.shape), axis=0)
    pulls = W * (y[:, 1:] - loss.mean(Z))
    for k in range(3):
        value, pull = by_loops(y, Z[:, k], W[:, k], ties)
        assert values[k] == pytest.approx(value, rel=1e-12)
        assert_close(pulls[:, k], pull, 1e-10)


def test_long_running_sums_keep_their_digits():
    logs = np.random.default_rng(0).normal(0, [1, 1, 5, 50, 500], (1003, 5))
    assert_close(log_cumsum(logs), np.logaddexp.accumulate(logs), 1e-14)
    assert_close(log_cumsum(logs / 500), np.logaddexp.accumulate(logs / 500), 1e-14)


@each_rule
@pytest.mark.parametrize("spread", [1, 3000])
def test_the_root_of_the_hessian_is_exact(ties, spread):
    X, y, weights = sample()
    z, step, w = spread * X[:, :1], X[:, 1:2], weights[:, None]
    loss = Cox(RiskSets(y[:, 0], y[:, 1] > 0), ties == "efron").weighted(w)
    root = loss.hessian_root(w * y[:, 1:], z, w * (y[:, 1:] - loss.mean(z)))
    pulls = [
        by_loops(y, (z + t * step)[:, 0], weights, ties)[1] for t in (-1e-5, 0, 1e-5)
    ]
    assert_close(root.adjoint(root.residual[:, 0])[:, 0], pulls[1], 1e-10)
    if spread == 1:  # Far out, the root adds curvature on purpose.
        product = root.adjoint(root.apply(1 * step))[:, 0]
        assert_close(product, (pulls[0] - pulls[2]) / 2e-5)


@each_rule
@pytest.mark.parametrize(
    "params",
    [
        {},
        {"l1_ratio": 0.4},
        {"ridge": 0.1, "weights": [1, 0, 2, 1]},
        {"positive": True},
        {"penalty": "mcp"},
        {"penalty": "scad"},
    ],
)
def test_a_fit_is_a_fixed_point_of_the_proximal_step(ties, params):
    X, y, weights = sample()
    alpha, ratio = 0.12, params.get("l1_ratio", 0)
    model = sb.CoxGroupLasso(2, alpha=alpha, ties=ties, **params).fit(X, y, weights)
    coef = model.coef_
    pull = X.T @ by_loops(y, X @ coef, weights, ties)[1] / weights.sum()
    moved = coef + pull - model.ridge * coef
    moved = np.sign(moved) * np.maximum(np.abs(moved) - alpha * ratio, 0)
    moved = (np.maximum(moved, 0) if model.positive else moved).reshape(4, 2)
    at = np.average(y[:, 1], weights=weights) * np.hypot(coef[::2], coef[1::2])
    slopes = {
        "l21": alpha * (1 - ratio) * np.array(params.get("weights", 1)),
        "mcp": np.maximum(alpha - at / 3, 0),
        "scad": np.clip((3.7 * alpha - at) / 2.7, 0, alpha),
    }[model.penalty]
    kept = np.maximum(1 - slopes / (np.linalg.norm(moved, axis=1) + 1e-300), 0)
    assert_close((moved * kept[:, None]).ravel(), coef)
    assert 0 < np.count_nonzero(coef) < 8


def test_the_origin_and_the_form_of_the_data_do_not_matter(monkeypatch):
    monkeypatch.setattr(problem, "_MAX_DENSIFIED_ENTRIES", 0)
    X, y, _ = sample()
    X = np.c_[X * (X > 0), np.ones(len(X))]
    model = sb.CoxGroupLassoCV(3, alphas=8, cv=3, standardize=True)
    coef = model.fit(X, y).coef_
    curves = model.predict_survival_function(X)
    records = np.rec.fromarrays([y[:, 1] > 0, 7 * y[:, 0]], names="died,days")
    for other, target in [
        (sparse.csr_array(X), y),
        (X + 1e5, records),
        (X.astype(np.float32), np.rec.fromarrays(y.T)),
    ]:
        model = pickle.loads(pickle.dumps(model.fit(other, target)))
        assert_close(model.coef_, coef, 1e-4)
        assert_close(model.predict_survival_function(other), curves, 1e-4)


def test_efrons_rule_converges_when_nearly_all_times_are_tied():
    rng = np.random.default_rng(0)
    X, y = rng.random((10, 20)), np.c_[rng.integers(0, 3, 10), np.ones(10)]
    X, y = X.repeat(4, axis=0), y.repeat(4, axis=0)
    model = sb.CoxGroupLasso(alpha=1e-3).fit(X, y)
    pull = X.T @ by_loops(y, model.predict(X), np.ones(40), "efron")[1] / 40
    assert_close(pull[model.coef_ != 0], 1e-3 * np.sign(model.coef_[model.coef_ != 0]))
    assert model.n_iter_ < 15


def test_a_column_that_gives_the_times_away_is_separation():
    X = sample()[0][:, :3]
    y = np.c_[np.exp(X[:, 1]), np.ones(len(X))]
    with pytest.warns(IllConditionedWarning, match=r"groups \[1\]"):
        model = sb.CoxGroupLassoCV(penalty="mcp", cv=2).fit(X, y)
    assert model.score(X, y) == 1


@pytest.mark.filterwarnings("ignore:The columns of X differ in scale")
def test_an_outlying_risk_does_not_drown_the_rest():
    X, y, _ = sample(is_tied=False)
    first = y[:, 0].argmin()
    X[first, 0], y[first, 1] = 1e4, 1
    rest = sb.CoxGroupLasso(alpha=1 / 119).fit(
        np.delete(X, first, 0), np.delete(y, first, 0)
    )
    assert_close(sb.CoxGroupLasso(alpha=1 / 120).fit(X, y).coef_, rest.coef_)


@each_rule
@pytest.mark.parametrize("cv", [KFold(3), TimeSeriesSplit(2)])
@pytest.mark.parametrize("tol", [None, 1e-9])
def test_folds_are_scored_by_the_cross_validated_likelihood(ties, cv, tol):
    X, y, weights = sample()
    model = sb.CoxGroupLassoCV(2, alphas=[0.5, 0.1, 0.02], cv=cv, ties=ties, tol=tol)
    model.fit(X, y, weights)
    for k, (train, test) in enumerate(cv.split(X)):
        fold = sb.CoxGroupLasso(2, alpha=0.1, ties=ties)
        z = fold.fit(X[train], y[train], weights[train]).predict(X)
        both, own = (
            by_loops(y[rows], z[rows], weights[rows], ties)[0]
            for rows in (np.r_[train, test], train)
        )
        expected = 2 * (both - own) / weights[test].sum()
        assert model.loss_path_[1, k] == pytest.approx(expected, 1e-5 if tol else 3e-3)


def test_folds_share_the_events(monkeypatch):
    X, y, _ = sample(is_tied=False)
    y[20:, 1], tests, run = 0, [], folds.FoldTask.run

    def spy(task):
        tests[:] = [fold.test for fold in task.folds]
        return run(task)

    monkeypatch.setattr(folds.FoldTask, "run", spy)
    model = sb.CoxGroupLassoCV(2, l1_ratio=[0, 0.5]).fit(X, y)
    assert len(tests) == 5
    assert np.ptp([y[test, 1].sum() for test in tests]) <= 1
    assert model.loss_path_.shape == (2, 100, 5)
    for factor in (1.001, 0.99):
        first = sb.CoxGroupLasso(2, alpha=factor * model.alphas_[0, 0]).fit(X, y)
        assert first.coef_.any() == (factor < 1)


def test_uneven_events_do_not_swamp_the_standard_error():
    X, y, weights = sample(300)
    y[:150:2, 1] = 0
    model = sb.CoxGroupLassoCV(2, alphas=[9, 0.1, 0.03], cv=KFold(3), rule="1se")
    model.fit(X, y, weights, offset=X[:, 7] / 9)
    assert np.ptp(model.loss_path_[0]) > 1
    assert model.standard_errors_[0] < 1e-4
    assert model.active_groups_.tolist() == [0]


def test_a_single_event_cannot_choose_alpha():
    X, y, _ = sample()
    y[:, 1] = np.arange(len(y)) == 3
    with pytest.warns(UserWarning, match="cannot choose alpha"):
        assert not sb.CoxGroupLassoCV().fit(X, y).coef_.any()


@each_rule
def test_the_curves_sum_the_hazard_over_the_risk_sets(ties):
    X, y, weights = sample()
    model = sb.CoxGroupLasso(2, ties=ties).fit(X, y, weights)
    risks, is_event = np.exp(model.predict(X)), y[:, 1] * weights > 0
    assert np.array_equal(model.event_times_, np.unique(y[is_event, 0]))
    jumps = []
    for time in model.event_times_:
        tied = is_event & (y[:, 0] == time)
        left = np.arange(tied.sum()) / tied.sum() * (ties == "efron")
        sums = weights * risks @ (y[:, 0] >= time) - left * (weights * risks @ tied)
        jumps.append(np.sum(weights[tied].mean() / sums))
    expected = np.exp(-np.outer(risks, np.cumsum(jumps)))
    assert_close(model.predict_survival_function(X), expected, 1e-12)
    later = model.predict_survival_function(X, [model.event_times_[2] + 0.05, 1e9])
    assert_close(later, expected[:, [2, -1]], 1e-12)
    assert np.all(model.fit(X, y + [1, 0]).predict_survival_function(X, 0.5) == 1)
    with pytest.raises(ValueError, match="times must"):
        model.predict_survival_function(X, [1, np.nan])


def test_the_score_counts_the_pairs():
    X, y, weights = sample()
    model = sb.CoxGroupLasso(2, alpha=0.2).fit(X, y)
    X, (time, event) = X.round(), y.T
    outlasts = (time > time[:, None]) | (time == time[:, None]) & (event == 0)
    pairs = np.outer(weights * event, weights) * outlasts
    z = model.predict(X)
    right = (1 + np.sign(z[:, None] - z)) / 2
    assert model.score(X, y, weights) == pytest.approx(np.average(right, weights=pairs))
    assert model.score(0 * X, y) == 0.5
    with pytest.warns(UndefinedMetricWarning):
        assert model.score(X, y * [1, 0]) == 0.5


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y: y * [1, 0], "no events"),
        (lambda y: y - [1, 0], "negative times"),
        (lambda y: np.r_[y[:-1], [[np.nan, 1]]], "missing times.*position 119"),
        (lambda y: [*y[:-1].tolist(), [1, None]], "missing events"),
        (lambda y: y + [np.inf, 0], "infinite times"),
        (lambda y: y[:, ::-1], "swapped"),
        (lambda y: y + [0, 1], "got 2"),
        (lambda y: y[:, 0], "two columns"),
        (lambda y: y[1:], "inconsistent numbers"),
        (lambda y: y.astype("M8[D]"), "difference of two dates"),
    ],
)
def test_bad_survival_data_are_named(spoil, message):
    X, y, _ = sample()
    with pytest.raises(ValueError, match=message):
        sb.CoxGroupLassoCV().fit(X, spoil(y))


def test_a_level_without_events_is_separation():
    X, y, _ = sample()
    level = (y[:, 1] == 0) & (X[:, 2] > 0.5)
    with pytest.warns(IllConditionedWarning, match=r"groups \[8\].*hazard ratio"):
        sb.CoxGroupLasso(alpha=0).fit(np.c_[X, level], y)


def test_a_raw_frame_goes_through_searches_selection_and_displays():
    X, y, _ = sample(300, 4)
    frame = pd.DataFrame(X, columns=list("abcd")).assign(b=np.where(X[:, 1] > 0, *"uv"))
    y = pd.DataFrame({"days": y[:, 0], "died": y[:, 1] > 0})
    model = sb.table_pipeline(sb.CoxGroupLassoCV(alphas=10, rule="1se"), splines=3)
    assert list(sb.SelectGroups(model).fit_transform(frame, y)) == ["a", "b"]
    effects = plotting.EffectDisplay.from_estimator(model.fit(frame, y))
    assert effects.effect_name == "effect on log hazard"
    path = plotting.RegularizationPathDisplay.from_estimator(model, frame, y)
    chosen = path.norms[:, path.alphas == model[-1].alpha_].ravel()
    assert np.flatnonzero(chosen).tolist() == [0, 1]
    plotting.GroupNormDisplay.from_estimator(model)
    plt.close("all")
    search = GridSearchCV(sb.CoxGroupLasso(), {"alpha": [9, 0.05]}, cv=2).fit(X, y)
    assert search.best_score_ > 0.7


class FromOneColumn:
    """scikit-learn's checks make a 1-D y, which is read here as uncensored times."""

    def _check_input(self, X, y, sample_weight, **options):
        return super()._check_input(X, self._as_survival(y), sample_weight, **options)

    def score(self, X, y):
        return super().score(X, self._as_survival(y))

    @staticmethod
    def _as_survival(y):
        return y if y is None else np.c_[np.abs(y), np.ones(len(np.asarray(y)))]


class Checked(FromOneColumn, sb.CoxGroupLasso):
    pass


class CheckedCV(FromOneColumn, sb.CoxGroupLassoCV):
    pass


@parametrize_with_checks(
    [Checked(ties="breslow"), CheckedCV(alphas=5, cv=2, ties="breslow")]
)
def test_the_scikit_learn_checks(estimator, check):
    check(estimator)
