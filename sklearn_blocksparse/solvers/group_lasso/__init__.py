"""The group lasso, ``||y - X w||^2 / 2 + sum_g strength_g ||w_g||``, and its variants.

Coefficients are latent here: one row per membership of a feature in a group. The
correlation is ``X' residual``. Imports go from ``drivers`` to ``steps`` to ``terms``.
"""

from .drivers.basis_pursuit import BasisPursuit
from .drivers.lasso import DEFAULT_TOL, LassoSolver
from .drivers.working_set import WorkingSetSolver
from .terms.likelihood import Likelihood
from .terms.penalty import Penalty

__all__ = [
    "DEFAULT_TOL",
    "BasisPursuit",
    "LassoSolver",
    "Likelihood",
    "Penalty",
    "WorkingSetSolver",
]
