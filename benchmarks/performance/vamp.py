"""``BlockVAMP`` beside its rivals, its growth, and the honesty of its error bars."""

import json
import sys
import warnings
from functools import partial
from itertools import pairwise, product
from time import perf_counter

import numpy as np
import pywt

import sklearn_blocksparse as sb
from sklearn_blocksparse.datasets import make_block_sparse, make_clustered_sparse
from sklearn_blocksparse.operators import (
    DCTBasis,
    SubsampledDCT,
    WaveletBasis,
    make_sparse_binary_matrix,
)
from sklearn_blocksparse.structures import WaveletTree

from .. import problems
from ..report import decibels, table
from .environments import run_module
from .scale import probe
from .workloads import PLAIN, noisy_matrix_free

SHAPE = (256, 256)
HEADER = ["work", "rival", "error", "rival's error", "ms", "rival's ms", "speed-up"]


def direct(model):
    """Return the function from (X, y) to a model's ``coef_``."""
    return lambda X, y: model.set_params(**PLAIN).fit(X, y).coef_


def through(basis, model):
    """The same, for a model of the signal's coefficients in a basis."""
    return lambda X, y: basis.inverse_transform(direct(model)(basis.transform(X), y))


def race(methods, trials, n_runs=1):
    """Return each method's NMSE per signal, and its seconds per signal.

    The methods take turns on each problem, and each one's least time counts.
    """
    errors, seconds = [[] for _ in methods], np.zeros(len(methods))
    for X, y, truth in trials:
        least = np.full(len(methods), np.inf)
        for run, (i, method) in product(range(n_runs), enumerate(methods)):
            start = perf_counter()
            coef = method(X, y)
            least[i] = min(least[i], perf_counter() - start)
            if run == 0:
                share = np.sum((coef - truth) ** 2, axis=-1) / np.sum(truth**2, axis=-1)
                errors[i].extend(np.ravel(share))
        seconds += least
    return np.array(errors), seconds / len(errors[0])


def row(work, rival, errors, seconds, is_exact=False):
    """One line of the table; ours come first."""
    summary = (
        (lambda e: f"{np.mean(e < 1e-10):.0%} exact")
        if is_exact
        else (lambda e: f"{decibels(e):.1f} dB")
    )
    times = [f"{1e3 * s:,.{int(s < 0.1)}f}" for s in seconds]
    return [
        work,
        rival,
        *map(summary, errors),
        *times,
        f"**{seconds[1] / seconds[0]:.1f}x**",
    ]


