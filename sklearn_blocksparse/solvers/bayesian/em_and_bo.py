"""BSBL-EM and BSBL-BO, which differ only in their rule for gamma.

The rules are the paper's. We add how groups are pruned, and when the iteration stops.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._typing import Array
from ..solution import Solution, Tick, no_tick
from . import rules
from .evidence import cost_of_dropping, spurious_group
from .model import Dictionary, Model
from .posterior import Posterior
from .run import Run

# A shrinking group is pruned below these degrees of freedom. This takes the place of
# the paper's threshold on gamma, which depends on the units.
_MIN_DOF = 1e-2
# Pruning by evidence takes a solve per group, so it runs only every few iterations.
_PRUNE_EVERY = 5
# It also waits until lam changes by less than this, as the evidence depends on lam.
_HYPERPARAMETER_TOL = 0.01


def bsbl_em(dictionary: Dictionary, targets: Array, **settings: Any) -> Solution:
    """Run BSBL-EM: expectation maximisation, with the rule (4) for gamma."""
    return iterate(dictionary, targets, rules.em_gamma, **settings).solution()


def bsbl_bo(dictionary: Dictionary, targets: Array, **settings: Any) -> Solution:
    """Run BSBL-BO: bound optimisation, with the rule (13) for gamma."""
    return iterate(dictionary, targets, rules.bo_gamma, **settings).solution()


def iterate(
    dictionary: Dictionary,
    targets: Array,
    gamma_rule: Callable[[Posterior], Array],
    *,
    lam: float | None,
    learn_correlation: bool,
    max_iter: int,
    tol: float,
    tick: Tick = no_tick,
) -> Run:
    """Iterate a gamma rule with the noise rule (6) and the correlation rule (9)."""
    model, previous = Model(dictionary, targets), None
    gamma, r, noise = model.initial_gamma(), 0.0, model.initial_noise(lam)
    for n_iter in range(1, max_iter + 1):
        tick()
        posterior = Posterior(model.set_active(gamma > 0), gamma, r, noise)
        gamma = gamma_rule(posterior)
        if learn_correlation:
            r = rules.correlation(posterior)
        if lam is None:
            noise = max(rules.block_diagonal_noise(posterior), model.noise_floor)

        is_noise_steady = abs(noise - posterior.lam) <= _HYPERPARAMETER_TOL * noise
        is_r_steady = abs(r - posterior.r) <= _HYPERPARAMETER_TOL
        converged = is_noise_steady and is_r_steady and posterior.is_near(previous, tol)

        is_vanishing = (posterior.dof < _MIN_DOF) & (gamma < posterior.gamma)
        gamma[is_vanishing] = 0.0
        is_time_to_prune = is_noise_steady and n_iter % _PRUNE_EVERY == 0
        if converged or is_time_to_prune:
            pruned = _irrelevant_groups(posterior, converged)
            gamma[pruned] = 0.0
            if converged and not len(pruned):
                return Run(posterior, n_iter, converged=True)
        previous = posterior.coef
    return Run(posterior, max_iter, converged=False)


def _irrelevant_groups(posterior: Posterior, converged: bool) -> Array:
    """Groups to prune: both rules approach gamma = 0 without ever reaching it."""
    costs, model = cost_of_dropping(posterior), posterior.model
    is_irrelevant = (costs <= 0) & (posterior.dof < 0.1 * model.groups.sizes)
    if converged and posterior.is_noiseless:
        is_irrelevant |= spurious_group(model, costs)
    ids = np.flatnonzero(is_irrelevant)
    return model.groups.first_among_overlapping(ids[np.argsort(costs[ids])])
