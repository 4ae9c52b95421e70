"""One experiment and its tables: a Monte Carlo sweep, or a single example."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from sklearn_blocksparse.exceptions import GridWarning
from sklearn_blocksparse.metrics import nmse

from ..report import decibels, table


def recover(method, Phi, y, coef, x=None):
    """Fit a method: an estimator, or a function from (coef, x) to one."""
    model = clone(method) if hasattr(method, "fit") else method(coef, x)
    if model.get_params().get("fit_intercept") is True:
        model.set_params(fit_intercept=getattr(method, "keeps_intercept", False))
    with warnings.catch_warnings():
        # The sweeps go far into the region where recovery fails.
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", GridWarning)
        return model.fit(Phi, y).coef_


def with_intercept(model):
    """Mark the rare method that fits an intercept."""

    def method(coef, x):
        return clone(model)

    method.keeps_intercept = True
    return method


def error_and_time(problem):
    """Make the usual trial from ``problem(seed, x)``."""

    def trial(method, seed, x):
        Phi, y, coef = problem(seed, x)
        start = perf_counter()
        estimate = recover(method, Phi, y, coef, x)
        return nmse(coef, estimate), perf_counter() - start

    return trial


def success(threshold):
    label = f"% with NMSE below {threshold:g}"
    return label, lambda runs: 100 * np.mean(runs[:, 0] < threshold)


MEAN_DB = "mean NMSE, dB", lambda runs: decibels(runs[:, 0])
MEDIAN_DB = "median NMSE, dB", lambda runs: decibels(np.median(runs[:, 0]))
MEDIAN_ERROR = "median relative error", lambda runs: np.median(np.sqrt(runs[:, 0]))
MILLISECONDS = "mean time, ms", lambda runs: 1e3 * runs[:, 1].mean()


@dataclass
class Sweep:
    """Each method on each ``x``; every summary of the runs gives one table."""

    key: str
    title: str
    xlabel: str
    xs: list
    methods: dict
    trial: Callable
    summaries: list
    trial_factor: float = 1.0

    def _one(self, seed, x):
        return [self.trial(method, seed, x) for method in self.methods.values()]

    def run(self, n_trials, n_jobs):
        count = max(1, round(self.trial_factor * n_trials))
        tasks = [delayed(self._one)(seed, x) for x in self.xs for seed in range(count)]
        pending = Parallel(n_jobs, return_as="generator")(tasks)
        runs = np.array(list(tqdm(pending, self.key, len(tasks), mininterval=2)))
        runs = runs.reshape(len(self.xs), count, len(self.methods), -1)
        tables = []
        for label, summary in self.summaries:
            rows = [
                [name, *(_short(summary(at_x[:, m])) for at_x in runs)]
                for m, name in enumerate(self.methods)
            ]
            corner = f"{self.title}: {label}, in {count} trials, by {self.xlabel}"
            tables.append(table([corner, *self.xs], rows))
        return "\n\n".join(tables)


def _short(value):
    return (
        "< 1e-4"
        if 0 < value < 1e-4
        else f"{value:.3g}"
        if abs(value) < 1e3
        else f"{value:.0f}"
    )


@dataclass
class Example:
    """One kind of signal or image, with each method's median error."""

    key: str
    title: str
    problem: Callable
    methods: dict
    to_signal: Callable = np.asarray
    trial_factor: float = 0.5

    def _one(self, seed):
        Phi, y, coef = self.problem(seed)
        return [
            coef,
            *(recover(method, Phi, y, coef) for method in self.methods.values()),
        ]

    def signals(self):
        """Return the first trial's signal and its recoveries, by name."""
        signals = map(self.to_signal, self._one(0))
        return dict(zip(["original", *self.methods], signals, strict=True))

    def run(self, n_trials, n_jobs):
        count = max(1, round(self.trial_factor * n_trials))
        pending = Parallel(n_jobs, return_as="generator")(
            map(delayed(self._one), range(count))
        )
        runs = list(tqdm(pending, self.key, count, mininterval=2))
        errors = np.median(
            [[nmse(run[0], coef) for coef in run[1:]] for run in runs], axis=0
        )
        rows = [
            [name, _short(np.sqrt(error)), f"{-decibels(error):.1f}"]
            for name, error in zip(self.methods, errors, strict=True)
        ]
        return table(
            [f"{self.title}; median of {count}", "relative error", "SNR, dB"], rows
        )
