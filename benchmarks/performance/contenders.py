"""How each library is called. This runs in the peers' environments too.

A contender maps a case's parameters to its variants. A variant is a list of fit
functions from loose to tight; the first that is accurate enough gets timed.

A fit maps (X, y) to the coefficients. A cross-validation is also given the alphas that
ours solved, and returns its coefficients, its intercept, the alphas that it solved and
its mean validation loss at each, or None if its folds are not ours.
"""

from functools import partial
from itertools import product

import numpy as np

from .measures import mean_loss

PLAIN = {"fit_intercept": False}
# The ratio of neighbouring alphas that our default cross-validation solves.
ALPHA_RATIO = 0.75


def _powers(loosest, tightest):
    """Tolerances from 10^-loosest to 10^-tightest."""
    return [10.0**-k for k in range(loosest, tightest + 1)]


def _coef(make, *args, **params):
    return lambda X, y: make(*args, **params).fit(X, y).coef_


def _our_cv(model, X, y, _):
    alphas = grid = model.fit(X, y).alphas_
    if model.eps is None:
        n_steps = round(np.log(grid[-1] / grid[0]) / np.log(ALPHA_RATIO))
        alphas = np.geomspace(grid[0], grid[-1], n_steps + 1)
    curve = getattr(model, model._path_name).mean(axis=1)
    curve = np.exp(np.interp(-np.log(alphas), -np.log(grid), np.log(curve)))
    return model.coef_, model.intercept_, alphas, curve


def exact_curve(case, X, y, alphas):
    """Return the mean validation losses of fits that are as good as exact."""
    import sklearn_blocksparse as sb

    model = getattr(sb, case["estimator"])(case["groups"], alphas=alphas, tol=1e-4)
    return getattr(model.fit(X, y), model._path_name).mean(axis=1)


def every_alpha(case):
    """Ours with a ``tol``, which solves the whole grid and interpolates nothing."""
    return [
        [
            ours(case | {"params": case["params"] | {"tol": tol}})[0][0]
            for tol in _powers(2, 4)
        ]
    ]


def ours(case):
    import sklearn_blocksparse as sb

    estimator = getattr(sb, case["estimator"])
    if case["task"] == "cv":
        return [[partial(_our_cv, estimator(case["groups"], **case["params"]))]]

    def path(X, y, tol):
        alphas = case["alphas"]
        return sb.group_lasso_path(X, y, case["size"], alphas=alphas, tol=tol)[1].T

    if case["task"] == "path":
        return [[partial(path, tol=tol) for tol in _powers(4, 7)]]
    make = partial(estimator, case["size"], **case["params"], **PLAIN)
    # BSBL without noise has a target to meet; the other recoveries keep their defaults.
    if case["task"] == "recovery" and not (estimator is sb.BSBL and case["accuracy"]):
        return [[_coef(make)]]
    loosest = 4 if case["task"] == "targets" else 1
    return [[_coef(make, tol=tol) for tol in _powers(loosest, 9)]]


def own_loop(case):
    ((fit,),) = ours(case)
    return [[lambda X, Y: np.array([fit(X, y) for y in Y.T])]]


def scikit_learn(case):
    from sklearn.linear_model import (
        ARDRegression,
        LogisticRegressionCV,
        OrthogonalMatchingPursuit,
    )

    def cross_validate(X, y, _):
        model = LogisticRegressionCV(scoring="neg_log_loss", max_iter=1000).fit(X, y)
        return model.coef_, model.intercept_, 1 / model.Cs_, None

    if case["task"] == "cv":
        return [[cross_validate]]
    if case["estimator"] == "BSBL":
        return [[_coef(ARDRegression, tol=tol, **PLAIN) for tol in _powers(-1, 3)]]
    params = {"n_nonzero_coefs": case["params"]["n_nonzero"], "precompute": False}
    return [[_coef(OrthogonalMatchingPursuit, **params, **PLAIN)]]


def celer(case):
    from celer import GroupLasso

    make = partial(
        GroupLasso, case["size"], alpha=case["params"]["alpha"], max_iter=1000, **PLAIN
    )
    return [[_coef(make, tol=tol) for tol in _powers(2, 12)]]


