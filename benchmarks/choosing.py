"""Checks the advice of docs/choosing.md where no other benchmark does."""

import argparse
import warnings
from functools import partial

import numpy as np
import pywt
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import sklearn_blocksparse as sb
from sklearn_blocksparse import datasets
from sklearn_blocksparse.metrics import snr
from sklearn_blocksparse.operators import (
    Convolution,
    Mask,
    WaveletBasis,
    make_gaussian_matrix,
)

from .matrices import large_irrelevant_group
from .report import add_dry_flag, publish, table

BLUR = np.exp(-0.5 * (np.arange(-10, 11) / 2.5) ** 2)
WAVELETS = WaveletBasis("sym6")


def measured(Phi, signal, decibels, rng):
    """Return (Phi, y, signal), with noise so many decibels below the measurements."""
    y = Phi @ signal
    noise = 10 ** (-decibels / 20) * y.std() * rng.standard_normal(len(y))
    return Phi, y + noise, signal


def ecg_with_gaps(rng):
    ecg = pywt.data.ecg().astype(float)
    known = rng.random(len(ecg)) < 0.5
    return Mask(known), ecg[known], ecg


def blurred_ecg(rng):
    ecg = pywt.data.ecg().astype(float)
    return measured(Convolution(BLUR, len(ecg)), ecg, 40, rng)


def blurred_spikes(length, rng):
    spikes = np.zeros(length)
    places = np.linspace(50, length - 50, 20).astype(int) + rng.integers(-4, 5, 20)
    spikes[places] = rng.uniform(1, 3, 20)
    return measured(Convolution(BLUR, length), spikes, 20, rng)


def few_blocks(rng):
    return datasets.make_block_sparse(
        24, 48, groups=4, n_nonzero=2, snr=15, random_state=rng
    )


def runs_through_similar_columns(rng):
    Phi, _, signal = datasets.make_clustered_sparse(
        100, 256, n_nonzero=24, n_clusters=3, correlation=0.9, random_state=rng
    )
    for j in range(1, Phi.shape[1]):
        Phi[:, j] = 0.95 * Phi[:, j - 1] + np.sqrt(1 - 0.95**2) * Phi[:, j]
    return measured(Phi, signal, 30, rng)


def blurred_runs(rng):
    *_, signal = datasets.make_clustered_sparse(
        1, 256, n_nonzero=24, n_clusters=3, correlation=0.9, random_state=rng
    )
    return measured(Convolution(BLUR, 256), signal, 30, rng)


def steps(rng):
    signal = np.cumsum(rng.standard_normal(256) * (rng.permutation(256) < 8))
    Phi = make_gaussian_matrix(64, 256, random_state=rng)
    return Phi, Phi @ signal, signal


def same_blocks(rng):
    return datasets.make_ensemble(
        40, 256, n_signals=8, groups=4, n_nonzero=6, snr=20, random_state=rng
    )


def regression(strengths, rng):
    """A table of 200 rows and 20 groups of 4, with an effect of each strength."""
    coef = np.repeat(strengths, 4) * rng.standard_normal(80)
    return measured(rng.standard_normal((200, 80)), coef, 3, rng)


def uneven_groups(rng):
    problem = large_irrelevant_group(rng)
    return problem.X, problem.y, problem.coef


