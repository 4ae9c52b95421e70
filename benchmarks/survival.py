"""Race the Cox estimators against adelie, at equal work and accuracy, on one thread."""

import argparse
import pickle
import sys
import tempfile
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from .performance.environments import python_for, run_module
from .performance.measures import timed
from .report import add_dry_flag, machine, publish, table

# Rows, columns, the correlation of neighbouring columns, and whether times are tied.
SHAPES = [(300, 60, 0.5, True), (400, 2000, 0, False), (400, 2000, 0.9, True)]
SHAPES += [(2000, 500, 0.5, False), (10000, 100, 0.5, True)]
GROUP_SIZE, N_FOLDS = 5, 5
# The error allowed in a fit's objective, and at each alpha of a validation curve. Both
# are relative to how far the least value lies below the empty model's.
FIT_ACCURACY, CURVE_ACCURACY = 1e-6, 1e-2
SLACKS = 1e4, 1
RACES = ["fit at 0.3", "fit at 0.1", "CV, 12 alphas", "CV, 100 alphas"]


def make_data(n, p, correlation, is_tied):
    """Four groups matter, and about a third of the times are censored."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((p, n)).T
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    is_active = rng.permutation(p // GROUP_SIZE).repeat(GROUP_SIZE) < 4
    scores = X @ (is_active * rng.standard_normal(p))
    time, end = rng.exponential(np.exp(-scores / scores.std())), rng.exponential(2.5, n)
    seen = np.minimum(time, end)
    return X, np.c_[np.ceil(30 * seen) if is_tied else seen, time < end]


def loss(y, scores):
    """Minus Efron's log partial likelihood, for each row of (models, n) scores."""
    order = np.lexsort((y[:, 1], -y[:, 0]))
    times, scores, events = y[order, 0], scores[:, order], np.flatnonzero(y[order, 1])
    _, firsts, tie, sizes = np.unique(-times[events], True, True, True)
    starts, left = events[firsts][tie], (np.arange(len(tie)) - firsts[tie]) / sizes[tie]
    sums = np.pad(np.cumsum(np.exp(scores), axis=1), [(0, 0), (1, 0)])
    risks = (1 - left) * sums[:, starts + sizes[tie]] + left * sums[:, starts]
    return np.sum(np.log(risks) - scores[:, events], axis=1)


def objective(X, y, alpha, coef):
    norms = np.linalg.norm(coef.reshape(-1, GROUP_SIZE), axis=1)
    return loss(y, (X @ coef)[None])[0] / len(y) + alpha * norms.sum()


def make_folds(y):
    fold_of = np.lexsort(y.T).argsort() % N_FOLDS
    return [
        (np.flatnonzero(fold_of != k), np.flatnonzero(fold_of == k))
        for k in range(N_FOLDS)
    ]


def our_fit(X, y, alphas, tol):
    from sklearn_blocksparse import CoxGroupLasso

    return CoxGroupLasso(GROUP_SIZE, alpha=alphas[-1], tol=tol).fit(X, y).coef_


def our_curve(X, y, alphas, tol):
    """Given a ``tol``, the search solves every alpha, and interpolates none."""
    from sklearn_blocksparse import CoxGroupLassoCV

    folds = make_folds(y)
    search = CoxGroupLassoCV(GROUP_SIZE, alphas=alphas, cv=folds, tol=tol).fit(X, y)
    curve = search.loss_path_ @ [len(test) / 2 for _, test in folds]
    return curve - curve[0]


def adelie_path(X, y, alphas, tol, slack):
    """Its inner loop may be ``slack`` times looser than its outer one."""
    import adelie as ad

    starts = np.arange(0, X.shape[1], GROUP_SIZE)
    family = ad.glm.cox(*np.array([np.full(len(y), -1), *y.T], X.dtype))
    options = {"groups": starts, "penalty": np.ones(len(starts), X.dtype)}
    options |= {"early_exit": False, "progress_bar": False}
    options |= {"tol": slack * tol, "irls_tol": tol}
    options["newton_tol"] = 1e-5 if X.dtype == np.float32 else 1e-12
    alphas = np.array(alphas, X.dtype)
    found = ad.grpnet(X, family, lmda_path=alphas, intercept=False, **options).betas
    coefs = np.zeros((len(alphas), X.shape[1]), X.dtype)
    coefs[: found.shape[0]] = found.toarray()
    return coefs


def adelie_fit(X, y, alphas, tol, slack, n_steps=1):
    """A short path from the largest alpha can be its quicker way to the last."""
    path = np.geomspace(alphas[0], alphas[-1], n_steps + 1)[1:]
    return adelie_path(X, y, path, tol, slack)[-1]


