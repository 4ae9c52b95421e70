"""How the cost (3) changes when one group leaves or joins, and thresholds for that."""

import numpy as np

from ..._typing import Array
from ...linalg.ar1 import ar1_factor
from ...linalg.cholesky import inverse_or_zero
from ...linalg.precision import DOUBLE
from ..support.criteria import support_code_length
from .model import Model
from .posterior import Posterior, StackStatistics

# Effects count as weak if their typical evidence is below this. With rows to spare,
# missing one costs more than a false selection, so the threshold falls in proportion.
_WEAK_EVIDENCE = 60
# The threshold's factor for a group that overlaps active ones: a cluster is more likely
# to extend than a new one is to start.
_NEIGHBOUR_DISCOUNT = 0.6
# The ratio in strength that separates true groups from spurious ones. It is large, so
# that the gradual decay of a compressible signal does not pass for a gap.
_MIN_GAP = 20
# Even large groups gain this much for each degree of freedom that fits noise.
_LEAST_CHANCE_GAIN = 2.5


def _whitened(
    stats: StackStatistics, r: float, chosen: Array | slice
) -> tuple[Array, Array]:
    """S and Q in coordinates where B is the identity."""
    L = ar1_factor(r, stats.stack.size, stats.stack.n_parts)
    return L.T @ stats.S[chosen] @ L, L.T @ stats.Q[chosen]


def cost_of_dropping(posterior: Posterior) -> Array:
    """Return the rise in cost for each active group, and infinity for the others."""
    costs = np.full(len(posterior.gamma), np.inf)
    for stats in posterior.statistics:
        gamma = stats.gamma[:, None, None]
        S, Q = _whitened(stats, posterior.r, slice(None))
        downdate = (1 + DOUBLE.rounding) * np.eye(stats.stack.size) - gamma * S
        sign, log_det = np.linalg.slogdet(downdate)
        misfit = np.einsum("gdt,gdt->g", Q, np.linalg.solve(downdate, Q)) * stats.gamma
        rise = posterior.model.n_targets * log_det + misfit
        # Rounding makes it indefinite only for a group that the data determine fully.
        costs[stats.stack.ids] = np.where((sign > 0) & (misfit >= 0), rise, np.inf)
    return costs


