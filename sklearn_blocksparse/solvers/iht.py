"""Model-based iterative hard thresholding, for a batch of signals."""

import numpy as np

from .._typing import Array
from ..linalg import Design, least_squares
from ..linalg.cholesky import inverse_or_zero
from ..linalg.least_squares import column_energies
from ..structures.selector import Selector
from .refit import without_rounding_errors
from .solution import Solution, Tick, no_tick

_MAX_HALVINGS = 20


def iht(
    design: Design,
    selector: Selector,
    targets: Array,
    n_nonzero: int,
    *,
    shared: bool,
    max_iter: int,
    tol: float,
    tick: Tick = no_tick,
) -> Solution:
    """Take gradient steps and threshold; finish with least squares on the support.

    The unit step of the paper's Algorithm 2 diverges. Each step here is the best
    one within the current support, halved until the residual does not rise.
    """
    groups, n_signals = selector.groups, targets.shape[1]

    def energies(vectors: Array) -> Array:
        each = column_energies(vectors)
        return np.full(len(each), each.sum()) if shared else each

    def threshold(values: Array) -> Array:
        energy = selector.energy(values)[:, None] if shared else groups.sum(values**2)
        return values * groups.spread(selector.best(energy, n_nonzero))

    coef, n_iter = (
        np.zeros((design.shape[1], n_signals)),
        np.zeros(n_signals, dtype=int),
    )
    live, x, residual = np.arange(n_signals), coef, targets
    misfit = energies(residual)
    for count in range(1, max_iter + 1):
        tick()
        gradient = design.tdot(residual)
        along = threshold(gradient) if count == 1 else gradient * (x != 0)
        step = energies(along) * inverse_or_zero(energies(design.sparse_dot(along)))
        new = threshold(x + step * gradient)
        new_residual = residual - design.sparse_dot(new - x)
        for _ in range(_MAX_HALVINGS):
            worse = (energies(new_residual) > misfit * (1 + 1e-12)).nonzero()[0]
            if not len(worse):
                break
            step[worse] /= 2
            new[:, worse] = threshold(x[:, worse] + step[worse] * gradient[:, worse])
            change = design.sparse_dot(new[:, worse] - x[:, worse])
            new_residual[:, worse] = residual[:, worse] - change
        going = energies(new - x) > tol**2 * energies(new)
        x, residual, misfit = new, new_residual, energies(new_residual)
        if not going.all():
            coef[:, live], n_iter[live] = x, count
            live, misfit, x, residual = (
                live[going],
                misfit[going],
                x[:, going],
                residual[:, going],
            )
            if not len(live):
                break
    coef[:, live], n_iter[live] = x, max_iter
    for part in (
        [slice(None)] if shared else [slice(t, t + 1) for t in range(n_signals)]
    ):
        coef[:, part] = _refit(design, selector, targets[:, part], coef[:, part])
    converged = ~np.isin(np.arange(n_signals), live)
    if shared:
        return Solution(coef, n_iter[0], converged[0])
    return Solution(coef, n_iter, converged)


def _refit(design: Design, selector: Selector, targets: Array, coef: Array) -> Array:
    groups = selector.groups
    columns = groups.columns(selector.energy(coef).nonzero()[0])
    coef[columns] = least_squares(design.restrict(columns), targets, coef[columns])
    return without_rounding_errors(design, groups, targets, coef)
