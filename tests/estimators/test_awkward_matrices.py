"""Every estimator on every kind of awkward matrix, against the oracle or cvxpy."""

import warnings
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.model_selection import KFold

import sklearn_blocksparse as sb
from benchmarks.awkward import RECOVERERS
from benchmarks.matrices import KINDS, planted
from sklearn_blocksparse.datasets import make_block_sparse
from sklearn_blocksparse.exceptions import IllConditionedWarning
from tests.catalogue import ESTIMATORS, assert_close
from tests.solvers.group_lasso.objectives import (
    AT_ONE_ALPHA,
    CROSS_VALIDATED,
    LOSSES,
    group_norms,
    ours_and_least,
    respond,
)

pytestmark = pytest.mark.filterwarnings(
    "error::sklearn_blocksparse.exceptions.IllConditionedWarning"
)
kinds = pytest.mark.parametrize("kind", KINDS)
PLAIN = {"fit_intercept": False}
CONVERTERS = [np.asarray, sparse.csr_array, aslinearoperator]
COHERENT = ["blur", "fine grid", "near duplicates", "correlated neighbours"]


@cache
def oracle_error(kind, seed):
    p = planted(kind, seed)
    return p.error(sb.OracleLeastSquares(p.coef != 0, **PLAIN).fit(p.X, p.y).coef_)


@kinds
@pytest.mark.parametrize("name", RECOVERERS)
def test_recovery_is_near_the_oracle(name, kind):
    if name == "BlockVAMP" and kind in COHERENT:
        pytest.skip("Coherent columns have a test of their own, below.")
    errors = []
    for seed, convert in enumerate(CONVERTERS):
        p = planted(kind, seed)
        model = RECOVERERS[name](p).set_params(**PLAIN).fit(convert(p.X), p.y)
        errors.append([p.error(model.coef_), oracle_error(kind, seed)])
    ours, oracle = np.mean(errors, axis=0)
    assert ours < (4 if kind == "fine grid" and "BSBL" in name else 2) * oracle


