"""How a solver is run over the signals of a problem."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import ceil
from typing import TypeAlias

import numpy as np
from joblib import effective_n_jobs

from ..._parallel import progress, run_tasks
from ..._typing import Array
from ...linalg.threads import blas_threads
from ...solvers.solution import Solution, as_list
from .problem import Problem

# Called as solver(targets, tick=..., **per_target); it must be picklable.
Solver: TypeAlias = Callable[..., Solution | list[Solution]]

# The most signals, and coefficients, in a batch: enough for a matrix product to reach
# full speed, and few enough to stay in the cache.
_BATCH_SIGNALS, _BATCH_ENTRIES = 128, 2**22


@dataclass(frozen=True)
class Plan:
    """A solver, and how to call it.

    Attributes
    ----------
    per_target : dict of ndarray
        Further arguments of the solver, whose last axis runs over the targets.
    takes_batches : bool
        Whether one call takes several independent signals, and solves each.
    fixed_batch : int
        If above zero, a call takes about so many signals, whatever ``n_jobs`` is. This
        is for a solver whose results depend on which signals share a batch.
    is_joint : bool
        Whether one call must take all signals, as it does with a shared support.
    advice : str
        What the user can do if it does not converge, other than raising ``max_iter``.
    """

    solver: Solver
    per_target: dict[str, Array] = field(default_factory=dict)
    takes_batches: bool = False
    is_joint: bool = False
    advice: str = ""
    fixed_batch: int = 0

    def run(
        self, problem: Problem, n_jobs: int | None, verbose: bool
    ) -> list[Solution]:
        """Return one solution for each independent signal."""
        targets, n_signals = problem.targets, problem.targets.shape[1]
        if self.is_joint or problem.shared_support or n_signals == 1:
            with progress(verbose, "iteration") as advance:
                return as_list(self.solver(targets, tick=advance, **self.per_target))
        shape = problem.design.shape
        size = self._batch_size(shape, n_signals)
        # Workers are handed whole batches if those are fixed, or else any signals.
        unit = size if self.fixed_batch else 1
        n_units = ceil(n_signals / unit)
        n_workers = min(effective_n_jobs(n_jobs), n_units)
        if n_workers == 1:
            return self._run_in_turn(targets, shape, size, verbose)
        # X is sent with each task, so there is one per worker, or a few if a progress
        # bar has to move.
        n_tasks = max(n_workers, min(4 * n_workers, n_units // 4) if verbose else 0)
        parts = np.array_split(np.arange(n_units), n_tasks)
        spans = [slice(unit * part[0], unit * (part[-1] + 1)) for part in parts]
        tasks = [(self._restrict(s), targets[:, s], shape, size, False) for s in spans]
        results = run_tasks(
            Plan._run_in_turn, tasks, n_jobs=n_jobs, verbose=verbose, unit="batch"
        )
        return [solution for result in results for solution in result]

    def _batch_size(self, shape: tuple[int, int], n_signals: int) -> int:
        most = self.fixed_batch or (_BATCH_SIGNALS if self.takes_batches else 1)
        size = int(np.clip(_BATCH_ENTRIES // shape[1], 1, most))
        if not self.fixed_batch:
            return size
        # Fixed batches are evened out, so that the last is not a small one.
        n_batches = ceil(n_signals / size)
        return ceil(n_signals / n_batches)

    def _restrict(self, signals: slice) -> "Plan":
        arguments = {name: v[..., signals] for name, v in self.per_target.items()}
        return replace(self, per_target=arguments)

    def _run_in_turn(
        self, targets: Array, shape: tuple[int, int], size: int, verbose: bool
    ) -> list[Solution]:
        """Solve one signal, or batch, after the other; ``shape`` is that of X."""
        n_signals, solutions = targets.shape[1], []
        with blas_threads(shape), progress(verbose, "signal", n_signals) as advance:
            for start in range(0, n_signals, size):
                signals = slice(start, start + size)
                batch = np.ascontiguousarray(targets[:, signals])
                arguments = self._restrict(signals).per_target
                solutions += as_list(self.solver(batch, **arguments))
                advance(batch.shape[1])
        return solutions
