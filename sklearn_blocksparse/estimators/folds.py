"""Following the path on the training rows of a fold, and scoring it on the others."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from .._typing import Array
from ..linalg.threads import blas_threads
from .alpha_grid import is_far_enough
from .problem import Problem

if TYPE_CHECKING:
    from .cross_validation import CrossValidated


@dataclass
class Walk:
    """One signal's way down ``alphas`` on one fold, which can be taken up again.

    It goes on to ``n_wanted`` alphas, and from there until its own loss has turned up.
    """

    columns: Array
    alphas: Array
    n_wanted: int
    losses: list[float] = field(default_factory=list)
    leaves_signal: list[bool] = field(default_factory=list)
    latent: Array | None = None
    n_failures: int = 0

    @property
    def is_due(self) -> bool:
        """Whether more alphas are wanted."""
        return len(self.losses) < self.n_wanted


def advance(
    model: "CrossValidated",
    whole: Problem,
    walks: list[Walk],
    train: Array,
    test: Array,
    tol: float | None,
) -> list[Walk]:
    """Take the walks that are due further."""
    with blas_threads(whole.X.shape):
        problem = whole.subset(train)
        held_out = replace(whole, sample_weight=None).subset(test)
        shares = model._test_weights(whole, train, test)
        lasso = model._lasso(problem)
        for walk in (walk for walk in walks if walk.is_due):
            targets, is_open = (
                problem.targets[:, walk.columns],
                walk.n_wanted < len(walk.alphas),
            )
            alphas = walk.alphas[len(walk.losses) :]
            for step in lasso.path(
                targets, alphas, walk.latent, tol=tol, max_iter=model.max_iter
            ):
                solution = step.solution
                losses = model._held_out_losses(
                    problem, held_out, walk.columns, solution
                )
                walk.losses.append(float(shares @ losses / shares.sum()))
                walk.leaves_signal.append(
                    is_open and lasso.leaves_signal(step, targets)
                )
                walk.latent = solution.latent
                walk.n_failures += not (solution.converged and solution.solved)
                if not walk.is_due and is_far_enough(
                    np.array(walk.losses),
                    walk.leaves_signal[-1],
                    model._negligible_loss,
                ):
                    break
    return walks
