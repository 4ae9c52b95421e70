"""What a solver returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from .._typing import Array

# Called once per iteration, so that the caller can show progress.
Tick: TypeAlias = Callable[[], object]


def no_tick() -> None:
    """Report no progress."""


@dataclass
class Solution:
    """The result of one solver call.

    Attributes
    ----------
    coef : ndarray of shape (n_features, n_targets)
    n_iter : int
    converged : bool
    details : dict
        Further fitted attributes, by their names without the last underscore.
    active : ndarray or None
        Numbers of the active groups, where overlap hides them in ``coef``.
    latent : ndarray or None
        The coefficients before the copies of each feature were added up.
    intercept : ndarray of shape (n_targets,) or None
        Where the loss is not one that centring takes it out of.
    solved : bool
        Whether the iterative least-squares solves that the result rests on finished.
    amplifies_noise : bool
        Whether the fitted columns are too ill-conditioned for the noise.
    """

    coef: Array
    n_iter: int
    converged: bool
    details: dict[str, Any] = field(default_factory=dict)
    active: Array | None = None
    latent: Array | None = None
    solved: bool = True
    amplifies_noise: bool = False
    intercept: Array | None = None


def as_list(result: Solution | list[Solution]) -> list[Solution]:
    """Return the solutions of a solver, which gives several for a batch of signals."""
    return result if isinstance(result, list) else [result]
