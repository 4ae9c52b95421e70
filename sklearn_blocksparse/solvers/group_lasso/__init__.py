"""The group lasso, ``||y - X w||^2 / 2 + sum_g strength_g ||w_g||``, and its variants.

The engine solves a batch of problems on one X, which share each matrix product. They
differ in their alpha, target or weights on the rows; a single fit is a batch of one.

Its arrays have the axes (width, problems, rows), where the width counts classes, or
signals that share a support. A value per group or per problem lacks the first axis.
Coefficients are latent: one row per membership of a feature in a group. The correlation
is ``X' residual``. Imports go from ``drivers`` to ``steps`` to ``terms``.
"""

from .drivers.basis_pursuit import BasisPursuit
from .drivers.lasso import DEFAULT_TOL, LassoSolver
from .drivers.working_set import WorkingSetSolver
from .terms.datafit import Datafit
from .terms.penalty import Penalty

__all__ = [
    "DEFAULT_TOL",
    "BasisPursuit",
    "Datafit",
    "LassoSolver",
    "Penalty",
    "WorkingSetSolver",
]
