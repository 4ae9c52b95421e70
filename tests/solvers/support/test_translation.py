"""A dominant component leaves the rest of a convex fit as it is."""

import numpy as np
import pytest
from scipy.optimize import linprog

import sklearn_blocksparse as sb
from benchmarks.problems import camera
from sklearn_blocksparse.estimators._lasso import search
from sklearn_blocksparse.exceptions import PoorFitWarning
from sklearn_blocksparse.operators import SubsampledDCT, WaveletBasis
from tests.catalogue import assert_close

PLAIN = {"fit_intercept": False}
rng = np.random.default_rng(0)
X = rng.standard_normal((60, 120)) / 60**0.5
NOISE = 0.01 * rng.standard_normal(60)
SIGMA = np.linalg.norm(NOISE)
COMPRESSIBLE = rng.permutation(np.arange(1, 121) ** -0.8)
STEPS = np.repeat([0, 0, 1, -1, 0.5, 0, 2, 1], 15)
DOMINANT = np.r_[np.zeros(40), 1, 2, 0.5, 1, 1.5, 1, 1, 3, np.zeros(72)]


def norm(w, order=1):
    return np.linalg.norm(np.diff(w), 1) if order == "tv" else np.linalg.norm(w, order)


@pytest.mark.parametrize("n_dominant", [1, 14])
def test_basis_pursuit_is_the_linear_programme(n_dominant):
    dominant = 1.0 * (np.arange(120) < n_dominant)
    y = X @ (COMPRESSIBLE + 100 * dominant)
    parts = linprog(np.ones(240), A_eq=np.c_[X, -X], b_eq=y).x
    model = sb.GroupBasisPursuit(**PLAIN).fit(X, y + 1e6 * X @ dominant)
    assert_close(model.coef_ - 1e6 * dominant, parts[:120] - parts[120:], 1e-7)
    assert model.n_iter_ < 8


@pytest.mark.parametrize("size", [1e3, 1e6])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"l1_ratio": 0.5},
        {"positive": True},
        {"groups": 1},
        {"ridge": 1e-11},
        {"ridge": 1e-11, "l1_ratio": 0.5},
    ],
    ids=str,
)
def test_the_lasso_meets_its_optimality_conditions(options, size):
    y = X @ (COMPRESSIBLE + size * DOMINANT) + NOISE
    model = sb.GroupLasso(4, alpha=1e-4, weights=None, **PLAIN).set_params(**options)
    w = model.fit(X, y).coef_.reshape(-1, model.groups)
    gradient = (X.T @ (y - X @ model.coef_)).reshape(w.shape) / 60
    gradient = (gradient - model.ridge * w) / 1e-4
    norms, l1 = np.linalg.norm(w, axis=1, keepdims=True), model.l1_ratio
    expected = (1 - l1) * w / np.where(norms, norms, 1) + l1 * np.sign(w)
    assert_close(gradient[w != 0], expected[w != 0], 1e-3)
    pull = np.maximum((gradient if model.positive else np.abs(gradient)) - l1, 0)
    assert np.linalg.norm(pull, axis=1).max() < 1 - l1 + 1e-3


CASES = {
    "groups": (COMPRESSIBLE, lambda w: sb.GroupBasisPursuit(4)),
    "noise": (COMPRESSIBLE, lambda w: sb.GroupBasisPursuit(4, sigma=SIGMA)),
    "positive": (COMPRESSIBLE, lambda w: sb.GroupBasisPursuit(2, positive=True)),
    "l1 ball": (1.0 * (COMPRESSIBLE > 0.2), lambda w: sb.ConstrainedLasso(lam=norm(w))),
    "variation": (STEPS, lambda w: sb.TVBasisPursuit(SIGMA)),
    "tv ball": (STEPS, lambda w: sb.ConstrainedLasso("tv", lam=norm(w, "tv"))),
    "fused": (STEPS, lambda w: sb.FusedLasso(norm(w), lam_tv=norm(w, "tv"))),
}


@pytest.mark.parametrize("case", CASES)
def test_a_million_times_the_rest_costs_nothing(case):
    rest, make = CASES[case]
    has_steps = rest is STEPS
    for dominant in [np.ones(120), np.arange(120) >= 30] if has_steps else [DOMINANT]:
        errors, counts = [], []
        for size in (30, 1e6):
            w = rest + size * dominant
            model = make(w).set_params(**PLAIN).fit(X, X @ w + NOISE)
            errors.append(np.linalg.norm(model.coef_ - w))
            counts.append(model.n_iter_)
        assert errors[1] == pytest.approx(errors[0], rel=0.05)
        assert counts[1] <= 2 * counts[0]