def _skglm_composed(case):
    from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

    size, alpha, ratio = case["size"], *map(case["params"].get, ("alpha", "l1_ratio"))

    def fit(X, y, solver, tol):
        index = np.arange(X.shape[1], dtype=np.int32)
        layout = np.arange(0, len(index) + 1, size, dtype=np.int32), index
        weights = np.full(len(index) // size, 1.0 - ratio)
        if ratio:
            datafit = datafits.QuadraticGroup(*layout)
            each = np.full(len(index), ratio)
            penalty = penalties.WeightedL1GroupL2(alpha, weights, each, *layout)
        else:
            datafit, y = datafits.LogisticGroup(*layout), 2 * y - 1
            penalty = penalties.WeightedGroupL2(alpha, weights, *layout)
        solver = solver(tol=alpha * tol, **PLAIN)
        return GeneralizedLinearEstimator(datafit, penalty, solver).fit(X, y).coef_

    kinds = (
        [partial(solvers.GroupBCD, ws_strategy="fixpoint")]
        if ratio
        else [solvers.GroupProxNewton, solvers.GroupBCD]
    )
    return [
        [partial(fit, solver=kind, tol=tol) for tol in _powers(1, 9)] for kind in kinds
    ]


def skglm(case):
    from skglm import GroupLasso

    if case["task"] == "objective":
        return _skglm_composed(case)
    alpha = case["params"]["alpha"]
    make = partial(GroupLasso, case["size"], alpha=alpha, **PLAIN)
    return [[_coef(make, tol=alpha * tol) for tol in _powers(1, 10)]]


def _adelie_family(case, y):
    from adelie import glm

    families = {
        "squared": glm.gaussian,
        "logistic": glm.binomial,
        "poisson": glm.poisson,
    }
    return families[case["loss"]](y)


def _adelie_options(case):
    starts = np.flatnonzero(np.diff(case["groups"], prepend=-1))
    return {"groups": starts, "progress_bar": False, "n_threads": case["threads"]}


def _adelie_path(case, X, y, alphas, tol, use_gram, gram=None):
    """Return sparse coefficients and an intercept per alpha, at unit group weights."""
    import adelie as ad

    options, intercept = _adelie_options(case), case["task"] == "cv"
    options |= {"lmda_path": np.array(alphas), "tol": tol, "early_exit": False}
    options["penalty"] = np.ones(len(options["groups"]))
    if not use_gram:
        family = _adelie_family(case, y)
        state = ad.grpnet(X, family, intercept=intercept, irls_tol=tol, **options)
        return state.betas, state.intercepts
    gram = X.T @ X / len(y) if gram is None else gram
    X_mean, y_mean = np.zeros(X.shape[1]), 0.0
    if intercept:
        X_mean, y_mean = X.mean(axis=0), y.mean()
        gram -= np.outer(X_mean, X_mean)
    coefs = ad.gaussian_cov(gram.T, X.T @ (y - y_mean) / len(y), **options).betas
    return coefs, y_mean - coefs @ X_mean


def our_folds(loss, y):
    """Return the default folds, which are shuffled, and stratified if y is discrete."""
    ranks = np.random.RandomState(0).permutation(len(y))
    turns = np.lexsort([ranks] if loss == "squared" else [ranks, y > 0]).argsort() % 5
    return [(np.flatnonzero(turns != k), np.flatnonzero(turns == k)) for k in range(5)]


def _adelie_cv(case, X, y, alphas, **settings):
    """Score our alphas on our folds, and refit along the path to the best."""
    losses = np.zeros(len(alphas))
    for train, test in our_folds(case["loss"], y):
        X_train = X.T.take(train, axis=1).T  # In Fortran order, by one copy.
        coefs, intercepts = _adelie_path(case, X_train, y[train], alphas, **settings)
        scores = coefs @ X[test].T + intercepts[:, None]
        losses[: len(scores)] += [mean_loss(case["loss"], y[test], z) for z in scores]
        losses[len(scores) :] = np.inf
    to_best = alphas[: np.nanargmin(losses) + 1]
    coefs, intercepts = _adelie_path(case, X, y, to_best, **settings)
    return coefs[-1].toarray(), intercepts[-1], alphas, losses / 5


def adelie(case):
    def path(X, y, **settings):
        return _adelie_path(case, X, y, case["alphas"], **settings)[0].toarray()

    def single(X, y, n_steps, largest=None, **settings):
        ends = largest or case["largest_alpha"], case["params"]["alpha"]
        alphas = np.geomspace(*ends, n_steps + 1)[1:]
        coefs = _adelie_path(case, X, y, alphas, **settings)[0].toarray()
        # It leaves out the alphas at which it does not converge.
        return coefs[-1] if len(coefs) else np.zeros(X.shape[1])

    def each_target(X, Y, **settings):
        gram = X.T @ X / len(X) if settings["use_gram"] else None
        pairs = zip(np.ascontiguousarray(Y.T), case["largest_alpha"], strict=True)
        return [single(X, y, largest=top, gram=gram, **settings) for y, top in pairs]

    if case["task"] == "cv":
        fits, tols = [partial(_adelie_cv, case)], _powers(2, 10)
    elif case["task"] == "targets":
        fits, tols = [partial(each_target, n_steps=n) for n in (1, 3)], _powers(11, 19)
    elif case["task"] == "path":
        fits, tols = [path], _powers(10, 19)
    else:
        # A short path is often its quicker way to one alpha.
        fits, tols = [partial(single, n_steps=n) for n in (3, 8, 1)], _powers(3, 19)
    # Its covariance method suits least squares on a tall X.
    methods = (
        [True, False] if case["loss"] == "squared" and case["is_tall"] else [False]
    )
    return [
        [partial(fit, tol=tol, use_gram=use_gram) for tol in tols]
        for use_gram, fit in product(methods, fits)
    ]


def adelie_default(case):
    import adelie as ad

    def cross_validate(X, y, _):
        family, options = _adelie_family(case, y), _adelie_options(case)
        search = ad.cv_grpnet(X, family, seed=0, **options)
        state = search.fit(X, family, **options)
        return state.betas[-1].toarray(), state.intercepts[-1], search.lmdas, None

    return [[cross_validate]]


def spgl1(case):
    from spgl1 import spgl1 as solve
    from spgl1.spgl1 import oneprojector

    def lengths(x):
        return np.linalg.norm(x.reshape(-1, case["size"]), axis=1)

    def project(x, weights, tau):
        norms = lengths(x)
        factors = oneprojector(norms, weights, tau) / np.maximum(norms, 1e-300)
        return x * factors.repeat(case["size"])

    grouped = {
        "project": project,
        "primal_norm": lambda x, weights: lengths(x).sum(),
        "dual_norm": lambda x, weights: lengths(x).max(),
    }
    options = grouped if case["size"] > 1 else {}

    def fit(X, y, tol):
        return solve(
            X, y, sigma=0, opt_tol=tol, bp_tol=tol, iter_lim=20_000, **options
        )[0]

    return [[partial(fit, tol=tol) for tol in _powers(2, 10)]]


def abess(case):
    from abess import LinearRegression

    def fit(X, y):
        labels = np.arange(X.shape[1]) // case["size"]
        count = case["params"]["n_nonzero"]
        model = LinearRegression(
            support_size=count, group=labels, thread=case["threads"], **PLAIN
        )
        return model.fit(X, y).coef_

    return [[fit]]


def cr_sparse(case):
    import jax

    jax.config.update("jax_enable_x64", True)
    from cr.sparse.block import bsbl
    from cr.sparse.pursuit import cosamp, iht, sp

    def bayesian(X, y, solve, make_options, epsilon):
        options = make_options(y, learn_lambda=case["learn_lambda"], epsilon=epsilon)
        return np.asarray(solve(X, y, case["size"], options).x)

    def greedy(X, y, **options):
        module = {"ModelCoSaMP": cosamp, "SubspacePursuit": sp, "ModelIHT": iht}[
            case["estimator"]
        ]
        found = module.matrix_solve_jit(X, y, case["params"]["n_nonzero"], **options)
        coef = np.zeros(X.shape[1])
        coef[np.asarray(found.I)] = np.asarray(found.x_I)
        return coef

    if case["estimator"] != "BSBL":
        is_iht = case["estimator"] == "ModelIHT"
        steps = [{"normalized": True}, {"normalized": False}] if is_iht else [{}]
        return [
            [
                partial(greedy, res_norm_rtol=tol, max_iters=500, **step)
                for tol in _powers(3, 6)
            ]
            for step in steps
        ]
    if case["params"].get("solver") == "em":
        routines, make_options = [bsbl.bsbl_em_jit], bsbl.bsbl_em_options
    else:
        routines = [bsbl.bsbl_bo_jit, bsbl.bsbl_bo_np_jit]
        make_options = bsbl.bsbl_bo_options
    return [
        [
            partial(bayesian, solve=solve, make_options=make_options, epsilon=tol)
            for tol in _powers(1, 8)
        ]
        for solve in routines
    ]
