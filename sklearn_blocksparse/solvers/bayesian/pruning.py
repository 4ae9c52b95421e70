"""Choosing groups that can be pruned in the same step."""

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import inverse_or_zero
from .posterior import Posterior

# Groups whose fitted values have a cosine above this can replace each other. Unrelated
# groups stay far below it, and so do not slow the pruning down.
_SUBSTITUTE_COSINE = 0.8
# To keep the comparison cheap beside an iteration, it takes only so many groups, the
# strongest, and only as many targets as give so many fitted values.
_MAX_GROUPS, _MAX_FITTED_VALUES = 400, 256


def groups_to_prune(
    posterior: Posterior, costs: Array, threshold: Array | float
) -> Array:
    """Return the worse half of the groups whose cost of dropping is below threshold.

    On a fine grid each column looks dispensable because its neighbour can replace it.
    So a group that leaves protects its closest remaining substitute for this step.
    """
    failing = (costs < threshold).nonzero()[0]
    ranked = failing[costs[failing].argsort()[: (len(failing) + 1) // 2]]
    ranked = posterior.model.groups.first_among_overlapping(ranked)
    if len(ranked) < 2:
        return ranked
    ids, directions = _fitted_directions(posterior)
    position = np.full(len(costs), -1)
    position[ids] = np.arange(len(ids))
    leaving = position[ranked][position[ranked] >= 0]
    cosines = np.abs(directions[leaving] @ directions.T)
    cosines[np.arange(len(leaving)), leaving] = 0.0
    remains, is_protected = np.ones(len(ids)), np.zeros(len(costs), dtype=bool)
    for row in np.flatnonzero(cosines.max(axis=1, initial=0.0) > _SUBSTITUTE_COSINE):
        if not is_protected[ids[leaving[row]]]:
            remains[leaving[row]] = 0.0
            rest = cosines[row] * remains
            is_protected[ids[rest.argmax()]] |= rest.max() > _SUBSTITUTE_COSINE
    return ranked[~is_protected[ranked]]


def _fitted_directions(posterior: Posterior) -> tuple[Array, Array]:
    """Return the strongest active groups, and a unit vector along each ``X_i mu_i``."""
    model, n_rows = posterior.model, posterior.model.design.shape[0]
    n_targets = max(1, _MAX_FITTED_VALUES // n_rows)
    ids = np.concatenate([stack.ids for stack in posterior.stacks])
    is_chosen = np.ones(len(posterior.gamma), dtype=bool)
    if len(ids) > _MAX_GROUPS:
        strengths = (posterior.gamma * posterior.misfit_slope)[ids]
        is_chosen[ids[np.argsort(-strengths)[_MAX_GROUPS:]]] = False
    fits = []
    for stats in posterior.statistics:
        stack, mask = stats.stack, is_chosen[stats.stack.ids]
        chosen: Array | slice = slice(None) if mask.all() else mask
        if model.groups.overlaps:
            # Shared columns would make all neighbours substitutes: compare the first.
            where = stack.by_group(np.arange(len(stack.columns))[:, None])
            fits.append(stack.rows()[where[chosen, 0, 0]])
        else:
            columns, mean = stack.by_group(stack.rows())[chosen], stats.mean[chosen]
            fit = mean[:, :, :n_targets].transpose(0, 2, 1) @ columns
            fits.append(fit.reshape(len(fit), fit.shape[1] * n_rows))
    directions = np.vstack(fits)
    scales = inverse_or_zero(np.sqrt(np.einsum("gi,gi->g", directions, directions)))
    return ids[is_chosen[ids]], (directions * scales[:, None]).astype(np.float32)
