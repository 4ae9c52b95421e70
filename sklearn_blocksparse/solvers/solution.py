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
    n_iter, converged
        Scalars, or one entry per target from a solver of independent batches.
    details : dict
        Further fitted attributes, by their names without the last underscore.
        A solver of independent batches gives one entry per target.
    active : ndarray or None
        Numbers of the active groups, where overlap hides them in ``coef``.
    latent : ndarray or None
        The coefficients before the copies of each feature were added up.
    """

    coef: Array
    n_iter: Any
    converged: Any
    details: dict[str, Any] = field(default_factory=dict)
    active: Array | None = None
    latent: Array | None = None
