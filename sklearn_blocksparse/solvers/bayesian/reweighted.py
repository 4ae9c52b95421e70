"""BSBL-l1: the cost (3) minimised by a sequence of weighted group lassos."""

import numpy as np
from scipy import sparse

from ..._typing import Array
from ...linalg.ar1 import ar1_factor
from ...linalg.derived import ProductDesign
from ...structures import Groups
from ..group_lasso.kernel import Kernel
from ..group_lasso.penalty import Penalty
from ..solution import Solution, Tick, no_tick
from . import rules
from .evidence import cost_of_dropping, faintest_group
from .model import Dictionary, Model
from .posterior import Posterior

# With the noise learned, a penalty this much above (22) keeps spurious groups from
# absorbing it. Overlapping groups offer more ways to do so.
_CAUTION, _CAUTION_WITH_OVERLAP = 1.3, 1.8
# The noise variance falls by at most this factor per step, also towards a given
# lam: the weights shut a group out for good once the variance is tiny.
_NOISE_FALL = 0.3
_LASSO_TOL, _LASSO_ROUNDS = 1e-4, 100


def solve_reweighted(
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
    groups, design, all_targets = model.groups, model.design, model.targets
    least_noise = model.initial_noise(lam or 0.0)
    gamma, r = model.initial_gamma(), 0.0
    noise = max(model.initial_noise(None), least_noise)
    caution = _CAUTION_WITH_OVERLAP if groups.overlaps else _CAUTION
    # Among few groups there is little room for spurious ones.
    caution **= min(1.0, np.log2(len(groups)) / 4)
    latent, white, previous = Groups(groups.sizes), None, None
    for n_iter in range(1, max_iter + 1):
        tick()
        model.select(gamma > 0)
        posterior = Posterior(model, gamma, r, noise)
        aim = max(rules.residual_noise(posterior) if lam is None else 0.0, least_noise)
        is_there = aim > 0.9 * noise if lam is None else aim == noise
        if is_there and posterior.is_near(previous, tol):
            return _without_faint_groups(posterior).solution(n_iter, True)
        if n_iter == max_iter:
            break
        previous, noise = posterior.coef, max(aim, _NOISE_FALL * noise)
        if learn_correlation:
            r = rules.correlation(posterior)

        weights = _weights(Posterior(model.uncompressed(), gamma, r, noise))
        weights *= caution if lam is None else 1.0
        kernel = Kernel(
            ProductDesign(design, _colouring(groups, r, dictionary.n_parts)), latent
        )
        white = kernel.solve(
            all_targets,
            Penalty(latent, noise * weights),
            white,
            tol=_LASSO_TOL,
            max_iter=_LASSO_ROUNDS,
        ).coef
        gamma = latent.latent_norms(white) / weights
    return posterior.solution(max_iter, False)


def _without_faint_groups(posterior: Posterior) -> Posterior:
    model = posterior.model
    if posterior.lam > model.noise_floor or model.groups.overlaps:
        return posterior
    while (faint := faintest_group(model, cost_of_dropping(posterior))).any():
        gamma = posterior.gamma * ~faint
        model.select(gamma > 0)
        posterior = Posterior(model, gamma, posterior.r, posterior.lam)
    return posterior


def _weights(posterior: Posterior) -> Array:
    """The ``sqrt(z_i)`` of equation (21), for every group."""
    model = posterior.model
    z = np.ones(len(model.groups))
    for panel in model.panels_of(model.dictionary.energies > 0):
        z[panel.ids] = model.n_targets * posterior.probe(panel).capacity
    return np.sqrt(z)


def _colouring(groups: Groups, r: float, n_parts: int) -> sparse.csc_array:
    """The map from latent vectors with white groups to coefficients."""
    rows, columns, values = [], [], []
    for ids, table in groups.buckets:
        below, across = np.tril_indices(table.shape[1])
        rows.append(table[:, below].ravel())
        columns.append((groups.starts[ids, None] + across).ravel())
        values.append(
            np.tile(ar1_factor(r, table.shape[1], n_parts)[below, across], len(ids))
        )
    return sparse.csc_array(
        (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))),
        shape=(groups.n_features, groups.n_latent),
    )
