"""How each library is called. This runs in the peers' environments too.

A contender maps a case's parameters to its variants. A variant is a list of fit
functions from loose to tight; the first that is accurate enough gets timed.
"""

from functools import partial

import numpy as np

PLAIN = {"fit_intercept": False}


def _coef(make, *args, **params):
    return lambda X, y: make(*args, **params).fit(X, y).coef_


def _with_intercept(model):
    return lambda X, y: np.append(model.fit(X, y).coef_, model.intercept_)


def ours(case):
    import sklearn_blocksparse as sb

    if case["task"] == "cv":
        return [[_with_intercept(getattr(sb, case["estimator"])(case["groups"]))]]
    if case["task"] == "objective":
        make = partial(getattr(sb, case["estimator"]), case["size"], **case["params"])
        return [[_coef(make, tol=10.0**-k, **PLAIN) for k in range(1, 10)]]
    if case["task"] == "path":
        path = partial(
            sb.group_lasso_path, groups=case["size"], alphas=case["alphas"], tol=1e-6
        )
        return [[lambda X, y: path(X, y)[1].T]]
    return [
        [_coef(getattr(sb, case["estimator"]), case["size"], **case["params"], **PLAIN)]
    ]


def own_loop(case):
    ((fit,),) = ours(case)
    return [[lambda X, Y: np.array([fit(X, y) for y in Y.T])]]


def scikit_learn(case):
    from sklearn.linear_model import (
        ARDRegression,
        LogisticRegressionCV,
        OrthogonalMatchingPursuit,
    )

    if case["task"] == "cv":
        model = LogisticRegressionCV(scoring="neg_log_loss", max_iter=1000)
        return [[_with_intercept(model)]]
    if case["estimator"] == "BSBL":
        return [[_coef(ARDRegression, **PLAIN)]]
    count = case["params"]["n_nonzero"]
    return [
        [
            _coef(
                OrthogonalMatchingPursuit,
                n_nonzero_coefs=count,
                precompute=False,
                **PLAIN,
            )
        ]
    ]


def celer(case):
    from celer import GroupLasso

    make = partial(
        GroupLasso, case["size"], alpha=case["params"]["alpha"], max_iter=1000, **PLAIN
    )
    return [[_coef(make, tol=10.0**-k) for k in range(6, 13)]]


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
        [partial(fit, solver=kind, tol=10.0**-k) for k in range(1, 10)]
        for kind in kinds
    ]


def skglm(case):
    from skglm import GroupLasso

    if case["task"] == "objective":
        return _skglm_composed(case)
    alpha = case["params"]["alpha"]
    make = partial(GroupLasso, case["size"], alpha=alpha, **PLAIN)
    return [[_coef(make, tol=alpha * 10.0**-k) for k in range(5, 11)]]


def _adelie_cv(case, X, y):
    import adelie as ad

    family = {
        "squared": ad.glm.gaussian,
        "logistic": ad.glm.binomial,
        "poisson": ad.glm.poisson,
    }[case["loss"]](y)
    starts = np.flatnonzero(np.diff(case["groups"], prepend=-1))
    options = {"groups": starts, "progress_bar": False, "n_threads": case["threads"]}
    # Its default grid is too short to hold the best alpha.
    ratio = 1e-2 if case["loss"] == "logistic" else 1e-3
    search = ad.cv_grpnet(X, family, min_ratio=ratio, seed=0, **options)
    state = search.fit(X, family, **options)
    return np.append(state.betas[-1].toarray(), state.intercepts[-1])


def adelie(case):
    import adelie as ad

    if case["task"] == "cv":
        return [[partial(_adelie_cv, case)]]

    def fit(X, y, alphas, tol, keep):
        starts = np.arange(0, X.shape[1], case["size"])
        state = ad.grpnet(
            X,
            ad.glm.gaussian(y),
            groups=starts,
            penalty=np.ones(len(starts)),
            lmda_path=alphas,
            intercept=False,
            tol=tol,
            early_exit=False,
            progress_bar=False,
            n_threads=case["threads"],
        )
        return np.squeeze(state.betas[keep].toarray())

    if case["task"] == "path":
        grids, keep = [np.array(case["alphas"])], slice(None)
    else:
        # A short path is often its quicker way to one alpha.
        ends = case["largest_alpha"], case["params"]["alpha"]
        grids = [np.geomspace(*ends, n + 1)[1:] for n in (8, 3, 1)]
        keep = slice(-1, None)
    return [
        [partial(fit, alphas=grid, tol=10.0**-k, keep=keep) for k in range(12, 20)]
        for grid in grids
    ]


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

    return [[partial(fit, tol=10.0**-k) for k in range(3, 11)]]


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
        tighter = [{"res_norm_rtol": 10.0**-k, "max_iters": 500} for k in (5, 6)]
        return [[partial(greedy, **options) for options in [{}, *tighter]]]
    if case["params"].get("solver") == "em":
        routines, make_options = [bsbl.bsbl_em_jit], bsbl.bsbl_em_options
    else:
        routines = [bsbl.bsbl_bo_jit, bsbl.bsbl_bo_np_jit]
        make_options = bsbl.bsbl_bo_options
    return [
        [
            partial(bayesian, solve=solve, make_options=make_options, epsilon=10.0**-k)
            for k in range(1, 9)
        ]
        for solve in routines
    ]
