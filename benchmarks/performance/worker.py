"""Times one contender on saved cases, and checks its accuracy. Needs only NumPy."""

import json
import os
import sys
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np

from . import contenders

# Our own time sets the number of runs, and every peer then gets as many.
REPEAT_SECONDS, FEWEST_RUNS, MOST_RUNS = 0.3, 3, 100
# An error this close (0.2 dB) to that of the tightest setting is as good.
AS_GOOD = 10**0.02


def relative_gap(X, y, coef, alpha, size):
    """The group lasso's duality gap over its objective, from the coefficients alone."""
    penalty, residual = len(y) * alpha, y - X @ coef
    objective = residual @ residual / 2
    objective += penalty * np.linalg.norm(coef.reshape(-1, size), axis=1).sum()
    largest = np.linalg.norm((X.T @ residual).reshape(-1, size), axis=1).max()
    dual = residual * min(1.0, penalty / largest)
    return (objective - dual @ y + dual @ dual / 2) / objective


def mean_loss(loss, y, z):
    """The mean squared error, log-loss or Poisson deviance of some scores."""
    if loss == "poisson":
        return 2 * np.mean(y * np.log(np.maximum(y, 1e-300)) - y * z - y + np.exp(z))
    return np.mean(np.logaddexp(0, z) - y * z if loss == "logistic" else (y - z) ** 2)


def objective(case, X, y, coef):
    """The objective of a logistic or sparse group lasso without an intercept."""
    alpha, ratio = case["params"]["alpha"], case["params"]["l1_ratio"]
    norms = np.linalg.norm(coef.reshape(-1, case["size"]), axis=1)
    loss = mean_loss(case["loss"], y, X @ coef) / (1 + (case["loss"] == "squared"))
    return loss + alpha * ((1 - ratio) * norms.sum() + ratio * np.abs(coef).sum())


def error(case, problems, coefs):
    """By the task: a relative gap, an excess objective, a test loss or a mean NMSE."""
    if case["task"] == "cv":
        # The last entry of a fit is its intercept, and that of a test row is its y.
        return np.mean(
            [
                mean_loss(case["loss"], test[:, -1], test[:, :-1] @ fit[:-1] + fit[-1])
                for fit, (_, _, test) in zip(coefs, problems, strict=True)
            ]
        )
    if case["task"] == "objective":
        return objective(case, *problems[0][:2], np.ravel(coefs[0])) / case["least"] - 1
    if case["task"] == "recovery":
        truths = [truth for _, _, truth in problems]
        return np.mean(
            [
                np.sum((c - w) ** 2) / np.sum(w**2)
                for c, w in zip(coefs, truths, strict=True)
            ]
        )
    (X, y, _), alphas = problems[0], case.get("alphas") or [case["params"]["alpha"]]
    if len(np.atleast_2d(coefs[0])) < len(alphas):
        return np.inf
    pairs = zip(np.atleast_2d(coefs[0]), alphas, strict=True)
    return max(relative_gap(X, y, coef, alpha, case["size"]) for coef, alpha in pairs)


def run_once(fit, problems):
    start = perf_counter()
    coefs = [fit(X, y) for X, y, _ in problems]
    return (perf_counter() - start) / len(problems), coefs


def required_error(case, ladder, problems):
    """The case's own bar; in noise, our error or the least that this ladder reaches."""
    if case["accuracy"] is not None:
        return case["accuracy"]
    tightest = error(case, problems, run_once(ladder[-1], problems)[1])
    return max(AS_GOOD * tightest, case["our_error"])


def measure(name, case, problems):
    """Return the first call's time, and the warm time and error of the best variant."""
    best = {"seconds": np.inf, "error": np.inf, "runs": case["runs"]}
    variants = getattr(contenders, name)(case)
    if case["task"] == "cv":
        # These fits take seconds, and need neither a ladder nor many runs.
        times, fits = zip(
            *(run_once(variants[0][0], problems) for _ in range(2)), strict=True
        )
        reached = float(error(case, problems, fits[0]))
        return {"seconds": min(times), "error": reached, "runs": 2, "first": times[0]}
    best["first"] = run_once(variants[0][0], problems[:1])[0]
    for ladder in variants:
        required = required_error(case, ladder, problems)
        for fit in ladder:
            seconds, coefs = run_once(fit, problems)
            reached = float(error(case, problems, coefs))
            if reached <= required:
                affordable = REPEAT_SECONDS / (seconds * len(problems))
                runs = best["runs"] or int(np.clip(affordable, FEWEST_RUNS, MOST_RUNS))
                seconds = min(run_once(fit, problems)[0] for _ in range(runs))
                if seconds < best["seconds"]:
                    best |= {"seconds": float(seconds), "error": reached, "runs": runs}
                break
            # A tighter setting would only be slower.
            if seconds > min(2 * best["seconds"], case["give_up"]):
                break
    return best


def main(name, folder, threads):
    warnings.simplefilter("ignore")
    if hasattr(os, "sched_setaffinity"):
        # JAX heeds no thread variable, so every contender is pinned alike.
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:threads])
    results = {}
    for key, case in json.loads((folder / "cases.json").read_text()).items():
        with np.load(folder / f"{key}.npz") as saved:
            problems = [
                [saved[f"{part}{i}"] for part in "Xyw"] for i in range(len(saved) // 3)
            ]
        results[key] = measure(name, case | {"threads": threads}, problems)
    (folder / "results.json").write_text(json.dumps(results))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
