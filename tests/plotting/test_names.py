"""Displays rank groups by their effect, and show any name as text, in the figure."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sklearn_blocksparse as sb
from sklearn_blocksparse.plotting import GroupNormDisplay, RegularizationPathDisplay

Z = np.random.default_rng(0).normal(size=(200, 6))
EFFECTS = np.arange(6.0, 0, -1)
X, y = Z * np.logspace(4, -3, 6), Z @ EFFECTS + 0.01 * np.sin(np.arange(200))
QUESTION = (
    "How satisfied are you with the {} that you received on your last visit here?"
)
NAMES = [
    "cost_$_%_$",
    "$5 to $9",
    "_id",
    "W" * 90,
    *map(QUESTION.format, ["food", "bed"]),
]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("phase", [1, 1j])
def test_bars_are_effects_whatever_the_units(phase):
    model = sb.ComplexRegressor(sb.BlockOMP(n_nonzero=6)).fit(X, phase * y)
    display = GroupNormDisplay.from_estimator(model, X)
    assert display.norms == pytest.approx(EFFECTS * Z.std(axis=0), rel=0.01)
    assert "standardised" in display.ax_.get_xlabel()


def test_a_standardised_fit_that_was_stored_without_its_scales():
    pipeline = make_pipeline(
        FunctionTransformer(np.fliplr), sb.GroupLassoCV(standardize=True, alphas=5)
    )
    search = GridSearchCV(pipeline, {}, cv=2).fit(X, y)
    vars(search.best_estimator_[-1]).pop("scale_", None)
    with pytest.warns(UserWarning, match="Pass X"):
        GroupNormDisplay.from_estimator(search)
    assert list(GroupNormDisplay.from_estimator(search, X).labels) == [5, 4, 3, 2, 1, 0]
    path = RegularizationPathDisplay.from_estimator(search, X, y)
    assert path.norms[::-1, -1] == pytest.approx(EFFECTS * Z.std(axis=0), rel=0.05)


@pytest.mark.parametrize("has_axes", [False, True])
@pytest.mark.parametrize("kind", [GroupNormDisplay, RegularizationPathDisplay])
def test_names_stay_text_distinct_and_inside(kind, has_axes):
    model = sb.GroupLassoCV(NAMES, alphas=5, cv=2).fit(Z, y)
    data = () if kind is GroupNormDisplay else (Z, y)
    ax = plt.subplots()[1] if has_axes else None
    ax = kind.from_estimator(model, *data, ax=ax).ax_
    ax.figure.canvas.draw()
    texts = ax.get_legend().get_texts() if data else ax.get_yticklabels()
    shown = [text.get_text() for text in texts]
    assert set(NAMES[:3]) <= set(shown)
    assert sum("food" in each or "bed" in each for each in shown) == 2
    for text in texts:
        assert not text.get_parse_math()
        corners = text.get_window_extent().corners()
        assert ax.figure.bbox.padded(1).count_contains(corners) == 4