def gain_of_adding(posterior: Posterior, candidates: Array) -> tuple[Array, Array]:
    """Return, per group, the fall in cost at its best gamma, and that gamma.

    Only the most promising of the masked candidates are worked out; the rest get 0.
    """
    model = posterior.model.uncompressed()
    if model is not posterior.model:
        posterior = Posterior(model, posterior.gamma, posterior.r, posterior.lam)
    gains, gammas = np.zeros((2, len(posterior.gamma)))
    for stack in model.stacks_of(candidates):
        stats = posterior.statistics_of(stack)
        inverse = inverse_or_zero(stats.log_det_slope)
        ratio = stats.misfit_slope * inverse
        chosen = np.argsort(-ratio)[: 8 + len(ratio) // 8]
        chosen = chosen[ratio[chosen] > 1]
        S, Q = _whitened(stats, posterior.r, chosen)
        values, vectors = np.linalg.eigh(S)
        values = np.maximum(values, 0.0)
        energies = np.sum((vectors.transpose(0, 2, 1) @ Q) ** 2, 2) / model.n_targets
        gamma = ((ratio - 1) * inverse)[chosen, None]
        for _ in range(8):  # MacKay's rule, for each group alone
            shrinkage = 1 / (1 + gamma * values)
            slope = np.sum(energies * shrinkage**2, axis=1, keepdims=True)
            gamma = gamma * slope / np.sum(values * shrinkage, axis=1, keepdims=True)
        gain = gamma * energies / (1 + gamma * values) - np.log1p(gamma * values)
        gains[stack.ids[chosen]] = model.n_targets * gain.sum(axis=1)
        gammas[stack.ids[chosen]] = gamma[:, 0]
    return gains, gammas


def strict_threshold(n_groups: int) -> float:
    """Evidence that chance does not reach, even with the noise underestimated."""
    return float(4 * np.log(n_groups))


def relaxed_threshold(posterior: Posterior, costs: Array) -> Array:
    """The evidence each group needs once the noise estimate can be trusted.

    As in the extended BIC, it is the code length of the group's index and its gamma.
    """
    model, groups = posterior.model, posterior.model.groups
    evidence = np.clip(costs[model.active], 2.0, 1e12)
    count = len(evidence)
    log_typical = np.log(evidence).mean() if count else 0.0
    index_length = max(2 * np.log((len(groups) - count + 1) / (count + 1)), 0)
    factor = groups.n_features / model.n_rows + np.exp(log_typical) / _WEAK_EVIDENCE
    threshold = (index_length + log_typical) * min(1.0, factor)
    if not groups.overlaps:
        return np.full(len(groups), threshold)
    # The discount grows with the fraction of a group that other active groups cover.
    own = model.active.repeat(groups.sizes)
    coverage = np.bincount(groups.index, own, groups.n_features)
    shared = groups.sum_latent(1.0 * (coverage[groups.index] > own)) / groups.sizes
    return threshold * np.where(shared, _NEIGHBOUR_DISCOUNT * (1 - shared), 1.0) + 0.01


def penalised_cost(posterior: Posterior) -> float:
    """The cost (3), plus the code length of the active groups and their gamma."""
    n_groups = len(posterior.model.groups)
    count = min(_effective_count(posterior.model), n_groups)
    return float(posterior.cost + support_code_length(n_groups, count) + count)


def gain_by_chance(posterior: Posterior) -> float:
    """The fall in cost for each degree of freedom, when a dense fit takes up noise.

    For single columns it is about the code length of each. Groups have less choice.
    """
    groups, dof = posterior.model.groups, max(posterior.dof.sum(), 1.0)
    code_length = 2 * np.log(groups.n_features / dof)
    return float(max(code_length / groups.sizes.mean() ** 0.5, _LEAST_CHANCE_GAIN))


def cost_and_dof(posterior: Posterior) -> tuple[float, float]:
    """The cost that compares dense and sparse fits, and the degrees of freedom."""
    cost = posterior.cost - _gain_of_clustering(posterior)
    return cost / posterior.model.n_targets, float(posterior.dof.sum())


def _gain_of_clustering(posterior: Posterior) -> float:
    """The code length that is saved as each group's neighbours foretell its use.

    The groups of a recording's spectrum lie together, and those that fit noise do not.
    """
    used = posterior.dof - posterior.dof.mean()
    around = np.convolve(used, [1, 1, 1, 0, 1, 1, 1])[3:-3]
    scale = np.linalg.norm(used) * np.linalg.norm(around)
    if posterior.model.groups.overlaps or not scale:
        return 0.0
    correlation = np.clip(used @ around / scale, 0.0, 0.99)
    saved = -len(used) * np.log1p(-(correlation**2))
    # On a fine grid that would exceed what the groups' places cost in the first place.
    return float(min(saved, posterior.dof.sum() * gain_by_chance(posterior) / 2))


def may_fit_only_noise(posterior: Posterior) -> bool:
    """Whether the gain over pure noise, per group, is below the strict threshold."""
    model = posterior.model
    if not model.active.any():
        return False
    gain = model.n_targets * model.n_rows * (np.log(model.power) + 1) - posterior.cost
    return bool(gain < _effective_count(model) * strict_threshold(len(model.groups)))


def _effective_count(model: Model) -> float:
    """The number of active groups, with the columns that they share counted once."""
    if not model.groups.overlaps:
        return float(np.count_nonzero(model.active))
    return float(len(model.active_features()) / model.groups.sizes.mean())


def dominant_groups(posterior: Posterior) -> Array:
    """Mask the groups far stronger than the rest, if the rest may have fitted noise.

    That is possible when the fit leaves few degrees of freedom to estimate the noise.
    """
    model = posterior.model
    strengths = posterior.gamma * model.dictionary.energies
    ranked = np.sort(strengths[model.active])
    below_gap = ranked[:-1][ranked[1:] / ranked[:-1] >= _MIN_GAP]
    if posterior.dof.sum() < 0.4 * model.n_rows or not len(below_gap):
        return np.zeros(len(strengths), dtype=bool)
    return strengths > below_gap[-1]


def spurious_group(model: Model, costs: Array) -> Array:
    """Mask the weakest group of a noiseless fit, if it is one of a few far weaker.

    With as many non-zeros as rows, chance keeps such groups active. They must leave
    one at a time, since two copies of a needed group look weak as well.
    """
    threshold = strict_threshold(len(costs))
    others = costs[model.active & (costs >= threshold)]
    mask = np.zeros(len(costs), dtype=bool)
    if len(others) and others.min() > _MIN_GAP * threshold:
        mask[costs.argmin()] = costs.min() < threshold
    return mask
