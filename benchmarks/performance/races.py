"""Running the cases, and turning the times into tables and a plot."""

import json
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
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
    return min(peers, key=lambda name: result[name]["seconds"], default=None)


def ratio(result):
    """Return the fastest peer's time over ours."""
    peer = _fastest_peer(result)
    return result[peer]["seconds"] / result["ours"]["seconds"] if peer else np.nan


def _milliseconds(seconds):
    return (
        f"{1e3 * seconds:,.{1 if seconds < 0.1 else 0}f}"
        if np.isfinite(seconds)
        else "-"
    )


def _row(case, result):
    peer = _fastest_peer(result)
    sides = [result["ours"], *([result[peer]] if peer else [])]
    if case.spec["task"] == "recovery":
        errors = [f"{max(decibels(side['error']), -300):.1f} dB" for side in sides]
    elif case.spec["task"] == "cv":
        errors = [f"{side['error']:.3g}" for side in sides]
    else:
        errors = [f"{side['error']:.0e}" for side in sides]
    verdict = f"{case.target}x" if case.target else ""
    verdict += " **missed**" if case.target and ratio(result) < case.target else ""
    peers = [
        f"{name.replace('_', '-')} {_milliseconds(result[name]['seconds'])}"
        for name in result
        if name != "ours"
    ]
    return [
        case.name,
        _milliseconds(result["ours"]["seconds"]),
        ", ".join(peers),
        f"**{ratio(result):.2f}x**" if peer else "",
        verdict,
        " / ".join(errors),
        " / ".join(_milliseconds(side["first"]) for side in sides),
    ]


def race_table(pairs):
    """Tabulate (case, result) pairs."""
    header = ["work", "ours, ms", "peers, ms", "speed-up", "aim", "error, ours / peer"]
    return table(
        [*header, "first call, ms, ours / peer"], [_row(*pair) for pair in pairs]
    )


def plot_ratios(pairs, path):
    """Draw every speed-up as a bar."""
    prefix = {"lasso": "GroupLasso, ", "path": "path, "}
    names = [
        prefix.get(case.section, "") + case.name.replace("`", "") for case, _ in pairs
    ]
    ratios = np.array([ratio(result) for _, result in pairs])
    figure, ax = plt.subplots(figsize=(9, 1 + 0.22 * len(pairs)), layout="constrained")
    ax.barh(names, ratios - 1, left=1, color=np.where(ratios < 1, "C3", "C0"))
    aims = [case.target or np.nan for case, _ in pairs]
    ax.plot(aims, names, "k|", label="aim")
    ax.set(
        xscale="log", xlabel="time of the fastest peer over ours", ylim=(len(pairs), -1)
    )
    ax.xaxis.set_major_formatter("{x:g}x")
    ax.tick_params(axis="y", labelsize=8)
    ax.legend(loc="center right")
    figure.savefig(path, dpi=80)