def test_variation_with_a_huge_step_and_mixed_units():
    scaled, errors = X * np.geomspace(1, 100, 120), []
    for size in (30, 1e6):
        w = STEPS + size * (np.arange(120) >= 30)
        model = sb.TVBasisPursuit(SIGMA, **PLAIN).fit(scaled, scaled @ w + NOISE)
        errors.append(np.linalg.norm(model.coef_ - w))
    assert errors[1] == pytest.approx(errors[0], rel=0.1)


@pytest.mark.parametrize("model", [sb.GroupLasso(alpha=1e-5), sb.GroupBasisPursuit(4)])
def test_an_image_on_an_offset(model):
    image, basis = camera(64).ravel(), WaveletBasis(shape=(64, 64))
    image, Phi = (image - image.mean()) / image.std(), SubsampledDCT(1200, 4096, 0)
    errors, counts = [], []
    for offset in (0, 1e6):
        model.set_params(**PLAIN).fit(basis.transform(Phi), Phi @ (image + offset))
        errors.append(np.std(basis.inverse_transform(model.coef_) - image))
        counts.append(model.n_iter_)
    assert errors[1] == pytest.approx(errors[0], rel=0.05)
    assert counts[1] <= 2 * counts[0]


def test_many_signals_and_warm_starts():
    noise = 0.01 * np.random.default_rng(1).standard_normal((60, 8))
    model, errors = sb.GroupLasso(4, alpha=1e-4, warm_start=True, **PLAIN), []
    for size in (1e3, 1e6, 1e6 + 1):
        w = COMPRESSIBLE + size * DOMINANT
        errors.append(model.fit(X, (X @ w)[:, None] + noise).coef_ - w)
    assert_close(errors[1], errors[0], 1e-2)
    assert_close(errors[2], errors[0], 1e-2)


