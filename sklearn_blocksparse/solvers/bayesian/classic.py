"""BSBL-EM and BSBL-BO: the paper's iterations."""

from collections.abc import Callable

import numpy as np

from ..._typing import Array
from ..solution import Solution, Tick, no_tick
from . import rules
from .evidence import cost_of_dropping, faintest_group
from .model import Dictionary, Model
from .posterior import Posterior

# A shrinking group is gone once it spends fewer degrees of freedom than this.
_VANISHED = 1e-2
_PRUNE_EVERY = 5
# The change per iteration, in lam or r, below which it counts as steady.
_STEADY = 0.01


def solve_classic(
    dictionary: Dictionary,
    targets: Array,
    *,
    gamma_rule: Callable[[Posterior], Array],
    lam: float | None,
    learn_correlation: bool,
    max_iter: int,
    tol: float,
    tick: Tick = no_tick,
) -> Solution:
    """Iterate a gamma rule with the noise rule (6) and the correlation rule (9)."""
    model = Model(dictionary, targets)
    gamma, r, noise = model.initial_gamma(), 0.0, model.initial_noise(lam)
    previous = None
    for n_iter in range(1, max_iter + 1):
        tick()
        model.select(gamma > 0)
        posterior = Posterior(model, gamma, r, noise)
        gamma = gamma_rule(posterior)
        if learn_correlation:
            r = rules.correlation(posterior)
        if lam is None:
            noise = max(rules.block_diagonal_noise(posterior), model.noise_floor)

        is_steady = abs(noise - posterior.lam) <= _STEADY * noise
        is_settled = is_steady and posterior.is_near(previous, tol)
        is_settled &= abs(r - posterior.r) <= _STEADY
        gamma[(posterior.freedom < _VANISHED) & (gamma < posterior.gamma)] = 0.0
        if is_settled or is_steady and n_iter % _PRUNE_EVERY == 0:
            useless = _useless(posterior, is_settled)
            gamma[useless] = 0.0
            if is_settled and not len(useless):
                return posterior.solution(n_iter, True)
        previous = posterior.coef
    return posterior.solution(max_iter, False)


def _useless(posterior: Posterior, is_settled: bool) -> Array:
    """Groups to drop: both rules approach gamma = 0 without ever reaching it."""
    costs, model = cost_of_dropping(posterior), posterior.model
    useless = (costs <= 0) & (posterior.freedom < 0.1 * model.groups.sizes)
    if is_settled and posterior.lam <= model.noise_floor:
        useless |= faintest_group(model, costs)
    ranked = np.flatnonzero(useless)
    return model.groups.first_among_overlapping(ranked[np.argsort(costs[ranked])])
