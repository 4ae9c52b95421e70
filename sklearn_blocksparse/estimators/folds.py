"""Following the path on the training rows of a fold, and scoring it on the others."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from .._typing import Array
from ..linalg.threads import blas_threads
from .alpha_grid import Turning
from .problem import Problem

if TYPE_CHECKING:
    from .cross_validation import CrossValidated


@dataclass
class Walk:
    """One signal's way down ``alphas`` on one fold, which can be taken up again.

    It goes on to ``n_wanted`` alphas, and from there until its own loss has turned.
    """

    columns: Array
    alphas: Array
    tols: Array | float | None
    n_wanted: int
    turning: Turning | None = None
    losses: list[float] = field(default_factory=list)
    leaves_signal: list[bool] = field(default_factory=list)
    training_losses: list[float] = field(default_factory=list)
    latent: Array | None = None
    n_failures: int = 0

    @property
    def is_due(self) -> bool:
        """Whether more alphas are wanted."""
        return len(self.losses) < self.n_wanted

    def goes_on(self) -> bool:
        """Whether to take the next alpha, now that the work on X is done."""
        if self.is_due or self.turning is None:
            return self.is_due
        return not self.turning.is_reached(
            np.array(self.losses), self.leaves_signal[-1], self.training_losses[-1]
        )


def advance(
    model: "CrossValidated",
    whole: Problem,
    walks: list[Walk],
    train: Array,
    test: Array,
) -> list[Walk]:
    """Take the walks that are due further."""
    with blas_threads(whole.X.shape):
        held_out = replace(whole, sample_weight=None).subset(test)
        shares = model._test_weights(whole, train, test)
        problem = whole.subset(train)
        lasso, all_targets = model._lasso(problem), problem.targets
        means = problem.X_mean, problem.y_mean
        del problem  # It holds an uncentred copy of X.
        for walk in (walk for walk in walks if walk.is_due):
            targets = all_targets[:, walk.columns]
            rest = slice(len(walk.losses), None)
            tol = walk.tols[rest] if isinstance(walk.tols, np.ndarray) else walk.tols
            for step in lasso.path(
                targets,
                walk.alphas[rest],
                walk.latent,
                tol=tol,
                max_iter=model.max_iter,
            ):
                solution = step.solution
                losses = model._held_out_losses(means, held_out, walk.columns, solution)
                walk.losses.append(float(shares @ losses / shares.sum()))
                walk.leaves_signal.append(
                    bool(walk.turning) and lasso.leaves_signal(step, targets)
                )
                walk.training_losses.append(lasso.mean_loss(step))
                walk.latent = solution.latent
                walk.n_failures += not (solution.converged and solution.solved)
                if not walk.goes_on():
                    break
    return walks
