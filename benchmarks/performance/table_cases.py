"""The races on tables: cross-validation, classes, counts and the sparse group lasso."""

from itertools import product

import numpy as np

import sklearn_blocksparse as sb

from .cases import Case, lasso_data, lasso_terms
from .worker import objective

# Rows, columns and group size.
SHAPES = [(100, 1000, 5), (500, 5000, 10), (1000, 1000, 10), (2000, 100, 5)]
# The correlation of neighbours, and the standard deviation of signal over noise.
CONDITIONS = [(0, 1), (0.5, 3), (0.95, 5)]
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


def _maker(loss, shape, condition):
    return lambda seed: table_data(seed, loss, *shape, *condition)


def cross_validation_case(name, loss, make, n_problems, groups, peers, **params):
    """A race against our cross-validation, which compares test losses and curves."""
    spec = {"task": "cv", "loss": loss, "estimator": CROSS_VALIDATED[loss]}
    spec |= {"groups": list(map(int, groups)), "is_tall": len(make(0)[1]) > len(groups)}
    # These fits are long, and nothing in them is compiled at the first call.
    spec |= {"params": params, "accuracy": None, "runs": 2}
    return Case(name, peers, make, n_problems, spec)


def _cv_cases(quick, losses, peers_for, **params):
    for loss, shape, condition in product(
        losses, *(each[: 1 if quick else None] for each in (SHAPES, CONDITIONS))
    ):
        name = "{}, {} x {}, groups of {}, correlation {}, SNR {}"
        name, (n_rows, n_columns, size) = name.format(loss, *shape, *condition), shape
        count = 3 if n_rows * n_columns < 10**6 and not quick else 1
        make, groups = _maker(loss, shape, condition), np.arange(n_columns) // size
        yield cross_validation_case(
            name, loss, make, count, groups, peers_for(loss), **params
        )


def cv_cases(quick):
    return _cv_cases(quick, CROSS_VALIDATED, lambda _: ["adelie", "adelie_default"])


def fixed_grid_cases(quick):
    return _cv_cases(quick, ["squared"], lambda _: ["adelie", "every_alpha"], eps=1e-3)


def single_cases(quick):
    """Logistic and sparse group fits, to within 1e-6 of the least objective."""
    kinds = [
        ("logistic", "LogisticGroupLasso", "logistic", 0.0, ["adelie", "skglm"]),
        ("sparse group", "GroupLasso", "squared", 0.5, ["skglm"]),
    ]
    for kind, shape in product(kinds, SHAPES[: 1 if quick else None]):
        title, estimator, loss, l1_ratio, peers = kind
        make, size = _maker(loss, shape, (0.5, 2)), shape[2]
        X, y, _ = make(0)
        common = {"task": "objective", "loss": loss, "estimator": estimator}
        common |= lasso_terms(X, y - 0.5 * (loss == "logistic"), size)
        for share in (0.1, 0.02):
            params = {"alpha": share * common["largest_alpha"], "l1_ratio": l1_ratio}
            spec = common | {"params": params, "accuracy": 1e-6}
            exact = getattr(sb, estimator)(
                size, tol=1e-10, fit_intercept=False, **params
            )
            spec["least"] = objective(spec, X, y, exact.fit(X, y).coef_.ravel())
            name = f"{title}, {X.shape[0]} x {X.shape[1]}, alpha {share}"
            yield Case(name, peers, make, 1, spec)
