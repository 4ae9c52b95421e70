"""Model-based iterative hard thresholding, for a batch of signals.

Algorithm 2 of Baraniuk, Cevher, Duarte and Hegde, "Model-based compressive sensing".
"""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...linalg.krylov import column_energies
from ...structures.selector import Selector
from ..batch import BatchState, run_batch
from ..solution import Solution, Tick, no_tick
from ..support.refit import fit_groups

# Backtracking gives up at a millionth of the step.
_MAX_HALVINGS = 20
# On a fixed support the steps only approach least squares, which follows anyway.
_MAX_STEPS_ON_SUPPORT = 100


@dataclass
class _State(BatchState):
    residual: Array
    support: Array
    steps_on_support: Array
    # The last direction over its slope, or zero if the support has just changed.
    momentum: Array


@dataclass
class _Thresholding:
    """The steps of IHT. With ``shared`` all signals have one support and step size."""

    design: Design
    selector: Selector
    n_nonzero: int
    shared: bool
    tol: float

    def step(self, state: _State) -> tuple[_State, Array]:
        spread, gradient = self.selector.groups.spread, self.design.tdot(state.residual)
        support = state.support if state.support.any() else self._threshold(gradient)[0]

        # Step 2, by conjugate gradients within the support in place of a unit step.
        is_kept = spread(support)
        slope = self._energies(gradient * is_kept)
        direction = gradient + slope * state.momentum
        change = direction * is_kept
        fit_change = self.design.sparse_dot(change)
        step_size = slope * inverse_or_zero(self._energies(fit_change))
        momentum = change * inverse_or_zero(slope)
        change *= step_size
        fit_change *= step_size

        # Step 3. Where it leaves that support, backtrack until the residual falls.
        proposal = step_size * direction
        proposal += state.coef
        kept, coef_energy = self._threshold(proposal)
        is_new_support = (kept != support).any(axis=0)
        todo = is_new_support.nonzero()[0]
        for _ in range(_MAX_HALVINGS):
            if not len(todo):
                break
            trial = proposal[:, todo] * spread(kept[:, todo]) - state.coef[:, todo]
            change[:, todo] = trial
            fit_change[:, todo] = self.design.sparse_dot(trial)
            todo = todo[self._is_worse(state.residual[:, todo], fit_change[:, todo])]
            if len(todo):
                step_size[todo] /= 2
                proposal[:, todo] -= step_size[todo] * direction[:, todo]
                kept[:, todo] = self._threshold(proposal[:, todo])[0]

        n_steps = np.where(is_new_support, 0, state.steps_on_support + 1)
        momentum[:, is_new_support] = 0.0
        coef, residual = state.coef + change, state.residual - fit_change
        new = _State(coef, residual, kept, n_steps, momentum)
        converged = self._energies(change) <= self.tol**2 * coef_energy
        return new, converged | (n_steps >= _MAX_STEPS_ON_SUPPORT)

    def _energies(self, vectors: Array) -> Array:
        each = column_energies(vectors)
        return np.full(len(each), each.sum()) if self.shared else each

    def _is_worse(self, residual: Array, fit_change: Array) -> Array:
        slack = 1 + self.design.precision.rounding
        return self._energies(residual - fit_change) > slack * self._energies(residual)

    def _threshold(self, values: Array) -> tuple[Array, Array]:
        """Return the mask of the groups to keep, and the energy in them."""
        energy = self.selector.groups.energies(values)
        energy = energy.sum(axis=1, keepdims=True) if self.shared else energy
        kept = self.selector.best(energy, self.n_nonzero)
        total = np.einsum("gt,gt->t", energy, kept)
        if self.shared:
            return kept.repeat(values.shape[1], 1), total.repeat(values.shape[1])
        return kept, total


def model_iht(
    design: Design,
    selector: Selector,
    targets: Array,
    n_nonzero: int,
    *,
    shared: bool,
    max_iter: int,
    tol: float,
    tick: Tick = no_tick,
) -> list[Solution]:
    """Take gradient steps and threshold; finish with least squares on the support.

    The unit step of the paper's Algorithm 2 diverges. Each step here is the best
    one within the current support, halved until the residual does not rise. While the
    support stays, the directions are conjugate, as in Blanchard, Tanner and Wei's
    restarted CGIHT (2015).
    """
    groups, n_signals = selector.groups, targets.shape[1]
    start = _State(
        coef=np.zeros((design.shape[1], n_signals)),
        residual=targets,
        support=np.zeros((len(groups), n_signals), dtype=bool),
        steps_on_support=np.zeros(n_signals, dtype=int),
        momentum=np.zeros((design.shape[1], n_signals)),
    )
    method = _Thresholding(design, selector, n_nonzero, shared, tol)
    solutions = run_batch(method.step, start, max_iter, tick)
    if shared:
        solutions[0].coef = np.hstack([solution.coef for solution in solutions])
        del solutions[1:]
    for solution, y in zip(solutions, np.hsplit(targets, len(solutions)), strict=True):
        support = groups.support(solution.coef)
        coef, solution.solved = fit_groups(design, groups, support, y, solution.coef)
        solution.coef = coef if solution.solved else solution.coef
    return solutions
