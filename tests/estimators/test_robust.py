"""RobustRegressor against planted outliers, and the fits that know where they are."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import pywt
from scipy import sparse
from scipy.stats import multivariate_normal
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_blocksparse as sb
from sklearn_blocksparse import RobustRegressor
from sklearn_blocksparse.datasets import make_block_sparse
from sklearn_blocksparse.estimators._robust.spikes import (
    _cheapest_outliers,
    find_spikes,
)
from sklearn_blocksparse.metrics import snr
from sklearn_blocksparse.operators import (
    Convolution,
    DCTBasis,
    Mask,
    SubsampledDCT,
    WaveletBasis,
    make_gaussian_matrix,
)
from sklearn_blocksparse.plotting import GroupNormDisplay, RegularizationPathDisplay
from tests.catalogue import assert_close, build, having, small_problem


def spoil(y, count, size=10.0, seed=0):
    """Add spikes of about ``size`` times its spread to y; mask the sound rows too."""
    rng, y = np.random.default_rng(seed), y.copy()
    rows = rng.choice(len(y), count, replace=False)
    y[rows] += size * y.std() * rng.choice([-1, 1], count) * rng.uniform(1, 2, count)
    return y, ~np.isin(np.arange(len(y)), rows)


def planted(seed=0, snr=30):
    return make_block_sparse(
        120, 240, groups=4, n_nonzero=5, snr=snr, random_state=seed
    )


def assert_as_if_known(estimator, X, y, is_sound, weights=1.0):
    model = RobustRegressor(estimator).fit(X, y, weights * np.ones(len(y)))
    assert np.array_equal(model.inlier_mask_, is_sound)
    known = clone(estimator).fit(X, y, sample_weight=weights * is_sound)
    assert_close(model.predict(X), known.predict(X), 1e-9)
    return model


@having()
def test_every_regressor_loses_its_spikes(name):
    X, y, _ = small_problem(n_rows=90)
    assert_as_if_known(build(name), X, *spoil(y, 4))


@pytest.mark.parametrize("size", [0.5, 2, 1e6])
@pytest.mark.parametrize(
    "cls", [sb.BSBL, sb.BlockVAMP, sb.SubspacePursuit, sb.GroupBasisPursuit]
)
def test_an_eighth_of_the_rows_spoilt(cls, size):
    X, y, _ = planted()
    assert_as_if_known(cls(4), X, *spoil(y, 15, size))


@pytest.mark.parametrize("cls", [sb.BlockVAMP, sb.BlockOMP, sb.GroupBasisPursuit])
def test_noiseless_data_are_recovered_exactly(cls):
    X, y, coef = planted(snr=None)
    assert RobustRegressor(cls(4)).fit(X, y).inlier_mask_.all()
    assert_close(assert_as_if_known(cls(4), X, *spoil(y, 10, 1)).coef_, coef)


def test_clean_data_get_the_plain_fit_in_few_fits():
    counts = []
    for X, y, _ in map(planted, range(8)):
        model = RobustRegressor(sb.BlockVAMP(4)).fit(X, y)
        assert np.array_equal(model.coef_, sb.BlockVAMP(4).fit(X, y).coef_)
        counts.append(model.n_fits_)
    assert np.mean(counts) < 2 and max(counts) <= 3


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, pd.DataFrame])
def test_rows_of_high_leverage_are_rejected_only_if_wrong(container):
    rng = np.random.default_rng(0)
    X, is_sound = rng.standard_normal((150, 8)), np.arange(150) >= 10
    X[10:15] *= 30
    y = X[:, :4].sum(axis=1) + 0.3 * rng.standard_normal(150)
    X[:10, 0] += 100
    assert_as_if_known(sb.BlockOMP(2), container(X), y, is_sound)


def test_a_rare_level_with_a_large_effect_is_no_outlier():
    rng = np.random.default_rng(0)
    X = np.c_[np.arange(200) < 4, rng.standard_normal((200, 5))]
    y = 50 * X[:, 0] + X[:, 1] + 0.3 * rng.standard_normal(200)
    assert RobustRegressor(sb.BSBL()).fit(X, y).inlier_mask_.all()


def test_weights_are_precisions_and_units_do_not_matter():
    X, y, _ = planted(snr=None)
    weights = np.where(np.arange(120) % 5, 1.0, 1e-3)
    y += 1e-3 * np.random.default_rng(0).standard_normal(120) / np.sqrt(weights)
    y, is_sound = spoil(y, 6)
    weights[7], is_sound[7] = 0.0, False
    for unit, offset in [(1.0, 0.0), (1e-9, 1e-3)]:
        spoilt, given = unit * y + offset, weights / unit
        model = assert_as_if_known(sb.BSBL(4), X, spoilt, is_sound, given)
        assert np.array_equal(model.weights_, given * is_sound)


@pytest.mark.parametrize("cls", [sb.BlockVAMP, sb.GroupBasisPursuit])
def test_complex_data(cls):
    (X, _, coef), (other, noise, _) = planted(), planted(1)
    X = X + 1j * other
    y, is_sound = spoil(
        X @ (coef * (1 + 2j)) + 0.02j * noise + 0.02 * noise[::-1], 8, 2j
    )
    model = assert_as_if_known(sb.ComplexRegressor(cls(4)), X, y, is_sound)
    assert model.score(X, y, is_sound) > 0.99


def test_a_compressible_signal_through_an_operator():
    ecg, Phi = pywt.data.ecg()[:500].astype(float), SubsampledDCT(250, 500, 0)
    vamp = sb.BlockVAMP(prior="tree", basis=WaveletBasis("sym6"), fit_intercept=False)
    assert RobustRegressor(vamp).fit(Phi, Phi @ ecg).inlier_mask_.all()
    assert_as_if_known(vamp, Phi, *spoil(Phi @ ecg, 20, 2))


ECG = pywt.data.ecg().astype(float)
KNOWN = np.random.default_rng(0).random(1024) < 0.7


@pytest.mark.parametrize("Phi", [Mask(KNOWN), Convolution(np.hanning(7), 1024)])
def test_patch_mixture_keeps_heartbeats_and_loses_spikes(Phi):
    y = Phi @ ECG
    y += 0.03 * y.std() * np.random.default_rng(1).standard_normal(len(y))
    model = RobustRegressor(sb.PatchMixture()).fit(Phi, y)
    assert model.inlier_mask_.all() and model.n_fits_ == 1
    is_sound = np.arange(len(y)) % 8 > 0
    y += ~is_sound * y.std() * np.resize([2, -8, 5], len(y))
    assert np.array_equal(model.fit(Phi, y).inlier_mask_, is_sound)
    assert snr(ECG, model.signal_) > 27


def test_each_colour_of_an_image_is_judged_by_its_own_neighbours():
    rows, columns = np.indices((16, 20))
    image = np.dstack([np.sin(rows / 3), 9.0 + (columns > 8), np.cos(columns / 4)])
    rng = np.random.default_rng(0)
    Phi = Mask(rng.random((16, 20)) < 0.8, n_channels=3)
    y = Phi @ image.ravel() + 0.02 * rng.standard_normal(Phi.shape[0])
    assert_as_if_known(sb.PatchMixture(), Phi, *spoil(y, 30, 1))


@pytest.mark.parametrize("unit", [1e-9, 1j])
def test_small_spikes_among_samples_of_fast_tones(unit):
    rng = np.random.default_rng(0)
    X = sparse.csr_array(np.eye(512)[rng.random(512) < 0.4])
    coef = 1.0 * np.isin(range(512), [40, 170, 333, 460])
    y = X @ (DCTBasis().operator(512) @ coef) + 1e-3 * rng.standard_normal(X.shape[0])
    vamp = sb.BlockVAMP(basis=DCTBasis(), fit_intercept=False)
    if unit.imag:
        vamp, y = sb.ComplexRegressor(vamp), y + 1e-3j * rng.standard_normal(len(y))
    assert_as_if_known(vamp, X, *spoil(unit * y, 8, unit / abs(unit) / 2))


def test_a_sample_of_low_weight_may_stray_from_its_neighbours():
    rng, weights = np.random.default_rng(0), np.where(np.arange(300) % 9, 1.0, 1e-4)
    y = 100 * np.sin(np.arange(300) / 30) + rng.standard_normal(300) / np.sqrt(weights)
    y[[50, 200]] += 50
    points = np.arange(300.0)[:, None]
    assert list(np.flatnonzero(find_spikes(points, y, weights, 4.5))) == [50, 200]
    assert find_spikes(points, y, np.ones(300), 4.5).sum() > 20
    assert not find_spikes(points, y, weights, 100).any()


def test_stepwise_selection_finds_the_cheapest_outliers():
    rng, lags = np.random.default_rng(0), np.subtract.outer(range(8), range(8))
    covariance = 100 * np.exp(-(lags**2) / 18) + np.eye(8)
    values = rng.multivariate_normal(np.zeros(8), covariance, 10)
    values[:, 3:5] += [30, -20]
    costs, masks = _cheapest_outliers(
        np.tile(covariance, (10, 1, 1)), values, np.full((10, 8), 8.0)
    )
    for y, cost, mask in zip(values, costs, masks, strict=True):
        assert list(np.flatnonzero(mask)) == [3, 4]
        normal = multivariate_normal(cov=covariance[~mask][:, ~mask])
        assert cost == pytest.approx(
            16 - normal.logpdf(y[~mask]) - 3 * np.log(2 * np.pi)
        )


def test_total_variation_without_slack_loses_spikes():
    steps, Phi = (
        np.repeat([0.0, 2, -1, 1], 30),
        make_gaussian_matrix(70, 120, random_state=0),
    )
    tv = sb.TVBasisPursuit(fit_intercept=False)
    assert_close(
        RobustRegressor(tv).fit(Phi, spoil(Phi @ steps, 4)[0]).coef_, steps, 1e-3
    )


@pytest.mark.parametrize("mean", [0.2, 200.0])
def test_counts_are_judged_by_their_own_variance(mean):
    rng = np.random.default_rng(0)
    X, is_sound = rng.standard_normal((300, 4)), np.arange(300) % 30 > 0
    y = rng.poisson(mean * np.exp(X[:, 0])) + 100 * mean * ~is_sound
    assert_as_if_known(sb.PoissonGroupLasso(alpha=1e-3), X, y, is_sound)


def test_routing_takes_an_offset_to_fit_and_score():
    rng = np.random.default_rng(0)
    X, offset = rng.standard_normal((200, 3)), 2 * rng.standard_normal(200)
    y = rng.poisson(np.exp(X[:, 0] + offset + 2))
    y[:4] += 5000
    model, rows = RobustRegressor(sb.PoissonGroupLasso(alpha=1e-3)), np.arange(200)
    with config_context(enable_metadata_routing=True):
        folds, params = [(rows[:150], rows[150:])], {"offset": offset}
        (score,) = cross_val_score(model, X, y, cv=folds, params=params)
    known = model.estimator.fit(X[4:150], y[4:150], offset=offset[4:150])
    expected = known.score(X[150:], y[150:], offset=offset[150:])
    assert score == pytest.approx(expected, abs=1e-3)


def test_each_signal_has_its_own_outliers_unless_they_are_fitted_together():
    X, y, _ = planted()
    Y, is_sound = map(
        np.column_stack, zip(spoil(y, 5), spoil(-y, 5, seed=1), strict=True)
    )
    model = pickle.loads(pickle.dumps(RobustRegressor(sb.BSBL(4)).fit(X, Y)))
    assert np.array_equal(model.inlier_mask_, is_sound)
    assert_close(model.coef_[1], clone(model).fit(X, Y[:, 1]).coef_, 1e-9)
    mean, std = model.predict(X, return_std=True)
    assert_close(mean, X @ model.coef_.T + model.intercept_)
    assert std.shape == Y.shape and model.score(X, Y, is_sound.all(axis=1)) > 0.99

    model.set_params(estimator__shared_support=True).fit(X, Y)
    assert np.array_equal(model.inlier_mask_.T, [is_sound.all(axis=1)] * 2)


def test_in_a_search_with_names_and_groups_of_samples():
    X, y, _ = small_problem(n_rows=90)
    frame, (y, is_sound) = pd.DataFrame(X).add_prefix("x"), spoil(y, 4)
    search = GridSearchCV(
        RobustRegressor(sb.BlockOMP(4)),
        {"estimator__n_nonzero": [1, 2]},
        scoring="neg_median_absolute_error",
        cv=3,
    ).fit(frame, y)
    assert list(search.best_estimator_.active_groups_) == [0, 5]
    assert list(search.best_estimator_.feature_names_in_) == list(frame)
    model = RobustRegressor(sb.GroupLassoCV(4, alphas=5, cv=GroupKFold(2)))
    with config_context(enable_metadata_routing=True):
        model.fit(frame, y, groups=np.arange(90) // 9)
    assert np.array_equal(model.inlier_mask_, is_sound)


def test_selection_and_displays_see_the_fit_without_outliers():
    X, y, _ = small_problem(n_rows=90)
    frame, (y, is_sound) = pd.DataFrame(X[:, :6]).add_prefix("c"), spoil(y, 4)
    lasso = sb.GroupLassoCV(alphas=5, rule="1se")
    model = sb.table_pipeline(RobustRegressor(lasso)).fit(frame, y)
    weights = {"grouplassocv__sample_weight": 1.0 * is_sound}
    known = sb.table_pipeline(lasso).fit(frame, y, **weights)
    bars = [GroupNormDisplay.from_estimator(each).norms for each in (model, known)]
    assert_close(*bars)
    path = RegularizationPathDisplay.from_estimator
    expected = path(known, frame, y, sample_weight=1.0 * is_sound)
    assert_close(path(model, frame, y).norms, expected.norms)
    plt.close("all")
    model.fit(frame, np.c_[y, -y])
    kept = sb.SelectGroups(model).transform(frame)
    assert list(kept) == list(known[-1].active_groups_)
    with pytest.raises(ValueError, match="a fit for each column"):
        GroupNormDisplay.from_estimator(model)


def test_only_too_many_outliers_and_the_last_fit_warn():
    X, y, _ = small_problem(n_rows=120)
    with pytest.warns(UserWarning, match="rejected 40 of 120 rows"):
        RobustRegressor(sb.BlockOMP(4)).fit(X, spoil(y, 40)[0])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        RobustRegressor(sb.BlockOMP(4)).fit(X, spoil(y, 14)[0])
        RobustRegressor(sb.BSBL(4, max_iter=1)).fit(X, spoil(y, 4)[0])
    assert [(w.category, w.filename) for w in caught] == [
        (ConvergenceWarning, __file__)
    ]


@pytest.mark.parametrize(
    ("model", "unit", "message"),
    [
        (RobustRegressor(Ridge()), 1, "estimator must be"),
        (RobustRegressor(sb.LogisticGroupLasso()), 1, "estimator must be"),
        (RobustRegressor(sb.BSBL(), threshold=0.5), 1, "threshold"),
        (RobustRegressor(sb.BSBL()), 1j, "ComplexRegressor"),
    ],
)
def test_bad_input(model, unit, message):
    X, y, _ = small_problem()
    with pytest.raises(ValueError, match=message):
        model.fit(X, unit * y)


@parametrize_with_checks([RobustRegressor(sb.BlockOMP())])
def test_it_follows_the_scikit_learn_api(estimator, check):
    check(estimator)


def test_rejected_strokes_are_reported():
    rng, page = np.random.default_rng(0), np.full((48, 48), 255.0)
    for top, left in rng.integers(2, 42, (24, 2)):
        page[top : top + 5, left] = page[top, left : left + 3] = 0
    known = rng.random(page.shape) < 0.7
    y = (page + rng.normal(size=page.shape))[known]
    with pytest.warns(UserWarning, match="form a pattern. They lie next to each other"):
        RobustRegressor(sb.PatchMixture()).fit(Mask(known), y)


def test_rejecting_most_non_zeros_of_a_target_is_reported():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 12))
    y = (rng.random(400) < 0.1) * np.exp(3 + X[:, 0] + 0.5 * rng.normal(size=400))
    with pytest.warns(UserWarning, match="form a pattern. y mostly has one value"):
        RobustRegressor(sb.PoissonGroupLassoCV()).fit(X, y)


def test_return_std_is_routed_through_a_pipeline():
    X, y, _ = make_block_sparse(60, 40, groups=4, n_nonzero=2, snr=20, random_state=0)
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(sb.RobustRegressor(sb.BSBL(4))).fit(X, y)
        routed = pipeline.predict(X, return_std=True)
    assert np.array_equal(routed, pipeline[0].estimator_.predict(X, return_std=True))
