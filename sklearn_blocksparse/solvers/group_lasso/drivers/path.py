"""The regularisation path: each fit starts from a prediction by the last two."""

from collections.abc import Callable, Iterator

import numpy as np

from ...._typing import Array
from ....structures import Groups
from ...solution import Tick
from ..terms.duality import Fit
from ..terms.penalty import Penalty
from .working_set import WorkingSetSolver


def follow_path(
    solver: WorkingSetSolver,
    targets: Array,
    penalty_at: Callable[[float], Penalty],
    alphas: Array,
    tols: Array,
    start: Array | None,
    max_iter: int,
    tick: Tick,
) -> Iterator[Fit]:
    """Yield the fit of each alpha, to its own tolerance."""
    penalty, guess = penalty_at(alphas[0]), None
    fit = solver.solve(
        targets, penalty, start, tol=tols[0], max_iter=max_iter, tick=tick
    )
    yield fit
    for i in range(1, len(alphas)):
        penalty = penalty_at(alphas[i])
        last = solver.recertify(targets, penalty, fit)
        fit = solver.iterate(targets, penalty, last, tols[i], max_iter, tick, guess)
        yield fit
        if i + 1 < len(alphas):
            guess = _extrapolate(solver.groups, last, fit, alphas[i - 1 : i + 2])


def _extrapolate(
    groups: Groups, first: Fit, second: Fit, alphas: Array
) -> Array | None:
    """Continue each group's norm linearly to the third alpha; None if that is far."""
    old_step, new_step = np.diff(alphas)
    if not abs(new_step) < 2 * abs(old_step):
        return None
    before, norms = groups.latent_norms(first.coef), groups.latent_norms(second.coef)
    predicted = np.maximum(norms + new_step / old_step * (norms - before), 0.0)
    growth = np.divide(predicted, norms, out=np.zeros(len(norms)), where=norms > 0)
    return second.coef * groups.to_rows(growth)
