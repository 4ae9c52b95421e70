"""Choosing the count again, for a fit whose groups differ widely in size.

A large drift or step gives wavelets of every size, from huge to ordinary, with no gap
at which to take them out. A criterion with one variance then stops far too early.
"""

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...structures import Groups
from ..support.criteria import MIN_EVIDENCE, ModelSelectionCriterion
from ..support.refit import fit_groups, nested_fits

# A fit is graded if its groups' mean energy is so many times their lower quartile.
_MIN_SPREAD = 30.0
# Pursuits falter from this fraction of the rows on, where CoSaMP's merges fill them.
_CROWDED = 1 / 3
# Each round tries the first fraction more groups, and at least the second number.
_GROWTH, _MIN_GROWTH = 0.25, 4
# The columns may fill this fraction of the rows. The others measure the noise.
_MAX_FILL = 0.9
# It ends after so many rounds in a row without gain. The second only bounds the time.
_PATIENCE, _MAX_ROUNDS = 2, 20


def may_be_cut_short(groups: Groups, coef: Array, n_rows: int) -> bool:
    """Whether a fit is graded, or so large that a pursuit may have stopped early."""
    support = groups.support(coef)
    if not len(support):
        return False
    sizes = groups.sizes[support]
    energies = groups.joint_energies(coef)[support] / sizes
    is_graded = energies.mean() > _MIN_SPREAD * np.quantile(energies, 0.25)
    return bool(is_graded or sizes.sum() > _CROWDED * n_rows)


def extended(
    design: Design, groups: Groups, criterion: ModelSelectionCriterion, coef: Array
) -> Array:
    """Return a fit that the graded criterion clearly prefers, or else ``coef``.

    Each round adds the groups that correlate best with the residual, ranks all by their
    least-squares norms, and keeps the leading ones.
    """
    targets, max_columns = criterion.targets, _MAX_FILL * criterion.rows.count()

    def ranking(fit: Array) -> tuple[Array, Array]:
        norms = groups.norms(fit)
        ranked, counts, ranks, rss = nested_fits(design, groups, criterion, norms, fit)
        return ranked, criterion.graded_description_length(rss, ranks, counts)

    def widened(fit: Array) -> Array:
        support, residual = groups.support(fit), targets - design.sparse_dot(fit)
        scores = groups.joint_energies(design.tdot(residual)) / groups.sizes
        scores[support] = np.inf
        count = len(support) + max(int(_GROWTH * len(support)), _MIN_GROWTH)
        ids = np.argsort(-scores)[:count]
        ids = ids[groups.sizes[ids].cumsum() <= max_columns]
        return fit_groups(design, groups, ids, targets)[0]

    best = fit = coef
    least = first = ranking(coef)[1][-1]
    n_idle = 0
    for _ in range(_MAX_ROUNDS):
        ranked, costs = ranking(fit := widened(fit))
        if costs.min() < least - 1e-6:
            least, n_idle = costs.min(), 0
            best = fit = fit_groups(design, groups, ranked[: costs.argmin()], targets)[
                0
            ]
        elif (n_idle := n_idle + 1) == _PATIENCE:
            break
    return best if least < first - MIN_EVIDENCE else coef