def test_cross_validation_traces_one_short_curve_beside_an_offset(monkeypatch):
    traces, trace = [], search.trace_curves
    monkeypatch.setattr(search, "trace_curves", lambda *a: traces.append(trace(*a)))
    W = COMPRESSIBLE + np.outer([10, 1e3, 1e6], np.eye(120)[0])
    model = sb.GroupLassoCV(4, **PLAIN).fit(X, X @ W.T + NOISE[:, None])
    errors = np.linalg.norm(model.coef_ - W, axis=1)
    assert errors == pytest.approx(errors[0], rel=0.1) and len(traces) == 1
    assert np.all(model.alphas_[:, 0] < 2 * model.alphas_[0, 0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options", [{}, {"standardize": True, "fit_intercept": True}], ids=str
)
def test_a_grid_of_given_depth_starts_below_a_dominant_group(options):
    W = COMPRESSIBLE + np.outer([0, 5, 1e6], DOMINANT * (np.arange(120) < 44))
    model = sb.GroupLassoCV(4, eps=1e-2, **PLAIN).set_params(**options)
    noisy = X @ W.T + 10 * NOISE[:, None]
    errors = np.linalg.norm(model.fit(X, noisy).coef_ - W, axis=1)
    assert errors[1:].max() < 1.12 * errors[0]
    assert_close(model.alphas_[:, -1], 1e-2 * model.alphas_[:, 0])


@pytest.mark.parametrize(("tol", "error"), [(None, 0.05), (1e-8, 0.005)])
def test_given_alphas_have_their_own_losses_beside_a_dominant_group(tol, error):
    y, alphas = X @ (COMPRESSIBLE + 1e6 * DOMINANT) + NOISE, [1e3, 1, 1e-3, 1e-4]
    cv = [(np.arange(50), np.arange(50, 60))]
    model = sb.GroupLassoCV(4, alphas=alphas, cv=cv, tol=tol, **PLAIN).fit(X, y)
    fits = (sb.GroupLasso(4, alpha=a, **PLAIN).fit(X[:50], y[:50]) for a in alphas)
    losses = [np.mean((fit.predict(X[50:]) - y[50:]) ** 2) for fit in fits]
    assert list(model.alphas_) == alphas
    assert model.mse_path_[:, 0] == pytest.approx(losses, rel=error)


def test_a_path_is_as_accurate_as_single_fits_beside_a_dominant_group():
    y, alphas = X @ (COMPRESSIBLE + 1e6 * DOMINANT) + NOISE, [1e-3, 3e-4, 1e-4]
    path = sb.group_lasso_path(X, y, groups=4, alphas=alphas, **PLAIN)[1]
    fit = sb.GroupLasso(4, alpha=1e-4, **PLAIN).fit(X, y)
    assert_close(path[:, -1] - 1e6 * DOMINANT, fit.coef_ - 1e6 * DOMINANT, 1e-3)


@pytest.mark.parametrize("options", [{}, {"l1_ratio": 0.2, "positive": True}], ids=str)
@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_a_non_convex_fit_is_unbiased_beside_a_dominant_group(penalty, options):
    model = sb.GroupLasso(4, alpha=0.02, penalty=penalty, standardize=True, **options)
    W = np.repeat([0.2, 0, 0.3, 0], [4, 80, 4, 32]) + np.outer([100, 1e6], DOMINANT)
    errors = [model.fit(X, X @ w + NOISE).coef_ - w for w in W]
    assert_close(errors[1], errors[0], 1e-3)


def test_a_normed_pursuit_chooses_its_count_beside_a_dominant_group():
    w = 1e6 * DOMINANT + np.repeat([1.0, 0, -2, 0], [4, 80, 4, 32])
    model = sb.NormedPursuit(4, norm="l2", lam=norm(w, 2), **PLAIN)
    assert list(model.fit(X, X @ w + NOISE).active_groups_) == [0, 10, 11, 21]


def test_a_grid_with_a_ridge_reaches_below_a_dominant_group():
    model = sb.GroupLassoCV(4, ridge=1e-14, cv=3, **PLAIN)
    plain, beside = (
        norm(model.fit(X, X @ w + NOISE).coef_ - w, 2)
        for w in (COMPRESSIBLE + 10 * DOMINANT, COMPRESSIBLE + 1e7 * DOMINANT)
    )
    assert beside < 1.12 * plain


@pytest.mark.filterwarnings("error")
def test_a_lasso_that_huge_groups_blind_warns_and_its_cure_works():
    sizes = np.r_[np.geomspace(1e4, 10, 8), np.ones(2), np.zeros(20)]
    w = sizes.repeat(4) * np.random.default_rng(0).standard_normal(120)
    model, y = sb.GroupLassoCV(4, **PLAIN), X @ w + NOISE
    with pytest.warns(PoorFitWarning, match="weights of 0"):
        assert norm(model.fit(X, y).coef_ - w, 2) > 3
    model.set_params(weights=1.0 * (sizes < 10))
    assert norm(model.fit(X, y).coef_ - w, 2) < 1


@pytest.mark.parametrize(
    "options", [{}, {"l1_ratio": 0.5}, {"penalty": "mcp"}, {"ridge": 1e-7}], ids=str
)
def test_folds_feel_the_ridges_pull_on_a_dominant_group(options):
    y, alphas = X @ (COMPRESSIBLE + 1e6 * DOMINANT) + NOISE, [0.3, 0.012, 0.008]
    if "penalty" in options:
        alphas = [0.3, 0.03, 0.02]  # Further down, its local solutions differ.
    cv, settings = [(np.arange(50), np.arange(50, 60))], {"ridge": 1e-9, **options}
    fits = (
        sb.GroupLasso(4, alpha=a, **PLAIN, **settings).fit(X[:50], y[:50])
        for a in alphas
    )
    losses = [np.mean((fit.predict(X[50:]) - y[50:]) ** 2) for fit in fits]
    model = sb.GroupLassoCV(4, alphas=alphas, cv=cv, **PLAIN, **settings).fit(X, y)
    # Without that pull the last two losses would be about a third lower.
    assert model.mse_path_[:, 0] == pytest.approx(losses, rel=0.15)


@pytest.mark.parametrize("ridge", [1e-10, 1e-8, 1e-6])
def test_a_grid_with_a_ridge_finds_the_best_alpha_beside_a_dominant_group(ridge):
    w = COMPRESSIBLE + 1e6 * DOMINANT
    y, settings = X @ w + NOISE, {"ridge": ridge, **PLAIN}
    model = sb.GroupLassoCV(4, **settings).fit(X, y)
    others = (
        sb.GroupLasso(4, alpha=factor * model.alpha_, **settings).fit(X, y)
        for factor in (0.1, 10)
    )
    assert norm(model.coef_ - w, 2) < 1.2 * min(norm(m.coef_ - w, 2) for m in others)
