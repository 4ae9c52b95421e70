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

LASSO_SHAPES = [(128, 512, 8), (500, 5000, 10), (5000, 500, 10)]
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


def lasso_terms(X, residual, size):
    """What the peers are told of a lasso problem, given the empty model's residual."""
    correlations = (X.T @ residual).reshape(-1, size) / len(X)
    return {
        "size": size,
        "groups": (np.arange(X.shape[1]) // size).tolist(),
        "is_tall": X.shape[0] > X.shape[1],
        "largest_alpha": np.linalg.norm(correlations, axis=1).max(),
    }


def _lasso_problems(shapes):
    for (n_rows, n_columns, size), correlation in shapes:
        make = partial(
            lasso_data,
            n_rows=n_rows,
            n_columns=n_columns,
            size=size,
            correlation=correlation,
        )
        name = f"{n_rows} x {n_columns}, groups of {size}, correlation {correlation}"
        spec = {"estimator": "GroupLasso", "loss": "squared"}
        threaded = n_rows >= 500 and not correlation
        yield name, make, spec | lasso_terms(*make(0)[:2], size), threaded


def lasso_cases(quick, gap=1e-6):
    shapes = [*product(LASSO_SHAPES, (0, 0.9)), *MIDDLE_SHAPES]
    peers = ["adelie", "celer", "skglm"]
    for name, make, spec, threaded in _lasso_problems(shapes[: 1 if quick else None]):
        for share in (0.1, 0.01):
            params = {"alpha": share * spec["largest_alpha"]}
            one = spec | {"task": "lasso", "params": params, "accuracy": gap}
            yield Case(f"{name}, alpha {share}", peers, make, 1, one, threaded)


def path_cases(quick):
    shapes = list(product(LASSO_SHAPES, (0, 0.9)))
    for name, make, spec, _ in _lasso_problems(shapes[: 1 if quick else None]):
        alphas = spec["largest_alpha"] * np.geomspace(1, 0.01, 100)
        spec |= {"task": "path", "alphas": alphas.tolist(), "accuracy": 1e-6}
        yield Case(name, ["adelie"], make, 1, spec)


def many_targets(seed, n_rows, n_columns, size, correlation):
    """The X of ``lasso_data``, and 100 targets with supports of their own."""
    X = lasso_data(seed, n_rows, n_columns, size, correlation)[0]
    rng, coef = (
        np.random.default_rng([seed, 2]),
        np.zeros((100, n_columns // size, size)),
    )
    count = max(5, min(n_rows, n_columns) // (5 * size))
    for each in coef:
        each[rng.choice(len(each), count, replace=False)] = rng.normal(
            size=(count, size)
        )
    Y = X @ coef.reshape(100, -1).T
    return X, Y + 0.2 * Y.std(axis=0) * rng.standard_normal(Y.shape), coef


def many_target_cases(quick):
    shapes = [((128, 512, 8), 0), *MIDDLE_SHAPES[:3], ((3000, 360, 6), 0.95)]
    for (shape, correlation), share in product(
        shapes[: 1 if quick else None], (0.2, 0.05)
    ):
        make = partial(
            many_targets,
            n_rows=shape[0],
            n_columns=shape[1],
            size=shape[2],
            correlation=correlation,
        )
        X, Y, _ = make(0)
        terms = [lasso_terms(X, y, shape[2]) for y in Y.T]
        largest = [each["largest_alpha"] for each in terms]
        spec = terms[0] | {"estimator": "GroupLasso", "loss": "squared", "runs": 2}
        spec |= {"task": "targets", "accuracy": 1e-6, "largest_alpha": largest}
        spec["params"] = {"alpha": share * np.median(largest)}
        name = "{} x {}, groups of {}, correlation {}, alpha {}"
        yield Case(name.format(*shape, correlation, share), ["adelie"], make, 1, spec)


def bayesian_cases(quick):
    n = 1 if quick else 2
    noisy = problems.bsbl_noisy
    noiseless = partial(problems.bsbl_phase, n_blocks=6, correlation=0)
    blocks = "7 blocks of 8, 128 x 512, 15 dB"
    rows = [
        (blocks, noisy, 4 * n, 8, 1, ["auto", "bo", "em"]),
        ("6 blocks of 25, 250 x 1000, no noise", noiseless, n, 25, 0, ["auto", "bo"]),
        ("ECG frames of 512 from 256", ecg_frame, n, 32, 0, ["auto", "bo"]),
    ]
    for name, make, count, size, learn, solvers in rows:
        for solver in solvers:
            accuracy = EXACT if make is noiseless else None
            # In a race of one algorithm, both sides are told when there is no noise.
            lam = None if learn or solver == "auto" else 0
            spec = _recovery("BSBL", size, accuracy, learn, solver=solver, lam=lam)
            threaded = make is ecg_frame and solver == "auto"
            work = f'`BSBL` "{solver}", {name}'
            yield Case(work, ["cr_sparse"], make, count, spec, threaded)
    name = f"`BSBL` against `ARDRegression`, {blocks}"
    yield Case(name, ["scikit_learn"], noisy, n, _recovery("BSBL", 8, None))


def pursuit_cases(quick):
    n, n_signals = (1, 20) if quick else (4, 1000)
    for size, count in ((1, 50), (25, 4)):
        make = partial(planted, n_rows=250, n_columns=1000, size=size, count=count)
        name = f"`GroupBasisPursuit`, 250 x 1000, {count} groups of {size}"
        yield Case(name, ["spgl1"], make, n, _recovery("GroupBasisPursuit", size))
    for estimator in ("SubspacePursuit", "ModelCoSaMP"):
        name = f"`{estimator}`, 960 x 4096, 6 blocks of 64"
        spec = _recovery(estimator, 64, n_nonzero=6)
        yield Case(name, ["abess"], problems.wide_blocks, n, spec, True)
    make = partial(planted, n_rows=500, n_columns=2000, size=1, count=50)
    for estimator in ("ModelCoSaMP", "SubspacePursuit", "ModelIHT", "BlockOMP"):
        peer = "scikit_learn" if estimator == "BlockOMP" else "cr_sparse"
        name = f"`{estimator}`, 500 x 2000, 50 non-zeros"
        spec = _recovery(estimator, 1, n_nonzero=50)
        yield Case(name, [peer], make, n, spec)
    make = partial(separate_signals, n_signals=n_signals)
    for estimator, params in (("BlockZAP", {}), ("ModelIHT", {"n_nonzero": 4})):
        name = f"`{estimator}`, {n_signals} signals, 128 x 512"
        spec = _recovery(estimator, 8, 0.01, **params)
        yield Case(name, ["own_loop"], make, 1, spec)
