"""Model-based CoSaMP and Subspace Pursuit.

CoSaMP is Algorithm 1 of Baraniuk, Cevher, Duarte and Hegde, "Model-based compressive
sensing", whose step numbers are cited. Their structured approximation M is a
``Selector``. The papers leave the halting criterion open; ours is ``Pursuit.best_of``.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._typing import Array
from ...linalg import Design, PseudoInverse
from ...structures.selector import Selector
from ..solution import Solution, Tick, no_tick
from ..support.exact import without_rounding_errors

# fit(restricted design, its columns, targets, start, is_final) -> its solution,
# which is not ``solved`` if it is only approximate.
SupportFit: TypeAlias = Callable[[Design, Array, Array, Array, bool], Solution]

# Iterative solves before the last only have to rank the groups. On ill-conditioned
# columns more steps would just amplify the noise.
_RANKING_TOL, _RANKING_STEPS = 1e-3, 25


def model_cosamp(
    design: Design,
    selector: Selector,
    targets: Array,
    n_nonzero: int,
    *,
    max_iter: int,
    tol: float,
    patience: int,
    tick: Tick = no_tick,
) -> Solution:
    """Merge twice ``n_nonzero`` groups into the support, fit, and prune."""
    pursuit = Pursuit(design, selector, targets, n_nonzero, _least_squares)
    wider_model = selector.doubled()

    def iterates() -> Iterator[Iterate]:
        current = pursuit.zero()
        while True:
            proxy = pursuit.proxy(current)  # step 2
            new_groups = wider_model.best(proxy, 2 * n_nonzero)  # step 3
            merged = current.support | new_groups  # step 4
            estimate = pursuit.fit_on(merged, current.coef)  # step 5
            support = pursuit.prune(estimate)  # step 6
            # The paper keeps the pruned values for step 7. We refit them first.
            current = pursuit.debias(support, estimate, current)
            yield current

    return pursuit.best_of(iterates(), max_iter, tol, patience, tick)


def subspace_pursuit(
    design: Design,
    selector: Selector,
    targets: Array,
    n_nonzero: int,
    *,
    max_iter: int,
    tol: float,
    patience: int = 5,
    fit: SupportFit | None = None,
    start: Array | None = None,
    tick: Tick = no_tick,
) -> Solution:
    """Merge ``n_nonzero`` groups into the support, fit, prune and refit.

    The algorithm is Dai and Milenkovic's. With a ``fit`` inside a norm ball in place of
    least squares, it is Algorithm 1 of Kyrillidis, Puy and Cevher, whose step numbers
    are cited. A ``start`` takes the place of the first two steps.
    """
    pursuit = Pursuit(design, selector, targets, n_nonzero, fit or _least_squares)

    def iterates() -> Iterator[Iterate]:
        current = pursuit.zero()
        if start is not None:
            current = pursuit.debias(pursuit.prune(start), start, current)
            yield current
        while True:
            new_groups = selector.best(pursuit.proxy(current), n_nonzero)
            merged = current.support | new_groups  # step 1
            estimate = pursuit.fit_on(merged, current.coef)  # step 2
            support = pursuit.prune(estimate)  # step 3
            current = pursuit.debias(support, estimate, current)  # step 4
            yield current

    return pursuit.best_of(iterates(), max_iter, tol, patience, tick)


class Iterate(NamedTuple):
    """A mask of the groups in the support, and the fit on them."""

    support: Array
    coef: Array
    residual: Array
    rss: float
    is_optimal: bool  # on its support, so that a refit would change nothing
    solution: Solution


@dataclass
class Pursuit:
    """The steps that the pursuits share."""

    design: Design
    selector: Selector
    targets: Array
    n_nonzero: int
    fit: SupportFit

    def zero(self) -> Iterate:
        """Return the start, which any iterate improves on."""
        empty = np.zeros(len(self.selector.groups), dtype=bool)
        coef = np.zeros((self.design.shape[1], self.targets.shape[1]))
        return Iterate(
            empty, coef, self.targets, np.inf, False, Solution(coef, 0, converged=True)
        )

    def proxy(self, current: Iterate) -> Array:
        """Return the energy of ``X' r`` in each group outside the support.

        The papers keep the support's too, which least squares makes zero.
        """
        correlation = self.design.tdot(current.residual)
        return self.selector.groups.joint_energies(correlation) * ~current.support

    def fit_on(self, support: Array, start: Array) -> Array:
        """Return the coefficients of a fit on some groups."""
        columns = self.selector.groups.columns(support.nonzero()[0])
        part, coef = self.design.restrict(columns), np.zeros(start.shape)
        coef[columns] = self.fit(
            part, columns, self.targets, start[columns], False
        ).coef
        return coef

    def prune(self, estimate: Array) -> Array:
        """Mask the allowed support that holds most of an estimate's energy."""
        energies = self.selector.groups.joint_energies(estimate)
        return self.selector.best(energies, self.n_nonzero)

    def debias(
        self, support: Array, start: Array, last: Iterate, is_final: bool = False
    ) -> Iterate:
        """Return the fit on a support and its residual; ``last`` if it is just that."""
        if last.is_optimal and np.array_equal(support, last.support):
            return last
        columns = self.selector.groups.columns(support.nonzero()[0])
        part, coef = self.design.restrict(columns), np.zeros(start.shape)
        solution = self.fit(part, columns, self.targets, start[columns], is_final)
        coef[columns] = solution.coef
        residual = self.targets - part.dot(solution.coef)
        rss = float(np.vdot(residual, residual))
        is_optimal = solution.solved and len(columns) <= len(self.targets)
        return Iterate(support, coef, residual, rss, is_optimal, solution)

    def best_of(
        self,
        iterates: Iterator[Iterate],
        max_iter: int,
        tol: float,
        patience: int,
        tick: Tick,
    ) -> Solution:
        """Return the iterate of least residual, which may rise on the way.

        The iteration ends at an exact fit, at a cycle, or after ``patience`` steps that
        cut the residual's norm by less than ``tol``.
        """
        design, targets = self.design, self.targets
        exact_rss = design.precision.exact_fit * float(np.vdot(targets, targets))
        best, n_iter, n_stalled, seen = self.zero(), 0, 0, set()
        for current in islice(iterates, max_iter):
            tick()
            n_iter += 1
            has_gained = current.rss < (1 - tol) ** 2 * best.rss
            n_stalled = 0 if has_gained else n_stalled + 1
            key = np.packbits(current.support).tobytes()
            is_cycle = key in seen and not has_gained
            seen.add(key)
            best = current if current.rss < best.rss else best
            converged = is_cycle or n_stalled >= patience or current.rss <= exact_rss
            if converged:
                break
        best = self.debias(best.support, best.coef, best, is_final=True)
        coef = without_rounding_errors(design, self.selector.groups, targets, best.coef)
        converged = converged and best.solution.converged
        return Solution(coef, n_iter, converged, solved=best.solution.solved)


def _least_squares(
    design: Design, columns: Array, targets: Array, start: Array, is_final: bool
) -> Solution:
    """Least squares; with more columns than rows, the least change to ``start``."""
    if not is_final:
        inverse = PseudoInverse(design, _RANKING_TOL, max_steps=_RANKING_STEPS)
        coef = inverse.solve(targets, start)
        return Solution(coef, 1, True, solved=not inverse.is_iterative)
    inverse = PseudoInverse(design)
    coef = inverse.solve(targets, start)
    solved = bool(inverse.has_converged(targets, coef).all())
    # A solve that does not converge has amplified the noise, and its start has not.
    return Solution(coef if solved else start, 1, True, solved=solved)
