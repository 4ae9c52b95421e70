"""How often ``effect_table`` calls a variable stable, and the time of its resamples."""

import argparse
import json
from functools import partial
from itertools import product

import numpy as np

from .performance.environments import python_for, run_module
from .performance.measures import timed
from .report import add_dry_flag, machine, publish, table

PAGE, STABLE, N_TABLES, N_RESAMPLES = "results/tables.md", 0.8, 40, 100
# Rows, columns, and whether y is a class.
CASES = [(*shape, k) for k in (0, 1) for shape in [(500, 50), (5000, 200), (400, 2000)]]
GROUP_SIZE = 5
# The duality gap at which effect_table stops, relative to the objective.
ACCURACY = 1e-4


def stability():
    """Each table is fitted as it is, and with three times the noise."""
    import sklearn_blocksparse as sb
    from sklearn_blocksparse.inspection import effect_table

    from .selection import mixed_table

    def frequencies(params, seed, deviation):
        frame, y = mixed_table(seed, deviation)
        model = sb.table_pipeline(sb.GroupLassoCV(**params), splines=4).fit(frame, y)
        effects = effect_table(model, frame, y, random_state=seed)
        return effects.groupby("variable").frequency.first()

    rows = []
    for penalty, rule in product(["l1", "mcp"], ["min", "1se"]):
        params = {"penalty": penalty} if penalty == "mcp" else {}
        params |= {"rule": rule} if rule == "1se" else {}
        listed = ", ".join(f'{name}="{value}"' for name, value in params.items())
        rows.append([f"`GroupLassoCV({listed})`"])
        for deviation in (1, 3):
            found = [frequencies(params, seed, deviation) for seed in range(N_TABLES)]
            passes = sum(each > STABLE for each in found) / N_TABLES
            rows[-1] += [
                f"{passes.filter(like=k).mean():.0%}" for k in ("real", "noise")
            ]
    header = ["real", "noise", "real, y noisier", "noise, y noisier"]
    return table(["estimator", *header], rows)


def make_data(n, p, is_class):
    """Four groups matter, and neighbouring columns have a correlation of 0.5."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((p, n)).T
    for j in range(1, p):
        X[:, j] = 0.5 * X[:, j - 1] + 0.75**0.5 * X[:, j]
    is_active = rng.permutation(p // GROUP_SIZE).repeat(GROUP_SIZE) < 4
    scores = X @ (is_active * rng.standard_normal(p))
    y = 2 * scores / scores.std() + rng.logistic(size=n)
    return X, 1.0 * (y > 0) if is_class else y


def our_times(n, p, is_class):
    """Return the chosen alpha, and the seconds of the search and of the resamples."""
    import sklearn_blocksparse as sb
    from sklearn_blocksparse.inspection import effect_table

    X, y = make_data(n, p, is_class)
    model = (sb.LogisticGroupLassoCV if is_class else sb.GroupLassoCV)(GROUP_SIZE)
    search = timed(partial(model.fit, X, y), 5)[1]
    resamples = timed(partial(effect_table, model, X, y, random_state=0), 3)[1]
    return float(model.alpha_), search, resamples


def adelie_time(n, p, is_class, alpha):
    """Return the seconds of a loop, at its best precision, path and tolerance."""
    import adelie as ad

    X, y = make_data(n, p, is_class)
    shares = np.random.default_rng(0).multinomial(n, [1 / n] * n, N_RESAMPLES) / n
    family = ad.glm.binomial if is_class else ad.glm.gaussian
    starts = np.arange(0, p, GROUP_SIZE)

    def fit(X, n_steps, tol, weights):
        path = alpha * 2.0 ** np.arange(n_steps)[::-1]
        options = {"groups": starts, "penalty": np.ones(len(starts), X.dtype)}
        options |= {"early_exit": False, "progress_bar": False}
        options |= {"lmda_path": path.astype(X.dtype), "tol": tol, "irls_tol": tol}
        options["newton_tol"] = 1e-5 if X.dtype == np.float32 else 1e-12
        glm = family(y.astype(X.dtype), weights=weights.astype(X.dtype))
        state = ad.grpnet(X, glm, **options)
        return state.betas[-1].toarray().ravel(), state.intercepts[-1]

    def objective(weights, coef, intercept):
        z = X @ coef + intercept
        losses = np.logaddexp(0, z) - y * z if is_class else (y - z) ** 2 / 2
        norms = np.linalg.norm(coef.reshape(-1, GROUP_SIZE), axis=1)
        return weights @ losses + alpha * norms.sum()

    def objectives(*settings):
        return np.array([objective(w, *fit(*settings, w)) for w in shares[:5]])

    exact, times = objectives(X, 3, 1e-14), []
    for settings in product((X, X.astype(np.float32)), (1, 3)):
        for tol in 10.0 ** -np.arange(2, 12):
            if np.all(objectives(*settings, tol) <= (1 + ACCURACY) * exact):
                call = partial(fit, *settings, tol)
                times.append(timed(lambda call=call: list(map(call, shares)))[1])
                break
    return min(times)


def speed():
    def measured(contender, *arguments):
        job = json.dumps([contender, *arguments])
        return json.loads(
            run_module(python_for(contender), __spec__.name, "--job", job)
        )

    rows = []
    for n, p, is_class in CASES:
        alpha, search, own = measured("ours", n, p, is_class)
        other = measured("adelie", n, p, is_class, alpha)
        name = f"{n} x {p}, {'classes' if is_class else 'numbers'}"
        rows.append([name, f"{own:.2f}", f"{own / search:.1f}", f"{other / own:.1f}x"])
    header = ["table", "seconds", "in cross-validated fits", "speed over adelie's"]
    return f"{table(header, rows)}\n\nMeasured on {machine()}."


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--job", type=json.loads, help=argparse.SUPPRESS)
    add_dry_flag(parser)
    options = parser.parse_args()
    if options.job:
        contender, *arguments = options.job
        work = our_times if contender == "ours" else adelie_time
        print(json.dumps(work(*arguments)))
    else:
        publish(PAGE, "resamples", speed(), not options.dry)
        publish("data_frames.md", "stability", stability(), not options.dry)


if __name__ == "__main__":
    main()
