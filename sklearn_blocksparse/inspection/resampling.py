"""Refitting a group lasso on bootstrap resamples, which are weights on its rows."""

from copy import copy
from math import ceil
from typing import Any

import numpy as np

from .._parallel import run_tasks
from .._params import check_integer, make_rng
from .._typing import Array, Seed
from ..estimators._core.problem import Problem
from ..estimators._lasso.base import BaseGroupLasso
from ..estimators._lasso.grid import warn_if_unconverged
from ..estimators._lasso.objective import Objective, centred_targets
from ..estimators._lasso.offsets import require_offset
from ..linalg.threads import blas_threads
from ..solvers.group_lasso.terms.layout import as_batch, by_columns
from .steps import final_estimator, final_input

# The resamples in a batch, unless its arrays would have more entries than this.
_BATCH, _MAX_ENTRIES = 50, 2**21
# At this gap an effect errs by far less than it varies between resamples.
_TOL = 1e-4


def resampled_coefs(
    estimator: Any,
    X: Any,
    y: Any,
    n_resamples: int,
    random_state: Seed,
    n_jobs: int | None,
    fit_params: dict[str, Any],
) -> Array | None:
    """Return (resamples, features, outputs) coefficients; None without any data.

    The encoder and the penalty stay as they were fitted.
    """
    if X is None and y is None and not fit_params:
        return None
    check_integer("n_resamples", n_resamples, minimum=2)
    model = copy(final_estimator(estimator))
    if X is None or y is None:
        raise ValueError("Resampling needs both X and y, as they were given to fit.")
    if not isinstance(model, BaseGroupLasso):
        raise ValueError(f"Only a group lasso can be resampled; got {model!r}.")
    problem = _problem(model, estimator, X, y, fit_params)
    rng, present = make_rng(random_state), problem.weights > 0
    seeds = rng.integers(2**63, size=n_resamples)
    width = max(map(len, problem.signal_columns))
    size = _MAX_ENTRIES // (width * max(len(present), problem.groups.n_latent))
    batches = np.array_split(seeds, ceil(n_resamples / np.clip(size, 1, _BATCH)))
    fitted = np.atleast_2d(getattr(model, "latent_coef_", model.coef_)).T.astype(float)
    fitted = fitted if problem.groups.overlaps else problem.groups.to_latent(fitted)
    n_signals, tasks = len(problem.signal_columns), []
    alphas, ratios = (np.broadcast_to(v, n_signals) for v in model._fitted_penalty())
    for columns, alpha, ratio in zip(
        problem.signal_columns, alphas, ratios, strict=True
    ):
        objective = model._objective(problem, ratio, alpha > 0)
        common = problem, objective, columns, alpha, fitted[:, columns], model.max_iter
        tasks += [(*common, batch) for batch in batches]
    results = run_tasks(_refit, tasks, n_jobs=n_jobs, verbose=False, unit="batch")
    coefs, n_failures = zip(*results, strict=True)
    warn_if_unconverged(sum(n_failures), "the resamples")
    return np.concatenate(np.split(np.concatenate(coefs), n_signals), axis=2)


def _problem(
    model: BaseGroupLasso, estimator: Any, X: Any, y: Any, fit_params: dict[str, Any]
) -> Problem:
    """Check the data as ``fit`` did. A pipeline's prefix on a name is optional."""
    params = {name.rpartition("__")[2]: value for name, value in fit_params.items()}
    weights, known = params.pop("sample_weight", None), {"offset"}
    if unknown := set(params) - (known if hasattr(model, "_has_offset") else set()):
        raise TypeError(
            f"Resampling {type(model).__name__} takes no {sorted(unknown)}."
        )
    require_offset(model, params.get("offset"))
    X, classes = final_input(estimator, X), getattr(model, "classes_", [])
    model._check_fitted_features(X)
    problem = model._prepare(model._check_input(X, y, weights, **params))
    has_classes = np.array_equal(classes, getattr(model, "classes_", []))
    if not has_classes or problem.raw_targets.shape[1] != len(
        np.atleast_2d(model.coef_)
    ):
        raise ValueError("y must have the classes or columns that it had in fit.")
    return problem


def _refit(
    problem: Problem,
    objective: Objective,
    columns: Array,
    alpha: float,
    fitted: Array,
    max_iter: int,
    seeds: Array,
) -> tuple[Array, int]:
    """Return one signal's coefficients in some resamples, and how many failed."""
    present, counts = np.flatnonzero(problem.weights), []
    for seed in seeds:
        drawn = np.random.default_rng(seed).choice(present, len(present))
        counts.append(np.bincount(drawn, minlength=len(problem.y)))
    with blas_threads(problem.X.shape):
        lasso = objective.solver(problem, np.array(counts, float))
        if not len(lasso.weights):
            return np.zeros((len(seeds), problem.n_features, len(columns))), 0
        start = lasso.from_user(as_batch(fitted)).repeat(len(seeds), axis=1)
        targets, engine = (
            as_batch(centred_targets(problem)[:, columns]),
            lasso.engine(True),
        )
        fits = lasso.fit(engine, targets, np.r_[alpha], np.r_[_TOL], start, max_iter)
    latent = lasso.to_user(fits.fit.coef, fits.datafit)
    coefs = by_columns(problem.groups.to_features, latent).transpose(1, 2, 0)
    return coefs, int(np.sum(~fits.converged))


def central_range(effects: Array) -> Array:
    """Return the ends of the range that holds 95% of the resamples' effects."""
    return np.quantile(effects, [0.025, 0.975], axis=0)
