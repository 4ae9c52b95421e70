import warnings

import numpy as np
import pytest
from sklearn.metrics import log_loss

import sklearn_blocksparse as sb
from benchmarks.matrices import planted
from sklearn_blocksparse.datasets import make_block_sparse
from sklearn_blocksparse.estimators._lasso import early_stopping
from sklearn_blocksparse.exceptions import GridWarning
from tests.catalogue import assert_close


def make_data(snr):
    return make_block_sparse(100, 60, groups=4, n_nonzero=3, snr=snr, random_state=0)[
        :2
    ]


@pytest.mark.parametrize(("snr", "ends"), [(0, (1e-3, 1)), (90, (1e-9, 1e-4))])
def test_the_default_grid_extends_further_with_less_noise(snr, ends):
    X, y = make_data(snr)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = sb.GroupLassoCV(4).fit(X, y)
    alphas = model.alphas_
    assert (
        model.mse_path_.shape == (100, 5) and ends[0] < alphas[-1] / alphas[0] < ends[1]
    )
    assert alphas[-1] < model.alpha_
    exact = sb.GroupLassoCV(4, alphas=alphas, tol=1e-8).fit(X, y).mse_path_.mean(1)
    assert exact[alphas == model.alpha_] < 1.03 * exact.min()
    assert model.mse_path_.mean(axis=1).min() == pytest.approx(exact.min(), rel=0.03)
    assert_close(model.coef_, sb.GroupLasso(4, alpha=model.alpha_).fit(X, y).coef_)


@pytest.mark.parametrize(
    ("grid", "end"), [({"eps": 0.5}, "smallest"), ({"alphas": [1e-7, 1e-8]}, "largest")]
)
def test_a_best_alpha_at_an_end_of_a_given_grid_warns(grid, end):
    with pytest.warns(GridWarning, match=end) as caught:
        model = sb.GroupLassoCV(4, **grid).fit(*make_data(10))
    assert caught[0].filename == __file__
    assert model.alphas_[-1] / model.alphas_[0] == pytest.approx(grid.get("eps", 0.1))


def test_one_standard_error():
    model = sb.GroupLassoCV(4, rule="1se").fit(*make_data(5))
    mean = model.mse_path_.mean(axis=1)
    limit = mean.min() + model.mse_path_[mean.argmin()].std(ddof=1) / np.sqrt(5)
    assert (
        model.alpha_
        == model.alphas_[mean <= limit].max()
        > model.alphas_[mean.argmin()]
    )


def test_a_shared_support_has_one_alpha():
    X, y = make_data(10)
    Y = np.c_[y, X[:, 0] - y]
    model = sb.GroupLassoCV(4, shared_support=True).fit(X, Y)
    fit = sb.GroupLasso(4, alpha=model.alpha_, shared_support=True).fit(X, Y)
    assert model.mse_path_.shape == (100, 5)
    assert_close(model.coef_, fit.coef_)


@pytest.mark.parametrize("kind", ["blur", "large irrelevant group"])
def test_the_default_grid_is_as_good_as_a_fixed_one(kind):
    for p in (planted(kind, seed) for seed in range(3)):
        ours, fixed = (
            p.error(
                sb.GroupLassoCV(p.groups, alphas=15, fit_intercept=False, **grid)
                .fit(p.X, p.y)
                .coef_
            )
            for grid in ({}, {"eps": 1e-3, "tol": 1e-4})
        )
        assert ours < 3 * fixed


@pytest.mark.parametrize("seed", [19, 105, 216])
def test_the_grid_outlasts_a_large_group_that_helps_by_chance(seed):
    p = planted("large irrelevant group", seed)
    model = sb.GroupLassoCV(p.groups, fit_intercept=False).fit(p.X, p.y)
    assert p.error(model.coef_) < 0.05


def test_a_non_convex_fit_is_as_good_as_the_loss_that_chose_it():
    """A group enters all at once, so a loss between two knots may be no fit's."""
    rng = np.random.default_rng(0)
    X, noise = rng.standard_normal((2000, 4)) / 2, rng.logistic(size=2000)
    # These move the second group's entry across the span between two knots.
    for effect in np.linspace(1.5, 3, 16):
        y = noise < X @ [4, effect, 0, 0]
        model = sb.LogisticGroupLassoCV(penalty="mcp", rule="1se").fit(X, y)
        losses = model.loss_path_ @ model.fold_weights_
        claimed = losses[model.alphas_ == model.alpha_]
        assert log_loss(y, model.predict_proba(X)) < claimed
        assert list(model.active_groups_) == [0, 1]


def test_the_default_grid_ends_although_a_ridge_leaves_signal_in_the_residual():
    X, y = make_data(40)
    model = sb.GroupLassoCV(4, ridge=np.mean(X**2)).fit(X, y)
    assert model.alphas_[-1] > 1e-6 * model.alphas_[0]
    deep = sb.GroupLassoCV(4, ridge=model.ridge, eps=1e-9).fit(X, y)
    assert model.mse_path_.mean(axis=1).min() < 1.01 * deep.mse_path_.mean(axis=1).min()


def test_a_dip_of_a_non_convex_curve_does_not_end_the_grid_while_the_lasso_gains():
    dip = np.array([1.3, 0.9, 1.0, 1.1, 1.2, 1.2, 0.4, 0.2, 0.3, 0.3, 0.3, 0.3])
    lasso = np.array([1.3, 1.1, 0.9, 0.7, 0.6, 0.5, 0.4, 0.3, 0.25, 0.25, 0.25, 0.25])
    rule, signs = early_stopping.EarlyStopping(1e-4, 0), (dip, np.zeros(12, bool))
    assert rule.end(early_stopping.MeanCurve(dip, dip, *signs)) == 5
    assert rule.end(early_stopping.MeanCurve(dip, lasso, *signs)) == 11