def adelie_curve(X, y, alphas, tol, slack):
    """Its own search would draw other folds and solve further alphas."""
    curve = np.zeros(len(alphas))
    for train, _ in make_folds(y):
        coefs = adelie_path(X.T.take(train, axis=1).T, y[train], alphas, tol, slack)
        scores = (coefs @ X.T).astype(float)
        curve += loss(y, scores) - loss(y[train], scores[:, train])
    adelie_fit(X, y, alphas[: curve.argmin() + 1], tol, slack)
    return curve - curve[0]


def make_cases(X, y):
    """Return each race's alphas, its exact result, and the error that it allows."""
    from sklearn_blocksparse import CoxGroupLassoCV

    grid, cases = CoxGroupLassoCV(GROUP_SIZE).fit(X, y).alphas_, []
    for share in (0.3, 0.1):
        alphas = grid[0] * np.array([1, share])
        coefs = our_fit(X, y, alphas, 1e-11), np.zeros(X.shape[1])
        best, empty = (objective(X, y, alphas[-1], coef) for coef in coefs)
        cases.append((alphas, best, FIT_ACCURACY * (empty - best)))
    for count in (12, 100):
        alphas = np.geomspace(grid[0], grid[-1], count)
        curve = our_curve(X, y, alphas, 1e-6)
        cases.append((alphas, curve, CURVE_ACCURACY * -curve.min()))
    return [[np.asarray(part).tolist() for part in case] for case in cases]


def settings(side, X, is_fit):
    """Return the calls that a side may choose from, each still to be given its tol."""
    if side == "ours":
        return [partial(our_fit if is_fit else our_curve, X)]
    if is_fit:
        pairs = product(SLACKS, (1, 4))
        return [partial(adelie_fit, X, slack=s, n_steps=n) for s, n in pairs]
    pairs = product((X.astype(np.float32), X), SLACKS)
    return [partial(adelie_curve, each, slack=slack) for each, slack in pairs]


def least_time(side, X, y, alphas, exact, allowed):
    """Time each setting at the loosest tolerance that is accurate; return the least."""
    is_fit, least = np.ndim(exact) == 0, np.inf
    for call in settings(side, X, is_fit):
        for tol in 10.0 ** -np.arange(2, 17):
            result, seconds = timed(partial(call, y, alphas, tol), 1)
            found = objective(X, y, alphas[-1], result) if is_fit else result
            if np.abs(found - exact).max() <= allowed:
                n_runs = 5 if seconds < 0.1 else 1
                again = timed(partial(call, y, alphas, tol), n_runs)[1]
                least = min(least, seconds, again)
                break
            if seconds > 1.2 * least:
                break
    return least


def work(side, path):
    """Time one side, in a process of its own. They share a file of plain types."""
    warnings.simplefilter("ignore")
    races = pickle.loads(path.read_bytes())
    for shape, race in races.items():
        X, y = make_data(*shape)
        if "cases" not in race:
            race["cases"] = make_cases(X, y)
        times = [least_time(side, X, y, *case) for case in race["cases"]]
        race[side] = np.minimum(times, race.get(side, np.inf)).tolist()
    path.write_bytes(pickle.dumps(races))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", help="an interpreter that has adelie already")
    parser.add_argument("--worker", nargs=2, help=argparse.SUPPRESS)
    add_dry_flag(parser)
    options = parser.parse_args()
    if options.worker:
        return work(options.worker[0], Path(options.worker[1]))
    pythons = {"ours": sys.executable, "adelie": options.python or python_for("adelie")}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "races.pickle"
        path.write_bytes(pickle.dumps({shape: {} for shape in SHAPES}))
        # The sides take turns twice, since a machine's speed drifts.
        for side, python in 2 * list(pythons.items()):
            run_module(python, "benchmarks.survival", "--worker", side, path)
        races = pickle.loads(path.read_bytes())
    rows, ratios = [], []
    for (n, p, correlation, is_tied), race in races.items():
        ratios.append(np.divide(race["adelie"], race["ours"]))
        pairs = zip(ratios[-1], race["ours"], strict=True)
        cells = [f"{ratio:.2f}x ({1e3 * ours:.0f} ms)" for ratio, ours in pairs]
        rows.append([f"{n} x {p}, r = {correlation}" + ", ties" * is_tied, *cells])
    means = np.exp(np.log(ratios).mean(axis=0))
    rows.append(["geometric mean", *(f"**{mean:.2f}x**" for mean in means)])
    text = f"{table(['data', *RACES], rows)}\n\n{machine()}."
    return publish("results/survival.md", "cox", text, not options.dry)


if __name__ == "__main__":
    main()