def planted_rows(n):
    blocks, clusters = direct(sb.BlockVAMP(8)), direct(sb.BlockVAMP(prior="clusters"))
    for snr in (5, 15, 25):
        trials = (problems.bsbl_noisy(seed, snr) for seed in range(n))
        yield row(
            f"7 blocks of 8, 128 x 512, {snr} dB",
            "`BSBL`",
            *race([blocks, direct(sb.BSBL(8))], trials, 2),
        )
    for count in (4, 7, 10):
        trials = (problems.bsbl_clustered(seed, count) for seed in range(n // 2))
        yield row(
            f"{count} clusters, 192 x 512, 15 dB",
            "`EBSBL`",
            *race([clusters, direct(sb.EBSBL())], trials),
        )
    trials = (
        make_block_sparse(160, 800, groups=1, n_nonzero=60, random_state=seed)
        for seed in range(n // 2)
    )
    results = race([direct(sb.BlockVAMP()), direct(sb.BSBL())], trials)
    yield row("60 non-zeros, 160 x 800, no noise", "`BSBL`", *results, True)
    trials = (
        make_clustered_sparse(80, 512, random_state=seed) for seed in range(n // 2)
    )
    results = race([clusters, direct(sb.EBSBL())], trials)
    yield row("48 non-zeros in 4 runs, 80 x 512, no noise", "`EBSBL`", *results, True)


def ecg_rows(frames):
    Phi = make_sparse_binary_matrix(256, 512, random_state=0)
    tree = partial(sb.BlockVAMP, prior="tree", basis=WaveletBasis("sym6"))
    methods = [
        direct(tree(shared_prior=True)),
        direct(tree()),
        through(DCTBasis(), sb.BSBL(32)),
    ]
    errors, seconds = race(methods, [(Phi, Phi @ frames.T, frames)], 2)
    for i, priors in enumerate(("one prior", "a prior each")):
        work = f"{len(frames)} ECG frames of 512 from 256, {priors}"
        yield row(work, "`BSBL(32)` in the DCT", errors[[i, 2]], seconds[[i, 2]])


def image_rows():
    basis, Phi = WaveletBasis("sym4", shape=SHAPE), SubsampledDCT(2**14, 2**16, 0)
    pursuit = sb.SubspacePursuit(n_nonzero=2**14 // 5, structure=WaveletTree(SHAPE))
    rivals = {
        1: ("tree `SubspacePursuit`", through(basis, pursuit)),
        4: ("`TVBasisPursuit`", direct(sb.TVBasisPursuit(shape=SHAPE))),
    }
    images = {
        name: getattr(pywt.data, name)().reshape(256, 2, 256, 2).mean(axis=(1, 3))
        for name in ("camera", "ascent", "aero")
    }
    for n_shifts, (name, image) in product(
        rivals, (images | {"MRI": problems.mri()}).items()
    ):
        ours = direct(sb.BlockVAMP(prior="tree", basis=basis, n_shifts=n_shifts))
        label, rival = rivals[n_shifts]
        results = race([ours, rival], [(Phi, Phi @ image.ravel(), image.ravel())])
        yield row(f"{name}, 256 x 256 from 25%, `n_shifts={n_shifts}`", label, *results)


def large_row(length):
    ours, *problem = noisy_matrix_free(length)
    rival = noisy_matrix_free(length, "SubspacePursuit")[0]
    results = race([direct(ours), direct(rival)], [problem])
    return row(
        "3000 blocks of 16, 2^17 x 2^20, 20 dB",
        "`SubspacePursuit`, told the count",
        *results,
    )


def calibration(quick):
    """How often the groups given a probability are active, and intervals cover."""
    chances, truths, covered = [], [], []
    for seed in range(20 if quick else 400):
        level = (10, 15, 20, 25, 30)[seed % 5]
        size, count = (1, 30) if seed % 2 else (4, 12)
        X, y, w = make_block_sparse(
            200, 500, groups=size, n_nonzero=count, snr=level, random_state=seed
        )
        model = sb.BlockVAMP(size, **PLAIN).fit(X, y)
        chances.extend(model.inclusion_probability_)
        truths.extend(w.reshape(-1, size).any(axis=1))
        covered.extend((np.abs(model.coef_ - w) <= 1.96 * model.coef_std_)[w != 0])
    chances = np.array(chances)
    truths = np.array(truths)
    edges = [0, 0.05, 0.3, 0.6, 0.8, 0.97, 1.01]
    bins = [(chances >= low) & (chances < high) for low, high in pairwise(edges)]
    lines = [
        ["mean probability given", *(f"{chances[b].mean():.2f}" for b in bins)],
        ["share that is active", *(f"{truths[b].mean():.2f}" for b in bins)],
    ]
    header = ["groups in the bin", *(f"{b.sum():,}" for b in bins)]
    cover = (
        f"The 95% intervals cover {np.mean(covered):.1%} of the non-zero coefficients."
    )
    return f"{table(header, lines)}\n\n{cover}"


def growth(quick):
    rows = []
    for side in (64,) if quick else (256, 512, 1024):
        found = probe("memory", "tree_image", side)
        per_pixel = [1e6 * found["seconds"] / found["n_iter"], found["fit_bytes"]]
        rows.append(
            [
                f"{side} x {side}",
                f"{found['seconds']:.2f}",
                found["n_iter"],
                f"{per_pixel[0] / side**2:.2f}",
                f"{per_pixel[1] / side**2:.0f}",
            ]
        )
    header = [
        "image",
        "seconds",
        "iterations",
        "microseconds per pixel and iteration",
        "peak bytes per pixel",
    ]
    peak = probe("memory", "noisy_matrix_free", 2 ** (14 if quick else 20))[
        "process_bytes"
    ]
    large = f"On 2^20 unknowns in blocks the process peaks at {peak / 1e6:.0f} MB."
    return f"{table(header, rows)}\n\n{large}"


def rivals(quick):
    """Run the races in a fresh process, on one thread."""
    return run_module(
        sys.executable, "benchmarks.performance.vamp", json.dumps(quick)
    ).strip()


def main(quick):
    warnings.simplefilter("ignore")
    ecg = np.lib.stride_tricks.sliding_window_view(pywt.data.ecg() * 1.0, 512)
    rows = [*planted_rows(2 if quick else 100), *ecg_rows(ecg[:: 256 if quick else 8])]
    rows += [large_row(2**14)] if quick else [large_row(2**20), *image_rows()]
    print(table(HEADER, rows))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
