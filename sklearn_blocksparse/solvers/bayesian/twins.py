"""Keeping two groups that stand in for each other from leaving in one step."""

import numpy as np

from ..._typing import Array
from ...linalg.cholesky import inverse_or_zero
from .posterior import Posterior

# Groups whose contributions to the fit have this cosine are twins.
_TWIN_COSINE = 0.8
# Only so many groups, those that contribute most, are compared, on so many entries.
_MOST_GROUPS, _MOST_ENTRIES = 400, 256


def safe_to_drop(posterior: Posterior, ranked: Array) -> Array:
    """Return the groups of a list that can leave together, giving way to earlier ones.

    On a fine grid each column looks dispensable because its neighbour stands in. So a
    group that leaves protects, for this step, its nearest twin among those still in.
    """
    ranked = posterior.model.groups.first_among_overlapping(ranked)
    if len(ranked) < 2:
        return ranked
    ids, directions = _contributions(posterior)
    place = np.full(len(posterior.gamma), -1)
    place[ids] = np.arange(len(ids))
    leaving = place[ranked][place[ranked] >= 0]
    cosines = np.abs(directions[leaving] @ directions.T)
    cosines[np.arange(len(leaving)), leaving] = 0.0
    is_in, is_protected = np.ones(len(ids)), np.zeros(len(place), dtype=bool)
    for row in np.flatnonzero(cosines.max(axis=1, initial=0.0) > _TWIN_COSINE):
        if not is_protected[ids[leaving[row]]]:
            is_in[leaving[row]] = 0.0
            twin = (cosines[row] * is_in).argmax()
            is_protected[ids[twin]] |= cosines[row, twin] * is_in[twin] > _TWIN_COSINE
    return ranked[~is_protected[ranked]]


def _contributions(posterior: Posterior) -> tuple[Array, Array]:
    """Return the leading active groups, and a unit vector along each ``X_i mu_i``."""
    n_rows = posterior.model.design.shape[0]
    n_targets = max(1, _MOST_ENTRIES // n_rows)
    ids = np.concatenate([blocks.panel.ids for blocks in posterior.blocks])
    if len(ids) > _MOST_GROUPS:
        ids = ids[np.argsort(-(posterior.gamma * posterior.demand)[ids])[:_MOST_GROUPS]]
    is_chosen = np.zeros(len(posterior.gamma), dtype=bool)
    is_chosen[ids] = True
    ids, fits = np.zeros(0, dtype=np.intp), []
    for blocks in posterior.blocks:
        panel, mask = blocks.panel, is_chosen[blocks.panel.ids]
        chosen: Array | slice = slice(None) if mask.all() else mask
        if posterior.model.groups.overlaps:
            # Shared columns would make twins of all neighbours: compare the first.
            where = panel.by_group(np.arange(len(panel.columns))[:, None])
            fits.append(panel.rows()[where[chosen, 0, 0]])
        else:
            columns, mean = panel.by_group(panel.rows())[chosen], blocks.mean[chosen]
            fit = mean[:, :, :n_targets].transpose(0, 2, 1) @ columns
            fits.append(fit.reshape(len(fit), fit.shape[1] * n_rows))
        ids = np.concatenate([ids, panel.ids[chosen]])
    directions = np.vstack(fits)
    norms = np.sqrt(np.einsum("gi,gi->g", directions, directions))
    return ids, (directions * inverse_or_zero(norms)[:, None]).astype(np.float32)
