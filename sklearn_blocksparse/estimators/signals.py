"""Spreading independent signals over joblib."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from joblib import effective_n_jobs

from .._parallel import progress, run_tasks
from .._typing import Array
from ..linalg.threads import blas_threads
from ..solvers.solution import Solution, as_list

# Called as solver(targets, tick=..., **per_target); it must be picklable. A solver
# of batches returns one solution per signal.
Solver: TypeAlias = Callable[..., Solution | list[Solution]]

# Enough signals for a full-speed matrix product, and few enough to stay in cache.
_BATCH_SIGNALS, _BATCH_ENTRIES = 128, 2**22


def solve_together(
    solver: Solver, targets: Array, per_target: dict[str, Array], verbose: bool
) -> list[Solution]:
    """Solve one signal, or an ensemble with one support."""
    with progress(verbose, "iteration") as advance:
        return as_list(solver(targets, tick=advance, **per_target))


def solve_separately(
    solver: Solver,
    targets: Array,
    per_target: dict[str, Array],
    *,
    shape: tuple[int, int],
    in_batches: bool,
    n_jobs: int | None,
    verbose: bool,
) -> list[Solution]:
    """Solve each column of ``targets`` by itself; ``shape`` is that of X."""
    n_signals = targets.shape[1]
    batch = int(np.clip(_BATCH_ENTRIES // shape[1], 1, _BATCH_SIGNALS))
    batch = batch if in_batches else 1
    n_workers = min(effective_n_jobs(n_jobs), n_signals)
    if n_workers == 1:
        return _solve_share(solver, targets, per_target, shape, batch, verbose)
    # X travels with each share, so there are few: one per worker, or a handful
    # each when a progress bar has to move.
    n_shares = max(n_workers, min(4 * n_workers, n_signals // 4) if verbose else 0)
    tasks = [
        (solver, targets[:, share], _select(per_target, share), shape, batch, False)
        for share in np.array_split(np.arange(n_signals), n_shares)
    ]
    shares = run_tasks(
        _solve_share, tasks, n_jobs=n_jobs, verbose=verbose, unit="batch"
    )
    return [solution for share in shares for solution in share]


def _select(per_target: dict[str, Array], chosen: Array | slice) -> dict[str, Array]:
    return {name: values[..., chosen] for name, values in per_target.items()}


def _solve_share(
    solver: Solver,
    targets: Array,
    per_target: dict[str, Array],
    shape: tuple[int, int],
    batch: int,
    verbose: bool,
) -> list[Solution]:
    solutions = []
    with blas_threads(shape), progress(verbose, "signal", targets.shape[1]) as advance:
        for start in range(0, targets.shape[1], batch):
            part = slice(start, start + batch)
            signals = np.ascontiguousarray(targets[:, part])
            solutions += as_list(solver(signals, **_select(per_target, part)))
            advance(signals.shape[1])
    return solutions
