"""Running the cases, and turning the times into tables."""

import json
import tempfile
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ..report import decibels, table
from .environments import HOME, python_for, run_module

# A peer's ladder of settings is left once it is this much slower than ours.
HOPELESS = 8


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
                key: case.spec | _terms(case, results[key].get("ours"))
                for key, case in enumerate(cases)
                if name in ("ours", *case.peers)
            }
            (folder / "cases.json").write_text(json.dumps(specs))
            worker = "benchmarks.performance.worker"
            run_module(python_for(name), worker, name, folder, threads, threads=threads)
            for key, result in json.loads(
                (folder / "results.json").read_text()
            ).items():
                results[int(key)][name] = result
    for case, result in zip(cases, results, strict=True):
        if not np.isfinite(result["ours"]["seconds"]):
            raise RuntimeError(f"We missed the required accuracy on: {case.name}")
    return results


def _terms(case, ours):
    """What our result means for a peer: its runs, its error and its time limit."""
    if ours is None:
        return {"runs": None, "our_error": 0.0, "give_up": np.inf}
    limit = np.inf if case.section == "bayesian" else 1 + HOPELESS * ours["seconds"]
    return {"runs": ours["runs"], "our_error": ours["error"], "give_up": limit}


def _fastest_peer(result):
    peers = [name for name in result if name != "ours"]
    # A quick run has no peers.
    return min(peers, key=lambda name: result[name]["seconds"], default="ours")


def ratio(result):
    """Return the fastest peer's time over ours."""
    peer = _fastest_peer(result)
    return result[peer]["seconds"] / result["ours"]["seconds"]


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
    elif case.spec["task"] == "cv":
        errors = [f"{side['error']:.3g}" for side in sides]
    else:
        errors = [f"{side['error']:.0e}" for side in sides]
    slower = [
        f"{_library(name)} {_milliseconds(result[name]['seconds'])}"
        for name in result
        if name not in ("ours", peer)
    ]
    return [
        case.name,
        f"**{ratio(result):.2f}x**",
        *(_milliseconds(side["seconds"]) for side in sides),
        _library(peer),
        *errors,
        *(_milliseconds(side["first"]) for side in sides),
        *["; ".join(slower)] * (len(case.peers) > 1),
    ]


def _library(name):
    return name.replace("_", "-")


def race_table(pairs):
    """Tabulate (case, result) pairs."""
    rows = [_row(*pair) for pair in pairs]
    header = [
        "work",
        "speed-up",
        "ms",
        "peer's ms",
        "fastest peer",
        "error",
        "peer's error",
        "first call, ms",
        "peer's first call, ms",
        "slower peers, ms",
    ]
    width = max(map(len, rows))
    return table(header[:width], [row + [""] * (width - len(row)) for row in rows])
