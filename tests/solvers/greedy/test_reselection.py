"""Groups of very different sizes, among which the small ones are found last."""

import numpy as np
import pytest
from sklearn.base import clone

import sklearn_blocksparse as sb
from sklearn_blocksparse.solvers.support.refit import _nested_rss
from tests.solvers.support.test_offset import error_db, planted

pytestmark = pytest.mark.filterwarnings("error")


def graded(largest):
    """Seven more groups, of every size. In all they fill over half of the rows."""
    X, w, _, noise = planted()
    groups = w.reshape(40, 4).copy()
    sizes = np.geomspace(3, largest, 7)[:, None] * [1, -1, -1, 1]
    groups[np.flatnonzero(~groups.any(axis=1))[::5]] = sizes
    return X, groups.ravel(), noise


@pytest.mark.parametrize(
    "model",
    [sb.BlockOMP(4), sb.BlockZAP(4), sb.SubspacePursuit(4), sb.ModelCoSaMP(4)],
    ids=repr,
)
@pytest.mark.parametrize("largest", [1e2, 1e6])
def test_a_chosen_count_sees_past_groups_of_every_size(model, largest):
    X, w, noise = graded(largest)
    oracle = error_db(sb.OracleLeastSquares(w != 0), X, w, noise)
    assert error_db(clone(model), X, w, noise) < oracle + 0.1


@pytest.mark.parametrize(
    "model", [sb.ModelIHT(4), sb.ModelCoSaMP(4), sb.NormedPursuit(4, lam=1e7)], ids=repr
)
def test_a_given_count_sees_past_groups_of_every_size(model):
    X, w, noise = graded(1e2)
    oracle = error_db(sb.OracleLeastSquares(w != 0), X, w, noise)
    assert error_db(clone(model).set_params(n_nonzero=13), X, w, noise) < oracle + 0.1


@pytest.mark.parametrize(
    ("model", "n_rows", "n_draws"),
    [
        (sb.ModelIHT(4), 90, 4),
        (sb.ModelCoSaMP(4), 90, 4),
        (sb.SubspacePursuit(4, fit_intercept=False), 96, 30),
        (sb.NormedPursuit(4, norm="linf", lam=1e7, fit_intercept=False), 96, 30),
    ],
)
def test_a_stall_among_many_huge_groups_is_mended(model, n_rows, n_draws):
    model, n_stalls = clone(model).set_params(n_nonzero=12), 0
    for rng in map(np.random.default_rng, range(n_draws)):
        X, noise = rng.standard_normal((n_rows, 240)), 0.1 * rng.standard_normal(n_rows)
        w = np.repeat([1e6, 1, 0], [40, 8, 192]) * rng.standard_normal(240)
        truth = sb.OracleLeastSquares(w != 0, fit_intercept=model.fit_intercept)
        oracle = error_db(truth, X, w, noise)
        n_stalls += error_db(model.set_params(refine=False), X, w, noise) > oracle + 100
        assert error_db(model.set_params(refine=True), X, w, noise) < oracle + 0.1
    assert n_stalls


@pytest.mark.parametrize("closeness", [1.0, 1e-5])
@pytest.mark.parametrize("n_columns", [0, 12, 30])
def test_nested_residuals_are_accurate_beside_huge_coefficients(n_columns, closeness):
    rng = np.random.default_rng(0)
    block = rng.standard_normal((30, 1)) + closeness * rng.standard_normal((30, 30))
    y = block[:, :3] @ (1e8 * rng.standard_normal((3, 2))) + rng.normal(size=(30, 2))
    spans = [np.linalg.qr(block[:, :k])[0] for k in range(n_columns + 1)]
    expected = [np.sum((y - span @ (span.T @ y)) ** 2) for span in spans]
    found = _nested_rss(block[:, :n_columns], y)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-8)
