"""Running the cases, and turning the times into tables."""

import json
import tempfile
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ..report import decibels, table
from .environments import HOME, python_for, run_module
from .worker import SAME_LOSS

TIMES = ["work", "speed-up", "ms", "peer's ms"]


def race(cases, threads=1, with_peers=True):
    """Return, for each case, each contender's result."""
    results = [{} for _ in cases]
    peers = sorted({peer for case in cases for peer in case.peers})
    names = ["ours", *(peer for peer in peers if with_peers or peer not in HOME)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for key, case in enumerate(cases):
            arrays = {
                f"{part}{seed}": array
                for seed in range(case.n_problems)
                for part, array in zip("Xyw", case.make(seed), strict=True)
            }
            np.savez(folder / f"{key}.npz", **arrays)
        for name in tqdm(names, desc=f"contenders, {threads} thread(s)"):
            specs = {
                key: case.spec | _terms(case, results[key])
                for key, case in enumerate(cases)
                if name in ("ours", *case.peers)
            }
            (folder / "cases.json").write_text(json.dumps(specs))
            worker = "benchmarks.performance.worker"
            run_module(python_for(name), worker, name, folder, threads, threads=threads)
            for key, result in json.loads(
                (folder / "results.json").read_text()
            ).items():
                if name == "ours" and np.isinf(result["seconds"]):
                    raise RuntimeError(f"We are inaccurate on: {cases[int(key)].name}")
                results[int(key)][name] = result
    return results


def _terms(case, so_far):
    """What the results so far mean for the next contender."""
    if not so_far:
        return {"runs": case.spec.get("runs"), "time_to_beat": np.inf}
    ours = so_far["ours"]
    # Only the fastest peer counts, except in cross-validation, which shows each.
    rivals = [] if case.spec["task"] == "cv" else so_far.keys() - {"ours"}
    return {
        "runs": ours["runs"],
        "our_error": ours["error"],
        "our_alphas": ours.get("alphas"),
        "exact_curves": ours.get("exact_curves"),
        "time_to_beat": min(
            (so_far[name]["seconds"] for name in rivals), default=np.inf
        ),
    }


def _fastest_peer(result):
    peers = [name for name in result if name != "ours"]
    # A quick run has no peers.
    return min(peers, key=lambda name: result[name]["seconds"], default="ours")


def _times(ours, theirs):
    """The cells of the speed-up and of both times."""
    ratio = theirs["seconds"] / ours["seconds"]
    times = (_milliseconds(side["seconds"]) for side in (ours, theirs))
    return [f"**{ratio:.2f}x**" if np.isfinite(ratio) else "-", *times]


def _milliseconds(seconds):
    return (
        f"{1e3 * seconds:,.{1 if seconds < 0.1 else 0}f}"
        if np.isfinite(seconds)
        else "-"
    )


def _row(case, result):
    peer = _fastest_peer(result)
    sides = [result["ours"], result[peer]]
    if case.spec["task"] == "recovery":
        errors = [f"{max(decibels(side['error']), -300):.1f} dB" for side in sides]
    else:
        errors = [f"{side['error']:.0e}" for side in sides]
    return [case.name, *_times(*sides), _library(peer), *errors]


def _library(name):
    return name.replace("_", "-")


def race_table(pairs):
    """Tabulate (case, result) pairs."""
    header = [*TIMES, "fastest peer", "error", "peer's error"]
    return table(header, [_row(*pair) for pair in pairs])


def _cv_row(case, ours, theirs, is_same_grid):
    sides = ours, theirs
    if is_same_grid:
        details = [len(ours["alphas"][0]), *(f"{s['curve_error']:.1%}" for s in sides)]
    else:
        details = [len(side["alphas"][0]) for side in sides]
    verdict = "equal"
    if ours["error"] > SAME_LOSS * theirs["error"]:
        verdict = "**ours is worse**"
    elif theirs["error"] > SAME_LOSS * ours["error"]:
        verdict = "**peer's is worse**"
    losses = (f"{side['error']:.3g}" for side in sides)
    return [case.name, *_times(*sides), *details, *losses, verdict]


def cv_table(pairs, peer, own="ours"):
    """Tabulate the cross-validations of one peer, and mark unequal test losses."""
    is_same_grid = peer == "adelie"
    details = ["curve's error", "peer's"] if is_same_grid else ["peer's alphas"]
    header = [*TIMES, "alphas", *details, "loss", "peer's loss", "accuracy"]
    rows = [
        _cv_row(case, result[own], result.get(peer, result[own]), is_same_grid)
        for case, result in pairs
        if peer in case.peers
    ]
    return table(header, rows)
