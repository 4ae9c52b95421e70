"""How much the cost (3) changes when one group leaves or joins the model."""

import numpy as np

from ..._typing import Array
from ...linalg.ar1 import ar1_factor
from ...linalg.cholesky import inverse_or_zero
from ...linalg.precision import DOUBLE
from ..greedy.model_order import naming_cost
from .model import Model
from .posterior import Blocks, Posterior

# Typical evidence below this marks a fit of weak effects.
_WEAK = 60
_NEIGHBOUR_PRICE = 0.6
# A fit that spends this share of the rows has few left to measure the noise by.
_CROWDED = 0.4
# How far the evidence for the real groups must stand above that for faint ones.
_CLEAR_GAP = 20


def _whitened(blocks: Blocks, r: float, chosen: Array | slice) -> tuple[Array, Array]:
    """The precision and pull in coordinates where B is the identity."""
    L = ar1_factor(r, blocks.panel.size, blocks.panel.n_parts)
    return L.T @ blocks.precision[chosen] @ L, L.T @ blocks.pull[chosen]


def cost_of_dropping(posterior: Posterior) -> Array:
    """Return the rise in cost for each active group, and infinity for the others."""
    costs = np.full(len(posterior.gamma), np.inf)
    n_targets = posterior.model.n_targets
    for blocks in posterior.blocks:
        gamma = blocks.gamma[:, None, None]
        S, u = _whitened(blocks, posterior.r, slice(None))
        rest = (1 + DOUBLE.rounding) * np.eye(blocks.panel.size) - gamma * S
        sign, log_det = np.linalg.slogdet(rest)
        energy = np.einsum("gdt,gdt->g", u, np.linalg.solve(rest, u)) * blocks.gamma
        # Rounding breaks I - S only for a group that the data pin down fully.
        is_sound = (sign > 0) & (energy >= 0)
        costs[blocks.panel.ids] = np.where(
            is_sound, n_targets * log_det + energy, np.inf
        )
    return costs


def gain_of_adding(posterior: Posterior, candidates: Array) -> tuple[Array, Array]:
    """Return, per group, the fall in cost at its best gamma, and that gamma.

    Only the most promising of the masked candidates are worked out; the rest get 0.
    """
    model = posterior.model.uncompressed()
    if model is not posterior.model:
        posterior = Posterior(model, posterior.gamma, posterior.r, posterior.lam)
    gains, gammas = np.zeros((2, len(posterior.gamma)))
    n_targets = posterior.model.n_targets
    for panel in model.panels_of(candidates):
        blocks = posterior.probe(panel)
        inverse = inverse_or_zero(blocks.capacity)
        ratio = blocks.demand * inverse
        chosen = np.argsort(-ratio)[: 8 + len(ratio) // 8]
        chosen = chosen[ratio[chosen] > 1]
        S, u = _whitened(blocks, posterior.r, chosen)
        values, vectors = np.linalg.eigh(S)
        values = np.maximum(values, 0.0)
        energies = np.sum((vectors.transpose(0, 2, 1) @ u) ** 2, axis=2) / n_targets
        gamma = ((ratio - 1) * inverse)[chosen, None]
        for _ in range(8):
            shrink = 1 / (1 + gamma * values)
            demand = np.sum(energies * shrink**2, axis=1, keepdims=True)
            gamma = gamma * demand / np.sum(values * shrink, axis=1, keepdims=True)
        gain = gamma * energies / (1 + gamma * values) - np.log1p(gamma * values)
        gains[panel.ids[chosen]] = n_targets * gain.sum(axis=1)
        gammas[panel.ids[chosen]] = gamma[:, 0]
    return gains, gammas


def strict_threshold(n_groups: int) -> float:
    """Evidence that chance does not reach, even with the noise underestimated."""
    return float(4 * np.log(n_groups))


def _effective_count(model: Model) -> float:
    """The number of active groups, with the columns that they share counted once."""
    if not model.groups.overlaps:
        return float(np.count_nonzero(model.active))
    return float(len(model.active_features()) / model.groups.sizes.mean())


def may_be_chance(posterior: Posterior) -> bool:
    """Whether the groups together beat pure noise by less than each claims alone."""
    model = posterior.model
    if not model.active.any():
        return False
    gain = model.n_targets * model.n_rows * (np.log(model.power) + 1) - posterior.cost
    return bool(gain < _effective_count(model) * strict_threshold(len(model.groups)))


def leading_groups(posterior: Posterior) -> Array:
    """Mask the groups that stand far above the rest, in a fit that crowds the rows.

    The rest may have fitted the noise between them, which flatters each one.
    """
    model, none = posterior.model, np.zeros(len(posterior.gamma), dtype=bool)
    if posterior.freedom.sum() < _CROWDED * model.n_rows or model.active.sum() < 2:
        return none
    strengths = posterior.gamma * model.dictionary.energies
    ranked = np.sort(strengths[model.active])
    gaps = ranked[1:] / ranked[:-1]
    if gaps.max() < _CLEAR_GAP:
        return none
    return strengths > ranked[np.flatnonzero(gaps >= _CLEAR_GAP)[-1]]


def penalised_cost(posterior: Posterior) -> float:
    """The cost (3), plus the price of naming the active groups and their gamma."""
    n_groups = len(posterior.model.groups)
    count = min(_effective_count(posterior.model), n_groups)
    return float(posterior.cost + naming_cost(n_groups, count) + count)


def faintest_group(model: Model, costs: Array) -> Array:
    """Mask the weakest group of a noiseless fit, if it is one of a few far weaker.

    With as many non-zeros as rows, chance keeps such groups alive. They must leave
    one at a time, since two copies of a needed group look faint as well.
    """
    limit = strict_threshold(len(costs))
    others = costs[model.active & (costs >= limit)]
    mask = np.zeros(len(costs), dtype=bool)
    if len(others) and others.min() > _CLEAR_GAP * limit:
        mask[costs.argmin()] = costs.min() < limit
    return mask


def relaxed_threshold(posterior: Posterior, costs: Array) -> Array:
    """The evidence each group needs once the noise estimate can be trusted.

    As in the extended BIC, a group pays for its name and for its gamma.
    """
    model, groups = posterior.model, posterior.model.groups
    evidence = np.clip(costs[model.active], 2.0, 1e12)
    count = len(evidence)
    log_typical = np.log(evidence).mean() if count else 0.0
    price = max(2 * np.log((len(groups) - count + 1) / (count + 1)), 0) + log_typical
    # With rows to spare and only weak effects, a miss costs more than a false pick.
    price *= min(1.0, groups.n_features / model.n_rows + np.exp(log_typical) / _WEAK)
    if not groups.overlaps:
        return np.full(len(groups), price)
    # Growing a cluster is cheaper than founding one, the more so the less it adds.
    copies = model.active.repeat(groups.sizes)
    cover = np.bincount(groups.index, copies, groups.n_features)
    shared = groups.sum_latent(1.0 * (cover[groups.index] > copies)) / groups.sizes
    return price * np.where(shared > 0, _NEIGHBOUR_PRICE * (1 - shared), 1.0) + 0.01