UNEVEN = [66] + [3] * 20
IN_WAVELETS = {
    "`PatchMixture`": sb.PatchMixture(),
    "`BlockVAMP` in wavelets": sb.BlockVAMP(prior="tree", basis=WAVELETS),
    "`BSBL` in wavelets": make_pipeline(WAVELETS, sb.BSBL(4)),
}
ON_RUNS = {
    "`BlockVAMP` for clusters": sb.BlockVAMP(prior="clusters"),
    "`EBSBL`": sb.EBSBL(),
    "`BSBL`": sb.BSBL(),
}
ON_A_TABLE = {
    "`GroupLassoCV`": sb.GroupLassoCV(4),
    "with MCP": sb.GroupLassoCV(4, penalty="mcp"),
    "`BSBL`": sb.BSBL(4),
}
# Each case has a problem and its estimators, of which the chart's choice is first.
CASES = {
    "an ECG with half its samples missing": (ecg_with_gaps, IN_WAVELETS),
    "a blurred ECG, 40 dB": (blurred_ecg, IN_WAVELETS),
    "20 blurred spikes in 600 samples, 20 dB": (
        partial(blurred_spikes, 600),
        {
            "`BSBL`": sb.BSBL(),
            "`SubspacePursuit`": sb.SubspacePursuit(n_nonzero=20),
            "`BlockVAMP`": sb.BlockVAMP(),
            "`PatchMixture`": sb.PatchMixture(),
        },
    ),
    "the same in 12,000 samples, which `BSBL` refuses": (
        partial(blurred_spikes, 12_000),
        {
            "`BlockOMP`": sb.BlockOMP(),
            "`SubspacePursuit`": sb.SubspacePursuit(n_nonzero=20),
            "`BlockVAMP`": sb.BlockVAMP(),
        },
    ),
    "2 of only 12 blocks, 24 random measurements, 15 dB": (
        few_blocks,
        {"`BlockVAMP`": sb.BlockVAMP(4), "`BSBL`": sb.BSBL(4)},
    ),
    "3 runs under a blur, 30 dB": (blurred_runs, ON_RUNS),
    "3 runs, neighbouring columns correlated at 0.95, 30 dB": (
        runs_through_similar_columns,
        ON_RUNS,
    ),
    "8 steps in 256 samples, 64 random measurements": (
        steps,
        {"`TVBasisPursuit`": sb.TVBasisPursuit(), "`PatchMixture`": sb.PatchMixture()},
    ),
    "8 signals on the same 6 blocks, 40 random measurements, 20 dB": (
        same_blocks,
        {
            "`BlockVAMP`, shared": sb.BlockVAMP(4, shared_support=True),
            "`BSBL`, shared": sb.BSBL(4, shared_support=True),
            "`BlockVAMP`, one by one": sb.BlockVAMP(4),
        },
    ),
    "a table in which every group matters a little, 3 dB": (
        partial(regression, np.ones(20)),
        ON_A_TABLE,
    ),
    "a table in which 3 groups of 20 matter, 3 dB": (
        partial(regression, np.arange(20) < 3),
        ON_A_TABLE,
    ),
    "a table with an irrelevant group of 66 columns, and 20 groups of 3": (
        uneven_groups,
        {
            '`GroupLassoCV` with `"sqrt_size"`': sb.GroupLassoCV(
                UNEVEN, weights="sqrt_size"
            ),
            "without": sb.GroupLassoCV(UNEVEN),
        },
    ),
}


def recovery_snr(estimator, Phi, y, signal):
    model = clone(estimator)
    last = model[-1] if hasattr(model, "steps") else model
    last.set_params(fit_intercept=False)
    with warnings.catch_warnings():
        # The estimators that are not advised often say so themselves.
        warnings.simplefilter("ignore")
        model.fit(Phi, y)
    found = last.coef_ if last is model else model[0].inverse_transform(last.coef_)
    return snr(signal, found)


def row(name, n_trials):
    make_problem, estimators = CASES[name]
    problems = [make_problem(np.random.default_rng(seed)) for seed in range(n_trials)]
    cells = []
    for label, estimator in estimators.items():
        values = [recovery_snr(estimator, *each) for each in problems]
        figures = f"{np.median(values):.0f} ({min(values):.0f})"
        cells.append(f"{label}: {'exact' if min(values) > 100 else figures}")
    return [name, "<br>".join(cells)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=9)
    add_dry_flag(parser)
    options = parser.parse_args()
    rows = [row(name, options.trials) for name in CASES]
    text = table(["problem", "accuracy, dB"], rows)
    publish("results/choosing.md", "choosing", text, not options.dry)


if __name__ == "__main__":
    main()
