import pickle

import numpy as np
import pytest
from sklearn.metrics import log_loss, mean_poisson_deviance
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.utils.class_weight import compute_sample_weight

import sklearn_blocksparse as sb
from tests.catalogue import assert_close
from tests.solvers.group_lasso.objectives import AT_ONE_ALPHA, CROSS_VALIDATED, respond

X = np.random.default_rng(0).standard_normal((90, 20))
SIGNAL = X[:, :4].sum(axis=1)
classes = pytest.mark.parametrize("loss", ["binary", "multinomial"])


@classes
def test_any_labels(loss):
    codes = respond(loss, SIGNAL)
    names = np.array(["ant", "bee", "cat"])[codes]
    model = pickle.loads(
        pickle.dumps(sb.LogisticGroupLasso(4, alpha=0.15).fit(X, names))
    )
    assert_close(model.coef_, sb.LogisticGroupLasso(4, alpha=0.15).fit(X, codes).coef_)
    is_kept = np.isin(np.arange(20) // 4, model.active_groups_)
    assert ((model.coef_ != 0) == is_kept).all() and is_kept[0] and not is_kept.all()
    assert_close(model.predict_proba(X).sum(axis=1), np.ones(90))
    assert np.mean(model.predict(X) == names) > 0.7


@classes
@pytest.mark.parametrize("class_weight", ["balanced", {0: 3.0}])
def test_class_weights_are_sample_weights(loss, class_weight):
    y, model = respond(loss, SIGNAL), sb.LogisticGroupLasso(4)
    expected = model.fit(X, y, compute_sample_weight(class_weight, y)).coef_
    assert_close(model.set_params(class_weight=class_weight).fit(X, y).coef_, expected)


@pytest.mark.parametrize("edges", [[0], [-1, 1]])
@pytest.mark.parametrize(
    "model",
    [
        sb.LogisticGroupLasso(4, alpha=0),
        sb.LogisticGroupLasso(4, alpha=1e-8),
        sb.LogisticGroupLasso(4, penalty="mcp"),
        sb.LogisticGroupLasso(4, weights={0: 0}),
        sb.LogisticGroupLassoCV(4),
    ],
)
@pytest.mark.filterwarnings("ignore:Separation")
def test_separable_classes_end_cleanly(model, edges):
    y = np.digitize(SIGNAL, edges)
    apart = X + y[:, None] * (np.arange(20) < 4)
    assert model.fit(apart, y).score(apart, y) == 1
    assert np.isfinite(model.predict_log_proba(apart)).all()


@classes
@pytest.mark.filterwarnings("ignore:The least populated class")
def test_a_class_that_a_fold_lacks(loss):
    y = respond(loss, SIGNAL)
    y[0] = 7
    model = sb.LogisticGroupLassoCV(4).fit(X, y)
    assert model.classes_[-1] == 7 and np.isfinite(model.loss_path_).all()
    assert model.score(X, y) > 0.75


@pytest.mark.parametrize("loss", ["binary", "multinomial", "poisson"])
def test_the_held_out_losses_are_those_of_separate_fits(loss):
    y, alphas, expected = respond(loss, SIGNAL), [0.2, 0.05, 0.01], np.zeros((3, 5))
    folds = KFold() if loss == "poisson" else StratifiedKFold()
    for fold, (train, test) in enumerate(folds.split(X, y)):
        for i, alpha in enumerate(alphas):
            fit = AT_ONE_ALPHA[loss](4, alpha=alpha, standardize=True).fit(
                X[train], y[train]
            )
            expected[i, fold] = (
                mean_poisson_deviance(y[test], fit.predict(X[test]))
                if loss == "poisson"
                else log_loss(y[test], fit.predict_proba(X[test]))
            )
    model = CROSS_VALIDATED[loss](4, alphas=alphas, cv=folds, standardize=True)
    assert_close(model.fit(X, y).loss_path_, expected, 0.01)
    assert_close(model.set_params(tol=1e-8).fit(X, y).loss_path_, expected, 1e-4)


def test_rates_weighted_by_exposure_are_pooled_counts():
    counts = np.array([respond("poisson", SIGNAL, seed) for seed in range(2)])
    model, exposure = sb.PoissonGroupLasso(4), 1 + (np.arange(90) < 40)
    expected = model.fit(np.r_[X, X[:40]], np.r_[counts[0], counts[1, :40]]).coef_
    rates = (counts[0] + (exposure - 1) * counts[1]) / exposure
    assert_close(model.fit(X, rates, exposure).coef_, expected)


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (sb.PoissonGroupLasso(), SIGNAL, "negative"),
        (sb.PoissonGroupLassoCV(), SIGNAL, "negative"),
        (sb.LogisticGroupLasso(), SIGNAL, "continuous"),
        (sb.LogisticGroupLasso(), np.ones(90), "two classes"),
        (sb.LogisticGroupLasso(class_weight={"x": 2}), SIGNAL > 0, "lacks"),
        (sb.GroupLasso(l1_ratio=1.5), SIGNAL, "l1_ratio"),
        (sb.GroupLasso(penalty="scad", concavity=1), SIGNAL, "above 1"),
        (sb.GroupLassoCV(rule="2se"), SIGNAL, "rule"),
    ],
)
def test_bad_input_names_its_cause(model, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)
