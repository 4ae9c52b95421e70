"""An offset, which a few huge groups hold, leaves the rest of a convex fit as it is."""

import numpy as np
import pytest
from scipy.optimize import linprog

import sklearn_blocksparse as sb
from benchmarks.problems import camera
from sklearn_blocksparse.operators import SubsampledDCT, WaveletBasis
from tests.catalogue import assert_close

PLAIN = {"fit_intercept": False}
rng = np.random.default_rng(0)
X = rng.standard_normal((60, 120)) / 60**0.5
NOISE = 0.01 * rng.standard_normal(60)
SIGMA = np.linalg.norm(NOISE)
COMPRESSIBLE = rng.permutation(np.arange(1, 121) ** -0.8)
STEPS = np.repeat([0, 0, 1, -1, 0.5, 0, 2, 1], 15)
HUGE = np.r_[np.zeros(40), 1, 2, 0.5, 1, 1.5, 1, 1, 3, np.zeros(72)]


def norm(w, order=1):
    return np.linalg.norm(np.diff(w), 1) if order == "tv" else np.linalg.norm(w, order)


@pytest.mark.parametrize("n_huge", [1, 14])
def test_basis_pursuit_is_the_linear_programme(n_huge):
    huge = 1.0 * (np.arange(120) < n_huge)
    y = X @ (COMPRESSIBLE + 100 * huge)
    parts = linprog(np.ones(240), A_eq=np.c_[X, -X], b_eq=y).x
    model = sb.GroupBasisPursuit(**PLAIN).fit(X, y + 1e6 * X @ huge)
    assert_close(model.coef_ - 1e6 * huge, parts[:120] - parts[120:], 1e-7)
    assert model.n_iter_ < 8


@pytest.mark.parametrize("size", [1e3, 1e6])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"l1_ratio": 0.5},
        {"positive": True},
        {"groups": 1},
    ],
    ids=str,
)
def test_the_lasso_meets_its_optimality_conditions(options, size):
    y = X @ (COMPRESSIBLE + size * HUGE) + NOISE
    model = sb.GroupLasso(4, alpha=1e-4, weights=None, **PLAIN).set_params(**options)
    w = model.fit(X, y).coef_.reshape(-1, model.groups)
    gradient = (X.T @ (y - X @ model.coef_)).reshape(w.shape) / 60
    gradient = (gradient - model.ridge * w) / 1e-4
    norms, l1 = np.linalg.norm(w, axis=1, keepdims=True), model.l1_ratio
    expected = (1 - l1) * w / np.where(norms, norms, 1) + l1 * np.sign(w)
    # A huge group's direction is that of the first fit, and so a little off.
    assert_close(gradient[w != 0], expected[w != 0], 1e-3 if size < 1e6 else 3e-3)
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
    offset = np.ones(120) if rest is STEPS else HUGE
    errors, counts = [], []
    for size in (30, 1e6):
        w = rest + size * offset
        model = make(w).set_params(**PLAIN).fit(X, X @ w + NOISE)
        errors.append(np.linalg.norm(model.coef_ - w))
        counts.append(model.n_iter_)
    assert errors[1] == pytest.approx(errors[0], rel=0.05)
    assert counts[1] <= 3 * counts[0]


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
        w = COMPRESSIBLE + size * HUGE
        errors.append(model.fit(X, (X @ w)[:, None] + noise).coef_ - w)
    assert_close(errors[1], errors[0], 1e-2)
    assert_close(errors[2], errors[0], 1e-2)


def test_cross_validation_reaches_the_signal_beside_an_offset():
    W = COMPRESSIBLE + np.outer([10, 1e3, 1e6], np.eye(120)[0])
    model = sb.GroupLassoCV(4, **PLAIN).fit(X, X @ W.T + NOISE[:, None])
    errors = np.linalg.norm(model.coef_ - W, axis=1)
    assert errors == pytest.approx(errors[0], rel=0.1)


@pytest.mark.parametrize("options", [{}, {"l1_ratio": 0.2, "positive": True}], ids=str)
@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_a_non_convex_fit_is_unbiased_beside_an_offset(penalty, options):
    model = sb.GroupLasso(4, alpha=0.02, penalty=penalty, standardize=True, **options)
    W = np.repeat([0.2, 0, 0.3, 0], [4, 80, 4, 32]) + np.outer([100, 1e6], HUGE)
    errors = [model.fit(X, X @ w + NOISE).coef_ - w for w in W]
    assert_close(errors[1], errors[0], 1e-3)


def test_a_normed_pursuit_chooses_its_count_beside_an_offset():
    w = 1e6 * HUGE + np.repeat([1.0, 0, -2, 0], [4, 80, 4, 32])
    model = sb.NormedPursuit(4, norm="l2", lam=norm(w, 2), **PLAIN)
    assert list(model.fit(X, X @ w + NOISE).active_groups_) == [0, 10, 11, 21]
