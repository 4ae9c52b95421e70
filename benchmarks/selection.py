"""How many real and noise variables each estimator keeps."""

import argparse

import numpy as np
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler

import sklearn_blocksparse as sb

from .report import add_dry_flag, publish, table

N_ROWS, N_REAL, N_NOISE = 400, 4, 5
MODELS = {
    "GroupLassoCV()": sb.GroupLassoCV(),
    'GroupLassoCV(rule="1se")': sb.GroupLassoCV(rule="1se"),
    'GroupLassoCV(penalty="mcp")': sb.GroupLassoCV(penalty="mcp"),
    'GroupLassoCV(penalty="mcp", rule="1se")': sb.GroupLassoCV(
        penalty="mcp", rule="1se"
    ),
    "BSBL()": sb.BSBL(),
}


def mixed_table(seed, deviation=1):
    """Categories and numbers, of which those named "real" make up y."""
    rng = np.random.default_rng(seed)
    levels = {"realA": 3, "realB": 6, "noiseA": 4, "noiseB": 8}
    codes = {name: rng.integers(count, size=N_ROWS) for name, count in levels.items()}
    columns = {name: pd.Categorical(each) for name, each in codes.items()}
    for name in ("realC", "realD", "noiseC", "noiseD", "noiseE"):
        columns[name] = rng.uniform(-2, 2, N_ROWS)
    y = 0.8 * codes["realA"] + np.cos(2 * codes["realB"])
    y += deviation * rng.standard_normal(N_ROWS)
    y += np.sin(2 * columns["realC"]) + 0.5 * columns["realD"] ** 2
    return pd.DataFrame(columns), y


def kept_variables(model, seed):
    """Return how many real variables a model keeps, and how many of noise."""
    encode = make_column_transformer(
        (
            OneHotEncoder(sparse_output=False),
            make_column_selector(dtype_include="category"),
        ),
        remainder=SplineTransformer(),
    )
    pipeline = make_pipeline(
        encode, StandardScaler(), model.set_params(groups=sb.by_prefix)
    )
    pipeline.set_output(transform="pandas").fit(*mixed_table(seed))
    return [
        sum(kind in name for name in model.active_groups_) for kind in ("real", "noise")
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10)
    add_dry_flag(parser)
    options = parser.parse_args()
    seeds = range(options.trials)
    rows = [
        [f"`{name}`", *np.sum([kept_variables(model, seed) for seed in seeds], axis=0)]
        for name, model in MODELS.items()
    ]
    header = [
        "estimator",
        f"real variables kept, of {N_REAL * len(seeds)}",
        f"noise variables kept, of {N_NOISE * len(seeds)}",
    ]
    publish("results/tables.md", "selection", table(header, rows), not options.dry)


if __name__ == "__main__":
    main()
