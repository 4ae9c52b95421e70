"""The default solver: fast updates, with groups chosen by their evidence.

It prunes strictly first, since spurious groups soak up noise and so flatter each
other. With the noise estimate then sound, it readmits groups at a fairer price.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import inverse_or_zero
from ..solution import Solution, Tick, no_tick
from . import evidence, rules
from .exact import exact_gamma, gamma_by_message_passing
from .model import Dictionary, Model
from .posterior import Posterior
from .twins import safe_to_drop

# Iterations before pruning starts, and over which its threshold then rises.
# A quicker rise is as good in noise, but loses exact recoveries in crowded fits.
_GRACE, _RAMP = 4, 14
# A given noise variance cannot collapse, so pruning can wait for better evidence.
_GRACE_WITH_KNOWN_NOISE = 12
# After this many iterations r slows down, as it can circle with gamma for ever.
_BRAKE = 40
_PRIOR_PAIRS = 2.0
# The most that gamma shrinks in one step: a collapsed group takes long to recover.
_LEAST_FACTOR = 0.5
_VANISHED = 1e-6
_MAX_READMISSIONS = 2
# A fit that leaves this share of y as noise may have missed a dense, exact one.
_MOSTLY_NOISE = 0.1
# The iterations after which the leading groups are tried for an exact fit.
_EXACT_TRIALS = (2, 5)
# Enough to rate a few strong groups on their own.
_TRIAL_STEPS = 4
_NEIGHBOUR_WEIGHT = 0.3


class Run(NamedTuple):
    """Where the iteration ended."""

    posterior: Posterior
    n_iter: int
    converged: bool

    @property
    def cost(self) -> float:
        """The cost by which rival runs on the same data are compared."""
        return evidence.penalised_cost(self.posterior)

    def solution(self) -> Solution:
        """Report this run as the result of a fit."""
        return self.posterior.solution(self.n_iter, self.converged)


def solve_auto(dictionary: Dictionary, targets: Array, **settings: Any) -> Solution:
    """Return the solution of :func:`best_run`."""
    return best_run(dictionary, targets, **settings).solution()


def best_run(
    dictionary: Dictionary,
    targets: Array,
    *,
    lam: float | None,
    learn_correlation: bool,
    max_iter: int,
    tol: float,
    tick: Tick = no_tick,
) -> Run:
    """Learn the hyperparameters by fixed-point steps while pruning on evidence."""
    learn = partial(
        _learn,
        learn_noise=lam is None,
        learn_correlation=learn_correlation,
        max_iter=max_iter,
        tol=tol,
        tick=tick,
    )
    model = Model(dictionary, targets)
    run = learn(model, model.initial_gamma(), model.initial_noise(lam))
    if lam is not None or not run.converged:
        return run
    is_lost = run.posterior.lam > _MOSTLY_NOISE * model.power
    if is_lost and (exact := gamma_by_message_passing(model)) is not None:
        return learn(Model(dictionary, targets), exact, model.noise_floor)
    if evidence.may_be_chance(run.posterior):
        # In heavy noise many groups can prop each other up. Growing a model from
        # nothing does not fall into that trap.
        start = np.zeros(len(model.groups)), model.power
    else:
        gamma = run.posterior.gamma * evidence.leading_groups(run.posterior)
        start = gamma, model.initial_noise(None)
        if not gamma.any():
            return run
        trial = learn(Model(dictionary, targets), *start, max_iter=_TRIAL_STEPS)
        if trial.cost > run.cost + evidence.strict_threshold(len(gamma)):
            return run
    return min(run, learn(Model(dictionary, targets), *start), key=lambda run: run.cost)


def _learn(
    model: Model,
    gamma: Array,
    noise: float,
    *,
    learn_noise: bool,
    learn_correlation: bool,
    max_iter: int,
    tol: float,
    tick: Tick,
) -> Run:
    readmissions = np.zeros(len(gamma), dtype=int)
    grace = _GRACE if learn_noise else _GRACE_WITH_KNOWN_NOISE
    r, previous, is_strict = 0.0, None, True
    for n_iter in range(1, max_iter + 1):
        tick()
        model.select(gamma > 0)
        posterior = Posterior(model, gamma, r, noise)
        gamma = _next_gamma(posterior)
        if learn_correlation:
            r += min(1.0, (_BRAKE / n_iter) ** 4) * (_next_correlation(posterior) - r)
        if learn_noise:
            noise = max(rules.residual_noise(posterior), model.noise_floor)
        is_settled, previous = posterior.is_near(previous, tol), posterior.coef
        may_be_exact = n_iter in _EXACT_TRIALS and (
            learn_noise or noise <= model.noise_floor
        )
        if may_be_exact and (exact := exact_gamma(model, gamma)) is not None:
            gamma, noise, grace = exact, model.noise_floor, n_iter
        if n_iter <= grace:
            continue

        costs = evidence.cost_of_dropping(posterior)
        ramp = min(1.0, (n_iter - grace) / _RAMP)
        strict = evidence.strict_threshold(len(gamma))
        price = strict if is_strict else evidence.relaxed_threshold(posterior, costs)
        gamma[_worse_half(posterior, costs, ramp * price if is_strict else price)] = 0.0
        is_moving = (
            abs(noise / posterior.lam - 1) > 0.05 or _drift(posterior, gamma) > 0.1
        )
        if is_settled and not is_moving and not (costs < price).any():
            is_strict = False
            eligible = ~model.active & (readmissions < _MAX_READMISSIONS)
            joining, their_gamma = _best_outsiders(posterior, costs, eligible)
            if not len(joining):
                return Run(posterior, n_iter, True)
            gamma[joining] = their_gamma
            readmissions[joining] += 1
    return Run(posterior, max_iter, False)


def _next_gamma(posterior: Posterior) -> Array:
    gamma, freedom, groups = posterior.gamma, posterior.freedom, posterior.model.groups
    new, active = rules.fixed_point_gamma(posterior), gamma > 0
    if active.any():
        # When most groups shrink at once it is the scale that was wrong.
        ratios = np.sort(new[active] / gamma[active])
        typical = (ratios[(len(ratios) - 1) // 2] + ratios[len(ratios) // 2]) / 2
        new = np.maximum(new, min(_LEAST_FACTOR, typical) * gamma)
    if groups.overlaps:
        # Overlapping groups stand in for each other, so the data say little about
        # each gamma alone: pool the estimate with the neighbours'.
        own = np.column_stack([new * freedom, freedom])
        around = groups.sum(groups.to_features(own.repeat(groups.sizes, axis=0)))
        pooled = own + _NEIGHBOUR_WEIGHT * (around / groups.sizes[:, None] - own)
        new = pooled[:, 0] * inverse_or_zero(pooled[:, 1])
    return np.where(freedom > _VANISHED, new, 0.0)


def _drift(posterior: Posterior, gamma: Array) -> float:
    """The mean relative step of gamma, which an interpolating fit hides in coef."""
    step = np.abs(gamma - posterior.gamma) @ posterior.capacity
    return float(step / max(posterior.freedom.sum(), 1.0))


def _next_correlation(posterior: Posterior) -> float:
    """Rule (9), shrunk towards zero when few pairs of neighbours support it."""
    model = posterior.model
    pairs = model.n_targets * sum(
        len(panel.ids) * (panel.size - panel.n_parts) for panel in model.panels
    )
    return float(rules.correlation(posterior) * pairs / (pairs + _PRIOR_PAIRS))


def _worse_half(posterior: Posterior, costs: Array, price: Array | float) -> Array:
    """Of the groups below their price, those that can safely leave together."""
    failing = (costs < price).nonzero()[0]
    ranked = failing[costs[failing].argsort()[: (len(failing) + 1) // 2]]
    return safe_to_drop(posterior, ranked)


def _best_outsiders(
    posterior: Posterior, costs: Array, eligible: Array
) -> tuple[Array, Array]:
    """The inactive groups that earn a place, and their gamma."""
    model = posterior.model
    has_rows_to_spare = posterior.freedom.sum() < model.n_rows - 1
    is_exact = has_rows_to_spare and posterior.lam <= model.noise_floor
    if is_exact or not eligible.any():
        return np.zeros(0, dtype=int), np.zeros(0)
    gains, gamma = evidence.gain_of_adding(posterior, eligible)
    passing = np.flatnonzero(gains > evidence.relaxed_threshold(posterior, costs))
    passing = passing[gains[passing] >= 0.5 * gains[passing].max(initial=0.0)]
    ranked = passing[np.argsort(-gains[passing])]
    joining = model.groups.first_among_overlapping(ranked)
    return joining, gamma[joining]