@pytest.mark.parametrize("kind", COHERENT)
@pytest.mark.parametrize("seed", range(6))
def test_message_passing_is_accurate_or_warns_and_stays_bounded(kind, seed):
    p = planted(kind, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        error = p.error(sb.BlockVAMP(p.groups, **PLAIN).fit(p.X, p.y).coef_)
    assert all("use BSBL" in str(warning.message) for warning in caught)
    assert error < (1.01 if caught else 3 * oracle_error(kind, seed))


@pytest.mark.parametrize("unit", [1, np.exp(1j)])
def test_windows_narrow_to_spikes_under_a_blur_and_keep_their_labels(unit):
    p = planted("blur", 5)
    p.coef[-1] = 2.0
    y = unit * (p.X @ p.coef + 0.01 * np.random.default_rng(0).standard_normal(150))
    model = sb.EBSBL(6, **PLAIN)
    model = (model if unit == 1 else sb.ComplexRegressor(model)).fit(p.X, y)
    spikes = np.flatnonzero(p.coef)
    assert np.array_equal(np.flatnonzero(model.coef_), spikes)
    assert np.array_equal(model.active_groups_, np.minimum(spikes, 144))


@pytest.mark.parametrize("model", [sb.EBSBL(**PLAIN), sb.BSBL(4, **PLAIN)])
def test_groups_of_small_variance_do_not_together_fit_the_noise(model):
    for seed in range(40, 90):
        p = planted("gaussian", seed)
        assert np.count_nonzero(model.fit(p.X, p.y).coef_) < 0.4 * len(p.y)


def test_bayesian_learning_finds_a_dense_support_of_single_features():
    hits = []
    for seed in range(6):
        X, y, w = make_block_sparse(160, 800, groups=1, n_nonzero=50, random_state=seed)
        hits.append(np.allclose(sb.BSBL(**PLAIN).fit(X, y).coef_, w, atol=1e-6))
    assert sum(hits) >= 5


def convex_problems(p):
    """Each convex estimator with its objective and constraints, for w = u / norms."""
    norms, u = np.linalg.norm(p.X, axis=0), cp.Variable(len(p.coef))
    w, residual = cp.multiply(1 / norms, u), p.y - (p.X / norms) @ u
    misfit = cp.sum_squares(residual) / p.sigma**2
    groups = np.split(np.arange(len(p.coef)), np.cumsum(p.sizes)[:-1])
    penalties = {
        "groups": cp.sum(group_norms(w, groups)),
        "l1": cp.norm1(w),
        "l2": cp.norm(w),
        "linf": cp.norm_inf(w),
        "tv": cp.norm1(cp.diff(w)),
    }
    u.value = norms * p.coef
    true = {name: each.value for name, each in penalties.items()}
    relative = {name: each / true[name] for name, each in penalties.items()}
    alpha = 5 * p.sigma**2 / len(p.y) / true["groups"]
    cases = {
        "GroupLasso": (
            sb.GroupLasso(p.groups, alpha=alpha),
            misfit + 10 * relative["groups"],
            [],
        ),
        "GroupBasisPursuit": (
            sb.GroupBasisPursuit(p.groups, sigma=p.sigma),
            relative["groups"],
            [misfit],
        ),
        "TVBasisPursuit": (sb.TVBasisPursuit(p.sigma), relative["tv"], [misfit]),
        "FusedLasso": (
            sb.FusedLasso(true["l1"] / 2, lam_tv=true["tv"] / 2),
            misfit,
            [2 * relative["l1"], 2 * relative["tv"]],
        ),
    }
    for norm in ("l1", "l2", "linf", "tv"):
        model = sb.ConstrainedLasso(norm, lam=true[norm] / 3)
        cases[norm] = model, misfit, [3 * relative[norm]]
    return u, norms, cases


@kinds
def test_convex_estimators_reach_the_optimum(kind):
    p = planted(kind, 0)
    u, norms, cases = convex_problems(p)
    for index, (name, (model, objective, bounded)) in enumerate(cases.items()):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem = cp.Problem(cp.Minimize(objective), [b <= 1 for b in bounded])
            best = problem.solve("CLARABEL")
        # In extreme units cvxpy violates the constraint, so ours gets the same radius.
        is_ball = isinstance(model, sb.ConstrainedLasso)
        bound = max(1, bounded[0].value) if is_ball else 1
        model.set_params(**{"lam": bound * model.lam} if bound > 1 else {})
        X = CONVERTERS[(index + len(kind)) % 3](p.X)
        u.value = norms * model.set_params(**PLAIN).fit(X, p.y).coef_
        assert objective.value <= best * (1 + 1e-4) + 1e-7, name
        assert all(b.value <= bound + 1e-6 for b in bounded), name


@kinds
def test_cross_validation_is_accurate_or_warns(kind):
    p = planted(kind, 0)
    model = sb.GroupLassoCV(p.groups, alphas=8, cv=4, **PLAIN)
    if "large column" in kind or kind.startswith("units"):
        with pytest.warns(IllConditionedWarning, match="StandardScaler"):
            model.fit(p.X, p.y)
    else:
        assert model.fit(p.X, p.y).score(p.X, p.X @ p.coef) > 0.9


@kinds
@pytest.mark.parametrize("loss", LOSSES)
def test_each_loss_reaches_its_optimum(loss, kind):
    p, index = planted(kind, 0), len(kind) + LOSSES.index(loss)
    y = respond(loss, p.X @ p.coef)
    model = AT_ONE_ALPHA[loss](
        p.groups, alpha=0.05, l1_ratio=0.3 * (index % 2 or loss == "squared")
    )
    with warnings.catch_warnings():
        if "large column" in kind or kind.startswith("units"):
            warnings.filterwarnings("ignore", "The columns of X differ in scale")
        model.fit(CONVERTERS[index % 3](p.X), y)
    ours, least = ours_and_least(loss, model, p.X, y)
    assert ours <= least * (1 + 1e-6) + 1e-9


@kinds
@pytest.mark.parametrize("loss", ["binary", "poisson"])
def test_standardised_cross_validation_finds_the_signal(loss, kind):
    p = planted(kind, 0)
    model = CROSS_VALIDATED[loss](
        p.groups,
        standardize=True,
        weights="sqrt_size",
        cv=KFold(4, shuffle=True, random_state=0),
    )
    model.fit(p.X, respond(loss, p.X @ p.coef))
    assert np.corrcoef(p.X @ model.coef_.ravel(), p.X @ p.coef)[0, 1] > 0.75


def test_the_suite_covers_every_estimator():
    p = planted("gaussian", 0)
    models = [make(p) for make in RECOVERERS.values()]
    models += [model for model, _, _ in convex_problems(p)[2].values()]
    # These signals are too short for patches; PatchMixture's own tests vary X.
    others = {sb.GroupLassoCV, sb.OracleLeastSquares, sb.PatchMixture}
    assert set(map(type, models)) | others == set(ESTIMATORS)


@pytest.mark.parametrize("kind", ["bootstrap", "units inside groups", "common factor"])
@pytest.mark.parametrize("name", RECOVERERS)
def test_neither_row_order_nor_container_nor_unit_matters(name, kind):
    p, rng = planted(kind, 7), np.random.default_rng(7)
    order, model = rng.permutation(len(p.y)), RECOVERERS[name](p)
    expected = model.fit(p.X, p.y).predict(p.test)
    for convert in CONVERTERS[1:]:
        model.fit(convert(1e5 * p.X[order]), 1e5 * p.y[order])
        assert_close(model.predict(1e5 * p.test), 1e5 * expected, 1e-3)


@pytest.mark.parametrize("solver", ["auto", "em", "bo", "l1"])
@pytest.mark.parametrize("kind", ["projected sensors", "units inside groups"])
def test_each_bayesian_solver_does_as_on_the_plain_matrix(solver, kind):
    fits = [
        (p, sb.BSBL(4, solver=solver, **PLAIN).fit(p.X, p.y))
        for p in (planted(kind, 0), planted("gaussian", 0))
    ]
    errors = [p.error(model.coef_) for p, model in fits]
    stds = [model.predict(p.test, return_std=True)[1] for p, model in fits]
    assert errors[0] == pytest.approx(errors[1], rel=0.3)
    assert_close(*stds, 0.1)


@pytest.mark.parametrize(
    "cls",
    [
        sb.BSBL,
        sb.BlockOMP,
        sb.BlockZAP,
        sb.SubspacePursuit,
        sb.ModelCoSaMP,
        sb.ModelIHT,
    ],
)
def test_pure_noise_usually_gives_no_groups(cls):
    counts = []
    for seed in range(8):
        rng, rows = np.random.default_rng(seed), np.r_[:60, : 5 * (seed % 2)]
        X, y = rng.standard_normal((60, 200)), rng.standard_normal(60)
        counts.append(len(cls(4).fit(X[rows], y[rows]).active_groups_))
    assert counts.count(0) >= 6 and max(counts) <= 2


@pytest.mark.parametrize(
    "inner", [sb.BSBL(), sb.SubspacePursuit(n_nonzero=3), sb.ModelIHT(n_nonzero=3)]
)
def test_directions_on_a_very_fine_grid(inner):
    angles, sources = np.arange(-900, 901) / 20, np.array([-31, 6, 12])

    def steer(degrees):
        return np.exp(1j * np.pi * np.outer(range(16), np.sin(np.radians(degrees))))

    model = sb.ComplexRegressor(inner.set_params(shared_support=True, **PLAIN))
    for seed in range(4):
        waves, noise = np.random.default_rng(seed).normal(size=(2, 16, 8, 2)) @ [1, 1j]
        model.fit(steer(angles), steer(sources) @ waves[:3] + 0.1 * noise)
        gaps = np.abs(angles[model.active_groups_, None] - sources)
        assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 0.5
