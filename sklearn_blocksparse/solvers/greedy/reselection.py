"""Selecting a fit's groups again, to find those that larger ones have hidden.

The wavelets of a recording range from huge to tiny. A criterion with one variance then
stops far too early, and the errors of the large groups hide the small ones from a
pursuit. A pursuit also stalls once its groups fill much of the rows.
"""

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...structures import Groups
from ..support.criteria import MIN_EVIDENCE, ModelSelectionCriterion
from ..support.refit import fit_groups, has_dense_fits, nested_fits

# Beside a given count, groups are unequal if their mean energy is so many times their
# lower quartile.
_MIN_SPREAD = 300.0
# Each round tries the first fraction more groups, and at least the second number.
_GROWTH, _MIN_GROWTH = 0.25, 4
# The columns may fill this fraction of the rows. The others measure the noise.
_MAX_FILL = 0.9
# It ends after so many rounds in a row without gain. The second only bounds the time.
_PATIENCE, _MAX_ROUNDS = 2, 20


def _energies(groups: Groups, coef: Array) -> Array:
    """The active groups' energies per column, in rising order."""
    return np.sort((groups.joint_energies(coef) / groups.sizes)[groups.support(coef)])


def _are_unequal(groups: Groups, coef: Array) -> bool:
    """Whether the active groups differ widely in size."""
    energies = _energies(groups, coef)
    count = len(energies)
    return bool(count and energies.mean() > _MIN_SPREAD * energies[count // 4])


def needs_reselection(
    design: Design, groups: Groups, coef: Array, has_count: bool, stalls_at: float
) -> bool:
    """Whether a fit may have missed groups, and can be refitted densely.

    A count that was chosen may have stopped at any gap in the groups' sizes. A given
    one suffers if the groups are unequal, or so many that the method stalls.
    """
    n_columns = int(groups.sizes[groups.support(coef)].sum())
    fill = n_columns / design.shape[0]
    if not (0 < fill < _MAX_FILL and has_dense_fits(design, 2 * n_columns)):
        return False
    return not has_count or fill >= stalls_at or _are_unequal(groups, coef)


def _may_swap(design: Design, groups: Groups, targets: Array, coef: Array) -> bool:
    """Whether some group would gain more than the weakest active one gives."""
    fill = groups.sizes[groups.support(coef)].sum() / design.shape[0]
    correlations = design.tdot(targets - design.sparse_dot(coef))
    scale = (1 - fill) * np.mean(design.column_norms.values**2)
    gains = groups.joint_energies(correlations) / groups.sizes
    return bool(gains.max() > scale**2 * _energies(groups, coef)[0])


def reselected(
    design: Design,
    groups: Groups,
    criterion: ModelSelectionCriterion,
    coef: Array,
    n_nonzero: int | None,
) -> Array:
    """Return a fit that is clearly better, or else ``coef``.

    Each round adds the groups that correlate best with the residual, ranks all by their
    least-squares norms, and keeps ``n_nonzero``, or what the criterion says.
    """
    targets, max_columns = criterion.targets, _MAX_FILL * criterion.rows.count()
    if n_nonzero and not _may_swap(design, groups, targets, coef):
        return coef

    def ranking(fit: Array) -> tuple[Array, Array]:
        """The groups, largest first, and the cost of keeping each number of them."""
        norms = groups.norms(fit)
        ranked, counts, ranks, rss = nested_fits(design, groups, criterion, norms, fit)
        if n_nonzero is None:
            return ranked, criterion.multilevel_description_length(rss, ranks, counts)
        rss = np.maximum(rss[: n_nonzero + 1], criterion.exact_tol * criterion.total)
        return ranked, targets.size * np.log(rss)

    def widened(fit: Array) -> Array:
        support, residual = groups.support(fit), targets - design.sparse_dot(fit)
        scores = groups.joint_energies(design.tdot(residual)) / groups.sizes
        scores[support] = np.inf
        count = len(support) + max(int(_GROWTH * len(support)), _MIN_GROWTH)
        ids = np.argsort(-scores)[:count]
        ids = ids[groups.sizes[ids].cumsum() <= max_columns]
        return fit_groups(design, groups, ids, targets)[0]

    best = fit = coef
    first_cost = ranking(coef)[1][-1]
    least_cost = first_cost
    n_idle = 0
    for _ in range(_MAX_ROUNDS):
        fit = widened(fit)
        ranked, costs = ranking(fit)
        if costs.min() < least_cost - 1e-6:
            least_cost, n_idle = costs.min(), 0
            support = ranked[: costs.argmin()]
            best = fit = fit_groups(design, groups, support, targets)[0]
        else:
            n_idle += 1
        if n_idle == _PATIENCE:
            break
    return best if least_cost < first_cost - MIN_EVIDENCE else coef
