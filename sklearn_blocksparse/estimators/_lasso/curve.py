"""A validation curve: which alphas the folds solve, and the losses between them."""

from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..._parallel import run_tasks
from ..._typing import Array
from .early_stopping import KNOTS, EarlyStopping
from .folds import FoldTask, Progress, common_losses, mean_curve
from .grid import make_grid, warn_if_unconverged
from .splits import FoldAverage

# Far past its minimum the curve is smooth, and knots in this ratio are close enough.
_COARSE_RATIO = 0.5
# Resuming a batch repeats its work on X, so it is extended by at least this many knots.
_MIN_EXTENSION = 3
# Below this fraction of the empty model's loss, the fits are close to rounding.
_VANISHED = 1e-10


class ValidationCurve:
    """The losses of one signal under one penalty.

    The folds are solved at knots until early stopping, which ends the grid unless the
    user has fixed it. Then they are solved at a few more knots to the end of the grid,
    or, if the user has given ``tol``, at every alpha.
    """

    def __init__(
        self,
        tasks: list[FoldTask],
        stopping: EarlyStopping,
        largest: float,
        alphas: Any,
        eps: float | None,
        tol: float | None,
    ) -> None:
        """``eps`` is None if the grid is open; ``alphas`` is then a count."""
        self.tasks, self.largest, self.tol, self.count = tasks, largest, tol, alphas
        self.stopping: EarlyStopping | None = stopping
        self.is_open = eps is None
        if eps is None:
            self.grid = self.knots = (largest or 1.0) * KNOTS
        else:
            self.grid = make_grid(alphas, eps, largest)
            self.knots = _thin(self.grid, KNOTS[1])
        self._restart(None)
        self._request(2)
        if not tasks or (tol is not None and not self.is_open):
            self._finish(2)

    def _restart(self, tol: float | None) -> None:
        for task in self.tasks:
            task.tol, task.progress = tol, Progress(1 / (self.largest or 1.0))

    def _request(self, length: int) -> None:
        for task in self.tasks:
            task.alphas, task.stopping = self.knots, self.stopping
            task.min_length = min(length, len(self.knots))

    def plan(self) -> None:
        """Say how far the tasks are to go next, now that none is pending."""
        if self.stopping is None:
            return
        average = FoldAverage.of([fold for task in self.tasks for fold in task.folds])
        curve = mean_curve(self.tasks, average)
        end, length = self.stopping.end(curve), len(curve.losses)
        lengths = sorted(len(task.progress.losses) for task in self.tasks)
        if end is None and length < len(self.knots):
            self._request(max(lengths[len(lengths) // 2], length + _MIN_EXTENSION))
        else:
            self._finish(end if end and self.is_open else lengths[-1])

    def _finish(self, n_knots: int) -> None:
        self.stopping, self.knots = None, self.knots[:n_knots]
        if self.is_open:
            self.grid = make_grid(self.count, KNOTS[n_knots - 1], self.knots[0])
        if self.tol is not None:
            self.knots = np.unique(self.grid)[::-1]
            self._restart(self.tol)
        elif not self.is_open:
            rest = _thin(self.grid[self.grid <= self.knots[-1]], _COARSE_RATIO)
            self.knots = np.r_[self.knots, rest[1:]]
        self._request(len(self.knots))

    @property
    def has_vanished(self) -> bool:
        """Whether the least loss is lost beside that at the first alpha."""
        losses = common_losses(self.tasks).mean(axis=1)
        return bool(losses.min() < _VANISHED * losses[0])

    @property
    def is_at_knot(self) -> Array:
        """Mask the first alpha of the grid at or below each knot."""
        n_above = np.sum(self.grid[:, None] <= self.knots * (1 + 1e-9), axis=1)
        return np.diff(n_above, prepend=-1) > 0

    @property
    def best_fit(self) -> Array:
        """Some folds' mean coefficients at their least loss: the refit's start."""
        return np.asarray(self.tasks[0].progress.best)

    def losses(self) -> Array:
        """Return the (alphas, folds) losses on the grid."""
        if not self.tasks:
            return np.zeros((len(self.grid), 0))
        losses = common_losses(self.tasks)[: len(self.knots)]
        if len(losses) == 1:
            return losses.repeat(len(self.grid), axis=0)
        logs = np.log(np.clip(losses, np.finfo(float).tiny, np.finfo(float).max))
        curves = PchipInterpolator(-np.log(self.knots), logs)
        return np.exp(curves(-np.log(self.grid))) * losses.any(axis=0)


def _thin(alphas: Array, ratio: float) -> Array:
    """Keep the ends of some falling alphas, and about one for each factor of ratio."""
    levels = np.floor(np.log(alphas / alphas[0]) / np.log(ratio) + 1e-6)
    firsts = np.unique(levels, return_index=True)[1]
    return np.unique(np.r_[alphas[firsts], alphas[-1]])[::-1]


def trace_curves(
    curves: list[ValidationCurve], n_jobs: int | None, verbose: bool
) -> None:
    """Run the tasks of all curves, until none wants more."""
    while pending := [task for c in curves for task in c.tasks if task.is_pending]:
        calls = [(task,) for task in pending]
        done = run_tasks(
            FoldTask.run, calls, n_jobs=n_jobs, verbose=verbose, unit="batch"
        )
        for task, progress in zip(pending, done, strict=True):
            task.progress = progress
        for curve in curves:
            curve.plan()
    n_failures = sum(task.progress.n_failures for c in curves for task in c.tasks)
    warn_if_unconverged(n_failures, "the folds' paths")
