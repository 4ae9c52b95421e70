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
        Further fitted attributes, named without the trailing underscore.
    active : ndarray or None
        Indices of the active groups, if groups overlap so that ``coef`` cannot tell.
    latent : ndarray or None
        The coefficients of overlapping groups, before they are summed per feature.
    intercept : ndarray of shape (n_targets,) or None
        The fitted intercept, for a loss from which centring does not remove it.
    solved : bool
        Whether the inner iterative least-squares solves converged.
    amplifies_noise : bool
        Whether the fitted columns are too ill-conditioned for the noise.
    is_shrunk : bool
        Whether a ridge prior has already shrunk what those columns leave undetermined.
    failure : str
        Why it did not converge, if the solver can tell, in words of the solver's own.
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
    is_shrunk: bool = False
    failure: str = ""

    @property
    def is_sound(self) -> bool:
        """Whether the solver has nothing to warn of."""
        return bool(self.converged and self.solved and not self.amplifies_noise)


def as_list(result: Solution | list[Solution]) -> list[Solution]:
    """Return a solver's result as a list; for a batch of signals it already is one."""
    return result if isinstance(result, list) else [result]
