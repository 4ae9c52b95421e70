"""Times one contender on saved cases, and checks its accuracy. Needs only NumPy."""

import json
import os
import sys
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np

from . import contenders
from .measures import mean_loss

# Our own time sets the number of runs, and every peer then gets as many.
REPEAT_SECONDS, FEWEST_RUNS, MOST_RUNS = 0.3, 3, 100
# An error this close (0.2 dB) to that of the tightest setting is as good.
AS_GOOD = 10**0.02
# Test losses within this factor count as equal.
SAME_LOSS = 1.02
# A validation curve may be this far from exact, at each of about so many alphas.
CURVE_ERROR, N_CHECKED = 0.03, 12
# A setting this much slower than the best so far cannot win, even with noisy timing.
TOO_SLOW = 1.5


def relative_gap(X, y, coef, alpha, size):
    """The group lasso's duality gap over its objective, from the coefficients alone."""
    penalty, residual = len(y) * alpha, y - X @ coef
    objective = residual @ residual / 2
    objective += penalty * np.linalg.norm(coef.reshape(-1, size), axis=1).sum()
    largest = np.linalg.norm((X.T @ residual).reshape(-1, size), axis=1).max()
    dual = residual * min(1.0, penalty / largest)
    return (objective - dual @ y + dual @ dual / 2) / objective


def objective(case, X, y, coef):
    """The objective of a logistic or sparse group lasso without an intercept."""
    alpha, ratio = case["params"]["alpha"], case["params"]["l1_ratio"]
    norms = np.linalg.norm(coef.reshape(-1, case["size"]), axis=1)
    loss = mean_loss(case["loss"], y, X @ coef) / (1 + (case["loss"] == "squared"))
    return loss + alpha * ((1 - ratio) * norms.sum() + ratio * np.abs(coef).sum())


def error(case, problems, fits):
    """By the task: a relative gap, an excess objective, a test loss or a mean NMSE."""
    if case["task"] == "cv":
        losses = []
        for (coef, intercept, *_), (_, _, test, _) in zip(fits, problems, strict=True):
            # The last entry of a test row is its y.
            scores = test[:, :-1] @ np.ravel(coef) + intercept
            losses.append(mean_loss(case["loss"], test[:, -1], scores))
        return np.mean(losses)
    if case["task"] == "objective":
        return objective(case, *problems[0][:2], np.ravel(fits[0])) / case["least"] - 1
    if case["task"] == "recovery":
        truths = [truth for _, _, truth in problems]
        return np.mean(
            [
                np.sum((c - w) ** 2) / np.sum(w**2)
                for c, w in zip(fits, truths, strict=True)
            ]
        )
    if case["task"] == "targets":
        (X, Y, _), alpha = problems[0], case["params"]["alpha"]
        pairs = zip(Y.T, fits[0], strict=True)
        return max(relative_gap(X, y, coef, alpha, case["size"]) for y, coef in pairs)
    (X, y, _), alphas = problems[0], case.get("alphas") or [case["params"]["alpha"]]
    if len(np.atleast_2d(fits[0])) < len(alphas):
        return np.inf
    pairs = zip(np.atleast_2d(fits[0]), alphas, strict=True)
    return max(relative_gap(X, y, coef, alpha, case["size"]) for coef, alpha in pairs)


def _checked(values):
    return np.array(values)[:: max(1, len(values) // N_CHECKED)]


def curve_error(case, fits):
    """The largest relative error of the curves that are on our alphas and folds."""
    if case["task"] != "cv" or not case.get("exact_curves"):
        return 0.0
    errors = [0.0]
    for (*_, alphas, curve), grid, exact in zip(
        fits, case["our_alphas"], case["exact_curves"], strict=True
    ):
        if curve is not None and np.array_equal(alphas, grid):
            errors.append(np.abs(_checked(curve) / exact - 1).max())
    return float(np.max(errors))


def run_once(fit, problems):
    start = perf_counter()
    fits = [fit(X, y, *alphas) for X, y, _, *alphas in problems]
    return (perf_counter() - start) / len(problems), fits


def required_error(case, settings, problems):
    """The case's own target; in noise, our error or the least of these settings."""
    if case["accuracy"] is not None:
        return case["accuracy"]
    if len(settings) == 1:
        return np.inf
    if case["task"] == "cv" and case["params"].get("eps"):
        return np.inf  # The grid is fixed, so the curve decides.
    tightest = error(case, problems, run_once(settings[-1], problems)[1])
    if case["task"] != "cv":
        return max(AS_GOOD * tightest, case["our_error"])
    target = SAME_LOSS * case["our_error"]
    return target if tightest <= target else SAME_LOSS * tightest


def first_accurate(case, settings, problems, limit):
    """Time the loosest setting that is accurate enough, if it is within the limit."""
    required = required_error(case, settings, problems)
    for fit in settings:
        seconds, fits = run_once(fit, problems)
        times = [seconds]
        # A first run may include compilation, so only a second can rule a setting out.
        if seconds > limit:
            times.append(run_once(fit, problems)[0])
            if times[1] > limit:
                return None
        reached, off_curve = float(error(case, problems, fits)), curve_error(case, fits)
        if reached <= required and (off_curve <= CURVE_ERROR or fit is settings[-1]):
            affordable = REPEAT_SECONDS / (seconds * len(problems))
            runs = case["runs"] or int(np.clip(affordable, FEWEST_RUNS, MOST_RUNS))
            times += [run_once(fit, problems)[0] for _ in range(runs - len(times))]
            result = {"seconds": min(times), "error": reached, "runs": runs}
            if case["task"] == "cv":
                result["alphas"] = [list(alphas) for *_, alphas, _ in fits]
                result |= {"curve_error": off_curve, "curves": [fit[3] for fit in fits]}
            return result
    return None


def measure(name, case, problems):
    """Return the time and the error of a contender's fastest accurate variant."""
    if case["task"] == "cv":
        grids = case.get("our_alphas") or [None] * len(problems)
        problems = [[*each, grid] for each, grid in zip(problems, grids, strict=True)]
    best = {"seconds": np.inf, "error": np.inf, "alphas": [[]], "curve_error": np.inf}
    for settings in getattr(contenders, name)(case):
        limit = TOO_SLOW * min(best["seconds"], case["time_to_beat"])
        result = first_accurate(case, settings, problems, limit)
        if result and result["seconds"] < best["seconds"]:
            best = result
    curves = best.pop("curves", None)
    if name == "ours" and curves:
        best["exact_curves"] = [
            contenders.exact_curve(case, X, y, _checked(alphas)).tolist()
            for (X, y, *_), alphas in zip(problems, best["alphas"], strict=True)
        ]
        pairs = zip(curves, best["exact_curves"], strict=True)
        best["curve_error"] = max(np.abs(_checked(c) / e - 1).max() for c, e in pairs)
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
