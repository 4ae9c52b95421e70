"""The batched solver, against one fit at a time."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.metrics import log_loss, mean_poisson_deviance
from sklearn.model_selection import KFold, ShuffleSplit, TimeSeriesSplit

import sklearn_blocksparse as sb
from sklearn_blocksparse.estimators._core import problem
from sklearn_blocksparse.estimators._lasso import folds
from sklearn_blocksparse.solvers.group_lasso.steps import subproblem
from tests.catalogue import assert_close
from tests.solvers.group_lasso.objectives import AT_ONE_ALPHA, CROSS_VALIDATED, respond

UNEVEN = [5, 1, 3, 7, 2, 5]
OVERLAPPING = [list(range(start, start + 5)) for start in range(0, 19, 3)]
OPTIONS = {
    "plain": {},
    "overlapping": {"groups": OVERLAPPING},
    "weights": {"weights": [1, 0, 2, np.inf, 0.5, 1]},
    "sparse group": {"l1_ratio": 0.5, "weights": [1, 0, 2, 1, 1, 1]},
    "positive ridge": {"positive": True, "ridge": 0.1},
    "standardized": {"standardize": True},
    "no intercept": {"fit_intercept": False},
    "mcp": {"penalty": "mcp", "concavity": 30.0},
}


def table(n_rows=90, n_columns=23, correlation=0.4, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_rows, n_columns))
    for j in range(1, n_columns):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    return X, X[:, :9] @ np.linspace(0.6, -0.3, 9)


def noisy(signal, snr=2):
    noise = np.random.default_rng(1).standard_normal(signal.shape)
    return signal + signal.std() * noise / snr


def curve(model):
    return getattr(model, model._path_name) @ model.fold_weights_


def separate_losses(model, X, y, alphas, splits, weights):
    losses = np.zeros((len(alphas), len(splits)))
    for fold, (train, test) in enumerate(splits):
        for i, alpha in enumerate(alphas):
            model.set_params(alpha=alpha).fit(X[train], y[train], weights[train])
            if isinstance(model, sb.GroupLasso):
                errors = (y[test] - model.predict(X[test])).reshape(len(test), -1)
                loss = np.average(np.mean(errors**2, axis=1), weights=weights[test])
            elif isinstance(model, sb.PoissonGroupLasso):
                found = y[test], model.predict(X[test])
                loss = mean_poisson_deviance(*found, sample_weight=weights[test])
            else:
                found = y[test], model.predict_proba(X[test])
                loss = log_loss(*found, sample_weight=weights[test])
            losses[i, fold] = loss
    return losses


@pytest.fixture
def n_stiff(monkeypatch):
    """The number of problems of each call that a batch of folds passes to Newton."""
    counts, newton = [], subproblem.SubproblemSolver._newton

    def counting(self, datafit, *rest):
        if datafit.weights is not None and not datafit.weights[0, 1:].all():
            counts.append(1)
        return newton(self, datafit, *rest)

    monkeypatch.setattr(subproblem.SubproblemSolver, "_newton", counting)
    return counts


@pytest.mark.parametrize("loss", CROSS_VALIDATED)
@pytest.mark.parametrize("option", OPTIONS)
def test_the_folds_are_separate_fits(loss, option, monkeypatch):
    X, signal = table(300)
    y, weights = respond(loss, noisy(signal, 1)), np.linspace(0, 2, len(X))
    X = X * np.linspace(0.7, 1.5, 23) + 0.3 * (option != "no intercept")
    params, alphas = {"groups": UNEVEN} | OPTIONS[option], [0.15, 0.04]
    splits = list(KFold(2).split(X))
    expected = separate_losses(
        AT_ONE_ALPHA[loss](**params), X, y, alphas, splits, weights
    )
    model = CROSS_VALIDATED[loss](alphas=alphas, cv=splits, **params)
    with monkeypatch.context() as patch:
        patch.setattr(subproblem, "_MAX_CHOLESKY_SIDE", 0)  # Gradient steps suffice.
        ranked = getattr(model.fit(X, y, weights), model._path_name)
    np.testing.assert_allclose(ranked, expected, 0.03)
    exact = getattr(model.set_params(tol=1e-8).fit(X, y, weights), model._path_name)
    np.testing.assert_allclose(exact, expected, 2e-4)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize(
    "cv",
    [
        KFold(7),
        TimeSeriesSplit(3),
        ShuffleSplit(3, test_size=0.3, random_state=0),
        [(np.arange(120) % 70, np.arange(70, 90))],
    ],
)
def test_any_splitter_and_any_kind_of_x(kind, cv, monkeypatch):
    monkeypatch.setattr(problem, "_MAX_DENSIFIED_ENTRIES", 0)
    X, signal = table()
    X[np.abs(X) < 0.5] = 0
    Y, weights = noisy(np.c_[signal, X[:, 20]]) + 1e4, np.linspace(1, 2, len(X))
    splits = cv if isinstance(cv, list) else list(cv.split(X))
    params = {"groups": UNEVEN, "standardize": True, "shared_support": True}
    expected = separate_losses(sb.GroupLasso(**params), X, Y, [0.1], splits, weights)
    model = sb.GroupLassoCV(alphas=[0.1], cv=cv, tol=1e-8, **params)
    assert_close(model.fit(kind(X), Y, weights).mse_path_, expected, 1e-6)


def test_complex_folds():
    X, signal = table()
    X, y = X + 1j * X[::-1] + 2j, noisy(signal) + 1j * signal[::-1] + 3
    search = sb.GroupLassoCV(UNEVEN, alphas=[0.1], cv=KFold(2), tol=1e-8)
    losses = sb.ComplexRegressor(search).fit(X, y).estimator_.mse_path_[0]
    for loss, (train, test) in zip(losses, KFold(2).split(X), strict=True):
        fit = sb.ComplexRegressor(sb.GroupLasso(UNEVEN, alpha=0.1))
        errors = y[test] - fit.fit(X[train], y[train]).predict(X[test])
        assert loss == pytest.approx(np.mean(np.abs(errors) ** 2) / 2, rel=1e-6)


@pytest.mark.parametrize("shape", [(60, 300), (100, 100), (400, 40)])
@pytest.mark.parametrize(("correlation", "snr"), [(0, 1), (0.95, 5), (0.5, 1e4)])
@pytest.mark.parametrize("eps", [None, 1e-3])
def test_the_curve_is_within_three_percent(shape, correlation, snr, eps):
    X, signal = table(*shape, correlation)
    model = sb.GroupLassoCV(5, alphas=40, eps=eps, cv=KFold(3)).fit(
        X, noisy(signal, snr)
    )
    exact = sb.GroupLassoCV(5, alphas=model.alphas_[::3], cv=KFold(3), tol=1e-6)
    exact.fit(X, noisy(signal, snr))
    np.testing.assert_allclose(curve(model)[::3], curve(exact), 0.03)


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_single_precision_does_not_limit_the_units(unit, n_stiff):
    X, signal = table()
    plain = sb.GroupLassoCV(UNEVEN).fit(X, noisy(signal))
    model = sb.GroupLassoCV(UNEVEN).fit((X + 1e6) * unit, noisy(signal) * unit)
    assert not n_stiff
    assert_close(curve(model), curve(plain) * unit**2, 1e-3)


def test_stiff_folds_pass_to_newton(n_stiff):
    X, signal = table(correlation=0.99999)
    y, alphas, splits = noisy(signal), [1e-2, 1e-5], list(KFold(2).split(X))
    model = sb.GroupLassoCV(UNEVEN, alphas=alphas, cv=KFold(2), tol=1e-8).fit(X, y)
    expected = separate_losses(sb.GroupLasso(UNEVEN), X, y, alphas, splits, 1 + 0 * y)
    assert n_stiff
    assert_close(model.mse_path_, expected, 1e-4)


@pytest.mark.parametrize(
    "grid", [{"eps": 1e-3}, {"alphas": np.geomspace(1, 1e-3, 300)}]
)
def test_a_fixed_grid_solves_few_of_its_alphas(grid, monkeypatch):
    X, signal = table(100, 100)
    lengths, run = [], folds.FoldTask.run
    monkeypatch.setattr(
        folds.FoldTask,
        "run",
        lambda t: lengths.append(len(run(t).losses)) or t.progress,
    )
    sb.GroupLassoCV(5, **grid).fit(X, noisy(signal))
    assert lengths[-1] < 22


def test_a_list_of_l1_ratios_is_a_search_over_them():
    X, _ = table(n_columns=30)
    Y = noisy(np.c_[X[:, ::5].sum(axis=1), X[:, :5].sum(axis=1)])
    ratios = [0.0, 0.5, 1.0]
    model = sb.GroupLassoCV(5, l1_ratio=ratios, alphas=20).fit(X, Y)
    assert model.alphas_.shape == (2, 3, 20) and model.mse_path_.shape == (2, 3, 20, 5)
    assert model.l1_ratio_[0] == 1.0 > model.l1_ratio_[1]
    for signal, y in enumerate(Y.T):
        each = [sb.GroupLassoCV(5, l1_ratio=r, alphas=20).fit(X, y) for r in ratios]
        best = min(each, key=lambda fit: curve(fit).min())
        assert model.l1_ratio_[signal] == best.l1_ratio_
        assert_close(model.coef_[signal], best.coef_, 1e-6)


@pytest.mark.parametrize("ratios", [[], [0.5, 2.0], [[0.5]]])
def test_a_bad_list_of_l1_ratios_is_refused(ratios):
    with pytest.raises(ValueError, match="l1_ratio"):
        sb.GroupLassoCV(l1_ratio=ratios).fit(*table())


def test_no_result_depends_on_n_jobs():
    X, signal = table()
    Y = noisy(np.outer(signal, np.linspace(1, 2, 110)))
    for model, y in [
        (sb.GroupLassoCV(UNEVEN, cv=12, l1_ratio=[0, 0.5]), Y[:, 0]),
        (sb.GroupLasso(UNEVEN, alpha=0.1, tol=1e-3), Y),
    ]:
        serial = model.fit(X, y).coef_
        assert_close(model.set_params(n_jobs=2).fit(X, y).coef_, serial, 1e-12)


@pytest.mark.parametrize("n_rows", [60, 150], ids=["as given", "compressed"])
@pytest.mark.parametrize("option", OPTIONS)
def test_many_signals_and_a_path_are_separate_fits(option, n_rows, monkeypatch):
    X, _ = table(n_rows)
    mixing = np.random.default_rng(2).standard_normal((9, 9))
    Y = noisy(X[:, :9] @ mixing) * np.r_[0, 1e-8, np.ones(6), 3]
    params = {"groups": UNEVEN, "fit_intercept": True} | OPTIONS[option]
    model = sb.GroupLasso(alpha=0.2, **params)
    expected = [model.fit(X, y).coef_ for y in Y.T]
    if option != "overlapping":  # Its copies of a column make it stiff.
        monkeypatch.setattr(subproblem, "_MAX_CHOLESKY_SIDE", 0)
    assert_close(model.fit(X, Y).coef_, expected, 1e-5)
    assert_close(model.set_params(warm_start=True).fit(X, Y).coef_, expected, 1e-5)
    path = sb.group_lasso_path(X, Y[:, 3], alphas=[1, 0.5, 0.2, 0.1], **params)[1]
    assert_close(path[:, 2], expected[3], 1e-5)


@pytest.mark.parametrize("offset", [1e3, 1e5, 1e6])
def test_a_dominant_column_does_not_end_the_grid(offset):
    X, signal = table(60, 100)
    y, shift = noisy(signal, 20), np.eye(100)[50] * offset
    plain, raised = (
        sb.GroupLassoCV(5, fit_intercept=False).fit(X, y + X @ each).coef_ - each
        for each in (10 * shift / offset, shift)
    )
    assert np.linalg.norm(X @ raised - signal) < 1.12 * np.linalg.norm(
        X @ plain - signal
    )
