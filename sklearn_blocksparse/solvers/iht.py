"""Model-based iterative hard thresholding, for a batch of signals."""

import numpy as np

from .._typing import Array
from ..linalg import Design
from ..linalg.cholesky import inverse_or_zero
from ..linalg.least_squares import column_energies
from ..structures.selector import Selector
from .refit import refit_supports
from .solution import Solution, Tick, no_tick

_MAX_HALVINGS = 20
# After this many steps on one support, least squares finishes the job.
_SETTLED_STEPS = 100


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

    def threshold(values: Array) -> tuple[Array, Array]:
        """Return the mask of the groups to keep, and the energy in them."""
        energy = groups.energies(values)
        energy = energy.sum(axis=1, keepdims=True) if shared else energy
        kept = selector.best(energy, n_nonzero)
        total = np.einsum("gt,gt->t", energy, kept)
        return (
            (kept.repeat(n_signals, 1), total.repeat(n_signals))
            if shared
            else (kept, total)
        )

    coef, n_iter = np.zeros((design.shape[1], n_signals)), np.zeros(n_signals, int)
    last_change = np.zeros(n_signals, int)
    live, x, residual = np.arange(n_signals), coef, targets
    for count in range(1, max_iter + 1):
        tick()
        gradient = design.tdot(residual)
        if count == 1:
            support = threshold(gradient)[0]
        along = gradient * groups.spread(support)
        image, slope = design.sparse_dot(along), energies(along)
        step = slope * inverse_or_zero(energies(image))
        proposal = step * gradient
        proposal += x
        kept, size = threshold(proposal)
        # Where the support stays, the step is the exact line search just done.
        along *= step
        change, image, moved = along, image * step, step**2 * slope
        unsure = (kept != support).any(axis=0).nonzero()[0]
        last_change[live[unsure]] = count
        for _ in range(_MAX_HALVINGS):
            if not len(unsure):
                break
            jump = proposal[:, unsure] * groups.spread(kept[:, unsure]) - x[:, unsure]
            change[:, unsure], moved[unsure] = jump, energies(jump)
            image[:, unsure] = design.sparse_dot(jump)
            before = residual[:, unsure]
            has_risen = energies(before - image[:, unsure]) > (1 + 1e-12) * energies(
                before
            )
            unsure = unsure[has_risen]
            if len(unsure):
                step[unsure] /= 2
                proposal[:, unsure] = x[:, unsure] + step[unsure] * gradient[:, unsure]
                kept[:, unsure] = threshold(proposal[:, unsure])[0]
        x, residual, support = x + change, residual - image, kept
        going = moved > tol**2 * size
        going &= count - last_change[live] < _SETTLED_STEPS
        if not going.all():
            coef[:, live[~going]], n_iter[live] = x[:, ~going], count
            live = live[going]
            x, residual, support = (
                v.compress(going, 1) for v in (x, residual, support)
            )
            if not len(live):
                break
    coef[:, live], n_iter[live] = x, max_iter
    coef = refit_supports(design, groups, targets, coef, shared)
    converged = ~np.isin(np.arange(n_signals), live)
    if shared:
        return Solution(coef, n_iter[0], converged[0])
    return Solution(coef, n_iter, converged)
