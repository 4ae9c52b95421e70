"""table_pipeline on real mixed tables: its held-out loss, and the noise that it keeps.

The tables are those that statsmodels and scikit-learn ship, or CSV files of your own,
whose last column is the target.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn import linear_model, metrics
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.model_selection import GridSearchCV, KFold
from statsmodels import datasets

import sklearn_blocksparse as sb

from .report import add_dry_flag, publish, table

# Longer tables are sampled, to keep a run to a few minutes.
MOST_ROWS = 1500
SPLINES = (0, 4)
LOGISTIC = {"scoring": "neg_log_loss", "Cs": np.geomspace(1e-3, 1e3, 13)}
# For each kind of target: our estimator, the loss, and scikit-learn's models.
TASKS = {
    "number": (
        sb.GroupLassoCV(),
        metrics.mean_squared_error,
        [
            linear_model.RidgeCV(np.geomspace(1e-4, 1e4, 33)),
            linear_model.LassoCV(),
            linear_model.ElasticNetCV(),
        ],
    ),
    "class": (
        sb.LogisticGroupLassoCV(),
        metrics.log_loss,
        [
            linear_model.LogisticRegressionCV(**LOGISTIC),
            linear_model.LogisticRegressionCV(
                **LOGISTIC, l1_ratios=[1], solver="liblinear", tol=1e-3, random_state=0
            ),
        ],
    ),
    "count": (
        sb.PoissonGroupLassoCV(),
        metrics.mean_poisson_deviance,
        [
            GridSearchCV(
                linear_model.PoissonRegressor(solver="newton-cholesky"),
                {"alpha": np.geomspace(1e-4, 10, 11)},
            )
        ],
    ),
}


def _shipped(name, *categories):
    frame = getattr(datasets, name).load_pandas().data
    return frame.astype(dict.fromkeys(categories, "category"))


def shipped_tables():
    """Yield (name, kind of target, frame, y)."""
    frame = _shipped("anes96", "PID", "educ").drop(columns="logpopul")
    yield "anes96", "class", frame, frame.pop("vote")
    frame = _shipped("fair", "occupation", "occupation_husb", "religious")
    yield "fair", "class", frame, frame.pop("affairs") > 0
    frame = _shipped("modechoice", "mode").drop(columns="individual")
    yield "modechoice", "class", frame, frame.pop("choice")
    frame = _shipped("randhie", "lncoins")
    yield "randhie", "count", frame, frame.pop("mdvis")
    frame = _shipped("grunfeld")
    yield "grunfeld", "number", frame, np.log(frame.pop("invest"))
    frame = _shipped("star98").iloc[:, :14]  # The rest are products of these.
    above, below = frame.pop("NABOVE"), frame.pop("NBELOW")
    yield "star98", "number", frame, above / (above + below)
    frame = _shipped("co2").dropna().rename_axis("date").reset_index()
    frame["month"] = frame["date"].dt.month_name()
    yield "co2", "number", frame, frame.pop("co2")
    frame, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    yield "diabetes", "number", frame.astype({"sex": "category"}), y


def own_tables(paths):
    for path in paths:
        frame = pd.read_csv(path)
        y = frame.pop(frame.columns[-1])
        yield path.stem, "class" if y.nunique() == 2 else "number", frame, y


def loss_ratio(kind, frame, y, splines):
    """Our loss over five folds, divided by that of the best of scikit-learn's."""
    ours, loss, rivals = TASKS[kind]
    method = "predict_proba" if kind == "class" else "predict"
    losses = np.zeros(1 + len(rivals))
    for train, test in KFold(5).split(frame):
        pipeline = sb.table_pipeline(ours, splines).fit(frame.iloc[train], y[train])
        seen, new = (pipeline[0].transform(frame.iloc[rows]) for rows in (train, test))
        models = [pipeline[-1], *(clone(m).fit(seen, y[train]) for m in rivals)]
        losses += [loss(y[test], getattr(model, method)(new)) for model in models]
    return losses[0] / losses[1:].min()


def kept_columns(kind, frame, y, splines, seed):
    """Add a shuffled copy of each column; count the real and the noise ones kept."""
    rng = np.random.default_rng(seed)
    noise = {f"noise {c}": frame[c].array[rng.permutation(len(y))] for c in frame}
    model = clone(TASKS[kind][0]).set_params(penalty="mcp", rule="1se")
    pipeline = sb.table_pipeline(model, splines).fit(frame.assign(**noise), y)
    kept = set(pipeline[-1].active_groups_)
    return len(kept - set(noise)), len(kept & set(noise))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--trials", type=int, default=3, help="draws of the noise")
    add_dry_flag(parser)
    options, rows = parser.parse_args(), []
    worst, n_noise, n_offered = 0.0, 0, 0
    warnings.simplefilter("ignore")
    tables = own_tables(options.files) if options.files else shipped_tables()
    for name, kind, frame, y in tables:
        sample = np.random.default_rng(0).permutation(len(y))[:MOST_ROWS]
        data = kind, frame.iloc[sample], y.to_numpy()[sample]
        ratios = [loss_ratio(*data, splines) for splines in SPLINES]
        fits = [(s, seed) for s in SPLINES for seed in range(options.trials)]
        real, noise = np.sum([kept_columns(*data, *fit) for fit in fits], axis=0)
        offered = len(fits) * frame.shape[1]
        size = f"{len(sample)} x {frame.shape[1]}"
        counts = [f"{kept} of {offered}" for kept in (real, noise)]
        rows.append([name, kind, size, *(f"{each:.3f}" for each in ratios), *counts])
        worst = max(worst, *ratios)
        n_noise, n_offered = n_noise + noise, n_offered + offered
    header = ["table", "target", "size", *(f"loss, `splines={s}`" for s in SPLINES)]
    header += ["real columns kept", "noise columns kept"]
    write = not (options.dry or options.files)
    summary = (
        f"At worst the loss is {worst - 1:.1%} above scikit-learn's best, and "
        f"{n_noise / n_offered:.1%} of the noise columns are kept."
    )
    text = f"{table(header, rows)}\n\n{summary}"
    publish("results/tables.md", "frames", text, write)


if __name__ == "__main__":
    main()
