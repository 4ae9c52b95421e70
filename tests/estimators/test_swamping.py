"""A convex fit that loses a signal beside a dominant component says so, with a cure."""

import numpy as np
import pytest

import sklearn_blocksparse as sb
from benchmarks import variations
from benchmarks.awkward import CONVEX
from sklearn_blocksparse.exceptions import PoorFitWarning
from sklearn_blocksparse.operators import make_gaussian_matrix

pytestmark = pytest.mark.filterwarnings("error")
PLAIN = variations.measured((256,), 1)
IN_WAVELETS = ["GroupBasisPursuit", "ConstrainedLasso", "FusedLasso"]
VARIATION = {
    "pursuit": lambda p: sb.TVBasisPursuit(p.sigma, tol=1e-4),
    "ball": lambda p: sb.ConstrainedLasso("tv", lam=variation(p), tol=1e-4),
    "fused": lambda p: sb.FusedLasso(lam_tv=variation(p), tol=1e-4),
}


def variation(p):
    return np.abs(np.diff(p.signal)).sum()


def error(model, p):
    """Relative to the variance of the signal without its dominant component."""
    return p.error(model.set_params(fit_intercept=False).fit(p.Phi, p.y).coef_)


def error_in_wavelets(model, p):
    coef = model.set_params(fit_intercept=False).fit(p.X, p.y).coef_
    return p.error(p.basis.inverse_transform(coef))


@pytest.mark.parametrize("name", IN_WAVELETS)
def test_a_ramp_takes_too_many_wavelets(name):
    p = variations.beside("ramp", PLAIN)
    with pytest.warns(PoorFitWarning, match="too few rows.*BSBL and BlockOMP"):
        lost = error_in_wavelets(CONVEX[name](p), p)
    for cure in sb.BSBL(4), sb.BlockOMP(4):
        assert error_in_wavelets(cure, p) < min(0.01, lost / 10)


@pytest.mark.parametrize("name", IN_WAVELETS)
def test_one_huge_group_is_no_cause_for_alarm(name):
    p = variations.beside("group", PLAIN)
    assert error_in_wavelets(CONVEX[name](p), p) < 0.2


def test_weights_do_not_silence_the_warning():
    model = sb.GroupBasisPursuit(4, sigma=PLAIN.sigma, weights=np.linspace(1, 1.1, 64))
    with pytest.warns(PoorFitWarning, match="too few rows"):
        assert error_in_wavelets(model, variations.beside("ramp", PLAIN)) > 0.1


def test_a_sparse_fit_that_was_asked_for_is_no_cause_for_alarm():
    p = variations.beside("ramp", PLAIN)
    model = sb.GroupBasisPursuit(4, sigma=0.01 * np.linalg.norm(p.y))
    assert error_in_wavelets(model, p) > 1e6


def test_a_failure_on_an_ordinary_signal_is_not_blamed_on_huge_groups():
    w, errors = np.r_[np.geomspace(1, 0.01, 26), np.zeros(134)], []
    for seed in range(5):
        X = make_gaussian_matrix(64, 160, random_state=seed)
        model = sb.ConstrainedLasso(lam=w.sum(), fit_intercept=False).fit(X, X @ w)
        errors.append(np.abs(model.coef_ - w).max())
    assert max(errors) > 0.01


def test_a_ridge_on_an_offset_is_named():
    p = variations.on_an_offset(PLAIN)
    with pytest.warns(PoorFitWarning, match="ridge shrinks the large groups"):
        assert error_in_wavelets(sb.GroupLassoCV(4, ridge=1e-6), p) > 1
    assert error_in_wavelets(sb.GroupLassoCV(4, ridge=1e-13), p) < 0.01


@pytest.mark.parametrize("name", VARIATION)
@pytest.mark.parametrize("kind", ["hum", "ramp"])
def test_total_variation_names_interference(name, kind):
    p = variations.beside(kind, PLAIN, 1e3)
    with pytest.warns(PoorFitWarning, match="hum or a drift.*PatchMixture"):
        assert error(VARIATION[name](p), p) > 1


def test_total_variation_bears_a_huge_step_in_silence():
    p = variations.beside("step", PLAIN)
    assert error(sb.TVBasisPursuit(p.sigma), p) < 0.01


@pytest.mark.parametrize("kind", ["step", "ramp"])
def test_smoothing_that_was_asked_for_is_no_cause_for_alarm(kind):
    p = variations.beside(kind, PLAIN, 1e3)
    assert error(sb.ConstrainedLasso("tv", lam=variation(p) / 2, tol=1e-4), p) > 100


def test_complex_data_and_one_signal_of_several():
    p = variations.beside("ramp", PLAIN)
    X, y = 1j * p.X, np.column_stack([PLAIN.y, p.y]) * (1 + 1j)
    model = sb.GroupBasisPursuit(4, sigma=2**0.5 * p.sigma, fit_intercept=False)
    with pytest.warns(PoorFitWarning, match="GroupBasisPursuit has lost"):
        sb.ComplexRegressor(model).fit(X, y)
