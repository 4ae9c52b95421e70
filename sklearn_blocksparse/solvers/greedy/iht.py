"""Model-based iterative hard thresholding, for a batch of signals."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...linalg.least_squares import column_energies
from ...structures.selector import Selector
from ..solution import Solution, Tick, no_tick
from .batch import BatchState, run_batch
from .refit import refit_supports

_MAX_HALVINGS = 20
# After this many steps on one support, least squares finishes the job.
_SETTLED_STEPS = 100


@dataclass
class _State(BatchState):
    residual: Array
    support: Array
    steps_on_support: Array


@dataclass
class _Thresholding:
    """The steps of IHT. With ``shared`` all signals have one support and step."""

    design: Design
    selector: Selector
    n_nonzero: int
    shared: bool
    tol: float

    def step(self, state: _State) -> tuple[_State, Array]:
        spread, gradient = self.selector.groups.spread, self.design.tdot(state.residual)
        is_first = not state.support.any()
        support = self._threshold(gradient)[0] if is_first else state.support

        # The exact line search within the support.
        change = gradient * spread(support)
        image, slope = self.design.sparse_dot(change), self._energies(change)
        length = slope * inverse_or_zero(self._energies(image))
        change *= length
        image, moved = length * image, length**2 * slope

        # Where thresholding leaves that support, halve until the residual falls.
        proposal = length * gradient
        proposal += state.coef
        kept, size = self._threshold(proposal)
        has_left = (kept != support).any(axis=0)
        unsure = has_left.nonzero()[0]
        for _ in range(_MAX_HALVINGS):
            if not len(unsure):
                break
            jump = proposal[:, unsure] * spread(kept[:, unsure]) - state.coef[:, unsure]
            change[:, unsure], moved[unsure] = jump, self._energies(jump)
            image[:, unsure] = self.design.sparse_dot(jump)
            unsure = unsure[self._rises(state.residual[:, unsure], image[:, unsure])]
            if len(unsure):
                length[unsure] /= 2
                proposal[:, unsure] -= length[unsure] * gradient[:, unsure]
                kept[:, unsure] = self._threshold(proposal[:, unsure])[0]

        age = np.where(has_left, 0, state.steps_on_support + 1)
        is_done = (moved <= self.tol**2 * size) | (age >= _SETTLED_STEPS)
        return _State(state.coef + change, state.residual - image, kept, age), is_done

    def _energies(self, vectors: Array) -> Array:
        each = column_energies(vectors)
        return np.full(len(each), each.sum()) if self.shared else each

    def _rises(self, residual: Array, image: Array) -> Array:
        slack = 1 + self.design.precision.rounding
        return self._energies(residual - image) > slack * self._energies(residual)

    def _threshold(self, values: Array) -> tuple[Array, Array]:
        """Return the mask of the groups to keep, and the energy in them."""
        energy = self.selector.groups.energies(values)
        energy = energy.sum(axis=1, keepdims=True) if self.shared else energy
        kept = self.selector.best(energy, self.n_nonzero)
        total = np.einsum("gt,gt->t", energy, kept)
        if self.shared:
            return kept.repeat(values.shape[1], 1), total.repeat(values.shape[1])
        return kept, total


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
) -> list[Solution]:
    """Take gradient steps and threshold; finish with least squares on the support.

    The unit step of the paper's Algorithm 2 diverges. Each step here is the best
    one within the current support, halved until the residual does not rise.
    """
    groups, n_signals = selector.groups, targets.shape[1]
    start = _State(
        coef=np.zeros((design.shape[1], n_signals)),
        residual=targets,
        support=np.zeros((len(groups), n_signals), dtype=bool),
        steps_on_support=np.zeros(n_signals, dtype=int),
    )
    method = _Thresholding(design, selector, n_nonzero, shared, tol)
    solutions = run_batch(method.step, start, max_iter, tick)
    if shared:
        solutions[0].coef = np.hstack([solution.coef for solution in solutions])
        del solutions[1:]
    refit_supports(design, groups, targets, solutions)
    return solutions
