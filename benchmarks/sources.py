"""BSBL beside MNE's sparse solvers, locating three EEG sources in a spherical head.

It needs `pip install mne`, and downloads nothing. `--tune` finds the settings of MNE's
solvers on trials of their own, and the race reads them from its page of results.
"""

import argparse
import re
from ast import literal_eval
from functools import cache, partial
from time import perf_counter

import mne
import numpy as np
from mne.inverse_sparse import gamma_map, mixed_norm
from scipy.spatial.distance import cdist, pdist
from threadpoolctl import threadpool_limits

from sklearn_blocksparse import BSBL

from .report import add_dry_flag, machine, publish, read_table, table

PAGE = "results/sources.md"
N_SOURCES, N_TIMES, RATE = 3, 50, 250
# In mm: the solvers' grid, the least distance between sources, and the cost of a miss.
STEP, SEPARATION, FARTHEST = 15, 40, 100
# The step of the grid that the true sources lie on, and the SNR in dB.
CASES = {
    "on the grid, 20 dB": (STEP, 20),
    "on the grid, 5 dB": (STEP, 5),
    "off the grid, 20 dB": (7, 20),
}
TUNING_SEEDS = range(1000, 1012)
DEPTHS, PENALTIES = [1.0, 0.8], [40, 20, 10, 5, 3]
# Each peer, and the values to try. The quickest come first, and so win a tie.
PEERS = {
    "gamma-MAP": (
        gamma_map,
        {
            "alpha": [4, 2, 1, 0.5, 0.2, 0.1],
            "depth": DEPTHS,
            "update_mode": [1, 2],
            "tol": [1e-2, 1e-3, 1e-4, 1e-5, 1e-6],
        },
    ),
    "mixed norm": (mixed_norm, {"alpha": PENALTIES, "depth": DEPTHS}),
    "reweighted mixed norm": (
        partial(mixed_norm, n_mxne_iter=10),
        {"alpha": PENALTIES, "depth": DEPTHS},
    ),
}


@cache
def head(step):
    """Return 64 electrodes, and their forward model for a grid of this step."""
    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, RATE, "eeg").set_montage(montage)
    sphere = mne.make_sphere_model("auto", "auto", info)
    grid = mne.setup_volume_source_space(pos=step, sphere=sphere, exclude=20)
    return info, mne.make_forward_solution(info, None, grid, sphere)


def simulate(case, seed):
    """Return a recording, the covariance of its noise, and its sources' places."""
    (step, snr), rng = CASES[case], np.random.default_rng(seed)
    info, forward = head(step)
    places = 1000 * forward["source_rr"]
    chosen = rng.choice(len(places), N_SOURCES)
    while pdist(places[chosen]).min() < SEPARATION:
        chosen = rng.choice(len(places), N_SOURCES)
    directions = rng.standard_normal((N_SOURCES, 3))
    moments = 1e-8 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    lead_field = forward["sol"]["data"].reshape(len(info.ch_names), -1, 3)
    cycles = np.outer(rng.uniform(5, 30, N_SOURCES), np.arange(N_TIMES) / RATE)
    waves = np.sin(2 * np.pi * (cycles + rng.random((N_SOURCES, 1))))
    clean = np.einsum("esd,sd,st->et", lead_field[:, chosen], moments, waves)
    sigma = (clean - clean.mean(axis=0)).std() * 10 ** (-snr / 20)
    evoked = mne.EvokedArray(clean + sigma * rng.standard_normal(clean.shape), info)
    evoked.set_eeg_reference(projection=True)
    return evoked, mne.make_ad_hoc_cov(info, std={"eeg": sigma}), places[chosen]


def with_bsbl(evoked, forward, noise_cov, **settings):
    """Return the strength that BSBL gives each place."""
    whitener, _ = mne.cov.compute_whitener(noise_cov, evoked.info, pca=True)
    model = BSBL(3, shared_support=True, fit_intercept=False, **settings)
    model.fit(whitener @ forward["sol"]["data"], whitener @ evoked.data)
    return np.linalg.norm(model.coef_.reshape(N_TIMES, -1, 3), axis=(0, 2))


