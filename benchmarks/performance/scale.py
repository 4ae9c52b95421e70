"""The tables of memory, growth, kernel share and import time."""

import compileall
import json
import subprocess
import sys
from time import perf_counter

import numpy as np

from ..report import ROOT, decibels, table
from .environments import run_module

# Time per iteration, with m rows, n columns and k active ones.
COMPLEXITY = {
    "BSBL": "m n min(m, n)",
    "EBSBL": "m n min(m, n)",
    "BlockZAP": "m n, after m n min(m, n)",
    "GroupLasso": "m n + m k min(m, k)",
    "GroupBasisPursuit": "the same, after m n min(m, n)",
    "BlockOMP": "m n",
    "SubspacePursuit": "m n + m k^2",
    "ModelIHT": "m n",
    "ConstrainedLasso": "m n; n^2 after n^3 up to n = 2500",
}


def probe(*arguments):
    output = run_module(
        sys.executable, "benchmarks.performance.probe", json.dumps(arguments)
    )
    return json.loads(output)


def large_problems(quick):
    s = 16 if quick else 1
    work = {
        "`BSBL`, dense 20,000 x 500": ("dense", "BSBL", 20_000 // s, 500),
        "`BSBL`, dense 500 x 20,000": ("dense", "BSBL", 500, 20_000 // s),
        "`SubspacePursuit`, `SubsampledDCT` 2^17 x 2^20, 1000 blocks of 16": (
            "matrix_free",
            2**20 // s,
        ),
        "`GroupLasso`, sparse 100,000 x 100,000, 10^6 entries": (
            "sparse_square",
            "GroupLasso",
            100_000 // s,
        ),
        "`BlockOMP`, the same": ("sparse_square", "BlockOMP", 100_000 // s),
        "`NormedPursuit` with TV, 256 x 256 image": (
            "image",
            "NormedPursuit",
            256 // s,
        ),
        "`ConstrainedLasso` with TV, the same": ("image", "ConstrainedLasso", 256 // s),
    }
    rows = []
    for name, arguments in list(work.items())[:: 2 if quick else 1]:
        found = probe("memory", *arguments)
        allocated = f"{found['fit_bytes'] / 1e6:.0f}"
        if found["x_bytes"]:
            allocated += f" ({found['fit_bytes'] / found['x_bytes']:.1f} times X)"
        process, error = found["process_bytes"] / 1e6, decibels(found["nmse"])
        rows.append(
            [
                name,
                f"{found['seconds']:.2f}",
                allocated,
                f"{process:.0f}",
                f"{error:.1f}",
            ]
        )
    return table(
        ["work", "seconds", "peak MB in `fit`", "peak MB of the process", "NMSE, dB"],
        rows,
    )


def growth(quick):
    rows = []
    for family in ["BlockOMP"] if quick else COMPLEXITY:
        for shape in (200, 1000), (200, 10_000), (2000, 1000):
            found = probe("memory", "dense", family, *shape)
            costs = 1e3 * found["seconds"], found["fit_bytes"] / 1e6
            cells = *(f"{cost:,.1f}" for cost in costs), found["n_iter"]
            label = (
                (f"`{family}`", COMPLEXITY[family])
                if shape == (200, 1000)
                else ("", "")
            )
            rows.append([*label, "{} x {}".format(*shape), *cells])
    header = ["estimator", "time per iteration", "X", "ms", "peak MB", "iterations"]
    return table(header, rows)


def kernel_share(quick):
    shape = (200, 1000, 5) if quick else (1500, 6000, 40)
    families = [
        "BSBL",
        "BlockZAP",
        "GroupBasisPursuit",
        "BlockOMP",
        "SubspacePursuit",
        "ModelIHT",
    ]
    work = {f"`{name}`, 1500 x 6000": ("dense", name, *shape) for name in families}
    work["`GroupLasso`, 1500 x 6000, alpha 0.01"] = ("dense_lasso", *shape[:2])
    work["`SubspacePursuit`, matrix-free 2^20"] = ("matrix_free", 2**20)
    work["`ConstrainedLasso`, 256 x 256 image"] = ("image", "ConstrainedLasso", 256)
    rows = []
    for name, arguments in list(work.items())[: 1 if quick else None]:
        found = probe("share", *arguments)
        share = found["kernel_seconds"] / found["seconds"]
        rate = found["kernel_flops"] / found["seconds"]
        peak = f"{rate / found['peak_flops']:.0%} of {found['peak_flops'] / 1e9:.0f}"
        rows.append(
            [name, f"{found['seconds']:.2f}", f"{share:.0%}", f"{rate / 1e9:.1f}", peak]
        )
    header = ["work", "seconds", "in BLAS, LAPACK or FFT", "GFLOP/s"]
    return table([*header, "against a float64 matrix multiply"], rows)


def import_time(quick):
    def seconds(module):
        start = perf_counter()
        subprocess.run([sys.executable, "-c", f"import {module}"], check=True, cwd=ROOT)
        return perf_counter() - start

    # An installed package has its bytecode, as scikit-learn does.
    compileall.compile_dir(ROOT / "sklearn_blocksparse", quiet=1)
    modules = "sklearn_blocksparse", "sklearn.linear_model"
    runs = [[seconds(module) for module in modules] for _ in range(1 if quick else 15)]
    ours, theirs = np.median(runs, axis=0)
    return (
        f"Importing the package takes {ours:.2f} s, {ours / theirs:.2f} times the "
        f"{theirs:.2f} s of `sklearn.linear_model`."
    )
