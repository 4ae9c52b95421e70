"""Folds of unlike weight, and events that are rare or bunched."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.model_selection import KFold, TimeSeriesSplit, cross_val_predict

import sklearn_blocksparse as sb
from tests.catalogue import assert_close

pytestmark = pytest.mark.filterwarnings("error:Cross-validation cannot")
X = np.random.default_rng(0).standard_normal((300, 15))
SIGNAL = X[:, :3].sum(axis=1)


def bunched_counts(rows):
    y = np.zeros(len(X))
    y[rows] = np.random.default_rng(1).poisson(3 * np.exp(0.7 * SIGNAL[rows]))
    return y


@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_mean_loss_is_that_of_all_held_out_samples(is_weighted):
    y, rows = SIGNAL + np.random.default_rng(1).normal(0, 3, 300), np.arange(300)
    weights = np.geomspace(1, 100, 300) if is_weighted else np.ones(300)
    cv = [(np.delete(rows, test), test) for test in np.split(rows, [10, 40, 150])]
    alphas, expected = [1, 0.3, 0.1, 0.01], []
    for alpha in alphas:
        fit, params = sb.GroupLasso(3, alpha=alpha), {"sample_weight": weights}
        errors = y - cross_val_predict(fit, X, y, cv=cv, params=params)
        expected.append(np.average(errors**2, weights=weights))
    model = sb.GroupLassoCV(3, alphas=alphas, cv=cv, tol=1e-8).fit(X, y, weights)
    assert_close(model.mse_path_ @ model.fold_weights_, expected)
    assert model.alpha_ == alphas[np.argmin(expected)]


def test_equal_folds_have_the_usual_standard_error():
    model = sb.GroupLassoCV(3, cv=7).fit(X[:, 1:13], SIGNAL)
    assert_close(model.standard_errors_, model.mse_path_.std(axis=1, ddof=1) / 7**0.5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("has_counts", [False, True])
def test_rows_sorted_by_exposure(seed, has_counts):
    rng = np.random.default_rng(seed)
    exposure = np.sort(rng.lognormal(2, 1.5, 300))
    rates = rng.poisson(exposure * np.exp(0.1 * SIGNAL)) / exposure
    model = (sb.PoissonGroupLassoCV if has_counts else sb.GroupLassoCV)(3, rule="1se")
    assert 0 in model.fit(X, rates, exposure).active_groups_


@pytest.mark.parametrize("kind", [sb.GroupLassoCV, sb.PoissonGroupLassoCV])
def test_a_panel_that_is_sorted_by_firm_keeps_the_firms(kind):
    firms = np.eye(5).repeat(60, axis=0)
    y = np.random.default_rng(0).poisson(firms @ [2, 20, 5, 40, 10])
    model = kind([5, 3], rule="1se").fit(np.c_[firms, X[:, :3]], y)
    assert model.score(np.c_[firms, X[:, :3]], y) > 0.85


def test_a_splitter_can_read_the_columns():
    class BySign(KFold):
        def split(self, X, y=None, groups=None):
            yield np.flatnonzero(X[:, 2] > 0), np.flatnonzero(X[:, 2] <= 0)

    own, given = (
        sb.GroupLassoCV(3, cv=cv).fit(X, SIGNAL) for cv in (BySign(), BySign().split(X))
    )
    assert_close(own.mse_path_, given.mse_path_)


def test_groups_of_samples_that_the_splitter_does_not_take():
    with (
        config_context(enable_metadata_routing=True),
        pytest.raises(TypeError, match="takes no groups of samples"),
    ):
        sb.GroupLassoCV(3).fit(X, SIGNAL, groups=np.arange(300) % 5)


def test_a_fold_whose_training_rows_have_no_weight():
    weights = 1.0 * (np.arange(300) >= 60)
    model = sb.GroupLassoCV(3, cv=TimeSeriesSplit()).fit(X, SIGNAL, weights)
    assert model.fold_weights_[0] == 0 and model.score(X, SIGNAL) > 0.99


@pytest.mark.parametrize("rows", [np.r_[:60], np.r_[240:300], np.r_[:58, 100, 200]])
def test_bunched_events_are_spread_over_the_folds(rows):
    model = sb.PoissonGroupLassoCV(3).fit(X, bunched_counts(rows))
    assert 0 in model.active_groups_ and model.fold_weights_.all()
    assert model.loss_path_[0].max() < 10 * model.loss_path_[0].min()


def test_a_fold_that_trains_on_no_events_is_left_out():
    y = bunched_counts(np.r_[60:300])
    model = sb.PoissonGroupLassoCV(3, cv=TimeSeriesSplit()).fit(X, y)
    assert_close(model.fold_weights_, [0, 0.25, 0.25, 0.25, 0.25])
    assert 0 in model.active_groups_


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (sb.PoissonGroupLassoCV(3), np.eye(300)[7]),
        (sb.PoissonGroupLassoCV(3, eps=1e-3), np.eye(300)[7]),
        (sb.LogisticGroupLassoCV(3, cv=KFold()), np.eye(300)[7]),
        (sb.PoissonGroupLassoCV(3, cv=KFold()), bunched_counts(np.r_[:60])),
    ],
)
def test_events_that_no_fold_can_test_give_the_empty_model(model, y):
    with pytest.warns(UserWarning, match="cannot choose alpha"):
        model.fit(X, y)
    assert model.alpha_ == model.alphas_[0] and np.abs(model.coef_).max() < 1e-9


@pytest.mark.parametrize("n_events", [0, 2, 3])
def test_a_few_events_are_not_fitted_exactly(n_events):
    model = sb.PoissonGroupLassoCV(3).fit(X, 1.0 * (np.arange(300) < n_events))
    assert model.alpha_ > 0.01 * model.alphas_[0]