def with_peer(name, evoked, forward, noise_cov, **settings):
    """Return the strength that one of MNE's solvers gives each place."""
    estimate = PEERS[name][0](evoked, forward, noise_cov, loose=1, **settings)
    strengths = np.zeros(forward["nsource"])
    kept = np.searchsorted(forward["src"][0]["vertno"], estimate.vertices[0])
    strengths[kept] = np.linalg.norm(estimate.data, axis=1)
    return strengths


def peaks(strengths, places):
    """Return the strongest places, passing over the neighbours of those taken."""
    strengths, found = strengths.copy(), []
    while len(found) < N_SOURCES and strengths.any():
        found.append(places[strengths.argmax()])
        strengths[np.linalg.norm(places - found[-1], axis=1) < 1.5 * STEP] = 0
    return np.reshape(found, (-1, 3))


def trial(locate, case, seed):
    """Return each source's distance from the nearest peak, and the seconds taken."""
    evoked, noise_cov, sources = simulate(case, seed)
    _, forward = head(STEP)
    start = perf_counter()
    strengths = locate(evoked, forward, noise_cov)
    seconds = perf_counter() - start
    found = peaks(strengths, 1000 * forward["source_rr"])
    return cdist(sources, found).min(axis=1, initial=FARTHEST).round(2), seconds


def tune(name, case):
    """Return the settings of least mean distance, searching one at a time."""

    @cache
    def distance(**settings):
        locate = partial(with_peer, name, **settings)
        return np.mean([trial(locate, case, seed)[0] for seed in TUNING_SEEDS])

    grid = PEERS[name][1]
    best = {key: values[(len(values) - 1) // 2] for key, values in grid.items()}
    # The best alpha may move with the others, so it is searched again at the end.
    for key in [*grid, "alpha"]:
        candidates = [best | {key: value} for value in grid[key]]
        best = min(candidates, key=lambda settings: distance(**settings))
    return ", ".join(f"`{key}={value}`" for key, value in best.items())


def contenders(case):
    """Return each method as a function, the peers at their published settings."""
    methods = {
        "`BSBL`": with_bsbl,
        "`BSBL`, no correlation": partial(with_bsbl, learn_correlation=False),
    }
    header, rows = read_table(PAGE, "settings")
    for row in rows:
        pairs = re.findall(r"`(\w+)=(.*?)`", row[header.index(case)])
        settings = {key: literal_eval(value) for key, value in pairs}
        methods[row[0]] = partial(with_peer, row[0], **settings)
    return methods


def race(case, n_trials):
    """Return the table of one case. The methods take turns on each trial."""
    methods = contenders(case)
    results = [
        [trial(locate, case, seed) for locate in methods.values()]
        for seed in range(n_trials)
    ]
    rows = []
    for name, trials in zip(methods, zip(*results, strict=True), strict=True):
        distances, seconds = map(np.array, zip(*trials, strict=True))
        means = distances.mean(axis=1)
        error = means.std() / np.sqrt(n_trials)
        found, spread = np.sum(distances < STEP), f"{means.mean():.1f} ± {error:.1f}"
        rows.append([name, found, spread, f"{seconds.mean():.2f}"])
    found = f"found, of {N_SOURCES * n_trials}"
    return table([case, found, "distance, mm", "seconds"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50)
    parser.add_argument("--tune", action="store_true", help="tune the peers instead")
    add_dry_flag(parser)
    options = parser.parse_args()
    mne.set_log_level("ERROR")
    with threadpool_limits(1):
        if options.tune:
            rows = [[name, *(tune(name, case) for case in CASES)] for name in PEERS]
            name, text = "settings", table(["solver", *CASES], rows)
        else:
            tables = [race(case, options.trials) for case in CASES]
            where = f"Measured on: {machine()}, mne {mne.__version__}."
            name, text = "sources", "\n\n".join([*tables, where])
    publish(PAGE, name, text, not options.dry)


if __name__ == "__main__":
    main()
