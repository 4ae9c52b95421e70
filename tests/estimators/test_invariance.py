"""What must not matter, to any exported estimator: units, offsets, sizes, order, types.

Fits are compared by what they predict for new rows, which fixes every coefficient.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pylops
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import Pipeline, make_pipeline

import sklearn_blocksparse as sb
from benchmarks import variations
from benchmarks.awkward import FOR_RECORDINGS, recover
from tests.catalogue import NAMES, assert_close, build, small_problem
from tests.solvers.group_lasso.objectives import respond

pytestmark = pytest.mark.filterwarnings(
    "error::sklearn_blocksparse.exceptions.IllConditionedWarning",
    "error::sklearn_blocksparse.exceptions.MeasurementWarning",
)


class Case(NamedTuple):
    """An estimator, given the units of X and y, and the kind of y that it takes."""

    make: Callable
    target: str = "real"


SEARCH = {"alphas": 4, "eps": 0.05, "cv": 3}
# A name starts with that of the exported class that it stands for.
CASES = {name: Case(lambda x, y, name=name: build(name, x, y)) for name in NAMES} | {
    "LogisticGroupLasso": Case(
        lambda x, y: sb.LogisticGroupLasso(4, alpha=0.01 * x, tol=1e-10), "multinomial"
    ),
    "LogisticGroupLassoCV": Case(
        lambda x, y: sb.LogisticGroupLassoCV(4, **SEARCH), "binary"
    ),
    "PoissonGroupLasso": Case(
        lambda x, y: sb.PoissonGroupLasso(4, alpha=0.05 * x * y, tol=1e-10), "poisson"
    ),
    "PoissonGroupLassoCV": Case(
        lambda x, y: sb.PoissonGroupLassoCV(4, standardize=True, **SEARCH), "poisson"
    ),
    "CoxGroupLasso": Case(
        lambda x, y: sb.CoxGroupLasso(4, alpha=0.02 * x, tol=1e-10), "survival"
    ),
    "CoxGroupLassoCV": Case(lambda x, y: sb.CoxGroupLassoCV(4, **SEARCH), "survival"),
    "ComplexRegressor": Case(lambda x, y: sb.ComplexRegressor(sb.BSBL(4)), "complex"),
    "RobustRegressor": Case(lambda x, y: sb.RobustRegressor(sb.BSBL(4)), "spiked"),
    "SelectGroups": Case(
        lambda x, y: make_pipeline(sb.SelectGroups(sb.BSBL(4)), sb.OracleLeastSquares())
    ),
    "GroupEncoder": Case(
        lambda x, y: sb.table_pipeline(sb.GroupLasso(alpha=0.01 * y, tol=1e-10))
    ),
}
EXPORTED = [name for name in sb.__all__ if hasattr(getattr(sb, name), "fit")]
EXPORTED.remove("FrameDecoder")  # Its X holds measurements; see its own tests.
every_case = pytest.mark.parametrize(
    "name", [name for name in CASES if name.partition("-")[0] in EXPORTED]
)
LEAST_SQUARES = ("real", "complex", "spiked")
SEEDS = range(3)


def test_every_exported_estimator_has_a_case():
    assert set(EXPORTED) <= set(CASES)


def draw(target, signal, seed):
    """Return targets of a kind, given their linear predictor."""
    rng, n = np.random.default_rng(seed + 1), len(signal)
    noisy = signal + 0.01 * rng.standard_normal(n)
    if target == "survival":
        times = rng.exponential(np.exp(-2 * signal / signal.std()))
        return np.c_[times.round(3) + 0.001, rng.random(n) < 0.8]
    if target == "complex":
        return (1 + 2j) * noisy + 0.01 * rng.standard_normal(n)
    if target == "spiked":
        return noisy + 3 * (np.arange(n) == 7)
    return noisy if target == "real" else respond(target, signal, seed)


@cache
def problem(target, seed, n_rows=36):
    """Return X, y, new rows and the true coefficients, all read-only."""
    n_rows = n_rows if target in LEAST_SQUARES else 2 * n_rows
    X, _, coef = small_problem(seed, n_rows)
    new = X.std() * np.random.default_rng(seed).standard_normal((60, 48))
    X = np.where(np.abs(X) < 0.3 * X.std(), 0, X)
    arrays = X, draw(target, X @ coef, seed), new, coef
    for array in arrays:
        array.flags.writeable = False
    return arrays


def last_step(model):
    return model[-1] if isinstance(model, Pipeline) else model


def configured(model, **params):
    """Set those of the parameters that the model, or one inside it, has."""
    keys = {key: key.split("__")[-1] for key in model.get_params()}
    return model.set_params(**{k: params[v] for k, v in keys.items() if v in params})


def predict(model, X):
    return getattr(model, "decision_function", model.predict)(X)


def fit_predict(name, X, y, new, units=(1, 1), **params):
    return predict(configured(CASES[name].make(*units), **params).fit(X, y), new)


@cache
def plain(name, seed):
    return fit_predict(name, *problem(CASES[name].target, seed)[:3])


@every_case
def test_units(name):
    target = CASES[name].target
    for seed, (x_unit, y_unit) in enumerate([(1e-25, 1), (1, 1e25), (1e25, 1e-10)]):
        X, y, new, _ = problem(target, seed)
        if target == "survival":
            y, y_unit = y * [y_unit, 1], 1
        elif target in ("binary", "multinomial"):
            y_unit = 1
        found = fit_predict(
            name, x_unit * X, y_unit * y, x_unit * new, (x_unit, y_unit)
        )
        assert_close(found / y_unit, plain(name, seed), 1e-4)


@every_case
def test_offsets_of_a_million_spreads_go_to_the_intercept(name):
    target = CASES[name].target
    for seed in SEEDS[:2]:
        X, y, new, _ = problem(target, seed)
        shift = 1e6 * X.std() * np.random.default_rng(seed).uniform(-1, 1, 48)
        level = 1e6 * y.std() * (target in LEAST_SQUARES)
        y = y + [1e6, 0] if target == "survival" else y + level
        found = fit_predict(name, X + shift, y, new + shift) - level
        expected = plain(name, seed)
        if target == "survival":  # Only the differences between risks have a meaning.
            found, expected = found - found[0], expected - expected[0]
        assert_close(found, expected, 1e-4)


@every_case
def test_the_order_of_rows(name):
    for seed in SEEDS[:2]:
        X, y, new, _ = problem(CASES[name].target, seed)
        order = np.random.default_rng(seed).permutation(len(y))
        folds = np.arange(len(y)) % 3
        expected = fit_predict(name, X, y, new, cv=PredefinedSplit(folds))
        cv = PredefinedSplit(folds[order])
        assert_close(fit_predict(name, X[order], y[order], new, cv=cv), expected, 1e-4)


@every_case
def test_the_order_of_columns(name):
    """A prior on neighbours allows only a reversal, and a support moves along."""
    for seed in SEEDS[:2]:
        X, y, new, _ = problem(CASES[name].target, seed)
        order, params = np.random.default_rng(seed).permutation(48), {}
        if name in ("EBSBL", "NormedPursuit", "FusedLasso", "TVBasisPursuit"):
            order = np.arange(48)[::-1]
        if name == "OracleLeastSquares":
            params = {"support": order < 4}
        elif name != "GroupEncoder":
            params = {"groups": order // 4}
        expected = fit_predict(name, X, y, new, learn_correlation=False)
        found = fit_predict(
            name, X[:, order], y, new[:, order], learn_correlation=False, **params
        )
        assert_close(found, expected, 1e-4)


@every_case
def test_a_prime_number_of_rows_and_columns(name):
    target, losses = CASES[name].target, []
    for seed in SEEDS:
        X, y, new, coef = problem(target, seed, 64)
        n_rows = 61 if len(y) == 64 else 127
        fits = (
            fit_predict(name, X[:m, :n], y[:m], new[:, :n])
            for m, n in [(len(y), 48), (n_rows, 47)]
        )
        found = [fit if fit.ndim == 1 else fit[:, -1] for fit in fits]
        losses.append(1 - np.abs(np.corrcoef([new @ coef, *found])[0, 1:]) ** 2)
    usual, awkward = 10 * np.log10(np.mean(losses, axis=0))
    assert awkward < usual + 2 and usual < -1


def flat_only(X):
    """An operator written, as many are, for flat vectors alone."""
    ones = np.ones(X.shape[1])
    return LinearOperator(X.shape, lambda v: X @ (ones * v), lambda v: ones * (X.T @ v))


TABLES = [
    np.ndarray.tolist,
    np.asfortranarray,
    lambda X: X.repeat(2, axis=1)[:, ::2],
    lambda X: X.astype(object),
    lambda X: pd.DataFrame(X).add_prefix("f"),
    pl.DataFrame,
]
SPARSE = [sparse.csr_matrix, sparse.coo_array]
OPERATORS = [aslinearoperator, flat_only, pylops.MatrixMult]


@every_case
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_containers(name, fit_intercept, tmp_path):
    def memory_map(array):
        np.save(path := tmp_path / f"{array.shape}.npy", array)
        return np.load(path, mmap_mode="r")

    X, y, new, _ = problem(CASES[name].target, 0)
    model = configured(CASES[name].make(1, 1), fit_intercept=fit_intercept)
    expected, score = predict(model.fit(X, y), new), model.score(X, y)
    # The kinds of each family become one before the intercept has a say.
    count = None if fit_intercept else 1
    converters = [memory_map, *TABLES][:count]
    converters += SPARSE[:count] * (name != "GroupEncoder")
    converters += OPERATORS[:count] * (not isinstance(model, Pipeline))
    for convert in converters:
        model.fit(converted := convert(X), y)
        assert_close(predict(model, convert(new)), expected, 1e-4)
        assert model.score(converted, y) == pytest.approx(score, abs=1e-4)
    others = [y.tolist(), memory_map(y), pd.DataFrame(y).squeeze()] * fit_intercept
    for y_like in others:
        assert_close(predict(model.fit(X, y_like), new), expected)


@every_case
@pytest.mark.parametrize("dtype", [np.uint8, bool, np.float32])
def test_dtypes(name, dtype):
    X, _, new, coef = problem(target := CASES[name].target, 0)
    unit, level = {np.uint8: (100, 128), bool: (3, 0), np.float32: (1, 0)}[dtype]
    X, new = (A > 0.05 if dtype is bool else unit * A + level for A in (X, new))
    X, new = X.astype(dtype), new.astype(dtype)
    y = draw(target, X @ coef / unit, 0)
    model = CASES[name].make(unit, 1).fit(X, y)
    expected = fit_predict(name, X.astype(float), y, new.astype(float), (unit, 1))
    assert_close(predict(model, new), expected)
    if name != "GroupEncoder":
        precision = np.float32 if dtype is np.float32 else np.float64
        assert last_step(model).coef_.real.dtype == precision


LOSES_2_DB = pytest.mark.xfail(
    reason="Many exact fits lie in its bounds; an offset changes which it finds."
)
RECORDERS = FOR_RECORDINGS | {
    "GroupLasso": lambda p: sb.GroupLasso(p.groups, alpha=p.sigma / len(p.y) ** 1.5),
    "OracleLeastSquares": lambda p: sb.OracleLeastSquares(range(32)),
    "ComplexRegressor": lambda p: sb.ComplexRegressor(sb.BlockOMP(p.groups)),
    "RobustRegressor": lambda p: sb.RobustRegressor(sb.BSBL(p.groups)),
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=LOSES_2_DB if name == "FusedLasso" else ())
        for name in EXPORTED
        if name in CASES and CASES[name].target in LEAST_SQUARES
        if not hasattr(getattr(sb, name), "transform")
    ],
)
def test_a_recording_on_an_offset_or_of_any_length(name):
    errors = []
    for seed in SEEDS:
        usual, *others = (variations.measured((n,), seed) for n in (256, 250, 251))
        problems = usual, variations.on_an_offset(usual), *others
        errors.append([recover(name, RECORDERS[name], p)[0] for p in problems])
    usual, raised, *resized = 10 * np.log10(np.mean(errors, axis=0))
    assert raised < usual + 1 and max(resized) < usual + 2
