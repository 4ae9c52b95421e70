"""The problems that the libraries race on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import product

import numpy as np
import pywt

from sklearn_blocksparse.datasets import make_block_sparse, make_ensemble
from sklearn_blocksparse.operators import DCTBasis, make_sparse_binary_matrix

from .. import problems

LASSO_SHAPES = [(128, 512, 8), (500, 5000, 10), (1000, 10000, 10), (5000, 500, 10)]
# Smaller groups, each shape with a correlation of its own.
MIDDLE_SHAPES = [
    ((150, 600, 4), 0.5),
    ((300, 2400, 6), 0.3),
    ((600, 600, 6), 0.8),
    ((800, 4000, 4), 0.7),
    ((3000, 360, 6), 0.5),
]
EXACT = 1e-8


@dataclass
class Case:
    """One row of a table. ``spec`` is what the workers are told."""

    section: str
    name: str
    peers: list[str]
    make: Callable
    n_problems: int
    spec: dict = field(default_factory=dict)
    with_two_threads: bool = False


def lasso_data(seed, n_rows, n_columns, size, correlation):
    """AR(1) columns; a fifth of min(rows, columns) is active; noise is 20% of y."""
    rng = np.random.default_rng(seed)
    X = np.asfortranarray(rng.standard_normal((n_rows, n_columns)))
    for j in range(1, n_columns):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    coef = np.zeros((n_columns // size, size))
    count = max(5, min(n_rows, n_columns) // (5 * size))
    coef[rng.choice(len(coef), count, replace=False)] = rng.standard_normal(
        (count, size)
    )
    y = X @ coef.ravel()
    return X, y + 0.2 * y.std() * rng.standard_normal(n_rows), coef.ravel()


def ecg_frame(seed):
    signal = pywt.data.ecg().reshape(2, 512)[seed % 2] / 100
    Phi = make_sparse_binary_matrix(256, 512, random_state=seed)
    return DCTBasis().transform(Phi), Phi @ signal, DCTBasis().analyse(signal)


def planted(seed, n_rows, n_columns, size, count):
    return make_block_sparse(
        n_rows, n_columns, groups=size, n_nonzero=count, random_state=seed
    )


def separate_signals(seed, n_signals):
    """Signals with supports of their own, seen through one matrix."""
    Phi = make_ensemble(random_state=seed)[0]
    coef = np.array([planted(i + 1, 1, 512, 8, 4)[2] for i in range(n_signals)])
    return Phi, Phi @ coef.T, coef


def _recovery(estimator, size, accuracy=EXACT, learn_lambda=None, **params):
    spec = {"task": "recovery", "estimator": estimator, "size": size, "params": params}
    return spec | {"accuracy": accuracy, "learn_lambda": learn_lambda}


def _lasso_cases(shapes):
    for (n_rows, n_columns, size), correlation in shapes:
        make = partial(
            lasso_data,
            n_rows=n_rows,
            n_columns=n_columns,
            size=size,
            correlation=correlation,
        )
        X, y, _ = make(0)
        largest = np.linalg.norm((X.T @ y).reshape(-1, size), axis=1).max() / n_rows
        name = f"{n_rows} x {n_columns}, groups of {size}, correlation {correlation}"
        spec = {"estimator": "GroupLasso", "size": size, "accuracy": 1e-6}
        for share in (0.1, 0.01):
            params = {"alpha": share * largest, "tol": 1e-6}
            one = spec | {"task": "lasso", "params": params, "largest_alpha": largest}
            peers = ["adelie", "celer", "skglm"]
            threaded = n_rows >= 500 and not correlation
            yield Case("lasso", f"{name}, alpha {share}", peers, make, 1, one, threaded)
        path = spec | {
            "task": "path",
            "alphas": np.geomspace(largest, largest / 100, 100).tolist(),
        }
        if (n_rows, n_columns, size) in LASSO_SHAPES:
            yield Case("path", name, ["adelie"], make, 1, path)


def _bayesian_cases(n):
    noisy = problems.bsbl_noisy
    noiseless = partial(problems.bsbl_phase, n_blocks=6, correlation=0)
    blocks = "7 blocks of 8, 128 x 512, 15 dB"
    rows = [
        (f"default, {blocks}", noisy, 4 * n, 8, 1, {}),
        ("default, 6 blocks of 25, 250 x 1000, no noise", noiseless, n, 25, 0, {}),
        ("default, ECG frames of 512 from 256", ecg_frame, n, 32, 0, {}),
        (f'"bo", {blocks}', noisy, 2 * n, 8, 1, {"solver": "bo"}),
        (f'"em", {blocks}', noisy, 2 * n, 8, 1, {"solver": "em"}),
    ]
    for name, make, count, size, learn, params in rows:
        accuracy = EXACT if make is noiseless else None
        spec = _recovery("BSBL", size, accuracy, learn, **params)
        yield Case(
            "bayesian",
            f"`BSBL` {name}",
            ["cr_sparse"],
            make,
            count,
            spec,
            make is ecg_frame,
        )
    spec = _recovery("BSBL", 8, None)
    yield Case(
        "bayesian",
        f"`BSBL` against `ARDRegression`, {blocks}",
        ["scikit_learn"],
        noisy,
        n,
        spec,
    )


def _pursuit_cases(n, n_signals):
    for size, count in ((1, 50), (25, 4)):
        make = partial(planted, n_rows=250, n_columns=1000, size=size, count=count)
        name = f"`GroupBasisPursuit`, 250 x 1000, {count} groups of {size}"
        yield Case(
            "pursuit", name, ["spgl1"], make, n, _recovery("GroupBasisPursuit", size)
        )
    for estimator in ("SubspacePursuit", "ModelCoSaMP"):
        name = f"`{estimator}`, 960 x 4096, 6 blocks of 64"
        spec = _recovery(estimator, 64, n_nonzero=6)
        yield Case("pursuit", name, ["abess"], problems.wide_blocks, n, spec, True)
    make = partial(planted, n_rows=500, n_columns=2000, size=1, count=50)
    for estimator in ("ModelCoSaMP", "SubspacePursuit", "ModelIHT", "BlockOMP"):
        peer = "scikit_learn" if estimator == "BlockOMP" else "cr_sparse"
        name = f"`{estimator}`, 500 x 2000, 50 non-zeros"
        spec = _recovery(estimator, 1, n_nonzero=50)
        yield Case("pursuit", name, [peer], make, n, spec)
    make = partial(separate_signals, n_signals=n_signals)
    for estimator, params in (("BlockZAP", {}), ("ModelIHT", {"n_nonzero": 4})):
        name = f"`{estimator}`, {n_signals} signals, 128 x 512"
        spec = _recovery(estimator, 8, 0.01, **params)
        yield Case("pursuit", name, ["own_loop"], make, 1, spec)


def all_cases(quick):
    """Return every case; ``quick`` keeps one small problem of each kind."""
    shapes = [*product(LASSO_SHAPES, (0, 0.9)), *MIDDLE_SHAPES]
    return [
        *_bayesian_cases(1 if quick else 4),
        *_lasso_cases(shapes[:2] if quick else shapes),
        *_pursuit_cases(*((1, 20) if quick else (4, 1000))),
    ]
