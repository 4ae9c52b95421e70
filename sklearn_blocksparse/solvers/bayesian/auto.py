"""BSBL's default solver: fixed-point updates, with groups selected by their evidence.

The model and the cost are the paper's. The algorithm is ours, and the paper's three are
in ``em_and_bo.py`` and ``l1.py``.

It prunes at a strict threshold first, since spurious groups lower the noise estimate
and so make every group look significant. Once that estimate is sound, it readmits
groups at a relaxed threshold. ``r`` is the AR(1) correlation inside a group.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import inverse_or_zero
from ..solution import Solution, Tick, no_tick
from . import evidence, rules
from .em_and_bo import iterate
from .exact import exact_gamma, gamma_by_message_passing
from .model import Dictionary, Model
from .posterior import Posterior
from .pruning import groups_to_prune
from .run import Run

DEFAULT_TOL = 1e-3
# Iterations before pruning starts. A given noise variance cannot collapse, so pruning
# can then wait for better evidence.
_WARM_UP, _WARM_UP_WITH_KNOWN_NOISE = 4, 12
# Iterations over which the threshold then rises. Fewer are as good in noise, but lose
# exact recoveries when the support is large.
_THRESHOLD_RAMP = 14
# After this many iterations the steps of r are damped, or r and gamma can cycle.
_UNDAMPED_ITERATIONS = 40
# The two iterations that test whether the groups of largest gamma fit y exactly. More
# tests would be wasted on noisy data.
_EXACT_FIT_ITERATIONS = (2, 5)
# A borderline group could otherwise leave and return for ever.
_MAX_READMISSIONS = 2
# The weight of overlapping neighbours in a group's gamma. They can replace each other,
# so the data say little about each gamma alone.
_NEIGHBOUR_WEIGHT = 0.3
# A dense fit is tried if the first iterations beat the sparse one by this much cost for
# each degree of freedom that they add.
_PROMISING_GAIN = 0.5


def bsbl_auto(dictionary: Dictionary, targets: Array, **settings: Any) -> Solution:
    """Return the solution of :func:`best_run`."""
    return best_run(dictionary, targets, **settings).solution()


def best_run(
    dictionary: Dictionary, targets: Array, *, lam: float | None, **settings: Any
) -> Run:
    """Return the sparse run, unless the paper's BSBL-BO explains y far better.

    A compressible signal has many groups that are each too weak to pass a threshold.
    With fewer rows than columns, the sparse run then takes them all for noise.
    """
    sparse = _sparse_run(dictionary, targets, lam=lam, **settings)
    n_features, n_rows = dictionary.groups.n_features, sparse.posterior.model.n_rows
    if lam is not None or n_rows >= n_features or sparse.posterior.is_noiseless:
        return sparse

    own_cost, own_dof = evidence.cost_and_dof(sparse.posterior)

    def gain_per_dof(cost: float, dof: float) -> float:
        return (own_cost - cost) / max(dof - own_dof, 1.0)

    if sparse.unpruned is None or gain_per_dof(*sparse.unpruned) < _PROMISING_GAIN:
        return sparse
    settings["tol"] /= 2  # Its steps are half as long.
    dense = iterate(dictionary, targets, rules.bo_gamma, lam=lam, **settings)
    gain = gain_per_dof(*evidence.cost_and_dof(dense.posterior))
    is_better = dense.converged and gain > evidence.gain_by_chance(dense.posterior)
    return dense if is_better else sparse


def _sparse_run(
    dictionary: Dictionary, targets: Array, *, lam: float | None, **settings: Any
) -> Run:
    """Run :func:`_learn`, and restart it if the result looks like a poor optimum."""
    learn: Callable[..., Run] = partial(_learn, learn_noise=lam is None, **settings)
    # A run changes its model's active groups, so each restart gets a new one.
    model = Model(dictionary, targets)
    run = learn(model, model.initial_gamma(), model.initial_noise(lam))
    if lam is not None or not run.converged:
        return run
    # A fit that leaves much of y as noise may have missed a denser, exact one.
    is_noisy = run.posterior.lam > 0.1 * model.power
    if is_noisy and (exact := gamma_by_message_passing(model)) is not None:
        return learn(Model(dictionary, targets), exact, model.noise_floor)
    if evidence.may_fit_only_noise(run.posterior):
        # In heavy noise many groups can overfit together; forward selection cannot.
        start = np.zeros(len(model.groups)), model.power
    else:
        gamma = run.posterior.gamma * evidence.dominant_groups(run.posterior)
        start = gamma, model.initial_noise(None)
        if not gamma.any():
            return run
        # A few iterations show whether those groups alone are worth a full run.
        trial = learn(Model(dictionary, targets), *start, max_iter=_WARM_UP)
        if trial.cost > run.cost + evidence.strict_threshold(len(gamma)):
            return run
    other = learn(Model(dictionary, targets), *start)._replace(unpruned=run.unpruned)
    return min(run, other, key=lambda run: run.cost)


def _learn(
    model: Model,
    gamma: Array,
    noise: float,
    *,
    learn_noise: bool,
    learn_correlation: bool,
    max_iter: int,
    tol: float,
    tick: Tick = no_tick,
) -> Run:
    """Update the hyperparameters and prune; at a fixed point, readmit or stop."""
    n_readmissions = np.zeros(len(gamma), dtype=int)
    warm_up = _WARM_UP if learn_noise else _WARM_UP_WITH_KNOWN_NOISE
    r, previous, is_strict, unpruned = 0.0, None, True, None
    for n_iter in range(1, max_iter + 1):
        tick()
        posterior = Posterior(model.set_active(gamma > 0), gamma, r, noise)
        gamma = _next_gamma(posterior)
        if learn_correlation:
            damping = min(1.0, (_UNDAMPED_ITERATIONS / n_iter) ** 4)
            r += damping * (_next_correlation(posterior) - r)
        if learn_noise:
            noise = max(rules.residual_noise(posterior), model.noise_floor)
        is_steady = posterior.is_near(previous, tol)
        previous = posterior.coef

        may_be_exact = learn_noise or noise <= model.noise_floor
        is_due = may_be_exact and n_iter in _EXACT_FIT_ITERATIONS
        if is_due and (exact := exact_gamma(model, gamma)) is not None:
            gamma, noise = exact, model.noise_floor
            warm_up = n_iter  # Pruning starts with the next iteration.
        if n_iter <= warm_up:
            continue

        unpruned = unpruned or evidence.cost_and_dof(posterior)
        costs = evidence.cost_of_dropping(posterior)
        threshold: Array | float = evidence.strict_threshold(len(gamma))
        ramp = min(1.0, (n_iter - warm_up) / _THRESHOLD_RAMP)
        if not is_strict:
            threshold, ramp = evidence.relaxed_threshold(posterior, costs), 1.0
        gamma[groups_to_prune(posterior, costs, ramp * threshold)] = 0.0

        is_steady = is_steady and not _is_drifting(posterior, gamma, noise)
        all_groups_pass = not np.any(costs < threshold)
        if is_steady and all_groups_pass:
            is_strict = False
            eligible = ~model.active & (n_readmissions < _MAX_READMISSIONS)
            added, added_gamma = _groups_to_add(posterior, costs, eligible)
            if not len(added):
                return Run(posterior, n_iter, converged=True, unpruned=unpruned)
            gamma[added] = added_gamma
            n_readmissions[added] += 1
    return Run(posterior, max_iter, converged=False)


def _next_gamma(posterior: Posterior) -> Array:
    gamma, dof, groups = posterior.gamma, posterior.dof, posterior.model.groups
    new, active = rules.fixed_point_gamma(posterior), gamma > 0
    if active.any():
        # A collapsed gamma is slow to recover, so it shrinks at most by half, or by the
        # median factor if that is stronger: the common scale was then wrong.
        ratios = np.sort(new[active] / gamma[active])
        middle = (len(ratios) - 1) // 2  # np.median is slow on so few values.
        median = (ratios[middle] + ratios[-1 - middle]) / 2
        new = np.maximum(new, min(0.5, median) * gamma)
    if groups.overlaps:
        # Average gamma over overlapping groups, weighted by degrees of freedom.
        own = np.column_stack([new * dof, dof])
        around = groups.sum(groups.to_features(own.repeat(groups.sizes, axis=0)))
        pooled = own + _NEIGHBOUR_WEIGHT * (around / groups.sizes[:, None] - own)
        new = pooled[:, 0] * inverse_or_zero(pooled[:, 1])
    return np.where(dof > 1e-6, new, 0.0)


def _next_correlation(posterior: Posterior) -> float:
    """Zhang and Rao's rule (9), shrunk as if two more pairs were uncorrelated."""
    n_pairs = sum(len(s.ids) * (s.size - s.n_parts) for s in posterior.stacks)
    n_pairs *= posterior.model.n_targets
    return float(rules.correlation(posterior) * n_pairs / (n_pairs + 2.0))


def _is_drifting(posterior: Posterior, gamma: Array, noise: float) -> bool:
    """Whether lam or gamma still moves, which an interpolating fit hides in coef."""
    step = np.abs(gamma - posterior.gamma) @ posterior.log_det_slope
    relative_step = step / max(posterior.dof.sum(), 1.0)
    return bool(abs(noise / posterior.lam - 1) > 0.05 or relative_step > 0.1)


def _groups_to_add(
    posterior: Posterior, costs: Array, eligible: Array
) -> tuple[Array, Array]:
    """The best eligible groups that pass the relaxed threshold, and their gamma."""
    model = posterior.model
    is_exact = posterior.is_noiseless and posterior.dof.sum() < model.n_rows - 1
    if is_exact or not eligible.any():
        return np.zeros(0, dtype=int), np.zeros(0)
    gains, gamma = evidence.gain_of_adding(posterior, eligible)
    passing = np.flatnonzero(gains > evidence.relaxed_threshold(posterior, costs))
    passing = passing[gains[passing] >= 0.5 * gains[passing].max(initial=0.0)]
    added = model.groups.first_among_overlapping(passing[np.argsort(-gains[passing])])
    return added, gamma[added]
