"""Test error on tables of your own, over that of scikit-learn's best linear model.

Each file is an .npz with X, y and groups, a label per column. With no file, the table
is scikit-learn's diabetes data, with a cubic in each variable. With --likelihood,
a y of zeros and ones is classified and any other is counted, beside adelie.
"""

import argparse
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import gmean
from sklearn import linear_model
from sklearn.datasets import load_diabetes
from sklearn.model_selection import (
    RepeatedKFold,
    RepeatedStratifiedKFold,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_blocksparse as sb

from .performance.races import race
from .performance.table_cases import cross_validation_case
from .report import table
from .revision import load

OURS = ["BSBL", "BlockOMP", "SubspacePursuit", "GroupLassoCV"]
RIVALS = [
    linear_model.RidgeCV(np.geomspace(1e-4, 1e4, 33)),
    linear_model.LassoCV(),
    linear_model.ElasticNetCV(),
    linear_model.ARDRegression(),
]


def read_tables(paths):
    """Yield (name, X, y, groups)."""
    for path in paths:
        with np.load(path) as saved:
            yield path.stem, saved["X"], saved["y"], saved["groups"]
    if not paths:
        X, y = load_diabetes(return_X_y=True)
        cubics = (X[:, :, None] ** [1, 2, 3]).reshape(len(X), -1)
        yield "diabetes", cubics, y, np.arange(X.shape[1]).repeat(3)


def held_out_error(model, X, y, n_repeats):
    """The mean squared error of a model on scaled columns, over repeated 5 folds."""
    folds = RepeatedKFold(n_splits=5, n_repeats=n_repeats, random_state=0)
    scaled, scoring = make_pipeline(StandardScaler(), model), "neg_mean_squared_error"
    return -cross_val_score(scaled, X, y, cv=folds, scoring=scoring).mean()


def _scaled_fold(X, y, splits, number):
    train, test = splits[number]
    scaled = StandardScaler().fit(X[train]).transform(X)
    return np.asfortranarray(scaled[train]), y[train], np.c_[scaled, y][test]


def likelihood_table(paths, n_repeats):
    """Each library's mean test log-loss or deviance, over repeated 5 folds."""
    cases = []
    for name, X, y, groups in read_tables(paths):
        is_binary = np.isin(y, (0, 1)).all()
        kind = RepeatedStratifiedKFold if is_binary else RepeatedKFold
        folds = kind(n_splits=5, n_repeats=n_repeats, random_state=0)
        make = partial(_scaled_fold, X, 1.0 * y, list(folds.split(X, y)))
        peers = ["adelie", "adelie_default", *["scikit_learn"] * bool(is_binary)]
        loss = "logistic" if is_binary else "poisson"
        cases.append(
            cross_validation_case(name, loss, make, 5 * n_repeats, groups, peers)
        )
    rows = [
        [case.name, library, f"{result['error']:.4f}", f"{result['seconds']:.2f}"]
        for case, results in zip(cases, race(cases), strict=True)
        for library, result in results.items()
    ]
    return table(["table", "library", "test loss", "seconds"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--revision", help="add the estimators of this git revision")
    parser.add_argument("--likelihood", action="store_true")
    options, rows = parser.parse_args(), {}
    if options.likelihood:
        print(likelihood_table(options.files, options.repeats))
        return
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        classes = {name: getattr(sb, name) for name in OURS}
        if options.revision:
            earlier = load(options.revision, folder)
            classes |= {f"{name}, earlier": getattr(earlier, name) for name in OURS}
        for name, X, y, groups in read_tables(options.files):
            models = [*RIVALS, *(make(groups) for make in classes.values())]
            errors = [held_out_error(model, X, y, options.repeats) for model in models]
            rows[name] = np.array(errors[len(RIVALS) :]) / min(errors[: len(RIVALS)])
    rows["geometric mean"] = gmean(list(rows.values()))
    cells = [[name, *(f"{ratio:.2f}" for ratio in row)] for name, row in rows.items()]
    print(table(["table", *classes], cells))


if __name__ == "__main__":
    main()
