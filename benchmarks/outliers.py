"""What RobustRegressor loses against a fit on clean data."""

import argparse
import warnings
from time import process_time

import numpy as np
import pywt
from sklearn.base import clone
from threadpoolctl import threadpool_limits

import sklearn_blocksparse as sb
from sklearn_blocksparse import operators as op
from sklearn_blocksparse.datasets import make_block_sparse
from sklearn_blocksparse.exceptions import MeasurementWarning

from .report import add_dry_flag, decibels, machine, publish, table

SNR, FRACTIONS = 30, (0.015, 0.12)
# Each spike is from the first to the second of these times the spread of y.
SPIKE_SIZES = (1.0, 10.0)


def blocks(rng):
    X, _, coef = make_block_sparse(200, 512, groups=8, n_nonzero=6, random_state=rng)
    return X, coef


def complex_blocks(rng):
    X, coef = blocks(rng)
    return X + 1j * blocks(rng)[0], coef * np.exp(2j * np.pi * rng.random(len(coef)))


def ecg_by(make_operator):
    ecg = pywt.data.ecg().astype(float)
    return lambda rng: (make_operator(rng, len(ecg)), ecg - ecg.mean())


def half_of_a_photograph(rng):
    image = pywt.data.aero()[200:296, 200:296].astype(float)
    return op.Mask(rng.random(image.shape) < 0.5), (image - image.mean()).ravel()


TREE = sb.BlockVAMP(prior="tree", basis=op.WaveletBasis("sym6"), fit_intercept=False)
COSINES = sb.BlockVAMP(basis=op.DCTBasis(), fit_intercept=False)
ECG_SUMS = ecg_by(lambda rng, n: op.SubsampledDCT(n // 2, n, rng))
ECG_SAMPLES = ecg_by(lambda rng, n: op.Mask(rng.random(n) < 0.7))
ECG_BLURRED = ecg_by(lambda rng, n: op.Convolution([1, 2, 1], n))
CASES = [
    ("blocks", "`BSBL`", blocks, sb.BSBL(8)),
    ("blocks", "`BlockVAMP`", blocks, sb.BlockVAMP(8)),
    ("blocks", "`SubspacePursuit`", blocks, sb.SubspacePursuit(8)),
    ("blocks", "`GroupLassoCV`", blocks, sb.GroupLassoCV(8)),
    ("blocks", "`GroupBasisPursuit`", blocks, sb.GroupBasisPursuit(8)),
    ("complex", "`BlockVAMP`", complex_blocks, sb.ComplexRegressor(sb.BlockVAMP(8))),
    ("ECG, random sums", "`BlockVAMP`, tree", ECG_SUMS, TREE),
    ("ECG, random sums", "`PatchMixture`", ECG_SUMS, sb.PatchMixture()),
    ("ECG, 70% of samples", "`PatchMixture`", ECG_SAMPLES, sb.PatchMixture()),
    ("ECG, 70% of samples", "`BlockVAMP`, DCT", ECG_SAMPLES, COSINES),
    ("ECG, blurred", "`PatchMixture`", ECG_BLURRED, sb.PatchMixture()),
    ("half a photograph", "`PatchMixture`", half_of_a_photograph, sb.PatchMixture()),
]


def unit_noise(rng, like):
    """Normal values of variance one, complex if ``like`` is."""
    real, imaginary = rng.standard_normal((2, len(like)))
    return (real + 1j * imaginary) / 2**0.5 if np.iscomplexobj(like) else real


def trial(make_problem, estimator, seed):
    """Return the NMSE and the CPU time of each fit, by name."""
    rng = np.random.default_rng(seed)
    X, coef = make_problem(rng)
    y = X @ coef
    y = y + 10 ** (-SNR / 20) * y.std() * unit_noise(rng, y)

    def measure(model, y, weights=None):
        start = process_time()
        error = clone(model).fit(X, y, sample_weight=weights).coef_ - coef
        seconds = process_time() - start
        return (np.linalg.norm(error) / np.linalg.norm(coef)) ** 2, seconds

    robust = sb.RobustRegressor(estimator)
    results = {"clean": measure(estimator, y), 0: measure(robust, y)}
    for fraction in FRACTIONS:
        is_sound = rng.permutation(len(y)) >= fraction * len(y)
        phases, sizes = unit_noise(rng, y), rng.uniform(*SPIKE_SIZES, len(y))
        spoilt = y + ~is_sound * y.std() * sizes * phases / np.abs(phases)
        results[fraction] = measure(robust, spoilt)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # This fit is expected to fail.
        results["plain"] = measure(estimator, spoilt)
    return results | {"known": measure(estimator, y, 1.0 * is_sound)}


def row(make_problem, estimator, n_trials):
    trials = [trial(make_problem, estimator, seed) for seed in range(n_trials)]
    error = {key: decibels([each[key][0] for each in trials]) for key in trials[0]}
    time = {key: sum(each[key][1] for each in trials) for key in trials[0]}
    loss = {key: f"{value - error['clean']:+.1f}" for key, value in error.items()}
    by_trial = [decibels(t[FRACTIONS[-1]][0]) - decibels(t["clean"][0]) for t in trials]
    return [
        f"{error['clean']:.1f}",
        *(f"{loss[f]} ({time[f] / time['clean']:.1f}x)" for f in (0, *FRACTIONS)),
        f"{np.median(by_trial):+.1f}",
        loss["known"],
        loss["plain"],
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10)
    add_dry_flag(parser)
    options = parser.parse_args()
    # Basis pursuit is left without sigma, as a fit that passes through every row.
    warnings.filterwarnings("ignore", category=MeasurementWarning)
    with threadpool_limits(1):  # Idle threads spin, which would count as CPU time.
        rows = [
            [data, name, *row(make_problem, estimator, options.trials)]
            for data, name, make_problem, estimator in CASES
        ]
    header = ["data", "estimator", "clean fit", "no spikes"]
    header += [f"{100 * fraction:g}% spikes" for fraction in FRACTIONS]
    header += ["12%, median trial", "12%, rows known", "12%, not robust"]
    text = f"{table(header, rows)}\n\nMeasured on {machine()}."
    publish("results/outliers.md", "outliers", text, not options.dry)


if __name__ == "__main__":
    main()
