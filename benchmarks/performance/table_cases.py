"""The races on tables: cross-validation, classes, counts and the sparse group lasso."""

from functools import partial
from itertools import product

import numpy as np

import sklearn_blocksparse as sb

from .cases import Case, lasso_data
from .worker import objective

# Rows, columns, group size, correlation of neighbours, and signal over noise.
SHAPES = [
    (100, 1000, 5, 0.5, 2),
    (200, 2000, 10, 0.0, 5),
    (500, 5000, 10, 0.5, 2),
    (200, 200, 4, 0.5, 1),
    (1000, 1000, 10, 0.3, 2),
    (2000, 100, 5, 0.5, 1),
    (5000, 500, 10, 0.5, 2),
]
CROSS_VALIDATED = {
    "squared": "GroupLassoCV",
    "logistic": "LogisticGroupLassoCV",
    "poisson": "PoissonGroupLassoCV",
}
N_TEST = 2000


def table_data(seed, loss, n_rows, n_columns, size, correlation, snr):
    """Return X, y, and test rows with their y as the last column."""
    X, _, _ = lasso_data(seed, n_rows + N_TEST, n_columns, size, correlation)
    rng, coef = np.random.default_rng([seed, 1]), np.zeros((n_columns // size, size))
    count = max(3, min(n_rows, n_columns) // (10 * size))
    coef[rng.choice(len(coef), count, replace=False)] = rng.normal(size=(count, size))
    z = X @ coef.ravel()
    z /= z.std()
    y = {
        "squared": z + rng.standard_normal(len(z)) / snr,
        "logistic": 1.0 * (z + rng.logistic(size=len(z)) / (1.8 * snr) > 0),
        "poisson": 1.0 * rng.poisson(snr**2 * np.exp(0.7 * z)),
    }[loss]
    return np.asfortranarray(X[:n_rows]), y[:n_rows], np.c_[X, y][n_rows:]


def cross_validation_case(name, loss, make, n_problems, groups, peers):
    """A race of default cross-validations, which compares their test losses."""
    spec = {"task": "cv", "loss": loss, "estimator": CROSS_VALIDATED[loss]}
    spec |= {"groups": list(map(int, groups)), "accuracy": np.inf}
    return Case(f"cv-{loss}", name, peers, make, n_problems, spec)


def _single_fit(loss, shape, share):
    make = partial(table_data, loss=loss, **shape)
    (X, y, _), size = make(0), shape["size"]
    pull = X.T @ (y - 0.5 * (loss == "logistic")) / len(y)
    params = {"alpha": share * np.linalg.norm(pull.reshape(-1, size), axis=1).max()}
    params |= {"l1_ratio": 0.5 * (loss == "squared")}
    name = "LogisticGroupLasso" if loss == "logistic" else "GroupLasso"
    spec = {"task": "objective", "loss": loss, "estimator": name, "size": size}
    exact = getattr(sb, name)(size, tol=1e-10, fit_intercept=False, **params).fit(X, y)
    spec |= {"params": params, "accuracy": 1e-6}
    spec["least"] = objective(spec, X, y, exact.coef_.ravel())
    kind = "logistic" if loss == "logistic" else "sparse group"
    title = f"{kind}, {X.shape[0]} x {X.shape[1]}, alpha {share}"
    return Case("single", title, ["skglm"], make, 1, spec)


def table_cases(quick):
    """Return every case; ``quick`` keeps one small problem of each kind."""
    names = "n_rows", "n_columns", "size", "correlation", "snr"
    shapes = [dict(zip(names, shape, strict=True)) for shape in SHAPES]
    cases = []
    for loss, shape in product(CROSS_VALIDATED, shapes[3:4] if quick else shapes):
        name = "{n_rows} x {n_columns}, groups of {size}".format(**shape)
        groups = np.arange(shape["n_columns"]) // shape["size"]
        make = partial(table_data, loss=loss, **shape)
        count = 3 if shape["n_rows"] * shape["n_columns"] < 10**6 else 1
        cases.append(cross_validation_case(name, loss, make, count, groups, ["adelie"]))
    singles = product(
        ("logistic", "squared"), shapes[: 1 if quick else None : 2], (0.1, 0.02)
    )
    return cases + [_single_fit(*each) for each in singles]
