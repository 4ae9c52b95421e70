import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.stats import sem
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_blocksparse as sb
from sklearn_blocksparse import plotting
from tests.catalogue import assert_close, build, having, small_problem
from tests.solvers.group_lasso.objectives import CROSS_VALIDATED, respond

X, y, coef = small_problem()


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


@having()
def test_coefficients(name, ax):
    model = build(name).fit(X, y)
    display = plotting.CoefficientDisplay.from_estimator(model, coef, ax=ax)
    assert display.ax_ is ax
    assert np.array_equal(display.line_.get_ydata(), model.coef_)
    assert np.array_equal(display.true_line_.get_ydata(), coef)
    assert (display.band_ is not None) == ("BSBL" in name or "VAMP" in name)


@pytest.mark.parametrize("phase", [1, 1j])
def test_group_norms(phase, ax):
    model = sb.ComplexRegressor(sb.BSBL(np.repeat(list("abcdefghijkl"), 4))).fit(
        X, phase * y
    )
    display = plotting.GroupNormDisplay.from_estimator(model, top=3, ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()][:2] == ["f", "a"]
    assert display.bars_[1].get_width() == pytest.approx(
        np.linalg.norm(model.coef_[:4])
    )


def test_path_passes_through_the_fit(ax):
    pipeline = make_pipeline(StandardScaler(), sb.GroupLassoCV(4, alphas=8)).fit(X, y)
    display = plotting.RegularizationPathDisplay.from_estimator(pipeline, X, y, ax=ax)
    chosen = display.norms[:, list(display.alphas).index(pipeline[-1].alpha_)]
    assert_close(chosen, np.linalg.norm(pipeline[-1].coef_.reshape(-1, 4), axis=1))
    assert_close(
        display.cv_ax_.lines[0].get_ydata(), pipeline[-1].mse_path_.mean(axis=1)
    )
    top = display.cv_ax_.collections[0].get_paths()[0].vertices[:, 1].max()
    losses = pipeline[-1].mse_path_
    assert top == pytest.approx(np.max(losses.mean(axis=1) + sem(losses, axis=1)))


@pytest.mark.parametrize("loss", ["binary", "multinomial", "poisson"])
def test_displays_of_logistic_and_poisson_fits(loss, ax):
    targets = respond(loss, y)
    model = CROSS_VALIDATED[loss](4, alphas=8, cv=3, standardize=True).fit(X, targets)
    coef = np.atleast_2d(model.coef_)
    norms = np.sqrt(np.sum((coef * X.std(axis=0)).reshape(-1, 12, 4) ** 2, axis=(0, 2)))
    path = plotting.RegularizationPathDisplay.from_estimator(model, X, targets, ax=ax)
    assert_close(path.norms[:, list(path.alphas).index(model.alpha_)], norms, 1e-3)
    assert_close(path.cv_ax_.lines[0].get_ydata(), model.loss_path_.mean(axis=1))
    bars = plotting.GroupNormDisplay.from_estimator(model, X).bars_
    assert max(bar.get_width() for bar in bars) == pytest.approx(norms.max())
    line = plotting.CoefficientDisplay.from_estimator(model).line_
    assert np.array_equal(line.get_ydata(), coef[0])


@pytest.mark.parametrize("n_nonzero", [2, [1, 2, 5]])
def test_phase_transition(n_nonzero, ax):
    display = plotting.PhaseTransitionDisplay.from_estimator(
        sb.BlockOMP(4), [10, 40], n_nonzero, n_trials=2, random_state=0, ax=ax
    )
    assert np.array_equal(display.mesh_.get_array(), display.result.success_rate)


def test_unsuitable_estimators():
    with pytest.raises(NotFittedError):
        plotting.CoefficientDisplay.from_estimator(sb.BSBL())
    with pytest.raises(ValueError, match="GroupLassoCV"):
        plotting.RegularizationPathDisplay.from_estimator(sb.BSBL().fit(X, y), X, y)
