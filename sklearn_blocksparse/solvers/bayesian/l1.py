"""BSBL-l1: the cost (3) minimised by a sequence of weighted group lassos."""

import numpy as np
from scipy import sparse

from ..._typing import Array
from ...linalg.ar1 import ar1_factor
from ...linalg.derived import ProductDesign
from ...structures import Groups
from ..group_lasso import Datafit, Penalty, WorkingSetSolver
from ..group_lasso.terms.layout import as_batch
from ..solution import Solution, Tick, no_tick
from . import rules
from .evidence import cost_of_dropping, spurious_group
from .model import Dictionary, Model
from .posterior import Posterior

# With the noise learned, a penalty this many times that of (22) keeps spurious groups
# from absorbing it. Overlapping groups offer more ways to do so.
_PENALTY_FACTOR, _PENALTY_FACTOR_WITH_OVERLAP = 1.3, 1.8
# The noise variance falls by at most this factor per step, also towards a given
# lam: the weights exclude a group for good once the variance is tiny.
_NOISE_DECAY = 0.3


def bsbl_l1(
    dictionary: Dictionary,
    targets: Array,
    *,
    lam: float | None,
    learn_correlation: bool,
    max_iter: int,
    tol: float,
    tick: Tick = no_tick,
) -> Solution:
    """Alternate the weights (21), the group lasso (23) and the update (18)."""
    model = Model(dictionary, targets)
    groups, design = model.groups, model.design
    datafit = Datafit(as_batch(model.targets))
    min_noise = model.initial_noise(lam or 0.0)
    gamma, r = model.initial_gamma(), 0.0
    noise = max(model.initial_noise(None), min_noise)
    factor = _PENALTY_FACTOR_WITH_OVERLAP if groups.overlaps else _PENALTY_FACTOR
    # Among few groups, spurious ones are less likely.
    factor **= min(1.0, np.log2(len(groups)) / 4)
    latent, white, previous = Groups(groups.sizes), None, None
    for n_iter in range(1, max_iter + 1):
        tick()
        posterior = Posterior(model.set_active(gamma > 0), gamma, r, noise)
        goal = max(rules.residual_noise(posterior) if lam is None else 0.0, min_noise)
        is_noise_steady = goal > 0.9 * noise if lam is None else goal == noise
        if is_noise_steady and posterior.is_near(previous, tol):
            return _without_spurious_groups(posterior).solution(n_iter, converged=True)
        if n_iter == max_iter:
            break
        previous, noise = posterior.coef, max(goal, _NOISE_DECAY * noise)
        if learn_correlation:
            r = rules.correlation(posterior)

        weights = _weights(Posterior(model.uncompressed(), gamma, r, noise))
        weights *= factor if lam is None else 1.0
        coloured = ProductDesign(design, _colouring(groups, r, dictionary.n_parts))
        lasso = WorkingSetSolver(coloured, latent)
        penalty = Penalty(latent, noise * weights[None])
        fit = lasso.solve(datafit, penalty, white, tol=1e-4, max_iter=100)
        white, gamma = fit.coef, fit.certificate.norms[0] / weights
    return posterior.solution(max_iter, converged=False)


def _without_spurious_groups(posterior: Posterior) -> Posterior:
    model = posterior.model
    if not posterior.is_noiseless or model.groups.overlaps:
        return posterior
    while (is_spurious := spurious_group(model, cost_of_dropping(posterior))).any():
        gamma = posterior.gamma * ~is_spurious
        posterior = Posterior(
            model.set_active(gamma > 0), gamma, posterior.r, posterior.lam
        )
    return posterior


def _weights(posterior: Posterior) -> Array:
    """The ``sqrt(z_i)`` of equation (21), for every group."""
    model = posterior.model
    z = np.ones(len(model.groups))
    for stack in model.stacks_of(model.dictionary.energies > 0):
        z[stack.ids] = model.n_targets * posterior.statistics_of(stack).log_det_slope
    return np.sqrt(z)


def _colouring(groups: Groups, r: float, n_parts: int) -> sparse.csc_array:
    """The map from latent vectors with uncorrelated entries to coefficients."""
    rows, columns, values = [], [], []
    for ids, table in groups.buckets:
        i, j = np.tril_indices(table.shape[1])
        rows.append(table[:, i].ravel())
        columns.append((groups.starts[ids, None] + j).ravel())
        values.append(np.tile(ar1_factor(r, table.shape[1], n_parts)[i, j], len(ids)))
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csc_array(entries, shape=(groups.n_features, groups.n_latent))
